"""The tables of a case that describe the body and the instrument."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from dirgnm.case.known_ground import Archie, BoreholeLog, StatedHorizon, StatedRegion, Temperature, Water, ZoneName
from dirgnm.case.values import CasePath, ChestOrTable, Counts, Formula, Positive, Positives, TableFile, Tags
from dirgnm.section import Section


class Boundary(Section):
    """One entry of `model.boundary`: a condition on a part of the boundary."""

    tags: Tags | None = Field(default=None, description="Parts of the boundary, by number or name. Default: all of it.")
    line: tuple[tuple[float, float], ...] | None = Field(
        default=None,
        min_length=2,
        description="Pumping tests: points x, y along a river (`value = 0`) or a barrier (`flux = 0`).",
    )
    value: Formula | None = Field(default=None, description="The state's fixed value there.")
    flux: Formula | None = Field(default=None, description="The flux into the domain there.")

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if (self.value is None) == (self.flux is None):
            raise ValueError("give either value or flux")
        if self.line and (self.tags or any(a == b for a, b in pairwise(self.line))):
            raise ValueError("a line takes no tags, and no point twice in a row")
        return self


class ModelOptions(Section):
    """The table `[model]`: the PDE, with its sources and boundary conditions."""

    name: Literal["potential", "darcy", "eit", "resistivity", "pumping-tests"] | None = Field(
        default=None, description="A built-in model. The last two bring the keys of the built-in case of their name."
    )
    file: CasePath | None = Field(default=None, description="A Python file with your own `ForwardModel`. It is run.")
    degree: int | None = Field(
        default=None, ge=1, le=3, description="Of the state's elements. Default: 1 for the potential and Darcy, else 2."
    )
    source: Formula = Field(default="0", description="The right-hand side f.")
    boundary: tuple[Boundary, ...] | None = Field(
        default=None,
        description="Conditions; parts not named are sealed. Default: the state is 0 on the whole boundary.",
    )
    wells: TableFile | None = Field(
        default=None, description="Columns x, y, [z], rate, [experiment], [radius]; for pumping tests [start], [end]."
    )
    long: bool = Field(
        default=False, description="EIT: the mesh is a section of a long body, with point electrodes on it (2.5D)."
    )
    constants: dict[str, float] = Field(default={}, description="Numbers for your own model, as `self.constants`.")
    quantity: str | None = Field(default=None, description="What pictures call the unknown.")
    unit: str = Field(default="", description="The unknown's unit, for pictures.")
    data_unit: str = Field(default="", description="The frames' unit, for pictures.")

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if (self.name is None) == (self.file is None):
            raise ValueError("give either model.name or model.file")
        if self.wells and self.name not in ("darcy", "pumping-tests"):
            raise ValueError('model.wells needs model.name = "darcy" or "pumping-tests"')
        if self.long and self.name != "eit":
            raise ValueError('model.long needs model.name = "eit"')
        if self.name != "pumping-tests" and any(part.line for part in self.boundary or ()):
            raise ValueError('model.boundary.line needs model.name = "pumping-tests"')
        if self.name == "darcy" and self.boundary is not None and all(b.value is None for b in self.boundary):
            raise ValueError("Darcy flow needs a fixed value on some part of model.boundary")
        return self


class Mesh(Section):
    """The table `[mesh]`: a file, or a shape and its resolution."""

    file: CasePath | None = Field(
        default=None, description="A mesh from Gmsh, Netgen, VTK, XDMF or PETSc. It replaces the shape."
    )
    shape: Literal["box", "disc", "cylinder"] = Field(default="box", description="The built-in shape.")
    outline: ChestOrTable | None = Field(
        default=None,
        description="EIT: the [wall](bodies.md) of the disc or cylinder, in place of a circle. A table with columns x, "
        "y, [electrode], or a built-in chest.",
    )
    chest: bool = Field(
        default=False,
        description="EIT: the body is a chest, with +x to the subject's left and +y to the front. Pictures say so, and "
        "the belt runs from the front to the left unless it is placed. Default: true with an `outline`.",
    )
    cells: Counts = Field(
        default=48, description="Cells along a box's side, or one count for each axis; or across a diameter."
    )
    lower: tuple[float, ...] = Field(default=(0, 0), description="A box's first corner: 1, 2 or 3 numbers.")
    upper: tuple[float, ...] = Field(default=(1, 1), description="A box's opposite corner.")
    quadrilateral: bool = Field(default=False, description="Squares in place of triangles, on a 2D box.")
    radius: Positive = Field(
        default=1.0,
        description="Of a disc or cylinder, centred on the z axis; half the longer side of a built-in chest.",
    )
    height: Positive = Field(
        default=1.0, description="Of a cylinder, from z = 0. Default with an outline or two belts: its width."
    )
    grading: float = Field(
        default=6.0, ge=1, le=100, description="How many times smaller cells are at electrode edges."
    )
    fineness: float = Field(
        default=1.0,
        ge=0.3,
        le=10,
        description="Of a mesh that follows from electrodes or wells: 2 halves its cells. A file's can only "
        "be halved, once or more.",
    )
    unit: str = Field(default="", description="The unit of length, for pictures.")

    @model_validator(mode="after")
    def _corners_in_order(self) -> Self:
        if len(self.lower) != len(self.upper) or len(self.lower) not in (1, 2, 3):
            raise ValueError("mesh.lower and mesh.upper must have as many numbers: 1, 2 or 3")
        if any(low >= high for low, high in zip(self.lower, self.upper, strict=True)):
            raise ValueError("each number of mesh.lower must be below that of mesh.upper")
        if isinstance(self.cells, tuple) and (self.shape != "box" or len(self.cells) != len(self.lower)):
            raise ValueError("mesh.cells must be one number, or a list with one for each axis of a box")
        if self.quadrilateral and (self.shape != "box" or len(self.lower) != 2):
            raise ValueError("mesh.quadrilateral needs a 2D box")
        return self

    @property
    def dimension(self) -> int:
        """That of the built-in shape."""
        return {"box": len(self.lower), "disc": 2, "cylinder": 3}[self.shape]


class Sensors(Section):
    """The table `[sensors]`: the points at which the state is read."""

    file: TableFile | None = Field(default=None, description="Columns x, y, [z], [name].")
    points: tuple[tuple[float, ...], ...] | None = Field(default=None, min_length=1, description="Their coordinates.")
    grid: int | None = Field(
        default=None, ge=1, le=1000, description="n a side, at i/(n+1) of the bounding box; x runs fastest."
    )
    nodes: bool = Field(default=False, description="Observe every mesh vertex, x fastest, in the L² norm.")

    @model_validator(mode="after")
    def _one_layout(self) -> Self:
        if sum(bool(given) for given in (self.file, self.points, self.grid, self.nodes)) > 1:
            raise ValueError("give only one of sensors.file, sensors.points, sensors.grid and sensors.nodes")
        return self


class ElectrodeOptions(Section):
    """The table `[electrodes]`: their places, and the patterns of currents and measurements."""

    count: int = Field(default=16, ge=2, le=256, description="Evenly spaced electrodes in each ring.")
    width: Positive | None = Field(default=None, description="Along the wall. Default: half their spacing.")
    first_angle: float = Field(
        default=0.0, description="Of electrode 1, in degrees counter-clockwise from the x axis. Default on a chest: 90."
    )
    clockwise: bool = Field(default=False, description="The direction of the numbering. Default on a chest: true.")
    rings: tuple[float, ...] | None = Field(
        default=None,
        min_length=1,
        description="On a cylinder, the height of each ring. Default: one, half way up; or two `belts`.",
    )
    belts: Literal["stacked", "zigzag"] | None = Field(
        default=None,
        description="[Two rings](bodies.md#two-rings) on a body in 3D: numbered one after the other, or by turns.",
    )
    height: Positive | None = Field(default=None, description="Of an electrode on a cylinder. Default: its width.")
    file: TableFile | None = Field(
        default=None,
        description="Any layout: columns angle (degrees), [width], [z], [height], [contact]. For resistivity: "
        "x, [y], z, [label], [buried], [remote].",
    )
    tags: Tags | None = Field(
        default=None, description="With `mesh.file`, each electrode's boundary tag or tagged point, in order."
    )
    contact: Positives = Field(
        default=(0.01,),
        description="Contact impedance: one for all, or one each. With an outline or two belts, the default "
        "follows the body's size.",
    )
    drive: Literal["adjacent", "opposite"] = Field(default="adjacent", description="Built-in current patterns.")
    drive_skip: int | None = Field(
        default=None, ge=0, description="In place of `drive`: each electrode j drives against j + 1 + this."
    )
    current: Positive = Field(default=0.1, description="Their amplitude.")
    currents: TableFile | None = Field(default=None, description="Your own current patterns, one a row.")
    measure: Literal["voltages", "adjacent"] = Field(
        default="voltages", description="Each electrode against their mean, or U_j − U_j+1."
    )
    measure_skip: int | None = Field(
        default=None, ge=0, description="In place of `measure`: read each electrode j against j + 1 + this."
    )
    measurements: TableFile | None = Field(default=None, description="Your own measurement patterns, one a row.")
    readings: Literal["all", "undriven", "independent"] | None = Field(
        default=None,
        description="What a frame holds of each pattern: every channel, those off the driven electrodes, or those "
        "less their reciprocals. Default: `all`, or what the frame's length shows.",
    )
    neighbours: int | None = Field(
        default=None,
        ge=0,
        description="On each side of a driven electrode, so many more are left out of a frame too. Default: 0, or what "
        "the frame's length shows.",
    )
    start: Literal["first", "driven"] | None = Field(
        default=None,
        description="Each pattern's channels count from electrode 1, or from the driven one. Default: `first`, or "
        "what fits.",
    )
    quadrupoles: TableFile | None = Field(
        default=None, description="In place of any patterns: a row a, b, m, n for each value of a frame."
    )
    detect: Literal["none", "readings", "all"] = Field(
        default="readings",
        description="What the data may settle. `readings`: magnitudes, zeros for blanks, each pattern's ground, and "
        "the keys that are not set if the frame has another length. `all`: those keys always, and the sign.",
    )
    use_driven: bool | None = Field(
        default=None,
        description="Use channels on electrodes that carry current. Default: yes, except for Sciospec and for a layout "
        "that was detected.",
    )


class Ground(Section):
    """The table `[ground]`: the body and the surface of a resistivity survey."""

    kind: Literal["profile", "ring", "volume"] | None = Field(
        default=None,
        description="A section with a surface (2.5D), a ring on a long body (2.5D), or 3D. Default: by the layout.",
    )
    surface: float | None = Field(default=None, description="The height of a level surface above buried electrodes.")
    topography: TableFile | None = Field(default=None, description="Points on the surface: columns x, [y], z.")
    far: Tags = Field(default=(), description="With `mesh.file`: the boundary beyond which the ground goes on.")
    scheme: CasePath | None = Field(
        default=None, description="A survey file whose electrodes and readings `simulate` takes. It needs no values."
    )
    baseline: int = Field(default=1, ge=1, description="The survey from which pictures show the change.")
    water: Water = Field(default=Water(), description="A body of water.")
    interfaces: dict[ZoneName, StatedHorizon] = Field(
        default={}, description="Surfaces that the prior does not smooth across."
    )
    regions: dict[ZoneName, StatedRegion] = Field(
        default={}, description="Parts that are fixed, uniform or set apart. A later one covers an earlier one."
    )
    logs: dict[ZoneName, BoreholeLog] = Field(default={}, description="Resistivities that were measured in boreholes.")
    moves: TableFile | None = Field(
        default=None, description="Electrodes that were surveyed anew: columns date, electrode, and any of x, y, z."
    )
    change: Literal["learnt", "separate"] = Field(
        default="learnt",
        description="Later surveys are fitted by their change, under a prior that is learnt; or each on its own.",
    )
    temperature: Temperature | None = Field(default=None, description="It gives the field `corrected_resistivity`.")
    archie: Archie | None = Field(default=None, description="It gives the field `water_content`.")

    @property
    def files(self) -> list[TableFile]:
        """All tables that it names, none of which is a survey."""
        ends = [end for each in self.regions.values() for end in (each.top, each.bottom)]
        tables = [*self.interfaces.values(), *self.regions.values(), *ends, *self.logs.values(), self.temperature]
        return [file for file in (self.topography, self.moves, *(each.file for each in tables if each)) if file]


class AquiferOptions(Section):
    """The table `[aquifer]`: the kind, the layers and the wells of pumping tests."""

    kind: Literal["auto", "confined", "leaky", "unconfined", "double-porosity"] = Field(
        default="auto", description="Of pumping tests. Default: the one that the logs show."
    )
    thickness: Positive | None = Field(
        default=None, description="In metres. The depths of screens then count from its top, or from the water table."
    )
    layers: tuple[tuple[float, float], ...] | None = Field(
        default=None,
        min_length=1,
        description="In place of `thickness`: the depths of the top and the bottom of each aquifer, from above.",
    )
    storativity: Literal["number", "field"] = Field(default="field", description="What ln S is.")
    log_storativity: float | None = Field(default=None, description="Its start. Default: fitted. Simulation needs it.")
    well_radius: Positive | None = Field(
        default=None,
        description="Where the table of wells has none. Default: 0.1 m; for Darcy, 1/1000 of the mesh's longest side.",
    )
    bores: bool = Field(
        default=True,
        description="Darcy: where wells have a radius or hold a sensor, read the exact cone around each, and fit the "
        "loss in those that are read.",
    )
    vented: bool | None = Field(
        default=None,
        description="Whether the logs are free of the air's weight on the sensor. Default: as each file says, or as "
        "its readings show beside a barometer's.",
    )
    barometric_efficiency: float | None = Field(
        default=None,
        ge=0,
        le=1,
        description="The water's fall for a rise of the air's pressure, as heads. Default: fitted for each log.",
    )
    trend: bool = Field(default=True, description="Fit the background of each log to its readings before the test.")
    scheme: CasePath | None = Field(
        default=None, description="A log whose tests, wells and times `simulate` takes. It needs no values."
    )

    simulated: dict[str, float] | None = Field(
        default=None,
        description="The simulated aquifer's values beside T and S, named and in SI units as the summary's "
        "`quantities`, such as `{ resistance = 1e7 }`. A `skin` is that of each pumped well. Default: confined.",
    )

    @model_validator(mode="after")
    def _layers_in_order(self) -> Self:
        if self.layers and self.thickness:
            raise ValueError("give either aquifer.thickness or aquifer.layers")
        if any(upper >= lower for upper, lower in pairwise(depth for layer in self.depths for depth in layer)):
            raise ValueError("the depths in aquifer.layers must rise, with an aquitard between any two aquifers")
        return self

    @property
    def depths(self) -> tuple[tuple[float, float], ...]:
        """Those of each aquifer's top and bottom, as far as they are stated."""
        return ((0.0, self.thickness),) if self.thickness else self.layers or ()


class CalibrationOptions(Section):
    """The table `[calibration]`: what is fitted besides the field."""

    background: bool | None = Field(
        default=None,
        description="Fit a uniform background, as the prior's mean, to the reference or else the first frame. Default: "
        "for EIT when there is a reference; for wells when `prior.mean` is far off; for resistivity and pumping tests "
        "when it is not set.",
    )
    correction: bool = Field(
        default=True, description="Subtract from each frame what the model misses of the reference."
    )
    divide: bool | None = Field(
        default=None,
        description="Divide by the reference in place of subtracting it: for channels with gains of their own, and for "
        "large changes. Default: for EIT, as far as the data show that errors are gains; else not.",
    )
    electrodes: bool = Field(
        default=False,
        description="EIT: fit each electrode's contact impedance and gain, each pattern's current, and the leakage "
        "to the reference. Without a reference, allow for errors in them instead.",
    )
    drift: float = Field(
        default=0.0,
        ge=0,
        le=1,
        description="EIT: the relative change of the background since the reference, as a standard deviation. "
        "It is measured while the body rests, and kept out of the picture. Contacts may drift with it.",
    )
    samples: int = Field(
        default=0,
        ge=0,
        le=1000,
        description="EIT: simulate so many bodies on a finer mesh with misplaced electrodes, and allow for the "
        "errors that they show.",
    )
    misplacement: float = Field(
        default=0.02,
        ge=0,
        le=0.1,
        description="Of those electrodes: a standard deviation, as a share of their spacing.",
    )
