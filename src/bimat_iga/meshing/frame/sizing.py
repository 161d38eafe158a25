"""How fine the lattice has to be. This goes beyond Kosta and Amir, who cut the level set's own control mesh.

In one cell the contour should turn little, and keep clear of its other branches, the walls and
the hard_points. Each rule gives a largest cell size, and so a level of the quadtree. Level 0 is the coarsest.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.contour import FeatureSizes
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSets

TURN = 0.9
"""Largest angle, in radians, that the contour may turn through across one cell."""
BEND_DEPTH, GAP_DEPTH = 6, 5
"""Levels of the quadtree that curvature, and narrow gaps, may ask for."""
FOLD_DEPTH = 16
"""The same for a fold, which may lie among the small cells of an outline's details."""
THIN = 0.04
"""A feature narrower than this share of a cell may be dropped."""
PIN_CLEARANCE = 2
"""Cells that an inner pin needs between itself and the contour, or the elements around it fold."""
LOOSE = PIN_CLEARANCE / 2**BEND_DEPTH
"""No level gives that clearance to a pin within this share of a coarse cell. It drifts with the smoothing instead."""
_CELL_PER_WIDTH = 0.7
"""Just under 1/√2: the diagonal of a cell is then shorter than the feature is wide."""
_CELL_PER_GAP = 2
"""The contour may pass a wall or a pin at half a cell."""
_LEVEL_SLACK = 1e-3
"""A size that misses a level's by this little, as by rounding, does not take the next level."""


@dataclass(frozen=True, eq=False)
class Refinement:
    """A demand that the quadtree be at least levels[k] deep around points[k]."""

    points: Floats
    """(n, 2)."""
    levels: Ints
    """(n,)."""

    def __add__(self, other: "Refinement") -> "Refinement":
        """Both demands."""
        points = np.concatenate([self.points, other.points])
        return Refinement(points, np.concatenate([self.levels, other.levels]))


@dataclass(frozen=True, eq=False)
class HotSpots:
    """Where an earlier solution's error asks for smaller cells."""

    points: Floats
    """(n, 2) in the chart."""
    cell_sizes: Floats
    """(n,) the largest cell at each."""


def levels_for(sizes: Floats, cell: float, deepest: int) -> Ints:
    """How often a coarse cell must be halved to be no larger than the (n,) sizes, up to `deepest` times."""
    halvings = np.log2(cell / np.clip(sizes, cell / 2**deepest, cell))
    return np.ceil(halvings - _LEVEL_SLACK).astype(int)


def contour_levels(sizes: FeatureSizes, gaps: Floats, cell: float, turn: float) -> Ints:
    """(n,) what points of a contour demand, given their (n,) gaps to the nearest pin or wall alongside."""
    narrowest = np.minimum(_CELL_PER_WIDTH * sizes.width, _CELL_PER_GAP * gaps)
    for_bends = levels_for(turn * sizes.radius, cell, BEND_DEPTH)
    return np.maximum(for_bends, levels_for(narrowest, cell, GAP_DEPTH))


def around_pins(levelsets: LevelSets, hard_points: Floats, inner: Mask, cell: float) -> tuple[Refinement, Mask]:
    """What keeps the inner ones of the (n, 2) hard_points clear of the contours, and which hard_points are loose."""
    distance = np.full(len(hard_points), np.inf)
    for levelset in levelsets.each if inner.any() else ():
        value, *slope = levelset.derivatives(hard_points[inner], 1)
        distance[inner] = np.minimum(distance[inner], np.abs(value) / (np.hypot(*slope) + TINY))
    levels = levels_for(distance / PIN_CLEARANCE, cell, BEND_DEPTH)
    return Refinement(hard_points, levels), distance < LOOSE * cell


def local_sizes(points: Floats, lattice_points: Floats) -> Floats:
    """(n,) about the side of the lattice's cell at each of (n, 2) points: the distance to the third nearest vertex."""
    return KDTree(lattice_points).query(points, k=3)[0][:, -1]


def one_level_finer(points: Floats, sizes: Floats, cell: float, deepest: int) -> Refinement | None:
    """A demand to halve the cells of these (n,) sizes at the (n, 2) points, or None if all are at the deepest level."""
    levels = levels_for(sizes, cell, deepest + 1) + 1
    if levels.min() > deepest:
        return None
    return Refinement(points, np.minimum(levels, deepest))
