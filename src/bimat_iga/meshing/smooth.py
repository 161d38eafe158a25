"""Laplacian smoothing, as a linear map: each vertex moves to the mean of its neighbours.

Kosta and Amir smooth twice: all points of the geometrical model (Lᴳ, section 2.2.1, step 5), and
after refinement those off the interface and the boundary (section 2.2.2).
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Mask
from bimat_iga.splines.control import ControlMesh, sparse_from

_DAMPING = 0.2
"""The share of a full sweep that the refined mesh gets. A full one costs accuracy."""


def jacobi_sweep(mesh: ControlMesh, held: Mask) -> sparse.coo_array:
    """(vertices, vertices): every vertex but the held ones goes to the mean of its neighbours.

    A boundary vertex has only its two neighbours on the boundary, and so slides along its edge.
    """
    on_boundary = np.zeros(mesh.vertex_count, bool)
    on_boundary[mesh.origin[mesh.boundary]] = True
    from_inside = ~on_boundary[mesh.origin]
    boundary_vertex, boundary_neighbour = mesh.both_ways(mesh.boundary)
    vertex = np.concatenate([mesh.origin[from_inside], boundary_vertex])
    neighbour = np.concatenate([mesh.target[from_inside], boundary_neighbour])

    moves = ~held[vertex]
    vertex, neighbour = vertex[moves], neighbour[moves]
    neighbour_count = np.bincount(vertex)[vertex]
    staying = np.flatnonzero(held)
    return sparse_from(
        (mesh.vertex_count, mesh.vertex_count),
        (vertex, neighbour, 1 / neighbour_count),
        (staying, staying, 1.0),
    )


def interior_sweep(mesh: ControlMesh) -> sparse.csr_array:
    """(vertices, vertices): a damped sweep that leaves the interface and the boundary alone."""
    sweep = jacobi_sweep(mesh, held=mesh.pinned | (mesh.crease_valence > 0))
    return sparse.csr_array(_DAMPING * sweep + (1 - _DAMPING) * sparse.eye_array(mesh.vertex_count))
