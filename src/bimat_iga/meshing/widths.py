"""The width of a material: the largest disc that touches the interface at x from within, and holds none of it.

With n the normal into the material, the disc through x and another point y has the diameter

    d = |y − x|² / n·(y − x).

The width at x is the least d over the interface and, for a solid, over the outline. A y across the material gives a
thickness or a gap, and a y beside x gives twice the radius of curvature. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass, fields
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.domain.chart import Chart
from bimat_iga.domain.outline import Outline
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSet

_NEWTON_STEPS = 4  # from a tenth of the spacing off the contour, they leave only rounding
_ON_CONTOUR = 1e-9  # of a span: a point that Newton's method leaves farther off, as at a saddle, is not used
_BESIDE = 1 / 50  # of the spacing: a partner this near stands for the curvature, and a nearer one for rounding
_DIFFERENCE = 1e-4  # of the spacing: the step of the central difference that turns the normal
_MOST_SHRINKS = 30  # each at least halves the excess of a disc that a straight wall bounds
_SHALLOWEST = 0.2  # sine of a junction's angle, below which its motion along the outline is no longer linear
_MEASURE_SPACING = 1 / 16  # of a span; the narrowest places are then sampled again
_ZOOMS, _ZOOM, _ZOOMED = 6, 4, 24  # six times, four times as densely, around the narrowest samples


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("ni,ni->n", a, b)


def value_rows(levelset: LevelSet, points: Floats) -> sparse.csr_array:
    """(n, coefficients): from the flat coefficients to φ at (n, 2) chart points."""
    indices, weights = levelset.stencils(points)
    starts = np.arange(0, indices.size + 1, indices.shape[1])
    return sparse.csr_array((weights.ravel(), indices.ravel(), starts), (len(points), levelset.coefficients.size))


@dataclass(frozen=True, eq=False)
class CurvePoints:
    """Points of the interface or of the outline. All arrays are (n, 2)."""

    in_chart: Floats
    points: Floats
    normals: Floats
    """Toward positive φ on the interface; zero on the outline."""
    motions: Floats
    """How a point moves as φ rises there, per unit of φ; zero on the outline."""

    def __getitem__(self, which: Ints | Mask) -> "CurvePoints":
        return CurvePoints(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "CurvePoints") -> "CurvePoints":
        return CurvePoints(*(np.r_[getattr(self, field.name), getattr(other, field.name)] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def tangents(self) -> Floats:
        return self.normals[:, ::-1] * [-1, 1]


def _fixed(points: Floats) -> CurvePoints:
    return CurvePoints(0 * points, points, 0 * points, 0 * points)


class _Rim(NamedTuple):
    """Samples of the outline, in order along each curve, with both its ends."""

    curves: Ints
    places: Floats
    points: Floats
    in_chart: Floats


@lru_cache(maxsize=8)
def _rim(chart: Chart, spacing: float) -> _Rim:
    places = [np.linspace(0, length, int(length / spacing) + 2) for length in chart.outline.lengths]
    curves = np.repeat(np.arange(len(places)), [len(along) for along in places])
    points = chart.outline.at(curves, np.concatenate(places)).points
    return _Rim(curves, np.concatenate(places), points, chart.locate(points))


@dataclass(frozen=True, eq=False)
class Discs:
    """Discs that each touch the interface at x and are bounded by a partner y."""

    interface: "Interface"
    side: int
    """1 if they lie where φ is positive, else −1."""
    x: CurvePoints
    y: CurvePoints

    def __getitem__(self, which: Ints | Mask) -> "Discs":
        return Discs(self.interface, self.side, self.x[which], self.y[which])

    @cached_property
    def chords(self) -> Floats:
        return self.y.points - self.x.points

    @cached_property
    def diameters(self) -> Floats:
        """(n,) infinite where y lies behind x, or too near it to tell."""
        rise, squares = self.side * _dot(self.x.normals, self.chords), _dot(self.chords, self.chords)
        telling = (rise > 0) & (squares > (_BESIDE * self.interface.spacing / 2) ** 2)
        return np.divide(squares, rise, out=np.full(len(rise), np.inf), where=telling)

    @property
    def centers(self) -> Floats:
        return self.x.points + self.side * self.x.normals * self.diameters[:, None] / 2

    def smaller(self, which: Ints, partners: CurvePoints) -> "Discs":
        """The same discs, of which the numbered ones take these partners where that shrinks them."""
        shrinks = Discs(self.interface, self.side, self.x[which], partners).diameters < self.diameters[which]
        order = np.arange(len(self.x))
        order[which[shrinks]] = len(order) + np.flatnonzero(shrinks)
        return Discs(self.interface, self.side, self.x, (self.y + partners)[order])

    def gradients(self) -> sparse.csr_array:
        """(n, coefficients) of the diameters, as x and y move along their normals and the normal at x turns."""
        interface, x, chords = self.interface, self.x, self.chords
        normals, diameters = self.side * x.normals, self.diameters[:, None]
        rise = _dot(normals, chords)[:, None]
        by_chord, by_normal = (2 * chords - diameters * normals) / rise, -diameters * chords / rise
        total = interface.rates(self.y, by_chord) - interface.rates(x, by_chord)
        # A normal motion V turns the normal by −t dV/ds.
        step = _DIFFERENCE * interface.spacing
        by_slope = -normals * _dot(by_normal, x.tangents)[:, None] / (2 * step)
        for way in (1, -1):
            total += interface.rates(interface.at(interface.shifted(x, way * step * x.tangents)), way * by_slope)
        return total


@dataclass(frozen=True, eq=False)
class Interface:
    """The zero contour inside the domain, sampled about `spacing` apart. Lengths are true ones, also on a patch."""

    levelset: LevelSet
    chart: Chart
    spacing: float

    @property
    def outline(self) -> Outline:
        return self.chart.outline

    def at(self, in_chart: Floats) -> CurvePoints:
        points, jacobians = self.chart.map(in_chart)
        slopes = np.stack(self.levelset.derivatives(in_chart, 1)[1:], axis=1)
        if self.chart.surface is not None:
            slopes = np.linalg.solve(jacobians.transpose(0, 2, 1), slopes[:, :, None])[:, :, 0]
        steepness = np.hypot(*slopes.T)[:, None] + TINY**0.25
        return CurvePoints(in_chart, points, slopes / steepness, -slopes / steepness**2)

    def shifted(self, points: CurvePoints, by: Floats) -> Floats:
        """(n, 2) the chart points that lie these small (n, 2) true offsets away."""
        if self.chart.surface is None:
            return points.in_chart + by
        return points.in_chart + np.linalg.solve(self.chart.map(points.in_chart)[1], by[:, :, None])[:, :, 0]

    def project(self, in_chart: Floats) -> tuple[CurvePoints, Ints]:
        """The points of the interface near (n, 2) chart points, and the numbers of those that have one."""
        for _ in range(_NEWTON_STEPS + 1):
            value, *slope = self.levelset.derivatives(in_chart, 1)
            steepness = np.hypot(*slope) + TINY**0.25
            distance = np.clip(value / steepness, -self.spacing, self.spacing)
            in_chart = in_chart - np.stack(slope, axis=1) * (distance / steepness)[:, None]
        within = ((in_chart >= 0) & (in_chart <= self.chart.size)).all(axis=1)
        found = np.flatnonzero(within & (np.abs(distance) < _ON_CONTOUR * self.levelset.span_size.min()))
        points = self.at(in_chart[found])
        inside = self.outline.contains(points.points)
        return points[inside], found[inside]

    def rates(self, points: CurvePoints, weights: Floats) -> sparse.csr_array:
        """(n, coefficients) the gradient of each point's position, along its (n, 2) weight."""
        return sparse.diags_array(_dot(points.motions, weights)) @ value_rows(self.levelset, points.in_chart)

    @cached_property
    def samples(self) -> CurvePoints:
        return self.project(sample_contour(self.levelset, self.spacing))[0]

    @cached_property
    def junctions(self) -> CurvePoints:
        """Where the interface meets the outline. They move along it."""
        rim = _rim(self.chart, self.spacing)
        values = self.levelset(rim.in_chart)
        before = np.flatnonzero(((values[:-1] < 0) != (values[1:] < 0)) & (rim.curves[:-1] == rim.curves[1:]))
        share = values[before] / (values[before] - values[before + 1])
        places = rim.places[before] + share * (rim.places[before + 1] - rim.places[before])
        on_outline = self.outline.at(rim.curves[before], places)
        met = self.at(self.chart.locate(on_outline.points))
        sine = _dot(met.normals, on_outline.tangents)
        speeds = _dot(met.motions, met.normals) / np.copysign(np.maximum(np.abs(sine), _SHALLOWEST), sine)
        return CurvePoints(met.in_chart, met.points, met.normals, on_outline.tangents * speeds[:, None])

    def to_junctions(self, x: CurvePoints) -> tuple[Floats, Ints]:
        """(n,) the distance to the nearest junction, infinite without any, and that junction's number."""
        return KDTree(self.junctions.points).query(x.points)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.samples.points)

    def discs(self, x: CurvePoints, side: int, solid: bool, reach: float) -> Discs:
        """The largest disc at each point, where that is narrower than `reach`. The outline bounds a solid's."""
        discs = Discs(self, side, x, _fixed(x.points + side * reach * x.normals))
        discs = self._toward(discs, np.arange(len(x)), x, _BESIDE * self.spacing * x.tangents)
        discs = self._shrunk(discs, self.samples, self._tree)
        discs = discs[discs.diameters < reach * (1 - 1e-9)] if not solid else discs
        # The nearest sample is only near the true partner, which lies straight out from the disc's centre.
        on_interface = np.flatnonzero(discs.y.normals.any(axis=1))
        for _ in range(2):
            y, centers = discs.y[on_interface], discs.centers[on_interface]
            slide = np.clip(_dot(centers - y.points, y.tangents), -self.spacing, self.spacing)
            discs = self._toward(discs, on_interface, y, slide[:, None] * y.tangents)
        if solid:
            discs = self._within_outline(discs)
        return discs[discs.diameters < reach * (1 - 1e-9)]

    def _toward(self, discs: Discs, which: Ints, origins: CurvePoints, by: Floats) -> Discs:
        partners, found = self.project(self.shifted(origins, by))
        return discs.smaller(which[found], partners)

    def _shrunk(self, discs: Discs, partners: CurvePoints, tree: KDTree) -> Discs:
        """Shrink each disc to the point nearest its centre, until it holds none (Ma, Bae and Choi, 2012)."""
        which = np.arange(len(discs.x))
        for _ in range(_MOST_SHRINKS):
            radii = discs.diameters[which] / 2
            distances, nearest = tree.query(discs.centers[which], distance_upper_bound=radii.max(initial=0))
            holds = distances < radii * (1 - 1e-9)
            if not holds.any():
                break
            discs = discs.smaller(which[holds], partners[nearest[holds]])
            which = which[discs.diameters[which] < 2 * radii]
        return discs

    def _within_outline(self, discs: Discs) -> Discs:
        rim = _rim(self.chart, self.spacing)
        tree = KDTree(rim.points)
        discs = self._shrunk(discs, _fixed(rim.points), tree)
        for _ in range(2):
            reach = discs.diameters / 2 + self.spacing
            distances, nearest = tree.query(discs.centers, distance_upper_bound=reach.max(initial=0))
            near = np.flatnonzero(distances < reach)
            if len(near):
                feet = self.outline.foot(discs.centers[near], rim.curves[nearest[near]]).points
                discs = discs.smaller(near, _fixed(feet))
        return discs


def narrowest(levelset: LevelSet, chart: Chart, side: int, solid: bool, exempt: float) -> Discs | None:
    """The smallest disc of a material, farther than `exempt` from every junction; None if no disc is bounded."""
    interface = Interface(levelset, chart, _MEASURE_SPACING * levelset.span_size.min())
    x, step, reach = interface.samples, interface.spacing, 2 * chart.outline.size
    for _ in range(_ZOOMS + 1):
        discs = interface.discs(x[interface.to_junctions(x)[0] > exempt], side, solid, reach)
        if not len(discs.x):
            return None
        discs = discs[np.argsort(discs.diameters)[:_ZOOMED]]
        offsets = np.linspace(-step, step, 2 * _ZOOM + 1)
        around = discs.x[np.repeat(np.arange(len(discs.x)), len(offsets))]
        x = interface.project(interface.shifted(around, np.resize(offsets, len(around))[:, None] * around.tangents))[0]
        step, reach = step / _ZOOM, 2 * discs.diameters[0]
    return discs[np.array([0])]
