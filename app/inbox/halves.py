"""Which files hold half a frame each, as a survey's normal and reciprocal readings do."""

from dirgnm.inbox.intake import Intake
from dirgnm.inbox.ledger import Entry

LONGEST_BREAK = 12 * 3600.0  # seconds between two halves whose names do not say that they belong together


def second_halves(intake: Intake) -> dict[Entry, Entry]:
    """Return the file that completes each of those that have one. The reader judges by their content.

    It is asked about two whose names differ only by the words for the halves. Else it is asked about neighbours, if
    they are close in time; or, without times, as long as all files before them are pairs.
    """
    if not (words := intake.reader.halves):
        return {}
    entries = [entry for entry in intake.order.entries if entry.in_use and len(entry.marks) == 1]
    pairs, by_name = dict[Entry, Entry](), dict[str, Entry]()
    for entry in entries:
        first = by_name.pop(name := words.sub("", entry.name.lower().rpartition(".")[0]).strip(" _-"), None)
        if first and _are_halves(intake, first, entry):
            pairs[first] = entry
        else:
            by_name[name] = entry
    paired, in_pairs, first = {*pairs, *pairs.values()}, True, None
    for entry in (each for each in entries if each not in paired):
        times = [time for each in (first, entry) if each and (time := _time_of(each)) is not None]
        near = abs(times[1] - times[0]) <= LONGEST_BREAK if len(times) == 2 else in_pairs
        if first and near and _are_halves(intake, first, entry):
            pairs[first], first = entry, None
        else:
            in_pairs, first = in_pairs and first is None, entry
    return pairs


def _time_of(entry: Entry) -> float | None:
    return entry.span[0] if entry.span else entry.name_time


def _are_halves(intake: Intake, first: Entry, second: Entry) -> bool:
    """The ledger keeps the answer, so that no file is read again for it."""
    key = " ".join([*first.marks, *second.marks])
    if key not in second.completes:
        if not (first.digest and second.digest and (one := intake.frames(first)) and (other := intake.frames(second))):
            return False
        second.completes[key] = intake.reader.whole(one[0], other[0]) is not None
        intake.ledger.changed(second)
    return second.completes[key]
