"""A mesh in a dataset, by the UGRID conventions."""

from typing import Any

import numpy as np

from dirgnm.results.mesh import Mesh

ELEMENTS = {1: "edge", 2: "face", 3: "volume"}


def with_mesh(dataset: Any, mesh: Mesh) -> Any:
    """Return a dataset of fields along `node`, with the variables that describe their `mesh`."""
    element = ELEMENTS[len(mesh.axes)]
    for name in dataset.data_vars:
        dataset[name].attrs |= {"mesh": "mesh", "location": "node"}
    role, cells = f"{element}_node_connectivity", mesh.cells.astype(np.int32)
    if element == "face":  # UGRID wants them anticlockwise
        (ax, ay), (bx, by) = (mesh.nodes[cells[:, corner]].T - mesh.nodes[cells[:, 0]].T for corner in (1, 2))
        cells = np.where((ax * by < ay * bx)[:, None], cells[:, ::-1], cells)
    dataset[f"{element}_nodes"] = (element, "corner"), cells, {"cf_role": role, "start_index": np.int32(0)}
    topology = {"cf_role": "mesh_topology", "topology_dimension": np.int32(len(mesh.axes)), role: f"{element}_nodes"}
    dataset["mesh"] = (), np.int32(0), topology | {"node_coordinates": " ".join(mesh.axes)}
    return dataset.assign_attrs(Conventions="CF-1.11 UGRID-1.0")
