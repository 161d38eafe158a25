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
"""Radians. A smaller jump of the tangent is rounding, and may lie within one curve."""
_EXACT = 1e-9  # of a curve's size: a spline this near a line or a circle is one, and a shorter piece is none


@dataclass(frozen=True, eq=False)
class Curve:
    pieces: Floats
    """(pieces, degree + 1, 3) control points (w x, w y, w), with w = 1 at the ends of each piece."""
    name: str | None = None
    """The user's name for the edge that it belongs to."""
    sweep: float | None = None
    """The angle by which a circular arc turns left, zero for a line, and None for any other curve."""
    center: tuple[float, float] | None = None
    """Of a circular arc."""
    radius: float | None = None
    """Of a circular arc."""
    sense: int = 0
    """On the side of a patch, 1 if the patch's parameter rises along the curve and -1 if it falls. Else 0."""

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
        """The unit tangents at the start and at the end."""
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
        return replace(self, pieces=self.pieces[::-1, ::-1], sweep=self.sweep and -self.sweep, sense=-self.sense)

    def mapped(self, origin: complex, along: complex, up: complex) -> "Curve":
        """Its image under the map from (x, y) to origin + x along + y up."""
        if (origin, along, up) == (0, 1, 1j):
            return self
        points = control_points(self.pieces)
        pieces = homogeneous(origin + points.real * along + points.imag * up, self.pieces[..., 2])
        if not (self.center and self.radius and self.sweep):
            return replace(self, pieces=pieces)
        if not (turn := _handedness(along, up)):
            return replace(self, pieces=pieces, sweep=None, center=None, radius=None)
        center = complex(origin + self.center[0] * along + self.center[1] * up)
        circle = turn * self.sweep, (center.real, center.imag), float(abs(along) * self.radius)
        return Curve(pieces, self.name, *circle, self.sense)

    def moved(self, offset: complex, scale: float = 1.0) -> "Curve":
        """Scaled about (0, 0), and then shifted."""
        return self.mapped(offset, scale, 1j * scale)

    def part(self, low: float, high: float) -> "Curve":
        """The curve between two places."""
        if low <= 0 and high >= self.length:
            return self
        if self.straight:
            along = self.tangents[0]
            return line(self.start + low * along, self.start + high * along)._labelled_as(self)
        if self.sweep and self.center:
            radial = self.start - complex(*self.center)
            before, sweep = self.sweep * low / self.length, self.sweep * (high - low) / self.length
            start = self.start + radial * np.expm1(1j * before)
            return _turned(start, radial * cmath.rect(1, before), sweep)._labelled_as(self)
        table = self._segments
        (first, last), u = table.locate(np.zeros(2, int), np.array([low, high]))
        begin, stop = (u + 1) / 2
        nets = table.nets[first : last + 1].copy()
        nets[-1:] = divided(nets[-1:], stop)[0]
        nets[:1] = divided(nets[:1], begin / stop if first == last else begin)[1]
        pieces = homogeneous(control_points(nets) + table.origins[first : last + 1, None], nets[..., 2])
        return replace(self, pieces=_chain(pieces))

    def between(self, start: complex, end: complex) -> "Curve":
        """The same kind of curve, with its ends moved a little to these."""
        if start == self.start and end == self.end:
            return self
        if self.straight:
            return line(start, end)._labelled_as(self)
        if self.sweep and self.center:
            center = complex(*self.center)
            if start == end:
                return _turned(start, start - center, math.copysign(math.tau, self.sweep))._labelled_as(self)
            if abs(self.sweep) <= math.pi:
                return bulged(start, end, self.sweep)._labelled_as(self)
            return _nearly_closed(self, start, end)
        # A shift that grows along the control polygon turns the two legs at a joint alike, and leaves no kink.
        points = control_points(self.pieces)
        run = np.r_[0, np.cumsum(abs(np.diff(points.ravel())))].reshape(points.shape)
        points = points + (start - self.start) + run / run[-1, -1] * (end - self.end - start + self.start)
        points[0, 0], points[-1, -1] = start, end
        return replace(self, pieces=homogeneous(points, self.pieces[..., 2]))


def _point(point: Any) -> complex:
    return complex(*point) if np.ndim(point) else complex(point)


def _handedness(along: complex, up: complex) -> int:
    """1 if these images of the axes keep a circle round, -1 if they mirror it too, and 0 if they make it an ellipse."""
    return next((turn for turn in (1, -1) if abs(up - turn * 1j * along) <= _EXACT * abs(along)), 0)


def _chain(pieces: Floats) -> Floats:
    """The same pieces with unit weights at their ends, meeting exactly, and without those of no length."""
    points, weights = control_points(pieces), pieces[..., 2]
    sizes = abs(np.diff(points)).sum(axis=1)
    real = sizes > _EXACT * sizes.sum()
    points, weights = points[real], weights[real]
    points[1:, 0] = points[:-1, -1]
    share = np.linspace(0, 1, pieces.shape[1])
    weights = weights / (weights[:, :1] ** (1 - share) * weights[:, -1:] ** share)
    weights[:, [0, -1]] = 1
    return homogeneous(points, weights)


def line(start: Any, end: Any, name: str | None = None) -> Curve:
    start, end = _point(start), _point(end)
    return Curve(np.array([[[start.real, start.imag, 1.0], [end.real, end.imag, 1.0]]]), name, sweep=0.0)


def _turned(start: complex, radial: complex, sweep: float, end: complex | None = None) -> Curve:
    """The arc from `start`, which lies at `radial` from the centre. It has a piece for each quarter turn."""
    count = max(1, math.ceil(abs(sweep) / (math.pi / 2) - _EXACT))
    angles, half = sweep * np.arange(count + 1) / count, sweep / count / 2
    joints = start + radial * np.expm1(1j * angles)
    if abs(sweep) >= math.tau - _EXACT:
        sweep, end = math.copysign(math.tau, sweep), start
    if end is not None:
        joints[-1] = end
    apexes = joints[:-1] + 1j * radial * np.exp(1j * angles[:-1]) * math.tan(half)
    pieces = homogeneous(np.stack([joints[:-1], apexes, joints[1:]], axis=1), np.array([1, math.cos(half), 1]))
    center = complex(start - radial)
    return Curve(pieces, sweep=float(sweep), center=(center.real, center.imag), radius=float(abs(radial)))


def _nearly_closed(curve: Curve, start: complex, end: complex) -> Curve:
    """A long arc between new ends. Its chord tells little, so it keeps its middle point instead of its sweep."""
    assert curve.sweep
    assert curve.center
    center = complex(*curve.center)
    middle = center + (curve.start - center) * cmath.rect(1, curve.sweep / 2)
    return arc_through(start, middle, end)._labelled_as(curve)


def arc(center: Any, radius: float, angle: float = 0.0, sweep: float = math.tau, name: str | None = None) -> Curve:
    """From `angle`, counter-clockwise by `sweep`, both in radians. By default the whole circle."""
    radial = cmath.rect(radius, angle)
    center = _point(center)
    curve = _turned(center + radial, radial, sweep)
    return replace(curve, name=name, center=(center.real, center.imag), radius=float(radius))


def bulged(start: Any, end: Any, sweep: float, name: str | None = None) -> Curve:
    """The arc between two points that turns left by `sweep`, or the line if that is next to nothing."""
    start, end = _point(start), _point(end)
    if abs(sweep) < KINK:
        return line(start, end, name)
    return replace(_turned(start, (end - start) / np.expm1(1j * sweep), sweep, end), name=name)


def arc_through(start: Any, through: Any, end: Any, name: str | None = None) -> Curve:
    """The arc through three different points. It turns twice as far as the two chords do."""
    start, through, end = _point(start), _point(through), _point(end)
    return bulged(start, end, 2 * cmath.phase((end - through) / (through - start)), name)


def ellipse(
    center: Any, first: Any, second: Any, angle: float = 0.0, sweep: float = math.tau, name: str | None = None
) -> Curve:
    """The points center + first cos t + second sin t, for t from `angle` on by `sweep`."""
    return arc(0, 1, angle, sweep, name).mapped(_point(center), _point(first), _point(second))


def _bezier_pieces(degree: int, knots: Floats, net: Floats) -> Floats:
    """(spans, degree + 1, 3) Bézier nets of a B-spline."""
    breaks, repeats = np.unique(knots, return_counts=True)
    inside = (breaks >= knots[degree]) & (breaks <= knots[-degree - 1])
    spans = np.searchsorted(knots, breaks[inside][:-1], "right") - 1
    if (repeats[inside] >= degree).all():
        return net[spans[:, None] + np.arange(-degree, 1)]
    # Each span holds one polynomial, which its values at degree + 1 points determine.
    nodes = (1 - np.cos(np.pi * (np.arange(degree + 1) + 0.5) / (degree + 1))) / 2
    spline = scipy.interpolate.BSpline(knots, net, degree)
    values = spline(knots[spans, None] + np.diff(breaks[inside])[:, None] * nodes)
    pieces = np.linalg.solve(bernstein(nodes, degree), values)
    if repeats[0] > degree:
        pieces[0, 0] = net[0]
    if repeats[-1] > degree:
        pieces[-1, -1] = net[-1]
    return pieces


def _recognized(curve: Curve) -> Curve:
    """The line or the circular arc that a spline is, if it is one."""
    points: Complexes = control_points(curve.pieces).ravel()
    size = abs(np.diff(points)).sum()
    chord = curve.end - curve.start
    if abs(chord) > size / 2 and abs(((points - curve.start) * chord.conjugate()).imag).max() <= _EXACT * size**2:
        return line(curve.start, curve.end, curve.name)
    if np.ptp(curve.pieces[..., 2]) <= _EXACT:  # no polynomial is a circle
        return curve
    table = curve._segments
    frames = table.frames(np.arange(len(table.curve))[:, None], SAMPLES)
    sweep = np.angle(frames.tangents[:, 1:] / frames.tangents[:, :-1]).sum()
    if not KINK < abs(sweep) < math.tau + KINK:
        return curve
    centers = frames.points + 1j * frames.tangents * curve.length / sweep
    if abs(centers - centers.mean()).max() > 10 * _EXACT * curve.length / abs(sweep):
        return curve
    return replace(_turned(curve.start, curve.start - centers.mean(), sweep, curve.end), name=curve.name)


def split_at_kinks(spline: Curve) -> list[Curve]:
    """The smooth runs of a spline's pieces, each as a line or a circular arc if it is one."""
    leaving, arriving = end_tangents(spline.pieces)
    kinks = np.flatnonzero(abs(np.angle(leaving[1:] / arriving[:-1])) > KINK) + 1
    return [_recognized(Curve(run, spline.name)) for run in np.split(spline.pieces, kinks)]


def nurbs(
    degree: int, knots: ArrayLike, points: ArrayLike, weights: ArrayLike | None = None, name: str | None = None
) -> list[Curve]:
    """A NURBS curve with (n, 2) control points and any knots, split at its kinks. Empty if it has no length."""
    corners = as_complex(points)
    net = homogeneous(corners - corners[0], np.ones(len(corners)) if weights is None else np.asarray(weights, float))
    knots = np.array(knots, float)
    # Knots that differ by rounding are one.
    distinct = np.r_[True, np.diff(knots) > _EXACT * np.ptp(knots)]
    pieces = _chain(_bezier_pieces(degree, knots[distinct][np.cumsum(distinct) - 1], net))
    if not len(pieces):
        return []
    return [curve.moved(corners[0]) for curve in split_at_kinks(Curve(pieces, name))]


def continues(before: Curve, after: Curve) -> bool:
    """Whether two curves of one name, end to start, are parts of one line, one circle or one smooth spline."""
    if (before.name, before.sense) != (after.name, after.sense):
        return False
    if abs(cmath.phase(after.tangents[0] / before.tangents[1])) > KINK:
        return False
    if before.sweep and after.sweep:
        return math.isclose(before.sweep / before.length, after.sweep / after.length, rel_tol=KINK)
    return before.sweep == after.sweep


def joined(run: Sequence[Curve]) -> Curve:
    """One curve in place of several, each of which continues the one before."""
    first, last = run[0], run[-1]
    if len(run) == 1:
        return first
    if first.straight:
        return line(first.start, last.end)._labelled_as(first)
    if first.center:
        sweep = sum(curve.sweep or 0 for curve in run)
        whole = _turned(first.start, first.start - complex(*first.center), sweep)
        return whole.between(first.start, last.end)._labelled_as(first)
    degree = max(curve.pieces.shape[1] for curve in run) - 1
    return replace(first, pieces=np.concatenate([elevated(curve.pieces, degree) for curve in run]))
