"""The files of EIT instruments, and other outside data."""

import os

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from dirgnm.data.instruments import read_protocol
from dirgnm.data.options import ReadOptions
from dirgnm.errors import InputError
from dirgnm.inbox.inbox import Inbox, open_frames, read_frames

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


@pytest.mark.parametrize("header", [9, 11, 18])
def test_sciospec_versions_in_the_makers_folders(tmp_path, header):
    write(tmp_path / "setup.setUp", "settings")
    (tmp_path / "setup").mkdir()
    for number in (1, 2):
        write(tmp_path / "setup" / f"setup_{number:05}.eit", eit_text(header=header))
    protocol = read_protocol(first_file(tmp_path))
    assert_array_equal(protocol.currents, 0.005 * NEIGHBOURS)
    stream = open_frames([tmp_path], 16, options=ReadOptions(frequency=1e4), follow=True, protocol=protocol)
    write(tmp_path / "setup" / "setup_00003.eit", eit_text(header=header))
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


def draeger_bytes():
    """As pyEIT documents format 51: a text header, then 5,495 bytes a frame that begin with 600 doubles."""
    text = b"---Draeger EIT-Software---\r\nFormat: 51\r\nFramerate [Hz]: 20\r\n".ljust(200)
    frames = np.pad(MAGNITUDES.astype(float) / 0.00098242, ((0, 0), (0, 392)))
    return (
        np.array([51, len(text) + 4, 0], "<i4").tobytes()
        + b"\n"
        + text[:-1]
        + b"".join(f.tobytes().ljust(5495, b"\0") for f in frames)
    )


@pytest.mark.parametrize(("name", "content"), [("a.get", goe_bytes), ("a.eit", draeger_bytes)])
def test_clinical_recordings(tmp_path, name, content):
    (tmp_path / name).write_bytes(content())
    protocol = read_protocol(tmp_path / name)
    assert protocol.magnitudes and not protocol.driven.any()
    assert protocol.places[1][12:15].tolist() == [14, 3, 4]  # each injection's begin after its own pair
    assert_allclose(list(read_frames([tmp_path / name], 208, protocol=protocol)), MAGNITUDES)


def test_a_get_file_without_reciprocals(tmp_path):
    driven, after = np.divmod(np.arange(208), 13)
    first = driven + after + 2 < 16
    (tmp_path / "a.get").write_bytes(goe_bytes(MAGNITUDES * first))
    assert_array_equal(list(read_frames([tmp_path / "a.get"], 208)), np.where(first, MAGNITUDES, np.nan))


@settings(derandomize=True, deadline=None, database=None, max_examples=80)
@given(clinical=st.booleans(), at=st.integers(0, 3000), junk=st.binary(max_size=9), cut=st.booleans())
def test_a_damaged_recording_gives_frames_or_an_input_error(tmp_path_factory, clinical, at, junk, cut):
    content, at = (draeger_bytes(), at % 300) if clinical else (goe_bytes(), at)
    path = tmp_path_factory.getbasetemp() / ("damaged.eit" if clinical else "damaged.get")
    path.write_bytes(content[:at] + junk + (b"" if cut else content[at + len(junk) :]))
    try:
        assert np.shape(list(read_frames([path], 208)))[1:] == (208,)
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
