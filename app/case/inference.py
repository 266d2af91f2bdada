"""The tables of a case that describe the data and how they are inverted."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from dirgnm.case.values import CasePath, Formula, MovingFormula, Paths, Positive, Ranges, TableFile, Tags, listed
from dirgnm.data.options import ReadOptions
from dirgnm.section import Section

SIMULATED_FRAMES = 500
MOST_REFINEMENT = 16
FOR_FIELDS = ("kind", "form", "nu", "length", "resolution", "materials")  # keys of a prior

Rule = Literal["likelihood", "discrepancy", "gcv", "lepskii", "misfit", "cautious", "bounded"]


class Prior(Section):
    """The table `[prior]`: the penalty, and the field that it draws the estimate towards."""

    kind: Literal["l2", "h1", "matern", "tv"] = Field(default="matern", description="The penalty.")
    mean: Formula = Field(
        default="0",
        description="u_0: the start, and the penalty's centre. A natural logarithm, for conductivities and their like.",
    )
    draw: int | None = Field(default=None, ge=0, description="A seed: add that draw from the prior to the mean.")
    space: Literal["nodes", "cells", "number"] = Field(
        default="nodes", description="The unknown is piecewise linear, or constant; or in `[unknowns]`, one number."
    )
    boundary: Tags = Field(
        default=(),
        description='For your own model: the parts of the boundary that the unknown lives on; `"on_boundary"` is all.',
    )
    form: Literal["kernel", "spde"] = Field(default="kernel", description="How the Matérn covariance is applied.")
    variance: Positive = Field(default=1.0, description="Matérn c_0.")
    nu: float = Field(
        default=2.0,
        gt=0,
        le=20,
        description="Matérn smoothness ν. The SPDE needs a whole ν + d/2, and lowers the default to fit.",
    )
    length: Positive | tuple[Positive, ...] | None = Field(
        default=None,
        description="ℓ, for Matérn, H¹ and TV: one, or one for each axis. Default: 1/15 of the longest side, or by the "
        "layout of a survey's electrodes or of the wells.",
    )
    resolution: float | None = Field(
        default=None, ge=1, le=64, description="The kernel's grid points for each ℓ. Default: 3 to 6, by ν and d."
    )
    materials: tuple[float, ...] = Field(
        default=(),
        max_length=8,
        description="The few values other than 0 that u − u_0 takes. The penalty then acts on a level-set function.",
    )
    transition: float = Field(
        default=0.07,
        ge=0.01,
        le=1,
        description="The final width of the edges between materials, in the level-set function, which is 1 at the "
        "first edge.",
    )
    bounds: tuple[float, float] | None = Field(default=None, description="The least and the greatest value of u.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.space == "cells" and (self.kind in ("h1", "tv") or self.form == "spde"):
            raise ValueError('prior.space = "cells" has no gradient: use kind "l2", or "matern" with form "kernel"')
        if self.boundary and (self.space != "nodes" or self.form == "spde"):
            raise ValueError('prior.boundary needs space = "nodes", and form = "kernel"')
        if self.space == "number" and (given := self._changed(FOR_FIELDS)):
            raise ValueError(f"an unknown that is a number takes no {given[0]}")
        if 0 in self.materials or len(set(self.materials)) < len(self.materials):
            raise ValueError("prior.materials must differ from each other and from 0, which is the background")
        if self.bounds and self.materials:
            raise ValueError("give only one of prior.bounds and prior.materials, which are bounds themselves")
        if self.bounds and self.bounds[0] >= self.bounds[1]:
            raise ValueError("prior.bounds must be [least, greatest]")
        if self.draw is not None and self.kind != "matern":
            raise ValueError('prior.draw needs prior.kind = "matern"')
        return self

    def _changed(self, keys: tuple[str, ...]) -> list[str]:
        return [key for key in keys if getattr(self, key) != Prior.model_fields[key].default]


class Unknown(Prior):
    """A table `[unknowns.NAME]`: one of several unknowns, with the keys of `[prior]`."""

    unit: str = Field(default="", description='Its unit. One such as "ln m/s" says that it is a logarithm.')
    truth: Formula | None = Field(default=None, description="u†, for simulation and the summary's errors.")


class Method(Section):
    """The table `[method]`: the iteration, its choice of α and its stopping rule."""

    name: Literal["classical", "dynamic", "hybrid"] = Field(default="hybrid", description="The method.")
    schedule: Literal["paper", "auto"] = Field(
        default="auto", description="α by the paper's formulas, or from the data."
    )
    alpha0: Positive = Field(default=1e-3, description="The paper's α_0.")
    beta: Positive = Field(default=1.2, le=20, description="The paper's dynamic steps take α_0 n^−β.")
    decay: float = Field(default=1.5, gt=1, le=1e6, description="The paper's classical steps divide α by this.")
    steps: int | None = Field(default=None, ge=0, le=100_000, description="The most classical steps. Default: 40.")
    stop: Literal["steps", "discrepancy", "rule"] | None = Field(
        default=None,
        description="What ends the classical steps. Default: `steps` if the paper's schedule is given "
        "`method.steps`, else `rule`.",
    )
    rule: Rule | None = Field(
        default=None,
        description="Chooses α. `misfit` keeps the prior as stated, and strengthens it as far as the misfit exceeds "
        "the noise. `cautious` is `likelihood`, held back once model error shows. `bounded` is `likelihood`, but "
        "never beyond `prior.variance`. "
        "Default: `misfit` with `prior.materials`, else `likelihood` for Matérn, else `lepskii`.",
    )
    tau: float = Field(default=1.02, ge=1, le=1000, description="The discrepancy principle's factor.")
    tolerance: Positive = Field(
        default=2e-3, description="Under `auto`, the relative change at which steps have converged."
    )
    step: Literal["gauss-newton", "levenberg-marquardt"] = Field(
        default="gauss-newton", description="Penalise the distance from u_0, or from the last iterate."
    )
    quick: bool = Field(
        default=True,
        description="Under `auto`, a dynamic step reuses the Jacobian, and solves the PDE only when the estimate has "
        "moved enough for that to matter.",
    )
    repeats: int = Field(
        default=1, ge=1, le=100, description="The most steps for one frame. They end once the linear model has held."
    )
    damping: float = Field(
        default=0.0,
        ge=0,
        le=0.95,
        description="The share of a step's penalty that is on the distance from the last iterate. It calms strongly "
        "nonlinear problems, and leaves the converged estimate as it is.",
    )
    robust: bool = Field(default=False, description="Lower the weight of values that the others contradict.")
    smooth: bool = Field(
        default=False, description="Read a finished recording twice, so that each estimate draws on later frames too."
    )
    weighted: bool | None = Field(default=None, description="Weight channels by their noise. Default: under `auto`.")


class Data(ReadOptions):
    """The table `[data]`: where the frames are, and how to read them."""

    paths: Paths = Field(default=(), description="Files or folders of frames; `--data` replaces them.")
    reference: Annotated[tuple[CasePath | TableFile, ...], BeforeValidator(listed)] = Field(
        default=(),
        description="Frames of the body at the prior's mean; `--reference` replaces them. A table of `path` and "
        "reading options is read with those.",
    )
    reference_frames: Ranges | None = Field(
        default=None,
        description='The frames of the data whose mean is the reference: `"1-20"`, or `"all"`. Default: all of a '
        "finished recording of magnitudes with gains of their own, unless there is a `reference`.",
    )
    select: Ranges | None = Field(default=None, description='The frames to use, from 1: `"21-255"`, `"1-9, 30, 40-"`.')
    interval: Positive | None = Field(
        default=None, description="Seconds between frames, where the files have no times."
    )
    frames: int | None = Field(
        default=None, ge=1, description="The most frames to use. Default: all, or 500 simulated."
    )
    sigma: float | None = Field(
        default=None, ge=0, description="The noise's absolute standard deviation in one frame, not in their mean."
    )
    seed: int = Field(default=0, ge=0, description="Of simulated noise.")
    drawdown: bool = Field(
        default=False, description="Darcy: the frames hold the fall of the head that the wells cause."
    )
    batch: int | None = Field(
        default=None, ge=1, description="Frames for each dynamic step. Default: 1, or all that wait under `--follow`."
    )
    idle: Positive | None = Field(
        default=None, description="Under `--follow`, end after so many seconds with no frame."
    )

    @model_validator(mode="after")
    def _one_reference(self) -> Self:
        if self.reference and self.reference_frames:
            raise ValueError("give only one of data.reference and data.reference_frames")
        return self

    @property
    def reference_files(self) -> list[tuple[str, ReadOptions]]:
        """Return each reference file with its reading options, which are the data's unless it has its own."""
        return [
            (each, self)
            if isinstance(each, str)
            else (each.path, self.model_copy(update=each.model_dump(exclude_unset=True, exclude={"path"})))
            for each in self.reference
        ]


class TruthOptions(Section):
    """The table `[truth]`: the field behind simulated frames."""

    expression: MovingFormula | None = Field(
        default=None, description="u† in x, y, z and the frame's number n: for simulation and the error columns."
    )
    draw: int | None = Field(default=None, ge=0, description="A seed: u† is that draw from the Matérn prior.")
    sigma: float | None = Field(default=None, ge=0, description="Simulated noise, where it differs from `data.sigma`.")
    refinement: float = Field(
        default=1.2,
        gt=0,
        le=MOST_REFINEMENT,
        description="Data come from a mesh with this many times `cells`. A run warns if that is too few.",
    )

    @model_validator(mode="after")
    def _one_truth(self) -> Self:
        if self.expression is not None and self.draw is not None:
            raise ValueError("give only one of truth.expression and truth.draw")
        return self

    @property
    def known(self) -> bool:
        """Whether the case gives a truth."""
        return self.expression is not None or self.draw is not None


class Solver(Section):
    """The table `[solver]`: how derivatives and linear systems are computed."""

    derivatives: Literal["auto", "assembled", "tape"] = Field(
        default="auto", description="The back end; `auto` is `assembled` where the tape allows it."
    )
    linear: Literal["auto", "direct", "iterative"] = Field(
        default="auto", description="Factorise, or use CG with GAMG; `auto` goes by size and dimension."
    )
    rtol: float = Field(
        default=3e-2,
        ge=1e-14,
        le=0.1,
        description="Bounds a dynamic step's relative error.",
    )
    classical_rtol: float | None = Field(
        default=None,
        ge=1e-14,
        le=0.5,
        description="The same for classical steps. Default: 1/100 of `solver.rtol`; up to all of it for a schedule's "
        "long steps on over a thousand values.",
    )
    memory: Positive = Field(
        default=2.0, description="GB, over all ranks, for a stored Jacobian; beyond it none is stored."
    )
    groups: int = Field(
        default=1, ge=1, description="Groups of ranks that share out the sources and wavenumbers, at most one a rank."
    )
    rank: int = Field(default=1024, ge=16, description="The most eigenvectors kept when there are many observations.")


class Output(Section):
    """The table `[output]`: what a run writes, and how often."""

    interval: float = Field(default=2.0, ge=0, description="Seconds between refreshes of the estimate on disk.")
    checkpoint: float = Field(default=60.0, ge=0, description="Seconds between checkpoints.")
    uncertainty: bool = Field(default=True, description="Write intervals, and the posterior's standard deviation.")
    uncertainty_share: float = Field(
        default=0.09,
        ge=0,
        le=1,
        description="The share of a run's time for intervals, if the first and last leave any; 1 is each frame.",
    )
    samples: int = Field(default=0, ge=0, le=1000, description="Posterior samples to write.")
    seed: int = Field(default=0, ge=0, description="Of those samples.")
    labels: bool | None = Field(
        default=None,
        description="Write `labels`: 1 for objects below u_0, 2 for those above. Default: with `prior.materials`.",
    )
    breaths: bool | None = Field(
        default=None, description="EIT: whether the stream [breathes](chests.md). Default: as its pictures show."
    )
    series: int = Field(default=1, ge=0, description="`series.h5` gets a row for every so many frames; 0 writes none.")
    series_size: Positive = Field(default=1.0, description="GB beyond which every other row of the series is dropped.")
    report: bool = Field(default=True, description="Write `estimate.png` and `report.html`.")
    transmissivity_unit: Literal["m2/d", "m2/h", "m2/s", "ft2/d", "gpd/ft"] = Field(
        default="m2/d", description="On the page of pumping tests, whose other numbers take its length and its time."
    )
