"""The kinds of aquifer and of well that compete for a campaign: their parameters, priors and prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.fitting import UsualValue
from dirgnm.aquifer.theis import SPREAD, USUAL
from dirgnm.forward_models.uniform_aquifer import WellField


@dataclass(frozen=True)
class ChoiceSettings:
    """How kinds compete, in −2 log likelihood. All are empirical."""

    price: float = 6  # of a parameter; one that is not there gains as much once in 70 times
    bins_a_price: int = 20  # on uneven ground, what the fields leave does not average out, so more bins raise the price
    as_good: float = 4  # behind the best, for a kind to fit as well: odds of 1 to 7
    least_gain: float = 2  # of further parameters, for the logs to show anything of them
    clearly_better: float = 25  # for a kind to overrule the case's
    mild: float = 0.1  # the most of the fields' prior variance that may compete with a uniform aquifer that fits


CHOICE = ChoiceSettings()
COMMON = 0.5  # the share of the price that is paid for what most sites have: leakage, and a casing
KINDS = (  # with their parameters beside T and S, and how many prices those cost
    ("confined", (), 0),
    ("leaky", ("resistance",), COMMON),
    ("leaky", ("resistance", "aquitard_storativity"), 2),
    ("unconfined", ("specific_yield", "vertical_resistance"), 2),
    ("double-porosity", ("matrix_storativity", "matrix_resistance"), 2),
    ("double-porosity", ("matrix_storativity", "matrix_resistance", "matrix_time"), 3),
    ("bounded", ("barrier_distance",), 2),  # a barrier has a direction too
)
PRIORS = {  # these only decide what the data leave open
    "transmissivity": UsualValue(np.exp(USUAL[0]), SPREAD),
    "storativity": UsualValue(5e-4, 2.5),
    "resistance": UsualValue(4e7, 4),  # 500 days
    "aquitard_storativity": UsualValue(1e-3, 2),
    "specific_yield": UsualValue(0.1, 1),
    "vertical_resistance": UsualValue(1e6, 3),
    "matrix_storativity": UsualValue(0.01, 2),
    "matrix_resistance": UsualValue(1e6, 4),
    "matrix_time": UsualValue(1e5, 3),
    "barrier_distance": UsualValue(200, 3),
    "skin": UsualValue(0, 1.7),
}
ANISOTROPY = UsualValue(0.4, 1.3)  # kz / kh
OTHER_AQUIFER = 2.0  # the spread of its ln T about that of the pumped one
STATED_CASING, UNKNOWN_CASING = 0.05, 0.7  # the spreads of its radius; a pump's pipe takes a little of a stated one


class AquiferVariant(NamedTuple):
    """A `kind` of aquifer with a kind of well: the `priors` of all their parameters, and what those cost."""

    kind: str
    priors: dict[str, UsualValue]
    penalty: float


def variants(binned: Binned, wells: WellField, stated: str) -> Iterator[AquiferVariant]:
    """Yield all that compete, beginning with the simplest. The `stated` kind is always among them."""
    for (kind, own, prices), (of_wells, more) in product(KINDS, list(_pumped_wells(binned))):
        if wells.layer_count > 1 and kind in ("unconfined", "double-porosity") and kind != stated:
            continue  # the other aquifers do what these would
        is_paid_for = wells.has_partial_screens and "vertical_resistance" in own
        priors = {name: _prior(name, wells) for name in parameter_names(own, wells)}
        yield AquiferVariant(kind, priors | of_wells, CHOICE.price * (prices - is_paid_for + more))


def parameter_names(own: tuple[str, ...], wells: WellField) -> list[str]:
    """Return those of an aquifer whose kind has its `own`, and those that its screens or its layers bring."""
    names = ["transmissivity", "storativity", *own]
    if wells.has_partial_screens and "vertical_resistance" not in own:
        names.append("vertical_resistance")
    if wells.layer_count > 1:
        others = [k for k in range(wells.layer_count) if k != wells.main_layer]
        names = [name for name in names if name != "vertical_resistance"]
        names += [f"{name}:{k}" for k in others for name in ("transmissivity", "storativity")]
        names += [f"resistance:{k}" for k in range(1, wells.layer_count)]
    return names


def _prior(name: str, wells: WellField) -> UsualValue:
    kind, _, index = name.partition(":")
    if kind == "vertical_resistance" and wells.thickness:
        return UsualValue(wells.thickness**2 / ANISOTROPY.usual, ANISOTROPY.spread, "transmissivity", -1)
    if kind == "transmissivity" and index:
        return UsualValue(1, OTHER_AQUIFER, kind)
    return PRIORS[kind]


def _pumped_wells(binned: Binned) -> Iterator[tuple[dict[str, UsualValue], float]]:
    """Their priors and their prices: with the stated casings and with further ones, without a skin and with one.

    A logged well without a casing always has a skin, at no price.
    """
    site, pumped, logged = binned.campaign.site, binned.campaign.pumped_wells, binned.losing_wells
    stated = {well: UsualValue(site.casings[well], STATED_CASING) for well in pumped if np.isfinite(site.casings[well])}
    unknown = {well: UsualValue(site.radii[well], UNKNOWN_CASING) for well in logged or pumped}
    skins = {f"skin:{well}": PRIORS["skin"] for well in logged}
    for casings in [stated] if unknown.keys() <= stated.keys() else [stated, unknown | stated]:
        priors = {f"casing_radius:{well}": prior for well, prior in casings.items()}
        prices = (len(casings) - len(stated)) * (COMMON if logged else 1)
        if priors or not skins:
            yield priors, prices
        if skins:
            yield priors | skins, prices + len(skins) if priors else 0
