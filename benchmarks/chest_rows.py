"""Chests: their pictures' size, their breaths' intervals and count against eitprocessing's, and their cost."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any
from urllib.request import urlopen

import numpy as np

from benchmarks import live
from benchmarks.launch import OUT, Lines, measure, peer, published

# None of these seeds played a part in setting the allowances of the shares and the centres.
BODIES: dict[str, dict[str, Any]] = {
    "a disc": {"seeds": list(range(100, 108))},
    "a flat chest, taken for a disc": {"seeds": list(range(110, 118)), "flatness": 0.7},
    "20 times the noise": {"seeds": list(range(120, 128)), "noise": 0.02},
    "a belt that is one electrode off": {"seeds": list(range(130, 134)), "turn": 22.5},
}
PIG: dict[str, Any] = {"mesh.outline": "pig"}
RECORDINGS: dict[str, dict[str, Any]] = {
    "chests/adult.get": {"mesh.outline": "adult", "electrodes.clockwise": False, "data.interval": 1 / 13},
    "chests/peep-steps.get": PIG | {"data.interval": 1 / 13},
    "chests/1-control.RAW": PIG | {"data.interval": 1},
    "chests/1-injury.RAW": PIG | {"data.interval": 1},
    "neonate/P04P-1016.get": {"mesh.outline": "infant", "data.interval": 1 / 13},
}
MONTREAL = "montreal/montreal_data_1995.mat"
RATE, LIVE_FRAMES, RECORD = 50, 1500, 1024  # frames a second; bytes a frame


def chests() -> Lines:
    """For each measure: how many intervals hold the truth, their half-width, and the rms error."""
    for body, arguments in BODIES.items():
        for name, (held, reach, error) in measure("chests.coverage", scratch=str(OUT / "chests"), **arguments).items():
            yield f"{body}, {name}: {held:.0%} within ±{reach:.2g}; error {error:.2g}"


def following() -> Lines:
    """How the picture's mean follows the data's, with no key; and for the injured pig against its control."""
    cases: list[tuple[str, dict[str, str]]] = [(name, {}) for name in RECORDINGS]
    cases += [(MONTREAL, {"data.variable": f"zc_{each}"}) for each in ("resp", "respsc2", "breathhold")]
    cases.append(("chests/1-injury.RAW", {"data.reference": str(published("chests/1-control.RAW"))}))
    for name, keys in cases:
        if path := published(name):
            label = ", ".join([path.name, *(Path(each).name for each in keys.values())])
            yield f"{label}: {measure('chests.followed', keys=keys | {'data.paths': str(path)})}"


def breaths() -> Lines:
    """Ours, and those that eitprocessing finds in our pixels. adult.get states no clock, so it gets the usual one."""
    for name, keys in RECORDINGS.items():
        if path := published(name):
            ours = measure(
                "chests.recorded", out=str(out := OUT / "breaths" / path.stem), keys=keys | {"data.paths": str(path)}
            )
            theirs = peer("eitprocessing_breaths.py", out / "pixels.bin")["peaks"]
            same = len(np.intersect1d(ours.pop("peaks"), theirs))
            yield f"{path.name}: {ours}; eitprocessing {len(theirs)}, of which {same} peak in the same frame"


def recording() -> Lines:
    """How fast one core inverts finished recordings, with all output. Each is repeated, to about 6,000 frames."""
    for name, repeats in (("chests/adult.get", 8), ("chests/peep-steps.get", 4), ("neonate/P04P-1016.get", 28)):
        if path := published(name):
            frames = (long := OUT / "long.get").write_bytes(path.read_bytes() * repeats) // RECORD
            settings = [f"{key}={str(value).lower()}" for key, value in RECORDINGS[name].items()]
            steady, whole = live.frames_a_second(frames, "tomograph", OUT / "recording", settings, "--data", long)
            yield f"{path.name}, {frames:,} frames: {steady:.0f} frames a second; {whole:.0f} over the whole command"


def breathing() -> Lines:
    """What the breaths add to the page of a long recording; and a live chest with its page, all on one core."""
    yield f"100,000 frames: {measure('chests.long_recording', scratch=str(OUT / 'long-chest'))}"
    if not (path := published("chests/adult.get")):
        return
    frames, growing, out = path.read_bytes() * 3, OUT / "growing.get", OUT / "live-chest"
    growing.write_bytes(frames[: (first := 100) * RECORD])
    settings = ["mesh.outline=adult", f"data.reference_frames=1-{first}", f"data.interval={1 / RATE}", "data.batch=1"]
    watch = [sys.executable, "-m", "dirgnm", "watch", out]
    with (
        live.running("tomograph", out, settings, "--follow", "--data", growing) as run,
        subprocess.Popen(list(map(str, watch)), stdout=subprocess.PIPE, text=True) as watcher,
    ):
        try:
            address = watcher.stdout.readline().split()[-1]  # type: ignore[union-attr]
            run.wait_for(first, pause=0.1)
            urlopen(address).read()
            before = np.array([_cpu_seconds(run.job.pid), _cpu_seconds(watcher.pid)])
            _feed(growing, frames[first * RECORD :], address)
            fed = time.perf_counter()
            late = run.wait_for(first + LIVE_FRAMES, pause=0.02) - fed
            used = 100 * ([_cpu_seconds(run.job.pid), _cpu_seconds(watcher.pid)] - before) * RATE / LIVE_FRAMES
        finally:
            watcher.terminate()
        run.job.send_signal(signal.SIGUSR2)
    yield f"of {LIVE_FRAMES:,} frames at {RATE} a second, the last has its estimate after {late:.2f} s"
    yield f"the run and its report take {used[0]:.0f} % of the core, and the live page {used[1]:.0f} %"


def _feed(file: Path, frames: bytes, address: str) -> None:
    """Meanwhile it asks for the latest frame and for the page, as often as a browser would."""
    started, sent, due = time.perf_counter(), 0, 0.0
    while sent < LIVE_FRAMES:
        time.sleep(0.15)
        count = min(int(RATE * (time.perf_counter() - started)), LIVE_FRAMES)
        with file.open("ab") as stream:
            stream.write(frames[sent * RECORD : count * RECORD])
        sent, _ = count, urlopen(f"{address}state.json").read()
        if (asked := time.perf_counter()) >= due:
            urlopen(address).read()
            due = time.perf_counter() + max(1.5, 10 * (time.perf_counter() - asked))


def _cpu_seconds(pid: int) -> float:
    """With those of its children."""
    own = sum(map(int, Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]))
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return own / os.sysconf("SC_CLK_TCK") + sum(_cpu_seconds(int(each)) for each in children)
