"""The exact boundary of a part: closed loops of curves, with the solid on their left."""

import cmath
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import KINK, Curve, arc, continues, joined
from bimat_iga.geometry.segments import Frames, as_complex, as_pairs
from bimat_iga.runtime.arrays import Floats, Ints, Mask

TOUCH = 1e-6
"""Of a part's longer side. Points that are nearer than this are one: drawings keep about six digits."""
_TANGENT = 1e-3  # radians: rounded coordinates bend a tangent joint this far, and no corner is drawn so flat
_AT_CORNER = 1e-9  # of the longer side: a nearest point this close to a corner is the corner
_TO_THE_LEFT = np.array([[0.0, 1.0], [-1.0, 0.0]])  # turns row vectors by a right angle


class OutlinePoints(NamedTuple):
    points: Floats
    """(n, 2)"""
    tangents: Floats
    """(n, 2) of unit length, with the solid on their left."""
    curvatures: Floats
    """(n,) positive where the outline turns left, around the solid; negative on a round hole."""

    @property
    def normals(self) -> Floats:
        """(n, 2) of unit length, into the solid."""
        return self.tangents @ _TO_THE_LEFT


class Feet(NamedTuple):
    """The fields of OutlinePoints, and the (n,) places."""

    points: Floats
    tangents: Floats
    curvatures: Floats
    places: Floats

    @property
    def normals(self) -> Floats:
        return self.tangents @ _TO_THE_LEFT


class Nearest(NamedTuple):
    curves: Ints
    places: Floats
    distances: Floats
    """(n,) positive inside the solid."""


def _real(frames: Frames) -> OutlinePoints:
    return OutlinePoints(as_pairs(frames.points), as_pairs(frames.tangents), frames.curvatures)


@dataclass(frozen=True, eq=False)
class Outline:
    """Curves are numbered through all loops. A place is the arc length from a curve's start."""

    loops: tuple[tuple[Curve, ...], ...]
    """The outer loop, counter-clockwise, and then the holes, clockwise. Each curve ends where the next begins."""

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(curve for loop in self.loops for curve in loop)

    @cached_property
    def curve_set(self) -> CurveSet:
        return CurveSet(self.curves)

    @cached_property
    def straight(self) -> Mask:
        """(curves,) the lines."""
        return np.array([curve.straight for curve in self.curves])

    @property
    def joints(self) -> Floats:
        """(curves, 2) where each curve begins."""
        return as_pairs(self.curve_set.ends[:, 0])

    @cached_property
    def loop_of(self) -> Ints:
        """(curves,) the loop that holds each curve."""
        return np.repeat(np.arange(len(self.loops)), [len(loop) for loop in self.loops])

    @cached_property
    def following(self) -> Ints:
        """(curves,) the next curve in each one's loop."""
        counts = np.bincount(self.loop_of)
        following = np.arange(len(self.curves)) + 1
        following[np.cumsum(counts) - 1] -= counts
        return following

    @cached_property
    def preceding(self) -> Ints:
        """(curves,) the curve before each one in its loop."""
        return np.argsort(self.following)

    @cached_property
    def angles(self) -> Floats:
        """(curves,) the solid's angle at each curve's start: exactly π where it is smooth, 0 or 2π at a cusp."""
        leaving, arriving = np.array([curve.tangents for curve in self.curves]).T
        turns = np.angle(leaving / arriving[self.preceding])
        angles = np.where(abs(turns) <= _TANGENT, np.pi, np.pi - turns)
        # At a cusp both curves leave along one tangent. The solid is between them if they part to its side.
        cusps = np.flatnonzero(abs(turns) > np.pi - KINK)
        before = self.preceding[cusps]
        bends = self.at(cusps, 0).curvatures + self.at(before, self.lengths[before]).curvatures
        angles[cusps] = np.where(bends < 0, 0, 2 * np.pi)
        return angles

    @property
    def lengths(self) -> Floats:
        """(curves,)"""
        return self.curve_set.lengths

    @cached_property
    def area(self) -> float:
        return float(self.curve_set.swept_areas.sum())

    @property
    def bounds(self) -> Floats:
        """(2, 2) the lower left and the upper right corner of the bounding box."""
        return self.curve_set.bounds

    @property
    def size(self) -> float:
        """The longer side of the bounding box."""
        return self.curve_set.size

    def translated(self, offset: ArrayLike) -> "Outline":
        shift = complex(as_complex(offset))
        return Outline(tuple(tuple(curve.moved(shift) for curve in loop) for loop in self.loops))

    def at(self, curves: ArrayLike, places: ArrayLike) -> OutlinePoints:
        """The points at (n,) places on (n,) curves. One curve or one place serves for all."""
        curves, places = np.broadcast_arrays(np.atleast_1d(np.asarray(curves, int)), np.asarray(places, float))
        return _real(self.curve_set.at(curves, places))

    def foot(self, points: ArrayLike, curves: ArrayLike) -> Feet:
        """For each of (n, 2) points, the nearest point of its given curve, to which it must be close."""
        targets = as_complex(np.reshape(points, (-1, 2)))
        frames, places = self.curve_set.foot(targets, np.broadcast_to(np.asarray(curves, int), targets.shape))
        return Feet(*_real(frames), places)

    def nearest(self, points: ArrayLike) -> Nearest:
        """For each of (n, 2) points, the nearest point of the whole outline."""
        targets = as_complex(np.reshape(points, (-1, 2)))
        curves, places = self.curve_set.nearest(targets)
        frames = self.curve_set.at(curves, places)
        offsets = (targets - frames.points) / frames.tangents
        # Only points outside are nearest to a salient corner, and only points inside to a re-entrant one.
        lengths = self.lengths[curves]
        angles = self.angles[np.where(places < lengths / 2, curves, self.following[curves])]
        at_corner = (np.minimum(places, lengths - places) <= _AT_CORNER * self.size) & (angles != np.pi)
        inside = np.where(at_corner, angles > np.pi, offsets.imag >= 0)
        return Nearest(curves, places, np.where(inside, abs(offsets), -abs(offsets)))

    @cached_property
    def _rough(self) -> tuple[shapely.Polygon, shapely.MultiLineString, float]:
        """A polygon and its boundary, prepared for many queries, and the distance beyond which it is right."""
        tolerance = 100 * TOUCH * self.size  # few points lie this near the outline, and the polygon stays small
        polygon = self.polygon(tolerance)
        boundary = polygon.boundary
        shapely.prepare([polygon, boundary])
        return polygon, boundary, 2 * tolerance

    def contains(self, points: ArrayLike) -> Mask:
        """Whether each of (n, 2) points is in the solid, or to rounding on its outline."""
        points = np.reshape(points, (-1, 2))
        polygon, boundary, margin = self._rough
        inside = shapely.contains_xy(polygon, points)
        doubtful = shapely.dwithin(boundary, shapely.points(points), margin)
        if doubtful.any():
            inside[doubtful] = self.nearest(points[doubtful]).distances >= -1e-12 * abs(self.bounds).max()
        return inside

    def polygon(self, tolerance: float) -> shapely.Polygon:
        """A polygon with its corners on the outline, and its sides within the tolerance of it."""
        points, curves = self.curve_set.polylines(tolerance)
        shell, *holes = shapely.linearrings(as_pairs(points), indices=self.loop_of[curves])
        return shapely.Polygon(shell, holes)


def coordinates_text(coordinates: Iterable[float], size: float) -> str:
    """A point for a message, with the digits that tell it apart in a part of this size."""
    decimals = 5 - math.floor(math.log10(size))
    return f"({', '.join(f'{round(float(value), decimals) + 0.0:.12g}' for value in coordinates)})"


def place_text(point: complex, size: float) -> str:
    return coordinates_text((point.real, point.imag), size)


def reversed_loop(loop: Sequence[Curve]) -> list[Curve]:
    return [curve.reversed() for curve in reversed(loop)]


def loop_areas(loops: Sequence[Sequence[Curve]]) -> Floats:
    """(loops,) the areas that they enclose, negative for those that run clockwise."""
    swept = CurveSet([curve for loop in loops for curve in loop]).swept_areas
    return np.add.reduceat(swept, [0, *accumulate(map(len, loops[:-1]))])


def facing_solid(loops: Sequence[Sequence[Curve]]) -> tuple[Sequence[Curve], list[Sequence[Curve]]]:
    """The largest loop, counter-clockwise, and the others, clockwise."""
    areas = loop_areas(loops)
    outer = int(np.argmax(abs(areas)))
    turned = [loop if (areas[k] > 0) == (k == outer) else reversed_loop(loop) for k, loop in enumerate(loops)]
    return turned.pop(outer), turned


def _merged(loop: Sequence[Curve]) -> list[Curve]:
    """The loop with each run of curves that continue one another as one curve."""
    ends = [curve.start for curve in (*loop[1:], loop[0])]
    loop = [curve.between(curve.start, end) for curve, end in zip(loop, ends, strict=True)]
    breaks = [index for index, curve in enumerate(loop) if not continues(loop[index - 1], curve)] or [0]
    twice = loop * 2
    return [joined(twice[low:high]) for low, high in zip(breaks, [*breaks[1:], breaks[0] + len(loop)], strict=True)]


def _rim_from_the_right(curve: Curve) -> Curve:
    """A closed curve without a corner, begun at its rightmost point. The side of a patch keeps its start."""
    if curve.sense or abs(cmath.phase(curve.tangents[0] / curve.tangents[1])) > KINK:
        return curve
    if curve.sweep and curve.radius:
        return arc(curve.center, curve.radius, 0.0, curve.sweep, curve.name)
    _, places, points = CurveSet([curve]).extremes
    place = places[np.argmax(points.real)]
    if min(place, curve.length - place) <= TOUCH * curve.length:
        return curve
    return _merged([curve.part(place, curve.length), curve.part(0, place)])[0]


def standard_outline(outer: Sequence[Curve], holes: Sequence[Sequence[Curve]] = ()) -> Outline:
    """The outline of loops that have the solid on their left, numbered alike however they were drawn.

    Each loop begins at the lowest of its leftmost joints, and the holes are in the order of those points.
    """
    grain = 100 * TOUCH * max(curve.length for curve in outer)  # coarse, so that rounding decides no order

    def lower_left(points: Sequence[complex]) -> Ints:
        x, y = as_pairs(points).T
        rising = np.argsort(x)
        column = np.empty(len(x), int)
        column[rising] = np.cumsum(np.diff(x[rising], prepend=x.min()) > grain)
        return np.lexsort((y, column))

    loops = []
    for loop in map(_merged, (outer, *holes)):
        first = lower_left([curve.start for curve in loop])[0]
        loops.append((*loop[first:], *loop[:first]) if len(loop) > 1 else (_rim_from_the_right(loop[0]),))
    order = lower_left([loop[0].start for loop in loops[1:]]) + 1 if holes else ()
    return Outline((loops[0], *(loops[index] for index in order)))
