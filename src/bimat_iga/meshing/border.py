"""This module samples the border of one material on the level sets' exact contours, and differentiates its points.

Material k + 1 lies where level set k is negative and no later one is. So its border is made of its own contour φ = 0,
and of the contours of later materials where they cover it. A junction is a point at which the border ends on the
domain's outline, or at which three materials meet. None of this needs a mesh.

As φ rises by dφ at a point of its contour, the point moves by -∇φ dφ / |∇φ|². A junction must also stay on another
curve, and so slides along that one. The level sets are defined on the chart, a rectangle that is mapped to the domain.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSets

_NEWTON_STEPS = 4  # From a tenth of the spacing off the contour, this many steps leave only rounding.
_ON_CONTOUR = 1e-9  # A point that Newton's method leaves more knot spans off, as at a saddle, is not used.
_SHALLOWEST = 0.2  # The sine of a junction's angle counts as at least this, since below it the motion is not linear.
_FLAT = TINY**0.25  # This is added to |∇φ|, so that a level stretch of φ divides nothing by zero.


def dot(a: Floats, b: Floats) -> Floats:
    """Return the (n,) dot products of the rows of two (n, 2) arrays."""
    return np.einsum("ni,ni->n", a, b)


def value_rows(levelsets: LevelSets, sets: Ints | int, points: Floats) -> sparse.csr_array:
    """Build the (n, coefficients) matrix that gives level set sets[k] at each of the (n, 2) chart points[k]."""
    indices, weights = levelsets.stencils(np.broadcast_to(sets, len(points)), points)
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    return sparse.csr_array((weights.ravel(), indices.ravel(), starts), (len(points), levelsets.coefficients.size))


@dataclass(frozen=True, eq=False)
class CurvePoints:
    """These n points lie on a border or on the outline. Indexing selects some, and `+` joins two sets of them."""

    in_chart: Floats
    """The points have these (n, 2) positions in the chart."""
    points: Floats
    """They have these (n, 2) positions in the domain."""
    normals: Floats
    """These (n, 2) unit normals point into the material. They are zero on the outline."""
    motions: Floats
    """The points move by these (n, 2) vectors per unit rise of φ. They are zero on the outline."""
    sets: Ints
    """Point k lies on the contour of the level set sets[k]."""

    @staticmethod
    def fixed(points: Floats) -> "CurvePoints":
        """Wrap (n, 2) points of the domain that do not depend on the design."""
        zeros = np.zeros(points.shape)
        return CurvePoints(in_chart=zeros, points=points, normals=zeros, motions=zeros, sets=np.zeros(len(points), int))

    @property
    def _arrays(self) -> tuple[Floats, Floats, Floats, Floats, Ints]:
        return self.in_chart, self.points, self.normals, self.motions, self.sets

    def __getitem__(self, which: Ints | Mask) -> "CurvePoints":
        numbers = np.flatnonzero(which) if which.dtype == bool else which
        return CurvePoints(*(array.take(numbers, axis=0) for array in self._arrays))

    def __add__(self, other: "CurvePoints") -> "CurvePoints":
        pairs = zip(self._arrays, other._arrays, strict=True)
        return CurvePoints(*(np.concatenate(pair) for pair in pairs))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def tangents(self) -> Floats:
        """Return the normals, rotated counter-clockwise by a right angle."""
        return self.normals[:, ::-1] * [-1, 1]


def contour_points(levelsets: LevelSets, chart: Chart, in_chart: Floats, sets: Ints) -> CurvePoints:
    """Describe (n, 2) chart points on the contours of the level sets `sets`. Their normals point toward rising φ."""
    points, jacobians = chart.map(in_chart)
    _, gradients = levelsets.slopes(sets, in_chart)
    if chart.surface is not None:  # On a patch, the gradient in the domain is J⁻ᵀ times that in the chart.
        gradients = np.linalg.solve(jacobians.transpose(0, 2, 1), gradients[:, :, None])[:, :, 0]
    steepness = np.hypot(*gradients.T)[:, None] + _FLAT
    return CurvePoints(in_chart, points, normals=gradients / steepness, motions=-gradients / steepness**2, sets=sets)


def _sliding_along(points: CurvePoints, tangents: Floats) -> CurvePoints:
    """Make the points move along these (n, 2) tangents of other curves, with the same normal motion as before."""
    sine = dot(points.normals, tangents)
    safe_sine = np.copysign(np.maximum(np.abs(sine), _SHALLOWEST), sine)
    speeds = dot(points.motions, points.normals) / safe_sine
    return replace(points, motions=tangents * speeds[:, None])


class OutlineSamples(NamedTuple):
    """These samples of the outline run along each of its curves in order, and include both its ends."""

    curves: Ints
    arc_lengths: Floats
    points: Floats
    in_chart: Floats
    tree: KDTree


@lru_cache(maxsize=8)
def sample_outline(chart: Chart, spacing: float) -> OutlineSamples:
    """Sample the domain's outline at most `spacing` apart."""
    by_curve = [np.linspace(0, length, int(length / spacing) + 2) for length in chart.outline.lengths]
    curves = np.repeat(np.arange(len(by_curve)), [len(along) for along in by_curve])
    arc_lengths = np.concatenate(by_curve)
    points = chart.outline.at(curves, arc_lengths).points
    return OutlineSamples(curves, arc_lengths, points, chart.locate(points), KDTree(points))


@dataclass(frozen=True, eq=False)
class Border:
    """This is one material's border within the domain, sampled about `spacing` apart. Lengths are the domain's."""

    levelsets: LevelSets
    chart: Chart
    material: int
    spacing: float

    @property
    def span(self) -> float:
        """Return the shorter side of a knot span of the level sets."""
        return self.levelsets.span

    def at(self, in_chart: Floats, sets: Ints) -> CurvePoints:
        """Describe (n, 2) chart points on the contours of the level sets `sets`, with normals into the material."""
        found = contour_points(self.levelsets, self.chart, in_chart, sets)
        on_own_contour = sets == self.material - 1  # The material lies where its own φ is negative.
        signs = np.where(on_own_contour, -1, 1)
        return replace(found, normals=signs[:, None] * found.normals)

    def shifted(self, points: CurvePoints, offsets: Floats) -> Floats:
        """Return the (n, 2) chart points that the points reach by these small (n, 2) offsets in the domain."""
        if self.chart.surface is None:
            return points.in_chart + offsets
        _, jacobians = self.chart.map(points.in_chart)
        return points.in_chart + np.linalg.solve(jacobians, offsets[:, :, None])[:, :, 0]

    def _bounds_material(self, in_chart: Floats, sets: Ints) -> Mask:
        """Mark the points of the contours `sets` at which the material lies on one side."""
        if len(self.levelsets.each) == 1:
            return np.ones(len(sets), bool)
        inner_material = sets + 1
        outer_material = np.zeros(len(sets), int)  # This one would lie there without the contour's own level set.
        for number, levelset in enumerate(self.levelsets.each):
            outer_material[(levelset(in_chart) < 0) & (sets != number)] = number + 1
        visible = outer_material < inner_material
        return visible & ((outer_material == self.material) | (inner_material == self.material))

    def project(self, in_chart: Floats, sets: Ints) -> tuple[CurvePoints, Ints]:
        """Move (n, 2) chart points onto the contours `sets`. Return those that reach the border, and their indices."""
        for _ in range(_NEWTON_STEPS + 1):
            values, gradients = self.levelsets.slopes(sets, in_chart)
            steepness = np.hypot(*gradients.T) + _FLAT
            distances = np.clip(values / steepness, -self.spacing, self.spacing)
            in_chart = in_chart - gradients * (distances / steepness)[:, None]
            converged = np.abs(distances) < _ON_CONTOUR * self.span
            if converged.all():
                break
        within_chart = ((in_chart >= 0) & (in_chart <= self.chart.size)).all(axis=1)
        found = np.flatnonzero(within_chart & converged & self._bounds_material(in_chart, sets))
        return self.at(in_chart[found], sets[found]), found

    def rates(self, *terms: tuple[CurvePoints, Floats]) -> sparse.csr_array:
        """Differentiate n sums of weight · position by the level sets' coefficients, as (n, coefficients).

        Each term holds n points and their (n, 2) weights, and adds one product to each sum.
        """
        first, *others = (points for points, _ in terms)
        points = sum(others, start=first)
        weights = np.concatenate([weights for _, weights in terms])
        indices, values = self.levelsets.stencils(points.sets, points.in_chart)
        values *= dot(points.motions, weights)[:, None]
        rows = np.tile(np.arange(len(first)), len(terms)).repeat(indices.shape[1])
        shape = len(first), self.levelsets.coefficients.size
        return sparse.csr_array((values.ravel(), (rows, indices.ravel())), shape)

    @cached_property
    def samples(self) -> CurvePoints:
        """Return points all over the border, in no order."""
        own_and_later = range(max(self.material - 1, 0), len(self.levelsets.each))
        contours = [sample_contour(self.levelsets.each[number], self.spacing) for number in own_and_later]
        sets = np.repeat(own_and_later, [len(contour) for contour in contours])
        found, _ = self.project(np.concatenate(contours), sets)
        if self.chart.domain.four_sided:  # The domain then fills its chart.
            return found
        return found[self.chart.outline.contains(found.points)]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.samples.points)

    def _ends_on_outline(self) -> CurvePoints:
        """Find where the border meets the outline. These points slide along the outline."""
        outline = sample_outline(self.chart, self.spacing)
        materials = self.levelsets.materials(outline.in_chart)
        own = materials == self.material
        same_curve = outline.curves[:-1] == outline.curves[1:]
        before = np.flatnonzero((own[:-1] != own[1:]) & same_curve)
        after = before + 1

        # Between two such samples, the level set of the higher material changes sign. Its zero is interpolated.
        sets = np.maximum(materials[before], materials[after]) - 1
        phi_before, _ = self.levelsets.slopes(sets, outline.in_chart[before])
        phi_after, _ = self.levelsets.slopes(sets, outline.in_chart[after])
        fractions = phi_before / (phi_before - phi_after)
        start, end = outline.arc_lengths[before], outline.arc_lengths[after]
        zeros = self.chart.outline.at(outline.curves[before], start + fractions * (end - start))
        return _sliding_along(self.at(self.chart.locate(zeros.points), sets), zeros.tangents)

    def _crossings(self, lower: int, upper: int) -> Floats:
        """Return the (n, 2) chart points of the border at which two level sets both vanish, some of them repeatedly."""
        first, second = self.levelsets.each[lower], self.levelsets.each[upper]
        points = self.samples.in_chart[np.isin(self.samples.sets, (lower, upper))]
        for _ in range(_NEWTON_STEPS):
            # Take a Newton step for a = b = 0 by Cramer's rule, and drop the samples for which it is too long.
            a, ax, ay = first.derivatives(points, 1)
            b, bx, by = second.derivatives(points, 1)
            determinant: Floats = ax * by - ay * bx
            numerators: Floats = np.stack([a * by - b * ay, b * ax - a * bx], axis=1)
            near = np.hypot(*numerators.T) < 2 * self.spacing * np.abs(determinant)
            points = points[near] - numerators[near] / determinant[near, None]
        # Between two contours that run close without crossing, Newton's method wanders.
        misses = np.maximum(first.distances(points), second.distances(points))
        return points[misses < _ON_CONTOUR * self.span]

    @cached_property
    def _junctions_twice(self) -> tuple[CurvePoints, CurvePoints]:
        """List the junctions once for each of the two curves that meet there, with the motion that this curve causes.

        A level set slides a junction along the other curve. The outline causes no motion.
        """
        by_first = self._ends_on_outline()
        by_second = CurvePoints.fixed(by_first.points)
        for lower, upper in combinations(range(len(self.levelsets.each)), 2):
            if upper >= self.material:
                in_chart = self._crossings(lower, upper)
                on_lower = self.at(in_chart, np.full(len(in_chart), lower))
                on_upper = self.at(in_chart, np.full(len(in_chart), upper))
                by_first += _sliding_along(on_lower, on_upper.tangents)
                by_second += _sliding_along(on_upper, on_lower.tangents)
        return by_first, by_second

    @property
    def junctions(self) -> CurvePoints:
        """Return the border's ends on the outline, and its corners where three materials meet."""
        junctions, _ = self._junctions_twice
        return junctions

    def junction_rates(self, which: Ints, weights: Floats) -> sparse.csr_array:
        """Differentiate weights[k] · (the position of junction which[k]) by the coefficients, as (n, coefficients)."""
        by_first, by_second = self._junctions_twice
        return self.rates((by_first[which], weights), (by_second[which], weights))

    def to_junctions(self, x: CurvePoints) -> tuple[Floats, Ints]:
        """Return each point's distance to the nearest junction, infinite without any, and that junction's index."""
        return KDTree(self.junctions.points).query(x.points)
