"""Boxes made in blocks, and the quick numbering, against Firedrake's own meshes and functions."""

import sys

import pytest

CHECKS = """
import dirgnm, firedrake as fd, numpy as np
from firedrake.cython import dmcommon
from dirgnm.forward_models.blocks import unit_box_in_blocks
from dirgnm.numerics.dofs import cell_nodes, local_values, own_outer_facets
from dirgnm.numerics.numbering import CLASSES, quick_numbering
from dirgnm.numerics.plex import labelled

def parts(mesh):
    corners = np.round(local_values(mesh.coordinates), 9)[cell_nodes(mesh.coordinates.function_space())]
    chosen = [corners, *(corners[own_outer_facets(mesh, tag)[0]] for tag in range(1, 7))]
    return [sorted(mesh.comm.allreduce([sorted(cell) for cell in each.tolist()])) for each in chosen]

def check_numbering(mesh):
    plex, space, depth = mesh.topology_dm, mesh.coordinates.function_space(), mesh.topological_dimension
    labels = *CLASSES, "interior_facets", "exterior_facets"
    ours = [labelled(plex, label) for label in labels]
    for label in labels:
        plex.removeLabel(label)
    for make in (dmcommon.label_facets, dmcommon.complete_facet_labels, dmcommon.mark_entity_classes):
        make(plex)
    np.testing.assert_equal(ours, [labelled(plex, label) for label in labels])
    np.testing.assert_equal(mesh._entity_classes, dmcommon.get_entity_classes(plex))
    order = mesh._dm_renumbering.indices
    classes = np.split(order, np.cumsum([len(each) for each in ours[:2]]))
    np.testing.assert_equal(list(map(np.sort, classes)), ours[:3])
    vertices = mesh._vertex_numbering.createGlobalSection(plex.getPointSF())
    counts = np.array([[3, 3, 1], [4, 6, 4, 1]][depth - 2], fd.PETSc.IntType)
    np.testing.assert_equal(mesh.cell_closure, dmcommon.closure_ordering(plex, vertices, mesh._cell_numbering, counts))
    layout = space.global_numbering, space.finat_element.entity_dofs(), None, None
    np.testing.assert_equal(space.cell_node_list, dmcommon.get_cell_nodes(mesh.topology, *layout))

def check_cubics(mesh):  # whose nodes on edges depend on the orientations, within and between ranks
    x = fd.SpatialCoordinate(mesh)
    cubic = x[0] ** 3 + x[0] * x[1] * x[len(x) - 1]
    assert fd.errornorm(cubic, fd.Function(fd.FunctionSpace(mesh, "CG", 3)).interpolate(cubic)) < 1e-12

for counts, quadrilateral in (((5, 7), False), ((4, 3), True), ((3, 2, 5), False), ((1, 1, 2), False)):
    def stock():
        return fd.UnitCubeMesh(*counts) if counts[2:] else fd.UnitSquareMesh(*counts, quadrilateral=quadrilateral)
    ours = unit_box_in_blocks(counts, quadrilateral, fd.COMM_WORLD)
    assert parts(ours) == parts(stock())
    assert fd.FunctionSpace(ours, "CG", 3).dim() == np.prod(3 * np.array(counts) + 1)
    check_cubics(ours)
    if not quadrilateral:
        with quick_numbering(ours.topology_dm, least_cells=0):
            partitioned = stock()
            refined = fd.MeshHierarchy(partitioned, 1)[-1]
        for mesh in (ours, partitioned, refined):
            check_numbering(mesh)
"""


@pytest.mark.parametrize("ranks", [pytest.param(1, marks=pytest.mark.long), 3])
def test_blocks_and_their_numbering_are_what_firedrake_makes(shell, ranks):
    shell.run(sys.executable, "-m", "mpi4py", "-c", CHECKS, ranks=ranks)
