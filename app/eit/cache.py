"""A tank's calibration on disk, for later runs. It is found by all that went into it, and may be deleted."""

import hashlib
import json
import os
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dirgnm.case.schema import Case
from dirgnm.case.stored import fingerprint
from dirgnm.core.calibration import Nuisance
from dirgnm.data.atomic import replacing
from dirgnm.data.protocol import Protocol
from dirgnm.forward_models import electrode

VERSION = 1
MOST_FILES = 32
TABLES = ("model.", "mesh.", "electrodes.", "calibration.", "prior.")


@dataclass(frozen=True)
class TankFit:
    """The costly part of a tank's calibration: the fitted instrument, and the nuisance parameters."""

    stated_background: float  # that `values` have their units from
    values: dict[str, np.ndarray]  # of the `Instrument`
    facts: dict[str, Any]
    nuisances: dict[str, Nuisance]


def path_for(case: Case, protocol: Protocol, reference: np.ndarray) -> Path:
    """The file for this case and reference. The code counts too, so that no release takes up another's fit."""
    keys = {key: value for key, value in fingerprint(case).items() if key.startswith(TABLES)}
    digest = hashlib.sha256(json.dumps(keys, sort_keys=True).encode())
    for values in (reference, protocol.currents, protocol.measurements, *protocol.places):
        digest.update(f"{values.shape}".encode() + np.nan_to_num(values, nan=np.inf).tobytes())
    for folder in (Path(__file__).parent, Path(electrode.__file__).parent):
        for source in sorted(folder.glob("*.py")):
            digest.update(source.read_bytes())
    return Path(os.environ["DIRGNM_CALIBRATIONS"]) / f"tank-{digest.hexdigest()[:32]}.npz"


def load(path: Path) -> TankFit | None:
    """The fit in a file; None if that is missing, damaged or of another version."""
    with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile), np.load(path) as file:
        record = json.loads(file["record"].tobytes())
        if record["version"] == VERSION:
            values = {kind: np.array(each) for kind, each in record["values"].items()}
            nuisances = {
                name: Nuisance(file[name], None if unit is None else np.array(unit))
                for name, unit in record["units"].items()
            }
            return TankFit(record["stated_background"], values, record["facts"], nuisances)
    return None


def store(path: Path, fitted: TankFit) -> None:
    """Write a fit, and remove the oldest ones. A cache that cannot be written only costs time."""
    record = {
        "version": VERSION,
        "stated_background": fitted.stated_background,
        "values": fitted.values,
        "facts": fitted.facts,
        "units": {name: each.unit for name, each in fitted.nuisances.items()},
    }
    arrays: dict[str, Any] = {name: each.rows for name, each in fitted.nuisances.items()}
    text = json.dumps(record, default=lambda values: values.tolist())
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            np.savez(draft, record=np.frombuffer(text.encode(), np.uint8), **arrays)
        for old in sorted(path.parent.glob("tank-*.npz"), key=lambda each: each.stat().st_mtime)[:-MOST_FILES]:
            old.unlink()
