"""The tables under `[ground]` that say what is known of a site before its surveys."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from dirgnm.case.values import Positive, TableFile, listed
from dirgnm.section import Section

COLDEST = -15  # °C
Places = tuple[tuple[float, ...], ...]
ZoneName = Annotated[str, Field(pattern=r"^\w[\w -]*$")]


class Water(Section):
    """The table `[ground.water]`: a lake, a river or the sea."""

    level: float | None = Field(
        default=None, description="The height of its surface. All ground below that is flooded. Default: a file's own."
    )
    resistivity: Positive | None = Field(default=None, description="In Ω m. Default: one fitted number.")


class StatedHorizon(Section):
    """A surface in the ground, with one height above each place."""

    height: float | None = Field(default=None, description="That of a level one.")
    depth: Positive | None = Field(default=None, description="That of one which follows the ground's surface.")
    points: Places | None = Field(
        default=None, min_length=1, description="Points x, [y], z on it. Beyond them it goes on level."
    )
    file: TableFile | None = Field(default=None, description="A table of such points.")

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(each is not None for each in (self.height, self.depth, self.points, self.file)) != 1:
            raise ValueError("give one of height, depth, points and file")
        return self


class StatedRegion(Section):
    """A table `[ground.regions.NAME]`: the ground within an outline, below a top and above a bottom."""

    outline: Places | None = Field(
        default=None,
        min_length=2,
        description="A polygon, or two opposite corners of a rectangle: in a section x and height, in 3D x and y.",
    )
    file: TableFile | None = Field(default=None, description="The outline as a table.")
    top: StatedHorizon | None = Field(default=None, description="With the keys of an interface, as in `{ depth = 2 }`.")
    bottom: StatedHorizon | None = Field(default=None, description="Likewise.")
    resistivity: Positive | None = Field(default=None, description="In Ω m, if it is known.")
    uniform: bool = Field(default=False, description="It is one fitted number. Default: it varies, on its own.")

    @model_validator(mode="after")
    def _bounded(self) -> Self:
        if self.outline and self.file:
            raise ValueError("give either outline or file")
        if not (self.outline or self.file or self.top or self.bottom):
            raise ValueError("give an outline, a top or a bottom")
        return self


class BoreholeLog(Section):
    """A table `[ground.logs.NAME]`: resistivity against depth."""

    file: TableFile = Field(description="Columns depth or z, resistivity, [error], [x], [y].")
    at: Annotated[
        tuple[float, ...] | None, BeforeValidator(lambda value: value if value is None else listed(value))
    ] = Field(default=None, description="The borehole's x, or x and y, unless the table has them.")
    error: float = Field(
        default=0.1, ge=0.001, le=2, description="The relative standard deviation, where the table states none."
    )


class Temperature(Section):
    """The table `[ground.temperature]`: a log or a seasonal curve, by which results correct the resistivity."""

    file: TableFile | None = Field(
        default=None, description="Columns [time], depth, temperature; or time and one for each depth. In °C."
    )
    mean: float | None = Field(
        default=None, ge=-5, le=60, description="Of the year, in °C. With a `file`, what holds far below its sensors."
    )
    amplitude: float = Field(default=0.0, ge=0, le=20, description="Of the seasonal curve at the surface, in °C.")
    warmest: float | None = Field(default=None, ge=0, le=366, description="The day of the year on which that peaks.")
    damping_depth: Positive = Field(default=2.0, description="In metres: over it, the seasons fade by a factor of e.")
    reference: float = Field(default=25.0, ge=0, le=60, description="The temperature to correct to, in °C.")
    coefficient: float = Field(
        default=0.02, gt=0, le=0.022, description="The conductivity's rise for each °C, as a share of that at 25 °C."
    )

    @model_validator(mode="after")
    def _a_log_or_a_curve(self) -> Self:
        if self.file and (self.amplitude or self.warmest is not None):
            raise ValueError("give either a file or a seasonal curve")
        if not self.file and (self.mean is None or bool(self.amplitude) != (self.warmest is not None)):
            raise ValueError("give a file, or mean, amplitude and warmest; a mean alone holds all year")
        if self.mean is not None and self.mean - self.amplitude < COLDEST:
            raise ValueError(f"the curve falls below {COLDEST} °C")
        return self


class Archie(Section):
    """The table `[ground.archie]`: ρ = a ρ_w φ^−m S^−n, by which results give the water content φ S."""

    porosity: float = Field(gt=0, lt=1, description="φ.")
    water_resistivity: Positive = Field(
        description="ρ_w of the pore water, in Ω m; at `ground.temperature.reference`, if results are corrected."
    )
    m: float = Field(default=2.0, ge=1, le=5, description="The cementation exponent.")
    n: float = Field(default=2.0, ge=1, le=5, description="The saturation exponent.")
    a: Positive = Field(default=1.0, description="The tortuosity factor.")
    porosity_error: float = Field(default=0.0, ge=0, description="A standard deviation, in the unit of its value.")
    water_resistivity_error: float = Field(default=0.0, ge=0, description="Likewise.")
    m_error: float = Field(default=0.0, ge=0, description="Likewise.")
    n_error: float = Field(default=0.0, ge=0, description="Likewise.")

    @model_validator(mode="after")
    def _small_errors(self) -> Self:
        for name in ("porosity", "water_resistivity", "m", "n"):
            if getattr(self, f"{name}_error") > getattr(self, name) / 2:
                raise ValueError(f"{name}_error is a standard deviation, and can be half of {name} at most")
        return self
