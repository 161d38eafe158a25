"""The survey of a design: where its contours are seen, which features are too thin, and what cells they need.

A contour is seen where it lies in the domain, and no later material covers it. The survey needs no
lattice, so the lattice can be sized to it. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.contour import feature_sizes, sample_contour
from bimat_iga.meshing.cut.signs import ambiguous_cells, without_specks
from bimat_iga.meshing.frame.lattice import Frame, Lattice
from bimat_iga.meshing.frame.sizing import THIN, Refinement, contour_levels
from bimat_iga.meshing.frame.walls import Slivers, Wall, find_slivers, nearest_alongside
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import LevelSet, LevelSets

_SPACING = 1 / 16
"""Distance between a contour's samples, in coarse cells."""
_FEATURE_REACH = 2
"""In coarse cells. A feature wider than this asks for no refinement, and is not measured."""
_FLUSH = 1e-3
"""In coarse cells. A contour this near a wall lies on it, and dropping the strip between them loses nothing."""


@dataclass(frozen=True, eq=False)
class Contour:
    """The visible samples of one level set's zero contour."""

    levelset: LevelSet
    points: Floats
    """(n, 2)."""
    levels: Ints
    """(n,) how deep the lattice must be at each."""
    thin: Mask
    """(n,) those on a feature that is too thin to keep."""
    slivers: Slivers
    wall: Wall
    """The same curve, as the contours of earlier materials meet it."""

    def inside(self, lattice: Lattice) -> Mask:
        """(vertices,) those of the lattice that are in this contour's material, unless they are covered."""
        inside = self.levelset(lattice.knots) < 0
        if self.thin.any():
            inside = without_specks(lattice, inside, self.points, self.thin, self.wall.spacing)
        return self.slivers.filled(lattice.knots, inside)


@dataclass(frozen=True, eq=False)
class Survey:
    levelsets: LevelSets
    contours: list[Contour]
    """One for each level set."""

    @cached_property
    def points(self) -> Floats:
        """(n, 2) on all contours."""
        return np.concatenate([contour.points for contour in self.contours])

    @property
    def refinement(self) -> Refinement:
        return reduce(add, (Refinement(contour.points, contour.levels) for contour in self.contours))

    def ambiguous_cells(self, lattice: Lattice) -> Mask:
        """(cells,) those that a visible contour would cut on both sides of a hanging node."""
        edges = lattice.edges
        ambiguous, seen = np.zeros(len(lattice.sizes), bool), np.ones(len(lattice.sizes), bool)
        for contour in reversed(self.contours):
            inside = contour.inside(lattice)
            ambiguous |= seen & ambiguous_cells(lattice, inside)
            seen &= np.bincount(edges.cell, weights=~inside[edges.start]) > 0
        return ambiguous

    def off_slivers(self, points: Floats) -> Floats:
        """Those of the (n, 2) points that are not where a sliver ends. No finer cell makes an interface exact there."""
        for contour in self.contours:
            points = points[~contour.slivers.near(points)]
        return points


def survey(levelsets: LevelSets, frame: Frame, turn: float) -> Survey:
    """Sample every contour. Each may turn by `turn` radians in a cell."""
    covering: list[Contour] = []
    for levelset in reversed(levelsets.each):
        covering.append(_contour(levelset, covering, frame, turn))
    return Survey(levelsets, covering[::-1])


def _contour(levelset: LevelSet, covering: list[Contour], frame: Frame, turn: float) -> Contour:
    cell, spacing = frame.cell, _SPACING * frame.cell
    points = sample_contour(levelset, spacing)
    sizes = feature_sizes(levelset, points, _FEATURE_REACH * cell)
    clearances = frame.clearances(points) + [other.wall.clearance(points, cell) for other in covering]
    alongside = nearest_alongside(clearances, sizes.normals)
    seen = frame.contains(points)
    for other in covering:
        seen &= other.levelset(points) >= 0
    slivers = find_slivers(points, sizes.normals, seen, alongside, min(cell, *levelset.size), spacing)

    gaps = np.minimum(np.abs(alongside.gaps), KDTree(frame.hard_points).query(points)[0])
    thin = sizes.width < THIN * cell
    dropped = thin | slivers.found
    levels = np.where(dropped, 0, contour_levels(sizes, gaps, cell, turn))

    seen &= ~(slivers.found & (gaps < _FLUSH * cell))
    wall = Wall(points[seen & ~dropped], sizes.normals[seen & ~dropped], spacing)
    return Contour(levelset, points[seen], levels[seen], thin[seen], slivers, wall)
