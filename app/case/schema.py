"""A whole case."""

from dataclasses import dataclass, field
from typing import Self

from pydantic import Field, PrivateAttr, model_validator

from dirgnm.case.inference import Data, Method, Output, Prior, Solver, TruthOptions
from dirgnm.case.physics import (
    AquiferOptions,
    CalibrationOptions,
    ElectrodeOptions,
    Ground,
    Mesh,
    ModelOptions,
    Sensors,
)
from dirgnm.noise.options import NoiseOptions
from dirgnm.sampling.options import PosteriorOptions
from dirgnm.section import Section

CASE_VERSION = 1


@dataclass(frozen=True)
class StatedKeys:
    """The dotted keys that the user wrote, as against a built-in case or a default; None for all of them."""

    stated: frozenset[str] | None = field(default=None, compare=False)

    def leaves_open(self, key: str) -> bool:
        """Whether the user left this dotted key, and each table above it, unstated."""
        return self.stated is not None and not any(f"{key}.".startswith(f"{each}.") for each in self.stated)


class Case(Section):
    """A validated case, with an attribute for each table of its file."""

    version: int = Field(default=CASE_VERSION, ge=1, description="The format's version.")
    name: str = Field(default="case", description="For reports and the default folder. Default: the file's name.")
    model: ModelOptions
    mesh: Mesh = Mesh()
    sensors: Sensors = Sensors()
    electrodes: ElectrodeOptions = ElectrodeOptions()
    ground: Ground = Ground()
    aquifer: AquiferOptions = AquiferOptions()
    calibration: CalibrationOptions = CalibrationOptions()
    prior: Prior = Prior()
    method: Method = Method()
    data: Data = Data()
    noise: NoiseOptions = NoiseOptions()
    truth: TruthOptions = TruthOptions()
    solver: Solver = Solver()
    posterior: PosteriorOptions = PosteriorOptions()
    output: Output = Output()
    petsc: dict[str, bool | int | float | str] = Field(default={}, description="PETSc options, without their dash.")
    _origin: StatedKeys = PrivateAttr(default=StatedKeys())

    @property
    def variance_stated(self) -> bool:
        """Whether `prior.variance` is the user's own, and not a default's or a built-in case's."""
        return "variance" in self.prior.model_fields_set and not self._origin.leaves_open("prior.variance")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.truth.draw is not None and self.prior.kind != "matern":
            raise ValueError('truth.draw needs prior.kind = "matern"')
        if self.method.rule == "misfit" and self.prior.kind != "matern":
            raise ValueError('method.rule = "misfit" needs prior.kind = "matern"')
        if self.output.samples and self.prior.kind != "matern" and not self.posterior.count:
            raise ValueError('output.samples needs prior.kind = "matern", or posterior.method = "refit"')
        if self.posterior.method == "hamiltonian" and self.prior.kind == "tv":
            raise ValueError('posterior.method = "hamiltonian" cannot serve prior.kind = "tv": use "refit"')
        if 0 < self.posterior.count < self.output.samples:
            raise ValueError(f"output.samples needs as many posterior.draws, and there are {self.posterior.count}")
        if self.posterior.count and not (self.output.uncertainty or self.output.samples):
            raise ValueError(f'posterior.method = "{self.posterior.method}" needs output.uncertainty = true')
        if self.data.drawdown and not self.model.wells:
            raise ValueError("data.drawdown needs model.wells")
        if self.model.name == "eit":
            if self.mesh.file and not self.electrodes.tags:
                raise ValueError("electrodes.tags must name the electrodes of mesh.file")
            if not self.mesh.file and self.mesh.shape == "box":
                raise ValueError('the electrode model needs mesh.file, or mesh.shape "disc" or "cylinder"')
        else:
            fits_a_background = self.model.name in ("darcy", "resistivity", "pumping-tests")
            for key in ("background", "electrodes", "drift", "samples"):
                if getattr(self.calibration, key) and not (key == "background" and fits_a_background):
                    raise ValueError(f'calibration.{key} needs model.name = "eit"')
        return self
