"""A body with electrodes on its wall."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np

from dirgnm.case.schema import Case
from dirgnm.core.calibration import Calibration
from dirgnm.data.file_frames import first_rows
from dirgnm.data.folder import SHORT_REST_SECONDS, list_frame_files
from dirgnm.data.glimpse import first_file
from dirgnm.data.instruments import read_protocol
from dirgnm.data.source import IncompleteError
from dirgnm.data.stream import is_pipe
from dirgnm.eit import gains, points
from dirgnm.eit.calibration import calibrate, corrected
from dirgnm.eit.conventions import Offsets, signs_of
from dirgnm.eit.diagnosis import compare_units, diagnose, fit_of, likely_mistake
from dirgnm.eit.layout import Layout, read_layout
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.electrode import ElectrodeModel, Electrodes
from dirgnm.forward_models.resistivity import Resistivity
from dirgnm.numerics.dofs import local_values
from dirgnm.numerics.parallel import on_root
from dirgnm.problem.channels import Channels
from dirgnm.problem.geometry import build_domain
from dirgnm.problem.models import setting_of
from dirgnm.problem.problem import Problem
from dirgnm.problem.reference import NEEDED
from dirgnm.problem.segmentation import segment
from dirgnm.problem.source import idle_from_now

OUTLINE_POINTS = 9


class Tomograph(Problem):
    model: ElectrodeModel | Resistivity
    _from_reference: Calibration | None = None  # found once, it serves any number of targets

    @classmethod
    def readiness(cls, case: Case) -> Callable[[], bool]:
        idle = idle_from_now(case.data)
        return lambda: bool(case.data.reference) or idle() or _shows_its_patterns(case)

    @cached_property
    def layout(self) -> Layout:
        return on_root(self.comm, lambda: read_layout(self.case))

    def build_domain(self, refinement: float = 1) -> Domain:
        return build_domain(self.case, self.comm, refinement, self.layout.patches)

    def build_model(self, domain: Domain) -> ElectrodeModel | Resistivity:
        contact, protocol = self.layout.contact, self.layout.protocol
        setting = setting_of(self.case, domain, self.sensors, usual_degree=2)
        labels = (self.case.electrodes.tags if self.case.mesh.file else None) or range(1, len(contact) + 1)
        if self.case.model.long and domain.dimension != 2:
            raise InputError("model.long needs a 2D mesh: the section of the body")
        if (places := domain.tagged_points(labels, "electrodes.tags")) is None:
            tags = tuple(domain.tag(label, "electrodes.tags") for label in labels)
            if len(set(tags)) < len(tags):
                raise InputError("electrodes.tags names one part of the boundary twice")
            if not self.case.model.long:
                electrodes = Electrodes(tags, contact, protocol.currents, protocol.measurements, protocol.picked)
                return ElectrodeModel(setting, electrodes)
            places = np.array([_outline(domain, tag)[OUTLINE_POINTS // 2] for tag in tags])
        if len(np.unique(places, axis=0)) < len(places):
            raise InputError("electrodes.tags names one point twice")
        self.layout = points.off_the_driven(self.layout, self.case)
        return Resistivity(setting, places, points.pairs_of(protocol), (), self.case.model.long)

    @cached_property
    def channels(self) -> Channels:
        protocol = self.layout.protocol
        patterns = len(protocol.currents)
        in_rows = np.array_equal(protocol.places[0], np.arange(patterns).repeat(protocol.size // patterns))
        return Channels(protocol.size, patterns if in_rows else 1, None, self.layout.used, protocol)

    @cached_property
    def offsets(self) -> Offsets | None:
        return None if self.case.electrodes.detect == "none" else Offsets(self.layout.protocol, self._as_stated)

    @property
    def remarks(self) -> list[str]:
        return [f"Layout: {self.layout.chosen}."] if self.layout.chosen else []

    def settle(self) -> None:
        if self.reference and not self._from_reference:
            self._from_reference = self._fitted("reference", self.reference.mean)
            self._modelled = self.operator.evaluate(self._from_reference.start)
        elif not self.reference and self.layout.protocol.magnitudes:
            raise InputError(f"the data are magnitudes with gains of their own, {NEEDED}")

    def calibrate(self, frame: np.ndarray) -> Calibration:
        if not (self.reference and (known := self._from_reference)):
            return self._fitted("first frame", frame)
        signs, options = known.gain + known.offset, self.case.calibration
        measured, frame = signs * self.reference.mean, signs * frame
        warnings = known.warnings or self._diagnose("first frame", frame, measured) or compare_units(frame, measured)
        known = replace(known, warnings=tuple(warnings))
        return corrected(
            known, options, measured, self.reference.variance, self._modelled, frame, self.layout.protocol.driven
        )

    def _fitted(self, name: str, frame: np.ndarray) -> Calibration:
        """Its gains are the signs, and its offsets mark the readings whose sign is lost."""
        layout, divide = self.layout, self.case.calibration.divide
        signs, way = signs_of(frame, self._as_stated, layout.protocol, self.case.electrodes.detect)
        frame = signs * frame
        driven = layout.protocol.driven
        telling = np.where(driven & (np.mean(driven) < 0.8), np.nan, frame)  # contacts are not yet known
        own_gains = self.reference is not None and divide is not False and gains.has_own_gains(telling, self._as_stated)
        relative = own_gains or layout.protocol.magnitudes or bool(divide and not self._resembles(frame))
        warnings = self._diagnose(name, frame, self._as_stated, mistakes_only=relative)
        if not self.reference and self.domain.dimension == 2 and not self.case.model.long:
            marked = self.markers()
            places = marked["points"] if "points" in marked else marked["electrodes"].mean(axis=1)
            warnings = points.seems_long(frame, self._as_stated, layout.protocol, places) or warnings
        said = [layout.chosen, way, f"{layout.used.sum():,} of {len(frame):,} values used"]
        return replace(
            calibrate(self, layout, frame, warnings, relative),
            gain=np.nan_to_num(signs, nan=1),
            offset=0 * signs,
            remarks=(f"Layout: {'; '.join(filter(None, said))}.",) if layout.chosen or way else (),
            quantity="log conductivity over the reference's" if relative else None,
        )

    def _resembles(self, frame: np.ndarray) -> bool:
        return fit_of(frame, self._as_stated)[0] < gains.HOPELESS_MISFIT

    def labels(self, deviation: np.ndarray) -> np.ndarray:
        return segment(deviation, self.case.prior.materials, conducts=True)

    def channel_table(self) -> dict[str, Any]:
        """With the electrodes a, b that drive and m, n that measure, where those are pairs."""
        protocol = self.layout.protocol
        pattern, measurement = protocol.places
        table = {"channel": np.arange(protocol.size) + 1, "pattern": pattern + 1, "measurement": measurement + 1}
        if protocol.quadrupoles is not None:
            return table | dict(zip("abmn", protocol.quadrupoles.T, strict=True))
        for names, rows, which in (("ab", protocol.currents, pattern), ("mn", protocol.measurements, measurement)):
            if (np.count_nonzero(rows, axis=1) == 2).all():
                table |= dict(zip(names, (rows.argmax(axis=1)[which] + 1, rows.argmin(axis=1)[which] + 1), strict=True))
        return table

    def markers(self) -> dict[str, np.ndarray]:
        if isinstance(self.model, Resistivity):
            return super().markers() | {"points": self.model.points}
        outlines = [_outline(self.domain, tag) for tag in self.model.electrodes.tags]
        return super().markers() | {"electrodes": np.array(outlines)}

    @cached_property
    def _as_stated(self) -> np.ndarray:
        return self.operator.evaluate(self.mean)

    def _diagnose(self, name: str, frame: np.ndarray, expected: np.ndarray, mistakes_only: bool = False) -> list[str]:
        protocol, scale = self.layout.protocol, self.case.data.scale
        if mistakes_only:
            return likely_mistake(name, frame, expected, protocol, scale)
        stated = "mean" in self.case.prior.model_fields_set and expected is self._as_stated
        return diagnose(name, frame, expected, protocol, scale, stated)


def _outline(domain: Domain, tag: int) -> np.ndarray:
    """Points along an electrode, at its mean height in 3D."""
    coordinates = domain.mesh.coordinates
    nodes = fd.DirichletBC(coordinates.function_space(), 0, tag).nodes
    points = np.concatenate(domain.mesh.comm.allgather(local_values(coordinates)[nodes]))
    flat = points[:, :2] - points[:, :2].mean(axis=0)
    along = flat @ np.linalg.svd(flat, full_matrices=False)[2][0]
    order, places = np.argsort(along), np.linspace(along.min(), along.max(), OUTLINE_POINTS)
    outline = np.column_stack([np.interp(places, along[order], axis[order]) for axis in points.T])
    outline[:, 2:] = (points[:, 2:].min(axis=0) + points[:, 2:].max(axis=0)) / 2
    return outline


def _shows_its_patterns(case: Case) -> bool:
    """An instrument's first file holds them, and a first frame shows the layout."""
    path = Path(case.data.paths[0])
    try:
        if case.electrodes.detect == "all" and not is_pipe(str(path)):
            return _shows_a_layout(case)
        return read_protocol(path, None, case.data) is not None or _has_other_frames(path)
    except IncompleteError:
        return False


def _shows_a_layout(case: Case) -> bool:
    """A fault in a file that has stopped changing is not one of its being written."""
    if not (found := first_file(case.data.paths[0], case.data)):
        return False
    if time.time() - found[0].stat().st_mtime > SHORT_REST_SECONDS:
        return True
    if found[1] == "text" and not any(row.ended and not row.comment for row in first_rows(*found, case.data, "data")):
        return False
    try:
        read_layout(case)
    except InputError:
        return False
    return True


def _has_other_frames(path: Path) -> bool:
    if path.is_dir():
        return any((path / name).suffix.lower() not in (".eit", ".mat") for name in list_frame_files(path, None))
    return bool(path.suffix) or path.exists() or str(path) == "-"
