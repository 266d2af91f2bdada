"""Frames in binary files, read and written."""

import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.data import array_frames
from dirgnm.data.options import ReadOptions
from dirgnm.data.writers import write_frames
from dirgnm.errors import InputError

FRAMES = np.random.default_rng(0).normal(size=(7, 3))
FRAMES[2, 1] = np.nan


def read(path, size=3, names=None, **options):
    return np.array(list(read_frames([path], size, names, ReadOptions(**options))))


def save(path, **arrays):
    if path.suffix == ".npy":
        np.save(path, arrays["frames"])
    elif path.suffix == ".npz":
        np.savez_compressed(path, **arrays)
    elif path.name == "v5.mat":
        scipy.io.savemat(path, arrays)
    else:
        matlab = path.suffix == ".mat"
        with h5py.File(path, "w", userblock_size=512 * matlab) as file:
            for name, array in arrays.items():
                file[name] = array.T if matlab else array
                if matlab:
                    file[name].attrs["MATLAB_class"] = np.bytes_("double")
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file" * matlab)
    return path


@pytest.fixture(params=["a.npy", "a.npz", "a.h5", "v5.mat", "v73.mat"])
def path(request, tmp_path):
    return tmp_path / request.param


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("array", [FRAMES, FRAMES.T, np.c_[np.arange(7) / 10, FRAMES], FRAMES + 2j])
def test_arrays_in_any_arrangement(path, array, order, monkeypatch):
    monkeypatch.setattr(array_frames, "BLOCK_VALUES", 9)
    save(path, frames=np.array(array, order=order), rate=np.array([[5.0]]))
    assert_array_equal(read(path), FRAMES)
    assert open_frames([path], 3).total == 7


@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3), (1, 3, 1)])
def test_a_vector_is_one_frame(path, shape):
    assert_array_equal(read(save(path, frames=FRAMES[0].reshape(shape))), FRAMES[:1])


def test_a_square_array_needs_its_orientation(path):
    save(path, frames=FRAMES[:3])
    with pytest.raises(InputError, match=r"square.*data\.orientation"):
        read(path)
    assert_array_equal(read(path, orientation="rows"), FRAMES[:3])
    assert_array_equal(read(path, orientation="columns"), FRAMES[:3].T)


@pytest.mark.parametrize("name", ["a.npz", "a.h5", "v5.mat", "v73.mat"])
def test_several_arrays_need_a_name(tmp_path, name):
    path = save(tmp_path / name, raw=2 * FRAMES, clean=FRAMES)
    with pytest.raises(InputError, match=r"clean \(7×3\).*data\.variable"):
        read(path)
    with pytest.raises(InputError, match=r"data\.variable is 'other'"):
        read(path, variable="other")
    assert_array_equal(read(path, variable="clean"), FRAMES)


def test_a_matlab_struct(tmp_path):
    assert_array_equal(read(save(tmp_path / "v5.mat", run={"note": "a", "heads": FRAMES})), FRAMES)


def test_wrong_and_damaged_arrays(path):
    with pytest.raises(InputError, match="expected frames of 5 values, found an array of 7×3"):
        read(save(path, frames=FRAMES), size=5)
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="truncated"):
        read(path)
    stream = open_frames([save(path, frames=np.array([[1, 2, 3], [4, np.inf, 6]]))], 3)
    assert_array_equal(stream.take().values, [1, 2, 3])
    with pytest.raises(InputError, match="frame 2, value 2: expected a finite number"):
        stream.take()


def test_pickles_and_oversized_input_are_refused(tmp_path):
    with pytest.raises(InputError, match="type object"):
        read(save(tmp_path / "a.npy", frames=np.array([{}, {}, {}])))
    with pytest.raises(InputError, match="10,000,000"):
        read(tmp_path / "a.npy", size=10**8)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("frames.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (2**40, 3)})
    with pytest.raises(InputError, match="the limit is 2,048 MiB"):
        read(tmp_path / "a.npz")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
        archive.infolist()[0].file_size = 2**40
    with pytest.raises(InputError, match="the limit is 2,048 MiB"):
        read(tmp_path / "a.xlsx")


@settings(derandomize=True, deadline=None, database=None, max_examples=100)
@given(at=st.integers(0, 140), junk=st.binary(min_size=1, max_size=3))
def test_a_damaged_npy_gives_frames_or_an_input_error(tmp_path_factory, at, junk):
    path = save(tmp_path_factory.getbasetemp() / "damaged.npy", frames=FRAMES)
    with path.open("r+b") as file:
        file.seek(at)
        file.write(junk)
    try:
        assert read(path).shape[1] == 3
    except InputError as error:
        assert "damaged.npy" in str(error)


@pytest.mark.parametrize("suffix", [".npy", ".csv", ".h5"])
@pytest.mark.parametrize("names", [None, ("=1+1", "#2, deep", "7"), ("2", "3", "1")])
def test_written_frames_read_back_exactly(tmp_path, suffix, names):
    path = tmp_path / f"out{suffix}"
    write_frames(path, iter(FRAMES), 7, 3, names)
    assert_array_equal(read(path, names=names), FRAMES)
    if names and suffix != ".npy":
        assert_array_equal(read(path, names=names[::-1]), FRAMES[:, ::-1])


def test_written_files_stay_plain(tmp_path):
    for name in ("a.npy", "a.csv"):
        write_frames(tmp_path / name, FRAMES, 7, 3)
    assert_array_equal(np.load(tmp_path / "a.npy"), FRAMES)
    assert_array_equal(np.loadtxt(tmp_path / "a.csv", delimiter=","), FRAMES)
    write_frames(tmp_path / "a.csv", FRAMES, 7, 3, ["=A1", "@b", "c"])
    assert (tmp_path / "a.csv").read_text().startswith('"\'=A1","\'@b","c"\n')


def test_hdf5_states_its_orientation_and_version(tmp_path):
    write_frames(tmp_path / "a.h5", FRAMES[:3], 3, 3)
    assert_array_equal(read(tmp_path / "a.h5"), FRAMES[:3])
    with h5py.File(tmp_path / "a.h5", "r+") as file:
        file.attrs["dirgnm_frames_version"] += 1
    with pytest.raises(InputError, match="format version 2"):
        read(tmp_path / "a.h5")


def test_a_failed_write_keeps_the_old_file(tmp_path):
    write_frames(tmp_path / "a.npy", FRAMES, 7, 3)
    with pytest.raises(ValueError, match="shorter"):
        write_frames(tmp_path / "a.npy", 2 * FRAMES, 8, 3)
    with pytest.raises(InputError, match=r"\.npy, \.csv or \.h5"):
        write_frames(tmp_path / "a.mat", FRAMES, 7, 3)
    with pytest.raises(InputError, match="cannot be written"):
        write_frames(tmp_path / "a.npy" / "b.npy", FRAMES, 7, 3)
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
    assert_array_equal(np.load(tmp_path / "a.npy"), FRAMES)
