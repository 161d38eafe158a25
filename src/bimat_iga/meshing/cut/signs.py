"""The signs of φ at a lattice's vertices decide how it is cut. Two patterns of them would give a poor mesh.

This goes beyond Kosta and Amir, whose lattice has no hanging nodes and is not sized to the contour.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.runtime.arrays import Floats, Mask


def ambiguous_cells(lattice: Lattice, inside: Mask) -> Mask:
    """(cells,) those with a hanging node that differs in sign from both ends of its side."""
    edges = lattice.edges
    is_cut = inside[edges.start] != inside[edges.end]
    around_hanging = is_cut & lattice.hanging[edges.next] & is_cut[edges.next]
    return np.bincount(edges.cell, weights=around_hanging) > 0


def without_specks(lattice: Lattice, inside: Mask, contour: Floats, thin: Mask, reach: float) -> Mask:
    """The signs, less the pieces whose every vertex is within `reach` of a thin part of the contour.

    A sliver far thinner than the finest cell would otherwise be meshed as a string of beads.
    `thin` marks such points among the (n, 2) contour points.
    """
    edges = lattice.edges
    uncut = inside[edges.start] == inside[edges.end]
    links = edges.start[uncut], edges.end[uncut]
    graph = sparse.coo_array((np.ones(uncut.sum()), links), shape=(len(inside), len(inside)))
    _, piece = connected_components(graph, directed=False)

    _, nearest = KDTree(contour).query(lattice.knots, distance_upper_bound=reach)
    on_sliver = np.append(thin, False)[nearest]  # with no point in reach, `nearest` is one past the last
    is_speck = np.bincount(piece, weights=~on_sliver) == 0
    return inside ^ is_speck[piece]
