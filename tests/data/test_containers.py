"""MATLAB's objects, HDF5's links and reserved rows, and files of no known format."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.data.options import ReadOptions
from dirgnm.errors import InputError

HERE = Path(__file__).parent
FRAMES = np.random.default_rng(0).normal(size=(5, 4))


def read(path, size=4, **options):
    return np.array(list(read_frames([path], size, options=ReadOptions(**options))))


@pytest.mark.parametrize("block", [0, 512, 4096])
def test_links_and_a_user_block(tmp_path, block):
    with h5py.File(tmp_path / "raw.h5", "w") as file:
        file["detector/frames"] = FRAMES
    with h5py.File(tmp_path / "run.dat", "w", userblock_size=block or None) as file:
        file["entry/raw"] = h5py.ExternalLink("raw.h5", "/detector")
        file["data"], file["entry/up"] = h5py.SoftLink("/entry/raw/frames"), h5py.SoftLink("/entry")
        file["lost"] = h5py.ExternalLink("gone.h5", "/frames")
    for variable in (None, "data", "entry/raw/frames"):
        assert_array_equal(read(tmp_path / "run.dat", variable=variable), FRAMES)
    with pytest.raises(InputError, match=r"a link to gone\.h5, which is missing"):
        read(tmp_path / "run.dat", variable="lost")


@pytest.mark.parametrize("layout", [{}, {"chunks": (2, 4)}, {"fillvalue": -999}, {"fillvalue": np.nan}])
def test_rows_that_were_never_written_are_no_frames(tmp_path, layout):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        frames, times = (
            file.create_dataset("frames", (100, 4), float, **layout),
            file.create_dataset("t", (100,), float),
        )
        frames[:2], frames[3:5], times[:5] = FRAMES[:2], FRAMES[3:], np.arange(5) / 2
    assert_array_equal(read(tmp_path / "a.h5"), np.where(np.arange(5)[:, None] == 2, np.nan, FRAMES))
    stream = open_frames([tmp_path / "a.h5"], 4)
    assert stream.total == 5
    assert [frame.time for frame in iter(stream.take, None)] == [0, 0.5, 1, 1.5, 2]
    assert "room for 100 frames, of which 5 were written" in stream.troubles()[0].message


def test_an_unknown_binary_file_gets_the_list_of_formats(tmp_path):
    for name in ("frames.bin", "frames.eit", "frames.csv", "frames.h5"):
        (tmp_path / name).write_bytes(FRAMES.astype("f4").tobytes() * 9)
        with pytest.raises(InputError, match=r"reads text such as CSV.*Goe-MF II") as refusal:
            read(tmp_path / name)
        assert "damaged" not in str(refusal.value)


def test_matlab_objects_are_named_and_the_arrays_beside_them_read():
    heads = read(HERE / "with-datetime.mat")
    assert heads.shape == (9, 4) and heads[0, 0] == pytest.approx(0.12573022)
    with pytest.raises(InputError, match="is a MATLAB datetime"):
        read(HERE / "with-datetime.mat", variable="t")
    with pytest.raises(InputError, match="'T' is a MATLAB table, which is not read; save table2array"):
        read(HERE / "table-v73.mat", 6)
    assert_array_equal(read(HERE / "sparse-v73.mat", orientation="rows"), np.eye(4) - np.roll(np.eye(4), 1, axis=1))
