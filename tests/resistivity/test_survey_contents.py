"""What survey files hold besides their readings, and the files that go with them."""

import os

import numpy as np
import pytest

from dirgnm import InputError, Inversion, load_case
from dirgnm.inbox.inbox import Inbox
from dirgnm.resistivity.errors import errors_of
from dirgnm.resistivity.files import SurveyReader
from dirgnm.resistivity.halfspace import factors
from dirgnm.resistivity.network import Network

CASE = load_case("resistivity")
FOURS = np.array([(a, a + 1, a + 1 + n, a + 2 + n) for n in (1, 2, 3) for a in range(1, 11 - n)])
PLACES = np.column_stack([2.0 * np.arange(12), np.zeros((12, 2))])
R = 80 / factors(PLACES, FOURS)
SLOPE = PLACES + [0, 0, 210] + PLACES[:, [1, 1, 0]] / 10
GENERAL = "A line\n2\n11\n0\nType of measurement (0=app. resistivity,1=resistance)\n1\n"


def text_of(*columns, delimiter=" "):
    return "".join(delimiter.join(f"{cell:.9g}" for cell in row) + "\n" for row in np.column_stack(columns))


def syscal(fours=FOURS, values=R):
    return "Spa.1,Spa.2,Spa.3,Spa.4,Vp,In\n" + text_of(2.0 * (fours - 1), values, 1 + 0 * values, delimiter=",")


def unified(titles="r", *columns):
    return f"12\n# x y z\n{text_of(PLACES)}{len(R)}\n# a b m n {titles}\n{text_of(FOURS, *(columns or [R]))}"


def general(*columns, header="1\n0\n", footer="0\n0\n"):
    rows = text_of(np.full(len(R), 4), PLACES[FOURS - 1][..., ::2].reshape(-1, 8), *(columns or [R]))
    return f"{GENERAL}{len(R)}\n{header}{rows}{footer}"


def protocol(*columns):
    return f"{len(R)}\n{text_of(np.arange(len(R)), FOURS, R, *columns)}"


@pytest.fixture
def read(tmp_path):
    def surveys(text, beside=None, stated=None):
        (path := tmp_path / "survey.dat").write_text(text)
        for name, places in {"elec.csv": beside, "surveyed.csv": stated}.items():
            if places is not None:
                (tmp_path / name).write_text("x,y,z\n" + text_of(places, delimiter=",").replace("nan", ""))
        case = CASE if stated is None else load_case("resistivity", {"electrodes.file": str(tmp_path / "surveyed.csv")})
        found = [frame.design for frame in SurveyReader(case, str(path)).read(path, True)]
        return found[0] if len(found) == 1 else found

    return surveys


@pytest.mark.parametrize("text", [syscal(), unified(), general()], ids=["syscal", "unified", "res2dinv"])
def test_a_table_of_electrodes_is_used_or_named(read, text):
    survey = read(text, beside=SLOPE)
    assert survey.electrodes == pytest.approx(SLOPE) and "taken from" in survey.doubts[0]
    for unfit in (4 * SLOPE, SLOPE[:-2], np.where(SLOPE == 210, np.nan, SLOPE)):
        survey = read(text, beside=unfit)
        assert survey.electrodes == pytest.approx(PLACES) and "elec.csv was not used" in survey.doubts[0]
    assert not read(text, beside=PLACES * [1, 1, np.nan]).doubts
    survey = read(text, stated=4 * SLOPE)
    assert survey.electrodes == pytest.approx(4 * SLOPE) and survey.values == pytest.approx(R) and not survey.doubts
    with pytest.raises(InputError, match=r"uses 12 electrodes, but .*surveyed\.csv has 10"):
        read(text, stated=SLOPE[:-2])


def test_apparent_resistivities_are_of_the_places_that_the_instrument_knew(read):
    assert read(unified("rhoa", 80 + 0 * R), stated=4 * SLOPE).values == pytest.approx(R)


@pytest.mark.parametrize(
    ("text", "old", "new", "cause"),
    [
        (syscal(), "\n4,6,8,10,", "\n4,6,77,4,", "uses one electrode twice"),
        (syscal(), "\n4,6,8,10,", "\n4,6,8,10,1,", "expected 6 values, found 7"),
        (syscal(), "\n4,6,8,10,", "\n4,,8,10,", "lacks a coordinate"),
        (unified(), "\n3 4 5 6 ", "\n3 4 5 60 ", "there is no electrode 60"),
        (unified(), "\n3 4 5 6 ", "\n3 4 5 ", "expected 5 numbers"),
        (unified(), "\n3 4 5 6 ", "\n3 4 5 6 overload", "found 'overload"),
        (general(), "\n4 4 0 6 0 8 0 10 0", "\n4 4 0 6 0 8 0", "lacks a value"),
        (protocol(), "\n2 3 4 5 6", "\n2 3 4 5 x", "found 'x'"),
    ],
)
def test_one_bad_row_is_dropped_and_counted(read, text, old, new, cause):
    survey = read(text.replace(old, new), beside=PLACES)
    assert survey.electrodes == pytest.approx(PLACES) and survey.values == pytest.approx(np.delete(R, 2))
    assert survey.quadrupoles.tolist() == np.delete(FOURS, 2, axis=0).tolist()
    assert len(survey.doubts) == 1 and survey.doubts[0].startswith("1 of 24 rows was") and cause in survey.doubts[0]


def test_a_table_that_lacks_an_electrode_and_a_cut_file_are_refused(read):
    with pytest.raises(InputError, match="there is no electrode '12'"):
        read(protocol(), beside=PLACES[:-1])
    with pytest.raises(InputError, match="row 25: expected 6 values, found 5"):
        read(syscal()[:-5])


@pytest.mark.parametrize(
    "columns",
    [FOURS - 1, FOURS + 32, np.stack(np.divmod(FOURS - 1, 6), axis=2).reshape(-1, 8) + 1],
    ids=["from 0", "from 33", "two strings"],
)
def test_electrodes_that_count_otherwise_are_the_rows_of_a_table_without_labels(read, columns):
    survey = read(f"{len(R)}\n{text_of(np.arange(len(R)), columns, R)}", beside=PLACES)
    assert survey.quadrupoles.tolist() == FOURS.tolist() and "their table's rows" in survey.doubts[0]


@pytest.mark.parametrize("mark", [-999, 99999, 1e38])
def test_marks_of_remote_electrodes(read, mark):
    poles, table = FOURS * [1, 0, 1, 1], np.vstack([PLACES, [mark, 0, 0]])
    by_places = "xA,xB,xM,xN,R\n" + text_of(table[poles - 1, 0], R, delimiter=",")
    assert (read(by_places).quadrupoles[:, 1] == 0).all()
    survey = read(f"{len(R)}\n{text_of(np.arange(len(R)), np.where(poles, poles, 13), R)}", beside=table)
    assert survey.quadrupoles.tolist() == poles.tolist() and Network(survey).distinct.sum() == 12


def test_whole_heights_are_no_grid_and_an_electrodes_number_no_chargeability(read):
    places = text_of(2 + PLACES[:, 0], np.full(12, 100))
    assert read(f"12\n{places}{len(R)}\n# a b m n r\n{text_of(FOURS, R)}").values == pytest.approx(R)
    assert read("A,B,M,N,xA,xB,xM,xN,R\n" + text_of(FOURS, 2.0 * FOURS, R, delimiter=",")).ip is None


ONE, PHASES = np.ones(len(R)), -np.linspace(2, 9, len(R))
WITH_IP = "1\n1\nChargeability\nmV/V\n0.1,1.0\nError estimate for data present\nType of error estimate\n0\n"


@pytest.mark.parametrize(
    ("text", "error", "ip", "ip_error", "unit"),
    [
        (unified("rhoa std", 80 * ONE, 0.02 * ONE), 0.02, None, None, ""),
        (unified("r ip iperr", R, PHASES, ONE), None, PHASES, 1, "mrad"),
        (unified("r ip/deg", R, np.degrees(PHASES / 1000)), None, PHASES, None, "mrad"),
        (general(R, -0.02 * R, -PHASES, 0.2 * ONE, header=WITH_IP), 0.02, -PHASES, 0.2, "mV/V"),
        (general(R, -PHASES, -0.02 * R, 0.2 * ONE, header=WITH_IP), 0.02, -PHASES, 0.2, "mV/V"),
        (general(R, -PHASES, -0.02 * R, header=WITH_IP), 0.02, -PHASES, None, "mV/V"),
        (general(R, ONE, 5 * ONE, header="1\n1\nChargeability\nmsec\n2 .1 .3 .1 1 1\n"), None, 2 * ONE, None, "ms"),
        (protocol(-0.005 * R * (np.arange(len(R)) != 9)), 0.005, None, None, ""),
        (protocol(80 * ONE), None, None, None, ""),
        (protocol(1.05 * R, -0.02 * R), 0.02, None, None, ""),
        (protocol(PHASES, 80 * ONE), None, PHASES, None, "mrad"),
        (protocol(PHASES, -0.02 * R, 0.5 * ONE), 0.02, PHASES, 0.5, "mrad"),
    ],
    ids=range(12),
)
def test_errors_and_polarisation_are_told_apart(read, text, error, ip, ip_error, unit):
    survey = read(text, beside=PLACES)
    assert errors_of(survey, CASE)[0] == pytest.approx(error or CASE.noise.default)
    assert survey.ip_unit == unit and (survey.ip is None if ip is None else survey.ip == pytest.approx(ip))
    assert ip is None or survey.ip_errors == pytest.approx((ip_error or np.nan) * ONE, nan_ok=True)


@pytest.mark.parametrize("order", [1, -1])
def test_res2dinvs_error_and_ip_that_look_alike_are_named(read, order):
    survey = read(general(100 * R, *[-2 * R, -PHASES][::order], ONE, PHASES, header=WITH_IP))
    assert survey.errors == pytest.approx(0.02) and survey.ip == pytest.approx(-PHASES)
    assert "were taken for" in survey.doubts[0] and survey.unused == ("value 5",)


def das(header, *columns):
    cables = np.stack([np.ones_like(FOURS), FOURS], axis=2).reshape(-1, 8)
    places, rows = text_of(np.ones(12), np.arange(1, 13), PLACES), text_of(np.arange(len(R)), cables, *columns)
    return f"#elec_start\n{places}#elec_end\n{header}#data_start\n{rows}#data_end\n"


def test_a_das_1s_windows_and_frequencies(read):
    columns = {"res": 10, "std_res": -1, "ip_wind": 11, "std_ip": 12, "ip_win2": "013", "std_ip2": "014", "tx_v": 15}
    header = "#TW01 \t 20.000\n#TW02 \t 60.000\n" + "".join(f"#data_{k}_col= {v}\n" for k, v in columns.items())
    survey = read(das(header, R, -5 * PHASES, R, -PHASES, R, R))
    assert survey.ip == pytest.approx(-2 * PHASES) and survey.ip_unit == "mV/V" and not survey.doubts
    assert survey.unused == ("std_ip to std_ip2", "tx_v")

    header = "#SXcale \t 0.2\n#data_res_col= 12\n#data_std_res_col= -1\n#data_ip_wind_col= 11, 13\n"
    survey = read(das(header, 0.9 * R, 30 * PHASES, R, PHASES))
    assert np.r_[survey.values, survey.ip] == pytest.approx([*R, *PHASES]) and survey.ip_unit == "mrad"
    assert "Of 2 frequencies" in survey.doubts[0] and "SXcale, 0.2" in survey.doubts[1]


def test_the_polarisation_of_a_terrameter_and_of_a_resecs(read):
    titles = [f"{role}({axis})" for axis in ("x", "adr") for role in "ABMN"] + ["R(Ohm)", "IP #1(mV/V)", "IP #2(mV/V)"]
    rows = text_of(2.0 * FOURS, FOURS, R, -3 * PHASES, -PHASES, delimiter="\t").replace("\n", "\t\n")
    survey = read("Filename: line\n\t- IP_WindowSecList: 0.01 0.02 0.02\n\n" + "\t".join(titles) + f"\n{rows}")
    assert survey.ip == pytest.approx(-2 * PHASES) and not survey.doubts + survey.unused
    survey = read("C1(x),C2(x),P1(x),P2(x),I,U,P,D\n" + text_of(2.0 * FOURS, ONE, R, PHASES, 5 * ONE, delimiter=","))
    assert np.r_[survey.values, survey.ip, survey.scatter] == pytest.approx([*R, *PHASES, *0.05 * ONE])


def test_a_small_models_apparent_resistivity_is_no_error(read):
    survey = read(protocol(80e-3 * ONE), beside=PLACES / 1000)
    assert np.isnan(survey.errors).all()


def test_the_scatter_of_a_stack_is_a_floor_and_other_columns_are_named(read):
    scatter, counts = np.where(FOURS[:, 0] == 1, 20, 0.1), np.arange(len(R))
    rows = text_of(2.0 * FOURS, R, ONE, scatter, PHASES, counts, 0 * R, counts, counts, delimiter=",")
    survey = read("xA(m),xB(m),xM(m),xN(m),VMN (mV),IAB (mA),Dev. Rho (%),M (mV/V),Sp,Rab,M1,M2\n" + rows)
    assert errors_of(survey, CASE)[0] == pytest.approx(np.maximum(scatter / 100, 0.03))
    assert survey.unused == ("Sp", "M1 to M2") and survey.ip == pytest.approx(PHASES)


def test_res2dinvs_footers(read):
    survey = read(general(footer="0\n0\n1\n30.0\n-100\n200\n0.5\n1\n0\n0\n"))
    assert (survey.water.level, survey.water.resistivity, survey.doubts) == (0.5, 30, ())
    on_a_map = "Global Coordinates present\nNumber of coordinate points\n2\nLocal Longitude Latitude\n0 5 5\n22 9 9\n"
    survey = read(general(footer=f"1\n2\n0 -1\n22 -1\n1\n{on_a_map}0\n1\n30.0 0.0\n-100 200\n0\n1\n0\n0\n"))
    assert survey.water == (0, 30) and survey.electrodes[:, 2] == pytest.approx(-1)
    assert len(survey.doubts) == 1 and "nothing was read of lines 39 to 44" in survey.doubts[0]
    survey = read(general(footer="0\n1\nR\n2,0.5\n6,2\n10\n2.5\n0\n"))  # a region of fixed resistivity
    assert survey.water is None and "nothing was read of lines 35 to 40" in survey.doubts[0]


def test_res2dinvs_linear_factors_and_remote_electrodes_on_a_slope(read):
    slope = PLACES[:, :1] * [0.8, 0, 0.6] + [0, 0, 210]
    on_the_tape = np.column_stack([PLACES[:, 0], slope[:, 2]])[FOURS - 1].reshape(-1, 8)
    header = f"{GENERAL[:-2]}0\nType of geometric factor (0=Horizontal distance,1=Linear distance)\n1\n{len(R)}\n2\n0\n"
    survey = read(header + text_of(4 * ONE, on_the_tape, 80 * ONE))
    assert survey.electrodes == pytest.approx(slope) and survey.values == pytest.approx(R)

    survey = read(
        f"{GENERAL[:-2]}0\n{len(R)}\n1\n0\n" + text_of(4 * ONE, slope[FOURS - 1][..., ::2].reshape(-1, 8), 80 * ONE)
    )
    assert survey.values == pytest.approx(1.25 * R) and "about 25% too high" in survey.doubts[0]

    remote = "Remote electrodes included\nC2 remote electrode X, Y and Z location\n-50,0,0\n"
    survey = read(f"{GENERAL}{remote}1\n1\n0\n3 0 210 2 211 4 212 1.5\n")
    assert survey.electrodes[survey.quadrupoles[0, 1] - 1].tolist() == [-50, 0, 210]


def test_res2dinvs_time_sequence_remote_electrodes_and_boreholes(read):
    times = "Time sequence data\nNumber of time sections\n2\nTime unit\nDay\nSecond time section interval\n7\n"
    first, second = read(general(R, 0.8 * R, header=f"1\n0\n{times}"))
    assert np.r_[first.values, second.values, second.time - first.time] == pytest.approx([*R, *0.8 * R, 7 * 86400])

    remote = "C2 remote electrode X, Y and Z location\n-20,8,0\nP2 remote electrode X, Y and Z location\n45,0,0\n"
    header = f"Pole-pole\n1\n2\nRemote electrodes included\n{remote}Exact Geometric factor used\n2\n0\n0\n"
    survey = read(header + "0 1 80\n0 2 80\n0\n0\n")
    true = np.array([(0, 0, 0), (1, 0, 0), (2, 0, 0), (-20, 8, 0), (45, 0, 0)], dtype=float)
    assert survey.quadrupoles.tolist() == [[1, 4, 2, 5], [1, 4, 3, 5]]
    assert survey.values * factors(true, survey.quadrupoles) == pytest.approx(80, rel=1e-3)

    lists = (
        "Surface Electrodes\n0\nNumber of boreholes\n2\nBorehole 1 Electrodes\n1\n0,1\nBorehole 2 Electrodes\n1\n3,5\n"
    )
    survey = read(f"Holes\n1\n12\n1\n2\n0\n{lists}Measured data\n2 0 1 3 5 80\n0\n")
    assert survey.electrodes.tolist() == [[0, 0, -1], [3, 0, -5]]
    assert survey.values == pytest.approx(80 / (4 * np.pi) * (1 / 5 + 1 / np.hypot(3, 6)))


def test_res3dinvs_general_array_with_heights(read):
    header = "A grid\n3\n2\nNonuniform grid\nx-lines\n0 1 3\ny-lines\n0 2\n11\n0\nType of measurement\n1\n2\n"
    rows = "Chargeability\nmV/V\n0.1,1\n4 0 0 1 0 0 2 1 2 0.5 7\n2 3 0 3 2 4.0 8\n"
    survey = read(header + rows + "Topography\n1\n10 11 13\n20 21 23\n0\n0\n")
    assert survey.electrodes @ [-1, -5, 1] == pytest.approx(10) and not survey.doubts
    assert (survey.quadrupoles.tolist(), *survey.values, *survey.ip) == ([[1, 3, 2, 4], [5, 0, 6, 0]], 0.5, 4, 7, 8)


def frames_in(folder, files):
    for name, (is_reciprocal, factor) in files.items():
        noise = np.random.default_rng(list(name.encode())).normal(1, 0.005, len(R))
        (folder / name).write_text(syscal(FOURS[:, [2, 3, 0, 1]] if is_reciprocal else FOURS, factor * R * noise))
    inbox = Inbox([folder], CASE.data, SurveyReader(CASE, str(folder)))
    inbox.rewind()
    return [frame.design for frame in iter(inbox.take, None)]


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"normal_1.csv": (0, 1), "normal_2.csv": (0, 2), "recip_1.csv": (1, 1), "recip_2.csv": (1, 2)}, [1, 1, 2, 2]),
        ({"01.csv": (0, 1), "02.csv": (1, 1), "03.csv": (0, 2), "04.csv": (1, 2)}, [1, 1, 2, 2]),
        ({"01.csv": (0, 1), "02.csv": (0, 2), "03.csv": (1, 1)}, [1, 2, 1]),
        ({"2031-01-01.csv": (0, 1), "2031-01-08.csv": (1, 2)}, [1, 2]),
        ({"01-01-2031.csv": (0, 2), "01-04-2031.csv": (0, 3), "01-10-2030.csv": (0, 1)}, [1, 2, 3]),
    ],
    ids=["by their names", "in turn", "in doubt", "a week apart", "the day first"],
)
def test_normal_and_reciprocal_files_are_joined(tmp_path, files, expected):
    surveys = frames_in(tmp_path, files)
    factors_found = np.concatenate([np.median(survey.values.reshape(-1, len(R)) / R, axis=1) for survey in surveys])
    assert factors_found == pytest.approx(expected, rel=0.01)
    assert len(surveys) == (2 if len(expected) == 4 else len(expected))
    if len(expected) == 4:
        errors, source = errors_of(surveys[0], CASE)
        assert "24 reciprocal pairs" in source.text and np.median(errors) == pytest.approx(
            0.005, rel=0.5
        )  # 2 deviations


@pytest.mark.parametrize(("clock", "day"), [("2031-03-02", 22340), ("2000-01-01", 22342)])
def test_a_date_in_the_file_counts_unless_the_clock_was_not_set(tmp_path, clock, day):
    text = syscal().replace("\n", f",{clock} 00:00:00\n").replace(f"{clock} 00:00:00", "Date", 1)
    (tmp_path / "line_2031-03-04.csv").write_text(text)
    inbox = Inbox([tmp_path], CASE.data, SurveyReader(CASE, str(tmp_path)))
    assert inbox.take().time == day * 86400


def test_a_second_half_that_comes_later_takes_the_stream_back(tmp_path):
    def write(name, fours):
        (tmp_path / name).write_text(syscal(fours, R * (1 + len(name) / 1000)))
        os.utime(tmp_path / name, (0, 0))

    write("1_n.csv", FOURS)
    inbox = Inbox([tmp_path], CASE.data, SurveyReader(CASE, str(tmp_path)), follow=True)
    assert len(inbox.take().values) == len(R)
    write("1_rec.csv", FOURS[:, [2, 3, 0, 1]])
    inbox.drain()
    assert inbox.take() is None and inbox.is_stale
    inbox.start_over()
    assert [len(frame.values) for frame in iter(inbox.take, None)] == [2 * len(R)]


def test_a_simulation_takes_the_errors_that_its_case_states(tmp_path):
    (scheme := tmp_path / "scheme.dat").write_text(unified())
    keys = {"ground.scheme": str(scheme), "truth.expression": "-log(80)", "truth.refinement": 1, "mesh.fineness": 0.6}
    inversion = Inversion("resistivity", keys | {"data.sigma": 0.1, "noise.model_error": 0})
    inversion.add(frame := next(inversion.read_frames()))
    sigma = inversion.stream.describe().sigma / inversion.problem.scale.slope(frame.values)
    assert sigma == pytest.approx(0.1, rel=0.03)


# By ResIPy 3.6's importers: the electrodes, the readings, the first one's a, b, m, n and resistance, the median of
# their sizes, and the median polarisation. pyGIMLi 1.6 agrees on the unified file and on the general array.
REAL = {
    "flat/syscal.csv": (24, 344, [1, 3, 4, 6], -15.5093, 1.15614, None),
    "slope/syscal.csv": (24, 636, [1, 2, 3, 4], -44.6333, 2.31674, None),
    "halves/normal.csv": (24, 172, [1, 3, 4, 6], -15.5093, 1.15506, None),
    "halves/reciprocal.csv": (24, 172, [4, 6, 1, 3], -15.5833, 1.15753, None),
    "ip/syscal.csv": (24, 344, [1, 3, 4, 6], -12.7701, 0.947514, 2.12),
    "rifle/day8.csv": (24, 2269 - 42, [1, 2, 3, 4], -3.58723, None, 0.84),  # it keeps those with an electrode twice
    "river/protocol.dat": (32, 424, [1, 2, 3, 4], -3.10316, 0.362963, None),
    "formats/ARESII.2dm": (24, 247, [2, 1, 3, 4], 4.33959, 0.135595, None),
    "formats/BERT_IP_2D.dat": (24, 218, [1, 2, 3, 4], -4.29337, 0.101972, -1.65),
    "formats/DAS-1_2D_DC.data": (56, 925, [1, 4, 2, 3], 344.084, 16.6087, None),
    "formats/Lippmann_1.tx0": (40, 808, [1, 2, 4, 3], 1.12972, 0.0713206, 2.52),
    "formats/abem-lund-norm.ohm": (32, 431, [1, 2, 31, 30], 0.0233, 0.23, None),
    "formats/abem-lund-recip.ohm": (32, 428, [31, 30, 1, 2], -0.057, 0.0778, None),
    "formats/ohmpi.csv": (31, 128, [1, 4, 2, 3], 1688.63, 398.507, None),
    "formats/res2dinv-dd.dat": (61, 591, [4, 1, 22, 25], 0.133148, 0.42332, None),
    "formats/res2dinv-ipgeneral.dat": (35, 228, [2, 1, 3, 4], 0.70564, 0.0372184, 34.75),
    "formats/sting_2D_noIP.stg": (32, 712, [2, 1, 3, 4], 1.96439, 0.036254, None),
    "formats/syscal-new-format.csv": (24, 142, [4, 6, 1, 3], -19.5426, 2.24664, None),
}


@pytest.mark.parametrize("name", REAL)
def test_files_that_instruments_wrote(outside_data, name):
    path, (electrodes, count, four, first, median, ip) = outside_data(f"vendors/{name}"), REAL[name]
    (frame,) = SurveyReader(CASE, str(path)).read(path, True)
    survey = frame.design
    assert (len(survey.electrodes), len(survey.values), survey.quadrupoles[0].tolist()) == (electrodes, count, four)
    assert survey.values[0] == pytest.approx(first, rel=1e-5)
    assert median is None or np.median(np.abs(survey.values)) == pytest.approx(median, rel=1e-5)
    assert survey.ip is None if ip is None else np.nanmedian(survey.ip) == pytest.approx(ip, abs=0.03)


def test_real_heights_errors_and_remote_electrodes(outside_data):
    def read(name):
        path = outside_data(f"vendors/{name}")
        return SurveyReader(CASE, str(path)).read(path, True)[0].design

    assert read("slope/syscal.csv").electrodes[[0, -1], 2].tolist() == [29.499, 28.412]
    assert not read("flat/syscal.csv").electrodes[:, 2].any()
    river = read("river/protocol.dat")
    assert errors_of(river, CASE)[0][0] == pytest.approx(0.015295450995 / 3.103155) and river.buried.sum() == 18
    poles = read("formats/res2dinv_PolePole.DAT")
    assert (len(poles.electrodes), len(poles.values)) == (37, 295)
    assert poles.values[0] == pytest.approx(1.573, rel=0.05)  # ResIPy's, whose factor is another approximation
