"""Catmull-Clark subdivision with creases on the interface and the boundary."""

import numpy as np
from scipy import sparse

from bimat_iga.splines.control import ControlMesh, sparse_from


def subdivide(mesh: ControlMesh) -> tuple[ControlMesh, sparse.coo_array]:
    """The finer mesh, and the (its vertices, old vertices) matrix that gives its points.

    Old vertices keep their numbers; edge points and face points follow. Half-edge h of the old
    mesh becomes quad h of the new one.
    """
    old, edges, faces = mesh.vertex_count, len(mesh.leading), len(mesh.sizes)
    edge_point, face_point = old + mesh.edge, old + edges + mesh.face
    twin, previous = mesh.twin, mesh.previous
    twins = [
        np.where(twin < 0, -1, 4 * mesh.next[twin] + 3),
        4 * mesh.next + 2,
        4 * previous + 1,
        np.where(twin[previous] < 0, -1, 4 * twin[previous]),
    ]
    finer = ControlMesh(
        np.stack([mesh.origin, edge_point, face_point, edge_point[previous]], axis=1).ravel(),
        np.full(len(twin), 4),
        np.stack(twins, axis=1).ravel(),
        mesh.materials[mesh.face],
        np.concatenate([mesh.pinned, np.zeros(edges + faces, bool)]),
        mesh.loose,
    )

    creased = np.zeros(edges, bool)
    creased[mesh.edge[mesh.creases]] = True
    smooth = (mesh.crease_valence == 0) & ~mesh.sharp
    n = mesh.valence
    spokes = np.flatnonzero(smooth[mesh.origin])
    hub = mesh.origin[spokes]
    start, end = mesh.both_ways(mesh.creases)
    start, end = start[~mesh.sharp[start]], end[~mesh.sharp[start]]
    plain = np.flatnonzero(~creased[mesh.edge])
    vertices, every_face = np.arange(old), np.arange(faces)
    ends, _ = mesh.both_ways(mesh.leading)
    return finer, sparse_from(
        (finer.vertex_count, old),
        (vertices, vertices, np.where(smooth, (n - 2) / n, np.where(mesh.sharp, 1, 0.75))),
        (hub, mesh.target[spokes], 1 / n[hub] ** 2),
        (start, end, 0.125),
        (np.tile(old + np.arange(edges), 2), ends, np.tile(np.where(creased, 0.5, 0.25), 2)),
        mesh.centroid_terms(hub, mesh.face[spokes], 1 / n[hub] ** 2),
        mesh.centroid_terms(edge_point[plain], mesh.face[plain], 0.25),
        mesh.centroid_terms(old + edges + every_face, every_face, 1.0),
    )
