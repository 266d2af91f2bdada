"""The times of frames, ranges of frames, and Goe-MF II files."""

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm.data.instruments import read_protocol
from dirgnm.data.selection import Selection
from dirgnm.data.stream import open_stream, read_frames
from dirgnm.data.times import moment_in
from dirgnm.errors import InputError

NOON = 1739361600  # 2025-02-12 12:00 UTC
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def times_of(*paths):
    stream = open_stream(paths, 3)
    return [stream.time for _ in iter(lambda: stream.poll() is None, True)]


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
