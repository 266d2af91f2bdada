"""`dirgnm watch`, and animations."""

import json
import signal
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest
from PIL import Image

from dirgnm import InputError
from dirgnm.report.watch import Watcher


def test_the_server_gives_that_runs_pictures_and_nothing_else(shell, make_run, add_series):
    folder = add_series(make_run())
    before = {path: path.read_bytes() for path in folder.iterdir()}
    job = shell.start("dirgnm", "watch", folder)
    address = urlsplit(job.stdout.readline().split()[-1])
    assert address.hostname == "127.0.0.1"

    def ask(path, method="GET", **headers):
        connection = HTTPConnection(address.hostname, address.port, timeout=200)
        connection.request(method, path, headers=headers)
        answer = connection.getresponse()
        return answer.status, answer.read()

    state = json.loads(ask("/state.json")[1])
    assert state["latest"]["frame"] == 40 and b"Electrode 4 fits badly." in ask("/")[1]
    assert "latest" not in json.loads(ask(f"/state.json?after={state['version']}")[1])
    assert {ask(path)[0] for path in ("/summary.json", "/series.h5", "/../run/summary.json")} == {404}
    assert (ask("/", "POST")[0], ask("/", Host="elsewhere.invalid")[0]) == (501, 403)
    with pytest.raises(InputError, match="cannot listen"):
        Watcher(folder, address.port)
    job.send_signal(signal.SIGINT)
    assert job.wait(timeout=200) == 0
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_run_that_has_not_begun_is_waited_for(tmp_path):
    with Watcher(tmp_path / "later", 0) as server:
        assert server.state("")["status"]["state"] == "waiting"


def test_an_animation_has_each_frame_at_the_recordings_pace(shell, make_run, add_series):
    shell.dirgnm("report", add_series(make_run(), rows=6), "--animation", "film.gif")
    with Image.open(shell.folder / "film.gif") as animation:
        assert (animation.n_frames, animation.info["duration"]) == (6, 100)
    assert ".gif" in shell.dirgnm("report", "run", "--animation", "film.avi", status=2).stderr
