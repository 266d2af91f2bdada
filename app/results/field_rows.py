"""`FieldRows`: where the rows of one of a run's fields come from."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dirgnm.errors import InputError
from dirgnm.results.borehole import BoreholeRows
from dirgnm.results.chest import SIZE_ERROR
from dirgnm.results.curve import mesh_of
from dirgnm.results.derived import Derivation, DerivedRows, derivations_of
from dirgnm.results.files import Arrays, Source
from dirgnm.results.mesh import StoredMesh
from dirgnm.results.patterns import ErrorPatterns
from dirgnm.results.quantity import Quantity, companions_of, quantities_of
from dirgnm.results.rows import HeldRows, MappedRows, SeriesRows, SharedError, signed_labels


def listed_fields(source: Source) -> list[Quantity]:
    """Return the fields that a run may have: its unknowns, what is derived from them, and the first's companions."""
    unknowns = quantities_of(source.summary)
    derived = (each.quantity for each in derivations_of(source.details).values())
    return [*unknowns, *derived, *companions_of(unknowns[0])]


def mesh_of_rows(rows: SeriesRows) -> StoredMesh:
    """Return the mesh that `rows` are on."""
    return rows.mesh if isinstance(rows, MappedRows) else mesh_of(rows.nodes, rows.cells, rows.window)


class FieldRows:
    """The field `name`, by default the first: from its series or its picture, and derived or taken along a borehole."""

    def __init__(self, source: Source, name: str | None, in_borehole: bool) -> None:
        self._source, self.name, self.in_borehole = source, name, in_borehole
        self._picture: tuple[Arrays, SeriesRows] | None = None  # slow to make in 3D

    @property
    def quantity(self) -> Quantity:
        """What the field is to its user."""
        listed = listed_fields(self._source) if self.name else quantities_of(self._source.summary)
        return next((each for each in listed if each.name == self.name), listed[0])

    @property
    def _derivation(self) -> Derivation | None:
        return derivations_of(self._source.details).get(self.name) if self.name else None

    @property
    def are_mapped(self) -> bool:
        """Whether they are made from the stored ones, and so have `patterns` of their own."""
        return self.in_borehole or self._derivation is not None

    @property
    def note(self) -> str:
        """What pictures must say of how the field was derived."""
        details, derivation = self._source.details, self._derivation
        notes = [f"Means within {details['borehole_reach']:.3g} m of the borehole."] if self.in_borehole else []
        return " ".join([*notes, derivation.note if derivation else ""]).strip()

    def shared_error(self, rows: SeriesRows) -> SharedError:
        """Return the error that the limits of the open `rows` do not hold: of a derivation's law, or of a chest."""
        summary = self._source.summary
        is_chest = "chest" in self._source.details or summary.get("breathing", {}).get("breaths")
        if is_chest and self.quantity.stored == "estimate" and (summary.get("calibration") or {}).get("divided"):
            return SIZE_ERROR
        return rows.shared if isinstance(rows, MappedRows) else SharedError()

    @property
    def exist(self) -> bool:
        """Whether there is a row."""
        if not (held := self._is_stored()) or not self._derivation:
            return held
        with self.open() as rows:
            return len(rows) > 0

    @contextmanager
    def open(self) -> Iterator[SeriesRows]:
        """Yield the rows that there are now."""
        source, stored, derivation = self._source, self.quantity.stored, self._derivation
        with source.series(stored) as series:
            rows: Any = series or self._pictured()
            patterns = ErrorPatterns.of(source.patterns(stored), rows.nodes) if self.are_mapped else None
            if derivation:
                patterns = (rows := DerivedRows(rows, derivation, patterns)).patterns
            if self.in_borehole:
                rows = BoreholeRows(rows, source.details["borehole"], float(source.details["borehole_reach"]), patterns)
            yield rows

    def _pictured(self) -> SeriesRows:
        """A field without a series is taken from `image.npz`."""
        source, quantity = self._source, self.quantity
        image, stored = source.image, quantity.stored
        if self._picture and self._picture[0] is image:
            return self._picture[1]
        if not self._is_stored():
            raise InputError(f"the run {source.text('name')} has no estimate yet")
        labels = {"labels": signed_labels(image, listed_fields(source)[0].sign)} if quantity.classes else {}
        rows = HeldRows.of_image(image | labels, stored, *source.last_frame())
        self._picture = image, rows.after_snapshots(image, source.details) if stored == "estimate" else rows
        return self._picture[1]

    def _is_stored(self) -> bool:
        with self._source.series(stored := self.quantity.stored) as series:
            image = {} if series else self._source.image
            return bool(series) or bool(np.isfinite(image.get(stored, np.nan) + image.get("estimate", 0)).any())
