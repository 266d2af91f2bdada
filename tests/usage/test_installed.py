"""The package as a user installs it, outside the checkout."""

import site
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
KEYS = ["--set", "mesh.cells=8", "--set", "data.frames=2", "--set", "method.steps=1"]


def install(shell, source, without=()):
    """An environment that sees the packages of this one, apart from dirgnm itself and `without`."""
    shell.run(sys.executable, "-m", "venv", "--without-pip", "env")
    (packages,) = (shell.folder / "env").glob("lib/*/site-packages")
    others = shell.folder / "others"
    others.mkdir()
    for folder in {*site.getsitepackages(), *(entry for entry in sys.path if entry.endswith("site-packages"))}:
        for package in Path(folder).glob("*"):
            if "dirgnm" not in package.name and package.name not in without and not (others / package.name).exists():
                (others / package.name).symlink_to(package)
    (packages / "others.pth").write_text(str(others))
    shell.run("env/bin/python", "-m", "pip", "install", "--no-index", "--no-build-isolation", source)
    return shell.folder / "env" / "bin" / "dirgnm"


@pytest.fixture(autouse=True)
def needs_a_clone():
    if not (ROOT / ".git").exists():
        pytest.skip("these tests install from a git clone")


@pytest.mark.long
def test_a_wheel_holds_all_that_a_run_needs(shell):
    shell.run("git", "clone", "--quiet", ROOT, "clone")
    shell.run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "clone")
    command = install(shell, *(shell.folder / "clone" / "dist").glob("*.whl"))
    shell.run(command, "run", "eit-smooth", *KEYS)
    assert (shell.folder / "runs" / "eit-smooth" / "report.html").exists()
    report = shell.run(command, "doctor").stdout
    assert "starts 2 ranks" in report and "FAIL" not in report

    (installed,) = (shell.folder / "env").glob("lib/*/site-packages/dirgnm")
    tracked = shell.run(
        "git", "-C", "clone", "ls-files", "app", "adjoint", "forward_models", "numerics", "jobs"
    ).stdout.split()
    assert [name for name in tracked if not (installed / name.removeprefix("app/")).exists()] == []


@pytest.mark.long
def test_pip_installs_from_git_and_says_how_to_get_firedrake(shell):
    command = install(shell, f"git+file://{ROOT}", without=["firedrake"])
    assert "make install" in shell.run(command, "run", "darcy-smooth", status=2).stderr
    assert "FAIL Firedrake" in shell.run(command, "doctor", status=2).stdout

    (firedrake,) = [Path(entry) / "firedrake" for entry in sys.path if (Path(entry) / "firedrake").is_dir()]
    (shell.folder / "others" / "firedrake").symlink_to(firedrake)
    shell.run(command, "run", "darcy-smooth", *KEYS, "--set", "output.report=false")
    assert shell.summary("runs/darcy-smooth")["steps"] == 3
