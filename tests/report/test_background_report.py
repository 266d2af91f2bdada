import os
import signal
import subprocess
import sys
import time

import pytest

from dirgnm.report.background import BackgroundReporter, child_environment


def wait_until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_page_catches_up_with_the_last_request_and_close_ends_the_child(make_run, monkeypatch):
    priorities = {}  # a child with the lowest would starve on a busy machine
    monkeypatch.setattr(os, "setpriority", lambda _, pid, level: priorities.update({pid: level}))
    folder = make_run(status="running", name="first")
    for name in ("image.npz", "details.npz", "history.csv"):
        (folder / name).unlink()
    page = folder / "report.html"
    with BackgroundReporter(folder) as reporter:
        for _ in range(100_000):  # more than a pipe holds
            reporter.request()
        wait_until(page.exists)
        pid = reporter.pid
        assert os.getpgid(pid) == pid and priorities == {pid: 19}
        (folder / "summary.json").write_text('{"status": "running", "name": "second"}')
        reporter.request()
        wait_until(lambda: ">second</h1>" in page.read_text())
        reporter.request()
        (folder / f".draft-{pid}-half-written").touch()
    reporter.request()
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
    assert not list(folder.glob(".*"))


def test_child_exits_when_its_parent_is_killed(make_run):
    folder = make_run(status="running")
    script = (
        "import os, sys, pathlib; from dirgnm.report.background import BackgroundReporter\n"
        "os.setpriority = lambda *_: None\n"
        "reporter = BackgroundReporter(pathlib.Path(sys.argv[1])); reporter.request(); sys.stdin.read()"
    )
    command = [sys.executable, "-c", script, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as parent:
        wait_until((folder / "estimate.png").exists)
        parent.kill()
        # The child shares this pipe, so its end means that the child is gone too.
        assert parent.communicate(timeout=200)[1] == b""
    assert not list(folder.glob(".*"))


def test_run_outlives_a_dead_child(make_run, caplog):
    with BackgroundReporter(make_run()) as reporter:
        reporter.request()
        os.kill(reporter.pid, signal.SIGKILL)
        wait_until(lambda: reporter.request() or caplog.records)
    assert "not refreshed" in caplog.text


def test_child_does_not_inherit_the_job():
    job = {"OMPI_COMM_WORLD_RANK": "0", "PMIX_RANK": "0", "PMI_FD": "5", "SLURM_JOB_ID": "7"}
    environment = child_environment(job | {"PATH": "/bin", "OMP_NUM_THREADS": "8"})
    assert not job.keys() & environment.keys()
    assert (environment["PATH"], environment["OMP_NUM_THREADS"]) == ("/bin", "1")
