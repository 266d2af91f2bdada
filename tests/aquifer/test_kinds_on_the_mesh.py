"""The modes of each kind, through the mesh, against an aquifer that is cut into thin layers."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import exp1, k0

from dirgnm import InputError
from dirgnm.aquifer.fitting import UniformModel
from dirgnm.forward_models.laplace import StepResponse
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField
from dirgnm.inversion import problem_of
from dirgnm.problem.verification import verify

T, S, SHIFTS = 2e-3, 1e-3, np.geomspace(1e-6, 1e-2, 9)
POINTS, ENDS = np.array([[0.0, 0], [4, 0], [0, 20]]), np.array([[0, 1], [0, 2]])


def by_layers(transmissivities, storativities, leakances, top, screens):
    """`screens` has each well's share of each layer."""
    found = []
    for shift in SHIFTS:
        matrix = np.diag(storativities * shift + np.r_[top(shift), leakances] + np.r_[leakances, 0])
        matrix -= np.diag(leakances, 1) + np.diag(leakances, -1)
        values, vectors = np.linalg.eig(matrix / transmissivities[:, None])
        loads = np.linalg.solve(vectors, screens[0] / transmissivities)
        found.append([screens[k] @ vectors @ (loads * k0(np.sqrt(values) * r)) for k, r in ((1, 4), (2, 20))])
    return np.array(found) / (2 * np.pi)


@pytest.mark.parametrize("screens", [[(0, 1)] * 3, [(0.5, 1), (0.1, 0.11), (0.2, 0.8)]], ids=["full", "partial"])
def test_below_a_water_table(screens):
    wells = WellField(POINTS, np.full(3, 0.1), np.array(screens, dtype=float), np.zeros(3, dtype=int))
    values = {"transmissivity": T, "storativity": S, "specific_yield": 0.2, "vertical_resistance": 2e5}
    middles, each = np.arange(0.5, 200) / 200, np.full(200, 1 / 200)
    shares = [((top < middles) & (middles < bottom)) / (200 * (bottom - top)) for top, bottom in screens]
    exact = by_layers(T * each, S * each, np.full(199, 200 / 2e5), lambda p: 1 / (1 / (0.2 * p) + 2e5 / 400), shares)
    assert UniformAquifer(wells, values).responses(SHIFTS, ENDS) == pytest.approx(exact, rel=0.005)


def test_two_aquifers_below_an_aquitard():
    wells = WellField(POINTS, np.full(3, 0.1), np.tile([0.0, 1], (3, 1)), np.array([1, 0, 1]), 2, 1)
    values = {"transmissivity": T, "storativity": S, "transmissivity:0": 5 * T, "storativity:0": S / 3}
    aquifer = UniformAquifer(wells, values | {"resistance": 1e8, "resistance:1": 1e6})
    exact = by_layers(T * np.r_[5, 1], S * np.r_[1 / 3, 1], np.r_[1e-6], lambda _: 1e-8, np.eye(2)[[1, 0, 1]])
    assert aquifer.responses(SHIFTS, ENDS) == pytest.approx(exact, rel=1e-6)


def test_a_well_with_a_casing_and_a_skin_in_two_aquifers_against_ttim():
    """By TTim's `ModelMaq`: the pumped well, and the upper and the lower aquifer 15 m from it."""
    expected = [
        [0.4236, 0.6217, 0.6706, 0.6868],
        [0.0002815, 0.006662, 0.02437, 0.03907],
        [0.004231, 0.07163, 0.1175, 0.1337],
    ]
    points, times = np.array([[0.0, 0], [15, 0], [15, 0]]), np.geomspace(30, 2e5, 8)[::2]
    wells = WellField(points, np.full(3, 0.1), np.tile([0.0, 1], (3, 1)), np.array([1, 0, 1]), 2, 1)
    values = {"transmissivity": T, "storativity": S, "transmissivity:0": 5 * T, "storativity:0": S / 10}
    values |= {"resistance": 1e8, "resistance:1": 1e6, "casing_radius:0": 0.1, "skin:0": 2}
    step = StepResponse(times[0], times[-1])
    responses = UniformAquifer(wells, values).responses(step.shifts, np.array([[0, 0], [0, 1], [0, 2]]))
    assert (
        pytest.approx(np.array(expected), rel=0.01)
        == (step.weights(times, np.zeros(1), np.full(1, 1e-3)) @ responses).T
    )


def test_fields_that_differ_from_the_uniform_aquifer_and_their_derivatives(field):
    """Twice the T and half the S are another uniform aquifer, whose other storages and leakances are halved too."""
    field.write("model.wells", "well,rate\nA,-0.002\n")
    rows = (
        f"{well},{t},{field.theis('A', well, t, [(0, 0.002)])}\n" for well in "ABD" for t in np.geomspace(9, 9e4, 9)
    )
    field.write("data.paths", "well,time,drawdown\n" + "".join(rows))
    problem = problem_of(field.case({"mesh.fineness": 0.6}))
    problem.settle()
    aquifer = problem.aquifer.changed({"specific_yield": 0.1, "vertical_resistance": 2e5, "casing_radius:0": 0.1})
    problem._take(aquifer)
    operator, values = problem.operator, aquifer.values
    step = np.log(2) * np.repeat([1, -1], len(problem.start) // 2)
    other = {"transmissivity": 2 * values["transmissivity"], "storativity": values["storativity"] / 2}
    exact = problem.uniform_model.frame(aquifer.changed(other | {"specific_yield": 0.05, "vertical_resistance": 4e5}))
    assert problem.uniform_model.frame(aquifer.with_levels(*other.values())) == pytest.approx(exact)
    assert operator.evaluate(problem.start + step) == pytest.approx(exact, rel=0.01, abs=1e-3 * exact.max())

    direction = operator.unknowns.smooth_direction(0)
    above, below = (operator.evaluate(problem.start + side * 1e-4 * direction) for side in (1, -1))
    operator.evaluate(problem.start)
    assert operator.tangent(direction[None])[0] == pytest.approx((above - below) / 2e-4, rel=1e-4, abs=1e-6)


SIMULATED = {
    "leaky": ({}, {"resistance": 1e7, "aquitard_storativity": 3e-3, "skin": 2}),
    "unconfined": ({"aquifer.thickness": 10}, {"specific_yield": 0.1, "vertical_resistance": 2e5}),
    "fractured": ({}, {"matrix_storativity": 0.1, "matrix_resistance": 2e5, "matrix_time": 1e5, "skin": -1}),
    "layered": (
        {"aquifer.layers": [[0, 4], [5, 10]]},
        {"transmissivity_1": T, "storativity_1": S / 3, "resistance_2": 1e6},
    ),
}


def simulating(field, keys, values):
    field.write("sensors.file", "name,x,y,depth\nA,0,0,8\nB,12,3,2\n")
    field.write("model.wells", "well,rate,casing radius\nA,-0.002,0.1\n")
    field.write("aquifer.scheme", "well,time\n" + "".join(f"{well},{t}\n" for well in "AB" for t in (30, 300, 3000)))
    keys = keys | {"aquifer.simulated": values, "aquifer.log_storativity": np.log(S), "mesh.fineness": 0.6}
    problem = problem_of(field.case({"prior.mean": np.log(T)} | keys))
    problem.settle()
    return problem


@pytest.mark.parametrize("name", [pytest.param(name, marks=pytest.mark.long) for name in SIMULATED])
def test_each_kind_has_the_derivatives_of_its_taped_form(field, name):
    assert [(check.name, check.passed) for check in verify(simulating(field, *SIMULATED[name]))] == [
        ("Taylor rate", True),
        ("adjoint identity", True),
        ("assembled against tape", True),
    ]


def test_a_simulated_aquifer_is_of_the_stated_kind_whatever_the_first_guess(field):
    """Hantush and Jacob's integral, 12.4 m from the well, once its casing is empty."""
    problem = simulating(field, {"prior.mean": 0, "truth.refinement": 1}, {"resistance": 1e6})
    ratio, early = np.sqrt(153 / (T * 1e6)), 153 * S / (4 * T * 3000)
    exact = 0.002 / (4 * np.pi * T) * quad(lambda y: np.exp(-y - ratio**2 / (4 * y)) / y, early, np.inf)[0]
    assert problem.exact_frame(lambda at: np.full(len(at), np.log(T)))[-1] == pytest.approx(exact, rel=0.01)
    with pytest.raises(InputError, match=r"one kind.* unconfined: specific_yield, vertical_resistance;"):
        simulating(field, {}, {"specific_yield": 0.1})


def test_the_image_of_an_unnamed_barrier_levels_off_beside_a_river(field):
    """Four image wells for the corner of a river at x = 40 and a barrier at y = 100."""
    field.write("sensors.file", "name,x,y\nA,0,0\nB,-15,0\n")
    field.write("model.wells", "well,rate\nA,-0.002\n")
    times = np.geomspace(300, 3e7, 6)
    field.write("aquifer.scheme", "well,time\n" + "".join(f"B,{time}\n" for time in times))
    keys = {"model.boundary": [{"line": [[40, 0], [40, 1]], "value": 0}], "aquifer.log_storativity": np.log(S)}
    problem = problem_of(field.case(keys | {"prior.mean": np.log(T), "mesh.fineness": 0.6}))
    problem.settle()
    problem._take(aquifer := problem.aquifer.changed({"barrier_distance": 100}))
    squares = np.array([15**2, 15**2 + 200**2, 95**2, 95**2 + 200**2])
    exact = 0.002 / (4 * np.pi * T) * exp1(np.outer(1 / times, squares) * S / (4 * T)) @ [1, 1, -1, -1]
    assert problem.operator.evaluate(problem.start) == pytest.approx(exact, rel=0.01)
    assert UniformModel(problem.binned, problem._boundaries()).frame(aquifer) == pytest.approx(exact, rel=0.01)


def test_a_short_screen_in_a_thick_aquifer():
    """Hantush's series for partial penetration, in the pumped well, with 20,000 terms."""
    wells = WellField(POINTS[:1], np.full(1, 0.1), np.array([[0.5, 0.51]]), np.zeros(1, dtype=int))
    aquifer = UniformAquifer(wells, {"transmissivity": T, "storativity": S, "vertical_resistance": 100**2 / T})
    roots = np.pi * np.arange(20_000)
    weights = (np.cos(0.505 * roots) * np.sinc(0.005 * roots / np.pi)) ** 2 * np.where(roots, 2, 1)
    exact = k0(0.1 * np.sqrt(S * SHIFTS[:, None] / T + (roots / 100) ** 2)) @ weights / (2 * np.pi * T)
    assert aquifer.responses(SHIFTS, np.zeros((1, 2), dtype=int))[:, 0] == pytest.approx(exact, rel=0.01)
