"""The files of EIT instruments, and other outside data."""

import os
import struct

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.data import records
from dirgnm.data.instruments import read_protocol
from dirgnm.data.options import ReadOptions
from dirgnm.errors import InputError
from dirgnm.inbox.inbox import Inbox

VOLTAGES = np.random.default_rng(2).normal(size=(4, 4))
NEIGHBOURS = np.array([[1, -1, 0, 0], [0, 1, -1, 0], [0, 0, 1, -1], [-1, 0, 0, 1]])


def eit_text(mode=1, current=0.005, header=18):
    """Four of six channels at 1, 10 and 100 kHz. Frequency k reads k times the voltages."""
    lines = [18, 2, "tank", "2025.02.12. 13:19:58.685", 1000.0, 100000.0, 1, 3, current, 20.0, 0, 1, 1, mode]
    lines += [1, 1, "MeasurementChannels: 1,2,3,4"]
    lines += ["MeasurementChannelsIndependentFromInjectionPattern: 1,2,3,4,5,6"]
    lines = [header, *lines[1 + (header == 9) : header + (header == 9)]]
    for index, voltages in enumerate(VOLTAGES):
        lines.append(f"{index + 1} {(index + 1) % 4 + 1}")
        read = np.r_[voltages + 7 if mode == 1 else NEIGHBOURS @ voltages, 9, 9]
        lines += ["\t".join(f"{k * v:.16E}\t{-k * v / 2:.16E}" for v in read) for k in (1, 2, 3)]
    return "".join(f"{line}\r\n" for line in lines)


def first_file(folder):
    return Inbox([folder], ReadOptions()).samples()[0]


def write(path, text):
    path.write_bytes(text.encode())
    os.utime(path, (0, 0))
    return path


@pytest.mark.parametrize("mode", [1, 2])
@pytest.mark.parametrize(("options", "factor"), [({}, 1), ({"frequency": 1e4}, 2), ({"part": "imaginary"}, -0.5)])
def test_sciospec_folder(tmp_path, mode, options, factor):
    write(tmp_path / "setup.setUp", "settings")
    for number in (1, 2):
        write(tmp_path / f"tank_{number:05}.eit", eit_text(mode))
    protocol = read_protocol(first_file(tmp_path), electrodes=4)
    assert protocol.saturates
    assert_array_equal(protocol.currents, 0.005 * NEIGHBOURS)
    assert protocol.driven[:8].tolist() == [True, True, False, True, True, True, True, False]
    frames = list(read_frames([tmp_path], 16, options=ReadOptions(**options), protocol=protocol))
    assert_allclose(frames, [factor * (VOLTAGES @ protocol.measurements.T).ravel()] * 2, atol=1e-13)


@pytest.mark.parametrize(("header", "inner"), [(9, "setup"), (11, "setup_1"), (18, "setup")])
def test_sciospec_versions_in_the_makers_folders(tmp_path, header, inner):
    write(tmp_path / "setup.setUp", "settings")
    (tmp_path / inner).mkdir()
    for number in (1, 2):
        write(tmp_path / inner / f"setup_{number:05}.eit", eit_text(header=header))
    protocol = read_protocol(first_file(tmp_path))
    assert_array_equal(protocol.currents, 0.005 * NEIGHBOURS)
    stream = open_frames([tmp_path], 16, options=ReadOptions(frequency=1e4), follow=True, protocol=protocol)
    write(tmp_path / inner / "setup_00003.eit", eit_text(header=header))
    frames = [stream.take() for _ in range(3)]
    assert_allclose([frame.values for frame in frames], [2 * (VOLTAGES @ NEIGHBOURS.T).ravel()] * 3, atol=1e-13)
    assert stream.take() is None and frames[-1].time == pytest.approx(1739366398.685, abs=1e-3)


@pytest.mark.parametrize(("mode", "against"), [(3, 3), (4, 5)])
def test_sciospec_modes_with_a_skip(tmp_path, mode, against):
    lines = [18, 2, "tank", "2025.02.12. 13:19:58.685", 1e3, 1e3, 1, 1, 0.005, 20.0, 0, 1, 1, mode, 1, 1]
    lines += [
        f"MeasurementChannels{kind}: {','.join(map(str, range(1, 17)))}"
        for kind in ("", "IndependentFromInjectionPattern")
    ]
    lines += ["1 2", "\t".join(f"{k}.0\t0.0" for k in range(16))]
    protocol = read_protocol(write(tmp_path / "a.eit", "".join(f"{line}\n" for line in lines)))
    assert_array_equal(protocol.measurements.argmin(axis=1), (np.arange(16) + against) % 16)
    assert_array_equal(list(read_frames([tmp_path / "a.eit"], 16)), [np.arange(16)])


MAGNITUDES = np.random.default_rng(0).uniform(1, 2, (3, 208)).astype("f4")


def goe_bytes(readings=MAGNITUDES):
    return np.pad(readings, ((0, 0), (0, 48)), constant_values=-3).astype("<f4").tobytes()


GET_HEADER = b"---Draeger EIT-Software---\r\n\r\nDate:  04-03-2031\r\n\r\nFramerate [Hz]: 20\r\n\r\n\r\n"
FIRST_OF_A_PAIR = np.array([driven + after + 2 < 16 for driven in range(16) for after in range(13)])


def draeger_bytes(version=51, length=5495, clock=(32400, 32400.05, 32400.1), lines="Framerate [Hz]: 20"):
    """The readings begin 16 bytes after the offset that the file states, and the clock lies before them."""
    text = f"---Draeger EIT-Software V1.10---\r\n{lines}\r\n".encode().ljust(200)
    values = np.zeros((3, 531))
    values[:, 0], values[:, 1:209], values[:, 323:] = np.divide(clock, 86400), MAGNITUDES.astype(float), 1000
    values[:, 1:209] = (values[:, 1:209] + 0.19607 * (version > 31)) / 0.00098242
    frames = b"".join(each.astype("<f8").tobytes().ljust(length, b"\0")[:length] for each in values)
    return struct.pack("<II", version, 8 + len(text)) + text + b"**\r\n\r\n\r\n" + frames


RECORDINGS = {
    "a.get": goe_bytes(),
    "header.get": GET_HEADER + goe_bytes(),
    "short-header.get": GET_HEADER[:-4] + goe_bytes(),
    "51.eit": draeger_bytes(),
    "32.eit": draeger_bytes(32, 5200),
    "31.eit": draeger_bytes(31, 4112),
    "a.RAW": MAGNITUDES[:, FIRST_OF_A_PAIR].astype("<f4").tobytes(),
}


def all_frames(path, size=208):
    return list(iter(open_frames([path], size).take, None))


@pytest.mark.parametrize("name", RECORDINGS)
def test_clinical_recordings(tmp_path, monkeypatch, name):
    monkeypatch.setattr(records, "BLOCK_FRAMES", 2)
    (tmp_path / name).write_bytes(RECORDINGS[name])
    protocol, held = read_protocol(tmp_path / name), FIRST_OF_A_PAIR | (name != "a.RAW")
    assert protocol.magnitudes and not protocol.driven.any()
    readings = [(driven, (driven + 2 + after) % 16) for driven in range(16) for after in range(13)]
    assert_array_equal(np.transpose(protocol.places), np.array(readings)[held])
    frames = all_frames(tmp_path / name, protocol.size)
    assert_allclose([frame.values for frame in frames], MAGNITUDES[:, held])
    assert [frame.time for frame in frames] == ([None] * 3 if name[0] == "a" else pytest.approx([0, 0.05, 0.1]))


@pytest.mark.parametrize("name", ["header.get", "51.eit", "a.RAW"])
def test_a_clinical_recording_is_followed_as_it_grows(tmp_path, name):
    content, size, found = RECORDINGS[name], 104 if name == "a.RAW" else 208, []
    stream = open_frames([tmp_path / name], size, follow=True)
    for end in [*range(1, len(content), len(content) // 23), len(content)]:
        (tmp_path / name).write_bytes(content[:end])
        found += [frame.values[0] for frame in iter(stream.take, None)]
    assert_allclose(found, MAGNITUDES[:, 0])


@pytest.mark.parametrize(
    ("clock", "lines", "times"),
    [
        ((86399.9, 86399.95, 2), "Framerate [Hz]: 20", [0, 0.05, 2.1]),
        ((0, 0, 0), "Framerate [Hz]: 12.5", [0, 0.08, 0.16]),
        ((0, 0, 0), "", [None] * 3),
        ((3601, 3602, 3603), "Date:  04.03.2031\r\nTime:  01:00:00.000", 1930348800 + np.array([3601, 3602, 3603])),
    ],
)
def test_draegers_clock_or_rate_gives_the_times(tmp_path, clock, lines, times):
    (tmp_path / "a.eit").write_bytes(draeger_bytes(clock=clock, lines=lines))
    assert [frame.time for frame in all_frames(tmp_path / "a.eit")] == pytest.approx(list(times), abs=1e-4)


def test_a_cut_draeger_file_gives_its_whole_frames_and_says_so(tmp_path):
    (tmp_path / "a.eit").write_bytes(draeger_bytes()[:-900])
    stream = open_frames([tmp_path / "a.eit"], 208)
    assert len(list(iter(stream.take, None))) == 2
    assert "ends within frame 3" in str(stream.troubles())


def test_reciprocals_that_are_left_out_and_stray_signs_are_blank(tmp_path):
    readings = MAGNITUDES * FIRST_OF_A_PAIR
    readings[1, 4] *= -1
    (tmp_path / "a.get").write_bytes(goe_bytes(readings))
    assert_array_equal(list(read_frames([tmp_path / "a.get"], 208)), np.where(readings > 0, readings, np.nan))


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.bin", b"\1\0" * 4358, "Dräger export of images"),
        ("a.eit", b"\4\0\0\0" * 99, "Swisstom"),
        ("a.eit", '<?xml version="1.0" ?><EIT_File>'.encode("utf-16"), "CareFusion"),
        ("a.eit", draeger_bytes(52), "formats 31, 32 or 51"),
        ("a.raw", (MAGNITUDES - 1.5).tobytes(), "no Sheffield recording"),
        ("a.raw", MAGNITUDES.tobytes()[:-8], "416 bytes a frame"),
    ],
    ids=range(6),
)
def test_other_files_of_tomographs_are_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_protocol(tmp_path / name)


def test_sheffields_own_files_have_an_order_in_which_neighbours_breathe_alike(outside_data):
    protocol = read_protocol(path := outside_data("chests/1-control.RAW"))
    frames, roughness = np.array(list(read_frames([path], 104))), []
    swings, table = frames.std(axis=0) / frames.mean(axis=0), np.full((16, 16), np.nan)
    for order in (swings, swings[::-1]):  # the second is the table's other triangle
        table[protocol.places] = table[protocol.places[::-1]] = order
        roughness.append(np.nanmean(np.diff(table) ** 2))
    assert len(frames) == 241 and roughness[0] < 0.7 * roughness[1]


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(name=st.sampled_from(list(RECORDINGS)), at=st.integers(0, 3000), junk=st.binary(max_size=9), cut=st.booleans())
def test_a_damaged_recording_gives_frames_or_an_input_error(tmp_path_factory, name, at, junk, cut):
    content, at, size = RECORDINGS[name], at % 300 if at % 2 else at, 104 if name == "a.RAW" else 208
    path = tmp_path_factory.getbasetemp() / f"damaged.{name}"
    path.write_bytes(content[:at] + junk + (b"" if cut else content[at + len(junk) :]))
    try:
        assert np.shape(list(read_frames([path], size)))[1:] == (size,)
    except InputError as error:
        assert "damaged." in str(error)


def test_sciospec_mistakes(tmp_path):
    protocol = read_protocol(write(tmp_path / "a.eit", eit_text()))
    with pytest.raises(InputError, match="uses 4 electrodes, but the case has 16"):
        read_protocol(tmp_path / "a.eit", electrodes=16)
    with pytest.raises(InputError, match=r"data\.frequency.*1000, 10000, 100000 Hz"):
        open_frames([tmp_path / "a.eit"], 16, options=ReadOptions(frequency=5e3)).take()
    with pytest.raises(InputError, match=r"b\.eit: current pattern 1 is \+0.001 on electrode 1"):
        open_frames([write(tmp_path / "b.eit", eit_text(current=0.001))], 16, protocol=protocol).take()


def test_a_half_written_eit_is_waited_for(tmp_path):
    text = eit_text()
    stream = open_frames([tmp_path], 16, follow=True)
    line_ends = [index + 1 for index, character in enumerate(text[:-1]) if character == "\n"]
    for end in sorted([*line_ends, *range(0, len(text) - 2, 37), len(text) - 4]):
        (tmp_path / "tank_00001.eit").write_bytes(text[:end].encode())
        assert stream.take() is None
    write(tmp_path / "tank_00001.eit", text)
    stream.files.intake.look(thorough=True)
    assert_allclose(stream.take().values, (VOLTAGES @ NEIGHBOURS.T).ravel(), atol=1e-13)
    assert stream.take() is None


@settings(derandomize=True, deadline=None, database=None, max_examples=150)
@given(line=st.integers(0, 33), junk=st.text("0123 -.e\t\n,x", max_size=5))
def test_a_damaged_eit_gives_a_frame_or_an_input_error(tmp_path_factory, line, junk):
    lines = eit_text().split("\r\n")
    lines[line] = junk
    path = write(tmp_path_factory.getbasetemp() / "damaged.eit", "\n".join(lines))
    try:
        assert np.shape(list(read_frames([path], 16))) == (1, 16)
    except InputError as error:
        assert "damaged.eit" in str(error)


@pytest.mark.parametrize("blank", [0, np.nan])
@pytest.mark.parametrize("where", [np.s_[:, [0, 3]], np.s_[0]], ids=["injections", "electrode"])
def test_ktc_levels_match_their_reference(tmp_path, blank, where):
    currents, patterns = 2.0 * NEIGHBOURS.T, NEIGHBOURS[:3].T
    values = VOLTAGES @ patterns
    scipy.io.savemat(tmp_path / "r.mat", {"Injref": currents, "Mpat": patterns, "Uelref": values.reshape(-1, 1)})
    protocol = read_protocol(tmp_path / "r.mat")
    assert_array_equal(protocol.currents, 0.002 * NEIGHBOURS)
    currents[where], values[[0, 3]], values[:, 0] = blank, np.nan, np.nan
    level = {"Inj": currents, "Mpat": patterns, "Uel": values.reshape(-1, 1)}
    scipy.io.savemat(tmp_path / "d.mat", level)
    assert_array_equal(list(read_frames([tmp_path / "d.mat"], 12, protocol=protocol)), [values.ravel()])
    assert_array_equal(read_protocol(tmp_path / "d.mat").currents[[0, 3]], 0)
    scipy.io.savemat(tmp_path / "d.mat", level | {"Mpat": -patterns})
    with pytest.raises(InputError, match="measurement pattern 1"):
        open_frames([tmp_path / "d.mat"], 12, protocol=protocol).take()


def test_other_files_have_no_protocol(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"frames": VOLTAGES})
    for path in (tmp_path / "a.mat", write(tmp_path / "a.csv", "1,2\n")):
        assert read_protocol(path) is None


@pytest.mark.parametrize(
    ("reference", "data", "shape"),
    [
        ("kit4/datamat_1_0.mat", "kit4/datamat_4_4.mat", (79, 16)),
        ("ktc2023/ref.mat", "ktc2023/data4.mat", (76, 32)),
    ],
)
def test_real_tanks_have_the_right_order_sign_and_unit(outside_data, reference, data, shape):
    protocol = read_protocol(outside_data(reference))
    assert protocol.currents.shape == shape and not protocol.saturates
    assert 1e-3 < protocol.currents.max() < 2e-3
    (frame,) = read_frames([outside_data(data)], protocol.size, protocol=protocol)
    voltages = frame.reshape(shape[0], -1) @ np.linalg.pinv(protocol.measurements).T
    assert_array_equal(voltages.argmax(axis=1), protocol.currents.argmax(axis=1))
    assert_array_equal(voltages.argmin(axis=1), protocol.currents.argmin(axis=1))


@pytest.mark.parametrize("name", ["z_hat.txt", "output.0.z.txt"])
def test_the_darcy_benchmark_is_one_frame(outside_data, name):
    path = outside_data(f"aristoff_bangerth/{name}")
    assert_array_equal(list(read_frames([path], 169)), [np.loadtxt(path)])
