"""Cuts the cells of a triangulation along a surface, so that none lies on both of its sides.

Each edge that crosses the surface is halved there, in all cells that have it. So the new mesh holds every function
that the old one does, and its thin cells cost no accuracy.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dirgnm.forward_models.triangulation import Triangulation
from dirgnm.numerics.neighbours import search_tree

SNAP = 0.01  # of an edge: a vertex that is so near to the surface counts as on it
HALVINGS = 12  # of an edge, before the secant finds where it crosses

Level = Callable[[np.ndarray], np.ndarray]  # for each row of coordinates; it changes its sign at the surface


class Cut(NamedTuple):
    """A mesh after a cut. For each of its cells: the one that it was a part of, and whether the level is positive."""

    mesh: Triangulation
    parents: np.ndarray
    positive: np.ndarray


def cut(mesh: Triangulation, level: Level, box: np.ndarray, detail: float) -> Cut:
    """Cut the cells that reach into the `box`, which is a lower and an upper corner.

    The surface is kept to `SNAP` times an edge's length, or times `detail` if that is shorter.
    """
    vertices, corners = mesh.vertices, mesh.vertices[mesh.cells]
    within = np.all((corners.max(axis=1) >= box[0]) & (corners.min(axis=1) <= box[1]), axis=1)
    signs, edges = np.sign(level(vertices)), _edges(mesh.cells[within]).reshape(-1, 2)
    edges = np.unique(edges[signs[edges].prod(axis=1) < 0], axis=0)
    places = _crossings(level, *vertices[edges.T]) if len(edges) else vertices[:0]
    reaches = np.linalg.norm(vertices[edges] - places[:, None], axis=2)
    signs[edges[reaches < SNAP * np.minimum(reaches.sum(axis=1, keepdims=True), detail)]] = 0
    crossed = signs[edges].prod(axis=1) < 0
    mesh, parents = _with_vertices(mesh, edges[crossed], places[crossed])
    sides = np.pad(signs, (0, crossed.sum()))[mesh.cells].sum(axis=1)
    if (undecided := sides == 0).any():
        sides[undecided] = level(mesh.vertices[mesh.cells[undecided]].mean(axis=1))
    return Cut(mesh, parents, sides > 0)


def refined_at(mesh: Triangulation, points: np.ndarray, lengths: np.ndarray) -> Triangulation:
    """Halve the edges at the vertices `points` until none is longer than that point's entry in `lengths`."""
    numbers = search_tree(mesh.vertices).query(points)[1]
    while True:
        allowed = np.full(len(mesh.vertices), np.inf)
        allowed[numbers] = lengths
        edges = np.unique(_edges(mesh.cells[np.isin(mesh.cells, numbers).any(axis=1)]).reshape(-1, 2), axis=0)
        edges = edges[np.linalg.norm(np.subtract(*mesh.vertices[edges.T]), axis=1) > allowed[edges].min(axis=1)]
        if not len(edges):
            return mesh
        mesh = _with_vertices(mesh, edges, mesh.vertices[edges].mean(axis=1))[0]


def _with_vertices(mesh: Triangulation, edges: np.ndarray, places: np.ndarray) -> tuple[Triangulation, np.ndarray]:
    """The mesh with each of the sorted `edges` halved at its place, and each cell's parent."""
    cells, parents = _halved(mesh.cells, edges, len(mesh.vertices))
    facets = {tag: _halved(each, edges, len(mesh.vertices))[0] for tag, each in mesh.facets.items()}
    return replace(mesh, vertices=np.vstack([mesh.vertices, places]), cells=cells, facets=facets), parents


def _pairs(simplices: np.ndarray) -> np.ndarray:
    return np.array(list(combinations(range(simplices.shape[1]), 2)))


def _edges(simplices: np.ndarray) -> np.ndarray:
    """`[simplex, edge, end]`, with the lower number first."""
    return np.sort(simplices[:, _pairs(simplices)], axis=2).astype(np.int64)


def _crossings(level: Level, starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    sides = np.sign(level(starts))[:, None]
    for _ in range(HALVINGS):
        middles = (starts + ends) / 2
        before = np.sign(level(middles))[:, None] == sides
        starts, ends = np.where(before, middles, starts), np.where(before, ends, middles)
    first, last = level(starts), level(ends)
    return starts + (first / (first - last))[:, None] * (ends - starts)


def _halved(simplices: np.ndarray, edges: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """The simplices with the k-th of the sorted `edges` halved at the vertex `first` + k, and each one's parent.

    All take their edges in that one order, so that neighbours divide a shared face alike.
    """
    simplices, parents, base = simplices.copy(), np.arange(len(simplices)), [first + len(edges), 1]
    wanted = edges @ base
    while True:
        keys = _edges(simplices) @ base
        turns = np.where(np.isin(keys, wanted), np.searchsorted(wanted, keys), len(wanted))
        if not len(rows := np.flatnonzero(turns.min(axis=1) < len(wanted))):
            return simplices, parents
        (one, other), new = _pairs(simplices)[turns[rows].argmin(axis=1)].T, first + turns[rows].min(axis=1)
        halves = simplices[rows]
        halves[np.arange(len(rows)), one] = simplices[rows, other] = new
        simplices, parents = np.vstack([simplices, halves]), np.r_[parents, parents[rows]]
