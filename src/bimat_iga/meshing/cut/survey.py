"""This module surveys a design before it is meshed: it samples each contour φ = 0, and finds the cells that it needs.

A contour is visible where it lies in the domain, and no material of a higher index covers it. It ends on walls, which
are the boundary and the contours of those materials. Two kinds of feature are dropped and not resolved: one that is too
thin, and a sliver, a long and very narrow strip between the contour and a wall.

The survey needs no mesh, so the lattice (the quadtree background mesh) can be sized to it. Its unrefined cells, the
frame, give the unit of length. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.contour import feature_sizes, sample_contour
from bimat_iga.meshing.cut.signs import ambiguous_cells, without_thin_islands
from bimat_iga.meshing.frame.lattice import Frame, Lattice
from bimat_iga.meshing.frame.sizing import THIN, Refinement, contour_levels
from bimat_iga.meshing.frame.walls import Slivers, Wall, find_slivers, nearest_parallel_wall
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import LevelSet, LevelSets

_SPACING = 1 / 16  # A contour's samples are this many coarse cells apart.
_FEATURE_REACH = 2  # A feature wider than this many coarse cells needs no refinement, and is not measured.
_FLUSH = 1e-3  # A contour within this many coarse cells of a wall lies on it, and dropping the strip loses nothing.


@dataclass(frozen=True, eq=False)
class Contour:
    """One level set's zero contour is known by its n visible samples."""

    levelset: LevelSet
    points: Floats
    """The samples have these (n, 2) positions."""
    levels: Ints
    """The lattice must be levels[k] deep at sample k."""
    thin: Mask
    """This mask marks the samples on a feature that is too thin to keep."""
    slivers: Slivers
    wall: Wall
    """The contours of the covered materials meet this one as a wall, which lacks its dropped features."""

    def inside(self, lattice: Lattice) -> Mask:
        """Mark the lattice's vertices at which φ < 0, once the thin features and the slivers are dropped."""
        inside = self.levelset(lattice.sign_points) < 0
        if self.thin.any():
            inside = without_thin_islands(lattice, inside, self.points, self.thin, self.wall.spacing)
        return self.slivers.filled(lattice.sign_points, inside)


@dataclass(frozen=True, eq=False)
class Survey:
    """A survey holds the contour of each level set of a design."""

    levelsets: LevelSets
    contours: list[Contour]

    @cached_property
    def points(self) -> Floats:
        """Return the (n, 2) samples of all contours."""
        return np.concatenate([contour.points for contour in self.contours])

    @property
    def refinement(self) -> Refinement:
        """Return the depth that the lattice needs at each of those samples."""
        return Refinement(self.points, np.concatenate([contour.levels for contour in self.contours]))

    def ambiguous_cells(self, lattice: Lattice) -> Mask:
        """Mark the cells that a visible contour would cut on both sides of a hanging node."""
        edges = lattice.edges
        ambiguous = np.zeros(len(lattice.sizes), bool)
        uncovered = np.ones(len(lattice.sizes), bool)
        for contour in reversed(self.contours):
            inside = contour.inside(lattice)
            ambiguous |= uncovered & ambiguous_cells(lattice, inside)
            has_vertex_outside = np.bincount(edges.cell, weights=~inside[edges.start]) > 0
            uncovered &= has_vertex_outside
        return ambiguous

    def away_from_slivers(self, points: Floats) -> Floats:
        """Leave out those of the (n, 2) points that are near a sliver, where no refinement makes an interface exact."""
        for contour in self.contours:
            points = points[~contour.slivers.near(points)]
        return points


def survey_design(levelsets: LevelSets, frame: Frame, turning_angle: float) -> Survey:
    """Survey every contour, the topmost first. A contour's tangent may rotate by `turning_angle` across one cell."""
    contours: list[Contour] = []
    for levelset in reversed(levelsets.each):
        contours.append(_survey_contour(levelset, contours, frame, turning_angle))
    return Survey(levelsets, contours[::-1])


def _survey_contour(levelset: LevelSet, covering: list[Contour], frame: Frame, turning_angle: float) -> Contour:
    """Survey one level set, given the contours of the materials that cover it."""
    cell, spacing = frame.cell, _SPACING * frame.cell
    points = sample_contour(levelset, spacing)
    sizes = feature_sizes(levelset, points, _FEATURE_REACH * cell)

    visible, clearances = frame.contains(points), frame.clearances(points)
    for other in covering:
        visible &= other.levelset(points) >= 0
        clearances.append(other.wall.clearance(points, cell))
    to_wall = nearest_parallel_wall(clearances, sizes.normals)
    slivers = find_slivers(points, sizes.normals, visible, to_wall, min(cell, *levelset.size), spacing)

    to_hard_point, _ = KDTree(frame.hard_points).query(points)
    gaps = np.minimum(np.abs(to_wall.gaps), to_hard_point)
    thin = sizes.width < THIN * cell
    dropped = thin | slivers.found
    levels = np.where(dropped, 0, contour_levels(sizes, gaps, cell, turning_angle))

    lies_on_wall = slivers.found & (gaps < _FLUSH * cell)
    visible &= ~lies_on_wall
    meshed = visible & ~dropped
    wall = Wall(points[meshed], sizes.normals[meshed], spacing)
    return Contour(levelset, points[visible], levels[visible], thin[visible], slivers, wall)
