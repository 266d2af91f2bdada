"""Ground, or any body, that is surveyed with point electrodes."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from scipy.spatial import KDTree

from dirgnm.adjoint.backends import operator_of
from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration
from dirgnm.core.stated import Surveyed
from dirgnm.data.atomic import replacing
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain, distribute, node_coordinates, node_volumes
from dirgnm.forward_models.ground_mesh import FAR, Grading, ground_mesh, ring_mesh
from dirgnm.forward_models.resistivity import Logarithm, Resistivity, four_point_pairs
from dirgnm.methods.outliers import OUTLYING
from dirgnm.numerics.parallel import on_root
from dirgnm.priors.penalty import Penalty
from dirgnm.problem import parts
from dirgnm.problem.channels import Channels
from dirgnm.problem.geometry import build_domain
from dirgnm.problem.models import setting_of
from dirgnm.problem.problem import Problem
from dirgnm.problem.source import Source, idle_from_now
from dirgnm.resistivity.arrivals import Surveys
from dirgnm.resistivity.files import surveys_so_far
from dirgnm.resistivity.halfspace import shift_sensitivities
from dirgnm.resistivity.layout import Layout
from dirgnm.resistivity.mesh_error import MeshError, mesh_error
from dirgnm.resistivity.readings import Readings, read_site
from dirgnm.resistivity.survey import Survey
from dirgnm.resistivity.unified import unified_text

LENGTH, FLATNESS = 2, 2  # of the prior: its length in spacings, and the ratio of the level one to the upright one
# As shifts of the electrodes, in spacings: readings below what the first causes are fitted as they are, and not as
# logarithms; what the second causes is part of their error.
KNEE, MISPLACEMENT = 0.03, 0.002
UNCORRECTED = 0.2  # the share of the mesh's error that is left where the ground is not uniform


class Site(Problem):
    SIMULATED_SUFFIXES = ()
    model: Resistivity

    @classmethod
    def readiness(cls, case: Case) -> Callable[[], bool]:
        idle = idle_from_now(case.data)
        return lambda: idle() or next(surveys_so_far(case, list(case.data.paths), case.data, True), None) is not None

    @cached_property
    def readings(self) -> Readings:
        return on_root(self.comm, lambda: read_site(self.case, self.follow is not None))

    @property
    def layout(self) -> Layout:
        return self.readings.layout

    @property
    def baseline(self) -> int:  # type: ignore[override]
        return self.case.ground.baseline

    @property
    def window(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self.layout.window
        return np.maximum(low, self.bounds[0]), np.minimum(high, self.bounds[1])

    @property
    def remarks(self) -> list[str]:
        return [f"Layout: {self.layout}."]

    def build_domain(self, refinement: float = 1) -> Domain:
        if self.case.mesh.file:
            return build_domain(self.case, self.comm, refinement)
        layout, made = self.layout, []
        size, growth = np.array(_cells_for(layout)) / (refinement * self.case.mesh.fineness)
        grading = Grading(layout.points, size * layout.spacings, growth)

        def triangulate() -> None:
            terrain = layout.terrain
            made.append(
                ground_mesh(grading, layout.depths > 0, terrain, layout.size) if terrain else ring_mesh(grading)
            )

        on_root(self.comm, triangulate)
        return distribute(made[0] if made else None, self.comm)

    def build_model(self, domain: Domain) -> Resistivity:
        case, layout = self.case, self.layout
        far = tuple(domain.tag(label, "ground.far") for label in case.ground.far)
        far = far if case.mesh.file or not layout.terrain else (FAR,)
        if not far and not self.readings.quadrupoles.all():
            raise InputError("an electrode at infinity needs ground that goes on: name that boundary in ground.far")
        return Resistivity(setting_of(case, domain, None, usual_degree=2), layout.points, self._pairs(), far, long=True)

    def _pairs(self) -> Any:
        return four_point_pairs(self.readings.quadrupoles, len(self.layout.points))

    @cached_property
    def penalty(self) -> Penalty:
        layout, dimension = self.layout, self.domain.dimension
        length = LENGTH * float(np.median(layout.spacings))
        lengths = [length] * (dimension - 1) + [length / (FLATNESS if layout.terrain else 1)]
        return parts.open_ground(self.case, self.space, lengths, self._distances)

    @cached_property
    def _distances(self) -> np.ndarray:
        return KDTree(self.layout.points).query(self.nodes)[0]

    def settle(self) -> None:
        _ = self.channels

    @cached_property
    def channels(self) -> Channels:
        """Taking them also fits the model's logarithm to them."""
        readings, model, layout = self.readings, self.model, self.layout
        model.pairs = self._pairs()
        model.gains = self._mesh_error.gains(model.pairs) if self._mesh_error else 1.0
        readings.compare_with(
            model.gains * (model.pairs @ self._uniform_responses), MISPLACEMENT * self._shift_sensitivities()
        )
        model.scale = Logarithm(KNEE / MISPLACEMENT * readings.background * readings.misplacement)
        self.operator.refresh()
        mark = hashlib.sha256(readings.quadrupoles.tobytes() + layout.points.round(6).tobytes()).hexdigest()
        return Channels(len(readings.quadrupoles), mark=mark)

    def _shift_sensitivities(self) -> np.ndarray:
        return shift_sensitivities(self.layout.points, self.layout.spacings, self.readings.quadrupoles)

    @cached_property
    def _mesh_error(self) -> MeshError | None:
        return self._error_of(self.assembled)

    def _error_of(self, operator: Any) -> MeshError | None:
        def richer() -> Any:
            model = operator.model
            setting = replace(model.setting, degree=model.setting.degree + 1)
            finer = Resistivity(setting, model.points, model.pairs, model.far, long=True)
            return operator_of(finer, fd.Function(model.cells), "auto", self.case.solver.linear)

        terrain = None if self.case.mesh.file else self.layout.terrain
        return mesh_error(operator, terrain, richer) if terrain else None

    @cached_property
    def _uniform_responses(self) -> np.ndarray:
        level = self._mesh_error and self.layout.terrain and self.layout.terrain.level
        return self._mesh_error.modelled if self._mesh_error and level else self.assembled.uniform_responses()

    @property
    def scale(self) -> Logarithm | None:
        return self.model.scale

    @property
    def errors(self) -> np.ndarray:
        assert self.model.scale
        readings, scale = self.readings, self.model.scale
        sizes = np.where(np.isnan(readings.frame), readings.background * readings.uniform, readings.frame)
        relative = np.hypot(
            readings.errors, np.hypot(self.case.noise.model_error, UNCORRECTED * (self.model.gains - 1))
        )
        misplaced = np.abs(readings.apparent(sizes)) * readings.misplacement
        return np.hypot(relative * sizes, misplaced) * scale.slope(sizes)

    def stream(self) -> Surveyed:
        return Surveyed(self.errors, self.case.noise, adaptive=self.case.method.schedule == "auto")

    def arrivals(self, follow: bool) -> Source:
        return Surveys(self.case, self.comm, follow, self._take)

    def _take(self, survey: Survey) -> np.ndarray:
        if self.readings.grows_with(survey):
            vars(self).pop("channels", None)
        self.settle()
        return self.readings.take(survey)

    @property
    def reference(self) -> None:
        if self.case.data.reference or self.case.data.reference_frames:
            raise InputError("resistivity needs no reference: give all surveys as data, and set ground.baseline")

    @property
    def start(self) -> np.ndarray:
        stated, fitting = "mean" in self.case.prior.model_fields_set, self.case.calibration.background
        if stated if fitting is None else not fitting:
            return self.mean
        return np.full_like(self.mean, -np.log(self.readings.background))

    def calibrate(self, frame: np.ndarray) -> Calibration:
        readings = self.readings
        said = (*self.remarks, f"Errors: {readings.error_source}.", *readings.remarks)
        return Calibration(self.start, facts={"resistivity": readings.background}, remarks=said)

    def channel_table(self) -> dict[str, Any]:
        return {"channel": np.arange(self.channels.size) + 1}

    def fit_rows(self, table: dict[str, Any]) -> dict[str, Any]:
        """As the last survey's file has them."""
        readings = self.readings
        rows = {name: np.asarray(column)[readings.places] for name, column in table.items()}
        signed = {name: readings.signs * rows[name] for name in ("observed", "predicted")}
        named = dict(zip("abmn", readings.latest.quadrupoles.T, strict=True))
        return (
            {"channel": rows["channel"], **named}
            | rows
            | signed
            | {"k": readings.signs / readings.uniform[readings.places]}
        )

    def as_read(self, frame: np.ndarray, values: np.ndarray, drift: Callable[[], dict[str, Any]]) -> np.ndarray:
        return frame * self.readings.turned

    def markers(self) -> dict[str, np.ndarray]:
        layout, found = self.layout, {"points": self.layout.points[self.layout.near]}
        if layout.kind == "profile" and layout.terrain:
            across = np.linspace(self.window[0][0], self.window[1][0], 400)[:, None]
            found["surface"] = np.column_stack([across, layout.terrain(across)])
        return found

    def details(self, weights: np.ndarray, fit: dict[str, Any]) -> dict[str, np.ndarray]:
        """`coverage`: how many standard deviations a body would show by, if it were as large as it is far."""
        rows, spacing = self.operator.raw_jacobian(), np.median(self.layout.spacings)
        density = np.sqrt(np.einsum("rn,rn,r->n", rows, rows, weights**2)) / node_volumes(self.space)
        coverage = density * (spacing / 2 + self._distances / 3) ** self.domain.dimension
        apparent = np.array([fit["observed"], fit["predicted"]]) * fit["k"] * self.case.data.scale
        return {
            "coverage": np.exp(self.raster.image(np.log(coverage + 1e-30))).astype(np.float32),
            "apparent": np.vstack([apparent, fit.get("weight", 1 + 0 * fit["used"]) < 1 / OUTLYING]),
        }

    @cached_property
    def _finer(self) -> tuple[Any, np.ndarray]:
        model = self.build_model(self.build_domain(self.case.truth.refinement))
        operator = operator_of(model, fd.Function(model.cells), "auto", self.case.solver.linear)
        if error := self._error_of(operator):
            model.gains = error.gains(model.pairs)
        return operator, node_coordinates(model.cells)

    def exact_frame(self, field: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        operator, centres = self._finer
        return operator.evaluate(field(centres))

    def write_frames(self, path: Path, frames: Iterator[np.ndarray], count: int) -> str:
        network, noise = self.readings.network, self.case.noise
        path.mkdir(parents=True, exist_ok=True)
        for number, frame in enumerate(frames, 1):
            errors = np.hypot((self.case.data.sigma or 0) / frame, noise.relative)
            with replacing(path / f"survey-{number:0{len(str(count))}}.dat") as draft:
                draft.write_text(unified_text(network.electrodes, network.quadrupoles, frame, errors))
        return f"{count} frames of {self.channels.size} values"

    @contextmanager
    def sampled(self) -> Iterator[Any]:
        """One reading, at two wavenumbers."""
        whole, layout = self.model, self.layout
        used, numbers = np.unique(np.r_[0, self.readings.quadrupoles[0]], return_inverse=True)
        pairs = four_point_pairs(numbers[None, 1:], len(used) - 1)
        self.model = Resistivity(whole.setting, layout.points[used[1:] - 1], pairs, whole.far, long=True)
        self.model.shifts, self.model.mixing = whole.shifts[-2:], np.ones(min(len(whole.shifts), 2))
        try:
            yield self.differentiated("assembled")
        finally:
            self.model = whole


def _cells_for(layout: Layout) -> tuple[float, float]:
    """The size of cells at an electrode, in spacings, and their growth with the distance."""
    if layout.kind == "volume":  # as fine as the number of electrodes allows
        return float(np.clip(0.048 * len(layout.points) ** (1 / 3), 0.15, 0.35)), 0.4
    # Between boreholes, no cell that counts is far from an electrode.
    return (0.2, 0.6) if np.mean(layout.depths > 0) > 0.5 else (0.25, 0.3)
