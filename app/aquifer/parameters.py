"""The numbers that describe a site's aquifer, with intervals that span all the kinds that fit as well."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dirgnm.aquifer.binning import Binned
from dirgnm.aquifer.choice import Choice, Estimate
from dirgnm.aquifer.fitting import largest, scaled, unscaled
from dirgnm.case.physics import AquiferOptions
from dirgnm.methods.posterior import Interval
from dirgnm.results.patterns import DEVIATIONS

ABOUT = {  # the title and the unit of each
    "transmissivity": ("transmissivity T", "m2 s-1"),
    "storativity": ("storativity S", "1"),
    "resistance": ("aquitard's resistance c", "s"),
    "aquitard_storativity": ("aquitard's storativity", "1"),
    "specific_yield": ("specific yield Sy", "1"),
    "vertical_resistance": ("thickness over kz", "s"),
    "matrix_storativity": ("matrix's storativity", "1"),
    "matrix_resistance": ("matrix's resistance", "s"),
    "matrix_time": ("time in which its blocks drain", "s"),
    "barrier_distance": ("distance of a barrier", "m"),
    "casing_radius": ("casing radius", "m"),
    "skin": ("skin factor", "1"),
}


class Parameter(NamedTuple):
    """One of the summary's `quantities`."""

    name: str
    title: str
    interval: Interval
    unit: str


def quantity_name(key: str) -> str:
    """Return that of an aquifer's value in the summary, where layers count from 1."""
    kind, _, index = key.partition(":")
    return f"{kind}_{int(index) + 1}" if index else kind


def spanning(choice: Choice, name: str, of_fields: Interval) -> Interval:
    """Return the interval of T or S over all kinds that fit as well, from the one that the fields give the taken kind.

    An aquifer that fits within the errors without the fields has its own interval, since its priors know what a single
    well leaves open.
    """
    taken, estimates = choice.taken.aquifer.values[name], (choice.taken, *choice.rivals)
    if choice.excess == 1 and not choice.taken.is_uneven:
        limits = [limit * of_fields.value / taken for limit in limits_of(choice.taken, name)]
    else:
        limits = [limit * each.aquifer.values[name] / taken for each in estimates for limit in of_fields[1:]]
        estimates = tuple(each for each in estimates if not each.is_uneven)
    limits += [limit for each in estimates for limit in limits_of(each, name)]
    return Interval(of_fields.value, min(limits), min(max(limits), max(largest(name), of_fields.value)))


def further_parameters(choice: Choice, binned: Binned, options: AquiferOptions) -> Iterator[Parameter]:
    """Yield those of the aquifer beside T and S, and those of its pumped wells."""
    values, estimates = choice.taken.aquifer.values, (choice.taken, *choice.rivals)
    for key in list(values)[2:]:
        kind, _, index = key.partition(":")
        limits = [limit for each in estimates if key in each.aquifer.values for limit in limits_of(each, key)]
        interval, (title, unit) = Interval(values[key], min(limits), max(limits)), ABOUT[kind]
        if kind in ("casing_radius", "skin"):
            alike, well = [each for each in values if each.startswith(kind)], binned.campaign.site.names[int(index)]
            number = f"_{alike.index(key) + 1}" * (len(alike) > 1)
            yield Parameter(kind + number, f"{title} of {well}", interval, unit)
            if kind == "skin":
                loss = binned.largest_rate(int(index)) / (2 * np.pi * values["transmissivity"])
                yield Parameter(f"well_loss{number}", f"well loss of {well}", interval.mapped(loss.__mul__), "m")
        elif index:
            place = f"{'above' if kind == 'resistance' else 'of'} aquifer {int(index) + 1}"
            yield Parameter(quantity_name(key), f"{title} {place}", interval, unit)
        else:
            yield Parameter(kind, title, interval, unit)
    if "vertical_resistance" in values and options.depths:
        yield _anisotropy(choice, float(np.ptp(options.depths)))


def _anisotropy(choice: Choice, thickness: float) -> Parameter:
    """kz / kh is b² / (T c_v)."""
    found, factors = [], ("transmissivity", "vertical_resistance")
    for each in (choice.taken, *choice.rivals):
        if "vertical_resistance" in (values := each.aquifer.values):
            both = np.isin(list(values), factors)
            reach = DEVIATIONS * np.sqrt(each.covariance[both][:, both].sum())
            found.append(thickness**2 / np.prod([values[name] for name in factors]) * np.exp([0, -reach, reach]))
    interval = Interval(float(found[0][0]), float(np.min(found)), float(np.max(found)))
    return Parameter("anisotropy", "anisotropy kz/kh", interval, "1")


def limits_of(estimate: Estimate, name: str) -> list[float]:
    """Return those of one of its values (95 %)."""
    middle, reach = scaled(name, estimate.aquifer.values[name]), DEVIATIONS * estimate.spread(name)
    return [min(unscaled(name, middle + side * reach), largest(name)) for side in (-1, 1)]
