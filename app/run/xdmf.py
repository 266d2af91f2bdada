"""`series.xdmf`, which tells ParaView where in `series.h5` to find the mesh and each estimate."""

from pathlib import Path

import numpy as np

from dirgnm.data.atomic import replacing
from dirgnm.data.series_file import SERIES

TOPOLOGIES = {(2, 3): "Triangle", (2, 4): "Quadrilateral", (3, 4): "Tetrahedron"}


def write_xdmf(path: Path, nodes: np.ndarray, cells: np.ndarray, times: np.ndarray) -> None:
    """Replace the file by one that shows a row of the series at each of `times`."""
    count, dimension = nodes.shape
    if (dimension, cells.shape[1]) not in TOPOLOGIES:
        return
    mesh = (
        f'<Topology TopologyType="{TOPOLOGIES[dimension, cells.shape[1]]}" NumberOfElements="{len(cells)}">'
        f"{_item('cells', 'Int', 4, *cells.shape)}</Topology>"
        f'<Geometry GeometryType="{"XYZ"[:dimension]}">{_item("nodes", "Float", 8, count, dimension)}</Geometry>'
    )
    estimates, shown = _item("estimate", "Float", 4, len(times), count), -np.inf
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain>\n')
        file.write('<Grid GridType="Collection" CollectionType="Temporal">\n')
        for row, time in enumerate(times.tolist()):
            # ParaView shows one row for each time, so a row without a later one comes a moment after the last.
            shown = time if time > shown else max(shown, 0) + 1e-3
            file.write(
                f'<Grid><Time Value="{shown!r}"/>{mesh}<Attribute Name="estimate" Center="Node">'
                f'<DataItem ItemType="HyperSlab" Dimensions="1 {count}">'
                f'<DataItem Dimensions="3 2">{row} 0 1 1 1 {count}</DataItem>{estimates}'
                "</DataItem></Attribute></Grid>\n"
            )
        file.write("</Grid>\n</Domain></Xdmf>\n")


def _item(name: str, kind: str, precision: int, rows: int, columns: int) -> str:
    layout = f'NumberType="{kind}" Precision="{precision}" Dimensions="{rows} {columns}"'
    return f'<DataItem Format="HDF" {layout}>{SERIES}:/{name}</DataItem>'
