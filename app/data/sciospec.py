"""Sciospec .eit files: one frame of complex electrode voltages each."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import lru_cache
from pathlib import Path

import numpy as np

from dirgnm.data.array import real_values
from dirgnm.data.numbers import NumberReader, kind_of
from dirgnm.data.options import ReadOptions
from dirgnm.data.protocol import Protocol
from dirgnm.data.request import IncompleteError, Recorded, Request
from dirgnm.data.text import read_text
from dirgnm.data.times import moment_in
from dirgnm.errors import InputError

SINGLE_ENDED = 1
SKIPS = {SINGLE_ENDED: 0, 2: 0, 3: 2, 4: 4}  # by mode: the electrodes between the two of a reading
MAX_CHANNELS = 1024
MAX_FREQUENCIES = 10_000
_PAIR = re.compile("([1-9][0-9]{0,3}) ([1-9][0-9]{0,3})")
_NUMBERS = NumberReader(None, " ", (), "data")


@dataclass(frozen=True)
class _Header:
    length: int
    time: float | None
    frequencies: np.ndarray
    current: float
    mode: int
    used: list[int] | None
    listed: list[int] | None


def read_sciospec(path: Path, request: Request, final: bool) -> Recorded:
    """The one frame of an `.eit` file, at the frequency that the options choose."""
    electrodes = request.protocol.currents.shape[1] if request.protocol else request.electrodes
    protocol, frame, time = _read_frame(path, electrodes, request.options, final, request.key)
    if protocol.size < request.size and electrodes in (None, protocol.currents.shape[1]):
        raise IncompleteError(
            f"{path} is truncated or has another protocol: expected {request.size} values, "
            f"found {protocol.size} from {len(protocol.currents)} injections."
        )
    return Recorded(protocol, frame[np.newaxis], None if time is None else np.array([time]))


def _read_frame(
    path: Path, electrodes: int | None, options: ReadOptions, final: bool, key: str
) -> tuple[Protocol, np.ndarray, float | None]:
    """The protocol and the frame, as differences between electrodes, which need no ground."""
    text = read_text(path, options.encoding, key)
    if not final and not text.endswith("\n"):
        raise IncompleteError(f"{path} ends in the middle of a line.")
    lines = text.rstrip().split("\n")
    header = _read_header(lines, path)
    chosen = _frequency_index(header.frequencies, options.frequency, path, key)
    pairs, rows = _read_injections(lines, header, chosen, path)
    listed = header.listed or list(range(1, len(rows[0][1]) // 2 + 1))
    used = header.used or listed[: electrodes or max(map(max, pairs))]
    if electrodes is not None and len(used) > electrodes and set().union(*pairs) <= set(used[:electrodes]):
        used = used[:electrodes]
    if unknown := (set().union(*pairs) - set(used)) or (set(used) - set(listed)):
        raise InputError(f"{path} uses channel {min(unknown)}, which its header does not list.")

    parts = {"real": (0,), "imaginary": (1,)}.get(options.part, (0, 1))  # parsing is most of a file's cost
    voltages = _NUMBERS.rows(rows, [2 * listed.index(channel) + part for channel in used for part in parts])
    voltages = voltages.view(complex) if len(parts) == 2 else voltages
    if header.mode == SINGLE_ENDED:
        voltages = voltages - np.roll(voltages, -1, axis=1)
    protocol = _protocol(tuple(pairs), tuple(used), header.current, header.mode, tuple(header.frequencies.tolist()))
    return protocol, real_values(voltages, options.part).ravel(), header.time


@lru_cache(maxsize=8)  # every file of a folder has the same
def _protocol(
    pairs: tuple[tuple[int, int], ...], used: tuple[int, ...], current: float, mode: int, frequencies: tuple[float, ...]
) -> Protocol:
    currents, each = np.zeros((len(pairs), len(used))), np.eye(len(used))
    for pattern, (source, sink) in zip(currents, pairs, strict=True):
        pattern[used.index(source)], pattern[used.index(sink)] = current, -current
    return Protocol(currents, each - np.roll(each, 1 + SKIPS[mode], axis=1), saturates=True, frequencies=frequencies)


def _read_header(lines: list[str], path: Path) -> _Header:
    def number(line: int, meaning: str, low: float, high: float) -> float:
        if not low <= (value := _setting(lines[line - 1])) <= high:
            raise InputError(f"{path}, line {line}: expected {meaning}, found {lines[line - 1][:40]!r}.")
        return value

    def channels(title: str) -> list[int] | None:
        for line in lines[:length]:
            if line.startswith(title + ":"):
                found = list(map(int, re.findall("[0-9]{1,9}", line)))
                if len(set(found)) < len(found) or not 2 <= len(found) <= MAX_CHANNELS:
                    raise InputError(f"{path}: {title} must list 2 to {MAX_CHANNELS} different channels.")
                return found
        return None

    if len(lines) < 10 or len(lines) <= (length := int(number(1, "the header's line count", 9, 1000))):
        raise IncompleteError(f"{path} is truncated: it ends before its first injection.")
    # Version 1 has no line for the version, so that its name and date come a line earlier.
    dated = 4 if length > 9 and lines[1].strip().isdecimal() and kind_of(lines[3]) != "number" else 3
    low, high = (number(dated + below, "a frequency", 1e-9, 1e12) for below in (1, 2))
    count = int(number(dated + 4, "the number of frequencies", 1, MAX_FREQUENCIES))
    spacing = np.geomspace if number(dated + 3, "0 or 1", 0, 1) else np.linspace
    has_mode = length >= dated + 10 and not lines[dated + 9].startswith("Measurement")
    mode = number(dated + 10, "mode 1 (single-ended), or 2 to 4 (differential)", 1, 4) if has_mode else SINGLE_ENDED
    return _Header(
        length,
        _moment(lines[dated - 1]),
        spacing(low, high, count) if count > 1 else np.array([low]),
        number(dated + 5, "the current in amperes", 1e-12, 1e3),
        int(mode),
        channels("MeasurementChannels"),
        channels("MeasurementChannelsIndependentFromInjectionPattern"),
    )


@lru_cache(maxsize=64)  # every file of a folder repeats them
def _setting(line: str) -> float:
    """The number in a line of the header, or NaN."""
    try:
        return float(_NUMBERS.row([line], [0], "")[0])
    except InputError:
        return np.nan


def _moment(line: str) -> float | None:
    """The time in a line of the header. The maker's own spelling is read far faster than any other."""
    try:
        return datetime.strptime(line, "%Y.%m.%d. %H:%M:%S.%f").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return moment_in(line) if line.strip() else None


def _frequency_index(frequencies: np.ndarray, wanted: float | None, path: Path, key: str) -> int:
    if wanted is None:
        return 0
    index = int(np.abs(frequencies - wanted).argmin())
    if abs(frequencies[index] - wanted) > 0.01 * wanted:
        present = ", ".join(f"{frequency:g}" for frequency in frequencies[:40])
        raise InputError(f"{key}.frequency is {wanted:g} Hz, but {path} has {present} Hz.")
    return index


def _read_injections(
    lines: list[str], header: _Header, chosen: int, path: Path
) -> tuple[list[tuple[int, int]], list[tuple[str, list[str]]]]:
    """Each injection's electrodes; and the place and the cells of its line at the `chosen` frequency."""
    body = [
        (number, cells) for number, cells in enumerate(map(str.split, lines), 1) if cells and number > header.length
    ]
    block = 1 + len(header.frequencies)
    if len(body) % block:
        raise IncompleteError(f"{path} is truncated: its last injection lacks lines of voltages.")
    width = 2 * len(header.listed) if header.listed else 2 * min(len(body[1][1]) // 2, MAX_CHANNELS) or 2
    pairs, readings = [], []
    for start in range(0, len(body), block):
        number, cells = body[start]
        pair = _PAIR.fullmatch(" ".join(cells))
        if not pair or pair[1] == pair[2]:
            found = " ".join(cells)[:40]
            raise InputError(f"{path}, line {number}: expected two electrode numbers, found {found!r}.")
        pairs.append((int(pair[1]), int(pair[2])))
        for number, cells in body[start + 1 : start + block]:
            if len(cells) != width:
                raise (IncompleteError if number == len(lines) else InputError)(
                    f"{path}, line {number}: expected {width} values, found {len(cells)}."
                )
        number, cells = body[start + 1 + chosen]
        readings.append((f"{path}, line {number}", cells))
    return pairs, readings
