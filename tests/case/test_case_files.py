import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm import InputError, load_case
from dirgnm.case.load import all_keys, built_in_names, parse_overrides
from dirgnm.case.schema import Case

TEXT = 'name = "Müller"\nbase = "darcy-smooth"\n[sensors]\nfile = "tables/wells.csv"\n[method]\nbeta = 0.9\n'
FUZZ = settings(derandomize=True, deadline=None, max_examples=300, database=None)


@pytest.mark.parametrize("name", built_in_names())
def test_built_in_cases_are_valid_and_have_their_schedule(name):
    paper = name in [f"{pde}-{truth}" for pde in ("potential", "darcy", "eit") for truth in ("smooth", "discontinuous")]
    method = load_case(name).method
    assert not paper or (method.name, method.schedule) == ("hybrid", "paper")
    assert name not in ("kit4", "ktc2023", "sciospec") or method.schedule == "auto"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_encodings_and_paths_beside_the_case(tmp_path, encoding):
    (tmp_path / "mine.toml").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    case = load_case(tmp_path / "mine.toml")
    assert (case.name, case.method.beta, case.mesh.cells, case.sensors.grid) == ("Müller", 0.9, 250, None)
    assert case.sensors.file.path == str(tmp_path / "tables" / "wells.csv")


def test_overrides_are_toml_or_text():
    typed = ["method.name=dynamic", "truth.expression=x*(y > 0.5)", "mesh.lower=[0, -1]", "data.sigma=none"]
    case = load_case("darcy-smooth", parse_overrides([*typed, "prior.mean=2", "petsc.pc_type=none"]))
    assert (case.method.name, case.truth.expression, case.mesh.lower) == ("dynamic", "x*(y > 0.5)", (0, -1))
    assert (case.data.sigma, case.prior.mean, case.petsc) == (None, "2", {"pc_type": "none"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("version = 99", "newer"),
        ('base = "darcy-smoth"', "Did you mean darcy-smooth"),
        ('base = "ktc"', "Did you mean ktc2023"),
        ('base = "kit4"\nbeta = 2', r"unknown key beta\. Did you mean method\.beta"),
        ('base = "kit4"\n[Mesh]\ncells = 3', r"unknown key Mesh\. Did you mean mesh"),
        ('base = "kit4"\nmesh = 3', "mesh must be a table"),
        ('base = "kit4"\n[data]\nsigma = nan', "data.sigma"),
        ('base = "kit4"\n[data]\nframes = true', "data.frames"),
        ('base =\u00a0"kit4"', "no-break spaces"),
        ("base = “kit4”", "straight quotes"),
        ('[mesh]\nfile = "C:\\Users\\tank.msh"', "single quotes"),
        ('base = "kit4"\n[truth]\nexpression = "__import__(\'os\')"', "truth.expression"),
        ("[mesh]\ncells = 3", "model is missing"),
    ],
)
def test_refusals(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_case(tmp_path / "bad.toml")


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_subnormal=False) | st.text(max_size=8),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["path", "tags", "x"]), inner),
    max_leaves=5,
)


@FUZZ
@given(st.sampled_from([*all_keys(Case), "petsc.a.b", "mesh.cells.x", ""]), VALUES)
def test_any_value_for_any_key_gives_a_case_or_a_refusal(key, value):
    with contextlib.suppress(InputError):
        case = load_case("darcy-smooth", {key: value})
        assert Case.model_validate(case.model_dump()) == case


@FUZZ
@given(st.text("method.bta=[]{}\"'1e-, \n#", max_size=25))
def test_any_override_gives_a_case_or_a_refusal(text):
    with contextlib.suppress(InputError):
        assert isinstance(load_case("darcy-smooth", parse_overrides([text])), Case)
