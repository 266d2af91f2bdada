"""`dirgnm watch` in Chromium, and the status that it shows."""

import fcntl
import json
import os
import select
import signal
import socket
import socketserver
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import dirgnm
from dirgnm.report.watch import Watcher
from dirgnm.results import status
from dirgnm.run import beacon
from dirgnm.run.folder import RunFolder
from dirgnm.run.runner import run_case

KEYS = {"mesh.cells": 14, "sensors.grid": 4, "output.report": False, "output.interval": 0.1, "data.frames": None}


@contextmanager
def serving(server):
    with server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def relay(port):
    """Forwards another port of 127.0.0.1 to `port`, as ssh -L does."""

    class Forwarding(socketserver.BaseRequestHandler):
        def handle(self):
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as far:
                other = {self.request: far, far: self.request}
                while data := (ready := select.select(list(other), [], [])[0][0]).recv(65536):
                    other[ready].sendall(data)

    return serving(socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forwarding))


def shows(browser, state, text=""):
    browser.until(f"one('#state').textContent === {state!r} && one('#status').textContent.includes({text!r})")


def test_a_paused_picture_stays_while_frames_pass(browser, make_run, add_series, monkeypatch):
    monkeypatch.setattr("dirgnm.report.film.MOST_FRAMES", 16)
    folder = add_series(make_run(status="running"), rows=8, reach=0.1)
    held = RunFolder(folder, False, True)
    held.beacon.own_results()
    with serving(Watcher(folder, 0)) as server:
        browser.open(server.address)
        add_series(folder, rows=14, reach=0.1)
        browser.until("page.film.shown.frame === 14")
        browser.click("#play")
        before = browser(picture := "[one('#date').textContent, one('#maps canvas').toDataURL()]")
        add_series(folder, rows=114, reach=0.1)  # so many that frame 14 is thinned out
        browser.until("page.film.field.thinned")
        assert browser(picture) == before and browser("document.activeElement.id") == "play"
        held.beacon.wait("Idle.", time.time() - 3 * 3600)
        shows(browser, "waiting", "The last frame came 3 h ago")
        assert dirgnm.open(folder).status.age >= 3 * 3600
        held.release()  # as the system does for a killed run
        shows(browser, "dead")
    shows(browser, "unknown", "does not answer")


def test_the_film_goes_on_when_a_stopped_run_is_resumed(browser, make_run, add_series):
    folder = add_series(make_run(status="running"), rows=3)
    held = RunFolder(folder, False, True)
    held.beacon.own_results()
    with serving(Watcher(folder, 0)) as server:
        browser.open(server.address)
        held.beacon.end("stopped", "SIGUSR1 came.")
        held.release()
        browser.until("!page.film.playing")
        held = RunFolder(folder, False, True)
        held.beacon.own_results()
        add_series(folder, rows=4)
        browser.until("page.film.alive")
        assert browser("page.film.playing")
        browser.until("page.film.shown.frame === 4")
    held.release()


@pytest.mark.long
def test_the_status_is_true_under_mpi_and_through_a_forwarded_port(browser, shell):
    frames, data = list(dirgnm.simulate("darcy-smooth", 9, KEYS)), shell.folder / "frames.csv"

    def start(flag):
        words = ("dirgnm", "run", "darcy-smooth", "--data", data, "--follow", "--out", "out", flag)
        return shell.start(*words, *shell.settings(KEYS | {"output.checkpoint": 0.1}), ranks=2)

    with serving(Watcher(shell.folder / "out", 0)) as server, relay(server.server_port) as forwarded:
        browser.open(f"http://localhost:{forwarded.server_address[1]}/")
        shows(browser, "waiting", "No run has begun")
        np.savetxt(data, frames[:5], delimiter=",")
        job = start("--resume")
        shows(browser, "waiting", "The last frame came")
        idle_since = time.time()
        browser.until("page.film.shown?.frame === 5")
        job.send_signal(signal.SIGUSR1)
        shows(browser, "stopped", "SIGUSR1")
        job.communicate()

        job = start("--resume")
        shows(browser, "waiting", "The last frame came")
        assert time.time() - idle_since < dirgnm.open(shell.folder / "out").status.age
        with data.open("a") as file:
            np.savetxt(file, frames[5:], delimiter=",")
        browser.until("page.film.shown.frame === 9")
        for rank in Path(f"/proc/{job.pid}/task/{job.pid}/children").read_text().split():
            os.kill(int(rank), signal.SIGKILL)
        job.kill()
        shows(browser, "dead")
        job.communicate()

        data.write_text("")
        job = start("--overwrite")
        shows(browser, "waiting")
        browser.until("one('#film').hidden && !one('#verdict')")
        job.terminate()
        job.communicate()


def test_a_failure_has_its_reason_until_the_next_run_begins(tmp_path):
    (data := tmp_path / "frames.csv").write_text("1,2,3\n")
    with pytest.raises(dirgnm.InputError) as failure:
        run_case(dirgnm.load_case("darcy-smooth", KEYS | {"data.paths": str(data)}), out := tmp_path / "out")
    assert dirgnm.open(out).status == status.Status("failed", str(failure.value))
    (out / "summary.json").write_text('{"status": "failed", "stop_message": "An old failure.", "warnings": ["Old."]}')
    held = RunFolder(out, False, True)
    with Watcher(out, 0) as server:
        assert server.state("")["status"]["state"] == "waiting" and "Old." not in server.page()
    held.release()


def test_a_run_on_another_node_without_locks_lives_by_its_pulse(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError("no locks")

    def age():
        os.utime(tmp_path / "status.json", (long_ago := time.time() - 3 * 3600, long_ago))

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(beacon, "machine", lambda: "another")
    monkeypatch.setattr(beacon, "PULSE", 0.02)
    monkeypatch.setattr(status, "SILENCE", 3600)
    held = RunFolder(tmp_path, False, False)
    held.beacon.work("A long solve.")
    age()
    while dirgnm.open(tmp_path).status.state != "working":
        time.sleep(0.01)
    held.release()
    assert dirgnm.open(tmp_path).status.state == "working"
    age()
    found = dirgnm.open(tmp_path).status
    assert found.state == "dead" and "3 h ago" in found.message


def test_a_killed_run_of_an_earlier_release_is_dead(tmp_path):
    (tmp_path / "summary.json").write_text(json.dumps({"status": "running", "name": "old"}))
    os.utime(tmp_path / "summary.json", (0, 0))
    with (tmp_path / ".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert dirgnm.open(tmp_path).status.state == "working"
    assert dirgnm.open(tmp_path).status.state == "dead"
