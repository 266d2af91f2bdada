"""Units in titles, and labels of electrodes, mean the same to a tomograph's reader and to a survey's."""

import numpy as np
import pytest

from dirgnm import load_case
from dirgnm.data.options import ReadOptions
from dirgnm.data.reading_lists import read_reading_list
from dirgnm.data.units import column_factor
from dirgnm.errors import InputError
from dirgnm.resistivity.files import read_surveys
from dirgnm.resistivity.readings import read_site
from dirgnm.resistivity.tables import read_electrodes

PLACES = "4\n# x z\n0 0\n1 0\n2 0\n3 0\n"


@pytest.mark.parametrize(
    ("title", "quantity", "factor"),
    [
        ("x/mm", "length", 1e-3),
        ("Head [m a.s.l.]", "head", 1),
        ("level_ft", "head", 0.3048),
        ("Level (mbar)", "head", 0.010197),
        ("t / hours", "time", 3600),
        ("Q (m³/h)", "rate", 1 / 3600),
        ("rate_l_s", "rate", 1e-3),
        ("Q (m^3 d-1)", "rate", 1 / 86_400),
        ("flow gpm", "rate", 6.309e-5),
        ("VP (MV)", "voltage", 1e-3),
        ("I [µA]", "current", 1e-6),
        ("Rho (Ohm.m)", "resistivity", 1),
        ("rhoa (kΩ·m)", "resistivity", 1e3),
    ],
)
def test_a_title_gives_its_factor(title, quantity, factor):
    assert column_factor(title, quantity, "") == pytest.approx(factor, rel=1e-4)


def survey_of(folder, text, labels="1234"):
    (folder / "elec.csv").write_text("label,x,z\n" + "".join(f"{label},{x},0\n" for x, label in enumerate(labels)))
    (folder / "a.csv").write_text(text)
    return read_surveys(folder / "a.csv", ReadOptions(), read_electrodes(folder / "elec.csv", ReadOptions(), ""))[0]


@pytest.mark.parametrize(
    ("titles", "cells", "ohms", "known"),
    [
        ("R (mΩ)", "2.5", 2.5e-3, True),
        ("R (MΩ)", "2.5", 2.5e6, True),
        ("R [k\u2126]", "2.5", 2.5e3, True),
        ("Resistance (mOhm)", "2.5", 2.5e-3, True),
        ("r/MOhm", "2.5", 2.5e6, True),
        ("R\n,,,,mΩ", "2.5", 2.5e-3, True),
        ("U (mV),I (µA)", "2.5,500", 5, True),
        ("u/mV,i_A", "2.5,0.5", 5e-3, True),
        ("R (MOHM)", "2.5", 2.5, False),
        ("R (counts)", "2.5", 2.5, False),
    ],
)
def test_both_readers_take_a_resistance_alike(tmp_path, titles, cells, ohms, known):
    survey = survey_of(tmp_path, f"a,b,m,n,{titles}\n2,1,3,4,{cells}\n")
    listed = read_reading_list(tmp_path / "a.csv", ReadOptions(), "data")
    assert [*survey.values, *listed.frames[0]] == pytest.approx([ohms, ohms])
    assert list(survey.doubts) == list(listed.doubts) and bool(survey.doubts) != known


def test_a_scale_in_the_case_stands_for_the_unit_of_a_list(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,m,n,U (mV)\n2,1,3,4,2.5\n")
    frames = [read_reading_list(tmp_path / "a.csv", ReadOptions(scale=scale), "").frames for scale in (1, 1e-3)]
    assert np.ravel(frames).tolist() == [2.5e-3, 2.5]


@pytest.mark.parametrize(
    ("titles", "cells"),
    [
        ("r,std (%)", "50,2"),
        ("r,err%", "50,2"),
        ("r,error [%]", "50,2"),
        ("r,err", "50,0.02"),
        ("r,err", "50,2"),
        ("r,std", "50,1"),
        ("r (mΩ),std", "50,1"),
        ("r,err (mΩ)", "50,1000"),
        ("u (V),i,sigma (mV)", "5,0.1,100"),
    ],
)
def test_errors_in_any_unit(tmp_path, titles, cells):
    table = survey_of(tmp_path, f"a,b,m,n,{titles}\n2,1,3,4,{cells}\n")
    unified = survey_of(tmp_path, f"{PLACES}1\n# a b m n {titles}\n2 1 3 4 {cells}\n".replace(",", " "))
    in_that_format = 0.01 if titles.endswith(",std") else 0.02  # where a bare `std` is relative, like `err`
    assert [*table.errors, *unified.errors] == pytest.approx([0.02, in_that_format])


@pytest.mark.parametrize(
    ("written", "factor", "in_doubt"),
    [([0.45, 0.55], 0.01, True), ([2, 0.2], 0.01, False), ([0.02, 0.6], 1, False)],
)
def test_errors_without_a_unit_have_that_of_the_first_survey(tmp_path, written, factor, in_doubt):
    surveys = [survey_of(tmp_path, f"a,b,m,n,r,err\n2,1,3,4,50,{error}\n") for error in written]
    surveys.append(survey_of(tmp_path, "a,b,m,n,r,err/1\n2,1,3,4,50,0.7\n"))
    unit = read_site(load_case("resistivity"), iter(surveys), needs_values=True).error_unit
    errors = [survey.with_error_unit(unit).errors[0] for survey in surveys]
    assert errors == pytest.approx([*np.multiply(written, factor), 0.7])
    assert bool(unit.doubts) == in_doubt


def test_the_a_of_an_apparent_resistivity_is_no_unit(tmp_path):
    survey = survey_of(tmp_path, "a,b,m,n,rho_a\n2,1,3,4,50\n")
    assert survey.apparent and survey.values.tolist() == [50] and not survey.doubts


@pytest.mark.parametrize("header", ["a,b,m,n,r\n", ""])
@pytest.mark.parametrize("labels", [["E1", "E2", "E3", "E4"], "1234"])
def test_electrodes_by_their_labels(tmp_path, header, labels):
    survey = survey_of(tmp_path, f"{header}E2,E1,E3,E4,22.3\nE1,E4,E2,E3,5\n", labels)
    listed = read_reading_list(tmp_path / "a.csv", ReadOptions(), "data")
    assert survey.quadrupoles.tolist() == listed.quadrupoles.tolist() == [[2, 1, 3, 4], [1, 4, 2, 3]]
    assert survey.values.tolist() == listed.frames[0].tolist() == [22.3, 5]


def test_labels_are_found_in_the_table_whatever_its_order(tmp_path):
    text = "A,B,M,N,R\nwest,top,low,east,22.3\n"
    assert survey_of(tmp_path, text, ["top", "east", "west", "low"]).quadrupoles.tolist() == [[3, 1, 4, 2]]
    with pytest.raises(InputError, match="row 2: there is no electrode 'low'"):
        survey_of(tmp_path, text, ["top", "east", "west", "deep"])


@pytest.mark.parametrize(
    "text",
    [
        "4\n# x/mm z/mm\n0 0\n50 0\n100 0\n150 0\n1\n# a b m n r\n1 4 2 3 5\n",
        "xA (cm),xB (cm),xM (cm),xN (cm),R\n0,15,5,10,5\n",
    ],
)
def test_places_in_any_unit(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    (survey,) = read_surveys(tmp_path / "a.csv", ReadOptions(), None)
    assert survey.electrodes[:, 0] == pytest.approx([0, 0.05, 0.1, 0.15])
