"""Runs each measurement in a process of its own, and keeps what it prints."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

OUT, PEERS = Path(sys.argv[1]), sys.argv[2]
Lines = Iterator[str]


def last_line(command: list[Any], **environment: str) -> Any:
    words = list(map(str, command))
    printed = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, env=os.environ | environment).stdout
    found = json.loads(printed.splitlines()[-1])
    with (OUT / "measurements.jsonl").open("a") as log:
        print(json.dumps({"command": words, **found}), file=log)
    return found


def measure(name: str, ranks: int = 1, **arguments: Any) -> Any:
    """`name` is a module of this folder and its function, as in `steps.stream`."""
    module, function = name.split(".")
    return last_line([*_launcher(ranks), sys.executable, "-m", f"benchmarks.{module}", function, json.dumps(arguments)])


def command(*words: Any, ranks: int = 1) -> float:
    """The seconds that a whole command of ours takes."""
    started = time.perf_counter()
    whole = [*_launcher(ranks), sys.executable, "-m", "dirgnm", *words]
    subprocess.run(list(map(str, whole)), check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    return time.perf_counter() - started


def peak_of_command(*words: Any, ranks: int = 1) -> int:
    """The most bytes that any one process of a whole command of ours holds."""
    return peak_of_python("-m", "dirgnm", *words, ranks=ranks)


def peak_of_python(*words: Any, ranks: int = 1) -> int:
    whole = [*_launcher(ranks), sys.executable, *words]
    job = subprocess.Popen(list(map(str, whole)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, used = os.wait4(job.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), whole)
    return 1024 * used.ru_maxrss


def _launcher(ranks: int) -> list[Any]:
    return ["mpirun", "-n", ranks] if ranks > 1 else []


def peer(script: str, *arguments: Any) -> Any:
    return last_line([PEERS, Path(__file__).parent / "peers" / script, *arguments])


def published(name: str) -> Path | None:
    path = Path(os.environ.get("DIRGNM_DATA", ""), name)
    return path if "DIRGNM_DATA" in os.environ and path.exists() else None


def versus(what: str, ours: float, theirs: float, name: str) -> str:
    return f"{what}: {1e3 * ours:,.1f} ms; {name} {1e3 * theirs:,.1f} ms; {theirs / ours:.3g} times as fast"
