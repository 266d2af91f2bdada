"""The complete electrode model: find the log conductivity u from electrode voltages.

The textbook form couples the potential to one real unknown for each electrode, which Firedrake cannot
put into one matrix. Here electrode k is held at 1 V and the others at 0 V, for each k in turn. That is
one positive definite matrix, and the currents that flow make the admittance matrix Y.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sparse
from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, TrialFunction, ds, exp, grad, inner

from dirgnm.errors import InputError
from dirgnm.forward_models.model import ForwardModel, Setting
from dirgnm.forward_models.observation import Observation
from dirgnm.numerics.algebra import Assembly
from dirgnm.numerics.dofs import global_numbers, own_size, set_local_values


@dataclass(frozen=True)
class Electrodes:
    """Boundary tags, contact impedances, `currents[pattern, electrode]` and `measurements[channel, electrode]`."""

    tags: tuple[int, ...]
    contact: np.ndarray
    currents: np.ndarray
    measurements: np.ndarray
    picked: np.ndarray | None = None  # each reading's place in the flat table [pattern, channel], unless all are read

    def read(self, voltages: np.ndarray, measurements: np.ndarray) -> np.ndarray:
        """The frames of `voltages[..., pattern, electrode]`."""
        if self.picked is None:
            return (voltages @ measurements.T).reshape(*voltages.shape[:-2], -1)
        flat = voltages.reshape(-1, voltages.shape[-2] * voltages.shape[-1])
        return (self._reader(measurements) @ flat.T).T.reshape(*voltages.shape[:-2], -1)

    def read_transposed(self, frames: np.ndarray, measurements: np.ndarray) -> np.ndarray:
        """The transpose of `read`: `[frame, pattern, electrode]` from rows of `frames`."""
        if self.picked is None:
            return frames.reshape(len(frames), len(self.currents), -1) @ measurements
        return (self._reader(measurements).T @ frames.T).T.reshape(len(frames), *self.currents.shape)

    def _reader(self, measurements: np.ndarray) -> sparse.csr_array:
        pattern, channel = np.divmod(self.picked, len(measurements))  # type: ignore[arg-type]
        rows = sparse.csr_array(measurements)[channel]
        columns = rows.indices + np.repeat(pattern * measurements.shape[1], np.diff(rows.indptr))
        return sparse.csr_array((rows.data, columns, rows.indptr), shape=(len(channel), self.currents.size))


@dataclass(frozen=True)
class Electronics:
    """How an instrument departs from its protocol. Its ground is where the current returns."""

    gains: np.ndarray  # of each electrode's voltmeter
    strengths: np.ndarray  # of each pattern's current, as a multiple of the stated one
    leakage: float  # the conductance from each electrode to ground, small against the body's

    def frames(self, electrodes: Electrodes, impedance: np.ndarray) -> np.ndarray:
        """The frames that this instrument reads of a body's impedance matrix, to first order in the leakage."""
        _, flowing, returns = self._currents(electrodes, impedance)
        return electrodes.read(_above_ground(flowing @ impedance, returns), self._voltmeters(electrodes))

    def transposed(self, electrodes: Electrodes, impedance: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """The transposed derivative of the method `frames` by the impedance, times each row of `frames`."""
        driven, flowing, returns = self._currents(electrodes, impedance)
        loads = _returned(electrodes.read_transposed(frames, self._voltmeters(electrodes)), returns)
        through_leaks = _returned(_above_ground(loads @ impedance.T, returns), returns)
        return flowing.T @ loads - self.leakage * driven.T @ through_leaks

    def _currents(self, electrodes: Electrodes, impedance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Those that are driven, those that enter the body, and each electrode's share of their return."""
        driven = electrodes.currents * self.strengths[:, None]
        returns = np.minimum(driven, 0)
        returns /= np.minimum(returns.sum(axis=1, keepdims=True), -1e-300)
        return driven, driven - self.leakage * _returned(_above_ground(driven @ impedance, returns), returns), returns

    def _voltmeters(self, electrodes: Electrodes) -> np.ndarray:
        return (electrodes.measurements - electrodes.measurements.mean(axis=1, keepdims=True)) * self.gains


def _above_ground(voltages: np.ndarray, returns: np.ndarray) -> np.ndarray:
    return voltages - np.einsum("...pe,pe->...p", voltages, returns)[..., None]


def _returned(currents: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """With their sum flowing back; the transpose of `_above_ground`."""
    return currents - currents.sum(axis=-1, keepdims=True) * returns


def _members(nodes: list[np.ndarray], facets: Any) -> sparse.csr_array:
    """On every rank: 1 where a facet, by its global number, belongs to an electrode."""
    numbers, owned = global_numbers(facets), own_size(facets)
    own = [numbers[each[each < owned]] for each in nodes]
    whole = list(map(np.concatenate, zip(*facets.comm.allgather(own), strict=True)))
    rows, columns = np.concatenate(whole), np.repeat(np.arange(len(whole)), list(map(len, whole)))
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(facets.dim(), len(whole)))


class ElectrodeModel(ForwardModel):
    """The complete electrode model, with one state for each electrode."""

    quantity = "log conductivity"
    always_assembles = stays_reciprocal = True
    electronics: Electronics | None = None  # None for an ideal instrument

    def __init__(self, setting: Setting, electrodes: Electrodes) -> None:
        super().__init__(setting)
        self.electrodes = electrodes
        # Electrodes as coefficients, not as subdomains, so that one compiled kernel serves them all.
        facets = FunctionSpace(self.mesh, "HDiv Trace", 0)
        self._facets = [DirichletBC(facets, 0, tag).nodes for tag in electrodes.tags]
        self._admittances = [Function(facets) for _ in electrodes.tags]
        self._all_admittances = Function(facets)
        self._facet_integrals = Assembly(TrialFunction(facets) * TestFunction(self.space) * ds)
        self._members = _members(self._facets, facets)
        self.contact = np.full(len(electrodes.tags), np.inf)
        self.measure_electrodes()
        self.set_contact(electrodes.contact)

    def measure_electrodes(self) -> None:
        """Find ∫_{e_l} w and |e_l|: again if the mesh has moved. An operator must then be refreshed."""
        matrix = self._facet_integrals().petscmat
        integrals = sparse.csr_array(matrix.getValuesCSR()[::-1], shape=(matrix.getLocalSize()[0], matrix.getSize()[1]))
        self._electrode_integrals = Observation(sparse.csr_array((integrals @ self._members).T), self.space.comm)
        self.areas = self._electrode_integrals.of(np.ones(self._electrode_integrals.matrix.shape[1]))
        for tag, area in zip(self.electrodes.tags, self.areas, strict=True):
            if not area > 0:
                raise InputError(f"electrodes.tags: tag {tag} does not lie on the mesh's outer boundary")

    def set_contact(self, contact: np.ndarray) -> None:
        """Change the contact impedances z. An operator of this model must then be refreshed."""
        before, self.contact = self.contact, np.array(contact, dtype=float)
        for changed in np.flatnonzero(self.contact != before):
            for admittance in (self._admittances[changed], self._all_admittances):
                set_local_values(admittance, 1 / self.contact[changed], self._facets[changed])

    def states(self, u: Any) -> list[Any]:
        """∫ e^u ∇v_k·∇w + Σ_l ∫_{e_l} v_k w / z_l = ∫_{e_k} w / z_k."""
        w, volume = TestFunction(self.space), self.dx_for(u, max(2 * self.setting.degree - 2, 2))
        potentials = [Function(self.space) for _ in self._admittances]
        for v, admittance in zip(potentials, self._admittances, strict=True):
            body = exp(u) * inner(grad(v), grad(w)) * volume
            self.solve(body + self._all_admittances * v * w * ds - admittance * w * ds, v)
        return potentials

    def observation(self, space: Any) -> Observation:
        """∫_{e_l} v / z_l for each electrode l."""
        return Observation(
            sparse.csr_array(sparse.diags_array(1 / self.contact) @ self._electrode_integrals.matrix), space.comm
        )

    def readout(self, observed: np.ndarray) -> np.ndarray:
        """Y_lk = δ_lk |e_l| / z_l − ∫_{e_l} v_k / z_l, then V = Y⁺ I, pattern by pattern."""
        impedance, electrodes = self._impedance(observed), self.electrodes
        if self.electronics:
            return self.electronics.frames(electrodes, impedance)
        return electrodes.read(electrodes.currents @ impedance, electrodes.measurements)

    def readout_transposed(self, observed: np.ndarray, frames: np.ndarray) -> np.ndarray:
        """The transposed derivative of `readout` times each frame, from dZ = Z d(observed) Z for Z = Y⁺."""
        impedance, electrodes = self._impedance(observed), self.electrodes
        if self.electronics:
            loads = self.electronics.transposed(electrodes, impedance, frames)
        else:
            loads = electrodes.currents.T @ electrodes.read_transposed(frames, electrodes.measurements)
        return impedance.T @ loads @ impedance.T

    def _impedance(self, observed: np.ndarray) -> np.ndarray:
        admittance = np.diag(self.areas / self.contact) - observed
        # Y's null space is the constants. Filling it in leaves voltages that sum to zero, as the currents do.
        ground = np.trace(admittance.real, axis1=-2, axis2=-1)[..., None, None] / len(self.contact) ** 2
        return np.linalg.inv(admittance + ground)
