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
from dirgnm.data.folder import list_frame_files
from dirgnm.data.instruments import read_protocol
from dirgnm.data.source import IncompleteError
from dirgnm.eit.calibration import calibrate
from dirgnm.eit.diagnosis import compare_units, diagnose
from dirgnm.eit.layout import Layout, read_layout
from dirgnm.errors import InputError
from dirgnm.forward_models.domain import Domain
from dirgnm.forward_models.electrode import ElectrodeModel, Electrodes
from dirgnm.forward_models.parallel import on_root
from dirgnm.problem.channels import Channels
from dirgnm.problem.geometry import build_domain
from dirgnm.problem.models import setting_of
from dirgnm.problem.problem import Problem
from dirgnm.problem.segmentation import segment

PAUSE = 0.02


class Tomograph(Problem):
    model: ElectrodeModel
    _from_reference: Calibration | None = None  # found once, it serves any number of targets

    @classmethod
    def await_files(cls, case: Case, comm: Any, interrupted: Callable[[], bool]) -> None:
        """An instrument's first file holds the patterns."""
        path, started = Path(case.data.paths[0]), time.monotonic()

        def ready() -> bool:
            if case.data.reference or (case.data.idle and time.monotonic() - started > case.data.idle):
                return True
            try:
                return read_protocol(path, None, case.data) is not None or _has_other_frames(path)
            except IncompleteError:
                return False

        while not on_root(comm, ready) and not interrupted():
            time.sleep(PAUSE)

    @cached_property
    def layout(self) -> Layout:
        return on_root(self.comm, lambda: read_layout(self.case))

    def build_domain(self, refinement: float = 1) -> Domain:
        return build_domain(self.case, self.comm, refinement, self.layout.patches)

    def build_model(self, domain: Domain) -> ElectrodeModel:
        contact, protocol = self.layout.contact, self.layout.protocol
        labels = self.case.electrodes.tags if self.case.mesh.file else None
        tags = tuple(domain.tag(label, "electrodes.tags") for label in labels or range(1, len(contact) + 1))
        if len(set(tags)) < len(tags):
            raise InputError("electrodes.tags names one part of the boundary twice")
        electrodes = Electrodes(tags, contact, protocol.currents, protocol.measurements)
        return ElectrodeModel(setting_of(self.case, domain, self.sensors, usual_degree=2), electrodes)

    @cached_property
    def channels(self) -> Channels:
        protocol = self.layout.protocol
        return Channels(protocol.size, len(protocol.currents), None, self.layout.used, protocol)

    def settle(self) -> None:
        if self.reference and not self._from_reference:
            warnings = self._diagnose("reference", self.reference.mean)
            found = calibrate(self, self.layout, self.reference.mean, warnings)
            self._from_reference = replace(found, warnings=tuple(warnings))

    def calibrate(self, frame: np.ndarray) -> Calibration:
        warnings = self._diagnose("first frame", frame)
        if not (self.reference and self._from_reference):
            return replace(calibrate(self, self.layout, frame, warnings), warnings=tuple(warnings))
        warnings = [*self._from_reference.warnings, *warnings] or compare_units(frame, self.reference.mean)
        return replace(self._from_reference, warnings=tuple(warnings))

    def labels(self, deviation: np.ndarray) -> np.ndarray:
        return segment(deviation, self.case.prior.materials, conducts=True)

    def channel_table(self) -> dict[str, Any]:
        """With the electrodes a, b that drive and m, n that measure, where those are pairs."""
        protocol, number = self.layout.protocol, np.arange(self.channels.size)
        pattern, measurement = np.divmod(number, len(protocol.measurements))
        table = {"channel": number + 1, "pattern": pattern + 1, "measurement": measurement + 1}
        for names, rows in (("ab", protocol.currents[pattern]), ("mn", protocol.measurements[measurement])):
            if (np.count_nonzero(rows, axis=1) == 2).all():
                table |= dict(zip(names, (rows.argmax(axis=1) + 1, rows.argmin(axis=1) + 1), strict=True))
        return table

    def markers(self) -> dict[str, np.ndarray]:
        return super().markers() | {"electrodes": np.array([self._outline(tag) for tag in self.model.electrodes.tags])}

    @cached_property
    def _as_stated(self) -> np.ndarray:
        return self.operator.evaluate(self.mean)

    def _diagnose(self, name: str, frame: np.ndarray) -> list[str]:
        if self.divides:  # the frames need not resemble the model's
            return []
        return diagnose(name, frame, self._as_stated, self.layout.protocol, "mean" in self.case.prior.model_fields_set)

    def _outline(self, tag: int) -> np.ndarray:
        """Nine points along an electrode, at its mean height in 3D."""
        coordinates = self.domain.mesh.coordinates
        nodes = fd.DirichletBC(coordinates.function_space(), 0, tag).nodes
        points = np.concatenate(self.comm.allgather(coordinates.dat.data_ro_with_halos[nodes]))
        flat = points[:, :2] - points[:, :2].mean(axis=0)
        along = flat @ np.linalg.svd(flat, full_matrices=False)[2][0]
        order, places = np.argsort(along), np.linspace(along.min(), along.max(), 9)
        outline = np.column_stack([np.interp(places, along[order], axis[order]) for axis in points.T])
        outline[:, 2:] = (points[:, 2:].min(axis=0) + points[:, 2:].max(axis=0)) / 2
        return outline


def _has_other_frames(path: Path) -> bool:
    if path.is_dir():
        return any((path / name).suffix.lower() not in (".eit", ".mat") for name in list_frame_files(path, None))
    return bool(path.suffix) or path.exists() or str(path) == "-"
