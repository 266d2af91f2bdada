"""Files as each release stored them. They are never written again: a new format gets a new folder."""

import shutil
from pathlib import Path

import pytest

from dirgnm import load_case
from dirgnm.run.runner import run_case


@pytest.mark.parametrize("stored", sorted(Path(__file__).parent.glob("v*")), ids=lambda folder: folder.name)
def test_a_stored_case_frames_and_checkpoint_resume_to_the_uninterrupted_result(tmp_path, stored):
    folder = shutil.copytree(stored, tmp_path / "resumed")
    resumed, whole = run_case(load_case(folder), folder, resume=True), run_case(load_case(folder), tmp_path / "whole")
    assert (resumed["frames"], resumed["steps"]) == (20, 20)
    assert resumed["relative_error"] == pytest.approx(whole["relative_error"], rel=1e-3)
    assert len((folder / "history.csv").read_text().splitlines()) == 21
