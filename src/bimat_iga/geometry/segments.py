"""Rational Bézier pieces, halved until each is nearly flat, as one table that is evaluated all at once.

A net is (degree + 1, 3) homogeneous control points (w x, w y, w). On a flat segment Newton's method finds a
nearest point, and one polynomial gives the arc length to rounding. A segment's parameter u runs from -1 to 1.
Points and directions of the plane are complex numbers x + iy here: a product turns, and a quotient compares.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from math import comb
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from numpy.typing import ArrayLike

from bimat_iga.runtime.arrays import Complexes, Floats, Ints

_MOST_TURN = 0.45  # radians along a control polygon: a circle becomes 16 segments
_NODES, _WEIGHTS = legendre.leggauss(12)  # enough for the speed along a sixteenth of a circle, to rounding
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_INTEGRAL = polynomial.polyint(np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1)), lbnd=-1)
_ROUNDING = 1e-13  # of a length: where iterations and halving stop
_SPECK = 1e-7  # of a piece: a segment this short is halved no further, as at a cusp
_STALLED = 1e-9  # of a control polygon: a shorter leg is a repeated point, where the speed is zero
_NUDGE = 1e-5  # of u: derivatives are taken this far from a stalled end, which is 1e-10 of the length
_MOST_STEPS = 60  # Newton takes three or four, but near a stalled end only halves the error
SAMPLES = np.linspace(-1, 1, 9)
"""Parameters between which a smooth function on a flat segment changes its sign at most once."""


class Frames(NamedTuple):
    """Points of curves, with the unit tangent and the curvature, which is positive in a left turn."""

    points: Complexes
    tangents: Complexes
    curvatures: Floats

    def take(self, chosen: Ints) -> "Frames":
        return Frames(*(column[chosen] for column in self))


def as_complex(points: ArrayLike) -> Complexes:
    """(..., 2) coordinates as (...) complex numbers."""
    points = np.asarray(points, float)
    return points[..., 0] + 1j * points[..., 1]


def as_pairs(points: ArrayLike) -> Floats:
    """(...) complex numbers as (..., 2) coordinates."""
    points = np.asarray(points)
    return np.stack([points.real, points.imag], axis=-1)


def control_points(nets: Floats) -> Complexes:
    return as_complex(nets[..., :2] / nets[..., 2:])


def homogeneous(points: Complexes, weights: ArrayLike) -> Floats:
    return np.stack(np.broadcast_arrays(points.real * weights, points.imag * weights, weights), axis=-1)


def elevated(nets: Floats, degree: int) -> Floats:
    """The same pieces at a degree that is no lower."""
    for order in range(nets.shape[1], degree + 1):
        share = np.arange(1, order)[:, None] / order
        nets = np.concatenate([nets[:, :1], share * nets[:, :-1] + (1 - share) * nets[:, 1:], nets[:, -1:]], axis=1)
    return nets


def divided(nets: Floats, share: float) -> tuple[Floats, Floats]:
    """The nets before and after this share of the parameter, by de Casteljau's algorithm."""
    rows = [nets]
    while rows[-1].shape[1] > 1:
        rows.append((1 - share) * rows[-1][:, :-1] + share * rows[-1][:, 1:])
    return np.stack([row[:, 0] for row in rows], axis=1), np.stack([row[:, -1] for row in rows[::-1]], axis=1)


def _legs(nets: Floats) -> Complexes:
    """(n, degree) sides of the control polygons; zero between repeated points."""
    legs = np.diff(control_points(nets), axis=1)
    return np.where(abs(legs) > _STALLED * abs(legs).sum(axis=1, keepdims=True), legs, 0)


def end_tangents(nets: Floats) -> tuple[Complexes, Complexes]:
    """The (n,) unit tangents at the starts of the pieces, and at their ends."""
    legs, rows = _legs(nets), np.arange(len(nets))
    first = legs[rows, np.argmax(legs != 0, axis=1)]
    last = legs[rows, -1 - np.argmax(legs[:, ::-1] != 0, axis=1)]
    return np.exp(1j * np.angle(first)), np.exp(1j * np.angle(last))


def _turning(nets: Floats) -> Floats:
    """(n,) the angles by which the control polygons turn in all, which bound those of the curves."""
    legs = _legs(nets)
    latest = np.maximum.accumulate(np.where(legs != 0, np.arange(legs.shape[1]), 0), axis=1)
    legs = np.take_along_axis(legs, latest, axis=1)
    turns = legs[:, 1:] * legs[:, :-1].conj()
    return abs(np.angle(np.where(turns == 0, 1, turns))).sum(axis=1)


@cache
def _to_powers(degree: int) -> Floats:
    """(degree + 1, degree + 1): from Bernstein coefficients to those of the powers of u."""
    rising, falling = polynomial.Polynomial([0.5, 0.5]), polynomial.Polynomial([0.5, -0.5])
    return np.array([(comb(degree, k) * rising**k * falling ** (degree - k)).coef for k in range(degree + 1)]).T


def _powers(nets: Floats) -> Complexes:
    """(degree + 1, 2, n): the numerator's and the denominator's coefficients of the powers of u."""
    to_powers = _to_powers(nets.shape[1] - 1)
    return np.stack([to_powers @ as_complex(nets[..., :2]).T, to_powers @ nets[..., 2].T], axis=1)


def _derivatives(powers: Complexes, u: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """The quotient and its first two derivatives, by Horner's rule."""
    value, slope, bend = powers[-1], np.zeros_like(powers[-1]), np.zeros_like(powers[-1])
    for coefficient in powers[-2::-1]:
        bend = bend * u + 2 * slope
        slope = slope * u + value
        value = value * u + coefficient
    inverse = 1 / value[1].real
    point = value[0] * inverse
    velocity = (slope[0] - point * slope[1]) * inverse
    return point, velocity, (bend[0] - 2 * velocity * slope[1] - point * bend[1]) * inverse


def _at_nodes(nets: Floats) -> tuple[Complexes, Complexes]:
    """(n, nodes) points and velocities."""
    return _derivatives(_powers(nets)[..., None], _NODES)[:2]


def roots(function: Callable[..., Floats], low: Floats, high: Floats, *arguments: Ints) -> Floats:
    """(n,) a zero of function(u, *arguments) in each interval, over which it changes its sign."""
    if not len(low):
        return low
    from scipy.optimize.elementwise import find_root  # Slow to load, and straight edges never get here.

    found = find_root(function, (low, high), args=arguments, tolerances={"xatol": _ROUNDING / 100})
    # A sign that was only rounding may not repeat. The zero is then at that end.
    nearer_end = np.where(abs(found.f_bracket[0]) < abs(found.f_bracket[1]), *found.bracket)
    return np.where(found.success, found.x, nearer_end)


@dataclass(frozen=True, eq=False)
class Segments:
    """In the order of their curves, and along each. Methods take (n,) segment numbers."""

    nets: Floats
    """(segments, degree + 1, 3), about the origins, so that a part far from (0, 0) loses no digits."""
    origins: Complexes
    curve: Ints
    """(segments,) the curve to which each belongs."""

    @cached_property
    def _powers(self) -> Complexes:
        return _powers(self.nets)

    @cached_property
    def _arc_powers(self) -> Floats:
        """(nodes + 1, segments) coefficients of the arc length from a segment's start, as a polynomial in u."""
        speeds = abs(_at_nodes(self.nets)[1]).T
        mean = _WEIGHTS @ speeds / 2
        powers = _TO_INTEGRAL @ (speeds - mean)
        powers[:2] += mean
        return powers

    @cached_property
    def _moving(self) -> Floats:
        """(2, segments) the range of u in which the speed is not zero."""
        legs = _legs(self.nets)
        return np.array([-1 + _NUDGE * (legs[:, 0] == 0), 1 - _NUDGE * (legs[:, -1] == 0)])

    @cached_property
    def lengths(self) -> Floats:
        return self._arc_powers.sum(axis=0)

    @cached_property
    def first(self) -> Ints:
        """(curves + 1,) the first segment of each curve, and the number of segments."""
        return np.searchsorted(self.curve, np.arange(self.curve[-1] + 2))

    @cached_property
    def _running(self) -> Floats:
        """(segments,) the length of all segments before each."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def starts(self) -> Floats:
        """(segments,) the arc length along its curve at which each begins."""
        return self._running - self._running[self.first[self.curve]]

    @cached_property
    def chords(self) -> Complexes:
        """(segments, 2) the ends."""
        return control_points(self.nets[:, [0, -1]]) + self.origins[:, None]

    @cached_property
    def sags(self) -> Floats:
        """(segments,) a bound on the distance from the chord: that of the control points."""
        points = control_points(self.nets)
        along = np.exp(1j * np.angle(points[:, -1:] - points[:, :1]))
        return abs(((points - points[:, :1]) / along).imag).max(axis=1)

    def swept_areas(self, pole: complex) -> Floats:
        """(segments,) the signed area that a ray from the pole sweeps."""
        points, velocities = _at_nodes(self.nets)
        return ((points + (self.origins - pole)[:, None]).conj() * velocities).imag @ _WEIGHTS / 2

    def _local(self, segments: Ints, u: Floats) -> tuple[Frames, Floats]:
        """Frames about the segments' origins, and the speeds."""
        moving = np.clip(u, *self._moving[:, segments])
        points, velocities, accelerations = _derivatives(self._powers[:, :, segments], moving)
        speeds = np.maximum(abs(velocities), _ROUNDING * self.lengths[segments])
        tangents = velocities / speeds
        points = points + (u - moving) * (velocities + (u - moving) * accelerations / 2)
        return Frames(points, tangents, (accelerations * tangents.conj()).imag / speeds**2), speeds

    def frames(self, segments: Ints, u: Floats) -> Frames:
        local = self._local(segments, u)[0]
        return local._replace(points=local.points + self.origins[segments])

    def places(self, segments: Ints, u: Floats) -> Floats:
        """(n,) arc lengths from the starts of the curves."""
        return self.starts[segments] + polynomial.polyval(u, self._arc_powers[:, segments], tensor=False)

    def locate(self, curves: Ints, places: Floats) -> tuple[Ints, Floats]:
        """The segments and parameters at these arc lengths along these curves."""
        segments = np.searchsorted(self._running, self._running[self.first[curves]] + places, "right") - 1
        segments = np.clip(segments, self.first[curves], self.first[curves + 1] - 1)
        lengths, powers = self.lengths[segments], self._arc_powers[:, segments]
        wanted = np.clip(places - self.starts[segments], 0, lengths)
        slopes = polynomial.polyder(powers)
        u = 2 * wanted / lengths - 1
        for _ in range(_MOST_STEPS):
            short = wanted - polynomial.polyval(u, powers, tensor=False)
            unsettled = abs(short) > _ROUNDING * lengths
            if not unsettled.any():
                break
            speeds = np.maximum(polynomial.polyval(u, slopes, tensor=False), _ROUNDING * lengths)
            u = np.clip(u + unsettled * short / speeds, -1, 1)
        return segments, u

    def project(self, segments: Ints, points: Complexes, guess: Floats | None = None) -> Floats:
        """(n,) the parameters of the segments' points that are nearest to these."""
        if guess is None:
            start, end = self.chords[segments].T
            guess = 2 * ((points - start) / np.where(end == start, 1, end - start)).real - 1
        u, targets = np.clip(guess, -1, 1), points - self.origins[segments]
        settled = _ROUNDING * (self.lengths[segments] + abs(targets))
        active = np.arange(len(u))
        for _ in range(_MOST_STEPS):
            frames, speeds = self._local(segments[active], u[active])
            offsets = (targets[active] - frames.points) * frames.tangents.conj()
            # Beyond the centre of curvature the distance has no minimum nearby, and the step runs downhill to an end.
            convexity = np.maximum(1 - frames.curvatures * offsets.imag, _NUDGE)
            moved = np.clip(u[active] + np.clip(offsets.real / (speeds * convexity), -1, 1), -1, 1)
            going = (moved != u[active]) & (abs(offsets.real) > settled[active])
            u[active] = moved
            active = active[going]
            if not len(active):
                break
        return u

    def extremes(self) -> tuple[Ints, Floats]:
        """Segments and parameters among which x and y are least and greatest: the ends, and where they turn back."""
        every = np.arange(len(self.curve))
        found = [(every, np.full(len(every), end)) for end in (-1.0, 1.0)]
        tangents = self.frames(every[:, None], SAMPLES).tangents
        for axis in (1, 1j):
            rates = (tangents / axis).real
            turns_back = rates[:, :-1] * rates[:, 1:] <= 0
            segments, sample = np.nonzero(turns_back & (abs(np.diff(rates)) > _ROUNDING))

            def rate(u: Floats, segments: Ints, axis: complex = axis) -> Floats:
                return (self.frames(segments, u).tangents / axis).real

            found.append((segments, roots(rate, SAMPLES[sample], SAMPLES[sample + 1], segments)))
        segments, u = map(np.concatenate, zip(*found, strict=True))
        return segments, u


def segments_of(chains: Sequence[Floats]) -> Segments:
    """The segments of curves, each of which is a (pieces, its degree + 1, 3) chain."""
    degree = max(chain.shape[1] for chain in chains) - 1
    curve = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    nets = np.concatenate([elevated(chain, degree) for chain in chains])
    points = control_points(nets)
    origins = points[:, 0]
    nets = homogeneous(points - origins[:, None], nets[..., 2])
    sizes = abs(np.diff(points)).sum(axis=1)

    piece, position, width = np.arange(len(nets)), np.zeros(len(nets)), 1.0
    finished = []
    while len(nets):
        speeds = abs(_at_nodes(nets)[1])
        resolved = abs(speeds @ _TO_CHEBYSHEV[-2:].T).sum(axis=1) <= 10 * _ROUNDING * sizes[piece]
        done = (resolved & (_turning(nets) <= _MOST_TURN)) | (speeds @ _WEIGHTS <= _SPECK * sizes[piece])
        finished.append((nets[done], piece[done], position[done]))
        width /= 2
        nets = np.concatenate(divided(nets[~done], 0.5))
        piece, position = np.tile(piece[~done], 2), np.r_[position[~done], position[~done] + width]
    nets, piece, position = map(np.concatenate, zip(*finished, strict=True))
    order = np.lexsort((position, piece))
    return Segments(nets[order], origins[piece[order]], curve[piece[order]])
