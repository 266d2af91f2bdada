"""The aquifer of pumping tests whose logs are simulated."""

import numpy as np

from dirgnm.aquifer.campaign import Campaign
from dirgnm.aquifer.fitting import largest
from dirgnm.aquifer.kinds import KINDS, parameter_names
from dirgnm.aquifer.parameters import quantity_name
from dirgnm.aquifer.theis import Uniform
from dirgnm.case.physics import AquiferOptions
from dirgnm.errors import InputError
from dirgnm.forward_models.uniform_aquifer import UniformAquifer, WellField


def stated_aquifer(
    campaign: Campaign, wells: WellField, options: AquiferOptions, levels: Uniform
) -> tuple[str, UniformAquifer]:
    """Return the kind and the aquifer of `aquifer.simulated`, with these `levels` and the stated casings.

    Raises:
        InputError: if the values are not those of one kind, for these screens and layers.
    """
    site, given = campaign.site, dict(options.simulated or {})
    pumped = sorted({pump.well for pumps in campaign.pumps for pump in pumps})
    values = {name: float(np.exp(value)) for name, value in levels._asdict().items()}
    of_wells = {f"casing_radius:{well}": site.casings[well] for well in pumped if np.isfinite(site.casings[well])}
    if skin := given.pop("skin", 0):
        of_wells |= {f"skin:{well}": skin for well in pumped}
    if faulty := [name for name, value in given.items() if not 0 < value <= largest(name)]:
        raise InputError(f"aquifer.simulated: {faulty[0]} cannot be {given[faulty[0]]:g}")
    choices = []
    for kind, own, _ in KINDS:
        if kind != "bounded" and options.kind in ("auto", kind):
            names = {quantity_name(name): name for name in parameter_names(own, wells)[2:]}
            if names.keys() == given.keys():
                return kind, UniformAquifer(wells, values | {names[key]: given[key] for key in names} | of_wells)
            choices.append(f"{kind}: {', '.join(names) or 'none'}")
    raise InputError(
        f"aquifer.simulated must have the values of one kind of aquifer. Here they are {'; '.join(choices)}"
    )
