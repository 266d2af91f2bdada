"""Readings that carry their electrodes, complex readings in two columns, and serial logs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.data.glimpse import named_readings
from dirgnm.data.options import ReadOptions
from dirgnm.data.protocol import Protocol
from dirgnm.data.tables import read_points
from dirgnm.errors import InputError

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=60)
QUADRUPOLES = np.array([(a, a + 1, m, m + 1) for a in (1, 2, 3) for m in (5, 6, 7)])
PROTOCOL = Protocol.of_quadrupoles(QUADRUPOLES, 8, 1)
VALUES = np.random.default_rng(0).normal(size=(3, 9)).round(6)


def table(header, rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in [header, *rows] if len(row))


def read(path, text, size=9, protocol=PROTOCOL, **options):
    path.write_text(text)
    return np.array(list(read_frames([path], size, options=ReadOptions(**options), protocol=protocol)))


def rows_of(frames, before=lambda frame: (), after=lambda value: (value,)):
    return [
        (*before(k), *q, *after(v)) for k, frame in enumerate(frames) for q, v in zip(QUADRUPOLES, frame, strict=True)
    ]


LISTS = {
    "untitled": (table([], rows_of(VALUES[:1]), " "), 1),
    "other titles": (table(["C1", "C2", "P1", "P2", "R (Ohm)", "err"], rows_of(VALUES[:1], after=lambda v: (v, 3))), 1),
    "voltage and current": (
        table([*"abmn", "u (mV)", "i (A)"], rows_of(VALUES[:1], after=lambda v: (500 * v, 0.5))),
        1,
    ),
    "real and imaginary": (table([*"abmn", "re", "im"], rows_of(VALUES[:1], after=lambda v: (v, 7))), 1),
    "numbered frames": (table(["frame", *"abmn", "v"], rows_of(VALUES, before=lambda k: (k,)), ";"), 3),
    "starting over": (table([*"ABMNU"], rows_of(VALUES), "\t"), 3),
    "a column a frame": (
        table([*"abmn", "u1", "u2", "u3"], [(*q, *v) for q, v in zip(QUADRUPOLES, VALUES.T, strict=True)]),
        3,
    ),
    "named columns": (table(["time", *("A{}B{}M{}N{}".format(*q) for q in QUADRUPOLES)], np.c_[[1, 2, 3], VALUES]), 3),
}


@pytest.mark.parametrize("kind", LISTS)
def test_ways_to_list_readings(tmp_path, kind):
    text, count = LISTS[kind]
    assert_allclose(read(tmp_path / "a.csv", text), VALUES[:count])
    assert_array_equal(named_readings(tmp_path / "a.csv", ReadOptions()).quadrupoles, QUADRUPOLES)


@seeded
@given(
    order=st.permutations(range(9)),
    kept=st.integers(6, 9),
    turns=st.lists(st.integers(0, 3), min_size=9, max_size=9),
    rows=st.booleans(),
)
def test_any_order_subset_and_polarity(tmp_path_factory, order, kept, turns, rows):
    ways = [((0, 1, 2, 3), 1), ((1, 0, 2, 3), -1), ((0, 1, 3, 2), -1), ((1, 0, 3, 2), 1)]
    written = [(*QUADRUPOLES[k, ways[turns[k]][0]], ways[turns[k]][1] * VALUES[0, k]) for k in order[:kept]]
    columns = table(["{}-{}-{}-{}".format(*each) for each in written], [[each[4] for each in written]])
    found = read(tmp_path_factory.getbasetemp() / "any.csv", table("abmnr", written) if rows else columns)
    assert_array_equal(found, [np.where(np.isin(range(9), order[:kept]), VALUES[0], np.nan)])


@seeded
@given(kind=st.sampled_from(list(LISTS)), at=st.integers(0, 400), junk=st.text("019 -.e\t\n,;abr", max_size=4))
def test_a_damaged_list_gives_frames_or_an_input_error(tmp_path_factory, kind, at, junk):
    text, path = LISTS[kind][0], tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text[: at % len(text)] + junk + text[at % len(text) + 2 :])
    try:
        named_readings(path, ReadOptions())
        assert np.shape(list(read_frames([path], 9, protocol=PROTOCOL)))[1:] == (9,)
    except InputError as error:
        assert "damaged.csv" in str(error)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,1,5,6,0.5", "row 11: a pair needs two electrodes"),
        ("1,2.5,5,6,0.5", "row 11: expected four electrode numbers"),
        ("1,,5,6,0.5", "row 11, column 2: expected a number"),
        ("1,8,5,6,0.5", "the reading 1, 8, 5, 6, which the files at the run's start did not have"),
    ],
)
def test_a_wrong_row_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.csv", table("abmnr", rows_of(VALUES[:1])) + row + "\n")


def test_a_list_that_is_being_written_gives_only_whole_frames(tmp_path):
    text, found = LISTS["starting over"][0], []
    stream = open_frames([tmp_path / "a.csv"], 9, follow=True, protocol=PROTOCOL)
    for end in [end for end in range(1, len(text), 7) if text[end - 1] != "\n"]:  # as from a writer with a buffer
        (tmp_path / "a.csv").write_text(text[:end])
        found += [frame.values for frame in iter(stream.take, None)]
    assert_array_equal(found, VALUES[:2])
    (tmp_path / "a.csv").unlink()
    assert stream.take() is None
    (tmp_path / "a.csv").write_text(text)
    assert_array_equal([frame.values for frame in iter(stream.take, None)], VALUES[2:])


@seeded
@given(
    delay=st.floats(-80, 80, allow_subnormal=False),
    unit=st.sampled_from(["", " (deg)", " (rad)", " (mrad)", "radians, unsaid"]),
)
def test_magnitude_and_phase_give_signed_readings(tmp_path_factory, delay, unit):
    degrees = (180 * (VALUES < 0) + delay + 180) % 360 - 180
    phases = degrees if unit in ("", " (deg)") else np.radians(degrees) * (1000 if "mrad" in unit else 1)
    header = [f"ch{k}_{part}" for k in range(1, 10) for part in ("mag", "phase" + unit * ("(" in unit))]
    text = table(header, np.stack([np.abs(VALUES), phases], axis=2).reshape(3, -1))
    assert_allclose(read(tmp_path_factory.getbasetemp() / "polar.csv", text, protocol=None), VALUES)


def test_a_phase_is_never_taken_for_a_reading(tmp_path):
    header = ["{}_{}_{}_{}_".format(*q) + part for q in QUADRUPOLES for part in ("abs", "phase")][:-1]
    with pytest.raises(InputError, match="only one of their two parts"):
        read(tmp_path / "a.csv", table(header, [np.linspace(0.1, 0.9, 17)]))


@pytest.mark.parametrize("label", ["volts : ", "magnitudes:", "U=", "12:30:01.250 -> ", "frame 7: "])
def test_a_serial_log(tmp_path, label):
    lines = [label + ", ".join(map(str, ["nan", *frame[1:]])) + ",\n" for frame in VALUES]
    found = read(tmp_path / "log.txt", "".join(["Gain: 4\n", *lines[:2], "battery low\n", lines[2]]), protocol=None)
    assert_array_equal(found, np.where(np.arange(9), VALUES, np.nan))


def test_blanks_in_the_first_row_do_not_make_it_a_title(tmp_path):
    (tmp_path / "sensors.csv").write_text("name,x,y\nnorth,,0.8\nsouth,0.5,0.2\nriver,0.2,0.5\n")
    with pytest.raises(InputError, match="row 2, column 2: expected a number, found an empty cell"):
        read_points(tmp_path / "sensors.csv", 2)
    found = read(tmp_path / "a.csv", "run,p,q,r,s\nfirst,,,,0.5\nsecond,1.5,2.5,3.5,4.5\n", 4, None)
    assert_array_equal(found, [[np.nan, np.nan, np.nan, 0.5], [1.5, 2.5, 3.5, 4.5]])
