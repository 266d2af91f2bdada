"""`Results` as files of numbers: CSV for spreadsheets, NetCDF by CF and UGRID, and VTU and XDMF for ParaView."""

import base64
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement

import numpy as np
import xarray as xr

from dirgnm.data.atomic import creating, creating_hdf5, replacing
from dirgnm.data.writers import write_table
from dirgnm.errors import InputError
from dirgnm.results.mesh import StoredMesh
from dirgnm.results.xdmf import write_xdmf

LIMITS = ("value", "low", "high")
VALUES_IN_A_CHUNK = 2**18  # of a NetCDF variable
VTK_CELLS = {(1, 2): 3, (2, 3): 5, (2, 4): 9, (3, 4): 10}  # by the dimension and the corners

# From a block of places along the frames to the arrays there, by the names of their variables.
Pieces = Callable[[slice], Mapping[str, np.ndarray]]


def write_csv(path: Path, found: xr.Dataset, verdicts: np.ndarray) -> None:
    """Write a row for each frame of a history, or for each vertex of a field."""

    def column(name: str) -> np.ndarray:
        return np.broadcast_to(found[name].values, found.value.shape)

    def titled(name: str) -> str:
        return name if (unit := found[name].attrs.get("units", "1")) == "1" else f"{name} ({unit})"

    table: dict[str, Any] = {"frame": column("frame")}
    if "time" in found:
        table[titled("time")] = as_cells(column("time"))
    table |= {name: rounded(column(name)) for name in LIMITS}
    texts = {"unit": _unit_cell(found.value.units), "quantity": found.value.long_name}
    table |= {name: np.full(found.value.shape, text, dtype=object) for name, text in texts.items()}
    table |= {titled(axis): column(axis) for axis in (*"xyzs", "depth") if axis in found}
    table |= {"seen": np.round(column("seen"), 2)} if "seen" in found else {}
    about = {name: found.attrs[name] for name in ("region", "change_from", "orientation") if name in found.attrs}
    table |= {name: np.full(found.value.shape, text, dtype=object) for name, text in about.items()}
    write_table(path, table | {"verdict": np.broadcast_to(verdicts, found.value.shape)}, marked=True)


def write_quantities(path: Path, quantities: Mapping[str, Mapping[str, Any]], verdict: str) -> None:
    """Write a row for each of the summary's `quantities`."""
    table: dict[str, Any] = {"quantity": list(quantities)}
    table |= {name: rounded(np.array([each[name] for each in quantities.values()], dtype=float)) for name in LIMITS}
    table["unit"] = [_unit_cell(each["unit"]) for each in quantities.values()]
    write_table(path, table | {"verdict": [verdict] * len(quantities)}, marked=True)


def _unit_cell(units: str) -> str:
    return {"1": "", "percent": "%"}.get(units, units)


def rounded(values: np.ndarray) -> list[float]:
    """Return `values` to the precision that the series has."""
    return [float(f"{each:.7g}") for each in values.tolist()]


def as_cells(times: np.ndarray) -> np.ndarray:
    """Return `times` as spreadsheets know them: with a space before a date's clock, and at most milliseconds."""
    if times.dtype.kind != "M":
        return np.round(times, 6)
    times = (times + np.timedelta64(500, "us")).astype("datetime64[ms]")
    known = times[~np.isnat(times)]
    unit: Any = next(each for each in ("D", "s", "ms") if np.all(known == known.astype(f"datetime64[{each}]")))
    return np.where(np.isnat(times), "", np.char.replace(np.datetime_as_string(times, unit), "T", " "))


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    """Write a dataset to a NetCDF file as it is."""
    with replacing(path) as draft, creating(draft) as stream:
        dataset.to_netcdf(stream, engine="h5netcdf", encoding={name: {"_FillValue": None} for name in dataset.coords})


def write_netcdf(path: Path, dataset: xr.Dataset, large: Mapping[str, dict] = {}, pieces: Pieces | None = None) -> None:
    """Write a dataset, and then `large` variables along `frame` and `node` with these attributes, from their `pieces`.

    Dates that rise from frame to frame become the dimension `time`, as CF has it.
    """
    import h5netcdf

    dataset, along = dataset.copy(), "frame"
    dataset["frame"] = dataset.frame.astype(np.int32)
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in dataset.coords}
    if "time" in dataset and bool(dataset.time.isnull().any()):
        encoding["time"] = {"_FillValue": np.nan}
    if "time" in dataset and dataset.time.dtype.kind == "M":
        times = dataset.time.values
        start = np.nanmin(times).astype("datetime64[D]")
        about = {"units": f"seconds since {start} 00:00:00", "calendar": "proleptic_gregorian"}
        about |= {"units_metadata": "leap_seconds: none", "long_name": "time", **dataset.time.attrs}
        dataset = dataset.assign_coords(time=(dataset.time.dims, (times - start) / np.timedelta64(1, "s"), about))
        if times.ndim and not np.isnat(times).any() and np.all(np.diff(dataset.time) > 0):
            dataset, along = dataset.swap_dims(frame="time"), "time"
            dataset.time.attrs["axis"] = "T"
    with replacing(path) as draft, creating(draft) as stream:
        dataset.to_netcdf(stream, engine="h5netcdf", encoding=encoding)
        if not pieces:
            return
        frames, nodes = dataset.sizes[along], dataset.sizes["node"]
        rows = min(max(VALUES_IN_A_CHUNK // nodes, 1), frames)
        others = " ".join(str(name) for name in dataset.coords if name != along)
        with h5netcdf.File(stream, "a") as file:
            for name, attributes in large.items():
                made = file.create_variable(name, (along, "node"), "f4", fillvalue=np.nan, chunks=(rows, nodes))
                made.attrs.update(attributes | {"coordinates": others})
            file.attrs.pop("coordinates", None)  # xarray's note of those that no variable had named
            _fill(file, frames, 16 * rows, pieces)


def _fill(file: Any, frames: int, at_once: int, pieces: Pieces) -> None:
    for first in range(0, frames, at_once):
        for name, values in pieces(block := slice(first, min(first + at_once, frames))).items():
            with np.errstate(over="ignore"):
                file[name][block] = values.astype(np.float32)


def write_series_for_paraview(
    path: Path, mesh: StoredMesh, times: np.ndarray, names: list[str], pieces: Pieces, title: str
) -> None:
    """Write an XDMF file, and beside it the HDF5 file with its numbers."""
    if {":", "|"} & set(path.name):
        raise InputError(f"{path}: XDMF needs a name without : and |")
    heavy, nodes = path.with_name(f"{path.name}.h5"), _padded(mesh.nodes, 2)
    with replacing(heavy) as draft, creating_hdf5(draft) as file:
        file["nodes"], file["cells"] = nodes, mesh.oriented_cells.astype(np.int32)
        for name in names:
            file.create_dataset(name, (len(times), len(mesh.nodes)), "f4")
        _fill(file, len(times), 16 * VALUES_IN_A_CHUNK // len(mesh.nodes) + 1, pieces)
    write_xdmf(path, heavy.name, nodes.shape, mesh.cells.shape, times, dict(zip(names, names, strict=True)), title)


def _padded(nodes: np.ndarray, axes: int) -> np.ndarray:
    return np.pad(nodes, ((0, 0), (0, max(axes - nodes.shape[1], 0))))


def write_vtu(path: Path, mesh: StoredMesh, arrays: Mapping[str, np.ndarray], notes: Mapping[str, str]) -> None:
    """Write `arrays` at the vertices. ParaView colours by the first.

    The `notes` are the names of field data, which ParaView lists: meshio refuses a file with an array of text.
    """

    def add(parent: Element, name: str, values: np.ndarray, kind: str = "Float64", **about: str) -> None:
        data = np.asarray(values).astype(np.dtype(kind.lower()).newbyteorder("<")).tobytes()
        element = SubElement(parent, "DataArray", about, type=kind, Name=name, format="binary")
        element.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()

    root = Element("VTKFile", type="UnstructuredGrid", version="1.0", byte_order="LittleEndian", header_type="UInt64")
    grid, (count, corners) = SubElement(root, "UnstructuredGrid"), mesh.cells.shape
    field_data = SubElement(grid, "FieldData")
    for name, text in notes.items():
        add(field_data, f"{name}: {text}", np.ones(1), NumberOfTuples="1")
    piece = SubElement(grid, "Piece", NumberOfPoints=str(len(mesh.nodes)), NumberOfCells=str(count))
    add(SubElement(piece, "Points"), "points", _padded(mesh.nodes, 3), NumberOfComponents="3")
    cells, point_data = SubElement(piece, "Cells"), SubElement(piece, "PointData", Scalars=next(iter(arrays)))
    add(cells, "connectivity", mesh.oriented_cells, "Int64")
    add(cells, "offsets", corners * np.arange(1, count + 1), "Int64")
    add(cells, "types", np.full(count, VTK_CELLS[len(mesh.axes), corners]), "UInt8")
    for name, values in arrays.items():
        add(point_data, name, values)
    with replacing(path) as draft:
        ElementTree(root).write(draft, encoding="utf-8", xml_declaration=True)
