"""One survey in every format, and what is wrong with bad ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm import InputError, load_case
from dirgnm.resistivity.errors import errors_of
from dirgnm.resistivity.layout import find_layout
from dirgnm.resistivity.site import Site
from dirgnm.resistivity.survey import Survey

# Wenner readings of 100 Ω m, with electrodes 2 m apart.
R, FOURS = 100 / (4 * np.pi), [(1, 4, 2, 3), (2, 5, 3, 4)]
PLACES = "5\n# x z\n0 0\n2 0\n4 0\n6 0\n8 0\n"
ELECTRODES = "label,x,y,z\n1,0,0,0\n2,2,0,0\n3,4,0,0\n4,6,0,0\n5,8,0,0\n"
FILES = {
    "r.dat": f"{PLACES}2\n# a b m n r err\n1 4 2 3 {R} 0.02\n2 5 3 4 {R} 0.02\n0\n",
    "ui.ohm": f"{PLACES}2# Number of data\n#a b m n u/mV i/mA\n1 4 2 3 {20 * R} 20\n2 5 3 4 {10 * R} 10\n",
    "k.dat": f"{PLACES}2\n# A B M N rhoa k\n1 4 2 3 100 {4 * np.pi}\n2 5 3 4 100 {4 * np.pi}\n",
    "syscal.csv": ",El-array,Spa.1,Spa.2,Spa.3,Spa.4,Rho ,Dev., M  ,Sp  ,Vp  ,In  \n"
    + f",Wenner,0,6,2,4,1,0.1,0,0,{50 * R},50\n,Wenner,2,8,4,6,1,0.1,0,0,{50 * R},50\n",
    "wenner.dat": "A line\n2\n1\n2\n0\n0\n0 2 100\n2 2 100\n0\n0\n0\n",
    "general.dat": "A line\n2\n11\n1\nType of measurement (0=app. resistivity,1=resistance)\n1\n2\n1\n0\n"
    + f"4 0 0 6 0 2 0 4 0 {R}\n4 2 0 8 0 4 0 6 0 {R}\n0\n0\n",
    "protocol.dat": f"2\n1 1 4 2 3 {R}\n2 2 5 3 4 {R}\n",
    "table.csv": f"a;b;m;n;Resistance (Ohm)\n1;4;2;3;{R}\n2;5;3;4;{R}\n".replace(".", ","),
    "rho.pyg": f"{PLACES}2\n# a b m n rho\n1 4 2 3 {R}\n2 5 3 4 {R}\n",
    "mm.dat": f"5\n# x/mm z/mm\n0 0\n2000 0\n4000 0\n6000 0\n8000 0\n2\n# a b m n r\n1 4 2 3 {R}\n2 5 3 4 {R}\n",
    "prosys3.csv": "El-array;xA (m);xB (m);xM (m);xN (m);Dev. Rho (%);VMN (mV);IAB (mA);yA (m);zA (m)\n"
    + f"Wenner;0;6;2;4;0.1;{50 * R};50;0;0\nWenner;2;8;4;6;0.1;{50 * R};50;0;0\n",
    "prosys.txt": "El-array Spa.1 Spa.2 Spa.3 Spa.4 Date Vp In\n"
    + "".join(f"Mixed / non conventional {x} 3/4/2017 1:02:48 PM {50 * R} 50\n" for x in ("0 6 2 4", "2 8 4 6")),
    "terrameter.txt": "Filename: line\nSpacing: 2 1 1\n\nN\tTime\t"
    + "\t".join(f"{role}({axis})" for role in "ABMN" for axis in "xz")
    + f"\tNote\tR(O)\tVar(%)\n1\t2025-01-01 10:00:00\t0\t0\t6\t0\t2\t0\t4\t0\t\t{R}\t0.4\n"
    + f"2\t2025-01-01 10:00:09\t2\t0\t8\t0\t4\t0\t6\t0\t\t{R}\t0.4\n\n------\nLog\t1\t2\t3\t4\n",
    "line.stg": "A meter. Type: 3D\nFirmware version: 1 Survey period: 20310302 Records: 2\nUnit: feet\n"
    + "".join(
        f"{n},USER ,20310302,10:00:00, {R}, 1,200, 100,X0 ,"
        + "".join(f"{2 * (e - 1) / 0.3048},0,0," for e in four)
        + "Cmd=1,HV=100\n"
        for n, four in enumerate(FOURS, 1)
    ),
    "lund.ohm": "\n0 { first station coordinate }\n2019-11-22 13:06:38   ver. 2.12\n2 { electrode take-out spacing }\n"
    + "1\nWENNER 1\nWEN.ORG\n2 1\n0\n2019-11-22 13:06:48   ver. 2.12\n"
    + f" 0 6 2 4 {R} 0.0 1 1\n 2 8 4 6 {R} 0.0 1 1\n",
    "ares.2dm": "Device: ARES\nElectrode distance: 2 m\nMeasured data:\nC1[el]\tC2[el]\tP1[el]\tP2[el]\tI[mA]\tU[mV]\n"
    + f"0*1\t3\t1\t2\t10\t{10 * R}\n0\t1\t2\t3\ttoo low current\n1\t4\t2\t3\t10\t{10 * R}\n",
    "lippmann.tx0": "* Electrode positions ****\n"
    + "".join(f"* Electrode [  {n + 1}] x y z (m) =  {2 * n},000  0,000  0,000\n" for n in range(5))
    + "* Data ****\n* num A B M N I U n\n*   mA V -\n"
    + f"1 1 4 2 3 10 {R / 100} 6\n2 2 5 3 4 10 {R / 100} 6\n".replace(".", ","),
    "das.data": "#elec_start\n001,01 +0 +9 +0\n"
    + "".join(f"002,0{n + 1} +{2 * n}.0 +.000 +.000\n" for n in range(5))
    + "#elec_end\n#data_res_col= 010\n#data_start\n! ID A B M N\n"
    + "".join(f"00001 {' '.join(f'002,0{e}' for e in four)} +{R} +.01\n" for four in FOURS)
    + "00003 002,01 002,02 002,03 002,04\t * * TX Resist. out of range * * \n#data_end\n",
    "electra.txt": "#Total electrodes\n5\n#X\tY\tZ\n"
    + "".join(f"{2 * n}\t0\t0\n" for n in range(5))
    + "#Meas.\tA\tB\tM\tN\tStatus\tI(AB)\tV(MN)\n#\t\t\t\t\t\t[mA]\t[V]\n"
    + f"1\t1\t4\t2\t3\tE\t10\t{R / 100}\n2\t1\t2\t3\t4\tD\t1\t1\n3\t2\t5\t3\t4\tE\t10\t{R / 100}\n",
    "prime.tab": "data:\npt_line_number:\tpt_c1_no:\tpt_c2_no:\tpt_p1_no:\tpt_p2_no:\tpt_calc_res:\n"
    + f"1\t1\t4\t2\t3\t{R}\n1\t\t\t2\t5\t/.//\n**Error 7\n2\t2\t5\t3\t4\t{R}\n",
    "ohmpi.csv": f"time,a,b,m,n,vmn_[mV],iab_[mA],r_[Ohm],r_std_[%]\n2031-03-02T10:00:00.25,1,4,2,3,1,1,{R},0.6\n"
    + f"2031-03-02T10:00:01.5,2,5,3,4,1,1,{R},0.6\n",
    "e4d.srv": "5 electrodes\n"
    + "".join(f"{n + 1} {2 * n} 0 0 1{' index x1 y1 z1 flag (0 or 1)' * (n == 0)}\n" for n in range(5))
    + f"\n2\n1 1 4 2 3 {R} 0.1\n2 2 5 3 4 {R} 0.1\n",
    "strings.dat": f"2\n1 1 1 1 4 1 2 1 3 {R}\n2 1 2 1 5 1 3 1 4 {R}\n",
    "res3dinv.dat": "A grid\n5\n2\n2.0\n2.0\n7\n2\n0 0 6 0 2 0 4 0 100\n2 0 8 0 4 0 6 0 100\n0\n0\n",
}


def read(folder, text, name="survey.dat", keys=None, table=ELECTRODES):
    (folder / "electrodes.csv").write_text(table)
    (folder / name).write_text(text)
    return Site.make_plan(load_case("resistivity", {"data.paths": str(folder / name), **(keys or {})}), None)


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_survey(tmp_path, name):
    site = read(tmp_path, FILES[name], name)
    assert site.layout.points.tolist() == [[x, 0] for x in range(0, 10, 2)]
    assert site.quadrupoles.tolist() == list(map(list, FOURS))
    assert site.first.values == pytest.approx([R, R])


def test_apparent_resistivities_magnitudes_and_blanks(tmp_path):
    site = read(tmp_path, f"{PLACES}3\n# a b m n rhoa\n1 4 2 3 100\n1 2 3 4 50\n2 5 3 4 nan\n")
    uniform = np.array([1 / 4, -1 / 12, 1 / 4]) / np.pi
    site.compare_with(uniform, 1e-4 * np.ones(3))
    assert site.frame == pytest.approx([100, 50, np.nan] * uniform, nan_ok=True)
    site = read(tmp_path, f"{PLACES}3\n# a b m n r\n1 4 2 3 8\n1 2 3 4 2\n2 5 3 4 8\n")
    site.compare_with(uniform, 1e-4 * np.ones(3))
    assert site.frame.tolist() == [8, -2, 8]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("2 5 3 4", "2 6 3 4", "line 11: there is no electrode 6"),
        ("2 5 3 4", "2 5 3 5", "uses one electrode twice"),
        ("4 0\n", "2 0\n", r"electrodes 2 and 3 are both at \(2, 0, 0\)"),
        ("\n2\n#", "\n3\n#", "line 12: expected 6 numbers for reading 3 of 3"),
        ("4 0\n", "4 nan\n", "electrode 3 lacks a coordinate"),
    ],
)
def test_a_fault_is_named(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, FILES["r.dat"].replace(old, new))


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(sorted(FILES)), st.integers(0, 300), st.integers(0, 12), st.text("0159-.,;e# \nx", max_size=4))
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, name, place, length, noise):
    text = FILES[name]
    place %= len(text)
    try:
        site = read(tmp_path_factory.mktemp("damaged"), text[:place] + noise + text[place + length :], name)
    except InputError:
        return
    assert np.isfinite(site.layout.points).all()
    assert site.quadrupoles.min() >= 0


def test_reciprocal_pairs_give_the_errors(exact):
    electrodes, quadrupoles = exact.line(60)
    quadrupoles = np.vstack([quadrupoles, quadrupoles[:, [2, 3, 0, 1]]])
    clean = exact.readings(electrodes, quadrupoles)
    true = np.hypot(0.02, 0.01 / clean)
    values = clean * (1 + true * np.random.default_rng(0).standard_normal(len(clean)))
    errors, source = errors_of(Survey("", quadrupoles, values, np.nan * values), load_case("resistivity"))
    assert "reciprocal pairs" in source.text
    assert np.percentile(errors / true, [5, 95]) == pytest.approx([1, 1], abs=0.25)


TURNS = np.linspace(0, 2 * np.pi, 16, endpoint=False)


@pytest.mark.parametrize(
    ("places", "kind", "buried"),
    [
        ([(x, 0.1 * np.sin(x), 0) for x in range(12)], "profile", 0),
        ([(x, 0, -z) for x in (0, 5) for z in range(1, 7)], "profile", 12),
        ([(x, 0, 0) for x in range(9)] + [(4.5, 0, -z) for z in range(1, 5)], "profile", 4),
        ([(0.3 * np.cos(turn), 0.2 * np.sin(turn), 1.3) for turn in TURNS], "ring", 0),
        ([(0.3 * np.cos(turn), 0, 0.2 * np.sin(turn)) for turn in TURNS], "ring", 0),
        ([(x, -y, 0) for x in (0, 3) for y in range(1, 5)], "profile", 8),
        ([(30 * np.cos(turn), 30 * np.sin(turn), 0) for turn in TURNS], "volume", 0),
        ([(x, y, 0.1 * x) for x in range(6) for y in range(3)], "volume", 0),
    ],
)
def test_the_body_follows_from_the_places(places, kind, buried):
    used, ground = np.ones(len(places), dtype=bool), load_case("resistivity").ground
    layout = find_layout(np.array(places, dtype=float), used, None, np.zeros((0, 3)), ground, 0)
    assert (layout.kind, np.count_nonzero(layout.depths)) == (kind, buried)
