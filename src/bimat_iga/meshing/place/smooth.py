"""Laplacian smoothing, as a linear map: each vertex moves to the mean of its neighbours.

Kosta and Amir smooth twice: all points of the geometrical model (Lᴳ, section 2.2.1, step 5), and
after refinement those off the interface and the boundary (section 2.2.2).
"""

import numpy as np
from scipy import sparse

from bimat_iga.meshing.cut.untrim import Untrimmed
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.splines.control import ControlMesh, sparse_from

_DAMPING = 0.2
"""The share of a full sweep that the refined mesh gets. A full one costs accuracy."""
_RINGS = 3
"""Of faces around a cut: its ribbons, the rest of the cut cells, and their neighbours."""


def jacobi_sweep(mesh: ControlMesh, held: Mask, rails: Ints | None = None) -> sparse.coo_array:
    """(vertices, vertices): every vertex but the held ones goes to the mean of its neighbours.

    A vertex on the rails, which are half-edges and by default the boundary's, has only its two
    neighbours on them, and so slides along.
    """
    rail_vertex, rail_neighbour = mesh.both_ways(mesh.boundary if rails is None else rails)
    on_rails = np.zeros(mesh.vertex_count, bool)
    on_rails[rail_vertex] = True
    from_inside = ~on_rails[mesh.origin]
    vertex = np.concatenate([mesh.origin[from_inside], rail_vertex])
    neighbour = np.concatenate([mesh.target[from_inside], rail_neighbour])

    moves = ~held[vertex]
    vertex, neighbour = vertex[moves], neighbour[moves]
    neighbour_count = np.bincount(vertex)[vertex]
    staying = np.flatnonzero(held)
    return sparse_from(
        (mesh.vertex_count, mesh.vertex_count),
        (vertex, neighbour, 1 / neighbour_count),
        (staying, staying, 1.0),
    )


def sweep_after_cut(untrimmed: Untrimmed, everywhere: bool) -> sparse.coo_array:
    """(vertices, vertices): the sweep that evens out a cut.

    A regular grid gains from being smoothed everywhere. A cover was shaped to its outline, and is smoothed near the
    cut alone. The covering materials stay as they are, but around a new junction: it keeps its place, since
    projection could not bring it far along its wall, and the wall's other vertices slide to make room.
    """
    mesh, material = untrimmed.mesh, untrimmed.material
    covered, on_cut = mesh.vertices_of(mesh.materials > material), np.zeros(mesh.vertex_count, bool)
    on_cut[untrimmed.crossings] = True
    moves = np.ones(mesh.vertex_count, bool) if everywhere and not covered.any() else mesh.widen(on_cut, _RINGS)
    if covered.any():
        moves &= ~covered | mesh.widen(on_cut & covered, _RINGS) & ~mesh.junctions
    rails = np.concatenate([mesh.boundary, mesh.interface[mesh.interface_materials > material]])
    return jacobi_sweep(mesh, mesh.pinned | ~moves, rails)


def interior_sweep(mesh: ControlMesh) -> sparse.csr_array:
    """(vertices, vertices): a damped sweep that leaves the interface and the boundary alone."""
    sweep = jacobi_sweep(mesh, held=mesh.pinned | (mesh.crease_valence > 0))
    return sparse.csr_array(_DAMPING * sweep + (1 - _DAMPING) * sparse.eye_array(mesh.vertex_count))
