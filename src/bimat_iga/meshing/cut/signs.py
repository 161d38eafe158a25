"""This module finds two patterns in the signs of the level set φ that would give a poor mesh.

The lattice is the polygonal background mesh, and each of its edges whose ends differ in sign will be cut. The mask
`inside` marks the vertices at which φ < 0. The first pattern is cured by refining, and the second by changing signs.
This goes beyond Kosta and Amir, whose background mesh has no hanging nodes and is not sized to the contour φ = 0.
"""

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.indexing import component_labels


def ambiguous_cells(lattice: Lattice, inside: Mask) -> Mask:
    """Mark the cells that have a hanging node which differs in sign from both ends of its side."""
    edges = lattice.edges
    is_cut = inside[edges.start] != inside[edges.end]
    ends_at_hanging_node = lattice.hanging[edges.next]
    cut_on_both_sides = is_cut & ends_at_hanging_node & is_cut[edges.next]
    return np.bincount(edges.cell, weights=cut_on_both_sides) > 0


def without_thin_islands(lattice: Lattice, inside: Mask, contour: Floats, thin: Mask, reach: float) -> Mask:
    """Flip the sign of each island whose every vertex is within `reach` of a thin part of the contour.

    An island is a connected set of vertices of one sign. A feature far thinner than the finest cell hits a vertex only
    here and there, and would be meshed as a string of such islands. `thin` marks its samples in the (n, 2) `contour`.
    """
    edges = lattice.edges
    uncut = inside[edges.start] == inside[edges.end]
    island = component_labels(np.column_stack([edges.start[uncut], edges.end[uncut]]), len(inside))

    _, nearest = KDTree(contour).query(lattice.sign_points, distance_upper_bound=reach)
    near_thin_part = np.append(thin, False)[nearest]  # With no sample in reach, `nearest` is one past the last.
    is_thin_island = np.bincount(island, weights=~near_thin_part) == 0
    return np.where(is_thin_island[island], ~inside, inside)
