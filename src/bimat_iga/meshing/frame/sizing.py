"""This module decides how deep the quadtrees of the background mesh must be, around the contour φ = 0.

In one cell the contour should bend little. It should also keep clear of its other branches, of the walls (the boundary
and other interfaces), and of the hard points (the points at which the mesh must have a vertex). Each rule gives a
largest cell size h, and so the level log₂(cell / h), where `cell` is the side of an unrefined cell of level 0.
This goes beyond Kosta and Amir, who cut the level set's own control mesh.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.contour import FeatureSizes
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSets

TURNING_ANGLE = 0.9  # The contour's tangent may rotate by this many radians across one cell.
BEND_DEPTH = 6  # Curvature may refine to this level.
GAP_DEPTH = 5  # A narrow gap may refine to this level.
FOLD_DEPTH = 16  # A folded element may refine to this level, since it may lie among an outline's smallest details.
THIN = 0.04  # A feature narrower than this fraction of a coarse cell may be dropped.
_HARD_POINT_CLEARANCE = 2  # An inner hard point needs this many cells between itself and the contour, or elements fold.
_FLOATING_DISTANCE = _HARD_POINT_CLEARANCE / 2**BEND_DEPTH
"""No level gives that clearance within this fraction of a coarse cell. A hard point there floats: it may move."""
_CELL_PER_WIDTH = 0.7  # This is just under 1/√2, so the diagonal of a cell is shorter than the feature is wide.
_CELL_PER_GAP = 2  # The contour may pass a wall or a hard point at half a cell.
_LEVEL_SLACK = 1e-3  # A size that misses a level's by this little, as by rounding, does not take the next level.


@dataclass(frozen=True, eq=False)
class Refinement:
    """A refinement requests that the quadtrees be at least levels[k] deep around each of the (n, 2) points[k]."""

    points: Floats
    levels: Ints

    def __add__(self, other: "Refinement") -> "Refinement":
        """Combine the requests of both."""
        points = np.concatenate([self.points, other.points])
        return Refinement(points, np.concatenate([self.levels, other.levels]))


@dataclass(frozen=True, eq=False)
class HotSpots:
    """An earlier solution's error asks for cells no larger than cell_sizes[k] at the (n, 2) chart points[k]."""

    points: Floats
    cell_sizes: Floats


def levels_for(sizes: Floats, cell: float, deepest: int) -> Ints:
    """Count how often a coarse cell must be halved to be no larger than each of the (n,) sizes, up to `deepest`."""
    halvings = np.log2(cell / np.clip(sizes, cell / 2**deepest, cell))
    return np.ceil(halvings - _LEVEL_SLACK).astype(int)


def contour_levels(sizes: FeatureSizes, gaps: Floats, cell: float, turning_angle: float) -> Ints:
    """Return the level that each of n points of a contour needs, given its gap to the nearest hard point or wall."""
    for_bends = levels_for(turning_angle * sizes.radius, cell, BEND_DEPTH)
    narrowest = np.minimum(_CELL_PER_WIDTH * sizes.width, _CELL_PER_GAP * gaps)
    for_gaps = levels_for(narrowest, cell, GAP_DEPTH)
    return np.maximum(for_bends, for_gaps)


def clear_hard_points(levelsets: LevelSets, hard_points: Floats, inner: Mask, cell: float) -> tuple[Refinement, Mask]:
    """Return the refinement that keeps the `inner` hard points clear of the contours, and mark those that float."""
    distance = np.full(len(hard_points), np.inf)
    if inner.any():
        for levelset in levelsets.each:
            phi, phi_x, phi_y = levelset.derivatives(hard_points[inner], 1)
            to_contour = np.abs(phi) / (np.hypot(phi_x, phi_y) + TINY)
            distance[inner] = np.minimum(distance[inner], to_contour)
    levels = levels_for(distance / _HARD_POINT_CLEARANCE, cell, BEND_DEPTH)
    return Refinement(hard_points, levels), distance < _FLOATING_DISTANCE * cell


def local_sizes(points: Floats, vertices: Floats) -> Floats:
    """Estimate the size of the cell at each of (n, 2) points, as the distance to the third nearest vertex."""
    distances, _ = KDTree(vertices).query(points, k=3)
    return distances[:, -1]


def one_level_finer(points: Floats, sizes: Floats, cell: float, deepest: int) -> Refinement | None:
    """Request that the cells of these (n,) sizes at the (n, 2) points be halved, or return None if none may be."""
    levels = levels_for(sizes, cell, deepest + 1) + 1
    if levels.min() > deepest:
        return None
    return Refinement(points, np.minimum(levels, deepest))
