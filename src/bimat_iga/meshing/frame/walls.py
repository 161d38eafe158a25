"""Walls: the curves on which a contour ends. They are the boundary, and the interfaces of covering materials.

A contour that runs along a wall needs cells as small as the gap between them. Where that gap stays
next to nothing over a long way, the strip is a sliver, and is dropped. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.runtime.arrays import Floats, Ints, Mask

SLIVER = 0.01
"""A strip between a contour and a wall is dropped if it is narrower than this share of a cell..."""
_SLIVER_LENGTH = 1.5
"""...over this many cells. A shorter one that widens is where a contour touches a wall or crosses it."""
_ALONGSIDE = 0.87
"""About cos 30°: a contour runs along a wall if their normals are within that angle."""
_LINK = 2
"""In spacings of the contour's samples. Samples this near each other are neighbours."""
_BEHIND_WALL = 0.5
"""In widths of a sliver. A curved wall falls behind its tangent by less than this between two samples."""


@dataclass(frozen=True, eq=False)
class Clearance:
    """Where n points lie from a wall."""

    gaps: Floats
    """(n,) positive on the open side of the wall, and infinite far from it."""
    normals: Floats
    """(n, 2) of the wall, toward its open side."""

    def alongside(self, normals: Floats) -> Floats:
        """(n,) the width of the gap where a curve with these (n, 2) normals runs along the wall, else infinity."""
        parallel = np.abs((normals * self.normals).sum(axis=1)) > _ALONGSIDE
        return np.where(parallel, np.abs(self.gaps), np.inf)


@dataclass(frozen=True, eq=False)
class Wall:
    """A curve, known by points on it that are at most `spacing` apart."""

    points: Floats
    """(n, 2)."""
    normals: Floats
    """(n, 2) toward the open side."""
    spacing: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def clearance(self, points: Floats, reach: float) -> Clearance:
        """Of (n, 2) points. Each sample stands for a short piece of its tangent."""
        distances, nearest = self._tree.query(points, distance_upper_bound=reach)
        near = np.isfinite(distances)
        gaps, normals = np.full(len(points), np.inf), np.zeros((len(points), 2))
        normals[near] = self.normals[nearest[near]]
        across = ((points[near] - self.points[nearest[near]]) * normals[near]).sum(axis=1)
        along = np.sqrt(np.maximum(distances[near] ** 2 - across**2, 0))
        gaps[near] = np.copysign(np.hypot(across, np.maximum(along - self.spacing, 0)), across)
        return Clearance(gaps, normals)


@dataclass(frozen=True, eq=False)
class Slivers:
    """The samples of one contour that bound a sliver, and what takes the sliver's place."""

    found: Mask
    """(samples of the contour,)."""
    points: Floats
    """(slivers' samples, 2)."""
    clearance: Clearance
    """Of those points."""
    inside: Mask
    """Whether the contour's own material lies beyond each, as seen from the wall."""
    width: float
    reach: float
    """Every point of a sliver is this near one of its samples."""

    def near(self, points: Floats) -> Mask:
        """Whether each of (n, 2) points is in a sliver, or where the interface leaves the wall at its end."""
        return np.isfinite(KDTree(self.points).query(points, distance_upper_bound=2 * self.reach)[0])

    def filled(self, points: Floats, inside: Mask) -> Mask:
        """The signs of (n, 2) points, where those in a sliver take the sign beyond it."""
        if not len(self.points):
            return inside
        distances, nearest = KDTree(self.points).query(points, distance_upper_bound=self.reach)
        near = np.flatnonzero(np.isfinite(distances))
        sample = nearest[near]
        beyond_sample = ((points[near] - self.points[sample]) * self.clearance.normals[sample]).sum(axis=1)
        depth = self.clearance.gaps[sample] + beyond_sample
        within = (depth > -_BEHIND_WALL * self.width) & (depth < 2 * self.width)
        inside = inside.copy()
        inside[near[within]] = self.inside[sample[within]]
        return inside


def nearest_alongside(clearances: list[Clearance], normals: Floats) -> Clearance:
    """For each sample of a contour with these (n, 2) normals, the nearest wall that it runs along."""
    widths = np.array([clearance.alongside(normals) for clearance in clearances])
    nearest = widths.argmin(axis=0), np.arange(len(normals))
    gaps = np.array([clearance.gaps for clearance in clearances])[nearest]
    wall_normals = np.array([clearance.normals for clearance in clearances])[nearest]
    return Clearance(np.where(np.isfinite(widths[nearest]), gaps, np.inf), wall_normals)


def find_slivers(
    points: Floats, normals: Floats, seen: Mask, clearance: Clearance, cell: float, spacing: float
) -> Slivers:
    """Among a contour's (n, 2) samples, the stretches within a sliver's width of a wall: long ones, and those
    that lead to no wider strip among the `seen` samples, as where two small loops coincide."""
    width, link = SLIVER * cell, _LINK * spacing
    found = np.abs(clearance.gaps) < width
    if found.any():
        close = points[found]
        stretch = _stretches(close, link)
        leads_on = np.isfinite(KDTree(points[seen & ~found]).query(close, distance_upper_bound=link)[0])
        widens = np.bincount(stretch, leads_on) > 0
        found[found] = ((_diagonals(close, stretch) > _SLIVER_LENGTH * cell) | ~widens)[stretch]
    kept = Clearance(clearance.gaps[found], clearance.normals[found])
    falls_off_wall = (normals[found] * kept.normals).sum(axis=1) < 0
    return Slivers(found, points[found], kept, falls_off_wall, width, spacing + width)


def _stretches(points: Floats, link: float) -> Ints:
    """(n,) the number of each point's chain of neighbours."""
    pairs = KDTree(points).query_pairs(link, output_type="ndarray")
    graph = sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(len(points), len(points)))
    return connected_components(graph, directed=False)[1]


def _diagonals(points: Floats, stretch: Ints) -> Floats:
    """(stretches,) of the box around each one's points."""
    low, high = np.full((stretch.max() + 1, 2), np.inf), np.full((stretch.max() + 1, 2), -np.inf)
    np.minimum.at(low, stretch, points)
    np.maximum.at(high, stretch, points)
    return np.hypot(*(high - low).T)
