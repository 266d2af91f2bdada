"""The docs' commands and examples, run as written."""

import math
import re
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import dirgnm
from dirgnm.case.load import all_keys
from dirgnm.case.schema import Case

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.long
def test_first_run(shell):
    shell.run("bash", "-e", "-c", "\n".join(blocks("how-to/first-run.md", "sh")))
    first, classical, live = map(shell.summary, ("first", "classical", "live"))
    assert (first["frames"], classical["steps"], classical["ranks"], live["frames"]) == (60, 10, 2, 60)
    assert first["relative_error"] == pytest.approx(live["relative_error"], rel=0.02)
    assert first["relative_error"] < 0.5 * float(shell.history("first")[0]["relative_error"])
    header, *_, last = (line.split(",") for line in (shell.folder / "well.csv").read_text().splitlines())
    table = [line for line in (ROOT / "docs" / "how-to/first-run.md").read_text().splitlines() if line.startswith("|")][
        -3:
    ]
    titles, _, shown = (line.strip("| ").split(" | ") for line in table)
    assert (header, last[4:6], last[-1]) == (titles, shown[4:6], shown[-1])
    assert list(map(float, last[:4])) == pytest.approx(list(map(float, shown[:4])), rel=0.05)
    assert float(last[2]) < math.exp(4.2 - math.exp(-(33**2 + 30**2) / 350)) < float(last[3])


@pytest.mark.long
def test_own_pde(shell):
    assert shell.run("bash", "-e", "-c", *blocks("how-to/own-pde.md", "sh")).stdout.count("\nok ") == 3
    (shell.folder / "mine" / "model.py").write_text(*blocks("how-to/own-pde.md", "python"))
    shell.dirgnm("run", "mine/case.toml", "--out", "out", keys={"output.report": False}, ranks=2)
    assert shell.summary("out")["derivatives"] == "assembled"
    assert shell.summary("out")["relative_error"] < 0.1


@pytest.mark.long
@pytest.mark.parametrize("page", ["surveys", "pumping-test"])
def test_a_how_to_writes_its_files(shell, page):
    (commands,) = blocks(f"how-to/{page}.md", "sh")
    shell.run("bash", "-e", "-c", commands)
    written = re.findall(r"--to (\S+)", commands)
    assert len(written) == 2 and all((shell.folder / name).stat().st_size for name in written)
    assert shell.summary("out")["trusted"]


def test_api(shell):
    assert len(shell.run(sys.executable, "-c", *blocks("api.md", "python")).stdout.splitlines()) == 10
    assert len((shell.folder / "point.csv").read_text().splitlines()) == 11
    assert all(
        f"`{name}" in (ROOT / "docs" / "api.md").read_text() and getattr(dirgnm, name) for name in dirgnm.__all__
    )


@pytest.mark.long
def test_results(shell):
    shutil.copytree(ROOT / "tests" / "stored" / "v2" / "surveys" / "surveys", shell.folder / "surveys")
    keys = {"data.paths": None, "data.frames": 3, "output.report": False}
    shell.dirgnm("run", ROOT / "jobs" / "examples" / "resistivity" / "case.toml", "--out", "out", keys=keys)
    assert shell.run("bash", "-e", "-c", *blocks("results.md", "sh")).stdout.count("Wrote ") == 5
    printed = shell.run(sys.executable, "-c", "\n".join(blocks("results.md", "python"))).stdout
    assert "2026-03-29" in printed and "NaN" not in printed and (shell.folder / "change.png").exists()


@pytest.mark.long
def test_studies(shell):
    """At the size that only tries the machinery."""
    model, script = blocks("studies.md", "python")
    case, study = blocks("studies.md", "toml")
    for name, text in {
        "model.py": model,
        "uptake.toml": case,
        "noise.toml": study,
    }.items():
        (shell.folder / name).write_text(text)
    commands = blocks("studies.md", "sh")[0].splitlines()
    assert (len(model.splitlines()), len(commands)) == (14, 3)
    shell.run("bash", "-e", "-c", "\n".join(f"{command} --size tiny" for command in commands))
    (paper,) = blocks("studies.md", "latex")
    named = re.findall(r"\\(includegraphics|input).*?{(.*?)}", paper)
    assert (
        sorted(kind for kind, name in named if (shell.folder / name).is_file())
        == ["includegraphics"] * 4 + ["input"] * 2
    )
    if shutil.which("pdflatex"):
        (shell.folder / "paper.tex").write_text(paper)
        shell.run("pdflatex", "-halt-on-error", "paper.tex")
    mean, control = (
        line.split(",") for line in (shell.folder / "runs/study-rate/rates.csv").read_text().splitlines()[1:]
    )
    assert float(mean[2]) > max(0, float(control[2]))
    assert len(shell.dirgnm("study", "noise.toml", "--list").stdout.splitlines()) == 60
    assert (
        len(shell.run(sys.executable, "-c", script.replace("seeds=3", 'seeds=1, size="tiny"')).stdout.splitlines()) == 5
    )


def test_own_data_cases_are_valid():
    cases = [Case.model_validate(tomllib.loads(text)) for text in blocks("own-data.md", "toml")]
    assert [case.model.name for case in cases] == ["darcy", "eit"]


def test_the_case_reference_is_current(shell):
    printed = shell.run(sys.executable, ROOT / "docs" / "make_reference.py").stdout
    assert printed == (ROOT / "docs" / "case-reference.md").read_text(), "run make docs"


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_keys_exist(page):
    text, keys = page.read_text(), set(all_keys(Case))
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / name if name else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{name}#{anchor}"
    named = re.findall(r"`(?:--set )?((?:method|prior|solver|electrodes|output|calibration|noise)\.\w+)[ =`]", text)
    assert [key for key in named if key not in keys] == []


def test_the_benchmarks_start_no_mpi_themselves(shell):
    """If they did, they could start no mpirun."""
    rows = ", ".join(path.stem for path in (Path(__file__).parents[2] / "benchmarks").glob("*_rows.py"))
    script = f"import sys; sys.path.append(sys.argv[1]); from benchmarks import {rows}; print(*sys.modules)"
    assert "mpi4py.MPI" not in shell.run(sys.executable, "-c", script, Path(__file__).parents[2], "no peers").stdout
