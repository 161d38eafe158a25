"""Halve rational Bézier pieces until each is nearly flat, and evaluate these segments all at once, as one table.

On a flat segment Newton's method finds a nearest point, and one polynomial gives the arc length to rounding. A
segment's parameter u runs from -1 to 1. These segments are internal, and are not those of the problem's key `segment`.

A net is the (degree + 1, 3) homogeneous control points (w x, w y, w) of one piece, and its legs are the sides of its
control polygon. Points and directions are complex numbers x + iy. So a product rotates, and dividing a vector by a unit
tangent gives its components along that tangent (the real part) and to its left (the imaginary part).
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

_MOST_TURN = 0.45  # A flat segment's control polygon turns by at most this many radians, so a circle has 16.
_NODES, _WEIGHTS = legendre.leggauss(12)  # This rule gives the length of such a segment to rounding.
# From values at those nodes, these two give the Chebyshev coefficients, and the integral from -1 in powers of u.
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_INTEGRAL = polynomial.polyint(np.linalg.inv(polynomial.polyvander(_NODES, len(_NODES) - 1)), lbnd=-1)
_ROUNDING = 1e-13  # Iterations and halving stop at an error of this share of a length.
_SPECK = 1e-7  # A segment below this share of its piece is halved no further, as at a cusp.
_STALLED = 1e-9  # A leg below this share of its control polygon is a repeated point, where the speed is zero.
_NUDGE = 1e-5  # Derivatives at such an end are taken this far from it in u, which is 1e-10 of the length.
_MOST_STEPS = 60  # Newton's method takes three or four steps, but near such an end each only halves the error.
SAMPLES = np.linspace(-1, 1, 9)
"""Between two of these parameters, a smooth function on a flat segment changes its sign at most once."""


class Frames(NamedTuple):
    """A frame is a point of a curve, with its unit tangent and its curvature, which is positive in a left turn."""

    points: Complexes
    tangents: Complexes
    curvatures: Floats

    def take(self, chosen: Ints) -> "Frames":
        return Frames(*(column[chosen] for column in self))


def as_complex(points: ArrayLike) -> Complexes:
    """Convert (..., 2) coordinates to (...) complex numbers."""
    points = np.asarray(points, float)
    return points[..., 0] + 1j * points[..., 1]


def as_pairs(points: ArrayLike) -> Floats:
    """Convert (...) complex numbers to (..., 2) coordinates."""
    points = np.asarray(points)
    return np.stack([points.real, points.imag], axis=-1)


def control_points(nets: Floats) -> Complexes:
    return as_complex(nets[..., :2] / nets[..., 2:])


def homogeneous(points: Complexes, weights: ArrayLike) -> Floats:
    return np.stack(np.broadcast_arrays(points.real * weights, points.imag * weights, weights), axis=-1)


def elevated(nets: Floats, degree: int) -> Floats:
    """Raise the degree of the nets to this one, without changing their curves."""
    for order in range(nets.shape[1], degree + 1):
        share = np.arange(1, order)[:, None] / order
        inner = share * nets[:, :-1] + (1 - share) * nets[:, 1:]
        nets = np.concatenate([nets[:, :1], inner, nets[:, -1:]], axis=1)
    return nets


def divided(nets: Floats, share: float) -> tuple[Floats, Floats]:
    """Split the nets at this share of their parameter by de Casteljau's algorithm, into the parts before and after."""
    rows = [nets]
    while rows[-1].shape[1] > 1:
        rows.append((1 - share) * rows[-1][:, :-1] + share * rows[-1][:, 1:])
    before = np.stack([row[:, 0] for row in rows], axis=1)
    after = np.stack([row[:, -1] for row in reversed(rows)], axis=1)
    return before, after


def _legs(nets: Floats) -> Complexes:
    """Return the (n, degree) sides of the control polygons. Between repeated points they are exactly zero."""
    legs = np.diff(control_points(nets), axis=1)
    return np.where(abs(legs) > _STALLED * abs(legs).sum(axis=1, keepdims=True), legs, 0)


def end_tangents(nets: Floats) -> tuple[Complexes, Complexes]:
    """Return the (n,) unit tangents at the starts and at the ends: along the first and last legs that are not zero."""
    legs, rows = _legs(nets), np.arange(len(nets))
    first = legs[rows, np.argmax(legs != 0, axis=1)]
    last = legs[rows, -1 - np.argmax(legs[:, ::-1] != 0, axis=1)]
    return np.exp(1j * np.angle(first)), np.exp(1j * np.angle(last))


def _turning(nets: Floats) -> Floats:
    """Sum the angles by which each control polygon turns. Its curve turns by no more than that."""
    legs = _legs(nets)
    # A leg of zero length is replaced by the last one before it that has a direction.
    last_with_length = np.maximum.accumulate(np.where(legs != 0, np.arange(legs.shape[1]), 0), axis=1)
    legs = np.take_along_axis(legs, last_with_length, axis=1)
    rotations = legs[:, 1:] * legs[:, :-1].conj()
    return abs(np.angle(np.where(rotations == 0, 1, rotations))).sum(axis=1)


@cache
def _bernstein_to_powers(degree: int) -> Floats:
    """Return the square matrix that converts Bernstein coefficients to coefficients of the powers of u."""
    rising, falling = polynomial.Polynomial([0.5, 0.5]), polynomial.Polynomial([0.5, -0.5])
    basis = [comb(degree, k) * rising**k * falling ** (degree - k) for k in range(degree + 1)]
    return np.array([function.coef for function in basis]).T


def _powers(nets: Floats) -> Complexes:
    """Write each curve as a quotient of polynomials in u. Return their (degree + 1, 2, n) coefficients."""
    to_powers = _bernstein_to_powers(nets.shape[1] - 1)
    numerators, denominators = to_powers @ as_complex(nets[..., :2]).T, to_powers @ nets[..., 2].T
    return np.stack([numerators, denominators], axis=1)


def _derivatives(powers: Complexes, u: Floats) -> tuple[Complexes, Complexes, Complexes]:
    """Evaluate the curves of `_powers` at u, and return their points, velocities and accelerations."""
    # Horner's rule gives the numerator (row 0) and the denominator (row 1), each with two derivatives.
    value, first, second = powers[-1], np.zeros_like(powers[-1]), np.zeros_like(powers[-1])
    for coefficient in powers[-2::-1]:
        second = second * u + 2 * first
        first = first * u + value
        value = value * u + coefficient
    inverse_weight = 1 / value[1].real
    point = value[0] * inverse_weight
    velocity = (first[0] - point * first[1]) * inverse_weight
    acceleration = (second[0] - 2 * velocity * first[1] - point * second[1]) * inverse_weight
    return point, velocity, acceleration


def _at_nodes(nets: Floats) -> tuple[Complexes, Complexes]:
    """Return the (n, nodes) points and velocities at the nodes of the Gauss rule."""
    return _derivatives(_powers(nets)[..., None], _NODES)[:2]


def roots(function: Callable[..., Floats], low: Floats, high: Floats, *arguments: Ints) -> Floats:
    """Find a zero of function(u, *arguments) in each of n intervals, over which it must change its sign."""
    if not len(low):
        return low
    from scipy.optimize.elementwise import find_root  # Slow to load, and straight edges never get here.

    found = find_root(function, (low, high), args=arguments, tolerances={"xatol": _ROUNDING / 100})
    # A sign that was only rounding may not repeat. The zero is then at that end.
    nearer_end = np.where(abs(found.f_bracket[0]) < abs(found.f_bracket[1]), *found.bracket)
    return np.where(found.success, found.x, nearer_end)


@dataclass(frozen=True, eq=False)
class Segments:
    """This table has a row for each segment, in the order of the curves and along each. Methods take (n,) rows."""

    nets: Floats
    """The (segments, degree + 1, 3) nets are relative to `origins`, so that a part far from (0, 0) loses no digits."""
    origins: Complexes
    curve: Ints
    """Each segment belongs to the curve of this number."""

    @cached_property
    def _powers(self) -> Complexes:
        return _powers(self.nets)

    @cached_property
    def _arc_powers(self) -> Floats:
        """The arc length from a segment's start is a polynomial in u, with these (nodes + 1, segments) coefficients."""
        speeds = abs(_at_nodes(self.nets)[1]).T
        # The mean speed is integrated apart, as mean (1 + u), so that a line's length has no rounding from the matrix.
        mean = _WEIGHTS @ speeds / 2
        powers = _TO_INTEGRAL @ (speeds - mean)
        powers[:2] += mean
        return powers

    @cached_property
    def _regular_range(self) -> Floats:
        """The speed is not zero between these (2, segments) values of u. It is zero at a repeated end point."""
        legs = _legs(self.nets)
        return np.array([np.where(legs[:, 0] == 0, -1 + _NUDGE, -1), np.where(legs[:, -1] == 0, 1 - _NUDGE, 1)])

    @cached_property
    def lengths(self) -> Floats:
        return self._arc_powers.sum(axis=0)

    @cached_property
    def first(self) -> Ints:
        """Curve k has the segments from first[k] up to, but without, first[k + 1]."""
        return np.searchsorted(self.curve, np.arange(self.curve[-1] + 2))

    @cached_property
    def _length_before(self) -> Floats:
        """All segments before each, of whichever curve, have this total length."""
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def starts(self) -> Floats:
        """Each segment begins at this arc length along its curve."""
        return self._length_before - self._length_before[self.first[self.curve]]

    @cached_property
    def chords(self) -> Complexes:
        """The segments start and end at these (segments, 2) points."""
        return control_points(self.nets[:, [0, -1]]) + self.origins[:, None]

    @cached_property
    def sags(self) -> Floats:
        """Each segment stays within this distance of its chord, since its control points do."""
        points = control_points(self.nets)
        along = np.exp(1j * np.angle(points[:, -1:] - points[:, :1]))
        return abs(((points - points[:, :1]) / along).imag).max(axis=1)

    def swept_areas(self, pole: complex) -> Floats:
        """Integrate the signed area that a ray from the pole sweeps along each segment."""
        points, velocities = _at_nodes(self.nets)
        rays = points + (self.origins - pole)[:, None]
        return (rays.conj() * velocities).imag @ _WEIGHTS / 2

    def _local_frames(self, segments: Ints, u: Floats) -> tuple[Frames, Floats]:
        """Return the frames at u, with points relative to the segments' origins, and the speeds there."""
        regular_u = np.clip(u, *self._regular_range[:, segments])
        points, velocities, accelerations = _derivatives(self._powers[:, :, segments], regular_u)
        speeds = np.maximum(abs(velocities), _ROUNDING * self.lengths[segments])
        tangents = velocities / speeds
        curvatures = (accelerations * tangents.conj()).imag / speeds**2
        # At an end without speed, the tangent is taken just beside it, and a Taylor step leads the point back.
        step = u - regular_u
        points = points + step * (velocities + step * accelerations / 2)
        return Frames(points, tangents, curvatures), speeds

    def frames(self, segments: Ints, u: Floats) -> Frames:
        local, _ = self._local_frames(segments, u)
        return local._replace(points=local.points + self.origins[segments])

    def places(self, segments: Ints, u: Floats) -> Floats:
        """Convert parameters on segments to arc lengths from the starts of their curves."""
        return self.starts[segments] + polynomial.polyval(u, self._arc_powers[:, segments], tensor=False)

    def locate(self, curves: Ints, places: Floats) -> tuple[Ints, Floats]:
        """Convert arc lengths along curves to segments and parameters, by Newton's method. This inverts `places`."""
        along_all = self._length_before[self.first[curves]] + places
        segments = np.searchsorted(self._length_before, along_all, "right") - 1
        segments = np.clip(segments, self.first[curves], self.first[curves + 1] - 1)
        lengths, arc_powers = self.lengths[segments], self._arc_powers[:, segments]
        speed_powers = polynomial.polyder(arc_powers)
        wanted = np.clip(places - self.starts[segments], 0, lengths)
        u = 2 * wanted / lengths - 1
        for _ in range(_MOST_STEPS):
            residuals = wanted - polynomial.polyval(u, arc_powers, tensor=False)
            unsettled = abs(residuals) > _ROUNDING * lengths
            if not unsettled.any():
                break
            speeds = np.maximum(polynomial.polyval(u, speed_powers, tensor=False), _ROUNDING * lengths)
            u = np.clip(u + np.where(unsettled, residuals / speeds, 0), -1, 1)
        return segments, u

    def project(self, segments: Ints, points: Complexes, guess: Floats | None = None) -> Floats:
        """Find the parameter at which each segment is nearest to its point, by Newton's method from a guess."""
        if guess is None:  # The projection onto the chord serves.
            start, end = self.chords[segments].T
            guess = 2 * ((points - start) / np.where(end == start, 1, end - start)).real - 1
        u, targets = np.clip(guess, -1, 1), points - self.origins[segments]
        tolerances = _ROUNDING * (self.lengths[segments] + abs(targets))
        active = np.arange(len(u))
        for _ in range(_MOST_STEPS):
            frames, speeds = self._local_frames(segments[active], u[active])
            offsets = (targets[active] - frames.points) * frames.tangents.conj()
            # Beyond the centre of curvature the distance has no minimum nearby, and the step runs downhill to an end.
            convexity = np.maximum(1 - frames.curvatures * offsets.imag, _NUDGE)
            steps = np.clip(offsets.real / (speeds * convexity), -1, 1)
            new_u = np.clip(u[active] + steps, -1, 1)
            unsettled = (new_u != u[active]) & (abs(offsets.real) > tolerances[active])
            u[active] = new_u
            active = active[unsettled]
            if not len(active):
                break
        return u

    def extremes(self) -> tuple[Ints, Floats]:
        """List the segments and parameters at which x or y may be extreme: all ends, and where either turns back."""
        every = np.arange(len(self.curve))
        found = [(every, np.full(len(every), end)) for end in (-1.0, 1.0)]
        tangents = self.frames(every[:, None], SAMPLES).tangents
        for axis in (1, 1j):

            def rate(u: Floats, segments: Ints, axis: complex = axis) -> Floats:
                return (self.frames(segments, u).tangents / axis).real

            rates = (tangents / axis).real
            turns_back = (rates[:, :-1] * rates[:, 1:] <= 0) & (abs(np.diff(rates)) > _ROUNDING)
            segments, sample = np.nonzero(turns_back)
            found.append((segments, roots(rate, SAMPLES[sample], SAMPLES[sample + 1], segments)))
        return np.concatenate([segments for segments, _ in found]), np.concatenate([u for _, u in found])


def segments_of(chains: Sequence[Floats]) -> Segments:
    """Divide curves into flat segments. Each curve is a chain of (pieces, its degree + 1, 3) nets."""
    degree = max(chain.shape[1] for chain in chains) - 1
    curve_of_piece = np.repeat(np.arange(len(chains)), [len(chain) for chain in chains])
    nets = np.concatenate([elevated(chain, degree) for chain in chains])
    points = control_points(nets)
    origins = points[:, 0]
    nets = homogeneous(points - origins[:, None], nets[..., 2])
    sizes = abs(np.diff(points)).sum(axis=1)

    # Each net covers the parameters from `position` to `position + width` of its piece, whose own run from 0 to 1.
    piece, position, width = np.arange(len(nets)), np.zeros(len(nets)), 1.0
    finished = []
    while len(nets):
        speeds = abs(_at_nodes(nets)[1])
        # The nodes resolve the speed, and so the arc length, if its last two Chebyshev coefficients are only rounding.
        resolved = abs(speeds @ _TO_CHEBYSHEV[-2:].T).sum(axis=1) <= 10 * _ROUNDING * sizes[piece]
        flat = _turning(nets) <= _MOST_TURN
        tiny = speeds @ _WEIGHTS <= _SPECK * sizes[piece]
        done = (resolved & flat) | tiny
        finished.append((nets[done], piece[done], position[done]))
        width /= 2
        nets = np.concatenate(divided(nets[~done], 0.5))
        piece = np.tile(piece[~done], 2)
        position = np.r_[position[~done], position[~done] + width]
    nets, piece, position = (np.concatenate(column) for column in zip(*finished, strict=True))
    order = np.lexsort((position, piece))
    return Segments(nets[order], origins[piece[order]], curve_of_piece[piece[order]])
