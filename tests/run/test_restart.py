import errno
import io
import shutil
import signal
from pathlib import Path

import h5py
import numpy as np
import pytest

from dirgnm import InputError
from dirgnm.core import state_file
from dirgnm.data import atomic


def estimate(folder):
    return np.load(folder / "image.npz")["estimate"]


@pytest.mark.parametrize("schedule", [pytest.param("paper", marks=pytest.mark.long), "auto"])
def test_killed_while_writing_and_resumed_on_other_ranks(shell, aquifer, watch, schedule):
    np.save(shell.folder / "frames.npy", aquifer.frames[:80])
    keys = {"method.schedule": schedule, "data.paths": str(shell.folder / "frames.npy")}
    aquifer.run(shell.folder / "whole", keys)

    out, words = shell.folder / "cut", ("run", "darcy-smooth", "--out", "cut", "--resume")
    settings = shell.settings(aquifer.keys | keys | {"output.checkpoint": 0, "output.interval": 0})
    job = shell.start("dirgnm", *words, *settings, ranks=2)
    watch.until(lambda: watch.frames(out) >= 12 and any(out.glob(".draft-*state.h5")), job)
    watch.kill(job)
    assert shell.summary("cut")["frames"] < 80
    shell.dirgnm(*words, keys=aquifer.keys | keys, ranks=3 if schedule == "auto" else 1)

    whole, resumed = shell.history("whole"), shell.history("cut")
    assert [(row["step"], row["frames"]) for row in resumed] == [(row["step"], row["frames"]) for row in whole]
    assert [float(row["alpha"]) for row in resumed] == pytest.approx([float(row["alpha"]) for row in whole], rel=1e-5)
    np.testing.assert_allclose(estimate(out), estimate(shell.folder / "whole"), atol=1e-6)
    assert shell.summary("cut")["best_step"] == shell.summary("whole")["best_step"]
    assert not any(out.glob(".draft-*"))


@pytest.mark.parametrize(
    ("sent", "ranks"),
    [(signal.SIGTERM, 1), pytest.param(signal.SIGINT, 1, marks=pytest.mark.long), (signal.SIGUSR1, 2)],
)
def test_a_signal_leaves_a_checkpoint_and_status_75(shell, aquifer, watch, sent, ranks):
    settings = shell.settings(aquifer.keys | {"data.frames": 10**6, "output.interval": 0})
    job = shell.start("dirgnm", "run", "darcy-smooth", "--out", "cut", *settings, ranks=ranks)
    watch.until(lambda: watch.frames(shell.folder / "cut") >= 3, job)
    job.send_signal(sent)
    job.communicate(timeout=100)
    stopped = shell.summary("cut")
    assert (job.returncode, stopped["status"], stopped["stop_reason"]) == (75, "stopped", "signal")

    keys = {"data.frames": stopped["frames"] + 5}
    resumed, whole = aquifer.run(shell.folder / "cut", keys, resume=True), aquifer.run(shell.folder / "whole", keys)
    assert resumed["steps"] == whole["steps"] == len(shell.history("cut"))
    assert resumed["relative_error"] == pytest.approx(whole["relative_error"], rel=1e-6)


@pytest.fixture(scope="module")
def finished(aquifer, tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    aquifer.run(folder, {"data.frames": 5})
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return Path(shutil.copytree(finished, tmp_path / "run"))


def test_a_finished_run_resumes_to_itself(aquifer, finished, copy):
    aquifer.run(copy, {"data.frames": 5}, resume=True)
    assert (copy / "history.csv").read_text() == (finished / "history.csv").read_text()
    np.testing.assert_allclose(estimate(copy), estimate(finished), atol=1e-12)


def test_a_folder_is_not_overwritten_unasked(aquifer, copy):
    (copy / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="holds an earlier run"):
        aquifer.run(copy, {"data.frames": 2})
    with pytest.raises(InputError, match="outside the mesh"):
        aquifer.run(copy, {"data.frames": 2, "sensors.points": [[9, 9]]}, overwrite=True)
    assert (copy / "state.h5").exists()
    assert aquifer.run(copy, {"data.frames": 2}, overwrite=True)["frames"] == 2
    assert (copy / "notes.txt").read_text() == "mine"


def test_a_changed_case_is_refused(aquifer, copy):
    with pytest.raises(InputError, match=r"method\.beta was 1\.5 and is now 2\.0"):
        aquifer.run(copy, {"data.frames": 9, "method.beta": 2}, resume=True)


def test_a_file_that_the_case_has_gained_is_a_change(aquifer, copy):
    (copy / "wells.csv").write_text("x,y,rate\n0,0,1\n")
    with pytest.raises(InputError, match=r"model\.wells was None"):
        aquifer.run(copy, {"data.frames": 9, "model.wells": str(copy / "wells.csv")}, resume=True)


def test_a_newer_format_is_refused(aquifer, copy):
    with h5py.File(copy / "state.h5", "r+") as file:
        file.attrs["format_version"] = state_file.VERSION + 1
    with pytest.raises(InputError, match="newer than this dirgnm"):
        aquifer.run(copy, {"data.frames": 9}, resume=True)


@pytest.mark.parametrize("damage", ["truncated", "emptied", "one bit of a field"])
def test_a_damaged_checkpoint_is_refused_and_nothing_is_touched(aquifer, copy, damage):
    with h5py.File(copy / "state.h5") as file:
        place = file["iterate/deviation"].id.get_chunk_info(0).byte_offset + 9
    content = bytearray((copy / "state.h5").read_bytes())
    content[place] ^= 1
    (copy / "state.h5").write_bytes({"truncated": content[: len(content) // 2], "emptied": b""}.get(damage, content))
    before = {path: path.read_bytes() for path in copy.glob("*.*")}
    with pytest.raises(InputError, match="is damaged"):
        aquifer.run(copy, {"data.frames": 9}, resume=True)
    assert {path: path.read_bytes() for path in copy.glob("*.*")} == before


def test_a_full_disk_keeps_the_last_checkpoint(aquifer, copy, monkeypatch):
    class Full(io.FileIO):
        def write(self, data):
            if self.tell() > 20_000 and self.name.name.endswith("state.h5"):
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data)

    before = (copy / "state.h5").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(atomic, "_DeferringFile", type("OnFullDisk", (atomic._DeferringFile, Full), {}))
        with pytest.raises(OSError, match=r"No space left on device: .*state\.h5"):
            aquifer.run(copy, {"data.frames": 9}, resume=True)
    assert (copy / "state.h5").read_bytes() == before
    assert aquifer.run(copy, {"data.frames": 9}, resume=True)["frames"] == 9


def test_a_bad_frame_keeps_the_frames_before_it(shell, aquifer):
    data, out = shell.folder / "frames.csv", shell.folder / "cut"
    data.write_text(aquifer.lines(slice(0, 6)) + "1,2,3\n" + aquifer.lines(slice(7, 10)))
    with pytest.raises(InputError, match=r"frames\.csv.* 7\b.*16.* 3\b"):
        aquifer.run(out, {"data.paths": str(data)})
    assert [shell.summary("cut")[key] for key in ("status", "frames")] == ["failed", 6]

    data.write_text(aquifer.lines(slice(1, 11)))
    with pytest.raises(InputError, match="does not start with the 6 frames"):
        aquifer.run(out, {"data.paths": str(data)}, resume=True)
    data.write_text(aquifer.lines(slice(0, 10)))
    resumed = aquifer.run(out, {"data.paths": str(data)}, resume=True)
    assert resumed["misfit"] == pytest.approx(aquifer.run(shell.folder / "whole", {"data.frames": 10})["misfit"])


def test_the_advice_to_raise_the_steps_keeps_the_stopping_rule(tmp_path, aquifer):
    keys = {"data.frames": 3, "method.name": "classical", "method.alpha0": 10, "method.decay": 1.2}
    (advice,) = [text for text in aquifer.run(tmp_path, keys)["warnings"] if "ran out" in text]
    assert 'Raise method.steps, and set method.stop = "rule"' in advice
    summary = aquifer.run(tmp_path, keys | {"method.steps": 200, "method.stop": "rule"}, resume=True)
    assert summary["stop_reason"] == "rule" and 40 < summary["steps"] < 200
