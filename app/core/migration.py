"""Checkpoints of version 1, in the names of version 2."""

from typing import Any

import numpy as np

from dirgnm.stateful import under, within

SPLIT_IN_1 = {"fields": b"nodes"}
AS_IN_1 = {"noise.track": False, "method.quick": False, "calibration.divide": False, "electrodes.detect": "none"}
DARCY_IN_1 = {"aquifer.bores": False, "calibration.background": False}


def record_from_1(old: dict[str, Any]) -> dict[str, Any]:
    """The JSON record of a checkpoint of version 1, by the present names."""
    last = dict(old["last"] or {})
    transition = last.pop("transition", None)
    return {
        "case/settings": old["case"] | AS_IN_1 | (DARCY_IN_1 if old["case"]["model.name"] == "darcy" else {}),
        "steps/count": last.get("step", 0),
        "steps/classical": old["classical_count"],
        "steps/stop_reason": old["stop_reason"],
        "steps/last": last | {"net_alpha": last["alpha"]} if last else None,
        "parametrisation/transition": transition or old["case"]["prior.transition"],
        "stream/events": old["events"],
        "stream/event_counts": old["event_counts"],
        "observed/calibrated_at": 0,  # unknown, so that calibration stands
        **{f"solver/age.{name}": value for name, value in old["upkeep"].items()},
        **{f"solver/limit.{name}": value for name, value in old["ceiling"].items()},
        **under("solver", old["spectrum"]),
        **under("run", old["run"]),
    }


def arrays_from_1(old: dict[str, np.ndarray]) -> dict[str, Any]:
    """The arrays of a checkpoint of version 1, by the present names."""
    return {
        "case/reference": old["reference"],
        "observed/frames": int(old["average/stream.frames"]),
        "observed/latest": np.full(len(old["first_frame"]), np.nan),
        "observed/calibrated_on": old["first_frame"],
        "observed/weighted_for": old["weighted_for"],
        **under("iterate", dict(zip(("estimate", "deviation", "dual"), old["fields"], strict=True))),
        **under("solver", {name: old[name] for name in ("eigenvalues", "eigenvectors", "defect")}),
        **under("stream/average", within("average", old)),
        **under("run", within("run", old)),
    }
