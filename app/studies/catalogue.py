"""The studies by name. A study's module is imported only when it is asked for."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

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
    "change": "dirgnm.studies.change:STUDY",
}
PRESETS = ("rate", "methods", "mesh", "schedule", "coverage", "scaling")  # of any case


def load_study(name: str) -> "Study":
    """Import the built-in study with this name in `STUDIES`."""
    return resolve_name(STUDIES[name])


def load_preset(name: str | None) -> Any:
    """Import one of the `PRESETS`, or the plain sweep for None.

    Its `plan(case, options, size, vary)` returns a `Plan`, and takes out of `vary` the keys that it varies itself.
    Its `analyse(runs)` returns the `Findings`.
    """
    return resolve_name(f"dirgnm.studies.preset_{name or 'sweep'}")
