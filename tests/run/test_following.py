import signal
import subprocess

import numpy as np
import pytest

from dirgnm import InputError, Inversion, load_case


def follow(shell, aquifer, data, keys, **options):
    settings = shell.settings(aquifer.keys | keys)
    return shell.start(
        "dirgnm", "run", "darcy-smooth", "--data", data, "--follow", "--out", "live", *settings, **options
    )


def test_a_growing_file_on_two_ranks(shell, aquifer, watch):
    data, out = shell.folder / "frames.csv", shell.folder / "live"
    text = aquifer.lines(slice(0, 60))
    half_way_through_frame_3 = len(aquifer.lines(slice(0, 3))) - 5
    data.write_text(text[:half_way_through_frame_3])
    keys = {"data.frames": 60, "method.steps": 3, "output.report": True, "output.interval": 0.1}
    job = follow(shell, aquifer, data, keys, ranks=2)
    watch.until((out / "estimate.png").exists, job)
    assert [shell.summary("live")[key] for key in ("status", "frames")] == ["running", 2]
    with pytest.raises(InputError, match="another run is using"):
        aquifer.run(out, overwrite=True)

    with data.open("a") as file:
        file.write(text[half_way_through_frame_3:])
    job.communicate(timeout=100)
    assert job.returncode == 0
    dynamic = [row for row in shell.history("live") if row["phase"] == "dynamic"]
    assert len(dynamic) < 6
    assert [float(row["alpha"]) for row in dynamic] == pytest.approx([1e-3 * int(r["frames"]) ** -1.5 for r in dynamic])
    replayed = aquifer.run(shell.folder / "replay", {"data.paths": str(data), "method.steps": 3})
    assert replayed["steps"] == 63
    assert shell.summary("live")["relative_error"] == pytest.approx(replayed["relative_error"], rel=1e-3)


def test_a_folder_ends_after_an_idle_time(tmp_path, aquifer):
    (tmp_path / "frames").mkdir()
    for number in range(11):
        np.save(tmp_path / "frames" / f"frame{number}.npy", aquifer.frames[number])
    keys = {"data.paths": str(tmp_path / "frames"), "data.idle": 0.3}
    summary = aquifer.run(tmp_path / "live", keys, follow=True)
    assert (summary["status"], summary["frames"]) == ("done", 11)
    assert summary["classical_steps"] > 0


@pytest.mark.parametrize(("sent", "status"), [(signal.SIGUSR2, 0), (signal.SIGINT, 75)])
def test_a_signal_ends_standard_input_and_the_classical_part_runs(shell, aquifer, watch, sent, status):
    job = follow(shell, aquifer, "-", {"output.interval": 0, "method.steps": 2}, stdin=subprocess.PIPE)
    job.stdin.write(aquifer.lines(slice(0, 4)))
    job.stdin.flush()
    watch.until(lambda: watch.frames(shell.folder / "live") == 4, job)
    job.send_signal(sent)
    assert job.wait(timeout=100) == status
    assert [row["phase"] for row in shell.history("live")][-3:] == ["dynamic", "classical", "classical"]


def test_a_script_gets_all_frames_of_a_folder_whose_dates_contradict_its_names(tmp_path, aquifer):
    for day, number in enumerate((998, 999, 1), 1):
        (tmp_path / f"s{number}.csv").write_text(f"2025-01-0{day} 12:00:00,{aquifer.lines(slice(day, day + 1))}")
    inversion = Inversion(load_case("darcy-smooth", aquifer.keys | {"data.paths": str(tmp_path)}))
    assert np.array([frame.values for frame in inversion.read_frames()]) == pytest.approx(aquifer.frames[1:4])


def test_the_terminal_shows_three_events_of_a_kind_and_the_summary_has_all(tmp_path, aquifer, capsys):
    frames, spiked = aquifer.frames[:45].copy(), [20, 25, 30, 35, 40]
    frames[np.subtract(spiked, 1), range(5)] += 1
    np.save(tmp_path / "spiked.npy", frames)
    summary = aquifer.run(tmp_path / "out", {"data.paths": str(tmp_path / "spiked.npy")}, progress="plain")
    assert [event["frame"] for event in summary["events"]] == spiked
    shown = capsys.readouterr().err
    assert [shown.count(event["message"]) for event in summary["events"]] == [1, 1, 1, 0, 0]
    assert shown.count('Further events of the kind "spike" are not shown') == 1


def test_a_spiked_frame_is_reported_and_left_out(tmp_path, aquifer):
    frames = aquifer.frames[:30].copy()
    frames[19, 5] += 1
    np.save(tmp_path / "spiked.npy", frames)
    np.save(tmp_path / "clean.npy", np.delete(frames, 19, axis=0))
    spiked, clean = (
        aquifer.run(tmp_path / name, {"data.paths": str(tmp_path / f"{name}.npy")}) for name in ("spiked", "clean")
    )
    assert [(event["kind"], event["frame"]) for event in spiked["events"]] == [("spike", 20)]
    assert "1 spiked frame was left out." in spiked["warnings"]
    assert spiked["relative_error"] == pytest.approx(clean["relative_error"], rel=1e-3)
