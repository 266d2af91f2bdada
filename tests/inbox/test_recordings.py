"""Recordings and pipes that are still being written, and resuming them."""

import json
import os
import sys
from contextlib import ExitStack

import h5py
import numpy as np
import pytest
from frame_bytes import encoded
from numpy.testing import assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.errors import InputError
from dirgnm.inbox import recording

FRAMES = np.random.default_rng(1).normal(size=(6, 3)).round(4)


def waiting(stream):
    return np.reshape([frame.values for frame in iter(stream.take, None)], (-1, 3))


def said(stream):
    return " ".join(trouble.message for trouble in stream.troubles())


def append(path, content):
    with path.open("ab") as file:
        file.write(content)


def after(count, stream):
    assert_array_equal([stream.take().values for _ in range(count)], FRAMES[:count])
    return json.loads(json.dumps(stream.position()))


def resumed(path, position, **keywords):
    stream = open_frames([path], 3, **keywords)
    if not stream.seek(position):
        stream.check_is_the_same_stream(position)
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
    stream = open_frames([tmp_path / "live"], 3, follow=True)
    frames = [waiting(stream)]
    for byte in content:
        append(tmp_path / "live", bytes([byte]))
        frames.append(waiting(stream))
    assert_array_equal(np.vstack(frames), FRAMES)
    assert not stream.ended
    stream.drain()
    assert stream.take() is None and stream.ended and not stream.troubles()


@pytest.mark.parametrize(
    ("tail", "count"), [(b"1,2,3.5000", 1), (b"1,2,3.5", 0), (b"1,2", 0), (b"1,2,", 0), (b"1,2,3e", 0)]
)
def test_drain_settles_the_last_line(tmp_path, tail, count):
    append(tmp_path / "live.csv", encoded(FRAMES) + tail)
    stream = open_frames([tmp_path / "live.csv"], 3, follow=True)
    assert_array_equal(waiting(stream), FRAMES)
    stream.drain()
    assert waiting(stream).tolist() == [[1, 2, 3.5]] * count
    assert not said(stream) if count else "incomplete frame" in said(stream)
    assert len(waiting(resumed(tmp_path / "live.csv", stream.position(), follow=True))) == 0


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".mat"])
def test_a_file_that_is_saved_again_and_again(tmp_path, suffix):
    path = tmp_path / f"live{suffix}"
    stream = open_frames([path], 3, follow=True)
    frames = []
    for count in range(1, 7):
        content = encoded(FRAMES[:count], suffix)
        for end in (0, len(content) // 2, len(content)):
            path.write_bytes(content[:end])
            frames.append(waiting(stream))
    assert_array_equal(np.vstack(frames), FRAMES)
    path.write_bytes(encoded(np.vstack([FRAMES + 1, FRAMES]), suffix))
    assert len(waiting(stream)) == 0 and "was rewritten" in said(stream)


def test_hdf5_rows_are_taken_only_once_filled(tmp_path):
    path = tmp_path / "live.h5"
    stream = open_frames([path], 3, follow=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", (0, 3), "f8", maxshape=(None, 3))
    for index, frame in enumerate(FRAMES):
        for filled in range(4):
            assert stream.take() is None
            with h5py.File(path, "a") as file:
                file["frames"].resize(index + 1, axis=0)
                file["frames"][index, :filled] = frame[:filled]
        assert_array_equal(stream.take().values, frame)


@pytest.mark.parametrize("follow", [False, True])
@pytest.mark.parametrize("suffix", [".csv", ".npy"])
@pytest.mark.parametrize("count", [0, 2, 4])
def test_resuming_in_a_longer_copy(tmp_path, suffix, count, follow):
    append(tmp_path / "first", encoded(FRAMES[:4]))
    append(tmp_path / "second", encoded(FRAMES, suffix))
    stream = open_frames([tmp_path / "first"], 3)
    position = after(count, stream) if count else stream.position()
    second = resumed(tmp_path / "second", position, follow=follow)
    assert second.position() | {"recording": None} == position | {"recording": None}
    assert_array_equal(waiting(second), FRAMES[count:])


@pytest.mark.parametrize("other", [FRAMES[:2], FRAMES + 1, FRAMES[[0, 2, 1, 3, 4, 5]]])
def test_resuming_refuses_other_data(tmp_path, other):
    append(tmp_path / "a.csv", encoded(FRAMES))
    append(tmp_path / "b.csv", encoded(other))
    with pytest.raises(InputError, match=r"b\.csv does not start with the 4 frames"):
        resumed(tmp_path / "b.csv", after(4, open_frames([tmp_path / "a.csv"], 3)))


def test_several_paths_and_a_pipe(tmp_path, pipe):
    append(tmp_path / "a.csv", encoded(FRAMES[:2]))
    np.save(tmp_path / "b.npy", FRAMES[2:4])
    paths, producer = [tmp_path / "a.csv", tmp_path / "b.npy", "-"], pipe()
    stream = open_frames(paths, 3)
    assert_array_equal(waiting(stream), FRAMES[:4])
    producer.write(encoded(FRAMES[4:])[:-1])
    assert_array_equal(waiting(stream), FRAMES[4:5])
    position = stream.position()
    assert not stream.ended
    producer.close()
    assert_array_equal(waiting(stream), FRAMES[5:])
    assert stream.ended
    pipe().write(encoded(FRAMES[4:]))
    stream = open_frames(paths, 3)
    stream.seek(position)
    assert_array_equal(waiting(stream), FRAMES[5:])


@pytest.mark.parametrize(("start", "new"), [(0, 2), (4, 2), (6, 0)], ids=["replays", "continues", "is done"])
def test_resuming_when_the_producer(pipe, start, new):
    pipe().write(encoded(FRAMES))
    position = after(4, open_frames(["-"], 3))
    producer = pipe()
    stream = resumed("-", position)
    assert stream.take() is None and stream.position() == position
    producer.write(encoded(FRAMES[start:]))
    producer.close()
    assert_array_equal(waiting(stream), FRAMES[4 : 4 + new])
    assert stream.ended and stream.position()["frames"] == 4 + new


def test_a_replay_that_differs_is_refused(pipe):
    pipe().write(encoded(FRAMES))
    position = after(3, open_frames(["-"], 3))
    pipe().write(encoded(FRAMES[[0, 1, 3, 4]]))
    with pytest.raises(InputError, match="Standard input does not start with the 3 frames"):
        resumed("-", position).take()


def test_a_replay_goes_through_several_pipes(tmp_path):
    with ExitStack() as pipes:

        def filled(frames):
            reader, writer = os.pipe()
            pipes.callback(os.close, reader)
            with os.fdopen(writer, "wb") as file:
                file.write(encoded(frames))
            return f"/dev/fd/{reader}"

        position = after(4, open_frames([filled(FRAMES[:3]), filled(FRAMES[3:])], 3))
        stream = open_frames([filled(FRAMES[:3]), filled(FRAMES[3:])], 3)
        assert stream.seek(position)
        assert_array_equal(waiting(stream), FRAMES[4:])
        with pytest.raises(InputError, match="cannot be read again"):
            stream.rewind()


def test_absent_and_empty_data(tmp_path, pipe):
    pipe().close()
    for path, cause in ((tmp_path / "no.csv", "does not exist"), (tmp_path, "no files"), ("-", "no frames")):
        with pytest.raises(InputError, match=cause):
            list(read_frames([path], 3))


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".mat"])
@pytest.mark.parametrize("how", ["renamed", "deleted", "truncated"])
@pytest.mark.parametrize("restarted", [False, True])
def test_a_rotated_file_is_followed(tmp_path, monkeypatch, suffix, how, restarted):
    path = tmp_path / f"live{suffix}"
    path.write_bytes(encoded(FRAMES[:4], suffix))
    stream = open_frames([path], 3, follow=True)
    position = after(4, stream)
    {"renamed": lambda: path.rename(tmp_path / "old"), "deleted": path.unlink, "truncated": lambda: None}[how]()
    assert stream.take() is None
    path.write_bytes(encoded(FRAMES[4:], suffix))
    stream = resumed(path, position, follow=True) if restarted else stream
    found = [waiting(stream)]
    monkeypatch.setattr(recording, "REST", 0)  # which ends the wait for a writer that saves the old frames again
    assert_array_equal(np.vstack([*found, waiting(stream)]), FRAMES[4:])
    assert "was replaced after 4 frames" in said(stream)

    path.write_bytes(encoded(np.vstack([FRAMES[4:], FRAMES[:2] + 1]), suffix))
    for follow in (False, True):
        later = resumed(path, json.loads(json.dumps(stream.position())), follow=follow)
        assert waiting(later) == pytest.approx(FRAMES[:2] + 1)
        assert later.position()["frames"] == 8 and "was replaced" in said(later)


def test_an_instruments_file_that_is_deleted_and_made_again(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "REST", 0)
    path, records = tmp_path / "live.get", np.arange(1, 769, dtype="<f4").reshape(3, 256)
    records[:2].tofile(path)
    stream = open_frames([path], 208, follow=True)
    assert [frame.values.min() for frame in iter(stream.take, None)] == [1, 257]
    path.unlink()
    assert stream.take() is None
    records[2:].tofile(path)
    assert [frame.values.min() for frame in iter(stream.take, None)] == [513]


def test_rows_that_come_around_a_rotation_are_not_lost(tmp_path, monkeypatch):
    path, old = tmp_path / "live.csv", tmp_path / "live.1.csv"
    path.write_bytes(encoded(FRAMES[:2]))
    stream = open_frames([path], 3, follow=True)
    assert_array_equal(waiting(stream), FRAMES[:2])
    monkeypatch.setattr(recording, "REST", np.inf)
    append(path, encoded(FRAMES[2]))
    path.rename(old)
    path.touch()  # as logrotate does, before it tells the writer
    assert_array_equal(waiting(stream), FRAMES[2:3])
    append(old, encoded(FRAMES[3]))
    path.write_bytes(encoded(FRAMES[4:]))
    assert_array_equal(waiting(stream), FRAMES[3:4])
    monkeypatch.setattr(recording, "REST", 0)
    assert_array_equal(waiting(stream), FRAMES[4:])


def test_many_bad_rows_and_a_fresh_change_do_not_hide_that_used_frames_have_changed(tmp_path):
    path = tmp_path / "live.csv"
    path.write_bytes(encoded(FRAMES[:4]) + b"0.5,ERR,0.1\n" * 60 + encoded(FRAMES[4]))
    stream = open_frames([path], 3, follow=True)
    assert len(waiting(stream)) == 5 and len(stream.troubles()) == 51 and "further faulty frames" in said(stream)
    path.write_bytes(encoded(FRAMES[:4]) + encoded(FRAMES[4] + 1) + b"\n" * 2000 + encoded(FRAMES[5]))
    assert_array_equal(waiting(stream), FRAMES[5:])
    assert "has lost or changed frames" in said(stream)


def test_a_file_that_drops_its_old_rows_gives_each_frame_once(tmp_path):
    path, found = tmp_path / "live.csv", []
    stream = open_frames([path], 3, follow=True)
    for end in range(3, 7):
        path.write_bytes(encoded(FRAMES[end - 3 : end]) + b" " * 10 * end + b"\n")
        found.append(waiting(stream))
    assert_array_equal(np.vstack(found), FRAMES)


def test_a_bad_row_is_skipped_only_while_following(tmp_path):
    path = tmp_path / "live.csv"
    path.write_bytes(encoded(FRAMES[:3]) + b"0.5,ERR,0.1\n" + encoded(FRAMES[3:5]))
    with pytest.raises(InputError, match="row 4"):
        list(read_frames([path], 3))
    stream = open_frames([path], 3, follow=True)
    position = after(5, stream)
    assert "row 4" in said(stream) and "skipped" in said(stream)
    append(path, encoded(FRAMES[5:]))
    assert_array_equal(waiting(resumed(path, position)), FRAMES[5:])
