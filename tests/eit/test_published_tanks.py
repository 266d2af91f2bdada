"""The built-in cases for real tomographs, on their files."""

import numpy as np
import pytest
import scipy.io
import scipy.ndimage

from dirgnm.inversion import Inversion, simulate
from dirgnm.studies.ktc_rules import at_level, score

# The label and place of each file's largest object of a kind, from a separate reconstruction.
KIT4 = {
    "1_1": [(1, -0.007, 0.075)],
    "2_1": [(1, -0.065, -0.029)],
    "2_4": [(2, 0.033, -0.063)],
    "4_4": [(1, 0.024, -0.065), (2, 0.068, -0.012)],
}


@pytest.mark.parametrize(("water", "within"), [("1_0", 0.006), pytest.param(None, 0.008, marks=pytest.mark.long)])
def test_kit4_objects_are_in_their_places(outside_data, water, within):
    folder = outside_data("kit4")
    first = {"data.reference": f"datamat_{water}.mat"} if water else {"data.paths": "datamat_1_1.mat"}
    inversion = Inversion("kit4", {key: str(folder / name) for key, name in first.items()})
    x, y = np.meshgrid(*inversion.problem.raster.axes.values())
    for name, objects in KIT4.items():
        inversion.reset()
        inversion.assimilate(scipy.io.loadmat(folder / f"datamat_{name}.mat")["Uel"].T)
        inversion.finish()
        assert inversion.trusted and all(check.passed for check in inversion.checks())
        estimate, labels = inversion.image()["estimate"], inversion.labels()
        assert set(labels.flat) == {0, *(label for label, *_ in objects)}
        assert scipy.ndimage.label(labels)[1] == int(name[0] != "1") + 1
        for label, east, north in objects:
            extreme = (np.nanargmin if label == 1 else np.nanargmax)(estimate)
            parts = scipy.ndimage.label(labels == label)[0]
            part = parts == parts.flat[extreme]
            assert np.hypot(x.flat[extreme] - east, y.flat[extreme] - north) < within
            assert np.hypot(x[part].mean() - east, y[part].mean() - north) < within


@pytest.mark.long
def test_a_challenge_file_with_the_most_missing_data_gives_its_labels(shell, outside_data):
    folder = outside_data("ktc2023")
    arrays = {name: values for name, values in scipy.io.loadmat(folder / "data2.mat").items() if name[0] != "_"}
    scipy.io.savemat(shell.folder / "level7.mat", arrays | {"Uel": at_level(arrays["Uel"].ravel(), 7)[:, None]})
    words = ("run", "ktc2023", "--data", "level7.mat", "--reference", folder / "ref.mat", "--out", "out")
    shell.dirgnm(*words, keys={"output.report": False})
    labels = np.load(shell.folder / "out" / "image.npz")["labels"]
    assert score(labels, scipy.io.loadmat(folder / "true2.mat")["truth"]) > 0.85


def write_sciospec(path, potentials):
    channels = ",".join(map(str, range(1, 17)))
    header = ["18", "2", "tank", "2025.02.12. 13:19:58.685", "10000", "10000", "0", "1", "0.001", "20", "0", "1", "1"]
    header += ["1", "1", "1", f"MeasurementChannels: {channels}"]
    header.append(f"MeasurementChannelsIndependentFromInjectionPattern: {channels}")
    rows = [f"{k + 1} {(k + 1) % 16 + 1}\n" + "\t".join(f"{v:.9e}\t0" for v in row) for k, row in enumerate(potentials)]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*header, *rows, ""]))


@pytest.mark.long
def test_sciospec_frames_with_narrower_electrodes_show_their_object(shell):
    keys = {"mesh.cells": 20, "electrodes.width": 0.08, "electrodes.current": 1e-3, "data.sigma": 1e-4}
    for name, body in (("water", "-6"), ("target", "-6 - 3*((x - 0.4)^2 + (y - 0.3)^2 < 0.04)")):
        for number, frame in enumerate(simulate("eit-smooth", 3, {**keys, "truth.expression": body}), start=1):
            noise = 1e-4 * np.random.default_rng((len(name), number)).standard_normal((16, 16))
            write_sciospec(shell.folder / name / f"tank_{number:05}.eit", frame.reshape(16, 16) + noise)
    words = ("run", "sciospec", "--data", "target", "--reference", "water", "--out", "out")
    shell.dirgnm(*words, keys={"output.report": False})
    image = np.load(shell.folder / "out" / "image.npz")
    x, y = np.meshgrid(image["x"], image["y"])
    assert set(image["labels"].flat) == {0, 1}
    assert np.hypot(x[image["labels"] == 1].mean() - 0.4, y[image["labels"] == 1].mean() - 0.3) < 0.06
