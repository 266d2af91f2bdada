"""What to distrust in an estimate, in plain words."""

import numpy as np

from dirgnm.inversion import Inversion

ALPHA_RATIO = 10  # how far from the rule's α an estimate begins to suffer
MISFIT_RATIO = 2


def caveats(inversion: Inversion, finished: bool) -> list[str]:
    observed, last = inversion.observed, inversion.last
    found = list(observed.calibration.warnings)
    events, counts = observed.all_events()
    if spikes := counts["spike"]:
        found.append(f"{spikes} spiked frame{'s were' if spikes > 1 else ' was'} left out.")
    found += list({event["kind"]: event["message"] for event in events if event["kind"] != "spike"}.values())
    if missing := int(np.sum(inversion.problem.used_channels & (observed.average.counts == 0))):
        found.append(f"{missing} of {inversion.frame_size} channels have no value; the estimate is weaker near them.")
    if observed.average.source == "default":
        found.append(
            f"No noise level is stated and the frames cannot tell, so it was guessed from noise.default "
            f"({inversion.case.noise.default:g} of the signal) and the fit. Set data.sigma if you know it."
        )
    if finished and last:
        found += _about_the_fit(inversion)
    return found


def _about_the_fit(inversion: Inversion) -> list[str]:
    last, found = inversion.last, []
    assert last
    if last.length < 1 and not (last.transition and inversion.stop_reason == "converged"):  # usual at sharp edges
        found.append(
            "The last step had to be shortened or refused, so the estimate has not converged: the start is far "
            "off, or α is too small."
        )
    elif inversion.stop_reason == "steps" and inversion.schedule.stop != "steps":
        found.append("The steps ran out before the stopping rule was met. Raise method.steps.")
    if inversion.case.method.schedule == "paper" and inversion.case.data.sigma != 0:
        ratio = inversion.supported_alpha() / last.alpha
        if ratio > ALPHA_RATIO:
            found.append(
                f"α is {ratio:.2g} times smaller than the data support, so the estimate fits noise and may have "
                'diverged. Set method.schedule = "auto", or lower method.beta or method.steps.'
            )
        elif ratio < 1 / ALPHA_RATIO:
            found.append(f"α is {1 / ratio:.2g} times larger than the data need, so the estimate is too smooth.")
    if last.misfit > MISFIT_RATIO * last.noise and inversion.case.data.sigma != 0:
        found.append(
            f"The misfit is {last.misfit / last.noise:.2g} times what noise alone would leave. The model misses "
            "part of the data, or the noise is larger than stated: distrust fine detail."
        )
    return found
