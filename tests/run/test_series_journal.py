"""The series and its journal against a list of rows; and a recorder that goes back."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from dirgnm import InputError, Inversion, load_case
from dirgnm.data.series_file import Row, open_series
from dirgnm.report.run_report import write_run_report
from dirgnm.report.watch import Watcher
from dirgnm.run.folder import RunFolder
from dirgnm.run.recorder import Recorder
from dirgnm.run.runner import run_case
from dirgnm.run.series import SeriesWriter

NODES = np.array([[0.0, 0], [0, 1], [1, 0]])
MESH = SimpleNamespace(nodes=NODES, cells=np.array([[0, 1, 2]], np.int32), window=np.array([[0.0, 0], [1, 1]]))


def writer(folder, steps=0):
    return SeriesWriter(folder, MESH, every=1, gigabytes=1, steps=steps, frames=steps)


def add(series, step, readings, time=np.nan):
    series.add(
        step,
        Row(step, step, False, time, 0, 1.0, *np.full((3, 3), step), np.array([*readings.values()])),
        list(readings),
    )


def by_name(names, table):
    return [{name: value for name, value in zip(names, row, strict=True) if np.isfinite(value)} for row in table]


@pytest.mark.parametrize("seed", range(3))
def test_rows_keep_their_channels_and_times_through_kills_and_going_back(tmp_path, seed):
    random, series, rows = np.random.default_rng(seed), writer(tmp_path), []
    for _ in range(120):
        if (chance := random.random()) < 0.9:
            names = random.permutation([f"Ω {k}" for k in range(3 + len(rows) // 4)])[: random.integers(1, 6)]
            rows.append(({str(name): random.random() for name in names}, random.choice([np.nan, 10.0 * len(rows)])))
            add(series, len(rows), *rows[-1])
        elif chance < 0.93:
            series.merge()
        else:
            series.close()
            with (tmp_path / "series.journal").open("ab") as journal:  # as a kill or a power cut leaves it
                journal.write([b"\1" * 20, bytes(500)][random.integers(2)])
            del rows[random.integers(len(rows) // 2, len(rows) + 1) :]
            series = writer(tmp_path, len(rows))
        with open_series(tmp_path) as stored:
            if not rows:
                assert stored is None
                continue
            readings, times = (list(column) for column in zip(*rows, strict=True))
            assert stored.channels == list(dict.fromkeys(name for each in readings for name in each))
            assert by_name(stored.channels, stored.read("predicted")) == readings
            np.testing.assert_array_equal(stored.read("time"), times)
            assert stored.read("estimate", range(1, len(rows), 3))[:, 2].tolist() == list(range(2, len(rows) + 1, 3))
        with h5py.File(tmp_path / "series.h5") as file:
            count = len(file["frame"])
            assert count > len(rows) / 2 and by_name(file["channel"].asstr()[()], file["predicted"]) == readings[:count]
        assert (tmp_path / "series.xdmf").read_text().count("<Time ") == count
    series.close()


def test_a_record_that_is_cut_anywhere_is_left_out_and_so_is_an_old_journal(tmp_path):
    series, journal = writer(tmp_path), tmp_path / "series.journal"
    for step in range(1, 6):
        add(series, step, {"a": step})
    whole = journal.read_bytes()
    add(series, 6, {"b": 6})
    longer = journal.read_bytes()
    for size in range(len(longer), -1, -1):
        journal.write_bytes(longer[:size])
        with open_series(tmp_path) as stored:
            assert len(stored) == 4 + (size >= len(whole)) + (size == len(longer))
            assert stored.channels == (["a", "b"] if size == len(longer) else ["a"])
    journal.write_bytes(longer)
    series.merge()
    journal.write_bytes(longer)  # a kill between replacing the file and removing the journal
    with open_series(tmp_path) as stored:
        assert stored.read("step").tolist() == [1, 2, 3, 4, 5, 6]


def test_the_bytes_written_for_a_row_do_not_grow_with_the_series(tmp_path):
    series, readings, written, revisions = writer(tmp_path), {str(k): 1.0 for k in range(100)}, 0, set()
    for step in range(1, 3001):
        add(series, step, readings)
        if (size := (tmp_path / "series.h5").stat().st_size) not in revisions:
            revisions.add(size)
            written += size
    series.close()
    assert len(revisions) == 12 and written < 2 * 3000 * 850


def test_a_newer_or_damaged_series_is_refused(tmp_path):
    add(writer(tmp_path), 1, {"a": 1})
    with h5py.File(tmp_path / "series.h5", "r+") as file:
        file.attrs["format_version"] = 3
    with pytest.raises(InputError, match="newer than this dirgnm"):
        writer(tmp_path, 1)
    (tmp_path / "series.h5").write_bytes(b"nothing")
    with pytest.raises(InputError, match=r"series\.h5 is damaged"):
        writer(tmp_path, 1)


def test_the_columns_of_a_released_series_get_the_names_of_the_fit(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "stored/v2/tomograph", tmp_path / "run")
    with open_series(folder) as stored:
        before = stored.read("predicted")[stored.read("final") == 0]
    run_case(load_case(folder), folder, resume=True)
    fit = np.genfromtxt(folder / "fit.csv", delimiter=",", names=True, dtype=None)
    with h5py.File(folder / "series.h5") as file:
        assert list(file["channel"].asstr()) == ["{},{},{},{}".format(*row) for row in fit[["a", "b", "m", "n"]]]
        np.testing.assert_array_equal(file["predicted"][: len(before)], before)


@pytest.mark.parametrize("kept", [0, 3])
def test_a_recorder_that_goes_back_ends_like_one_that_never_went_astray(tmp_path, aquifer, kept):
    inversion = Inversion("darcy-smooth", aquifer.keys | {"output.uncertainty": False})

    def take(recorder, rows):
        for row in rows:
            inversion.add(aquifer.frames[row])
            recorder.contents.latest = (inversion.frames, None if row == 0 else 60.0 * row)
            recorder.record(inversion.dynamic_step())
        recorder.save({"rows": inversion.frames})
        recorder.refresh()

    folders = [RunFolder(tmp_path / name, False, False) for name in ("clean", "astray")]
    clean, astray = (Recorder(inversion, None, folder.path, folder) for folder in folders)
    take(clean, range(6))
    inversion.reset()
    take(astray, range(3))
    shutil.copy(tmp_path / "astray/state.h5", tmp_path / "earlier.h5")
    take(astray, range(10, 13))
    with Watcher(tmp_path / "astray", 0) as server:
        before = server.state("")
        inversion.reset()
        shutil.copy(tmp_path / "earlier.h5", tmp_path / "astray/state.h5")
        assert astray.go_back(inversion, None, from_checkpoint=bool(kept)) == ({"rows": 3} if kept else {})
        assert server.state(before["version"])["latest"]["frame"] == (kept or 6)  # without rows, the last picture stays
        assert write_run_report(tmp_path / "astray").exists()
        take(astray, range(kept, 6))
        assert server.state(before["version"])["latest"]["time"] == 300
    for each in (clean, astray):
        each.close()
    for folder in folders:
        folder.release()
    with h5py.File(tmp_path / "clean/series.h5") as ours, h5py.File(tmp_path / "astray/series.h5") as theirs:
        for name in ("frame", "step", "time", "estimate", "predicted"):
            np.testing.assert_allclose(theirs[name], ours[name], atol=1e-6, err_msg=name)
    histories = [np.genfromtxt(folder.path / "history.csv", delimiter=",", names=True) for folder in folders]
    assert histories[1]["misfit"] == pytest.approx(histories[0]["misfit"], rel=1e-5)
