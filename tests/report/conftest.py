import json

import h5py
import numpy as np
import pytest
import scipy.spatial
from chromium import CHROMIUM, Chromium


def write_run(folder, kind="electrodes", steps=300, **summary):
    """A plausible folder of a 2D run with `electrodes`, or of a `solid` one in 3D with sensors."""
    folder.mkdir(exist_ok=True)
    random, side = np.random.default_rng(0), 30 if kind == "solid" else 48
    x = (np.arange(side) + 0.5) / side * 2 - 1
    axes = {"x": x, "y": x[::-1]} | ({"z": (x + 1) * 0.6} if kind == "solid" else {})
    z, y, x = np.meshgrid(axes.get("z", [0.8]), axes["y"], x, indexing="ij")
    outside = np.where(x**2 + y**2 > 1, np.nan, 0)

    def field(width):
        high = np.exp(-((x - 0.4) ** 2 + (y - 0.4) ** 2 + (z - 0.8) ** 2) / width)
        low = np.exp(-((x + 0.4) ** 2 + (y + 0.2) ** 2 + (z - 0.7) ** 2) / width)
        return np.squeeze((high - 0.7 * low) * (0.05 / width) ** 0.4 + outside)

    estimate = field(0.07)
    image = {"estimate": estimate, "truth": field(0.05)}
    np.savez(folder / "image.npz", **axes, **image, labels=(estimate < -0.3) + 2 * (estimate > 0.3))

    details = {"residuals": np.where(np.arange(256) % 17 == 0, np.nan, 1.2 * random.standard_normal(256))}
    if kind == "electrodes":
        angles = (np.arange(16)[:, None] + np.linspace(-0.25, 0.25, 5)) * np.pi / 8
        details |= {"electrodes": np.stack([np.cos(angles), np.sin(angles)], -1)}
    else:
        points = random.uniform(-0.7, 0.7, (64, len(axes)))
        details |= {"sensors": points[4:], "wells": points[:4]}
    np.savez(folder / "details.npz", **details)

    rows = ["step,phase,frames,alpha,misfit,relative_error,seconds,noise,iterations"]
    for step in range(1, steps + 1):
        n = min(step, max(steps - 10, 1))
        phase, alpha = "dynamic" if step == n else "classical", 1e-3 * n**-1.5 / 1.5 ** (step - n)
        rows.append(f"{step},{phase},{n},{alpha},{n**-0.5 + 3 / step},{0.05 + step**-0.6},0.1,{n**-0.5},4")
    (folder / "history.csv").write_text("\n".join(rows) + "\n")

    defaults = {
        "status": "done", "stop_reason": "discrepancy", "name": "tank", "quantity": "log conductivity",
        "stop_message": "The misfit reached the noise level.", "warnings": ["Electrode 4 fits badly."],
        "events": [{"kind": "spike", "frame": 17, "message": "Frame 17 was left out."}],
        "unit": "ln S", "length_unit": "m", "data_unit": "V", "frames": 290, "frames_used": 289,
        "effective_frames": 86.3, "steps": steps, "alpha": 3.5e-9, "misfit": 0.0687, "noise": 0.0587,
        "noise_source": "frames", "seconds_per_step": 0.1, "relative_error": 0.0826, "best_error": 0.08,
        "best_step": 295, "case": {"method": {"name": "hybrid", "beta": 1.5}},
        "versions": {"dirgnm": "0.1.0"}, "ranks": 2, "derivatives": "assembled",
    }  # fmt: skip
    (folder / "summary.json").write_text(json.dumps(defaults | summary))
    return folder


def write_series(folder, rows=40, start=100, interval=0.1, reach=None):
    """A dip that goes once round a square, on a background of 0.5. Its limits lie within `reach`, if it has any."""
    nodes = np.stack(np.meshgrid(*[np.linspace(-1, 1, 21)] * 2), -1).reshape(-1, 2)
    centres = 0.5 * np.exp(2j * np.pi * np.arange(rows) / 40)
    with h5py.File(folder / "draft.h5", "w") as file:
        file.attrs["format_version"] = 1
        file["nodes"], file["cells"] = nodes, scipy.spatial.Delaunay(nodes).simplices
        file["frame"], file["time"] = np.arange(1, rows + 1), start + interval * np.arange(rows)
        file["estimate"] = 0.5 - np.exp(-(np.abs(nodes @ [1, 1j] - centres[:, None]) ** 2) / 0.08)
        if reach:
            file["low"], file["high"] = file["estimate"][()] - reach, file["estimate"][()] + reach
    (folder / "draft.h5").replace(folder / "series.h5")
    return folder


@pytest.fixture
def add_series():
    return write_series


@pytest.fixture
def make_run(tmp_path):
    return lambda *arguments, **summary: write_run(tmp_path / "run", *arguments, **summary)


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    if CHROMIUM is None:
        pytest.skip("Chromium is not on PATH")
    started = Chromium(tmp_path_factory.mktemp("chromium"))
    yield started
    started.close()


@pytest.fixture
def browser(chromium):
    """Any error of a page's script, or of its policy, fails the test."""
    chromium.errors.clear()
    yield chromium
    chromium.open("about:blank")
    assert not chromium.errors
