"""Each forward model against a solution that owes nothing to it."""

from pathlib import Path

import numpy as np
import pytest

import dirgnm.jobs
from dirgnm import load_case
from dirgnm.inversion import problem_of
from dirgnm.problem.simulation import Truth


def frame_at_mean(case, keys):
    problem = problem_of(load_case(case, keys))
    return problem, problem.operator.evaluate(problem.mean)


def slope(cells, errors):
    return -np.polyfit(np.log(cells), np.log(errors), 1)[0]


# p = sin πx sin πy, with u = x + y.
SINES = "sin(pi*x)*sin(pi*y)"
MANUFACTURED = {
    "potential": f"(2*pi^2 + x + y)*{SINES}",
    "darcy": f"exp(x + y)*(2*pi^2*{SINES} - pi*cos(pi*x)*sin(pi*y) - pi*sin(pi*x)*cos(pi*y))",
}


@pytest.mark.parametrize("model", MANUFACTURED)
def test_second_order_convergence_to_a_manufactured_solution(model):
    cells, errors = (8, 16, 32), []
    for count in cells:
        keys = {"model.name": model, "model.source": MANUFACTURED[model], "model.boundary": None}
        problem, frame = frame_at_mean("potential-smooth", {**keys, "mesh.cells": count, "prior.mean": "x + y"})
        exact = np.prod(np.sin(np.pi * problem.sensors.points), axis=1)
        errors.append(np.sqrt(problem.data_mass.sum(axis=1) @ (frame - exact) ** 2))
    assert 1.9 < slope(cells, errors) < 2.1


def test_darcy_in_3d_with_a_flux_and_sealed_sides():
    """e^z p' = 2 with p(0) = 1 has p = 3 − 2 e^−z."""
    cells, errors = (4, 8, 16), []
    for count in cells:
        keys = {"mesh.lower": [0, 0, 0], "mesh.upper": [1, 1, 1], "mesh.cells": count, "sensors.grid": 3}
        sides = [{"tags": "Bottom", "value": 1}, {"tags": 6, "flux": 2}]
        keys |= {"model.source": 0, "model.boundary": sides, "prior.mean": "z"}
        problem, frame = frame_at_mean("darcy-smooth", keys)
        errors.append(np.abs(frame - (3 - 2 * np.exp(-problem.sensors.points[:, 2]))).max())
    assert 1.8 < slope(cells, errors) < 2.2


def test_wells_give_the_greens_function_of_a_disc(tmp_path):
    (tmp_path / "wells.csv").write_text("x,y,rate,experiment\n0,0,2,b\n0,0,-1,a\n0,0,-2,a\n")
    keys = {"mesh.shape": "disc", "mesh.cells": 40, "model.source": 0, "prior.mean": 0}
    keys |= {"model.wells": str(tmp_path / "wells.csv"), "sensors.points": [[0.5, 0], [0, -0.7]]}
    green = -np.log([0.5, 0.7]) / (2 * np.pi)
    assert frame_at_mean("darcy-smooth", keys)[1] == pytest.approx([*(2 * green), *(-3 * green)], rel=0.005)


def test_example_one_has_exact_noise_free_data():
    problem = problem_of(load_case("potential-discontinuous", {"mesh.cells": 12}))
    assert Truth(problem).clean_frame == pytest.approx(problem.sensors.points.sum(axis=1), abs=1e-12)


@pytest.mark.parametrize("index", range(5))
def test_darcy_matches_aristoff_and_bangerth(outside_data, index):
    folder = outside_data("aristoff_bangerth")
    problem = problem_of(load_case(Path(dirgnm.jobs.__file__).parent / "examples" / "aristoff-bangerth"))
    column, row = (8 * problem.nodes).astype(int).T
    permeability = np.loadtxt(folder / f"input.{index}.txt").reshape(8, 8)[row, column]
    expected = np.loadtxt(folder / f"output.{index}.z.txt")
    assert np.linalg.norm(problem.operator.evaluate(np.log(permeability)) - expected) < 1e-10 * np.linalg.norm(expected)


def fourier_voltages(angles, widths, contact, currents, modes=1200):
    """The electrode model on the uniform unit disc, by Galerkin's method in e^{ikθ} r^|k|."""
    k = np.arange(-modes, modes + 1)

    def over_electrodes(frequency):
        return widths * np.sinc(np.outer(frequency, widths) / (2 * np.pi)) * np.exp(1j * np.outer(frequency, angles))

    contact_terms = (over_electrodes(np.arange(-2 * modes, 2 * modes + 1)) / contact).sum(axis=1)
    body = np.diag(2 * np.pi * np.abs(k)) + contact_terms[k[None] - k[:, None] + 2 * modes]
    coupling = over_electrodes(k) / contact
    admittance = np.diag(widths / contact) - (coupling.T @ np.linalg.solve(body, coupling.conj())).real
    return (currents @ np.linalg.pinv(admittance, rcond=1e-9)).ravel()


def test_electrode_model_meets_the_fourier_values_on_its_default_mesh():
    _, frame = frame_at_mean("eit-smooth", {"prior.mean": 0})
    assert frame[:4] == pytest.approx([0.07053, -0.07053, -0.020900, -0.011758], rel=0.005)


def test_any_electrode_layout_converges_to_the_fourier_solution(tmp_path):
    angles, widths = np.array([10, 100, 170, 290.0]), np.array([0.4, 0.3, 0.6, 0.5])
    contact, currents = np.array([0.5, 1, 2, 0.7]), np.array([[1, -1, 0, 0], [0.5, 0.5, -2, 1.0]])
    table = np.column_stack([angles, widths, contact])
    np.savetxt(tmp_path / "layout.csv", table, delimiter=",", header="angle,width,contact", comments="")
    np.savetxt(tmp_path / "currents.txt", currents)
    exact = fourier_voltages(np.radians(angles), widths, contact, currents, modes=400)
    keys = {"electrodes.file": str(tmp_path / "layout.csv"), "electrodes.currents": str(tmp_path / "currents.txt")}
    cells, errors = (16, 32, 64), []
    for count in cells:
        _, frame = frame_at_mean("eit-smooth", {**keys, "prior.mean": 0, "model.degree": 1, "mesh.cells": count})
        errors.append(np.linalg.norm(frame - exact) / np.linalg.norm(exact))
    assert errors[-1] < 1e-3
    assert 1.0 < slope(cells, errors) < 2.2  # the singular current at the edges keeps it under 2


@pytest.mark.parametrize("shape", [{"mesh.cells": 12}, {"mesh.shape": "cylinder", "mesh.cells": 4, "mesh.grading": 1}])
def test_electrode_model_is_reciprocal(shape):
    keys = {**shape, "electrodes.count": 4, "electrodes.rings": [0.25, 0.75], "electrodes.height": 0.2}
    problem, frame = frame_at_mean(
        "eit-smooth", {**keys, "prior.mean": "sin(3*x) + y", "electrodes.measure": "adjacent"}
    )
    count = len(problem.layout.contact)
    assert count == (8 if "mesh.shape" in shape else 4)
    transfer = frame.reshape(count, count)
    assert transfer == pytest.approx(transfer.T, abs=1e-10 * np.abs(frame).max())
    assert (np.diag(transfer) > 0).all()


def test_sensors_keep_their_order():
    points = np.random.default_rng(0).uniform(0, 1, (30, 2))
    keys = {"mesh.cells": 5, "model.source": 0, "model.boundary": [{"value": "x + 3*y"}]}
    _, frame = frame_at_mean("potential-smooth", {**keys, "sensors.points": [*points.tolist(), [1, 1]]})
    assert frame == pytest.approx([*(points @ [1, 3]), 4])
