"""The exact boundary of a part: closed loops of curves, with the solid on their left.

A place on a curve is the arc length from its start. A joint is the point at which one curve ends and the next begins.
"""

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
"""Two points count as one within this share of the part's longer side, since drawings keep about six digits."""
_TANGENT = 1e-3  # radians: rounded coordinates bend a tangent joint this far, and no corner is drawn so flat
_AT_CORNER = 1e-9  # of the longer side: a nearest point this close to a corner is the corner
_TO_THE_LEFT = np.array([[0.0, 1.0], [-1.0, 0.0]])  # turns row vectors by a right angle


class OutlinePoints(NamedTuple):
    """These are (n, 2) points of an outline, with their (n, 2) unit tangents, which have the solid on their left."""

    points: Floats
    tangents: Floats
    curvatures: Floats
    """The (n,) curvatures are positive where the outline turns left, around the solid, and negative in a round hole."""

    @property
    def normals(self) -> Floats:
        """The (n, 2) unit normals point into the solid."""
        return self.tangents @ _TO_THE_LEFT


class Feet(NamedTuple):
    """The feet of perpendiculars onto curves have the fields of `OutlinePoints`, and their (n,) places."""

    points: Floats
    tangents: Floats
    curvatures: Floats
    places: Floats

    @property
    def normals(self) -> Floats:
        return self.tangents @ _TO_THE_LEFT


class Nearest(NamedTuple):
    """The outline is nearest to each of n points on these curves, at these places."""

    curves: Ints
    places: Floats
    distances: Floats
    """The (n,) distances are positive for points inside the solid."""


def _as_outline_points(frames: Frames) -> OutlinePoints:
    return OutlinePoints(as_pairs(frames.points), as_pairs(frames.tangents), frames.curvatures)


@dataclass(frozen=True, eq=False)
class Outline:
    """An outline numbers its curves through all its loops. Its array properties have one row for each curve."""

    loops: tuple[tuple[Curve, ...], ...]
    """The outer loop comes first and runs counter-clockwise. The holes follow, and run clockwise."""
    uncut: "Outline | None" = None
    """The part had this outline before its cutouts were removed, if it has any."""

    @cached_property
    def curves(self) -> tuple[Curve, ...]:
        return tuple(curve for loop in self.loops for curve in loop)

    @cached_property
    def curve_set(self) -> CurveSet:
        return CurveSet(self.curves)

    @cached_property
    def straight(self) -> Mask:
        return np.array([curve.straight for curve in self.curves])

    @property
    def joints(self) -> Floats:
        """The curves begin at these (curves, 2) points."""
        return as_pairs(self.curve_set.ends[:, 0])

    @cached_property
    def loop_of(self) -> Ints:
        """Each curve belongs to the loop of this number."""
        return np.repeat(np.arange(len(self.loops)), [len(loop) for loop in self.loops])

    @cached_property
    def following(self) -> Ints:
        """Each curve is followed in its loop by the curve of this number."""
        counts = np.bincount(self.loop_of)
        last_of_loops = np.cumsum(counts) - 1
        following = np.arange(len(self.curves)) + 1
        following[last_of_loops] -= counts
        return following

    @cached_property
    def preceding(self) -> Ints:
        """Each curve is preceded in its loop by the curve of this number."""
        return np.argsort(self.following)

    @cached_property
    def angles(self) -> Floats:
        """The solid has this angle at each curve's start: exactly π at a smooth joint, and 0 or 2π at a cusp."""
        leaving, arriving = np.array([curve.tangents for curve in self.curves]).T
        turns = np.angle(leaving / arriving[self.preceding])
        angles = np.where(abs(turns) <= _TANGENT, np.pi, np.pi - turns)
        # At a cusp both curves leave along one tangent. Their curvatures tell whether solid or void lies between them.
        cusps = np.flatnonzero(abs(turns) > np.pi - KINK)
        before = self.preceding[cusps]
        curvature_sums = self.at(cusps, 0).curvatures + self.at(before, self.lengths[before]).curvatures
        angles[cusps] = np.where(curvature_sums < 0, 0, 2 * np.pi)
        return angles

    @property
    def lengths(self) -> Floats:
        return self.curve_set.lengths

    @cached_property
    def area(self) -> float:
        return float(self.curve_set.swept_areas.sum())

    @property
    def bounds(self) -> Floats:
        """The bounding box has these (2, 2) corners, the lower left and then the upper right."""
        return self.curve_set.bounds

    @property
    def size(self) -> float:
        """The part's size is the longer side of its bounding box."""
        return self.curve_set.size

    def translated(self, offset: ArrayLike) -> "Outline":
        shift = complex(as_complex(offset))
        return Outline(tuple(tuple(curve.moved(shift) for curve in loop) for loop in self.loops))

    def scaled(self, factor: float) -> "Outline":
        return Outline(tuple(tuple(curve.moved(0, factor) for curve in loop) for loop in self.loops))

    def at(self, curves: ArrayLike, places: ArrayLike) -> OutlinePoints:
        """Evaluate (n,) curves at (n,) places. A single curve or a single place serves for all."""
        curves, places = np.broadcast_arrays(np.atleast_1d(np.asarray(curves, int)), np.asarray(places, float))
        return _as_outline_points(self.curve_set.at(curves, places))

    def foot(self, points: ArrayLike, curves: ArrayLike) -> Feet:
        """Project each of (n, 2) points onto its given curve, to which it must be close."""
        targets = as_complex(np.reshape(points, (-1, 2)))
        frames, places = self.curve_set.foot(targets, np.broadcast_to(np.asarray(curves, int), targets.shape))
        return Feet(*_as_outline_points(frames), places)

    def nearest(self, points: ArrayLike) -> Nearest:
        """Find the nearest point of the whole outline for each of (n, 2) points."""
        targets = as_complex(np.reshape(points, (-1, 2)))
        curves, places = self.curve_set.nearest(targets)
        frames = self.curve_set.at(curves, places)
        offsets = (targets - frames.points) / frames.tangents  # The imaginary part is the distance to the left.
        # Only points outside are nearest to a salient corner, and only points inside to a re-entrant one.
        lengths = self.lengths[curves]
        nearer_joints = np.where(places < lengths / 2, curves, self.following[curves])
        angles = self.angles[nearer_joints]
        at_corner = (np.minimum(places, lengths - places) <= _AT_CORNER * self.size) & (angles != np.pi)
        inside = np.where(at_corner, angles > np.pi, offsets.imag >= 0)
        return Nearest(curves, places, np.where(inside, abs(offsets), -abs(offsets)))

    @cached_property
    def _coarse_polygon(self) -> tuple[shapely.Polygon, shapely.MultiLineString, float]:
        """This polygon and its boundary answer `contains` quickly, for points beyond this margin from the boundary."""
        tolerance = 100 * TOUCH * self.size  # Few points lie this near the outline, and the polygon stays small.
        polygon = self.polygon(tolerance)
        boundary = polygon.boundary
        shapely.prepare([polygon, boundary])
        return polygon, boundary, 2 * tolerance

    def contains(self, points: ArrayLike) -> Mask:
        """Tell whether each of (n, 2) points lies in the solid, or within rounding of its outline."""
        points = np.reshape(points, (-1, 2))
        polygon, boundary, margin = self._coarse_polygon
        inside = shapely.contains_xy(polygon, points)
        doubtful = shapely.dwithin(boundary, shapely.points(points), margin)
        if doubtful.any():
            inside[doubtful] = self.nearest(points[doubtful]).distances >= -1e-12 * abs(self.bounds).max()
        return inside

    def polygon(self, tolerance: float) -> shapely.Polygon:
        """Approximate the part by a polygon whose corners lie on the outline, and whose sides within the tolerance."""
        points, curves = self.curve_set.polylines(tolerance)
        shell, *holes = shapely.linearrings(as_pairs(points), indices=self.loop_of[curves])
        return shapely.Polygon(shell, holes)


def coordinates_text(coordinates: Iterable[float], size: float) -> str:
    """Format a point for a message, with the digits that tell it apart in a part of this size."""
    decimals = 5 - math.floor(math.log10(size))
    rounded = [round(float(value), decimals) + 0.0 for value in coordinates]  # Adding zero turns -0.0 into 0.0.
    return "(" + ", ".join(f"{value:.12g}" for value in rounded) + ")"


def place_text(point: complex, size: float) -> str:
    return coordinates_text((point.real, point.imag), size)


def reversed_loop(loop: Sequence[Curve]) -> list[Curve]:
    return [curve.reversed() for curve in reversed(loop)]


def loop_areas(loops: Sequence[Sequence[Curve]]) -> Floats:
    """Return the area that each loop encloses. It is negative for a loop that runs clockwise."""
    swept = CurveSet([curve for loop in loops for curve in loop]).swept_areas
    first_curves = [0, *accumulate(len(loop) for loop in loops[:-1])]
    return np.add.reduceat(swept, first_curves)


def facing_solid(loops: Sequence[Sequence[Curve]]) -> tuple[Sequence[Curve], list[Sequence[Curve]]]:
    """Return the largest loop, made counter-clockwise, and the others as its holes, made clockwise."""
    areas = loop_areas(loops)
    largest = int(np.argmax(abs(areas)))
    outer = loops[largest] if areas[largest] > 0 else reversed_loop(loops[largest])
    holes = [reversed_loop(loop) if areas[k] > 0 else loop for k, loop in enumerate(loops) if k != largest]
    return outer, holes


def _merged(loop: Sequence[Curve]) -> list[Curve]:
    """Close the loop's joints exactly, and join the curves that continue one line, one circle or one spline."""
    next_starts = [curve.start for curve in (*loop[1:], loop[0])]
    loop = [curve.between(curve.start, end) for curve, end in zip(loop, next_starts, strict=True)]
    starts = [index for index, curve in enumerate(loop) if not continues(loop[index - 1], curve)]
    if not starts:
        return [joined(loop)]
    # The last run wraps around the end of the list, up to the start of the first.
    stops = [*starts[1:], starts[0] + len(loop)]
    twice_around = loop * 2
    return [joined(twice_around[start:stop]) for start, stop in zip(starts, stops, strict=True)]


def _started_at_the_right(curve: Curve) -> Curve:
    """Start a smooth closed curve at its rightmost point. One with a corner, or the side of a patch, is left alone."""
    has_corner = abs(cmath.phase(curve.tangents[0] / curve.tangents[1])) > KINK
    if curve.sense or has_corner:
        return curve
    if curve.sweep and curve.radius:
        return arc(curve.center, curve.radius, 0.0, curve.sweep, curve.name)
    _, places, points = CurveSet([curve]).extremes
    place = places[np.argmax(points.real)]
    if min(place, curve.length - place) <= TOUCH * curve.length:
        return curve
    return _merged([curve.part(place, curve.length), curve.part(0, place)])[0]


def _left_to_right(points: Sequence[complex], tolerance: float) -> Ints:
    """Return the order that sorts points by x, and those whose x agrees within the tolerance by y."""
    x, y = as_pairs(points).T
    by_x = np.argsort(x)
    starts_column = np.diff(x[by_x], prepend=x.min()) > tolerance
    columns = np.empty(len(x), int)
    columns[by_x] = np.cumsum(starts_column)
    return np.lexsort((y, columns))


def standard_outline(outer: Sequence[Curve], holes: Sequence[Sequence[Curve]] = ()) -> Outline:
    """Build the outline of loops that have the solid on their left, numbered alike however they were drawn.

    Each loop begins at the lowest of its leftmost joints, and the holes are in the order of those points.
    """
    tolerance = 100 * TOUCH * max(curve.length for curve in outer)  # It is coarse, so that rounding decides no order.

    def standard_loop(drawn: Sequence[Curve]) -> tuple[Curve, ...]:
        loop = _merged(drawn)
        if len(loop) == 1:
            return (_started_at_the_right(loop[0]),)
        first = _left_to_right([curve.start for curve in loop], tolerance)[0]
        return (*loop[first:], *loop[:first])

    rims = [standard_loop(hole) for hole in holes]
    if rims:
        rims = [rims[index] for index in _left_to_right([rim[0].start for rim in rims], tolerance)]
    return Outline((standard_loop(outer), *rims))
