"""This module measures the local width of a material, and its derivative by the level sets' coefficients.

The width at a point x of the material's border is the diameter of the largest disc that touches the border at x from
within, and holds no other point of it. With n the normal into the material, the disc through x and a partner y has

    d = |y − x|² / n·(y − x).

So the width is the least d over all y on the border and, for a solid, on the domain's outline. A y across the material
gives a thickness or a gap, and a y beside x gives twice the radius of curvature. The border is known by samples about
one `spacing` apart, and can project any point onto its exact curve. This goes beyond Kosta and Amir.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.border import Border, CurvePoints, dot, sample_outline
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import LevelSets

_BESIDE = 1 / 50  # A partner this many spacings from x measures the curvature. A much nearer one measures rounding.
_DIFFERENCE = 1e-4  # The central difference for the normal's rotation takes a step of this many spacings.
_MOST_SHRINKS = 30  # Each of this many rounds at least halves the excess of a disc that a straight wall bounds.
_SLIDES = 2  # A partner slides so often toward its true place. The diameter's error is the square of the partner's.
_CLEARLY = 1 - 1e-9  # A length below this fraction of another is shorter by more than rounding.
_MEASURE_SPACING = 1 / 16  # The search for the least width starts with samples this many knot spans apart.
_ZOOMS = 4  # It then samples again this many times,
_ZOOM_FACTOR = 6  # each time this much more densely,
_ZOOMED_SAMPLES = 24  # around this many of the narrowest samples.


@dataclass(frozen=True, eq=False)
class Discs:
    """Each of these n discs touches the border at its point x, and passes through its partner y."""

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
        """Return the (n,) diameters. One is infinite where y lies behind x, or too near it to tell."""
        heights = dot(self.x.normals, self.chords)
        squared_lengths = dot(self.chords, self.chords)
        shortest = _BESIDE * self.border.spacing / 2
        bounded = (heights > 0) & (squared_lengths > shortest**2)
        return np.divide(squared_lengths, heights, out=np.full(len(heights), np.inf), where=bounded)

    @cached_property
    def centers(self) -> Floats:
        return self.x.points + self.x.normals * self.diameters[:, None] / 2

    def with_partners(self, which: Ints, partners: CurvePoints) -> "Discs":
        """Return all the discs, after disc which[k] takes partners[k] if that makes it smaller."""
        shrinks = Discs(self.border, self.x[which], partners).diameters < self.diameters[which]
        old_and_new = self.y + partners
        chosen = np.arange(len(self.x))
        chosen[which[shrinks]] = len(self.x) + np.flatnonzero(shrinks)
        return Discs(self.border, self.x, old_and_new[chosen])

    def partials(self) -> tuple[Floats, Floats]:
        """Return the (n, 2) derivatives of the diameters by the chords y − x, and by the normals at x."""
        chords, normals, diameters = self.chords, self.x.normals, self.diameters[:, None]
        heights = dot(normals, chords)[:, None]
        return (2 * chords - diameters * normals) / heights, -diameters * chords / heights

    def gradients(self) -> sparse.csr_array:
        """Differentiate the diameters, as (n, coefficients). Both x and y move, and the normal at x rotates."""
        border, x = self.border, self.x
        by_chord, by_normal = self.partials()

        # A normal motion V(s) changes the normal by −t dV/ds. That slope is a central difference along the border.
        step = _DIFFERENCE * border.spacing
        ahead = border.at(border.shifted(x, step * x.tangents), x.sets)
        behind = border.at(border.shifted(x, -step * x.tangents), x.sets)
        by_ahead = -x.normals * dot(by_normal, x.tangents)[:, None] / (2 * step)
        return border.rates((self.y, by_chord), (x, -by_chord), (ahead, by_ahead), (behind, -by_ahead))


def largest_discs(border: Border, x: CurvePoints, solid: bool, reach: float) -> Discs:
    """Find the largest disc at each point x, and return those narrower than `reach`. The outline bounds a solid's."""
    discs = Discs(border, x, CurvePoints.fixed(x.points + reach * x.normals))
    discs = _try_offset_partners(discs, np.arange(len(x)), x, _BESIDE * border.spacing * x.tangents)
    discs = _shrink(discs, border.samples, border.tree)

    # A sample is only near the true partner, at which the border is tangent to the disc. So slide toward that.
    on_border = np.flatnonzero(discs.y.normals.any(axis=1))
    if len(on_border):
        for _ in range(_SLIDES):
            y, centers = discs.y[on_border], discs.centers[on_border]
            slide = np.clip(dot(centers - y.points, y.tangents), -border.spacing, border.spacing)
            discs = _try_offset_partners(discs, on_border, y, slide[:, None] * y.tangents)
    if solid:
        discs = _shrink_into_outline(discs)
    return discs[discs.diameters < _CLEARLY * reach]


def discs_among(border: Border, x: CurvePoints, samples: CurvePoints, solid: bool, reach: float) -> Discs:
    """Do what `largest_discs` does for a curve that lies beside the border, and is known only by dense samples."""
    discs = _shrink(Discs(border, x, CurvePoints.fixed(x.points + reach * x.normals)), samples, KDTree(samples.points))
    if solid:
        discs = _shrink_into_outline(discs)
    return discs[discs.diameters < _CLEARLY * reach]


def _try_offset_partners(discs: Discs, which: Ints, origins: CurvePoints, offsets: Floats) -> Discs:
    """Offer disc which[k] the border's point nearest to origins[k] + offsets[k] as its partner."""
    partners, found = discs.border.project(discs.border.shifted(origins, offsets), origins.sets)
    return discs.with_partners(which[found], partners)


def _shrink(discs: Discs, samples: CurvePoints, tree: KDTree) -> Discs:
    """Shrink each disc to the sample nearest its centre, until it holds none (Ma, Bae and Choi, 2012)."""
    shrinking = np.arange(len(discs.x))
    for _ in range(_MOST_SHRINKS):
        radii = discs.diameters[shrinking] / 2
        distances, nearest = tree.query(discs.centers[shrinking], distance_upper_bound=radii.max(initial=0))
        holds_sample = distances < _CLEARLY * radii
        if not holds_sample.any():
            break
        discs = discs.with_partners(shrinking[holds_sample], samples[nearest[holds_sample]])
        shrinking = shrinking[discs.diameters[shrinking] < 2 * radii]
    return discs


def _shrink_into_outline(discs: Discs) -> Discs:
    """Shrink the discs to the outline's samples, and then to the exact outline's points nearest their centres."""
    chart, spacing = discs.border.chart, discs.border.spacing
    samples = sample_outline(chart, spacing)
    discs = _shrink(discs, CurvePoints.fixed(samples.points), samples.tree)
    for _ in range(_SLIDES):
        reach = discs.diameters / 2 + spacing
        distances, nearest = samples.tree.query(discs.centers, distance_upper_bound=reach.max(initial=0))
        near = np.flatnonzero(distances < reach)
        if not len(near):
            break
        feet = chart.outline.foot(discs.centers[near], samples.curves[nearest[near]]).points
        discs = discs.with_partners(near, CurvePoints.fixed(feet))
    return discs


def narrowest(levelsets: LevelSets, chart: Chart, material: int, solid: bool, exempt: float) -> Discs | None:
    """Return the one disc that gives a material's least width, or None if no disc is bounded.

    The width falls to zero in a corner of the border, so points within `exempt` of a junction are left out.
    """
    border = Border(levelsets, chart, material, _MEASURE_SPACING * levelsets.span)
    x, step, reach = border.samples, border.spacing, 2 * chart.outline.size
    for _ in range(_ZOOMS + 1):
        to_junction, _ = border.to_junctions(x)
        discs = largest_discs(border, x[to_junction > exempt], solid, reach)
        if not len(discs.x):
            return None
        discs = discs[np.argsort(discs.diameters)[:_ZOOMED_SAMPLES]]
        x = _resample_around(border, discs.x, step)
        step, reach = step / _ZOOM_FACTOR, 2 * discs.diameters[0]
    return discs[np.array([0])]


def _resample_around(border: Border, x: CurvePoints, step: float) -> CurvePoints:
    """Sample the border more densely, from one step before each point to one step after it."""
    offsets = np.linspace(-step, step, 2 * _ZOOM_FACTOR + 1)
    repeated = x[np.repeat(np.arange(len(x)), len(offsets))]
    along = np.tile(offsets, len(x))[:, None] * repeated.tangents
    found, _ = border.project(border.shifted(repeated, along), repeated.sets)
    return found[border.chart.outline.contains(found.points)]
