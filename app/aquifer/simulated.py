"""Pumping tests whose logs are simulated: their aquifer, and their file."""

import csv
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from dirgnm.aquifer.campaign import Campaign
from dirgnm.aquifer.theis import Uniform
from dirgnm.case.physics import AquiferOptions
from dirgnm.data.atomic import replacing
from dirgnm.data.names import guarded
from dirgnm.errors import InputError
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField


def stated_aquifer(campaign: Campaign, wells: WellField, options: AquiferOptions, levels: Uniform) -> UniformAquifer:
    """Return the confined aquifer with these `levels` of ln T and ln S, and with the stated casings."""
    site, pumped = campaign.site, {pump.well for pumps in campaign.pumps for pump in pumps}
    if options.kind not in ("auto", "confined") or wells.layer_count > 1 or wells.has_partial_screens:
        raise InputError("simulated pumping tests have one confined aquifer, and wells that go all through it")
    values = {name: float(np.exp(getattr(levels, name))) for name in Uniform._fields[:2]}
    casings = {f"casing_radius:{well}": site.casings[well] for well in pumped if np.isfinite(site.casings[well])}
    return UniformAquifer(wells, values | casings)


def write_log(path: Path, channels: Mapping[str, np.ndarray], drawdowns: np.ndarray) -> None:
    """Write the `drawdowns`, each with its test, well and time from the table of `channels`."""
    table = {name: channels[name] for name in ("experiment", "sensor", "time")} | {"drawdown": drawdowns}
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        rows = zip(*(column.tolist() for column in table.values()), strict=True)
        csv.writer(file, lineterminator="\n").writerows([table, *((*map(guarded, row[:2]), *row[2:]) for row in rows)])
