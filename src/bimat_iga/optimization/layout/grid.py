"""The first stage's variables, and the filter that makes smooth densities of them.

There is a variable for each density and each pixel of a regular grid, and mirror images share one. Under a rotational
symmetry the variables lie on circles instead, and the sectors share them. The filtered density at any point is the mean
of the variables around it, weighted by a cone. In a kept region it is fixed instead.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.kept import Kept, kept_regions
from bimat_iga.design.starts.pixels import Pixels
from bimat_iga.design.symmetry import Symmetry, symmetry_of
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.settings import SETTINGS
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Filter:
    """A filter takes the variables to the filtered densities at some points."""

    weights: sparse.csr_array
    """This (points, variables) matrix holds the cone's weights, and serves each density."""
    fixed: Floats
    """These (densities, points) values are prescribed in kept regions, and NaN elsewhere."""

    def __call__(self, variables: Floats) -> Floats:
        """Filter (densities, variables) values into (densities, points) densities."""
        return np.where(np.isnan(self.fixed), np.clip(variables @ self.weights.T, 0, 1), self.fixed)

    def pull_back(self, gradient: Floats) -> Floats:
        """Convert a (densities, points) gradient into a (densities, variables) one, by the chain rule."""
        return (gradient * np.isnan(self.fixed)) @ self.weights


@dataclass(frozen=True, eq=False)
class Grid:
    """The grid of variables covers the chart, which is the rectangle on which the level sets are defined."""

    problem: Problem
    boundary: Boundary
    pixels: Pixels
    radius: float
    """The filter's cone has this radius."""
    corners: Floats
    """Small holes cut away these (n, 2) sharp inner corners, at which the stress would be singular."""

    @cached_property
    def reliefs(self) -> shapely.Geometry:
        """Return the holes around the sharp inner corners. They give way to every kept region."""
        return shapely.MultiPoint(self.corners).buffer(SETTINGS.relief * self.radius)

    @cached_property
    def _symmetry(self) -> Symmetry:
        return symmetry_of(self.problem)

    def _on_circles(self) -> tuple[Floats, Ints]:
        """Lay (n, 2) points of the plane on circles, about a pixel apart. Images of each other share a number."""
        symmetry, spacing = self._symmetry, self.pixels.size.max()
        farthest = np.linalg.norm(self.pixels.chart.map(self.pixels.centers)[0] - symmetry.center, axis=1).max()
        points, groups, first_group = [], [], 0
        for radius in np.arange(spacing / 2, farthest + spacing, spacing):
            in_sector = max(round(2 * np.pi * radius / symmetry.sectors / spacing), 1)
            numbers = np.arange(in_sector * symmetry.sectors)
            points.append(symmetry.center + as_pairs(radius * np.exp(2j * np.pi * numbers / len(numbers))))
            groups.append(first_group + numbers % in_sector)
            first_group += in_sector
        return np.concatenate(points), np.concatenate(groups)

    @cached_property
    def _points(self) -> tuple[Floats, Ints]:
        """The (n, 2) chart points in and just around the domain carry the variables of these (n,) numbers."""
        chart, centers = self.pixels.chart, self.pixels.centers
        if self._symmetry.sectors > 1:
            in_plane, groups = self._on_circles()
            centers = chart.locate(in_plane)
        else:
            images = self._symmetry.images(centers)
            in_plane, (_, pixels) = images[0], KDTree(images[0]).query(images)
            groups = pixels.min(axis=0)
        near = chart.outline.contains(in_plane)
        if not near.all():
            near[~near] = chart.outline.nearest(in_plane[~near]).distances > -self.pixels.size.max() / 2
        _, variables = np.unique(groups[near], return_inverse=True)
        return centers[near], variables

    @cached_property
    def _centers(self) -> KDTree:
        return KDTree(self._points[0])

    @cached_property
    def places(self) -> Floats:
        """The variables lie at these (variables, 2) chart points."""
        points, variables = self._points
        _, first = np.unique(variables, return_index=True)
        return points[first]

    @cached_property
    def fixed(self) -> Floats:
        """These (densities, variables) values are prescribed in kept regions, and NaN elsewhere."""
        return self.fixed_at(self.places)

    def nearest(self, points: Floats) -> Ints:
        """Return the number of the variable that is nearest each of (n, 2) chart points."""
        return self._points[1][self._centers.query(points)[1]]

    def filter_at(self, points: Floats) -> Filter:
        """Build the filter for (n, 2) chart points in the domain."""
        pairs = KDTree(points).sparse_distance_matrix(self._centers, self.radius, output_type="ndarray")
        point, pixel, distance = pairs["i"], pairs["j"], pairs["v"]
        cone = 1 - distance / self.radius
        weights = cone / np.bincount(point, cone)[point]
        entries = weights, (point, self._points[1][pixel])
        return Filter(sparse.csr_array(entries, (len(points), len(self.places))), self.fixed_at(points))

    @cached_property
    def span(self) -> float:
        """Return the shorter side of a knot span, or of the polar splines' if the design repeats around a centre."""
        return float((np.array(self.pixels.chart.size) / self.problem.design.spans).min()) * self._symmetry.coarseness

    @cached_property
    def _kept(self) -> list[Kept]:
        """List the kept regions in rising priority. The thin solid under a load is widened for the elements to see."""
        materials, design = self.problem.materials, self.problem.design
        named = zip(materials.names, materials.listed, strict=True)
        solid_widths = [design.width_of(name) or 0 for name, material in named if not material.void]
        skin = max(self.pixels.size.max(), *solid_widths)
        regions = kept_regions(self.problem, self.boundary, self.corners, self.span)[::-1]
        if len(self.corners):
            regions.insert(0, Kept("the corners", materials.hole, self.reliefs))
        widenings = [0.0 if region.firm else max(skin - region.depth, 0.0) for region in regions]
        pairs = zip(regions, widenings, strict=True)
        return [replace(region, shape=region.shape.buffer(by)) if by else region for region, by in pairs]

    def fixed_at(self, points: Floats) -> Floats:
        """Return (densities, n) values for the chart points that lie in a kept region or its image; NaN elsewhere."""
        materials = self.problem.materials
        rank_of, holes = np.argsort(ranked(self.problem)), sum(material.void for material in materials.listed)
        images = self._symmetry.images(points).reshape(-1, 2)
        fixed = np.full((len(rank_of) - 1, len(points)), np.nan)
        for region in self._kept:
            kept = shapely.contains_xy(region.shape, images).reshape(-1, len(points)).any(axis=0)
            if region.material is None:  # Any solid will do.
                fixed[:holes, kept] = 1
            else:  # The densities below the material's rank are 1, and the next one is 0.
                rank = rank_of[region.material]
                fixed[:rank, kept], fixed[rank : rank + 1, kept] = 1, 0
        return fixed
