"""`python -m benchmarks.sampling [METHOD [DRAWS [WARMUP]]]`: each method on the posterior of Aristoff and Bangerth.

That has noise of 0.05, and independent ln a of mean 4 and standard deviation 2 on 8 × 8 blocks. Its published means
come from 2·10¹¹ samples (arXiv:2102.07263). DIRGNM_DATA must hold `aristoff_bangerth`.
"""

import os
import sys
import time
from pathlib import Path
from typing import Any

import dirgnm  # isort: skip

import numpy as np

import dirgnm.jobs
from dirgnm.inversion import problem_of
from dirgnm.numerics.parallel import total

NOISE, MEAN, SPREAD = 0.05, 4, 2


class Blocks(dirgnm.GaussianPrior):
    """Independent values on 8 × 8 blocks of the unit square."""

    def __init__(self, nodes: np.ndarray, comm: Any) -> None:
        column, row = (8 * nodes).astype(int).T
        self.blocks, self.comm, self.size = 8 * row + column, comm, len(nodes)

    def sums(self, rows: np.ndarray) -> np.ndarray:
        return total(self.comm, [np.bincount(self.blocks, row, 64) for row in rows])

    def means(self, rows: np.ndarray) -> np.ndarray:
        return self.sums(rows) / self.sums(np.ones((1, len(self.blocks))))

    def covariance(self, duals: np.ndarray) -> np.ndarray:
        return SPREAD**2 * self.sums(duals)[:, self.blocks]

    def draw(self, seed: tuple[int, ...]) -> np.ndarray:
        return SPREAD * np.random.default_rng(seed).standard_normal(64)[self.blocks]

    def variance(self) -> np.ndarray:
        return np.full(len(self.blocks), float(SPREAD**2))


def fitted(folder: Path, comm: Any = None) -> Any:
    """The estimator of the benchmark, at its most probable point."""
    case = dirgnm.load_case(Path(dirgnm.jobs.__file__).parent / "examples" / "aristoff-bangerth", {"prior.mean": MEAN})
    problem = problem_of(case, comm)
    prior, schedule = Blocks(problem.nodes, problem.comm), dirgnm.AutoSchedule("misfit")
    estimator = dirgnm.Estimator(problem.operator, prior, stream=dirgnm.Averaged(NOISE), schedule=schedule)
    estimator.add(np.loadtxt(folder / "z_hat.txt"))
    list(estimator.classical_steps())
    return estimator


def miss(estimator: Any, posterior: Any, folder: Path, draws: int) -> float:
    """The median over the blocks of |ln(mean of a / published mean)|."""
    mean = np.mean([np.exp(posterior.draw_values(index, 0)) for index in range(draws)], axis=0)
    published = np.loadtxt(folder / "posterior_mean.txt").ravel()
    return float(np.median(np.abs(np.log(estimator.penalty.means(mean[None])[0] / published))))


def main(method: str | None = None, draws: str | None = None, warmup: str = "200") -> None:
    folder = Path(os.environ.get("DIRGNM_DATA", ""), "aristoff_bangerth")
    if not folder.is_dir():
        sys.exit("set DIRGNM_DATA to a folder that holds the published data aristoff_bangerth")
    estimator = fitted(folder)
    for name, usual in {"laplace": 4000, "refit": 200, "hamiltonian": 4000}.items():
        if method in (None, name):
            started, count = time.process_time(), int(draws or usual)
            posterior = estimator.posterior(name, draws=count, warmup=int(warmup), scale=1)
            seconds, missed = time.process_time() - started, miss(estimator, posterior, folder, count)
            if estimator.comm.rank == 0:
                print(
                    f"{name}: median |ln(mean / published)| {missed:.3f}; {seconds:.0f} CPU seconds a rank", flush=True
                )
                print(f"  {getattr(posterior, 'figures', '')}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
