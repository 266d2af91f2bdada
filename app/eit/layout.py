"""What each value of a frame is: as the files say, as the case says, or as the values show."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.data import glimpse
from dirgnm.data.glimpse import Sample
from dirgnm.data.instruments import read_protocol
from dirgnm.data.protocol import Protocol
from dirgnm.data.quadrupoles import describe, union
from dirgnm.data.reading_lists import read_quadrupoles
from dirgnm.eit import detection
from dirgnm.eit.placement import Placement, count_is_free, place
from dirgnm.eit.schemes import Patterns
from dirgnm.errors import InputError
from dirgnm.forward_models.tank import Patch
from dirgnm.inbox.sequential import is_pipe
from dirgnm.inbox.tally import digest_of


@dataclass(frozen=True)
class Layout:
    """A tomograph's electrodes, and the readings that make a frame."""

    patches: tuple[Patch, ...]  # none where a mesh file has the electrodes
    contact: np.ndarray
    protocol: Protocol
    used: np.ndarray  # which values of a frame count
    chosen: str = ""  # in words, if the values have settled it

    @property
    def digest(self) -> str:
        """The same for layouts whose frames mean the same."""
        protocol = self.protocol
        return digest_of(protocol.currents, protocol.measurements, *protocol.places, self.used)


def read_layout(case: Case, reference: list[Sample], data: list[Sample]) -> Layout:
    """Return the layout that the case and samples of its files give. Either list may be empty."""
    files = [*reference, *data]
    return _recorded(case, files) or _named(case, files) or _by_scheme(case, files)


def _recorded(case: Case, files: list[Sample]) -> Layout | None:
    count = None if count_is_free(case) and case.electrodes.detect == "all" else place(case).count
    protocol = next(filter(None, (read_protocol(each.files[0], count, each.options) for each in files)), None)
    if protocol is None:
        return None
    if case.electrodes.currents or case.electrodes.measurements:
        raise InputError("the data files hold their own patterns: remove electrodes.currents and .measurements")
    placement = place(case, None if count else protocol.currents.shape[1])
    chosen = "" if count else f"{placement.count} electrodes, with the patterns in the files"
    return _layout(case, placement, protocol, not protocol.saturates and bool(count), chosen)


def _named(case: Case, files: list[Sample]) -> Layout | None:
    """The data's own order comes first, which is that of `fit.csv`."""
    given = case.electrodes
    named = [found for each in reversed(files) if (found := glimpse.named_readings(each.files[0], each.options))]
    if given.quadrupoles:
        stated = read_quadrupoles(Path(given.quadrupoles.path), given.quadrupoles, "electrodes.quadrupoles")
        named.insert(0, glimpse.Named(stated, bool(named) and named[0].resistances))
    if not named:
        return None
    if len({each.resistances for each in named}) > 1:
        raise InputError("of the data and the reference, one holds resistances and the other voltages")
    quadrupoles = union([each.quadrupoles for each in named])
    first, last = min(int(quadrupoles.min()), 1), int(quadrupoles.max())
    free = count_is_free(case) and last - first < detection.MOST_ELECTRODES
    placement = place(
        case, last - first + 1 if free and (given.detect == "all" or last - first >= given.count) else None
    )
    if len(unknown := quadrupoles[quadrupoles.max(axis=1) - first >= placement.count]):
        zero = ", counted from 0" if first == 0 else ""
        raise InputError(
            f"the data have the reading {describe(unknown[0])}, but the case has {placement.count} electrodes{zero}"
        )
    protocol = Protocol.of_quadrupoles(
        quadrupoles, placement.count, 1 if named[0].resistances else given.current, first
    )
    chosen = f"{placement.count} electrodes counted from {first}, with readings that name theirs"
    return _layout(case, placement, protocol, given.detect != "all", chosen)


def _by_scheme(case: Case, files: list[Sample]) -> Layout:
    given, patterns = case.electrodes, Patterns(case.electrodes)
    placement = place(case, patterns.count if count_is_free(case) and given.detect == "all" else None)
    stated = patterns.protocol(patterns.stated(placement.count))
    if not stated.size:
        raise InputError("electrodes.readings leaves no reading, since every electrode is driven")
    source = files[0] if files and given.detect != "none" else None
    measure_is_open = not given.model_fields_set & {"measure", "measure_skip", "measurements"}
    if source is None and given.detect == "all" and measure_is_open and any(map(is_pipe, case.data.paths)):
        raise InputError(
            "a pipe cannot be looked at for its layout: give --reference as a file, or set electrodes.count, "
            ".drive_skip, .measure_skip, .readings and .start"
        )
    if source is None:
        return _layout(case, placement, stated, True)
    if given.detect != "all":
        with suppress(InputError):
            return _layout(case, placement, stated, True, frame=glimpse.typical_frame(source, stated.size))
    fits, faults = _fits(case, patterns, placement, source)
    if best := detection.choose(fits, source.label):
        placement = place(case, best.scheme.count) if count_is_free(case) else placement
        return _layout(case, placement, best.protocol, False, str(best.scheme), best.frame)
    if given.detect != "all" and not fits:
        return _layout(case, placement, stated, True)  # reading the frames then says what is wrong with them
    if fits:
        sizes = " or ".join(map(str, sorted({each.protocol.size for each in fits})))
        raise InputError(
            f"{source.label}: frames of {sizes} values are unlike a uniform body's in every usual layout, as when each "
            "channel has a gain of its own. Set electrodes.count, .drive_skip, .measure_skip, .readings and .start, or "
            "list the readings in electrodes.quadrupoles."
        )
    for fault in faults:
        if not re.search(r"expected (frames of )?\d+ values", str(fault)):  # that length was only a guess
            raise fault
    raise InputError(
        f"{source.label}: no usual layout has frames of its length. List the readings in electrodes.quadrupoles, or "
        "give electrodes.currents and .measurements; set data.skip_rows or .skip_columns if it holds other values too."
    )


def _fits(
    case: Case, patterns: Patterns, stated: Placement, source: Sample
) -> tuple[list[detection.Fit], list[InputError]]:
    """Return the fit of each scheme that the keys and the file's shape allow, and the errors met in reading it."""
    sizes, free = glimpse.likely_sizes(source), count_is_free(case) and not patterns.count
    counts = sorted({count for size in sizes for count in detection.counts_for(size)}) if free else [stated.count]
    frames: dict[int, np.ndarray | InputError] = {}
    fits = []
    for count in counts:
        try:
            impedance = (place(case, count) if free else stated).ring_impedance()
            schemes = list(patterns.possible(count))
        except InputError:  # the other keys do not suit this count
            continue
        for scheme in schemes:
            size = patterns.size(scheme)
            if size < 4 or size not in sizes or (protocol := patterns.protocol(scheme)).size != size:
                continue
            if protocol.size not in frames:
                try:
                    frames[protocol.size] = glimpse.typical_frame(source, protocol.size)
                except InputError as fault:
                    frames[protocol.size] = fault
            if isinstance(frame := frames[protocol.size], np.ndarray):
                fits.append(detection.fit(scheme, protocol, frame, impedance))
    return fits, [fault for _, fault in sorted(frames.items(), reverse=True) if isinstance(fault, InputError)]


def _layout(
    case: Case,
    placement: Placement,
    protocol: Protocol,
    driven_count: bool,
    chosen: str = "",
    frame: np.ndarray | None = None,
) -> Layout:
    """`driven_count` is whether readings on driven electrodes count, unless the case or their being blank says."""
    driven, use_driven = protocol.driven, case.electrodes.use_driven
    if use_driven is None:
        paired = (np.count_nonzero(protocol.currents, axis=1) <= 2).mean() > 0.5 and not driven.all()
        unread = frame is not None and detection.blank(frame)[driven].all()
        use_driven = not paired or (driven_count and not unread)
    used = (np.count_nonzero(protocol.currents, axis=1) > 0)[protocol.places[0]] & (use_driven | ~driven)
    if not used.any():
        raise InputError("electrodes.use_driven = false leaves no reading, since every electrode is driven")
    return Layout(placement.patches, placement.contact, protocol, used, chosen)
