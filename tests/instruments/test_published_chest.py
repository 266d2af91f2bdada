"""Rensselaer's agar chest, by the case that the docs show."""

import re
from pathlib import Path

import numpy as np
import pytest
from plain_frames import read_frames

from dirgnm import Inversion

PAGE = Path(__file__).parents[2] / "docs" / "measured" / "tomographs.md"


def test_lungs_and_heart_have_their_conductivities(tmp_path, outside_data):
    for file in outside_data("rpi").iterdir():
        (tmp_path / file.name).symlink_to(file)
    (case,) = [text for text in re.findall(r"```toml\n(.*?)```", PAGE.read_text(), re.DOTALL) if "ACT2000r" in text]
    (tmp_path / "case.toml").write_text(case)
    inversion = Inversion(tmp_path / "case.toml")
    inversion.assimilate(*read_frames(inversion.case.data.paths, 992, options=inversion.case.data))
    inversion.finish()
    image = inversion.image()
    places, conductivity = (image["x"] + 1j * image["y"][:, None]) / 0.15, np.exp(image["estimate"])
    for centre, true in ((-0.45j, 0.75), (-0.5 + 0.2j, 0.24), (0.5 + 0.2j, 0.24)):  # as in the photograph
        assert conductivity[np.abs(places - centre) < 0.25].mean() == pytest.approx(true, rel=0.15)
    assert not any("electrode" in caveat for caveat in inversion.caveats())
