"""This module builds the matrices of Laplacian smoothing. A sweep moves each vertex to the mean of its neighbours.

Kosta and Amir smooth twice: all points of the mesh that the contour has just cut (Lᴳ, section 2.2.1, step 5), and after
refinement those off the interface and the boundary (section 2.2.2). The mesh's fixed vertices, such as the corners,
never move, and a vertex on the boundary only slides along it.
"""

import numpy as np
from scipy import sparse

from bimat_iga.meshing.cut.untrim import Untrimmed
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.splines.control import ControlMesh, sparse_from

_DAMPING = 0.2  # The refined mesh gets this fraction of a sweep, since a full one costs accuracy.
_RINGS = 3  # This many rings of faces are near a cut: the quads that flank it, the rest of its cells, and the next.


def jacobi_sweep(mesh: ControlMesh, fixed: Mask, curves: Ints | None = None) -> sparse.coo_array:
    """Build the (vertices, vertices) matrix that moves every vertex but the fixed ones to the mean of its neighbours.

    `curves` lists half-edges, by default the boundary's. A vertex on them counts only its two neighbours on them, and
    so slides along the curve.
    """
    curve_vertex, curve_neighbour = mesh.both_ways(mesh.boundary if curves is None else curves)
    on_curve = np.zeros(mesh.vertex_count, bool)
    on_curve[curve_vertex] = True
    starts_off_curves = ~on_curve[mesh.origin]
    vertex = np.concatenate([mesh.origin[starts_off_curves], curve_vertex])
    neighbour = np.concatenate([mesh.target[starts_off_curves], curve_neighbour])

    moves = ~fixed[vertex]
    vertex, neighbour = vertex[moves], neighbour[moves]
    neighbour_count = np.bincount(vertex)[vertex]
    staying = np.flatnonzero(fixed)
    return sparse_from(
        (mesh.vertex_count, mesh.vertex_count),
        (vertex, neighbour, 1 / neighbour_count),
        (staying, staying, 1.0),
    )


def sweep_after_cut(untrimmed: Untrimmed, everywhere: bool) -> sparse.coo_array:
    """Build the (vertices, vertices) sweep that evens out the mesh after a cut along one material's contour.

    A regular grid gains from being smoothed everywhere, but a mesh that was fitted to an outline only near the cut.
    The materials that were cut earlier cover this one. They stay as they are, except around a junction, where the new
    interface ends on theirs. The junction itself stays, since projection could not move it far along their interface,
    and the other vertices of that interface slide to make room.
    """
    mesh, material = untrimmed.mesh, untrimmed.material
    covered = mesh.vertices_of(mesh.materials > material)
    on_cut = np.zeros(mesh.vertex_count, bool)
    on_cut[untrimmed.crossings] = True
    if covered.any():
        around_junctions = mesh.widen(on_cut & covered, _RINGS) & ~mesh.junctions
        moves = mesh.widen(on_cut, _RINGS) & (~covered | around_junctions)
    elif everywhere:
        moves = np.ones(mesh.vertex_count, bool)
    else:
        moves = mesh.widen(on_cut, _RINGS)
    earlier_interfaces = mesh.interface[mesh.interface_materials > material]
    return jacobi_sweep(mesh, mesh.fixed | ~moves, np.concatenate([mesh.boundary, earlier_interfaces]))


def interior_sweep(mesh: ControlMesh) -> sparse.csr_array:
    """Build the (vertices, vertices) matrix of a damped sweep that leaves the interface and the boundary alone."""
    sweep = jacobi_sweep(mesh, fixed=mesh.fixed | (mesh.crease_valence > 0))
    return sparse.csr_array(_DAMPING * sweep + (1 - _DAMPING) * sparse.eye_array(mesh.vertex_count))
