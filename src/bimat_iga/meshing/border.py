"""The border of one material on the level sets' own curves: its points, its junctions, and how they move.

It consists of the material's own contour, and of the contours of later materials where they cover it. It needs no mesh.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations
from operator import add
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSets

_NEWTON_STEPS = 4  # from a tenth of the spacing off the contour, they leave only rounding
_ON_CONTOUR = 1e-9  # of a span: a point that Newton's method leaves farther off, as at a saddle, is not used
_SHALLOWEST = 0.2  # sine of a junction's angle, below which its motion is no longer linear
_FLAT = TINY**0.25  # added to a slope, so that a level stretch of φ divides nothing by zero


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ni,ni->n", a, b)


def value_rows(levelsets: LevelSets, sets: Ints | int, points: Floats) -> sparse.csr_array:
    """(n, coefficients): from the flat design to φ at (n, 2) chart points, each of the level set with its number."""
    indices, weights = levelsets.stencils(np.broadcast_to(sets, len(points)), points)
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    return sparse.csr_array((weights.ravel(), indices.ravel(), starts), (len(points), levelsets.coefficients.size))


@dataclass(frozen=True, eq=False)
class CurvePoints:
    """Points of a border or of the outline. The arrays of floats are (n, 2)."""

    in_chart: Floats
    points: Floats
    normals: Floats
    """Into the material; zero on the outline."""
    motions: Floats
    """How a point moves as φ rises there, per unit of φ; zero on the outline."""
    sets: Ints
    """(n,) the number of the level set whose contour each lies on."""

    @staticmethod
    def fixed(points: Floats) -> "CurvePoints":
        return CurvePoints(0 * points, points, 0 * points, 0 * points, np.zeros(len(points), int))

    @property
    def _arrays(self) -> tuple[Floats, Floats, Floats, Floats, Ints]:
        return self.in_chart, self.points, self.normals, self.motions, self.sets

    def __getitem__(self, which: Ints | Mask) -> "CurvePoints":
        numbers = np.flatnonzero(which) if which.dtype == bool else which
        return CurvePoints(*(array.take(numbers, axis=0) for array in self._arrays))

    def __add__(self, other: "CurvePoints") -> "CurvePoints":
        return CurvePoints(*map(np.concatenate, zip(self._arrays, other._arrays, strict=True)))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def tangents(self) -> Floats:
        return self.normals[:, ::-1] * [-1, 1]


def contour_points(levelsets: LevelSets, chart: Chart, in_chart: Floats, sets: Ints) -> CurvePoints:
    """The (n, 2) chart points as points of the level sets with these (n,) numbers. Their normals point up φ."""
    points, jacobians = chart.map(in_chart)
    _, slopes = levelsets.slopes(sets, in_chart)
    if chart.surface is not None:
        slopes = np.linalg.solve(jacobians.transpose(0, 2, 1), slopes[:, :, None])[:, :, 0]
    steepness = np.hypot(*slopes.T)[:, None] + _FLAT
    return CurvePoints(in_chart, points, slopes / steepness, -slopes / steepness**2, sets)


def _sliding(points: CurvePoints, tangents: Floats) -> CurvePoints:
    """The same points, bound to other curves that have these (n, 2) tangents."""
    sine = dot(points.normals, tangents)
    speeds = dot(points.motions, points.normals) / np.copysign(np.maximum(np.abs(sine), _SHALLOWEST), sine)
    return replace(points, motions=tangents * speeds[:, None])


class Rim(NamedTuple):
    """Samples of the outline, in order along each curve, with both its ends."""

    curves: Ints
    places: Floats
    points: Floats
    in_chart: Floats
    tree: KDTree


@lru_cache(maxsize=8)
def rim_of(chart: Chart, spacing: float) -> Rim:
    places = [np.linspace(0, length, int(length / spacing) + 2) for length in chart.outline.lengths]
    curves = np.repeat(np.arange(len(places)), [len(along) for along in places])
    points = chart.outline.at(curves, np.concatenate(places)).points
    return Rim(curves, np.concatenate(places), points, chart.locate(points), KDTree(points))


@dataclass(frozen=True, eq=False)
class Border:
    """Inside the domain, sampled about `spacing` apart. Lengths are true ones, also on a patch."""

    levelsets: LevelSets
    chart: Chart
    material: int
    spacing: float

    @property
    def span(self) -> float:
        return float(self.levelsets.each[0].span_size.min())

    def at(self, in_chart: Floats, sets: Ints) -> CurvePoints:
        found = contour_points(self.levelsets, self.chart, in_chart, sets)
        return replace(found, normals=np.where(sets == self.material - 1, -1, 1)[:, None] * found.normals)

    def shifted(self, points: CurvePoints, by: Floats) -> Floats:
        """(n, 2) the chart points that lie these small (n, 2) true offsets away."""
        if self.chart.surface is None:
            return points.in_chart + by
        return points.in_chart + np.linalg.solve(self.chart.map(points.in_chart)[1], by[:, :, None])[:, :, 0]

    def _bounds_material(self, in_chart: Floats, sets: Ints) -> Mask:
        """Whether the material lies on one side of the contours at these points."""
        if len(self.levelsets.each) == 1:
            return np.ones(len(sets), bool)
        beneath = np.zeros(len(sets), int)
        for number, levelset in enumerate(self.levelsets.each):
            beneath[(levelset(in_chart) < 0) & (sets != number)] = number + 1
        return (beneath <= sets) & ((beneath == self.material) | (sets + 1 == self.material))

    def project(self, in_chart: Floats, sets: Ints) -> tuple[CurvePoints, Ints]:
        """The points of the border near (n, 2) chart points, and the numbers of those that have one."""
        for _ in range(_NEWTON_STEPS + 1):
            values, slopes = self.levelsets.slopes(sets, in_chart)
            steepness = np.hypot(*slopes.T) + _FLAT
            distances = np.clip(values / steepness, -self.spacing, self.spacing)
            in_chart = in_chart - slopes * (distances / steepness)[:, None]
            if (reached := np.abs(distances) < _ON_CONTOUR * self.span).all():
                break
        within = ((in_chart >= 0) & (in_chart <= self.chart.size)).all(axis=1)
        found = np.flatnonzero(within & reached & self._bounds_material(in_chart, sets))
        return self.at(in_chart[found], sets[found]), found

    def rates(self, *terms: tuple[CurvePoints, Floats]) -> sparse.csr_array:
        """(n, coefficients) the gradient of a sum. Each term is n points' positions along their (n, 2) weights."""
        points, count = reduce(add, (own for own, _ in terms)), len(terms[0][0])
        indices, values = self.levelsets.stencils(points.sets, points.in_chart)
        values *= dot(points.motions, np.concatenate([weights for _, weights in terms]))[:, None]
        rows = np.tile(np.arange(count), len(terms)).repeat(indices.shape[1])
        return sparse.csr_array((values.ravel(), (rows, indices.ravel())), (count, self.levelsets.coefficients.size))

    @cached_property
    def _sets(self) -> range:
        """The level sets that can bound the material."""
        return range(max(self.material - 1, 0), len(self.levelsets.each))

    @cached_property
    def samples(self) -> CurvePoints:
        contours = [sample_contour(self.levelsets.each[number], self.spacing) for number in self._sets]
        found, _ = self.project(np.concatenate(contours), np.repeat(self._sets, [len(one) for one in contours]))
        return found if self.chart.domain.four_sided else found[self.chart.outline.contains(found.points)]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.samples.points)

    def _on_outline(self) -> CurvePoints:
        """Where the border meets the outline. These points move along it."""
        rim = rim_of(self.chart, self.spacing)
        materials = self.levelsets.materials(rim.in_chart)
        own = materials == self.material
        before = np.flatnonzero((own[:-1] != own[1:]) & (rim.curves[:-1] == rim.curves[1:]))
        sets = np.maximum(materials[before], materials[before + 1]) - 1
        first, second = (self.levelsets.slopes(sets, rim.in_chart[k])[0] for k in (before, before + 1))
        places = rim.places[before] + first / (first - second) * (rim.places[before + 1] - rim.places[before])
        on_outline = self.chart.outline.at(rim.curves[before], places)
        met = self.at(self.chart.locate(on_outline.points), sets)
        return _sliding(met, on_outline.tangents)

    def _crossings(self, lower: int, upper: int) -> Floats:
        """(n, 2) chart points at which the border meets a crossing of two contours, some of them repeatedly."""
        pair = self.levelsets.each[lower], self.levelsets.each[upper]
        points = self.samples.in_chart[np.isin(self.samples.sets, (lower, upper))]
        for _ in range(_NEWTON_STEPS):
            (a, ax, ay), (b, bx, by) = (levelset.derivatives(points, 1) for levelset in pair)
            determinant: Floats = ax * by - ay * bx
            steps: Floats = np.stack([a * by - b * ay, b * ax - a * bx], axis=1)
            near = np.hypot(*steps.T) < 2 * self.spacing * np.abs(determinant)
            points = points[near] - steps[near] / determinant[near, None]
        # Between two contours that run close without crossing, Newton's method wanders.
        misses = np.max([levelset.distances(points) for levelset in pair], axis=0)
        return points[misses < _ON_CONTOUR * self.span]

    def _corners(self, lower: int, upper: int) -> tuple[CurvePoints, CurvePoints]:
        """The crossings of two contours, twice: each level set slides them along the other one's contour."""
        in_chart = self._crossings(lower, upper)
        first, second = (self.at(in_chart, np.full(len(in_chart), number)) for number in (lower, upper))
        return _sliding(first, second.tangents), _sliding(second, first.tangents)

    @cached_property
    def _moved_junctions(self) -> tuple[CurvePoints, CurvePoints]:
        """The same junctions, as one level set moves them and as the other does, or the outline does not."""
        ends = self._on_outline()
        first, second = ends, CurvePoints.fixed(ends.points)
        for lower, upper in combinations(range(len(self.levelsets.each)), 2):
            if upper >= self.material:
                by_lower, by_upper = self._corners(lower, upper)
                first, second = first + by_lower, second + by_upper
        return first, second

    @property
    def junctions(self) -> CurvePoints:
        """The border's ends on the outline, and its corners where three materials meet."""
        return self._moved_junctions[0]

    def junction_rates(self, which: Ints, weights: Floats) -> sparse.csr_array:
        """(n, coefficients) the gradient of each numbered junction's position, along its (n, 2) weight."""
        first, second = self._moved_junctions
        return self.rates((first[which], weights), (second[which], weights))

    def to_junctions(self, x: CurvePoints) -> tuple[Floats, Ints]:
        """(n,) the distance to the nearest junction, infinite without any, and that junction's number."""
        return KDTree(self.junctions.points).query(x.points)
