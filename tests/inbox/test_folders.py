"""Folders of one-frame files, and what a field station does to them."""

import errno
import os
import shutil

import numpy as np
import pytest
from frame_bytes import encoded
from numpy.testing import assert_array_equal
from plain_frames import open_frames, read_frames

from dirgnm.data.options import ReadOptions
from dirgnm.data.request import Request
from dirgnm.errors import InputError
from dirgnm.inbox import ledger
from dirgnm.inbox.inbox import Inbox

FRAMES = np.random.default_rng(1).normal(size=(20, 3)).round(4)


class Station:
    """A folder, and a consumer that keeps the frames as a run does: it goes back whenever it is told to."""

    def __init__(self, root):
        self.folder, self.kept, self.frames, self.clock = root / "live", root / "ledger", [], 1e9
        self.folder.mkdir()
        self.open()

    def open(self, follow=True):
        self.inbox = Inbox([self.folder], ReadOptions(), follow=follow, ledger=ledger.Ledger.load(self.kept))
        self.inbox.expect(Request(3, None, ReadOptions()))

    def write(self, name, content):
        """As a file that has long been at rest."""
        self.clock += 1
        (self.folder / name).write_bytes(content if isinstance(content, bytes) else encoded(content))
        os.utime(self.folder / name, (self.clock, self.clock))

    def take(self):
        self.inbox.files.intake.look(thorough=True)  # as happens every few seconds
        while (frame := self.inbox.take()) or self.inbox.is_stale:
            if frame:
                self.frames.append(frame.values)
            else:
                self.inbox.save(self.kept)
                self.inbox.start_over()
                self.frames = []
        self.inbox.save(self.kept)
        return np.reshape(self.frames, (-1, 3))

    def restart(self, follow=True):
        position = self.inbox.position()
        self.open(follow)
        self.inbox.has_checkpoints_at([position["frames"]])
        if not (continues := self.inbox.seek(position)):
            self.inbox.check_is_the_same_stream(position)
            self.inbox.start_over()
            self.frames = []
        return continues

    def said(self, name):
        return " ".join(each.message for each in self.inbox.troubles() if each.file.endswith(name))


@pytest.fixture
def station(tmp_path):
    return Station(tmp_path)


def test_natural_order(tmp_path):
    for number, frame in zip((1, 2, 9, 10, 11, 100), FRAMES, strict=False):
        (tmp_path / f"frame_{number}.csv").write_bytes(encoded(frame))
    for name in (".frame_3.csv", "README.txt", "sensors.csv", "setup.setUp", "frame_4.tmp.csv", "p1.png"):
        (tmp_path / name).write_bytes(b"unrelated")
    inbox = open_frames([tmp_path], 3)
    assert inbox.total == 6
    assert_array_equal([frame.values for frame in iter(inbox.take, None)], FRAMES[:6])
    assert inbox.ended
    assert_array_equal(list(read_frames([tmp_path], 3, options=ReadOptions(files="frame_1?.*"))), FRAMES[3:5])
    (tmp_path / "frame_0.csv").write_bytes(encoded(FRAMES))
    with pytest.raises(InputError, match=r"frame_0\.csv holds several frames"):
        list(read_frames([tmp_path], 3))


def test_dates_in_names_and_in_files_give_the_order(tmp_path):
    for name, frame in zip(("28-01-2025", "03-02-2025", "01-03-2025"), FRAMES, strict=False):
        (tmp_path / f"scan_{name}.csv").write_bytes(encoded(frame))
    assert_array_equal(list(read_frames([tmp_path], 3)), FRAMES[:3])
    (inner := tmp_path / "inner").mkdir()
    for number, day, frame in zip((998, 999, 1), (1, 2, 3), FRAMES, strict=False):
        (inner / f"s{number}.csv").write_bytes(f"time,a,b,c\n2025-01-0{day} 12:00:00,".encode() + encoded(frame))
    assert_array_equal(list(read_frames([inner], 3)), FRAMES[:3])


@pytest.mark.parametrize("suffix", [".csv", ".npy", ".mat"])
def test_half_written_files_are_waited_for(tmp_path, suffix):
    inbox = open_frames([tmp_path / "live"], 3, follow=True)
    assert inbox.take() is None
    (tmp_path / "live").mkdir()
    for index, frame in enumerate(FRAMES[:2]):
        content = encoded(frame, suffix)
        for end in range(len(content)):
            (tmp_path / "live" / f"{index}{suffix}").write_bytes(content[:end])
            assert inbox.take() is None
            inbox.files.intake.look(thorough=True)
        (tmp_path / "live" / f"{index}{suffix}").write_bytes(content)
        assert_array_equal(inbox.take().values, frame)
    (tmp_path / "live" / f"2{suffix}").write_bytes(encoded(FRAMES[2], suffix)[:-12])
    inbox.drain()
    assert inbox.take() is None and inbox.ended
    assert [(os.path.basename(each.file), each.state) for each in inbox.troubles()] == [(f"2{suffix}", "skipped")]  # noqa: PTH119


BAD = {
    "empty": b"",
    "short": b"0.1234,0.5678\n",
    "cut in a number": b"0.1234,0.5678,0.91",
    "zeroed": bytes(24),
    "all zero": b"0,0,0\n",
    "ERR": b"0.1234,ERR,0.9123\n",
    "binary": bytes(range(256)),
}


@pytest.mark.parametrize("kind", BAD)
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_bad_file_is_named_and_taken_once_mended(station, kind, place):
    for number in range(3):
        station.write(f"{number}.csv", BAD[kind] if number == place else FRAMES[number])
    assert_array_equal(station.take(), np.delete(FRAMES[:3], place, axis=0))
    assert "It was skipped" in station.said(f"{place}.csv")
    for follow in (False, True):
        assert station.restart(follow) and len(station.take()) == 2
    station.write(f"{place}.csv", FRAMES[place])
    assert_array_equal(station.take(), FRAMES[:3])
    assert "taken once it could" in station.said(f"{place}.csv")


def test_without_following_a_bad_file_is_an_error_every_time(station):
    station.open(follow=False)
    for number, content in enumerate((FRAMES[0], BAD["ERR"], FRAMES[2])):
        station.write(f"{number}.csv", content)
    for _ in range(2):
        with pytest.raises(InputError, match=r"1\.csv.*ERR"):
            station.take()
        assert_array_equal(station.frames, FRAMES[:1])
        station.inbox.save(station.kept)
        assert station.restart(follow=False)


def test_files_without_a_last_line_end(station):
    for number in range(3):
        station.write(f"{number}.csv", encoded(FRAMES[number]).rstrip())
    (station.folder / "3.csv").write_bytes(encoded(FRAMES[3]).rstrip())  # its writer may still be at work
    assert_array_equal(station.take(), FRAMES[:3])
    assert not station.inbox.troubles()


@pytest.mark.parametrize("restarted", [False, True])
def test_a_late_file_gets_its_place(station, restarted):
    for number in (0, 2, 3):
        station.write(f"{number}.csv", FRAMES[number])
    station.take()
    station.write("1.csv", FRAMES[1])
    assert not (restarted and station.restart())
    assert_array_equal(station.take(), FRAMES[:4])
    assert "came late" in station.said("1.csv") and len(station.inbox.troubles()) == 1


def test_a_replaced_file_is_read_again_but_a_corrupt_one_keeps_its_earlier_version(station):
    for number in range(3):
        station.write(f"{number}.csv", FRAMES[number])
    station.take()
    station.write("0.csv", bytes(24))
    station.write("1.csv", FRAMES[9])
    assert_array_equal(station.take(), FRAMES[[0, 9, 2]])
    assert "earlier version stays" in station.said("0.csv") and "read again" in station.said("1.csv")
    station.write("2.csv", FRAMES[2])  # saved again as it was
    assert station.restart() and not station.said("2.csv")


@pytest.mark.parametrize("name", ["s2 - Copy.csv", "Copy of s2.csv", "s2 (1).csv", "s2_backup.csv"])
@pytest.mark.parametrize("at_once", [False, True])
def test_a_copy_is_no_frame(station, name, at_once):
    for number in range(4):
        station.write(f"s{number}.csv", FRAMES[number])
    if not at_once:
        station.take()
    station.write(name, FRAMES[2])
    assert_array_equal(station.take(), FRAMES[:4])
    assert "is a copy of s2.csv" in station.said(name)
    (station.folder / "s2.csv").unlink()
    assert station.restart() and len(station.take()) == 4


def test_equal_frames_of_one_series_both_count_and_are_named(station):
    for number in range(2):
        station.write(f"s{number}.csv", FRAMES[0])
    assert len(station.take()) == 2 and "very same values as s0.csv" in station.said("s1.csv")


def test_archived_files_can_be_gone_through_again(station):
    for number in (0, 2, 3):
        station.write(f"{number}.csv", FRAMES[number])
    station.take()
    shutil.move(station.folder, station.folder.with_name("archive"))
    assert station.restart()
    station.folder.mkdir()
    station.write("4.csv", FRAMES[4])
    station.write("1.csv", FRAMES[1])
    assert_array_equal(station.take(), FRAMES[:5])


def test_a_counter_that_starts_over_after_an_archive_goes_on(station):
    for cycle in range(3):
        for path in station.folder.iterdir():
            path.unlink()
        for number in range(3):
            station.write(f"s{number}.csv", FRAMES[3 * cycle + number])
            assert_array_equal(station.take(), FRAMES[: 3 * cycle + number + 1])
        assert station.restart()
    assert "used before" in station.said("s0.csv")


def test_a_name_that_is_used_for_a_later_time_counts_again(station):
    for day in range(1, 4):
        station.write("latest.csv", f"time,a,b,c\n2025-01-0{day} 12:00:00,".encode() + encoded(FRAMES[day]))
        assert_array_equal(station.take(), FRAMES[1 : day + 1])


def test_a_file_is_too_late_once_the_copies_after_it_are_gone(station, monkeypatch):
    monkeypatch.setattr(ledger, "LATEST_COPIES", 2)
    station.open()
    for number in (*range(9), *range(10, 20)):
        station.write(f"{number}.csv", FRAMES[number])
        station.take()
    assert len(list(station.kept.rglob("*.csv"))) == ledger.FIRST_COPIES + 2
    for path in station.folder.iterdir():
        path.unlink()
    station.write("9.csv", FRAMES[9])
    assert_array_equal(station.take(), np.delete(FRAMES, 9, axis=0))
    assert "comes too late" in station.said("9.csv")


def test_a_followed_folder_outlasts_its_file_server(station, monkeypatch):
    def stale(path):
        raise OSError(errno.ESTALE, "Stale file handle", str(path))

    station.write("0.csv", FRAMES[0])
    station.take()
    station.write("1.csv", FRAMES[1])
    with monkeypatch.context() as away:
        away.setattr(os, "scandir", stale)
        assert len(station.take()) == 1 and "Stale file handle" in station.said("live")
        with pytest.raises(InputError, match="live cannot be read"):
            list(read_frames([station.folder], 3))
    assert_array_equal(station.take(), FRAMES[:2])


def test_a_folder_that_was_moved_resumes_but_other_data_do_not(station):
    for number in range(3):
        station.write(f"{number}.csv", FRAMES[number])
    station.take()
    station.folder = shutil.copytree(station.folder, station.folder.with_name("elsewhere"))
    station.write("3.csv", FRAMES[3])
    assert station.restart()
    assert_array_equal(station.take(), FRAMES[:4])
    assert not station.inbox.troubles()
    (other := station.folder.with_name("other")).mkdir()
    station.folder = other
    for number in range(6):
        station.write(f"{number}.csv", FRAMES[10 + number])
    with pytest.raises(InputError, match="other does not start with the 4 frames"):
        station.restart()


def test_a_ledger_survives_a_kill_within_its_last_line(station):
    for number in range(3):
        station.write(f"{number}.csv", FRAMES[number])
        station.take()
    path = station.kept / ledger.LEDGER
    path.write_bytes(path.read_bytes()[:-20])
    assert station.restart() and len(station.take()) == 3
    path.write_bytes(b"[1, 2\n" + path.read_bytes())
    with pytest.raises(InputError, match=r"files\.jsonl is damaged"):
        station.restart()
