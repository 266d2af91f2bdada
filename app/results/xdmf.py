"""An XDMF file, which tells ParaView where in an HDF5 file to find a mesh and the rows of its fields."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from dirgnm.data.atomic import replacing

TOPOLOGIES = {
    (2, 2): "Polyline",
    (3, 2): "Polyline",
    (2, 3): "Triangle",
    (3, 3): "Triangle",
    (2, 4): "Quadrilateral",
    (3, 4): "Tetrahedron",
}


def write_xdmf(
    path: Path,
    heavy: str,
    nodes: tuple[int, ...],
    cells: tuple[int, ...],
    times: np.ndarray,
    arrays: Mapping[str, str],
    title: str = "series",
) -> None:
    """Replace the file by one that shows, at each of `times`, a row of some datasets in the file named `heavy`.

    `nodes` and `cells` are the shapes of those datasets, and `arrays` has the dataset of each name that ParaView shows.
    There is no file for a mesh that XDMF lacks.
    """
    (count, dimension), heavy = nodes, escape(heavy)
    if (dimension, cells[1]) not in TOPOLOGIES:
        return

    def item(name: str, kind: str, precision: int, rows: int, columns: int) -> str:
        layout = f'NumberType="{kind}" Precision="{precision}" Dimensions="{rows} {columns}"'
        return f'<DataItem Format="HDF" {layout}>{heavy}:/{name}</DataItem>'

    def attribute(name: str, dataset: str, row: str) -> str:
        # VTK's two readers share no way to read one row. Xdmf2 takes the hyperslab in the two inner items. Xdmf3
        # drops such an array, but does not know the type in capitals, and so takes the selection in the text.
        return (
            f'<Attribute Name={quoteattr(name)} Center="Node"><DataItem ItemType="HYPERSLAB" Format="HDF" '
            f'NumberType="Float" Precision="4" Dimensions="1 {count}">'
            f"{heavy}:/{dataset}|{row} 0:1 1:1 {count}:{len(times)} {count}"
            f'<DataItem Format="XML" Dimensions="3 2">{row} 0 1 1 1 {count}</DataItem>'
            f"{item(dataset, 'Float', 4, len(times), count)}</DataItem></Attribute>"
        )

    mesh = (
        f'<Topology TopologyType="{TOPOLOGIES[dimension, cells[1]]}" NumberOfElements="{cells[0]}" '
        f'NodesPerElement="{cells[1]}">{item("cells", "Int", 4, *cells)}</Topology>'
        f'<Geometry GeometryType="{"XYZ"[:dimension]}">{item("nodes", "Float", 8, count, dimension)}</Geometry>'
    )
    around_rows = "".join(attribute(name, dataset, "\0") for name, dataset in arrays.items()).split("\0")
    shown = -np.inf
    with replacing(path) as draft, draft.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0"?>\n<Xdmf Version="2.0"><Domain>\n')
        file.write(f'<Grid Name={quoteattr(title)} GridType="Collection" CollectionType="Temporal">\n')
        for row, time in enumerate(times.tolist()):
            # ParaView shows one row for each time, so a row without a later one comes a moment after the last.
            shown = time if time > shown else max(shown, 0) + 1e-3
            file.write(f'<Grid><Time Value="{shown!r}"/>{mesh}{str(row).join(around_rows)}</Grid>\n')
        file.write("</Grid>\n</Domain></Xdmf>\n")
