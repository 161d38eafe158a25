"""Laplacian smoothing, as a linear map."""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Mask
from bimat_iga.splines.control import ControlMesh, sparse_from


def jacobi_sweep(mesh: ControlMesh, held: Mask) -> sparse.coo_array:
    """(vertices, vertices): every vertex but the held ones goes to the mean of its neighbours.

    A boundary vertex has only its two neighbours on the boundary, and so slides along its edge.
    """
    on_boundary = np.zeros(mesh.vertex_count, bool)
    on_boundary[mesh.origin[mesh.boundary]] = True
    inner = ~on_boundary[mesh.origin]
    rim_start, rim_end = mesh.both_ways(mesh.boundary)
    start = np.concatenate([mesh.origin[inner], rim_start])
    end = np.concatenate([mesh.target[inner], rim_end])
    start, end = start[~held[start]], end[~held[start]]
    stay = np.flatnonzero(held)
    shape = mesh.vertex_count, mesh.vertex_count
    return sparse_from(shape, (start, end, 1 / np.bincount(start)[start]), (stay, stay, 1.0))


def interior_sweep(mesh: ControlMesh) -> sparse.csr_array:
    """A damped sweep that leaves the interface and the boundary alone. A full one costs accuracy."""
    sweep = jacobi_sweep(mesh, mesh.pinned | (mesh.crease_valence > 0))
    return sparse.csr_array(0.2 * sweep + 0.8 * sparse.eye_array(mesh.vertex_count))
