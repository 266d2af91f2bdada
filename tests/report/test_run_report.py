import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import dirgnm
from dirgnm.errors import InputError
from dirgnm.report.page import number
from dirgnm.report.pictures import draw_field
from dirgnm.report.rebuild import rebuild
from dirgnm.report.run_page import run_page
from dirgnm.report.run_report import write_run_report
from dirgnm.results.files import RunFiles


def page_of(folder):
    """Without `estimate.png`, which takes longer."""
    results = dirgnm.open(folder)
    return run_page(results, results.status, "run")


def data_of(page):
    return json.loads(re.search('id="data">(.*)</script>', page)[1])


@pytest.mark.parametrize("kind", ["electrodes", pytest.param("solid", marks=pytest.mark.long)])
def test_page_has_every_part_and_needs_no_other_file(make_run, kind):
    folder = make_run(kind)
    page = rebuild(folder).read_text()
    order = ("reached the noise level", "Electrode 4 fits badly", 'id="film"', "<h2>Fit", "<dt>α", "method.beta")
    assert sorted(order, key=page.index) == list(order)
    assert [film["name"] for film in data_of(page)["films"]] == ["conductivity", "regions", "truth"]
    assert " src=" not in page and "://" not in page.replace("http://www.w3.org/2000/svg", "")
    assert not list(folder.glob(".*"))


def test_picture_alone(make_run):
    folder = make_run()
    assert write_run_report(folder, page=False).read_bytes().startswith(b"\x89PNG")
    assert not (folder / "report.html").exists()


def test_running_page_ignores_a_half_written_row(make_run):
    folder = make_run(steps=1, status="running", stop_reason=None, stop_message=None)
    with (folder / "history.csv").open("a") as history:
        history.write("2,dynamic,2,1.5")
    assert RunFiles(folder).history["step"].tolist() == [1]
    assert data_of(page_of(folder))["charts"]["steps"][0]["series"][0]["x"] == [1]


def test_run_that_failed_early_still_gets_a_page(tmp_path):
    (tmp_path / "summary.json").write_text('{"status": "failed", "stop_reason": "novel", "misfit": NaN}')
    page = write_run_report(tmp_path).read_text()
    assert "Reason: novel" in page and "There is no estimate" in page
    assert (tmp_path / "estimate.png").exists()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.parametrize("shape", [(4, 4), (4, 4, 4)])
def test_flat_or_diverged_run_is_drawn(make_run, value, shape):
    folder, centres = make_run(), np.arange(4.0)
    np.savez(folder / "image.npz", estimate=np.full(shape, value), **dict.fromkeys("xyz"[: len(shape)], centres))
    (folder / "details.npz").unlink()
    (folder / "history.csv").write_text("step,phase,frames,alpha,misfit\n1,classical,1,1,0\n2,classical,1,1,inf\n")
    page = write_run_report(folder).read_text()
    assert "Regularisation" in page and "Misfit and noise" not in page


def test_a_change_is_not_lost_among_many_spikes(make_run):
    events = [{"kind": "spike", "frame": frame, "message": "left out"} for frame in range(1, 500)]
    events.append({"kind": "change", "frame": 600, "message": "The target changed."})
    page = page_of(make_run(events=events))
    assert "The target changed." in page and "400 more" in page


def test_a_long_series_is_thinned_and_says_so(make_run, add_series):
    page = page_of(add_series(make_run(), rows=5000, reach=0.1))
    film = data_of(page)["films"][0]
    assert len(page.encode()) < 10e6 and "one frame in 8, of 5,000" in film["note"]
    assert [each["frame"] for each in film["frames"]] == [*range(1, 5000, 8), 5000]


@pytest.mark.parametrize("y", [[1.0, 0.0], [0.0, 1.0]])
def test_field_is_drawn_with_y_upwards(y):
    canvas = FigureCanvasAgg(Figure(figsize=(1, 1)))
    x, y = np.array([0.0, 1.0]), np.array(y)
    draw_field(canvas.figure.add_axes((0, 0, 1, 1)), x, y, np.outer(y, x), (0, 1), colours="gray")
    canvas.draw()
    assert np.asarray(canvas.buffer_rgba())[25::50, 25::50, 0].tolist() == [[0, 255], [0, 0]]


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("summary.json", "{", "cannot be read"),
        ("summary.json", "[]", "has no status"),
        ("image.npz", "PK\x03\x04", "is damaged"),
    ],
)
def test_damaged_folder_is_refused(make_run, name, content, complaint):
    folder = make_run()
    (folder / name).write_text(content)
    with pytest.raises(InputError, match=complaint):
        write_run_report(folder)


@pytest.mark.parametrize("write", [rebuild, write_run_report])
def test_other_folder_is_refused(tmp_path, write):
    with pytest.raises(InputError, match="not the folder of a run"):
        write(tmp_path)


def test_numbers_read_well():
    values = [None, np.inf, 10_000, 999.7, 0.012345, 3e-9]
    assert [number(value) for value in values] == ["–", "–", "10,000", "1,000", "0.0123", "3e-09"]


def test_reports_noise_and_results_load_no_solver():
    modules = "dirgnm.report.rebuild, dirgnm.report.background, dirgnm.noise.average"
    script = (
        f"import sys, {modules}; print(*sys.modules); dirgnm.open('logs')['storativity'].over(); print(*sys.modules)"
    )
    found = subprocess.check_output(
        [sys.executable, "-c", script], text=True, cwd=Path(__file__).parents[1] / "stored/v2"
    )
    at_first, in_use = (set(line.split()) for line in found.splitlines())
    assert not {"mpi4py", "h5py"} & at_first and not {"firedrake", "petsc4py", "matplotlib.pyplot"} & in_use
