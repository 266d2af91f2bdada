"""The needs of the keys, against what runs read and against what changes their results."""

import ast
import re
import sys
import typing
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import dirgnm
from dirgnm import InputError, load_case
from dirgnm.case.effects import NEEDS, SHAPE_KEYS, idle_keys, warnings_of, without_effect
from dirgnm.case.load import all_keys
from dirgnm.case.schema import Case
from dirgnm.data.options import ReadOptions
from dirgnm.run.runner import run_case
from dirgnm.section import Section

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "jobs" / "examples"
KEYS = [key for key in all_keys(Case) if key.count(".") == 1]
# These are read only if they are set, or if the data call for them.
READ_IF_NEEDED = {"model.file", "prior.nu", "noise.on_drift", *(f"data.{name}" for name in ReadOptions.model_fields)}
READ_IF_NEEDED |= {"aquifer.vented", "aquifer.barometric_efficiency", "aquifer.trend"}  # by a logger's own levels
READ_IF_NEEDED |= {"output.transmissivity_unit"}  # by the page, from the summary
SMALL = {"data.paths": None, "data.frames": 3, "output.report": False}
long = pytest.mark.long
CASES = [
    ("potential-smooth", {"mesh.cells": 6, "method.name": "dynamic", "output.uncertainty": False, "output.series": 0}),
    pytest.param(EXAMPLES / "nonlinear", {"mesh.cells": 6, "method.step": "levenberg-marquardt"}, marks=long),
    pytest.param(
        "eit-smooth",
        {"mesh.cells": 6, "mesh.grading": 1, "electrodes.count": 6, "method.name": "classical", "method.steps": 2},
        marks=long,
    ),
    pytest.param(EXAMPLES / "resistivity", {"data.frames": 1, "mesh.fineness": 0.5, "method.steps": 1}, marks=long),
    pytest.param(EXAMPLES / "pumping-tests", {"data.frames": 1, "mesh.fineness": 0.5, "method.steps": 1}, marks=long),
]


def field_of(key):
    table, name = key.split(".")
    return Case.model_fields[table].annotation.model_fields[name]


def choices(annotation):
    inner = typing.get_args(annotation)
    return list(inner) if typing.get_origin(annotation) is typing.Literal else [c for a in inner for c in choices(a)]


def with_idle_keys_changed(source, keys):
    """Further keys: another valid value for each one that stays idle."""
    case, changed = load_case(source, keys), {}
    switches = {f"mesh.{name}" for name in SHAPE_KEYS if case.model.name == "pumping-tests"}
    for key in sorted(idle_keys(case).keys() - switches):
        guesses = [
            False,
            True,
            1,
            3,
            0.5,
            0.05,
            100,
            "x",
            ";",
            [-2, -2],
            [5, 5],
            [[0.4, 0.4]],
            [{"value": 1}],
            {"a": 1},
        ]
        for value in choices(field_of(key).annotation) or guesses:
            with suppress(InputError):
                other = load_case(source, keys | changed | {key: value})
                differing = {each for each in KEYS if attrgetter(each)(other) != attrgetter(each)(case)}
                if key in differing and differing <= set(idle_keys(case)) & set(idle_keys(other)):
                    changed[key] = value
                    break
    return changed


@pytest.mark.parametrize(("source", "keys"), CASES)
def test_a_key_is_read_by_the_run_or_else_is_warned_of_and_changes_nothing(source, keys, tmp_path, monkeypatch):
    tables, read = {field.annotation: name for name, field in Case.model_fields.items()}, set()

    def spy(section, name):
        if type(section) in tables and not sys._getframe(1).f_globals["__name__"].startswith("dirgnm.case.effects"):
            read.add(f"{tables[type(section)]}.{name}")
        return object.__getattribute__(section, name)

    case = load_case(source, SMALL | keys)
    with monkeypatch.context() as patch:
        patch.setattr(Section, "__getattribute__", spy)
        run_case(case, tmp_path / "plain")
    assert set(KEYS) - read - set(idle_keys(case)) - READ_IF_NEEDED == set()

    changed = with_idle_keys_changed(source, SMALL | keys)
    assert len(changed) > 40
    other_case = load_case(source, SMALL | keys | changed)
    warned = " ".join(run_case(other_case, tmp_path / "changed")["warnings"])
    assert [key for key in changed if attrgetter(key)(other_case) != attrgetter(key)(case) and key not in warned] == []
    plain, other = (np.load(tmp_path / name / "image.npz") for name in ("plain", "changed"))
    assert plain.files == other.files
    for name in plain.files:
        np.testing.assert_array_equal(plain[name], other[name], err_msg=name)


def test_every_need_is_of_a_key():
    assert {key for keys, _ in NEEDS for key in keys} <= set(KEYS)


@pytest.mark.parametrize(
    ("keys", "warning"),
    [
        ({"method.schedule": "auto"}, None),  # the built-in case's own β is not the user's
        ({"method.schedule": "auto", "method.beta": None}, None),
        (
            {"method.schedule": "auto", "method.beta": 0.6, "method.alpha0": 0.1},
            'method.alpha0 and method.beta have no effect: they need method.schedule = "paper".',
        ),
        ({"method.name": "classical", "method.beta": 1}, 'it needs method.name = "dynamic" or "hybrid".'),
        ({"mesh.file": "a.msh", "mesh.cells": 9}, "mesh.cells has no effect: it needs a case without mesh.file."),
        ({"data.paths": "a.npy", "data.decimal": ","}, "data.decimal has no effect: it needs another kind of file"),
        ({"data.paths": "folder", "data.decimal": ","}, None),
        ({"sensors.file": {"path": "a.csv", "sheet": 2}}, "sensors.file.sheet has no effect"),
    ],
)
def test_the_warning_names_the_need(keys, warning):
    found = warnings_of(without_effect(load_case("potential-smooth", keys)))
    assert len(found) == bool(warning) and all(warning in each for each in found)


@pytest.mark.parametrize("example", sorted(EXAMPLES.glob("*/case.toml")), ids=lambda path: path.parent.name)
def test_the_examples_set_no_idle_key(example):
    assert without_effect(load_case(example)) == {}


def test_each_of_several_unknowns_has_the_needs_of_a_prior():
    case = load_case(EXAMPLES / "corrosion", {"unknowns.source.transition": 0.1})
    assert without_effect(case) == {"unknowns.source.transition": "its materials"}


def test_what_a_users_model_never_reads_is_named():
    keys = {"mesh.cells": 4, "model.constants.c": 1, "model.boundary": [{"value": 0}]}
    (warning,) = dirgnm.Inversion(EXAMPLES / "nonlinear", keys).problem.caveats()
    assert warning == 'model.constants.c has no effect: it needs a model that uses self.constants["c"].'


def test_every_key_and_choice_that_a_message_advises_exists():
    """Texts in the source that say `table.key = "value"`, or tell the user to set a key."""
    tables, advised = "|".join({key.partition(".")[0] for key in KEYS}), []
    for file in (file for folder in ("app", "adjoint", "forward_models") for file in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                advised += re.findall(rf'\b((?:{tables})\.\w+) = "([\w-]+)"', node.value)
                advised += re.findall(rf"(?i:set|raise|lower|check|give) ((?:{tables})\.\w+)()", node.value)
    assert len(advised) > 50 and {key for key, _ in advised} <= set(KEYS)
    assert [
        (key, value) for key, value in advised if value not in ["", *(choices(field_of(key).annotation) or [value])]
    ] == []
