"""Find the parts of an outline on which supports, loads and other entries act.

The outline consists of closed loops of curves. An edge is a set of those curves, which an entry picks by their name or
by a point. A stretch is a connected part of an edge, and a rim is a stretch that closes. A leg is one curve of an edge,
with the direction in which it is measured.

An entry may limit its edge to a `range` of lengths along it. So that a notch moves no range, two kinds of gap between
stretches count as length: one that a cutout has made in an open edge, and one between two legs of one straight line.
Any other stretches follow each other without a gap.

Messages start with the key at fault, so that a caller can put the entry's table in front.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bimat_iga.geometry.naming import curve_mask, curves_named, nearest_curve, runs_among, smooth_edge
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.problem.places import OnEdge
from bimat_iga.problem.rules import Point
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_IN_LINE = 5e-3  # in radians, and of the part's size: two lines that differ by less are a sloppy drawing of one


@dataclass(frozen=True)
class EdgeRange:
    """An edge range is the part of one curve of an outline between two arc lengths from that curve's start."""

    edge: int
    """This is the curve's number in the outline."""
    start: float
    end: float
    """The end is always greater than the start."""


@dataclass(frozen=True)
class Leg:
    """A leg is a curve, or a part of one, in the direction in which a `range` counts. So `start` may exceed `end`."""

    curve: int
    start: float
    end: float
    offset: float = 0.0
    """The leg begins at this length along its edge."""

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    def ends(self, outline: Outline) -> Floats:
        """Return the (2, 2) points at which the leg begins and ends."""
        return outline.at(self.curve, [self.start, self.end]).points


class _Place(NamedTuple):
    """These are the keys of `OnEdge`, for a caller that has no entry."""

    edge: str | None
    near: Point | None
    range: Point | None
    segment: Point | None


def picked_curves(outline: Outline, entry: OnEdge) -> Sequence[int]:
    """Return the numbers of the curves that the entry's `edge`, `near` or `segment` picks."""
    if entry.edge is not None:
        return curves_named(outline, entry.edge)
    if entry.near is not None:
        return smooth_edge(outline, entry.near)
    if entry.segment is not None:
        return [nearest_curve(outline, entry.segment)]
    raise InputError("edge or near or segment: give exactly one of them.")


def curves_before_cutouts(outline: Outline, entry: OnEdge) -> Sequence[int]:
    """Return the curves that the entry picks on `outline.uncut`, or none if its edge does not come from those."""
    if outline.uncut is None:
        return []
    try:
        whole_edge = picked_curves(outline.uncut, entry)
    except InputError:  # The cutouts have made this edge.
        return []
    curves = list(picked_curves(outline, entry))
    middles = outline.at(curves, outline.lengths[curves] / 2).points
    parents, _, distances = outline.uncut.nearest(middles)
    lies_on_it = np.isin(parents, whole_edge).all() and abs(distances).max() <= TOUCH * outline.size
    return whole_edge if lies_on_it else []


def _whole_legs(outline: Outline, curves: Iterable[int]) -> list[Leg]:
    return [Leg(int(curve), 0.0, float(outline.lengths[curve])) for curve in curves]


def _backward(legs: Sequence[Leg]) -> list[Leg]:
    return [Leg(leg.curve, leg.end, leg.start) for leg in reversed(legs)]


def _closed_rim(outline: Outline, run: list[int]) -> list[Leg]:
    """Return the legs of a closed rim, counter-clockwise from its rightmost point, or from the lowest of those."""
    curves, places, points = outline.curve_set.extremes
    x = np.where(np.isin(curves, run), points.real, -np.inf)
    rounding = TOUCH**2 * outline.size + 4 * np.spacing(abs(x.max()))
    origin = np.argmin(np.where(x >= x.max() - rounding, points.imag, np.inf))
    position, place = run.index(curves[origin]), float(places[origin])
    split, *others = _whole_legs(outline, run[position:] + run[:position])
    legs = [replace(split, start=place), *others, replace(split, end=place)]
    is_hole = outline.loop_of[run[0]] > 0  # The outline runs clockwise around a hole.
    return _backward(legs) if is_hole else legs


def _stretches(outline: Outline, curves: Sequence[int]) -> list[list[Leg]]:
    """Split an edge into its connected stretches, in the order and the direction in which a range counts."""
    owners, _, points = outline.curve_set.extremes
    width, height = np.ptp(as_pairs(points[np.isin(owners, curves)]), axis=0)
    tolerance = TOUCH * outline.size
    axes = [0, 1] if width > height + tolerance else [1, 0]

    def first_point(legs: list[Leg]) -> tuple[float, ...]:
        """Return a key that sorts legs from left to right on a wide edge, and from bottom to top on a tall one."""
        from_corner = legs[0].ends(outline)[0] - outline.bounds[0]
        return tuple(np.round(from_corner[axes] / tolerance))

    has_one_name = len({outline.curves[curve].name for curve in curves}) == 1
    patch_sense = outline.curves[curves[0]].sense if has_one_name else 0
    stretches = []
    for run in runs_among(outline, curve_mask(outline, curves)):
        legs = _whole_legs(outline, run)
        if patch_sense:
            stretches.append(legs if patch_sense > 0 else _backward(legs))
        elif outline.following[run[-1]] == run[0]:
            stretches.append(_closed_rim(outline, run))
        else:
            stretches.append(min(legs, _backward(legs), key=first_point))
    return sorted(stretches, key=first_point)


def _gap_in_line(outline: Outline, before: Leg, after: Leg) -> float:
    """Measure the gap between two legs of one loop that lie on one straight line. For other legs it is zero."""
    both = [before.curve, after.curve]
    if not outline.straight[both].all() or np.ptp(outline.loop_of[both]):
        return 0.0
    (start, end), (next_start, next_end) = as_complex(before.ends(outline)), as_complex(after.ends(outline))
    direction = (end - start) / abs(end - start)
    gap = (next_start - end) / direction  # Its real part is along the line, and its imaginary part across it.
    parallel = abs(np.angle((next_end - next_start) / direction)) <= _IN_LINE
    return max(float(gap.real), 0.0) if parallel and abs(gap.imag) <= _IN_LINE * outline.size else 0.0


def _end_to_end(outline: Outline, stretches: Sequence[Sequence[Leg]]) -> list[Leg]:
    """Give the legs their offsets: each follows the last, after any gap between two stretches of one straight line."""
    legs: list[Leg] = []
    offset = 0.0
    for stretch in stretches:
        if legs:
            offset += _gap_in_line(outline, legs[-1], stretch[0])
        for leg in stretch:
            legs.append(replace(leg, offset=offset))
            offset += leg.length
    return legs


def _as_before_cutouts(outline: Outline, curves: Sequence[int], uncut: Outline, whole_edge: list[Leg]) -> list[Leg]:
    """Give the curves that cutouts have left of an open edge the distances from each other that they had on it."""
    parent_legs = {leg.curve: leg for leg in whole_edge}
    legs = []
    for leg in _whole_legs(outline, curves):
        (curve,), (middle,), _ = uncut.nearest(outline.at(leg.curve, leg.length / 2).points)
        parent = parent_legs[curve]
        directed = leg if parent.start < parent.end else _backward([leg])[0]
        legs.append(replace(directed, offset=parent.offset + abs(middle - parent.start) - leg.length / 2))
    legs.sort(key=lambda leg: leg.offset)
    return [replace(leg, offset=leg.offset - legs[0].offset) for leg in legs]


def measured_legs(outline: Outline, entry: OnEdge) -> list[Leg]:
    """Return the entry's whole edge as legs, with the offsets by which a range counts.

    An edge counts from its left end if it spans more of x than of y, and else from its lower end. A closed rim counts
    counter-clockwise from its rightmost point, and the side of a patch from its lowest parameter.
    """
    curves = picked_curves(outline, entry)
    stretches = _stretches(outline, curves)
    if len(stretches) > 1 and outline.uncut and (parents := curves_before_cutouts(outline, entry)):
        whole_edge = measured_legs(outline.uncut, entry)
        is_open = len(whole_edge) == len(parents)  # A closed rim has one more leg, since its origin splits a curve.
        if is_open:
            return _as_before_cutouts(outline, curves, outline.uncut, whole_edge)
    return _end_to_end(outline, stretches)


def _between(outline: Outline, legs: Sequence[Leg], low: float, high: float) -> tuple[EdgeRange, ...]:
    """Return the parts of the legs between two lengths along their edge. An end very near a leg's end snaps to it."""
    snap = min(TOUCH * outline.size, (high - low) / 4)
    ranges = []
    for leg in legs:
        enter, leave = max(low - leg.offset, 0), min(high - leg.offset, leg.length)
        if leave - enter > min(snap, leg.length / 2) and leg.length > snap * TOUCH:
            direction = np.sign(leg.end - leg.start)
            start = leg.start if enter <= snap else leg.start + direction * enter
            end = leg.end if leave >= leg.length - snap else leg.start + direction * leave
            ranges.append(EdgeRange(leg.curve, float(min(start, end)), float(max(start, end))))
    return tuple(ranges)


def select_place(outline: Outline, entry: OnEdge) -> tuple[EdgeRange, ...]:
    """Select the part of the outline that an entry of the problem names, such as a support or a load."""
    if entry.range is None:
        return tuple(EdgeRange(curve, 0.0, float(outline.lengths[curve])) for curve in picked_curves(outline, entry))
    legs = measured_legs(outline, entry)
    length = legs[-1].offset + legs[-1].length
    low, high = entry.range
    which = f"the {entry.edge} edge" if entry.edge else f"the edge near {list(entry.near or entry.segment or ())}"
    if high > length + TOUCH * outline.size or low >= length:
        raise InputError(f"range runs off {which}. Keep it between 0 and {length:.10g}.")
    ranges = _between(outline, legs, low, min(high, length))
    if not ranges:
        raise InputError(f"range lies in a gap of {which}, where there is no solid. Gaps count as length. Move it.")
    return ranges


def select(
    outline: Outline,
    edge: str | None = None,
    near: Point | None = None,
    range: Point | None = None,
    segment: Point | None = None,
) -> tuple[EdgeRange, ...]:
    """Select a part of the outline by the keys that an entry of a problem would have."""
    return select_place(outline, _Place(edge, near, range, segment))


def around(outline: Outline, point: Point, width: float) -> tuple[EdgeRange, ...]:
    """Select this length of the outline, centred where it is nearest the point. It runs on around corners."""
    (curve,), (place,), _ = outline.nearest(point)
    loop = np.flatnonzero(outline.loop_of == outline.loop_of[curve])
    perimeter = outline.lengths[loop].sum()
    if width > perimeter + TOUCH * outline.size:
        raise InputError(
            f"width is {width:g}, but the outline near {list(point)} is only {perimeter:.10g} around. Give less."
        )
    centre = outline.lengths[loop[loop < curve]].sum() + place
    low = (centre - width / 2) % perimeter
    twice_around = _end_to_end(outline, [_whole_legs(outline, loop) * 2])  # The width may pass the loop's start.
    return _between(outline, twice_around, low, low + min(width, perimeter))


def total_length(ranges: Iterable[EdgeRange]) -> float:
    return sum(part.end - part.start for part in ranges)
