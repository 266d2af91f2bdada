"""The method "hamiltonian": Markov chains whose draws follow the exact posterior, however nonlinear the model.

The density is split into a Gaussian reference and the rest. The reference's flow is a rotation, which is exact, and the
rest gives kicks (Beskos, Pinski, Sanz-Serna and Stuart, 2011). So the step does not shrink with the mesh, and C is
never inverted. The reference begins as Laplace's, and differs from the prior only in the modes that the data inform:

    x = Σ a_j ψ_j + x_⊥,    a ~ N(0, I) under the prior, and N(m, Σ) under the reference.

The warm-up fits m and Σ to the chains' draws and gradients, by the least Fisher divergence.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from dirgnm.errors import InputError, NumericalError
from dirgnm.methods.laplace import Laplace, PriorDraws
from dirgnm.numerics.parallel import joined, largest, quantile, total
from dirgnm.sampling.mixing import mixing
from dirgnm.sampling.options import CHAINS
from dirgnm.sampling.perturbed import Refitter
from dirgnm.sampling.sampler import Sampler, SamplingStoppedError
from dirgnm.stateful import AtNodes, State, under, within

CHAIN_STREAM = 7  # keeps the chains unrelated to other uses of the same seed


@dataclass(frozen=True)
class ChainSettings:
    """The tuning of the chains, which is empirical, and when they count as mixed."""

    acceptance: float = 0.75  # that the step is tuned to
    first_step: float = 0.1  # of the 2π that a whole rotation takes
    longest_step: float = 0.8
    most_leaps: int = 256
    lengthening: float = 3  # of the trajectories, in quarter turns, where the density is far from Gaussian
    windows: tuple[float, ...] = (0.1, 0.2, 0.4, 0.8)  # the shares of the warm-up after which the reference is fitted
    shrinkage: float = 5  # draws that the last reference counts for
    divergence: float = 1000  # the error of the energy that ends a trajectory, as in Stan
    r_hat: float = 1.1  # the largest over all values (Gelman and Rubin, 1992)
    least_size: float = 40  # effective draws, of which one lies in each tail


CHAIN = ChainSettings()


@dataclass(frozen=True)
class Metric:
    """The modes ψ_j with C⁻¹ ψ_j and their vectors among the data, the m and Σ of a, and the trajectories' tuning."""

    modes: np.ndarray
    duals: np.ndarray
    basis: np.ndarray
    mean: np.ndarray
    root: np.ndarray  # R, where Σ = R Rᵀ
    inverse_root: np.ndarray
    step: float = CHAIN.first_step
    duration: float = np.pi / 2  # a quarter turn gives an independent draw of the reference

    def fitted(self, coefficients: np.ndarray, gradients: np.ndarray) -> "Metric":
        """Return the reference that suits draws of a, and the gradients of −log density there.

        Σ is the geometric mean of the draws' covariance and the inverse of the gradients'. For a Gaussian both have
        the same sampling error, which cancels; so few draws do no harm.
        """
        count, unit = len(coefficients), np.eye(len(self.mean))
        spread, steepness = (
            (rows.T @ rows + CHAIN.shrinkage * unit) / (count + CHAIN.shrinkage)
            for rows in (_centred(coefficients) @ self.inverse_root.T, _centred(gradients) @ self.root)
        )
        half, inverse_half = _power(steepness, 0.5), _power(steepness, -0.5)
        covariance = inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half
        root, inverse_root = self.root @ _power(covariance, 0.5), _power(covariance, -0.5) @ self.inverse_root
        mean = coefficients.mean(axis=0) - root @ (root.T @ gradients.mean(axis=0))
        # The draws' variance over the reference's is 1 for a Gaussian. Any other density needs longer trajectories.
        whitened = _centred(coefficients) @ inverse_root.T
        excess = np.sum(whitened**2) / max(np.sum(whitened * (_centred(gradients) @ root)), 1e-300) - 1
        duration = np.pi / 2 * (1 + CHAIN.lengthening * float(np.clip(excess, 0, 1)))
        return replace(self, mean=mean, root=root, inverse_root=inverse_root, duration=duration)


class _Point(NamedTuple):
    deviation: np.ndarray
    frame: np.ndarray
    energy: float  # −log of the density over the reference's
    slope: np.ndarray  # its gradient
    kick: np.ndarray  # the reference's covariance times that
    coefficients: np.ndarray  # a
    gradient: np.ndarray  # of −log density by a


class Chains(Sampler):
    """`CHAINS` chains, which take turns. A draw's score is its chance of acceptance, or NaN if it diverged."""

    _reference: Metric | None = None

    def _begin(self) -> None:
        """Each chain starts from a refit: those fit the data, and yet lie far apart."""
        density, laplace = self.density, self.laplace
        if not density.fit.penalty.quadratic:
            raise InputError('the method "hamiltonian" needs quadratic penalties; "refit" serves the others')
        refitter, positions = Refitter(density), []
        for chain in range(CHAINS):
            if (found := refitter.draw((self.options.seed, chain), self.monitor.stopping)) is None:
                raise SamplingStoppedError
            positions.append(found.deviation)
        linear, frame = density.linearised(density.prior)
        problem = replace(laplace.problem, linear=linear, target=density.target, frame=frame)
        values, split, modes, duals = Laplace(problem, PriorDraws(density.prior), laplace.modes()[1]).modes()
        basis = joined(self.comm, split.rows)  # whole, as the draws' frames are
        variances = density.target.variance / (values + density.target.variance)
        mean = variances * np.sqrt(values) * (basis @ problem.data) / density.target.variance
        self._reference = Metric(modes, duals, basis, mean, np.diag(variances**0.5), np.diag(variances**-0.5))
        self._positions, self._rounds, self._gradients = np.array(positions), 0, 0
        self._window = np.zeros((0, 2, len(mean)))  # a and its gradient, for each draw since the last fit

    def advance(self) -> None:
        """Make one draw in each chain."""
        if self._reference is None:
            self._begin()
        assert self._reference
        points, chances, leaps = zip(
            *(self._transition(self._reference, chain) for chain in range(CHAINS)), strict=True
        )
        self._positions, self._rounds = np.array([point.deviation for point in points]), self._rounds + 1
        self._gradients += sum(leaps) + CHAINS
        remark = f"step {self._reference.step:.2g}, {self._gradients:,} gradients"
        if self._rounds <= self.options.warmup:
            self._reference = self._tuned(self._reference, points, float(np.mean(np.nan_to_num(chances))))
            return self.monitor.show("warm-up", CHAINS * self._rounds, CHAINS * self.options.warmup, remark)
        self.deviations += list(self._positions)
        self.frames += [point.frame for point in points]
        self.scores += chances
        return self.monitor.show("draws", len(self.frames), self.options.count, remark)

    def _tuned(self, reference: Metric, points: tuple[_Point, ...], acceptance: float) -> Metric:
        ends = [0, *(round(share * self.options.warmup) for share in CHAIN.windows)]
        since = self._rounds - max(end for end in ends if end < self._rounds)
        step = reference.step * np.exp(2 * (acceptance - CHAIN.acceptance) / np.sqrt(since))  # Robbins and Monro
        self._window = np.concatenate([self._window, [[point.coefficients, point.gradient] for point in points]])
        if self._rounds in ends:
            # Eigenvectors may differ between ranks by more than rounding.
            fitted = reference.fitted(*self._window.swapaxes(0, 1))
            shared = {
                name: self.comm.bcast(getattr(fitted, name)) for name in ("mean", "root", "inverse_root", "duration")
            }
            reference, self._window = replace(reference, **shared), self._window[len(self._window) // 2 :]
        return replace(reference, step=float(min(step, CHAIN.longest_step)))

    def _transition(self, reference: Metric, chain: int) -> tuple[_Point, float, int]:
        """The chain's next point, the chance with which the proposal was accepted, and the leaps that it took."""
        seed, comm = (CHAIN_STREAM, self.options.seed, self._rounds, chain), self.comm
        random, draw = np.random.default_rng((*seed, 3)), self.density.prior.draw(seed)
        # Drawn by channel, since the modes' signs depend on rounding, and so on the number of ranks.
        white = reference.basis @ random.standard_normal(reference.basis.shape[1])
        velocity = draw + (reference.root @ white - total(comm, reference.duals @ draw)) @ reference.modes
        step, duration = reference.step * random.uniform(0.5, 1.5), reference.duration * random.uniform(0.6, 1.4)
        leaps = min(int(np.ceil(duration / step)), CHAIN.most_leaps)
        step, centre = min(step, duration / leaps), reference.mean @ reference.modes
        point = first = self._point(reference, self._positions[chain])
        kinetic = 0.0  # its rise by the kicks; a rotation keeps the reference's energy
        for leap in range(1, leaps + 1):
            self.monitor.stop_if_asked(comm)
            try:
                with np.errstate(all="ignore"):
                    velocity, before = _kicked(velocity, point, step / 2)
                    offset, cosine, sine = point.deviation - centre, np.cos(step), np.sin(step)
                    point = self._point(reference, centre + cosine * offset + sine * velocity)
                    velocity, after = _kicked(cosine * velocity - sine * offset, point, step / 2)
                    kinetic += float(total(comm, before + after))
            except NumericalError:
                return first, np.nan, leap
            if not (error := point.energy - first.energy + kinetic) < CHAIN.divergence:
                return first, np.nan, leap
        chance = comm.bcast(float(np.exp(-max(error, 0))))
        return point if random.random() < chance else first, chance, leaps

    def _point(self, reference: Metric, deviation: np.ndarray) -> _Point:
        fit, target = self.density.fit, self.density.target
        frame = fit.operator.evaluate(fit.field_at(deviation))
        residual = target.residual(frame)
        slope = fit.operator.adjoint(target.weighting.transposed(residual[None]))[0]
        slope = -fit.parametrisation.slope(fit.start, deviation) * slope / target.variance
        coefficients, in_modes = total(self.comm, [reference.duals @ deviation, reference.modes @ slope])
        whitened = reference.inverse_root @ (coefficients - reference.mean)
        pull = coefficients - whitened @ reference.inverse_root  # of the prior, less that of the reference
        energy = (residual @ residual / target.variance + coefficients @ coefficients - whitened @ whitened) / 2
        kick = self.density.prior.covariance(slope[None])[0]
        kick += (reference.root @ ((in_modes + pull) @ reference.root) - in_modes) @ reference.modes
        return _Point(
            deviation, frame, energy, slope + pull @ reference.duals, kick, coefficients, in_modes + coefficients
        )

    def diagnose(self, deviations: np.ndarray, frames: np.ndarray) -> tuple[dict[str, Any], str | None]:
        """Return R-hat and the effective sample sizes of x, and a warning if the chains have not mixed."""
        r_hats, sizes = mixing(deviations.reshape(len(deviations) // CHAINS, CHAINS, deviations.shape[1]))
        r_hat, least = largest(self.comm, r_hats), -largest(self.comm, -sizes)
        chances = np.array(self.scores[: len(frames)])
        figures = {
            "r_hat": r_hat,
            "least_effective_size": least,
            "median_effective_size": quantile(self.comm, sizes, 0.5),
            "acceptance": float(np.mean(np.nan_to_num(chances))),
            "divergences": int(np.isnan(chances).sum()),
            "gradients": self._gradients,
        }
        doubt = (
            f"The chains have not mixed: R-hat is up to {r_hat:.2f}, and some values have only {least:.0f} "
            "effective draws. The intervals may be too narrow. Raise posterior.draws, and resume."
        )
        return figures, doubt if r_hat > CHAIN.r_hat or least < CHAIN.least_size else None

    def state(self) -> dict[str, Any]:
        """The draws so far, the chains' positions and their tuning."""
        if self._reference is None:
            return super().state()
        reference = {each.name: getattr(self._reference, each.name) for each in fields(Metric)}
        reference |= {name: AtNodes(reference[name]) for name in ("modes", "duals")}
        own = {"positions": AtNodes(self._positions), "rounds": self._rounds, "gradients": self._gradients}
        return super().state() | own | {"window": self._window} | under("reference", reference)

    def restore(self, state: State) -> None:
        """Take up a `state()` of the same posterior."""
        super().restore(state)
        if reference := within("reference", state):
            self._reference, self._window = Metric(**reference), state["window"]
            self._positions, self._rounds, self._gradients = state["positions"], state["rounds"], state["gradients"]


def _kicked(velocity: np.ndarray, point: _Point, time: float) -> tuple[np.ndarray, float]:
    """The new velocity, and this rank's part of the rise in kinetic energy."""
    return velocity - time * point.kick, time * point.slope @ (time / 2 * point.kick - velocity)


def _centred(rows: np.ndarray) -> np.ndarray:
    return rows - rows.mean(axis=0)


def _power(symmetric: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(symmetric)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T
