"""One exact curve of an outline: a line, a circular or elliptic arc, or a smooth run of a spline.

Each is a chain of rational Bézier pieces, which holds conics exactly. A place on a curve is the arc length from
its start. Single points are complex numbers x + iy; the constructors also take pairs (x, y).
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from bimat_iga.geometry.segments import (
    SAMPLES,
    Segments,
    as_complex,
    control_points,
    divided,
    elevated,
    end_tangents,
    homogeneous,
    segments_of,
)
from bimat_iga.runtime.arrays import Complexes, Floats
from bimat_iga.splines.bezier import bernstein

KINK = 1e-6
"""A jump of the tangent by fewer radians than this is rounding, and may lie within one curve."""
_EXACT = 1e-9  # of a curve's size: a spline this near a line or a circle is one, and a shorter piece is none


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve is a chain of Bézier pieces without a kink. A line or a circular arc also keeps its closed form."""

    pieces: Floats
    """The (pieces, degree + 1, 3) control points are (w x, w y, w), with the weight w = 1 at the ends of each piece."""
    name: str | None = None
    """The curve belongs to the edge that the user gave this name."""
    sweep: float | None = None
    """A circular arc turns left by this angle. A line has zero, and any other curve has None."""
    center: tuple[float, float] | None = None
    """Only a circular arc has a centre."""
    radius: float | None = None
    """Only a circular arc has a radius."""
    sense: int = 0
    """On the side of a patch, this is 1 if the patch's parameter rises along the curve and -1 if it falls."""

    @property
    def straight(self) -> bool:
        return self.sweep == 0

    @property
    def start(self) -> complex:
        return complex(*self.pieces[0, 0, :2])

    @property
    def end(self) -> complex:
        return complex(*self.pieces[-1, -1, :2])

    @cached_property
    def tangents(self) -> tuple[complex, complex]:
        """The curve has these unit tangents at its start and at its end."""
        if self.straight:
            along = cmath.rect(1, cmath.phase(self.end - self.start))
            return along, along
        leaving, arriving = end_tangents(self.pieces[[0, -1]])
        return complex(leaving[0]), complex(arriving[1])

    @cached_property
    def _segments(self) -> Segments:
        return segments_of([self.pieces])

    @cached_property
    def length(self) -> float:
        if self.sweep is None:
            return float(self._segments.lengths.sum())
        return self.radius * abs(self.sweep) if self.radius else abs(self.end - self.start)

    def _labelled_as(self, other: "Curve") -> "Curve":
        return replace(self, name=other.name, sense=other.sense)

    def reversed(self) -> "Curve":
        sweep = -self.sweep if self.sweep else self.sweep
        return replace(self, pieces=self.pieces[::-1, ::-1], sweep=sweep, sense=-self.sense)

    def mapped(self, origin: complex, along: complex, up: complex) -> "Curve":
        """Return the curve's image under the affine map from (x, y) to origin + x along + y up."""
        if (origin, along, up) == (0, 1, 1j):
            return self
        points = control_points(self.pieces)
        pieces = homogeneous(origin + points.real * along + points.imag * up, self.pieces[..., 2])
        if not (self.center and self.radius and self.sweep):
            return replace(self, pieces=pieces)
        handedness = _handedness(along, up)
        if handedness == 0:  # The circle becomes an ellipse.
            return replace(self, pieces=pieces, sweep=None, center=None, radius=None)
        center = complex(origin + self.center[0] * along + self.center[1] * up)
        radius = float(abs(along) * self.radius)
        return Curve(pieces, self.name, handedness * self.sweep, (center.real, center.imag), radius, self.sense)

    def moved(self, offset: complex, scale: float = 1.0) -> "Curve":
        """Scale the curve about (0, 0), and then shift it."""
        return self.mapped(offset, scale, 1j * scale)

    def part(self, low: float, high: float) -> "Curve":
        """Return the part of the curve between two arc lengths from its start."""
        if low <= 0 and high >= self.length:
            return self
        if self.straight:
            along = self.tangents[0]
            return line(self.start + low * along, self.start + high * along)._labelled_as(self)
        if self.sweep and self.center:
            radial = self.start - complex(*self.center)
            skipped, sweep = self.sweep * low / self.length, self.sweep * (high - low) / self.length
            start = self.start + radial * np.expm1(1j * skipped)
            return _arc_from(start, radial * cmath.rect(1, skipped), sweep)._labelled_as(self)

        # A spline keeps the flat segments between the two places, of which the last and the first are cut short.
        table = self._segments
        (first, last), u = table.locate(np.zeros(2, int), np.array([low, high]))
        start_share, end_share = (u + 1) / 2
        if first == last:
            start_share /= end_share
        nets = table.nets[first : last + 1].copy()
        nets[-1:], _ = divided(nets[-1:], end_share)
        _, nets[:1] = divided(nets[:1], start_share)
        pieces = homogeneous(control_points(nets) + table.origins[first : last + 1, None], nets[..., 2])
        return replace(self, pieces=_normalized(pieces))

    def between(self, start: complex, end: complex) -> "Curve":
        """Move the curve's ends a little, to these points. A line stays a line, and an arc stays an arc."""
        if start == self.start and end == self.end:
            return self
        if self.straight:
            return line(start, end)._labelled_as(self)
        if self.sweep and self.center:
            center = complex(*self.center)
            if start == end:
                return _arc_from(start, start - center, math.copysign(math.tau, self.sweep))._labelled_as(self)
            if abs(self.sweep) <= math.pi:
                return bulged(start, end, self.sweep)._labelled_as(self)
            # The chord of a long arc tells little about it, so it keeps its middle point and not its sweep.
            middle = center + (self.start - center) * cmath.rect(1, self.sweep / 2)
            return arc_through(start, middle, end)._labelled_as(self)
        # A shift that grows along the control polygon turns the two legs at a joint alike, and leaves no kink.
        points = control_points(self.pieces)
        along_polygon = np.r_[0, np.cumsum(abs(np.diff(points.ravel())))].reshape(points.shape)
        start_shift, end_shift = start - self.start, end - self.end
        points = points + start_shift + along_polygon / along_polygon[-1, -1] * (end_shift - start_shift)
        points[0, 0], points[-1, -1] = start, end
        return replace(self, pieces=homogeneous(points, self.pieces[..., 2]))


def _point(point: Any) -> complex:
    return complex(*point) if np.ndim(point) else complex(point)


def _handedness(along: complex, up: complex) -> int:
    """Return 1 if these images of the axes keep a circle round, -1 if they also mirror it, and 0 if they stretch it."""
    for handedness in (1, -1):
        if abs(up - handedness * 1j * along) <= _EXACT * abs(along):
            return handedness
    return 0


def _normalized(pieces: Floats) -> Floats:
    """Drop the pieces that have no length, let the others meet exactly, and give them unit weights at their ends."""
    points, weights = control_points(pieces), pieces[..., 2]
    sizes = abs(np.diff(points)).sum(axis=1)
    has_length = sizes > _EXACT * sizes.sum()
    points, weights = points[has_length], weights[has_length]
    points[1:, 0] = points[:-1, -1]
    # Dividing the weights by a geometric progression changes a rational piece's parameter, but not its shape.
    share = np.linspace(0, 1, pieces.shape[1])
    weights = weights / (weights[:, :1] ** (1 - share) * weights[:, -1:] ** share)
    weights[:, [0, -1]] = 1
    return homogeneous(points, weights)


def line(start: Any, end: Any, name: str | None = None) -> Curve:
    start, end = _point(start), _point(end)
    return Curve(np.array([[[start.real, start.imag, 1.0], [end.real, end.imag, 1.0]]]), name, sweep=0.0)


def _arc_from(start: complex, radial: complex, sweep: float, end: complex | None = None) -> Curve:
    """Build the arc that leaves `start`, which lies at `radial` from the centre. A given `end` removes the rounding.

    Each quadratic piece spans at most a quarter turn. Its middle control point is the apex where its end tangents meet.
    """
    count = max(1, math.ceil(abs(sweep) / (math.pi / 2) - _EXACT))
    angles, half_angle = sweep * np.arange(count + 1) / count, sweep / count / 2
    joints = start + radial * np.expm1(1j * angles)
    if abs(sweep) >= math.tau - _EXACT:
        sweep, end = math.copysign(math.tau, sweep), start
    if end is not None:
        joints[-1] = end
    apexes = joints[:-1] + 1j * radial * np.exp(1j * angles[:-1]) * math.tan(half_angle)
    weights = np.array([1, math.cos(half_angle), 1])
    pieces = homogeneous(np.stack([joints[:-1], apexes, joints[1:]], axis=1), weights)
    center = complex(start - radial)
    return Curve(pieces, sweep=float(sweep), center=(center.real, center.imag), radius=float(abs(radial)))


def arc(center: Any, radius: float, angle: float = 0.0, sweep: float = math.tau, name: str | None = None) -> Curve:
    """Build the arc from `angle` counter-clockwise by `sweep`, both in radians. The default is the whole circle."""
    radial = cmath.rect(radius, angle)
    center = _point(center)
    curve = _arc_from(center + radial, radial, sweep)
    return replace(curve, name=name, center=(center.real, center.imag), radius=float(radius))


def bulged(start: Any, end: Any, sweep: float, name: str | None = None) -> Curve:
    """Build the arc between two points that turns left by `sweep`, or the line if that is next to nothing."""
    start, end = _point(start), _point(end)
    if abs(sweep) < KINK:
        return line(start, end, name)
    radial = (end - start) / np.expm1(1j * sweep)
    return replace(_arc_from(start, radial, sweep, end), name=name)


def arc_through(start: Any, through: Any, end: Any, name: str | None = None) -> Curve:
    """Build the arc through three different points. It turns twice as far as the two chords do."""
    start, through, end = _point(start), _point(through), _point(end)
    return bulged(start, end, 2 * cmath.phase((end - through) / (through - start)), name)


def ellipse(
    center: Any, first: Any, second: Any, angle: float = 0.0, sweep: float = math.tau, name: str | None = None
) -> Curve:
    """Build the curve center + first cos t + second sin t, for t from `angle` to `angle + sweep`."""
    return arc(0, 1, angle, sweep, name).mapped(_point(center), _point(first), _point(second))


def _bezier_pieces(degree: int, knots: Floats, net: Floats) -> Floats:
    """Convert a B-spline with (n, 3) homogeneous control points to (spans, degree + 1, 3) Bézier pieces."""
    breaks, multiplicities = np.unique(knots, return_counts=True)
    in_domain = (breaks >= knots[degree]) & (breaks <= knots[-degree - 1])
    spans = np.searchsorted(knots, breaks[in_domain][:-1], "right") - 1
    if (multiplicities[in_domain] >= degree).all():  # The control points are Bézier points already.
        return net[spans[:, None] + np.arange(-degree, 1)]
    # Each span holds one polynomial, which its values at degree + 1 Chebyshev points determine.
    nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    spline = scipy.interpolate.BSpline(knots, net, degree)
    values = spline(knots[spans, None] + np.diff(breaks[in_domain])[:, None] * nodes)
    pieces = np.linalg.solve(bernstein(nodes, degree), values)
    # A clamped end lies on its control point, without rounding.
    if multiplicities[0] > degree:
        pieces[0, 0] = net[0]
    if multiplicities[-1] > degree:
        pieces[-1, -1] = net[-1]
    return pieces


def _recognized(curve: Curve) -> Curve:
    """Return a spline as a line or a circular arc if it is one to rounding, and else as it is."""
    points: Complexes = control_points(curve.pieces).ravel()
    size = abs(np.diff(points)).sum()
    chord = curve.end - curve.start
    cross_products = ((points - curve.start) * chord.conjugate()).imag
    if abs(chord) > size / 2 and abs(cross_products).max() <= _EXACT * size**2:
        return line(curve.start, curve.end, curve.name)
    if np.ptp(curve.pieces[..., 2]) <= _EXACT:  # With equal weights it is a polynomial, which is never a circle.
        return curve

    # An arc has the radius length / sweep, and every normal of that length then ends at its centre.
    table = curve._segments
    frames = table.frames(np.arange(len(table.curve))[:, None], SAMPLES)
    sweep = np.angle(frames.tangents[:, 1:] / frames.tangents[:, :-1]).sum()
    if not KINK < abs(sweep) < math.tau + KINK:
        return curve
    centers = frames.points + 1j * frames.tangents * curve.length / sweep
    if abs(centers - centers.mean()).max() > 10 * _EXACT * curve.length / abs(sweep):
        return curve
    return replace(_arc_from(curve.start, curve.start - centers.mean(), sweep, curve.end), name=curve.name)


def split_at_kinks(spline: Curve) -> list[Curve]:
    """Split a chain of pieces into its smooth runs, and recognize the lines and circular arcs among them."""
    leaving, arriving = end_tangents(spline.pieces)
    turns = np.angle(leaving[1:] / arriving[:-1])
    after_kinks = np.flatnonzero(abs(turns) > KINK) + 1
    return [_recognized(Curve(run, spline.name)) for run in np.split(spline.pieces, after_kinks)]


def nurbs(
    degree: int, knots: ArrayLike, points: ArrayLike, weights: ArrayLike | None = None, name: str | None = None
) -> list[Curve]:
    """Build the smooth runs of a NURBS with (n, 2) control points and any knots. There are none if it has no length."""
    polygon = as_complex(points)
    origin = polygon[0]  # The work is done relative to it, so that a curve far from (0, 0) loses no digits.
    net = homogeneous(polygon - origin, np.ones(len(polygon)) if weights is None else np.asarray(weights, float))
    # A knot that differs from the one before only by rounding takes that one's value.
    knots = np.array(knots, float)
    distinct = np.r_[True, np.diff(knots) > _EXACT * np.ptp(knots)]
    knots = knots[distinct][np.cumsum(distinct) - 1]
    pieces = _normalized(_bezier_pieces(degree, knots, net))
    if not len(pieces):
        return []
    return [curve.moved(origin) for curve in split_at_kinks(Curve(pieces, name))]


def continues(before: Curve, after: Curve) -> bool:
    """Tell whether two curves, end to start, have one name and are parts of one line, circle or smooth spline."""
    if (before.name, before.sense) != (after.name, after.sense):
        return False
    if abs(cmath.phase(after.tangents[0] / before.tangents[1])) > KINK:
        return False
    if before.sweep and after.sweep:  # Two arcs must have the same curvature.
        return math.isclose(before.sweep / before.length, after.sweep / after.length, rel_tol=KINK)
    return before.sweep == after.sweep  # Both are lines, or both are splines.


def joined(run: Sequence[Curve]) -> Curve:
    """Join curves into one. Each must continue the one before, as `continues` tells."""
    first, last = run[0], run[-1]
    if len(run) == 1:
        return first
    if first.straight:
        return line(first.start, last.end)._labelled_as(first)
    if first.center:
        sweep = sum(curve.sweep or 0 for curve in run)
        whole = _arc_from(first.start, first.start - complex(*first.center), sweep)
        return whole.between(first.start, last.end)._labelled_as(first)
    degree = max(curve.pieces.shape[1] for curve in run) - 1
    return replace(first, pieces=np.concatenate([elevated(curve.pieces, degree) for curve in run]))
