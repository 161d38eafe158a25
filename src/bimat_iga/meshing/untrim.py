"""Untrimming: rebuild the cells that the contour cuts, so that the interface runs along edges."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.meshing.lattice import Lattice
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import ControlMesh, connect, following
from bimat_iga.splines.levelset import LevelSet


@dataclass(frozen=True, eq=False)
class Untrimmed:
    """After the lattice's vertices, each cut edge adds three: inside, on and outside the contour."""

    mesh: ControlMesh
    lattice_points: Floats
    cut_edges: Ints
    """(cuts, 2) the lattice vertex inside the inclusion, then the one outside."""

    def points(self, fractions: Floats) -> Floats:
        """(vertices, 2), with each crossing at its (cuts,) fraction of the way out along its edge."""
        inner, outer = self.lattice_points[self.cut_edges.T]
        along = np.stack([fractions / 2, fractions, (1 + fractions) / 2], axis=1)
        added = inner[:, None] + along[:, :, None] * (outer - inner)[:, None]
        return np.concatenate([self.lattice_points, added.reshape(-1, 2)])

    def pull_back(self, gradient: Floats) -> Floats:
        """From a (vertices, 2) gradient of the points to the (cuts,) gradient of the fractions."""
        inner, outer = self.lattice_points[self.cut_edges.T]
        added = gradient[len(self.lattice_points) :].reshape(-1, 3, 2)
        return np.einsum("ckd,k,cd->c", added, [0.5, 1, 0.5], outer - inner)


def ambiguous_cells(lattice: Lattice, inside: Mask) -> Mask:
    """(cells,) those with a hanging node that differs in sign from both ends of its side."""
    signs = inside[lattice.rings]
    middle, start, end = signs[:, 1::2], signs[:, ::2], signs[:, [2, 4, 6, 0]]
    return ((lattice.rings[:, 1::2] >= 0) & (middle != start) & (middle != end)).any(axis=1)


def without_specks(lattice: Lattice, inside: Mask, contour: Floats, thin: Mask, reach: float) -> Mask:
    """The signs, less the pieces whose every vertex is within `reach` of a thin part of the contour.

    A sliver far thinner than the finest cell would otherwise be meshed as a string of beads.
    `thin` marks such points among the (n, 2) contour points.
    """
    present = lattice.rings >= 0
    start = lattice.rings[present]
    end = start[following(present.sum(axis=1))]
    same = inside[start] == inside[end]
    graph = sparse.coo_array((np.ones(same.sum()), (start[same], end[same])), shape=(len(inside),) * 2)
    piece = connected_components(graph, directed=False)[1]
    nearest = KDTree(contour).query(lattice.points, distance_upper_bound=reach)[1]
    return inside ^ (np.bincount(piece, ~np.append(thin, False)[nearest]) == 0)[piece]


def untrim(lattice: Lattice, inside: Mask, levelset: LevelSet, loose: Mask) -> Untrimmed:
    """Cut along the contour that separates the (vertices,) marked lattice vertices from the rest.

    Each piece of contour in a cell gives two ribbon quads and a cap: the polygon that it cuts
    off. What remains of the cell is its core. In a saddle cell φ at the centre picks the core.
    `loose`, (pins,), marks those that may move.
    """
    present = lattice.rings >= 0
    start, sizes = lattice.rings[present], present.sum(axis=1)
    cell = np.repeat(np.arange(len(sizes)), sizes)
    successor = following(sizes)
    end = start[successor]
    cut = inside[start] != inside[end]
    core = inside[lattice.rings[:, 0]]
    saddles = np.bincount(cell[cut], minlength=len(sizes)) > 2
    if saddles.any():
        core[saddles] = levelset(lattice.centers[saddles]) < 0

    count = len(inside)
    keys = np.where(inside[start], start * count + end, end * count + start)[cut]
    edges, which = np.unique(keys, return_inverse=True)
    crossing = np.zeros(len(start), int)
    crossing[cut] = count + 3 * which + 1
    forward = np.where(inside[start], 1, -1)
    before, after = crossing - forward, crossing + forward

    in_core = inside[start] == core[cell]
    outline = np.stack([start, np.where(in_core, before, after)], axis=1)
    used = np.stack([in_core, cut], axis=1)

    # Walk each cap from the edge on which the ring leaves the core to the one on which it returns.
    leave = np.flatnonzero(cut & in_core)
    back = leave.copy()
    caps = np.full((len(leave), 9), -1)
    walking = np.ones(len(leave), bool)
    for step in range(1, 8):
        back[walking] = successor[back[walking]]
        caps[walking, step] = start[back[walking]]
        walking &= ~cut[back]
    caps[:, 0], caps[:, 8] = after[leave], before[back]
    core_ribbons = np.stack([before[leave], crossing[leave], crossing[back], after[back]], axis=1)
    cap_ribbons = np.stack([crossing[leave], after[leave], before[back], crossing[back]], axis=1)

    pinned = np.zeros(count + 3 * len(edges), bool)
    pinned[lattice.pins[~loose]] = True
    own = core[cell[leave]]
    mesh = connect(
        np.concatenate([outline[used], caps[caps >= 0], core_ribbons.ravel(), cap_ribbons.ravel()]),
        np.concatenate(
            [np.bincount(cell, used.sum(axis=1)), (caps >= 0).sum(axis=1), np.full(2 * len(leave), 4)]
        ).astype(int),
        np.concatenate([core, ~own, own, ~own]).astype(int),
        pinned,
        np.unique(lattice.pins[loose]),
    )
    return Untrimmed(mesh, lattice.points, np.stack(np.divmod(edges, count), axis=1))
