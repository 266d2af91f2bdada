"""The tables under `[ground]` that say what is known of a site before its surveys."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from dirgnm.case.values import Positive, TableFile, listed
from dirgnm.section import Section

Places = tuple[tuple[float, ...], ...]
ZoneName = Annotated[str, Field(pattern=r"^\w[\w -]*$")]


class Water(Section):
    """The table `[ground.water]`: a lake, a river or the sea."""

    level: float | None = Field(
        default=None, description="The height of its surface. All ground below that is flooded. Default: a file's own."
    )
    resistivity: Positive | None = Field(default=None, description="In Ω m. Default: one fitted number.")


class Horizon(Section):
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


class Region(Section):
    """A table `[ground.regions.NAME]`: the ground within an outline, below a top and above a bottom."""

    outline: Places | None = Field(
        default=None,
        min_length=2,
        description="A polygon, or two opposite corners of a rectangle: in a section x and height, in 3D x and y.",
    )
    file: TableFile | None = Field(default=None, description="The outline as a table.")
    top: Horizon | None = Field(default=None, description="With the keys of an interface, as in `{ depth = 2 }`.")
    bottom: Horizon | None = Field(default=None, description="Likewise.")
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
