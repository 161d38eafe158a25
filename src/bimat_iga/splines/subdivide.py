"""This module subdivides a polygon mesh by Catmull and Clark's rules, with creases on the interface and the boundary.

That is one level of the h-refinement of Kosta and Amir (section 2.2.2). A crease is subdivided as a cubic B-spline
curve of its own, and a sharp vertex, such as a corner, does not move. Every edge and every face gets a new point, and
half-edge h of the old mesh becomes quad h of the new one, at its origin:

    edge point of    + <--- 4h+2 ---- + face point
      previous[h]    |                ↑
                   4h+3    quad h   4h+1      quad next[h]
                     ↓                |
           origin[h] + ----- 4h ----> + -- 4 next[h] + 3 --> + target[h]
                               edge point of h

Old vertices keep their numbers; the edge points and then the face points follow.
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.control import ControlMesh, Triplets, sparse_from


def subdivide(mesh: ControlMesh) -> tuple[ControlMesh, sparse.coo_array]:
    """Return the finer mesh, and the (new vertices, old vertices) matrix that gives its points."""
    edge_points = mesh.vertex_count + np.arange(mesh.edge_count)
    faces = np.arange(len(mesh.sizes))
    face_points = mesh.vertex_count + len(edge_points) + faces
    finer = _quads(mesh, edge_points, face_points)
    return finer, sparse_from(
        (finer.vertex_count, mesh.vertex_count),
        *_vertex_rule(mesh),
        *_edge_rule(mesh, edge_points),
        mesh.centroid_terms(face_points, faces, 1.0),
    )


def halves_of(mesh: ControlMesh, half_edges: Ints) -> Ints:
    """Return the finer mesh's half-edges that lie along the given ones: all first halves, then all second halves."""
    return np.concatenate([4 * half_edges, 4 * mesh.next[half_edges] + 3])


def split_evenly(mesh: ControlMesh, points: Floats) -> Floats:
    """Return the finer mesh's points without smoothing: the old points, the edges' middles and the faces' centroids."""
    middles = (points[mesh.origin[mesh.one_per_edge]] + points[mesh.target[mesh.one_per_edge]]) / 2
    centroids = np.add.reduceat(points[mesh.origin], mesh.first) / mesh.sizes[:, None]
    return np.concatenate([points, middles, centroids])


def _quads(mesh: ControlMesh, edge_points: Ints, face_points: Ints) -> ControlMesh:
    """Build the connectivity of the finer mesh, as in the module's diagram."""
    on_edge = edge_points[mesh.edge]
    corners = [mesh.origin, on_edge, face_points[mesh.face], on_edge[mesh.previous]]
    across, across_previous = mesh.twin, mesh.twin[mesh.previous]
    twins = [
        np.where(across < 0, -1, 4 * mesh.next[across] + 3),
        4 * mesh.next + 2,
        4 * mesh.previous + 1,
        np.where(across_previous < 0, -1, 4 * across_previous),
    ]
    return ControlMesh(
        origin=np.stack(corners, axis=1).ravel(),
        sizes=np.full(len(mesh.origin), 4),
        twin=np.stack(twins, axis=1).ravel(),
        materials=mesh.materials[mesh.face],
        fixed=np.concatenate([mesh.fixed, np.zeros(len(edge_points) + len(face_points), bool)]),
        floating=mesh.floating,
        fan_centers=mesh.fan_centers,
    )


def _vertex_rule(mesh: ControlMesh) -> list[Triplets]:
    """Return the matrix entries that move each old vertex P.

    smooth, with n faces:   (n - 2)/n P + (Σ neighbours + Σ centroids of its faces) / n²
    on a crease:            3/4 P + 1/8 of each neighbour on the crease
    sharp:                  P
    """
    vertices, n = np.arange(mesh.vertex_count), mesh.valence
    own_weight = np.where(mesh.smooth, (n - 2) / n, np.where(mesh.sharp, 1, 3 / 4))

    outgoing = np.flatnonzero(mesh.smooth[mesh.origin])
    center = mesh.origin[outgoing]
    ring_weight = 1 / n[center] ** 2

    on_crease, neighbour = mesh.both_ways(mesh.creases)
    moves = ~mesh.sharp[on_crease]
    return [
        (vertices, vertices, own_weight),
        (center, mesh.target[outgoing], ring_weight),
        (on_crease[moves], neighbour[moves], 1 / 8),
        mesh.centroid_terms(center, mesh.face[outgoing], ring_weight),
    ]


def _edge_rule(mesh: ControlMesh, edge_points: Ints) -> list[Triplets]:
    """Return the matrix entries that make each edge point the mean of the edge's ends and the two centroids beside it.

    On a crease, and on an edge that must keep its direction from the centre of a fan, it is the mean of the ends alone.
    """
    at_middle = mesh.creased.copy()
    at_middle[mesh.edge[mesh.fan_edges]] = True
    end_weight = np.where(at_middle, 1 / 2, 1 / 4)
    averaged = np.flatnonzero(~at_middle[mesh.edge])
    return [
        (edge_points, mesh.origin[mesh.one_per_edge], end_weight),
        (edge_points, mesh.target[mesh.one_per_edge], end_weight),
        mesh.centroid_terms(edge_points[mesh.edge[averaged]], mesh.face[averaged], 1 / 4),
    ]
