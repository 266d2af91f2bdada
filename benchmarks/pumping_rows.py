"""Classic pumping tests as whole commands, beside TTim's calibration."""

import json
import os
from collections.abc import Callable
from typing import Any

from benchmarks.field_rows import SKIPPED
from benchmarks.launch import OUT, Lines, command, peer, published

TESTS = ("oude-korendijk", "gridley", "dalem", "moench", "nevada", "schroth")
GEOMETRY = {  # keys, and the tables that the published ones lack the depths of
    "moench": {
        "aquifer.thickness": "10",
        "sensors.file": "name,x,y,depth\nPW,0,0,\nPS1,3.16,0,1\nPD1,3.16,0,7.5\nPS2,31.6,0,1\nPD2,31.6,0,7.5\n",
        "model.wells": "well,rate (m3/d),radius,screen top,screen bottom,casing radius\nPW,-172.8,0.1,5,10,0.1\n",
    },
    "schroth": {"aquifer.layers": "[[46, 49], [52, 55]]", "sensors.file": "name,x,y,depth\nPW,0,0,53\nOW,46,0,53\n"},
}


def _with_cpu_seconds(run: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    before, found = os.times(), run(*arguments)
    return found, sum(os.times()[2:4]) - sum(before[2:4])


def _settings(name: str) -> list[str]:
    found = []
    for key, value in GEOMETRY.get(name, {}).items():
        if is_table := "\n" in value:
            (OUT / f"{name}-{key}.csv").write_text(value)
        found += ["--set", f"{key}={(OUT / f'{name}-{key}.csv').absolute() if is_table else value}"]
    return found


def textbook() -> Lines:
    if not (folder := published("textbook")):
        yield SKIPPED
        return
    out = OUT / "textbook"
    for index, name in enumerate((TESTS[0], *TESTS)):  # the first fills both sides' caches of compiled code
        words = "run", folder / name / "case.toml", *_settings(name), "--out", out, "--overwrite"
        _, ours = _with_cpu_seconds(command, *words)
        fit, theirs = _with_cpu_seconds(peer, "ttim_tests.py", folder / name)
        summary = json.loads((out / "summary.json").read_text())
        value, low, high = (86400 * summary["quantities"]["transmissivity"][key] for key in ("value", "low", "high"))
        if index:
            kind = summary["calibration"]["kind"]
            yield (
                f"{name}: {kind}, T {value:.4g} m²/d ({low:.4g} to {high:.4g}), {ours:.1f} s; "
                f"TTim: {fit['transmissivity']:.4g}, {theirs:.1f} s, of which {fit['seconds']:.1f} to fit"
            )
