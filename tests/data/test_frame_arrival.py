"""Following data that are still being written, and resuming."""

import io
import json
import os
import shutil
import sys

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from dirgnm.data.options import ReadOptions
from dirgnm.data.stream import open_stream, read_frames
from dirgnm.errors import InputError

FRAMES = np.random.default_rng(1).normal(size=(6, 3)).round(4)


def waiting(stream):
    frames = []
    while (frame := stream.poll()) is not None:
        frames.append(frame)
    return np.reshape(frames, (-1, 3))


def encoded(frames, suffix=".csv"):
    file = io.BytesIO()
    if suffix == ".npy":
        np.save(file, frames)
    elif suffix == ".mat":
        scipy.io.savemat(file, {"frames": frames})
    else:
        np.savetxt(file, frames, fmt="%.4f", delimiter=",")
    return file.getvalue()


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


def after(count, stream):
    assert_array_equal([stream.poll() for _ in range(count)], FRAMES[:count])
    return json.loads(json.dumps(stream.position()))


def resumed(path, position, **keywords):
    stream = open_stream([path], 3, **keywords)
    stream.seek(position)
    return stream


@pytest.fixture
def pipe(monkeypatch):
    files = []

    def connect():
        reader, writer = os.pipe()
        files.extend([os.fdopen(reader), os.fdopen(writer, "wb", buffering=0)])
        monkeypatch.setattr(sys, "stdin", files[-2])
        return files[-1]

    yield connect
    for file in files:
        file.close()


@pytest.mark.parametrize(
    "content",
    [
        encoded(FRAMES),
        ("Title\r\na,b,c\r\n" + encoded(FRAMES).decode()).encode("utf-16"),
        encoded(np.c_[np.arange(6) / 2, FRAMES]),
        b"0,1,2\n" + encoded(FRAMES),
        encoded(FRAMES, ".npy"),
    ],
    ids=["csv", "utf-16", "times", "numbered", "npy"],
)
def test_a_file_that_grows_byte_by_byte(tmp_path, content):
    stream = open_stream([tmp_path / "live"], 3, follow=True)
    frames = [waiting(stream)]
    for byte in content:
        append(tmp_path / "live", bytes([byte]))
        frames.append(waiting(stream))
    assert_array_equal(np.vstack(frames), FRAMES)
    assert not stream.finished
    stream.drain()
    assert stream.poll() is None and stream.leftover is None


@pytest.mark.parametrize(("tail", "count"), [(b"1,2,3.5", 1), (b"1,2", 0), (b"1,2,", 0), (b"1,2,3e", 0)])
def test_drain_settles_the_last_line(tmp_path, tail, count):
    append(tmp_path / "live.csv", encoded(FRAMES) + tail)
    stream = open_stream([tmp_path / "live.csv"], 3, follow=True)
    assert_array_equal(waiting(stream), FRAMES)
    stream.drain()
    assert waiting(stream).tolist() == [[1, 2, 3.5]] * count
    assert stream.leftover is None if count else "row 7" in stream.leftover
    assert len(waiting(resumed(tmp_path / "live.csv", stream.position(), follow=True))) == 0


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".mat"])
def test_a_file_that_is_saved_again_and_again(tmp_path, suffix):
    path = tmp_path / f"live{suffix}"
    stream = open_stream([path], 3, follow=True)
    frames = []
    for count in range(1, 7):
        content = encoded(FRAMES[:count], suffix)
        for end in (0, len(content) // 2, len(content)):
            path.write_bytes(content[:end])
            frames.append(waiting(stream))
    assert_array_equal(np.vstack(frames), FRAMES)
    path.write_bytes(encoded(np.vstack([FRAMES + 1, FRAMES]), suffix))
    with pytest.raises(InputError, match="overwritten"):
        stream.poll()


def test_hdf5_rows_are_taken_only_once_filled(tmp_path):
    path = tmp_path / "live.h5"
    stream = open_stream([path], 3, follow=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", (0, 3), "f8", maxshape=(None, 3))
    for index, frame in enumerate(FRAMES):
        for filled in range(4):
            assert stream.poll() is None
            with h5py.File(path, "a") as file:
                file["frames"].resize(index + 1, axis=0)
                file["frames"][index, :filled] = frame[:filled]
        assert_array_equal(stream.poll(), frame)


def test_a_folder_in_natural_order(tmp_path):
    for number, frame in zip((1, 2, 9, 10, 11, 100), FRAMES, strict=True):
        append(tmp_path / f"frame_{number}.csv", encoded(frame))
    for name in (".frame_3.csv", "README.txt", "sensors.csv", "setup.setUp", "frame_4.tmp.csv", "p1.png"):
        append(tmp_path / name, b"unrelated")
    stream = open_stream([tmp_path], 3)
    assert stream.total == 6
    assert_array_equal(waiting(stream), FRAMES)
    assert stream.finished
    assert_array_equal(list(read_frames([tmp_path], 3, options=ReadOptions(files="frame_1?.*"))), FRAMES[3:5])
    append(tmp_path / "frame_0.csv", encoded(FRAMES))
    with pytest.raises(InputError, match=r"frame_0\.csv holds several frames"):
        open_stream([tmp_path], 3)


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".mat"])
def test_a_folder_waits_for_half_written_files(tmp_path, suffix):
    stream = open_stream([tmp_path / "live"], 3, follow=True)
    assert stream.poll() is None
    (tmp_path / "live").mkdir()
    for index, frame in enumerate(FRAMES[:2]):
        for byte in encoded(frame, suffix):
            assert stream.poll() is None
            append(tmp_path / "live" / f"{index}{suffix}", bytes([byte]))
        assert_array_equal(stream.poll(), frame)
    append(tmp_path / "live" / f"2{suffix}", encoded(FRAMES[2], suffix)[:-12])
    stream.drain()
    assert stream.poll() is None and f"2{suffix}" in stream.leftover


def test_a_folder_moves_past_files_at_rest(tmp_path):
    append(tmp_path / "1.csv", b"4,5,6")
    append(tmp_path / "2.csv", b"4,5")
    append(tmp_path / "3.csv", b"7,8,9")
    stream = open_stream([tmp_path], 3, follow=True)
    assert stream.poll() is None
    for name in ("1.csv", "2.csv"):
        os.utime(tmp_path / name, (0, 0))
    assert_array_equal(stream.poll(), [4, 5, 6])
    with pytest.raises(InputError, match=r"2\.csv.*expected 3 values, found 2"):
        stream.poll()


def test_late_files_are_used_once_even_across_a_restart(tmp_path):
    folder = tmp_path / "live"
    folder.mkdir()
    stream = open_stream([folder], 3, follow=True)
    for number, frame in zip((5, 7, 2), FRAMES, strict=False):
        np.save(folder / f"{number}.npy", frame)
        assert_array_equal(waiting(stream), [frame])
    for number, frame in zip((1, 6, 8), FRAMES[3:], strict=True):
        np.save(folder / f"{number}.npy", frame)
    second = resumed(shutil.copytree(folder, tmp_path / "copy"), stream.position())
    assert_array_equal(second.poll(), FRAMES[3])
    assert_array_equal(waiting(resumed(folder, second.position(), follow=True)), FRAMES[4:])


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize("suffix", [".csv", ".npy"])
@pytest.mark.parametrize("count", [0, 2, 4])
def test_resuming_in_a_longer_copy(tmp_path, suffix, count, follow):
    append(tmp_path / "first", encoded(FRAMES[:4]))
    append(tmp_path / "second", encoded(FRAMES, suffix))
    stream = open_stream([tmp_path / "first"], 3)
    position = after(count, stream) if count else stream.position()
    second = resumed(tmp_path / "second", position, follow=follow)
    assert second.position() == position
    assert_array_equal(waiting(second), FRAMES[count:])


@pytest.mark.parametrize("other", [FRAMES[:2], FRAMES + 1, FRAMES[[0, 2, 1, 3, 4, 5]]])
def test_resuming_refuses_other_data(tmp_path, other):
    append(tmp_path / "a.csv", encoded(FRAMES))
    append(tmp_path / "b.csv", encoded(other))
    with pytest.raises(InputError, match=r"b\.csv does not start with the 4 frames"):
        resumed(tmp_path / "b.csv", after(4, open_stream([tmp_path / "a.csv"], 3)))


def test_several_paths_and_a_pipe(tmp_path, pipe):
    append(tmp_path / "a.csv", encoded(FRAMES[:2]))
    np.save(tmp_path / "b.npy", FRAMES[2:4])
    paths, producer = [tmp_path / "a.csv", tmp_path / "b.npy", "-"], pipe()
    stream = open_stream(paths, 3)
    assert_array_equal(waiting(stream), FRAMES[:4])
    producer.write(encoded(FRAMES[4:])[:-1])
    assert_array_equal(waiting(stream), FRAMES[4:5])
    position = stream.position()
    assert not stream.finished
    producer.close()
    assert_array_equal(waiting(stream), FRAMES[5:])
    assert stream.finished
    pipe().write(encoded(FRAMES[4:]))
    stream = open_stream(paths, 3)
    stream.seek(position)
    assert_array_equal(waiting(stream), FRAMES[5:])


@pytest.mark.parametrize(("start", "new"), [(0, 2), (4, 2), (6, 0)], ids=["replays", "continues", "is done"])
def test_resuming_when_the_producer(pipe, start, new):
    pipe().write(encoded(FRAMES))
    position = after(4, open_stream(["-"], 3))
    producer = pipe()
    stream = resumed("-", position)
    assert stream.poll() is None and stream.position() == position
    producer.write(encoded(FRAMES[start:]))
    producer.close()
    assert_array_equal(waiting(stream), FRAMES[4 : 4 + new])
    assert stream.finished and stream.position()["frames"] == 4 + new


def test_a_replay_that_differs_is_refused(pipe):
    pipe().write(encoded(FRAMES))
    position = after(3, open_stream(["-"], 3))
    pipe().write(encoded(FRAMES[[0, 1, 3, 4]]))
    with pytest.raises(InputError, match="Standard input does not start with the 3 frames"):
        resumed("-", position).poll()


def test_absent_and_empty_data(tmp_path, pipe):
    pipe().close()
    for path, cause in ((tmp_path / "no.csv", "does not exist"), (tmp_path, "no files"), ("-", "no frames")):
        with pytest.raises(InputError, match=cause):
            list(read_frames([path], 3))
