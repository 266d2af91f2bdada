"""What schedules, stopping rules and parametrisations are told about an inversion."""

from dataclasses import dataclass
from typing import Protocol


@dataclass(frozen=True)
class Step:
    """What one Gauss-Newton step did."""

    step: int  # its number through both phases, from 1
    phase: str  # "dynamic" or "classical"
    frames: int  # received so far
    alpha: float
    misfit: float  # ‖F(u) − W‖_Y after it
    noise: float  # the misfit that noise alone would leave
    iterations: int  # of the Krylov solver
    length: float  # 1 for a full step, less where the line search cut it, 0 where it found no descent
    seconds: float
    progress: float = 0.0  # the share of the misfit that it removed
    change: float = 0.0  # the size of the full step against that of x, for the unknown where that is largest
    descended: bool = True  # whether it lowered the objective
    net_alpha: float = 0.0  # the α at which one Gauss-Newton step would have regularised as much as all so far


class Progress(Protocol):
    """An `Estimator`, as its parts may read it."""

    method: str  # "classical", "dynamic" or "hybrid"
    phase: str  # of the step that is being taken, or was taken last
    last: Step | None  # None while the estimate is u_0
    classical_count: int  # classical steps since the last frame

    @property
    def frames_in_mean(self) -> float:
        """The n of Z_n: the sum of the frames' weights."""

    @property
    def change(self) -> float:
        """How far the last step was from leaving the estimate as it is."""

    def misfit(self) -> float:
        """‖F(u) − W‖_Y for the present estimate and data."""

    def noise(self) -> float:
        """The misfit that noise alone would leave in the present data."""

    def supported_alpha(self) -> float:
        """The α that the schedule's rule would choose now."""
