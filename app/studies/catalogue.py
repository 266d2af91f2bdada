"""The studies by name. A study's module is imported only when it is asked for."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dirgnm.studies.study import Study

SIZES = ("default", "paper", "tiny")
STUDIES = {
    "potential": "dirgnm.studies.paper:POTENTIAL",
    "darcy": "dirgnm.studies.paper:DARCY",
    "eit": "dirgnm.studies.paper:EIT",
    "mesh": "dirgnm.studies.mesh:STUDY",
    "rate": "dirgnm.studies.rate:STUDY",
    "auto": "dirgnm.studies.auto:STUDY",
    "tracking": "dirgnm.studies.tracking:STUDY",
    "ktc": "dirgnm.studies.ktc:STUDY",
    "coverage": "dirgnm.studies.coverage:STUDY",
    "sharp": "dirgnm.studies.sharp:STUDY",
}


def load_study(name: str) -> "Study":
    """Import the study with this name in `STUDIES`."""
    return resolve_name(STUDIES[name])
