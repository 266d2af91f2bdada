"""Published field data, by how well the readings that are left out are predicted."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.launch import OUT, Lines, command, measure, peer, published, versus

# A front that sinks by 0.15 m a survey, into ground that is drier at the top.
FRONT = "sqrt(((x - 2.7)/1.3)^2 + ((y - 1.3)/0.8)^2 + (z/(0.15 + 0.15*n))^2)"
WETTING = f"truth.expression=-6.5 + 0.7*tanh(-z) + 0.75*(1 - tanh(({FRONT} - 1)*5))"
SKIPPED = "skipped: it needs the published data in DIRGNM_DATA"


def _ours(files: list[Path], ranks: int = 1, every: int = 1, fineness: float = 1, change: str = "learnt") -> Any:
    given = {"files": list(map(str, files)), "scratch": str(OUT / "left-out"), "every": every}
    return measure("field.surveys", ranks, **given, keys={"mesh.fineness": fineness, "ground.change": change})


def _misses(run: Any, measured: Any) -> np.ndarray:
    return np.log(np.abs(np.divide(run["predicted"], measured)))[:, 3::10]


def _scored(name: str, run: Any, measured: Any) -> str:
    error = np.mean(np.sqrt(np.nanmean(_misses(run, measured) ** 2, axis=1)))
    return f"{name}: {error:.2%} on those left out; {_timed(run)}"


def _timed(run: Any) -> str:
    first, *later = run["seconds"]
    intervals = (
        f" ({np.mean(run['intervals'][1:]):.2f} s for the resistivity's intervals)" if "intervals" in run else ""
    )
    return f"first frame {first:.1f} s, later ones {np.mean(later):.2f} s{intervals}, {run['gigabytes']:.1f} GB"


def _against_pygimli(files: list[Path], kind: str, weights: tuple[int, ...]) -> Lines:
    ours = _ours(files)
    yield _scored("ours", ours, ours["measured"])
    yield _scored("ours, each survey on its own", _ours(files, change="separate"), ours["measured"])
    for weight in weights:
        theirs = peer("pygimli_surveys.py", kind, weight, *files)
        yield _scored(f"pyGIMLi, λ = {weight}", theirs, ours["measured"])
        usual = float(np.median(theirs["seconds"][1:]))  # a few surveys take it several times as long
        whole, intervals = (float(np.mean(ours[key][1:])) for key in ("seconds", "intervals"))
        yield versus("  a later survey with all its intervals", whole, usual, "pyGIMLi's median")
        yield versus("  with the band of its change alone", whole - intervals, usual, "pyGIMLi's median")


def hillslope() -> Lines:
    folder = published("resistivity/hillslope")
    yield from _against_pygimli(sorted(folder.iterdir()), "surface", (20, 2)) if folder else [SKIPPED]


def alert() -> Lines:
    folder = published("resistivity/alert")
    yield from _against_pygimli(sorted(folder.iterdir())[:6], "boreholes", (20,)) if folder else [SKIPPED]


def tracer() -> Lines:
    """The two surveys of `alert` in which readings pass through zero."""
    if not (folder := published("resistivity/alert")):
        yield SKIPPED
        return
    for change in ("learnt", "separate"):
        run = _ours(sorted(folder.iterdir())[:7], change=change)
        for number, misses in enumerate(_misses(run, run["measured"])[5:], 6):
            median, rms = np.nanmedian(np.abs(misses)), np.sqrt(np.nanmean(misses**2))
            yield f"{change}, survey {number}: {median:.1%} in the median, {rms:.0%} in the rms"


def _wetting() -> list[Path]:
    if not (scheme := published("resistivity/infiltration.shm")):
        return []
    if not (OUT / "wetting").is_dir():
        settings = ("--set", f"ground.scheme={scheme}", "--set", "noise.relative=0.03", "--set", WETTING)
        command("simulate", "resistivity", *settings, "--frames", 3, "--out", OUT / "wetting")
    return sorted((OUT / "wetting").iterdir())


def wetting() -> Lines:
    yield from _against_pygimli(files, "volume", (20,)) if (files := _wetting()) else [SKIPPED]


def volumes() -> Lines:
    if not (files := _wetting()):
        yield SKIPPED
        return
    runs = {"1 rank": (1, 1, 1), "2 ranks": (2, 1, 1), "half the readings": (1, 2, 1), "coarser": (1, 1, 0.75)}
    for name, arguments in runs.items():
        run = _ours(files, *arguments)
        yield f"{name}, {run['cells']:,} cells: {_timed(run)}"


def phases() -> Lines:
    scratch = str(OUT / "phases")
    for name, run in measure("polarisation.truths", scratch=scratch, block=peer("pygimli_block.py")).items():
        readings = f"readings missed by {run['missed']:.2g} of {run['largest']:.0f}"
        section = "section {:.0f} and {:.0f}".format(*run["section"])
        yield f"{name}: {readings}; {section}; a band of ±{run['reach']:.0f} holds {run['held']:.0%}"
    vendors, series = published("vendors"), published("resistivity/hillslope")
    if not (vendors and series):
        yield SKIPPED
        return
    surveys = [str(vendors / name) for name in ("ip/syscal.csv", "rifle/day8.csv")]
    shares = measure("polarisation.cost", scratch=scratch, surveys=surveys, series=sorted(map(str, series.iterdir())))
    yield from (f"{name}: the phases add {share:.0%}" for name, share in shares.items())


def horkheim() -> Lines:
    if not (folder := published("horkheim")):
        yield SKIPPED
        return
    for storativity in ("field", "number"):
        keys = {"aquifer.storativity": storativity}
        errors = measure("field.pumping", folder=str(folder), scratch=str(OUT / "left-out.csv"), keys=keys)["errors"]
        for column, wells in enumerate(("all other wells", "wells that were never pumped")):
            each = ", ".join(f"{test} {pair[column]:.3f}" for test, pair in errors.items())
            yield f"ln S a {storativity}, {wells}: {each}; mean {np.mean(list(errors.values()), axis=0)[column]:.3f}"
    tables = "--set", f"sensors.file={folder}/sensors.csv", "--set", f"model.wells={folder}/wells.csv"
    given = "run", "pumping-tests", "--data", folder / "drawdown.csv", *tables, "--out", OUT / "horkheim", "--overwrite"
    yield f"the whole command on 2 ranks: {command(*given, ranks=2):.1f} s"
