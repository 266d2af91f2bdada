"""Any list of readings, however a file lays it out."""

import csv
import time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dirgnm import InputError, load_case
from dirgnm.eit.first_files import find_layout

STATED = {"electrodes.measure": "adjacent", "electrodes.current": 1, "electrodes.width": 0.05}


def layout_of(folder, frame, keys=None, case="tomograph"):
    np.savetxt(folder / "frame.csv", np.atleast_2d(frame), delimiter=",")
    return find_layout(load_case(case, {"data.paths": str(folder / "frame.csv"), **(keys or {})}), None)


def readings_of(protocol):
    rows = protocol.currents[protocol.places[0]], protocol.measurements[protocol.places[1]]
    return np.column_stack([pick(each, axis=1) for each in rows for pick in (np.argmax, np.argmin)])


@settings(derandomize=True, deadline=None, database=None, max_examples=25)
@given(
    count=st.sampled_from([8, 12, 16, 32]),
    skip=st.integers(0, 4),
    start=st.sampled_from(["first", "driven"]),
    readings=st.sampled_from(["all", "undriven", "independent"]),
    written=st.sampled_from([np.positive, np.negative, np.abs, lambda frame: np.abs(np.nan_to_num(frame))]),
    unit=st.sampled_from([1e-3, 1, 1e4]),
)
def test_the_layout_is_found(tmp_path_factory, ring, count, skip, start, readings, written, unit):
    skip = min(skip, count // 2 - 3)
    quadrupoles = ring.quadrupoles(count, skip, skip, start, readings)
    frame = ring.frame(quadrupoles)
    layout = layout_of(tmp_path_factory.getbasetemp(), unit * written(frame))
    np.testing.assert_array_equal(readings_of(layout.protocol), quadrupoles)
    np.testing.assert_array_equal(layout.used, np.isfinite(frame))


@pytest.mark.parametrize("patterns", [8, 16])
def test_opposite_drive_with_adjacent_readings(tmp_path, ring, patterns):
    quadrupoles = ring.quadrupoles(16, 7, 0, "first", "undriven", patterns)
    np.testing.assert_array_equal(readings_of(layout_of(tmp_path, ring.frame(quadrupoles)).protocol), quadrupoles)


def test_it_asks_where_two_layouts_fit_alike_and_takes_the_answer(tmp_path, ring):
    quadrupoles = ring.quadrupoles(16, 1, 0, "driven", "undriven")
    with pytest.raises(InputError, match=r"fits two layouts alike.*--set electrodes.drive_skip=1"):
        layout_of(tmp_path, ring.frame(quadrupoles, rod=False))
    layout = layout_of(tmp_path, ring.frame(quadrupoles), {"electrodes.drive_skip": 1})
    np.testing.assert_array_equal(readings_of(layout.protocol), quadrupoles)


@pytest.mark.parametrize(("size", "message"), [(208, "unlike a uniform body's"), (131, "electrodes.quadrupoles")])
def test_values_that_fit_nothing_are_refused(tmp_path, size, message):
    with pytest.raises(InputError, match=message):
        layout_of(tmp_path, np.random.default_rng(0).lognormal(size=size))


def test_a_pipe_needs_a_reference_or_the_keys():
    with pytest.raises(InputError, match="a pipe cannot be looked at"):
        find_layout(load_case("tomograph", {"data.paths": "-"}), None)
    assert (
        find_layout(load_case("tomograph", {"data.paths": "-", "electrodes.measure_skip": 0}), None).protocol.size
        == 256
    )


def test_a_live_run_waits_for_a_whole_frame_to_show_the_layout(shell, ring):
    frame = ring.frame(ring.quadrupoles(8, 0, 0, "driven", "undriven"))
    text = ",".join(map(str, frame)) + "\n"
    keys = shell.settings({"data.frames": 2, "mesh.cells": 8, "output.report": False})
    job = shell.start("dirgnm", "run", "tomograph", "--data", "live.csv", "--follow", "--out", "out", *keys)
    while not (shell.folder / "out").exists() and job.poll() is None:
        time.sleep(0.05)
    with (shell.folder / "live.csv").open("w", buffering=1) as file:
        for piece in (",".join(text.split(",")[:18]), text[len(",".join(text.split(",")[:18])) :], text):
            print(piece, end="", file=file, flush=True)
            time.sleep(0.3)
    assert "Layout: 8 electrodes" in job.communicate(timeout=100)[0]
    assert shell.summary("out")["frames"] == 2


@pytest.mark.parametrize(
    ("case", "order", "written", "said"),
    [
        ("sciospec", (16, 0, 0, "driven", "undriven"), np.abs, "counted from the driven electrode"),
        ("tomograph", (16, 0, 0, "first", "independent"), np.abs, "reciprocals; magnitudes; 104 of 104"),
        ("tomograph", (16, 2, 2, "first", "all"), lambda frame: -np.nan_to_num(frame), "sign reversed; 208 of 256"),
    ],
)
def test_the_rod_is_found_and_the_choice_is_told(ring, invert, tmp_path, case, order, written, said):
    rod, water = (written(ring.frame(ring.quadrupoles(*order), each)) for each in (True, False))
    summary, image = invert(rod, water, STATED if case == "sciospec" else {}, case)
    ring.assert_shows_the_rod_alone(image)
    assert said in summary["remarks"][0] and not [text for text in summary["warnings"] if "noise" not in text]
    with (tmp_path / "out" / "fit.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["used"] == "1"]
    assert [float(row["predicted"]) for row in rows] == pytest.approx(rod[rod != 0], abs=0.01 * np.abs(rod).max())


def write_rows(path, header, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [header, *rows] if row))
    return path


def test_rows_of_readings_in_any_order_and_polarity(ring, invert, tmp_path):
    random = np.random.default_rng(0)
    quadrupoles = np.array([random.choice(16, 4, replace=False) for _ in range(150)])
    swapped = random.permutation(quadrupoles)[:, [1, 0, 2, 3]]
    files = [
        write_rows(tmp_path / name, "abmnr", [(*(q + 1), r) for q, r in zip(each, ring.frame(each, rod), strict=True)])
        for name, each, rod in (("rod.csv", quadrupoles, True), ("water.csv", swapped, False))
    ]
    ring.assert_shows_the_rod_alone(invert(*files)[1])
    table = np.genfromtxt(tmp_path / "out" / "fit.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(np.column_stack([table[name] for name in "abmn"]), quadrupoles + 1)
    np.testing.assert_allclose(table["observed"], ring.frame(quadrupoles))


def test_a_belt_with_a_gap_and_named_columns_of_magnitude_and_phase(ring, invert, tmp_path):
    angles, quadrupoles = np.linspace(25, 335, 16), ring.quadrupoles(16, 7, 0, "driven", "undriven")
    header = ["_".join(f"E{k + 1:02}" for k in q) + part for q in quadrupoles for part in ("_abs", "_phase")]
    files = []
    for rod in (True, False):
        frame = ring.frame(quadrupoles, rod, angles=np.radians(angles))
        polar = np.column_stack([np.abs(frame), 180 * (frame < 0) - 20]).ravel()
        files.append(write_rows(tmp_path / f"{rod}.csv", ["time", *header], [[0.5, *polar]]))
    keys = {"electrodes.file": str(write_rows(tmp_path / "angles.csv", ["angle"], angles[:, None].tolist()))}
    ring.assert_shows_the_rod_alone(invert(*files, keys)[1])


def test_a_table_of_quadrupoles_names_the_values_of_plain_frames(ring, tmp_path):
    quadrupoles = np.random.default_rng(0).permutation(ring.quadrupoles(12, 1, 2, readings="undriven"))[:70]
    keys = {"electrodes.quadrupoles": str(write_rows(tmp_path / "abmn.csv", [], quadrupoles.tolist()))}
    np.testing.assert_array_equal(readings_of(layout_of(tmp_path, ring.frame(quadrupoles), keys).protocol), quadrupoles)
    with pytest.raises(InputError, match="but the case has 8 electrodes, counted from 0"):
        layout_of(tmp_path, ring.frame(quadrupoles), keys | {"electrodes.count": 8})


def test_each_pattern_may_have_a_ground_of_its_own_in_each_frame(ring, invert, tmp_path):
    """Trigonometric currents: on a disc, order k gives the voltage cos kθ / k, and the rod adds a dipole's."""
    orders, at = np.arange(1, 9)[:, None], np.exp(2j * np.pi * np.arange(16) / 16)
    waves = np.concatenate([at**orders, -1j * at ** orders[:-1]])
    turns, orders = np.repeat([1, -1j], [8, 7])[:, None], np.concatenate([orders, orders[:-1]])
    water = waves.real / orders * 16 / (2 * np.pi)
    rod = water + 0.15**2 * 16 / np.pi * (turns * ring.ROD ** (orders - 1) * np.conj(1 / (at - ring.ROD))).real
    rod -= rod.mean(axis=1, keepdims=True)
    np.savetxt(tmp_path / "currents.csv", waves.real, delimiter=",")
    keys, random = {"electrodes.currents": str(tmp_path / "currents.csv")}, np.random.default_rng(0)
    noise = 1e-4 * random.standard_normal((2, 6, 15, 16))
    grounded = np.array([rod, water])[:, None] + noise - noise.mean(axis=-1, keepdims=True)
    floating = grounded + random.normal(0, 0.5, (2, 6, 15, 1))
    _, expected = invert(*grounded.reshape(2, 6, -1), keys)
    summary, image = invert(*floating.reshape(2, 6, -1), keys)
    ring.assert_shows_the_rod_alone(image)
    np.testing.assert_allclose(image["estimate"], expected["estimate"], atol=1e-3)
    assert not summary["moved"] and not any("electrode" in text for text in summary["warnings"])
    table = np.genfromtxt(tmp_path / "out" / "fit.csv", delimiter=",", names=True)
    np.testing.assert_allclose(table["predicted"], floating[0, -1].ravel(), atol=0.05)
