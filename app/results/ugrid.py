"""Datasets as the CF and UGRID conventions have them: named variables, and their mesh."""

from typing import Any

import numpy as np

from dirgnm.results.mesh import StoredMesh

CONVENTIONS = "CF-1.11"
ELEMENTS = {1: "edge", 2: "face", 3: "volume"}


def named(dataset: Any, name: str) -> Any:
    """Return a dataset with `value`, `low` and `high` under a quantity's name."""
    name += "_change" * ("change_from" in dataset.attrs)
    dataset = dataset.rename(value=name, low=f"{name}_low", high=f"{name}_high")
    dataset[name].attrs["ancillary_variables"] = f"{name}_low {name}_high"
    return dataset


def with_mesh(dataset: Any, mesh: StoredMesh) -> Any:
    """Return a dataset of fields along `node`, with the variables that describe their `mesh`."""
    element, axes = ELEMENTS[len(mesh.axes)], [each for each in mesh.coordinates if each != "s"]
    for name in dataset.data_vars:
        dataset[name].attrs |= {"mesh": "mesh", "location": "node"}
    for axis in axes[:2]:  # readers know the axes by these names, which CF allows for lengths alone
        if dataset[axis].units != "1" and axis != "depth":
            dataset[axis].attrs["standard_name"] = f"projection_{axis}_coordinate"
    role = f"{element}_node_connectivity"
    about = {"cf_role": role, "start_index": np.int32(0), "long_name": "the vertices of each cell"}
    dataset[f"{element}_nodes"] = (element, "corner"), mesh.oriented_cells.astype(np.int32), about
    topology = {"cf_role": "mesh_topology", "topology_dimension": np.int32(len(mesh.axes)), role: f"{element}_nodes"}
    topology |= {"long_name": "mesh", "node_coordinates": " ".join(axes)}
    if element == "volume":
        shapes = {"cf_role": "volume_shape_type", "flag_values": np.int8(0), "flag_meanings": "tetrahedron"}
        dataset["volume_shapes"] = element, np.zeros(len(mesh.cells), np.int8), shapes | {"long_name": "shape"}
        topology["volume_shape_type"] = "volume_shapes"
    dataset["mesh"] = (), np.int32(0), topology
    return dataset.assign_attrs(Conventions=f"{CONVENTIONS} UGRID-1.0")
