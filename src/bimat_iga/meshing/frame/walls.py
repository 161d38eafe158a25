"""This module measures the gap between a contour φ = 0 and the walls, and finds the slivers between them.

A wall is a curve on which a contour can end: the domain's boundary, or the interface of a material that lies on top.
Its open side is the one on which the contour is visible. A contour that runs along a wall needs cells as small as the
gap between them. Where that gap stays next to nothing over a long way, the strip is a sliver. It is dropped, and the
material beyond it reaches the wall. Both curves are known only by samples. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.indexing import component_labels

SLIVER = 0.01  # A sliver is narrower than this fraction of a coarse cell.
_SLIVER_LENGTH = 1.5  # It is longer than this many cells. A shorter strip that widens is a contour touching the wall.
_PARALLEL_COSINE = 0.87  # A contour runs along a wall if their normals are within about 30° of each other.
_NEIGHBOUR_DISTANCE = 2  # Samples of a contour are neighbours if they are within this many spacings of each other.
_BEHIND_WALL = 0.5  # Between two samples, a curved wall falls behind its tangent by less than this many sliver widths.


@dataclass(frozen=True, eq=False)
class Clearance:
    """A clearance tells how far each of n points lies from a wall, and in which direction."""

    gaps: Floats
    """These (n,) distances are positive on the open side of the wall, and infinite far from it."""
    normals: Floats
    """These (n, 2) normals of the wall point toward its open side."""

    def parallel_gaps(self, normals: Floats) -> Floats:
        """Return the (n,) unsigned gaps where a curve with these (n, 2) normals runs along the wall, else infinity."""
        cosines = (normals * self.normals).sum(axis=1)
        return np.where(np.abs(cosines) > _PARALLEL_COSINE, np.abs(self.gaps), np.inf)


@dataclass(frozen=True, eq=False)
class Wall:
    """A wall is known by (n, 2) samples at most `spacing` apart, and their (n, 2) normals toward its open side."""

    points: Floats
    normals: Floats
    spacing: float

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def clearance(self, points: Floats, reach: float) -> Clearance:
        """Measure the (n, 2) points' gaps, up to `reach`. Each sample represents a short piece of its tangent."""
        distances, nearest = self._tree.query(points, distance_upper_bound=reach)
        near = np.isfinite(distances)
        gaps, normals = np.full(len(points), np.inf), np.zeros((len(points), 2))
        normals[near] = self.normals[nearest[near]]
        offsets = points[near] - self.points[nearest[near]]
        across = (offsets * normals[near]).sum(axis=1)
        along = np.sqrt(np.maximum(distances[near] ** 2 - across**2, 0))
        beyond_piece = np.maximum(along - self.spacing, 0)
        gaps[near] = np.copysign(np.hypot(across, beyond_piece), across)
        return Clearance(gaps, normals)


@dataclass(frozen=True, eq=False)
class Slivers:
    """The slivers of one contour are known by those m of its samples that bound them."""

    found: Mask
    """This mask marks those samples among all of the contour's."""
    points: Floats
    """The samples have these (m, 2) positions."""
    clearance: Clearance
    """The samples have this clearance from their wall."""
    inside_beyond: Mask
    """This (m,) mask marks the samples beyond which, as seen from the wall, φ is negative."""
    width: float
    """No sliver is wider than this."""
    reach: float
    """Every point of a sliver is this near one of its samples."""

    def near(self, points: Floats) -> Mask:
        """Mark the (n, 2) points that are in a sliver, or at its end, where the interface leaves the wall."""
        distances, _ = KDTree(self.points).query(points, distance_upper_bound=2 * self.reach)
        return np.isfinite(distances)

    def filled(self, points: Floats, inside: Mask) -> Mask:
        """Return `inside`, the mask of φ < 0 at (n, 2) points, after those in a sliver take the sign beyond it."""
        if not len(self.points):
            return inside
        distances, nearest = KDTree(self.points).query(points, distance_upper_bound=self.reach)
        near = np.flatnonzero(np.isfinite(distances))
        sample = nearest[near]
        beyond_sample = ((points[near] - self.points[sample]) * self.clearance.normals[sample]).sum(axis=1)
        from_wall = self.clearance.gaps[sample] + beyond_sample
        in_sliver = (from_wall > -_BEHIND_WALL * self.width) & (from_wall < 2 * self.width)
        inside = inside.copy()
        inside[near[in_sliver]] = self.inside_beyond[sample[in_sliver]]
        return inside


def nearest_parallel_wall(clearances: list[Clearance], normals: Floats) -> Clearance:
    """Pick, for each sample of a contour with these (n, 2) normals, the nearest of the walls that it runs along."""
    widths = np.array([clearance.parallel_gaps(normals) for clearance in clearances])  # (walls, n)
    wall, sample = widths.argmin(axis=0), np.arange(len(normals))
    all_gaps = np.array([clearance.gaps for clearance in clearances])
    all_normals = np.array([clearance.normals for clearance in clearances])
    gaps = np.where(np.isfinite(widths[wall, sample]), all_gaps[wall, sample], np.inf)
    return Clearance(gaps, all_normals[wall, sample])


def find_slivers(
    points: Floats, normals: Floats, visible: Mask, clearance: Clearance, cell: float, spacing: float
) -> Slivers:
    """Find the slivers among a contour's (n, 2) samples, whose normals point toward rising φ.

    A stretch of samples that is close enough to a wall bounds a sliver if it is long. It also does if it leads to no
    wider strip among the `visible` samples, as where two small loops coincide.
    """
    width, link = SLIVER * cell, _NEIGHBOUR_DISTANCE * spacing
    found = np.abs(clearance.gaps) < width
    if found.any():
        close = points[found]
        neighbours = KDTree(close).query_pairs(link, output_type="ndarray")
        stretch = component_labels(neighbours, len(close))
        is_long = _box_diagonals(close, stretch) > _SLIVER_LENGTH * cell
        to_wider, _ = KDTree(points[visible & ~found]).query(close, distance_upper_bound=link)
        widens = np.bincount(stretch, np.isfinite(to_wider)) > 0
        is_sliver = is_long | ~widens
        found[found] = is_sliver[stretch]
    own_clearance = Clearance(clearance.gaps[found], clearance.normals[found])
    inside_beyond = (normals[found] * own_clearance.normals).sum(axis=1) < 0
    return Slivers(found, points[found], own_clearance, inside_beyond, width, reach=spacing + width)


def _box_diagonals(points: Floats, stretch: Ints) -> Floats:
    """Return the diagonal of the bounding box of each stretch, given the stretch of each of the (n, 2) points."""
    low, high = np.full((stretch.max() + 1, 2), np.inf), np.full((stretch.max() + 1, 2), -np.inf)
    np.minimum.at(low, stretch, points)
    np.maximum.at(high, stretch, points)
    return np.hypot(*(high - low).T)
