"""Make a folder's page again from the files in it."""

from pathlib import Path

from dirgnm.errors import InputError
from dirgnm.report.run_report import write_run_report
from dirgnm.report.study_report import rewrite_study_report


def rebuild(folder: Path) -> Path:
    """Write the `report.html` of a run or a study, and return its path."""
    if (folder / "study.json").is_file():
        return rewrite_study_report(folder)
    if (folder / "summary.json").is_file():
        return write_run_report(folder)
    raise InputError(f"{folder} is not the folder of a run or a study: it has no summary.json or study.json.")
