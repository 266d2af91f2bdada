"""How the state and the estimate converge with the mesh, on the same data."""

from itertools import pairwise
from typing import Any

import numpy as np

from dirgnm.case.effects import idle_keys, is_stated
from dirgnm.case.inference import MOST_REFINEMENT
from dirgnm.case.schema import Case
from dirgnm.errors import InputError
from dirgnm.numerics.neighbours import search_tree
from dirgnm.report.study_report import Claim
from dirgnm.studies import charts
from dirgnm.studies.design import Plan, Variant
from dirgnm.studies.files import Mean
from dirgnm.studies.runs import Row, Runs, mean_of, slope, subject, worded
from dirgnm.studies.study import Findings
from dirgnm.studies.trial import RunOptions

FINEST = {"tiny": 1, "default": 2, "paper": 4}  # in the case's own cells; in 3D, half as many
BEYOND_THE_FINEST = 1.5  # the data's mesh, whose nodes are then not those of any other
LEAST_CELLS = 4
SAME_FACTOR = 0.05  # relative, between the logarithms of two refinements
COMPARED = {"state": "state", "readings": "readings", "estimate": "last_image"}


def resolution(case: Case) -> tuple[str, int]:
    """The key that refines the case's mesh, and the mesh's dimension as far as the case tells it."""
    if "mesh.cells" in idle_keys(case):
        return "mesh.fineness", 3 if case.ground.kind == "volume" else 2
    return "mesh.cells", case.mesh.dimension


def plan(case: Case, options: RunOptions, size: str, vary: dict[str, list[Any]]) -> Plan:
    """Meshes that each halve the cells of the last, and the classical method on data from a still finer one."""
    key, dimension = resolution(case)
    if key == "mesh.fineness":
        usual = [case.mesh.fineness * factor for factor in ((1, 2, 4) if case.mesh.file else (0.5, 1, 2))]
    else:
        count, cells = 3 if size == "tiny" else 4, np.array(case.mesh.cells)
        coarsest = cells * max(FINEST[size] / (2 if dimension == 3 else 1), 1) / 2 ** (count - 1)
        coarsest = np.rint(coarsest * max(LEAST_CELLS / coarsest.max(), 1)).clip(1).astype(int)
        usual = [(coarsest * 2**level).tolist() for level in range(count)]
    try:
        meshes = sorted(vary.pop(key, usual), key=_size)
        beyond = case.truth.refinement if is_stated(case, "truth.refinement") else BEYOND_THE_FINEST
        ratios = [min(beyond * _size(meshes[-1]) / _size(mesh), MOST_REFINEMENT) for mesh in meshes]
    except (TypeError, ValueError, ZeroDivisionError):
        raise InputError(f"the values of {key} must be positive numbers") from None
    variants = [
        Variant({key: mesh}, {key: mesh, "truth.refinement": r}) for mesh, r in zip(meshes, ratios, strict=True)
    ]
    keys = {"method.name": "classical", "run.states": True, "run.pictures": True}
    return Plan(keys, variants, 10 if size == "paper" else 3)


def _size(mesh: Any) -> float:
    return float(np.max(np.asarray(mesh, dtype=float)))


def _distance(coarse: Row, fine: Row, name: str) -> float:
    """Relative to the finer one, over the places that both meshes hold."""
    ours, theirs = (np.asarray(row["result"].get(name, np.nan), dtype=float) for row in (coarse, fine))
    if name == "last_image" and "nodes" in coarse["result"]:  # a boundary's pixels only repeat its nodes
        nearest = search_tree(fine["result"]["nodes"]).query(coarse["result"]["nodes"])[1]
        ours, theirs = coarse["result"]["last_values"], fine["result"]["last_values"][nearest]
    if ours.shape != theirs.shape or not (both := np.isfinite(ours + theirs)).any():
        return np.nan
    return float(np.linalg.norm((ours - theirs)[both]) / (np.linalg.norm(theirs[both]) or 1))


def _changes(coarse: Runs, fine: Runs, name: str) -> Mean:
    """Between runs of the same seed. Only the estimate depends on that."""
    pairs = coarse.paired(fine)
    return mean_of(_distance(*pair, name) for pair in (pairs if name == "last_image" else pairs[:1]))


def orders_of(sizes: list[float], changes: list[float]) -> list[float]:
    """The order that each two successive `changes` give; NaN unless their three meshes grow by one factor.

    Of an error C h², the changes on 16, 24 and 32 cells would give the order 3.6.
    """
    return [
        -slope(pair, own) if even else np.nan
        for pair, own, even in zip(pairwise(sizes[1:]), pairwise(changes), _even(sizes), strict=True)
    ]


def _even(sizes: list[float]) -> list[bool]:
    return [abs(second - first) <= SAME_FACTOR * first for first, second in pairwise(np.diff(np.log(sizes)))]


def analyse(runs: Runs) -> Findings:
    """Tabulate each mesh's change from the one before, and the order that two such changes give."""
    key, groups, rows, claims = resolution(runs.case)[0], list(runs.by(*runs.varied)), [], []
    (figure, grid), warnings = charts.panels(len(groups), 2, 3.4), []
    for (left, right), (labels, group) in zip(grid, groups, strict=True):
        meshes = [own for _, own in group.by(key)]
        sizes, errors = [_size(own.rows[0][key]) for own in meshes], [own.mean("relative_error") for own in meshes]
        own = [labels | {name: each.rows[0][name] for name in (key, "unknowns")} for each in meshes]
        for row, error in zip(own, errors, strict=True):
            row["error"] = error
        if not all(_even(sizes)):
            warnings.append(f"{subject(labels)}An order needs three meshes that grow by one factor, so some have none.")
        for index, (title, name) in enumerate(COMPARED.items()):
            changes = [_changes(*pair, name) for pair in pairwise(meshes)]
            if not np.isfinite(values := [change.value for change in changes]).any():
                continue
            orders = orders_of(sizes, values)
            for row, change, order in zip(own[1:], changes, ["", *np.round(orders, 2).tolist()], strict=True):
                row |= {title: change if title == "estimate" else change.value, f"{title} order": order}
            orders = [order for order in orders if np.isfinite(order)]
            charts.bars(left, index, title + (f": order {orders[-1]:.2f}" if orders else ""), sizes[1:], changes)
            if orders and title != "readings":
                evidence = f"The pairwise orders are {', '.join(f'{order:.2f}' for order in orders)}."
                claims.append(
                    Claim(f"{subject(labels)}The {title} converges with the mesh.", min(orders) > 0, evidence)
                )
        charts.bars(right, 2, "", sizes, errors)
        for axes, places, up in (
            (left, sizes[1:], "change from the mesh before"),
            (right, sizes, "error of the estimate"),
        ):
            charts.mark(axes, places or sizes)
            charts.finish(axes, worded(labels), key, up)
        rows += own
    data = {round(row["data_refinement"] * _size(row[key]), 6) for row in runs.rows if "data_refinement" in row}
    if runs.case.sensors.nodes:
        warnings.append(
            "Every node is observed, so the meshes cannot share their noise. The estimate's changes include it."
        )
    if len(data) > 1:
        warnings.append(f"The coarsest meshes have data of their own, from {MOST_REFINEMENT} times their resolution.")
    return Findings(
        "convergence with the mesh",
        "On each mesh the PDE is solved for the truth, and the classical method inverts the mean of "
        f"{runs.rows[0]['frames']:,} frames. Those come from one still finer mesh.",
        claims,
        {"mesh": (figure, "Changes from mesh to mesh, and the error against the truth.")},
        {"mesh": (rows, "The error, and relative changes from the mesh before with their orders.")},
        {
            "Orders": "A change is the norm of the difference over that of the finer one: in L² for the state, at "
            "4,096 fixed points, and for the estimate, at the pixels or a boundary's coarser nodes; Euclidean for the "
            "readings. An order is the slope of two successive changes."
        },
        warnings,
    )
