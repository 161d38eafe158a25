"""The first stage's variables, and the filter that makes smooth densities of them.

There is a variable for each density and each pixel of a regular grid, and mirror images share one. The filtered density
at any point is the mean of the variables around it, weighted by a cone. In a kept region it is fixed instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.domain.pixels import Pixels
from bimat_iga.optimization.claims import Claim, settled_claims
from bimat_iga.optimization.density.mixture import ranked
from bimat_iga.optimization.density.settings import SETTINGS
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Filter:
    """The filtered densities at some points."""

    weights: sparse.csr_array
    """(points, variables of one density)."""
    fixed: Floats
    """(densities, points) the value in a kept region, and NaN elsewhere."""

    def __call__(self, variables: Floats) -> Floats:
        """(densities, points) from (densities, variables)."""
        return np.where(np.isnan(self.fixed), np.clip(variables @ self.weights.T, 0, 1), self.fixed)

    def pull_back(self, gradient: Floats) -> Floats:
        return (gradient * np.isnan(self.fixed)) @ self.weights


@dataclass(frozen=True, eq=False)
class Grid:
    problem: Problem
    boundary: Boundary
    pixels: Pixels
    radius: float
    """Of the filter."""
    reliefs: Sequence[Claim] = ()
    """Holes that the first stage imposes on itself, wherever the problem claims nothing."""

    def _mirrored(self, points: Floats) -> Floats:
        """(images, n, 2) the chart points themselves, and then their mirror images."""
        images = [points]
        for axis, name in enumerate("xy"):
            if name in self.problem.design.symmetry:
                images += [np.where(np.arange(2) == axis, self.pixels.chart.size - image, image) for image in images]
        return np.array(images)

    @cached_property
    def _in_use(self) -> Ints:
        """The pixels that reach into the domain."""
        chart, centers = self.pixels.chart, self.pixels.centers
        near = self.pixels.inside.copy()
        if not near.all():
            near[~near] = chart.outline.nearest(chart.map(centers[~near])[0]).distances > -self.pixels.size.max() / 2
        return np.flatnonzero(near)

    @cached_property
    def _sharing(self) -> tuple[Ints, Ints]:
        """For each variable one of the pixels in use, and for each of those its variable."""
        columns, rows = np.moveaxis(self._mirrored(self.pixels.centers[self._in_use]) // self.pixels.size, 2, 0)
        lowest_image = (rows * self.pixels.counts[0] + columns).min(axis=0)
        _, first, variables = np.unique(lowest_image, return_index=True, return_inverse=True)
        return first, variables

    @cached_property
    def _centers(self) -> KDTree:
        return KDTree(self.pixels.centers[self._in_use])

    @cached_property
    def places(self) -> Floats:
        """(variables, 2) in the chart."""
        return self.pixels.centers[self._in_use[self._sharing[0]]]

    @cached_property
    def fixed(self) -> Floats:
        """(densities, variables) the value in a kept region, and NaN elsewhere."""
        return self.fixed_at(self.places)

    def nearest(self, points: Floats) -> Ints:
        """(n,) the variable that is nearest each chart point."""
        return self._sharing[1][self._centers.query(points)[1]]

    def filter_at(self, points: Floats) -> Filter:
        """For (n, 2) chart points in the domain."""
        pairs = KDTree(points).sparse_distance_matrix(self._centers, self.radius, output_type="ndarray")
        cone = 1 - pairs["v"] / self.radius
        weights = cone / np.bincount(pairs["i"], cone)[pairs["i"]]
        entries = weights, (pairs["i"], self._sharing[1][pairs["j"]])
        return Filter(sparse.csr_array(entries, (len(points), len(self.places))), self.fixed_at(points))

    @cached_property
    def span(self) -> float:
        """The shorter side of a knot span."""
        return float((np.array(self.pixels.chart.size) / self.problem.design.spans).min())

    @cached_property
    def _claims(self) -> list[Claim]:
        """The weakest first. The cushion under a load grows to a skin that the elements can see."""
        materials, design = self.problem.materials, self.problem.design
        named = zip(materials.names, materials.listed, strict=True)
        skin = max(
            SETTINGS.skin * self.span, *(design.width_of(name) or 0 for name, material in named if not material.void)
        )
        claims = [*self.reliefs, *settled_claims(self.problem, self.boundary, self.span)[::-1]]
        return [claim if claim.firm else replace(claim, shape=claim.shape.buffer(skin)) for claim in claims]

    def fixed_at(self, points: Floats) -> Floats:
        """(densities, n) the value at each chart point that is kept, or whose mirror image is; NaN elsewhere."""
        materials = self.problem.materials
        rank_of, holes = np.argsort(ranked(self.problem)), sum(material.void for material in materials.listed)
        images = self.pixels.chart.map(self._mirrored(points).reshape(-1, 2))[0]
        fixed = np.full((len(rank_of) - 1, len(points)), np.nan)
        for claim in self._claims:
            kept = shapely.contains_xy(claim.shape, images).reshape(-1, len(points)).any(axis=0)
            if claim.material is None:
                fixed[:holes, kept] = 1
            else:
                rank = rank_of[claim.material]
                fixed[:rank, kept], fixed[rank : rank + 1, kept] = 1, 0
        return fixed
