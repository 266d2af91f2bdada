"""The built-in cases on their published files."""

import numpy as np
import scipy.io
import scipy.ndimage

from dirgnm.inversion import Inversion
from dirgnm.studies.ktc_rules import at_level, score

# The label and place of each file's largest object of a kind, from a separate reconstruction.
KIT4 = {
    "1_1": [(1, -0.007, 0.075)],
    "2_1": [(1, -0.065, -0.029)],
    "2_4": [(2, 0.033, -0.063)],
    "4_4": [(1, 0.024, -0.065), (2, 0.068, -0.012)],
}


def test_kit4_objects_are_in_their_places(outside_data):
    folder = outside_data("kit4")
    inversion = Inversion("kit4", {"data.reference": str(folder / "datamat_1_0.mat")})
    x, y = np.meshgrid(*inversion.raster.axes.values())
    for name, objects in KIT4.items():
        inversion.reset()
        inversion.assimilate(scipy.io.loadmat(folder / f"datamat_{name}.mat")["Uel"].T)
        inversion.finish()
        estimate, labels = inversion.image()["estimate"], inversion.labels()
        assert set(labels.flat) == {0, *(label for label, *_ in objects)}
        assert scipy.ndimage.label(labels)[1] == int(name[0] != "1") + 1
        for label, east, north in objects:
            extreme = (np.nanargmin if label == 1 else np.nanargmax)(estimate)
            parts = scipy.ndimage.label(labels == label)[0]
            part = parts == parts.flat[extreme]
            assert np.hypot(x.flat[extreme] - east, y.flat[extreme] - north) < 0.015
            assert np.hypot(x[part].mean() - east, y[part].mean() - north) < 0.015


def test_a_challenge_file_with_the_most_missing_data_gives_its_labels(shell, outside_data):
    folder = outside_data("ktc2023")
    arrays = {name: values for name, values in scipy.io.loadmat(folder / "data2.mat").items() if name[0] != "_"}
    scipy.io.savemat(shell.folder / "level7.mat", arrays | {"Uel": at_level(arrays["Uel"].ravel(), 7)[:, None]})
    words = ("run", "ktc2023", "--data", "level7.mat", "--reference", folder / "ref.mat", "--out", "out")
    shell.dirgnm(*words, keys={"output.report": False})
    labels = np.load(shell.folder / "out" / "image.npz")["labels"]
    assert score(labels, scipy.io.loadmat(folder / "true2.mat")["truth"]) > 0.85
