"""`export`: which part of `Results` goes into a file, by the file's suffix and the options."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import dirgnm
from dirgnm.data.names import one_line
from dirgnm.errors import InputError
from dirgnm.results import writers
from dirgnm.results.datasets import history_dataset, series_dataset
from dirgnm.results.mesh import Region
from dirgnm.results.timeline import Moment
from dirgnm.results.ugrid import CONVENTIONS, named
from dirgnm.results.verdicts import failures_in_words

if TYPE_CHECKING:
    import xarray as xr

    from dirgnm.results.results import Results


def export_numbers(
    results: "Results",
    path: Path,
    frame: Moment | None = None,
    *,
    at: Sequence[float] | None = None,
    over: Region = None,
    change_from: Moment | None = None,
    percent: bool = False,
    quantities: bool = False,
    **others: Any,
) -> None:
    """Write a `.csv`, `.nc`, `.vtu` or `.xdmf` file; see `Results.export`."""
    suffix, is_history = path.suffix.lower(), at is not None or over is not None
    if others:
        raise InputError(f"{', '.join(others)}: that is no option for a {suffix} file")
    if quantities:
        if is_history or frame is not None or change_from is not None:
            raise InputError("the quantities are the whole site's in the last frame, so give no place and no frame")
        if not results.quantities:
            raise InputError("the run has no quantities: it made no intervals, or is of a release before 0.3.0")
        return writers.write_quantities(path, results.quantities, results.verdict)
    if is_history and (frame is not None or suffix in (".vtu", ".xdmf")):
        raise InputError("the history of a point or a region has all frames, and goes into a .csv, .nc or figure")
    if suffix in (".nc", ".xdmf") and not is_history:
        return _export_series(results, path, frame, change_from, percent)
    if is_history:
        found = history_dataset(results, at, over, change_from, percent)
    else:
        found = results.field(-1 if frame is None else frame, change_from, percent)
        found["seen"] = "node", results.visibility()
    verdicts = _verdicts(results, np.atleast_1d(found.frame), change_from)
    if suffix == ".csv":
        writers.write_csv(path, found, verdicts)
    elif suffix == ".nc":
        writers.write_netcdf(path, _described(named(found, results.quantity.name), results, verdicts))
    else:
        arrays = {str(name): each.values for name, each in named(found, results.quantity.name).data_vars.items()}
        with results.sampler() as sampler:
            place = sampler.timeline.index(int(found.frame))
            arrays["estimate"], label = sampler.read("estimate", [place])[0], sampler.timeline.label(place)
        arrays |= {"s": found.s.values} if "s" in found else {}
        texts = found.attrs | {"units": found.value.units, "frame": label, "verdict": verdicts[0]}
        writers.write_vtu(path, results.mesh, arrays, texts)


def _export_series(results: "Results", path: Path, frame: Moment | None, since: Moment | None, percent: bool) -> None:
    with results.sampler() as sampler:
        timeline, origin = sampler.timeline, None if since is None else sampler.timeline.index(since)
        places = np.arange(len(timeline)) if frame is None else np.array([timeline.index(frame)])
        sample = series_dataset(results, sampler, places[:1], since, percent)
        large = {str(name): each.attrs for name, each in sample.data_vars.items() if "frame" in each.dims}
        rest = sample.drop_dims("frame").assign_coords(timeline.coordinates(places))
        about = {"long_name": "how well the data see the place", "units": "1", "mesh": "mesh", "location": "node"}
        rest["seen"] = "node", results.visibility().astype(np.float32), about

        def pieces(block: slice) -> dict[str, np.ndarray]:
            limits = sampler.fields(places[block], origin).as_quantity(results.quantity, percent)
            return dict(zip(large, limits, strict=True))

        if path.suffix.lower() == ".xdmf":
            times = (timeline.seconds if timeline.timed else timeline.frames)[places]
            title = "{long_name} ({units}), ".format(**next(iter(large.values()))) + results.verdict
            title += f"; {sample.orientation}" if results.orientation else ""
            return writers.write_series_for_paraview(path, results.mesh, times, list(large), pieces, title)
        verdicts = _verdicts(results, timeline.frames[places], since)
        writers.write_netcdf(path, _described(rest, results, verdicts), large, pieces)


def _verdicts(results: "Results", frames: np.ndarray, since: Moment | None) -> np.ndarray:
    """A change is trusted only if the frame that it counts from is."""
    verdicts = results.verdicts(frames)
    if since is None or not results.trusted:
        return verdicts
    timeline = results.timeline
    (origin,) = results.verdicts(timeline.frames[[timeline.index(since)]])
    return verdicts if origin == "trusted" else np.where(verdicts == "trusted", f"{origin} in change_from", verdicts)


def _described(dataset: "xr.Dataset", results: "Results", verdicts: np.ndarray) -> "xr.Dataset":
    """With the verdict on each frame, and all that a file must say without its folder."""
    if results.trusted is not None:
        flags = {"flag_values": np.int8([0, 1]), "flag_meanings": "not_trusted trusted"}  # type: ignore[arg-type]
        dataset["trusted"] = "frame", (verdicts == "trusted").astype(np.int8), {"long_name": "verdict", **flags}
    return with_provenance(dataset, results)


def with_provenance(dataset: "xr.Dataset", results: "Results") -> "xr.Dataset":
    """Return it with a NetCDF file's attributes on the run: its failed checks, its warnings and its release."""
    texts = {"failed_checks": failures_in_words(results.summary), "warnings": results.summary.get("warnings") or []}
    about = {name: "\n".join(one_line(each, 10_000) for each in lines) for name, lines in texts.items() if lines}
    if "warnings" in dataset.attrs:  # its own come first
        about["warnings"] = "\n".join(filter(None, [dataset.attrs["warnings"], about.get("warnings")]))
    release = (results.summary.get("versions") or {}).get("dirgnm", "")
    about |= {"source": f"dirgnm {release}".strip(), "history": f"exported by dirgnm {dirgnm.__version__}"}
    return dataset.assign_attrs({"Conventions": CONVENTIONS} | dataset.attrs | about)
