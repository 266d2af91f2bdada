"""Which of a tomograph's first files its layout is taken from."""

from pathlib import Path

from dirgnm.case.schema import Case
from dirgnm.data.glimpse import Sample
from dirgnm.data.options import ReadOptions
from dirgnm.data.request import IncompleteError, Request
from dirgnm.eit.layout import Layout, read_layout
from dirgnm.errors import InputError
from dirgnm.inbox.inbox import Inbox
from dirgnm.inbox.reader import FrameReader
from dirgnm.inbox.sequential import is_pipe


def find_layout(case: Case, inbox: Inbox | None) -> Layout:
    """Return the layout of the reference and the data. In a followed folder, it is the one that most files fit."""
    data = case.data
    reference = [sample for path, options in data.reference_files[:1] for sample in _sample_of(path, options)]
    if inbox is None:
        return read_layout(case, reference, _sample_of(data.paths[0], data) if data.paths else [])
    files, label = inbox.samples(), data.paths[0]
    if inbox.waits and not (files or reference or is_pipe(label)):
        raise IncompleteError(f"{label} holds no whole frame.")
    in_folder = files != [Path(label)]
    if not (inbox.follow and in_folder and files):
        return read_layout(case, reference, [Sample(label, files, data, in_folder)] if files else [])
    best, most, faults = None, 0, []
    for first in range(len(files)):
        try:
            layout = read_layout(case, reference, [Sample(label, files[first:], data, True)])
        except InputError as fault:
            faults.append(str(fault))
            continue
        if (fitting := sum(_fits(path, layout, data) for path in files)) > most:
            best, most = layout, fitting
        if 2 * most > len(files):
            break
    if best or reference:
        return best or read_layout(case, reference, [])
    raise IncompleteError(faults[0] if faults else f"{label} holds no whole frame.")


def _sample_of(path: str, options: ReadOptions) -> list[Sample]:
    files = Inbox([path], options).samples() if Path(path).exists() else []
    return [Sample(path, files, options, files != [Path(path)])] if files else []


def _fits(path: Path, layout: Layout, options: ReadOptions) -> bool:
    try:
        return bool(FrameReader(Request(layout.protocol.size, None, options, layout.protocol)).read(path, True))
    except InputError:
        return False
