"""Unknowns that change the frame but are no part of the picture. A row is one standard deviation of one."""

import numpy as np

from dirgnm.core.calibration import Nuisance
from dirgnm.eit.fitting import driven_rows, prior_deviations
from dirgnm.eit.instrument import Instrument

# What drifts with the background, for each unit of its relative change. Contact is in units of width / conductivity.
CONTACT_DRIFT, ELECTRONIC_DRIFT, UNEVEN_DRIFT = 1.0, 0.2, 0.5
WAVES, WAVE_NUMBER = 64, 10  # of the uneven part; radians over the body's size
DRIVEN_ERROR = 0.01  # of the largest value: driven electrodes saturate, and their leads have a resistance
UNKNOWN_BACKGROUND = 0.3  # the relative error of one that was fitted with the objects in it


def background_change(instrument: Instrument, spread: float) -> Nuisance:
    """A change of the log conductivity, everywhere alike, with the standard deviation `spread`."""
    return Nuisance(spread * instrument.derivatives("background"), spread)


def contact_drift(instrument: Instrument, drift: float) -> Nuisance:
    """A change of each electrode's contact impedance since the reference."""
    spread = CONTACT_DRIFT * drift
    fitted = instrument.latest_derivatives.get("contact")
    return Nuisance(
        spread * (instrument.derivatives("contact") if fitted is None else fitted), spread * instrument.contact_unit
    )


def electronic_drift(instrument: Instrument, drift: float) -> Nuisance:
    """A change of each gain and current. They also change with the load, which objects alter."""
    return Nuisance(ELECTRONIC_DRIFT * drift * np.concatenate([instrument.derivatives(k) for k in ("gain", "current")]))


def uneven_drift(instrument: Instrument, places: np.ndarray, drift: float, seed: int) -> Nuisance:
    """Return the nuisance of faint waves in the conductivity, as from temperature.

    `places` are the nodes' coordinates, divided by the body's size.
    """
    random = np.random.default_rng(seed)
    phases = random.normal(0, WAVE_NUMBER, (WAVES, places.shape[1])) @ places.T + random.uniform(0, 7, (WAVES, 1))
    instrument.frame(0.0)  # a solve, so that the tangent is that of the present electronics
    return Nuisance(UNEVEN_DRIFT * drift * np.sqrt(2 / WAVES) * instrument.operator.tangent(np.cos(phases)))


def driven_errors(instrument: Instrument) -> Nuisance:
    """An error in the voltage of each electrode while it carries current."""
    return Nuisance(DRIVEN_ERROR * np.abs(instrument.frame()).max() * driven_rows(instrument.model.electrodes))


def unfitted_instrument(instrument: Instrument, misplacement: float) -> Nuisance:
    """Return the nuisance of all the instrument's parameters but the background, for data without a reference."""
    kinds = prior_deviations(instrument, misplacement).items()
    return Nuisance(
        np.concatenate([size * instrument.derivatives(kind) for kind, size in kinds if kind != "background"])
    )
