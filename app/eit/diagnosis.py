"""Name the likely cause when a frame is far from that of a uniform body.

Data of the right length in another order, sign or unit would otherwise give a plausible wrong picture.
"""

from collections.abc import Iterator

import numpy as np

from dirgnm.data.protocol import Protocol

POOR_FIT = 0.5  # strong inclusions stay below this
DEAD_ELECTRODE_RATIO = 3
UNIT_RATIO = 200


def diagnose(name: str, frame: np.ndarray, uniform: np.ndarray, protocol: Protocol, stated: bool) -> list[str]:
    """`uniform` is the model's frame. `stated` says that the case gives its conductivity, so scale matters."""
    shape = (len(protocol.currents), len(protocol.measurements))
    data, model = frame.reshape(shape), uniform.reshape(shape)
    misfit, scale = _fit(data, model)
    opening = f"The {name} fits a uniform body badly ({misfit:.0%} is left)."
    if misfit > POOR_FIT / 2:
        fits = [(_fit(data, mistaken)[0], cause) for cause, mistaken in _mistakes(model, protocol)]
        best, cause = min(fits, key=lambda fit: round(fit[0], 3))
        if best < min(misfit / 2, POOR_FIT):
            return [f"{opening} Likely cause: {cause}"]
    if dead := _dead_electrode(data, model, protocol):
        return [
            f"In the {name}, the values that involve electrode {dead} are far from a uniform body's. Likely "
            "cause: a dead electrode or a poor contact. Mark those values as NaN to leave them out."
        ]
    if misfit > POOR_FIT:
        return [f"{opening} Check the order of the values (pattern by pattern), the patterns and the electrodes."]
    if stated and not 1 / UNIT_RATIO < scale < UNIT_RATIO:
        return [
            f"The {name} is {scale:.3g} times what prior.mean predicts. Likely cause: units, such as mV for V or "
            "mA for A. Set data.scale, electrodes.current or prior.mean."
        ]
    return []


def compare_units(frame: np.ndarray, reference: np.ndarray) -> list[str]:
    _, scale = _fit(np.where(np.isfinite(reference), frame, np.nan), reference)
    if not scale or 1 / UNIT_RATIO < scale < UNIT_RATIO:
        return []
    return [f"The first frame is {scale:.3g} times the reference. Likely cause: the two have different units."]


def _fit(data: np.ndarray, model: np.ndarray) -> tuple[float, float]:
    """The relative misfit of the best positive multiple of `model`, and that multiple."""
    known = np.isfinite(data)
    data, model = data[known], model[known]
    if not data.any() or not model.any():
        return 1.0, 0.0
    scale = max(float(model @ data / (model @ model)), 0.0)
    return float(np.linalg.norm(data - scale * model) / np.linalg.norm(data)), scale


def _mistakes(model: np.ndarray, protocol: Protocol) -> Iterator[tuple[str, np.ndarray]]:
    """What a uniform body would look like after each usual mistake, the commonest first."""
    patterns, channels = model.shape
    yield "the sign is reversed. Set data.scale = -1, or swap the sign of the patterns.", -model
    yield "magnitudes in place of signed values. Export the real part, with its sign.", np.abs(model)
    yield "the order is channel by channel; a frame must be pattern by pattern.", model.T.reshape(model.shape)
    first_driven = np.argmax(protocol.currents, axis=1)
    rotating = np.array([np.roll(row, -first) for row, first in zip(model, first_driven, strict=True)])
    orders = [("each pattern's values start at its driven electrode, and must start at electrode 1", rotating)]
    for what, axis, count in (("channels", 1, channels), ("patterns", 0, patterns)):
        orders += [(f"the {what} are shifted by {k}", np.roll(model, k, axis)) for k in range(1, count)]
        backwards = np.flip(model, axis)
        orders += [(f"the {what} run in the other direction", np.roll(backwards, k, axis)) for k in range(count)]
    for cause, reordered in orders:
        yield f"another order: {cause}.", reordered
        yield f"another order and sign: {cause}.", -reordered
    if np.array_equal(protocol.measurements, np.eye(channels)):
        differences = model - np.roll(model, -1, axis=1)
        yield (
            'the values are differences between neighbours. Set electrodes.measure = "adjacent".',
            differences,
        )


def _dead_electrode(data: np.ndarray, model: np.ndarray, protocol: Protocol) -> int | None:
    """The number of an electrode whose own readings, when it is not driven, fit far worse than the rest."""
    quiet = ~protocol.driven.reshape(data.shape) & np.isfinite(data) & (model != 0)
    if not quiet.any():
        return None
    scale = np.median(data[quiet] / model[quiet])
    misfits = []
    for reads in protocol.measurements.T != 0:
        own = quiet & reads
        size = abs(scale) * np.abs(model[own]).sum()
        misfits.append(np.abs(data - scale * model)[own].sum() / size if size else 0.0)
    worst, usual = int(np.argmax(misfits)), np.median(misfits)
    return worst + 1 if misfits[worst] > max(0.7, DEAD_ELECTRODE_RATIO * usual) else None
