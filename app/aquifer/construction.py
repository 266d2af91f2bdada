"""How wells are built: their screens and casings, from the tables of sensors and of rates."""

from collections.abc import Sequence

import numpy as np

from dirgnm.aquifer import columns
from dirgnm.case.physics import AquiferOptions
from dirgnm.data.grid import Grid
from dirgnm.data.units import column_factor
from dirgnm.errors import InputError

TITLES = {
    "depth": ("depth", "screen depth"),
    "top": ("screen top", "top of screen"),
    "bottom": ("screen bottom", "bottom of screen"),
    "casing": ("casing radius", "rc"),
    "casing diameter": ("casing diameter",),
    "slug": ("slug", "displacement"),
}


def lengths(grid: Grid, kind: str) -> np.ndarray:
    """Return the column of that kind in `TITLES` in metres, with NaN where it is blank or absent."""
    if (column := columns.find(grid.header or [], TITLES).get(kind)) is None:
        return np.full(grid.height, np.nan)
    return grid.with_blanks([column])[:, 0] * column_factor(grid.title(column), "length", grid.label)


def casing_radii(grid: Grid) -> np.ndarray:
    """Return each row's, or NaN."""
    radii = np.fmax(lengths(grid, "casing"), lengths(grid, "casing diameter") / 2)
    if len(faulty := np.flatnonzero(radii <= 0)):
        raise InputError(f"{grid.place(faulty[0])}: a casing's radius must be positive.")
    return radii


def screen_depths(grid: Grid) -> np.ndarray:
    """Return `[row, 2]`: the depths of each screen's top and bottom, or NaN. A piezometer's are the same."""
    screens, depths = np.column_stack([lengths(grid, "top"), lengths(grid, "bottom")]), lengths(grid, "depth")
    blank = np.isnan(screens)
    if len(faulty := np.flatnonzero((blank[:, 0] != blank[:, 1]) | (screens[:, 0] > screens[:, 1]))):
        raise InputError(f"{grid.place(faulty[0])}: a screen needs the depths of its top and, below that, its bottom.")
    return np.where(blank, depths[:, None], screens)


def placed_screens(depths: np.ndarray, names: Sequence[str], options: AquiferOptions) -> tuple[np.ndarray, np.ndarray]:
    """Return the aquifer of each screen with these `depths`, and its ends as shares of that aquifer's thickness.

    A screen without depths is a full one, and so are all while the case does not say where its aquifers lie.
    """
    layers, shares = np.zeros(len(names), dtype=int), np.tile([0.0, 1.0], (len(names), 1))
    if not len(bounds := np.array(options.depths)):
        return layers, shares
    for well, (name, (top, bottom)) in enumerate(zip(names, depths, strict=True)):
        if np.isnan(top) and len(bounds) == 1:
            continue
        reached = (top < bounds[:, 1]) & (bottom > bounds[:, 0])
        reached |= (top == bottom) & np.any(bounds == top, axis=1)
        if reached.sum() != 1:
            listed = ", ".join(f"{upper:g} to {lower:g} m" for upper, lower in bounds)
            given = "has no depth" if np.isnan(top) else f"is screened from {top:g} to {bottom:g} m"
            raise InputError(f"The well {name} {given}. It must be open to exactly one of the aquifers: {listed}.")
        layers[well] = np.argmax(reached)
        if len(bounds) == 1:
            shares[well] = np.clip((np.array([top, bottom]) - bounds[0, 0]) / np.ptp(bounds), 0, 1)
    return layers, shares
