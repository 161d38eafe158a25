"""Bézier extraction: from a mesh of quads to the blended cubic spline space on it.

In the bulk the unknowns belong to vertices, and the space is that of C² bicubic B-splines.
Those alone give first-order stresses beside a crease. So an element that touches the interface,
the boundary or an extraordinary point owns its four inner Bézier points, each crease edge owns
its two, and the vertex functions are truncated there.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import TURNS
from bimat_iga.splines.control import ControlMesh, sparse_from


@dataclass(frozen=True, eq=False)
class Space:
    """A spline space. Neighbouring elements share the Bézier nodes on their common side."""

    to_nodes: sparse.csr_array
    """(nodes, functions): the Bézier coefficients of every function."""
    nodes: Ints
    """(elements, 16) the nodes of each element. A corner's node has its vertex's number."""
    faces: Ints
    """(elements,) the face of the finest control mesh, or -1 for a coarser element."""
    materials: Ints
    """(elements,)."""
    placement: sparse.coo_array
    """(functions, vertices): the control points that give the mesh its shape. Its columns are the
    vertices of the finest level, after those of the coarser levels that the space uses."""


def _inner_terms(mesh: ControlMesh, corners: Ints, rows: Ints, columns: Ints) -> list[tuple[Ints, Ints, float]]:
    """The inner Bézier point at each half-edge's origin, from the four vertices of its quad."""
    around = corners, mesh.next[corners], mesh.previous[corners], mesh.next[mesh.next[corners]]
    return [(rows, columns[mesh.origin[h]], w / 9) for h, w in zip(around, (4, 2, 2, 1), strict=True)]


def _limit_terms(mesh: ControlMesh, spokes: Ints, rows: Ints) -> list[tuple[Ints, Ints, Floats]]:
    """Where the smooth surface passes a vertex: the mean of the inner points of the half-edges that start there."""
    terms = _inner_terms(mesh, spokes, rows, np.arange(mesh.vertex_count))
    return [(row, column, weight / mesh.valence[mesh.origin[spokes]]) for row, column, weight in terms]


def extract(mesh: ControlMesh) -> tuple[Space, Ints]:
    """The blended space, and the vertices that carry its first functions."""
    vertices, edges, halves = mesh.vertex_count, len(mesh.leading), len(mesh.origin)
    every = np.arange(halves)
    # Nodes: one per vertex, two per edge, and an inner one per half-edge.
    is_leading = every > mesh.twin
    near_origin = vertices + 2 * mesh.edge + ~is_leading
    near_target = vertices + 2 * mesh.edge + is_leading
    inner = vertices + 2 * edges + every
    nodes = np.empty((halves // 4, 16), np.int32)
    for k, turn in enumerate(TURNS):
        for place, source in zip(turn[[0, 1, 2, 5]], (mesh.origin, near_origin, near_target, inner), strict=True):
            nodes[:, place] = source[k::4]

    owning = mesh.faces_at(mesh.irregular)[mesh.face]
    bulk, owned = np.flatnonzero(~owning), np.flatnonzero(owning)
    carriers = np.flatnonzero(np.bincount(mesh.origin[bulk], minlength=vertices))
    start, end = mesh.both_ways(mesh.creases)
    crease_nodes = np.concatenate([near_origin[mesh.creases], near_target[mesh.creases]])
    loose, sharp = mesh.loose, np.flatnonzero(mesh.sharp)
    first = np.cumsum([0, len(carriers), len(owned), len(start), len(loose), len(sharp)])
    of_vertex = np.zeros(vertices, int)
    of_vertex[carriers] = np.arange(len(carriers))
    of_inner, of_crease, of_loose, of_sharp = (np.arange(first[k], first[k + 1]) for k in (1, 2, 3, 4))

    # The primary nodes come straight from the functions; the others average primary ones.
    total = vertices + 2 * edges + halves
    primary = sparse_from(
        (total, first[-1]),
        *_inner_terms(mesh, bulk, inner[bulk], of_vertex),
        (inner[owned], of_inner, 1.0),
        (crease_nodes, of_crease, 1.0),
        (loose, of_loose, 1.0),
        (sharp, of_sharp, 1.0),
    )
    creased = np.zeros(edges, bool)
    creased[mesh.edge[mesh.creases]] = True
    plain = np.flatnonzero(~creased[mesh.edge])
    smooth = np.flatnonzero(((mesh.crease_valence == 0) & ~mesh.sharp)[mesh.origin])
    at_loose = np.isin(mesh.origin[smooth], loose)
    spokes, loose_spokes = smooth[~at_loose], smooth[at_loose]
    along = ~mesh.sharp[start]
    itself = np.concatenate([inner, crease_nodes, loose, sharp])
    average = sparse_from(
        (total, total),
        (itself, itself, 1.0),
        (near_origin[plain], inner[plain], 0.5),
        (near_target[plain], inner[mesh.next[plain]], 0.5),
        (mesh.origin[spokes], inner[spokes], 1 / mesh.valence[mesh.origin[spokes]]),
        (start[along], crease_nodes[along], 0.5),
    )
    placement = sparse_from(
        (first[-1], vertices),
        (of_vertex[carriers], carriers, 1.0),
        *_inner_terms(mesh, owned, of_inner, np.arange(vertices)),
        (of_crease, start, 2 / 3),
        (of_crease, end, 1 / 3),
        (of_sharp, sharp, 1.0),
        *_limit_terms(mesh, loose_spokes, of_loose[np.searchsorted(loose, mesh.origin[loose_spokes])]),
    )
    return Space(average.tocsr() @ primary.tocsr(), nodes, np.arange(len(nodes)), mesh.materials, placement), carriers
