"""The width of a material: the largest disc that touches its border at x from within, and holds none of it.

With n the normal into the material, the disc through x and another point y has the diameter

    d = |y − x|² / n·(y − x).

The width at x is the least d over the border and, for a solid, over the outline. A y across the material gives a
thickness or a gap, and a y beside x gives twice the radius of curvature. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.border import Border, CurvePoints, dot, rim_of
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import LevelSets

_BESIDE = 1 / 50  # of the spacing: a partner this near stands for the curvature, and a nearer one for rounding
_DIFFERENCE = 1e-4  # of the spacing: the step of the central difference that turns the normal
_MOST_SHRINKS = 30  # each at least halves the excess of a disc that a straight wall bounds
_SLIDES = 2  # of a partner toward its true place; the diameter's error falls with the square of the partner's
_CLEARLY = 1 - 1e-9  # of a length: less than this is shorter by more than rounding
_MEASURE_SPACING = 1 / 16  # of a span; the narrowest places are then sampled again
_ZOOMS, _ZOOM, _ZOOMED = 4, 6, 24  # four times, six times as densely, around the narrowest samples


@dataclass(frozen=True, eq=False)
class Discs:
    """Discs that each touch the border at x and are bounded by a partner y."""

    border: Border
    x: CurvePoints
    y: CurvePoints

    def __getitem__(self, which: Ints | Mask) -> "Discs":
        return Discs(self.border, self.x[which], self.y[which])

    @cached_property
    def chords(self) -> Floats:
        return self.y.points - self.x.points

    @cached_property
    def diameters(self) -> Floats:
        """(n,) infinite where y lies behind x, or too near it to tell."""
        rise, squares = dot(self.x.normals, self.chords), dot(self.chords, self.chords)
        telling = (rise > 0) & (squares > (_BESIDE * self.border.spacing / 2) ** 2)
        return np.divide(squares, rise, out=np.full(len(rise), np.inf), where=telling)

    @cached_property
    def centers(self) -> Floats:
        return self.x.points + self.x.normals * self.diameters[:, None] / 2

    def smaller(self, which: Ints, partners: CurvePoints) -> "Discs":
        """The same discs, of which the numbered ones take these partners where that shrinks them."""
        shrinks = Discs(self.border, self.x[which], partners).diameters < self.diameters[which]
        order = np.arange(len(self.x))
        order[which[shrinks]] = len(order) + np.flatnonzero(shrinks)
        return Discs(self.border, self.x, (self.y + partners)[order])

    def gradients(self) -> sparse.csr_array:
        """(n, coefficients) of the diameters, as x and y move along their normals and the normal at x turns."""
        border, x, chords, diameters = self.border, self.x, self.chords, self.diameters[:, None]
        rise = dot(x.normals, chords)[:, None]
        by_chord, by_normal = (2 * chords - diameters * x.normals) / rise, -diameters * chords / rise
        # A normal motion V turns the normal by −t dV/ds.
        step = _DIFFERENCE * border.spacing
        by_slope = -x.normals * dot(by_normal, x.tangents)[:, None] / (2 * step)
        ahead, behind = (border.at(border.shifted(x, way * x.tangents), x.sets) for way in (step, -step))
        return border.rates((self.y, by_chord), (x, -by_chord), (ahead, by_slope), (behind, -by_slope))


def largest_discs(border: Border, x: CurvePoints, solid: bool, reach: float) -> Discs:
    """The largest disc at each point, where that is narrower than `reach`. The outline bounds a solid's."""
    discs = Discs(border, x, CurvePoints.fixed(x.points + reach * x.normals))
    discs = _toward(discs, np.arange(len(x)), x, _BESIDE * border.spacing * x.tangents)
    discs = _shrunk(discs, border.samples, border.tree)
    # The nearest sample is only near the true partner, which lies straight out from the disc's centre.
    on_border = np.flatnonzero(discs.y.normals.any(axis=1))
    for _ in range(_SLIDES if len(on_border) else 0):
        y, centers = discs.y[on_border], discs.centers[on_border]
        slide = np.clip(dot(centers - y.points, y.tangents), -border.spacing, border.spacing)
        discs = _toward(discs, on_border, y, slide[:, None] * y.tangents)
    if solid:
        discs = _within_outline(discs)
    return discs[discs.diameters < _CLEARLY * reach]


def _toward(discs: Discs, which: Ints, origins: CurvePoints, by: Floats) -> Discs:
    partners, found = discs.border.project(discs.border.shifted(origins, by), origins.sets)
    return discs.smaller(which[found], partners)


def _shrunk(discs: Discs, partners: CurvePoints, tree: KDTree) -> Discs:
    """Shrink each disc to the point nearest its centre, until it holds none (Ma, Bae and Choi, 2012)."""
    which = np.arange(len(discs.x))
    for _ in range(_MOST_SHRINKS):
        radii = discs.diameters[which] / 2
        distances, nearest = tree.query(discs.centers[which], distance_upper_bound=radii.max(initial=0))
        holds = distances < _CLEARLY * radii
        if not holds.any():
            break
        discs = discs.smaller(which[holds], partners[nearest[holds]])
        which = which[discs.diameters[which] < 2 * radii]
    return discs


def _within_outline(discs: Discs) -> Discs:
    chart, spacing = discs.border.chart, discs.border.spacing
    rim = rim_of(chart, spacing)
    discs = _shrunk(discs, CurvePoints.fixed(rim.points), rim.tree)
    for _ in range(_SLIDES):
        reach = discs.diameters / 2 + spacing
        distances, nearest = rim.tree.query(discs.centers, distance_upper_bound=reach.max(initial=0))
        near = np.flatnonzero(distances < reach)
        if not len(near):
            break
        feet = chart.outline.foot(discs.centers[near], rim.curves[nearest[near]]).points
        discs = discs.smaller(near, CurvePoints.fixed(feet))
    return discs


def narrowest(levelsets: LevelSets, chart: Chart, material: int, solid: bool, exempt: float) -> Discs | None:
    """The smallest disc of a material, farther than `exempt` from every junction; None if no disc is bounded."""
    border = Border(levelsets, chart, material, _MEASURE_SPACING * levelsets.each[0].span_size.min())
    x, step, reach = border.samples, border.spacing, 2 * chart.outline.size
    for _ in range(_ZOOMS + 1):
        discs = largest_discs(border, x[border.to_junctions(x)[0] > exempt], solid, reach)
        if not len(discs.x):
            return None
        discs = discs[np.argsort(discs.diameters)[:_ZOOMED]]
        offsets = np.linspace(-step, step, 2 * _ZOOM + 1)
        around = discs.x[np.repeat(np.arange(len(discs.x)), len(offsets))]
        along = np.resize(offsets, len(around))[:, None] * around.tangents
        x = border.project(border.shifted(around, along), around.sets)[0]
        x = x[chart.outline.contains(x.points)]
        step, reach = step / _ZOOM, 2 * discs.diameters[0]
    return discs[np.array([0])]
