"""The parts of edges on which supports and loads act.

Messages start with the key at fault (`edge`, `near`, `range`, `width`), so that a caller can put its table in front.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from bimat_iga.geometry.naming import curve_mask, curves_named, runs_among, smooth_edge
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.problem.places import OnEdge
from bimat_iga.problem.rules import Point
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError


@dataclass(frozen=True)
class EdgeRange:
    """A part of one curve of an outline."""

    edge: int
    """The curve's number."""
    start: float
    """The arc length from the curve's start. It is less than `end`."""
    end: float


@dataclass(frozen=True)
class _Leg:
    """A curve, or a part of it, in the direction in which a range is measured: `start` may exceed `end`."""

    curve: int
    start: float
    end: float

    def reversed(self) -> "_Leg":
        return _Leg(self.curve, self.end, self.start)


def _whole_legs(outline: Outline, curves: Iterable[int]) -> list[_Leg]:
    return [_Leg(int(curve), 0.0, float(outline.lengths[curve])) for curve in curves]


def _leg_start(outline: Outline, leg: _Leg) -> Floats:
    return outline.at(leg.curve, leg.start).points[0]


def _from_the_right(outline: Outline, run: list[int]) -> list[_Leg]:
    """A closed rim, counter-clockwise from its rightmost point, or from the lowest of those."""
    curves, places, points = outline.curve_set.extremes
    x = np.where(np.isin(curves, run), points.real, -np.inf)
    rightmost = x >= x.max() - TOUCH**2 * outline.size - 4 * np.spacing(abs(x.max()))  # to rounding
    best = np.argmin(np.where(rightmost, points.imag, np.inf))
    first, place = run.index(curves[best]), float(places[best])
    whole = _whole_legs(outline, (*run[first:], *run[:first]))
    legs = [_Leg(run[first], place, whole[0].end), *whole[1:], _Leg(run[first], 0.0, place)]
    return legs if outline.loop_of[run[0]] == 0 else [leg.reversed() for leg in reversed(legs)]


def _measured(outline: Outline, curves: Sequence[int]) -> list[_Leg]:
    """An edge in the order and the direction in which its ranges are measured."""
    owners, _, points = outline.curve_set.extremes
    width, height = np.ptp(as_pairs(points[np.isin(owners, curves)]), axis=0)
    grain = TOUCH * outline.size
    axes = [0, 1] if width > height + grain else [1, 0]

    def rank(leg: _Leg) -> tuple[float, ...]:
        return tuple(np.round((_leg_start(outline, leg) - outline.bounds[0])[axes] / grain))

    sense = outline.curves[curves[0]].sense if len({outline.curves[curve].name for curve in curves}) == 1 else 0
    stretches = []
    for run in runs_among(outline, curve_mask(outline, curves)):
        legs = _whole_legs(outline, run)
        back = [leg.reversed() for leg in reversed(legs)]
        if sense:
            stretches.append(legs if sense > 0 else back)
        elif outline.following[run[-1]] == run[0]:
            stretches.append(_from_the_right(outline, run))
        else:
            stretches.append(min(legs, back, key=lambda way: rank(way[0])))
    stretches.sort(key=lambda way: rank(way[0]))
    return [leg for stretch in stretches for leg in stretch]


def _cut(outline: Outline, legs: Sequence[_Leg], low: float, high: float) -> tuple[EdgeRange, ...]:
    """The parts of the legs between two lengths along them. An end within rounding of a curve's end moves onto it."""
    rounding = min(TOUCH * outline.size, (high - low) / 4)
    ranges, before = [], 0.0
    for leg in legs:
        length = abs(leg.end - leg.start)
        enter, leave = max(low - before, 0), min(high - before, length)
        before += length
        if leave - enter > min(rounding, length / 2) and length > rounding * TOUCH:
            way = np.sign(leg.end - leg.start)
            start = leg.start if enter <= rounding else leg.start + way * enter
            end = leg.end if leave >= length - rounding else leg.start + way * leave
            ranges.append(EdgeRange(leg.curve, float(min(start, end)), float(max(start, end))))
    return tuple(ranges)


def select(
    outline: Outline, edge: str | None = None, near: Point | None = None, range: Point | None = None
) -> tuple[EdgeRange, ...]:
    """The edge of this name, or the smooth edge nearest a point; with `range`, the part between two lengths along it.

    Lengths count from the edge's left end if it spans more of x than of y, else from its lower end. They run on over
    its curves, and skip the gaps between its stretches. A closed rim counts counter-clockwise from its rightmost
    point, and the side of a patch from its lowest parameter.
    """
    if edge is not None and near is None:
        curves: Sequence[int] = curves_named(outline, edge)
    elif near is not None and edge is None:
        curves = smooth_edge(outline, near)
    else:
        raise InputError("edge or near: give exactly one of them.")
    if range is None:
        return tuple(EdgeRange(curve, 0.0, float(outline.lengths[curve])) for curve in curves)
    length = outline.lengths[list(curves)].sum()
    if range[1] > length + TOUCH * outline.size or range[0] >= length:
        which = f"the {edge} edge" if edge else f"the edge near {list(near or ())}"
        raise InputError(f"range runs off {which}. Keep it between 0 and {length:.10g}.")
    return _cut(outline, _measured(outline, curves), range[0], min(range[1], length))


def select_place(outline: Outline, entry: OnEdge) -> tuple[EdgeRange, ...]:
    """Select the part of the outline that an entry of the problem names, such as a support or a load."""
    return select(outline, entry.edge, entry.near, entry.range)


def around(outline: Outline, point: Point, width: float) -> tuple[EdgeRange, ...]:
    """This length of the outline, centred where it is nearest the point. It runs on round corners."""
    (curve,), (place,), _ = outline.nearest(point)
    loop = np.flatnonzero(outline.loop_of == outline.loop_of[curve])
    lengths = outline.lengths[loop]
    if width > lengths.sum() + TOUCH * outline.size:
        raise InputError(
            f"width is {width:g}, but the outline near {list(point)} is only {lengths.sum():.10g} around. Give less."
        )
    low = (lengths[loop < curve].sum() + place - width / 2) % lengths.sum()
    twice_round = _whole_legs(outline, loop) * 2
    return _cut(outline, twice_round, low, low + min(width, lengths.sum()))
