"""The times of frames, ranges of frames, and Goe-MF II files."""

from datetime import UTC, datetime

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_frames import open_frames, read_frames

from dirgnm.data.file_frames import open_file
from dirgnm.data.instruments import read_protocol
from dirgnm.data.options import ReadOptions
from dirgnm.data.request import Request
from dirgnm.data.selection import Selection
from dirgnm.data.times import moment_in, times_in_names
from dirgnm.errors import InputError

NOON = 1739361600  # 2025-02-12 12:00 UTC
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def times_of(*paths):
    stream = open_frames(paths, 3)
    return [frame.time for frame in iter(stream.take, None)]


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("time", ["0.5", "2.5"], [0.5, 2.5]),
        ("Time (ms)", ["500", "2500"], [0.5, 2.5]),
        ("t_min", ["1", "3"], [60, 180]),
        ("time (fortnights)", ["1", "3"], [None, None]),
        ("frame", ["1", "3"], [None, None]),
        ("timestamp", ["2025-02-12T13:00:00+01:00", "2025-02-12T12:00:01.25Z"], [NOON, NOON + 1.25]),
        ("date,time", ["2025-02-12,12:00", "2025-02-13,12:00"], [NOON, NOON + 86_400]),
        ("time", ["11:59:59 PM", "12:00:01 AM"], [86_399, 86_401]),
        ("date", ["01/02/2025", "02/02/2025"], [None, None]),
        ("date", ["01/02/2025 08:00", "02/02/2025 08:00"], [None, None]),
    ],
)
def test_times_in_a_column(tmp_path, header, cells, expected):
    (tmp_path / "a.csv").write_text(f"{header},a,b,c\n" + "".join(f"{cell},0.1,0.2,0.3\n" for cell in cells))
    assert times_of(tmp_path / "a.csv") == expected


def utc(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


def times_and_doubts(folder, header, cells):
    (folder / "a.csv").write_text(f"{header};a;b;c\n" + "".join(f"{cell};0.1;0.2;0.3\n" for cell in cells))
    source = open_file(folder / "a.csv", Request(3, None, ReadOptions()), True)
    return [source.time for _ in iter(lambda: source.read(True) is None, True)], " ".join(source.doubts)


@pytest.mark.parametrize(
    "cell",
    [
        *("2025-02-12 14:00 +0200", "2025-02-12T14:00:00+02", "2025-02-12 13:00:00 CET", "2025/02/12 07:00 EST"),
        *("12.02.2025 14:00 UTC+2", "12 Feb 2025 12:00", "February 12, 2025 12:00:00 PM", "12.02.25 12:00"),
        *("202502121200", "20250212120000", "20250212T1200Z", "20250212_120000", "1739361600", "1739361600000"),
        *("Wed Feb 12 13:00:00 CET 2025", "Wed, 12 Feb 2025 06:30:00 -0530", "12:00 12-Feb-2025"),
    ],
)
def test_every_spelling_of_a_moment(tmp_path, cell):
    assert times_and_doubts(tmp_path, "time", [cell]) == ([NOON], "")


@pytest.mark.parametrize(
    ("header", "cells", "expected", "doubt"),
    [
        ("date", ["01.02.2024", "01.03.2024", "01.04.2024"], [utc(2024, month, 1) for month in (2, 3, 4)], ""),
        ("date", ["02/12/2025 12:00", "02/13/2025 12:00"], [NOON, NOON + 86_400], ""),
        ("date", ["02/12/2025", "02/12/2025"], [None, None], "2 December 2025 or 12 February 2025"),
        ("date", ["25/02/12", "25/02/13"], [None, None], "12 February 2025 or 25 February 2012"),
        ("Date Time, GMT+02:00", ["2025-02-12 14:00"], [NOON], ""),
        ("time", ["2025-02-12 14:00+02:00", "2025-02-12 14:01"], [NOON, NOON + 60], "Only some times state a zone"),
        ("time", ["2025-02-12 12:00 IST"], [NOON], "zone's name is not known"),
        ("time", ["2026-03-29 01:59 CET", "2026-03-29 03:00 CEST"], [utc(2026, 3, 29, 0, 59), utc(2026, 3, 29, 1)], ""),
        (
            "time",
            ["2026-03-29 01:40", "2026-03-29 01:50", "2026-03-29 03:00"],
            [utc(2026, 3, 29, 1, 40), utc(2026, 3, 29, 1, 50), utc(2026, 3, 29, 3)],
            "summer time",
        ),
        ("time (mm:ss)", ["00:30", "75:00"], [30, 4500], ""),
        ("time", ["00:30", "01:00"], [1800, 3600], "hours or minutes"),
        ("time", ["", "2025-02-12 12:00", "?", "2025-02-12 12:01"], [None, NOON, None, NOON + 60], ""),
        ("time;site", ["2025-02-12 12:00;west"], [NOON], ""),
        ("date;time;zone", ["2025-02-12;14:00;CEST"], [NOON], ""),
        ("date (mm/dd/yy)", ["02/12/25 12:00"], [NOON], ""),
        ("date", ["45700.5"], [NOON], ""),
        ("time", ["45700.5"], [45700.5], ""),
        ("time (weeks)", ["1"], [None], "unknown unit"),
        ("time", ["", "2", "3"], [None, 2, 3], ""),
    ],
)
def test_a_column_is_read_as_one_or_its_doubt_is_named(tmp_path, header, cells, expected, doubt):
    times, doubts = times_and_doubts(tmp_path, header, cells)
    assert times == expected
    assert doubt in doubts and bool(doubt) == bool(doubts)


@pytest.mark.parametrize(
    ("names", "expected", "doubt"),
    [
        (["scan_20250212_059.csv", "scan_20250212_060.csv", "scan_20250212_100.csv"], [NOON - 43_200] * 3, ""),
        (["s_20250212_0159", "s_20250212_0160"], [NOON - 43_200] * 2, ""),
        (["s_20250212_0001", "s_20250212_0002"], [NOON - 43_200] * 2, ""),
        (["s_20250212_0000", "s_20250212_0030"], [NOON - 43_200, NOON - 41_400], ""),
        (
            ["first.csv", "2024-01-01/s_202502121200.csv", "s_2025-02-12T12-00-30.h5"],
            [np.nan, NOON, NOON + 30],
            "",
        ),
        (
            ["a_12Feb2025_1200.dat", "a_2025-02-12_12h01.dat", "a_20250212_120000_500"],
            [NOON, NOON + 60, NOON + 0.5],
            "",
        ),
        (["p_01.02.2024.ohm", "p_01.03.2024.ohm"], [utc(2024, 2, 1), utc(2024, 3, 1)], ""),
        (["p_01-04-2031.ohm", "p_13-10-2030.ohm"], [utc(2031, 4, 1), utc(2030, 10, 13)], ""),
        (
            ["p_01-01-2031.ohm", "p_01-04-2031.ohm", "p_01-10-2030.ohm"],
            [utc(2031, 1, 1), utc(2031, 4, 1), utc(2030, 10, 1)],
            "1 April 2031 or 4 January 2031",
        ),
        (["s_2025-02-12T14-00-30+0200.h5", "s_20250212_1300_CET.h5"], [NOON + 30, NOON], ""),
        (["p_25-02-12.ohm"], [np.nan], "four digits"),
        (["frame_00012.csv", "f_12:30.csv", "00.dat"], [np.nan] * 3, ""),
        ([], [], ""),
    ],
)
def test_times_in_names(names, expected, doubt):
    times = times_in_names(names)
    np.testing.assert_array_equal(times.seconds, expected)
    assert doubt in " ".join(times.doubts) and bool(doubt) == bool(times.doubts)


def test_a_frame_of_an_array_without_a_time_leaves_the_others_theirs(tmp_path):
    np.savez(tmp_path / "a.npz", frames=np.ones((4, 3)), time_ms=[np.nan, 1000, 2000, 9000])
    assert times_of(tmp_path / "a.npz") == [None, 1, 2, 9]


def test_times_beside_an_array_and_in_file_names(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["frames"], file["times"] = np.ones((4, 3)), [0, 1, 2, 9]
    assert times_of(tmp_path / "a.h5") == [0, 1, 2, 9]
    (folder := tmp_path / "frames").mkdir()
    for name in ("f_20250212_120000.csv", "f_2025-02-12T12-00-30.csv"):
        (folder / name).write_text("0.1,0.2,0.3\n")
    assert sorted(times_of(folder)) == sorted(times_of(*folder.iterdir())) == [NOON, NOON + 30]


def test_a_count_is_no_date():
    assert moment_in("2025.02.12. 12:00:58.685") == NOON + 58.685
    assert [moment_in(name) for name in ("frame_00012", "frame_20251399", "run_120250212")] == [None] * 3


@SEEDED
@given(st.text("0129-_:.Tt +", max_size=30))
def test_any_text_is_a_moment_or_none(text):
    assert (moment := moment_in("20" + text)) is None or 9e8 < moment < 4.2e9


@SEEDED
@given(
    st.lists(st.tuples(st.integers(1, 30), st.none() | st.integers(0, 9)), min_size=1, max_size=4), st.integers(1, 40)
)
def test_a_selection_counts_what_it_holds(ranges, total):
    selection = Selection(", ".join(f"{first}-{'' if more is None else first + more}" for first, more in ranges))
    held = {
        n for n in range(1, total + 1) for first, more in ranges if first <= n and (more is None or n <= first + more)
    }
    assert {n for n in range(1, total + 1) if n in selection} == held and selection.count(total) == len(held)


def test_a_get_file_has_thirteen_readings_from_the_pair_after_the_driven_one(tmp_path):
    records = np.tile(np.arange(1, 257, dtype="<f4"), (2, 1))
    records[1, 38] = 0
    records.tofile(path := tmp_path / "a.get")
    protocol = read_protocol(path)
    first, second = tables = np.full((2, 16, 16), np.nan)
    tables[:, *protocol.places] = list(read_frames([path], 208))
    assert protocol.magnitudes
    np.testing.assert_array_equal(first[0], [np.nan, np.nan, *range(1, 14), np.nan])
    np.testing.assert_array_equal(first[2], [39, np.nan, np.nan, np.nan, *range(27, 39)])
    assert np.isnan(second[2, 0]) and np.isfinite(second).sum() == 207
    path.write_bytes(records.tobytes()[:-5])
    with pytest.raises(InputError, match="truncated"):
        list(read_frames([path], 208))


@SEEDED
@given(st.binary(min_size=1, max_size=64))
def test_any_bytes_in_a_get_file_give_frames_or_an_input_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "junk.get").write_bytes((content * 1024)[:1024])
    try:
        assert np.shape(list(read_frames([path], 208))) == (1, 208)
    except InputError as error:
        assert "junk.get" in str(error)
