"""Edges by name, and the parts of them on which supports and loads act.

Messages start with the key at fault (`edge`, `near`, `range`, `width`), so that a caller can put its table in front.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import lru_cache
from itertools import count

import numpy as np

from bimat_iga.domain.outline import TOUCH, Outline
from bimat_iga.domain.segments import as_pairs
from bimat_iga.problem.domain import edge_key
from bimat_iga.problem.rules import Point, shown
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError

_SIDES = {"bottom": (0, 1), "right": (1, 0), "top": (1, 1), "left": (0, 0)}  # the corner of the bounds, and the axis
_ON_SIDE = 2e-4  # of the box across that side: a sloppy drawing's edge is still on it, and a thousandth's step is not
_MOST_LISTED = 12  # names in one message
_FACET_TURN = np.radians(16)  # between lines that stand for a curve: 24 sides are a circle, and 12 are meant as sides
_FACET_RATIO = 3  # of two such neighbours' lengths: a program that flattens a curve halves some of its steps
_FEWEST_FACETS = 5  # in a row; fewer may be the sides of a haunch or a taper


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


def _runs(outline: Outline, chosen: Mask, joined: Mask | bool = True) -> list[list[int]]:
    """The chosen curves, in runs that follow the outline. `joined` says which may continue the curve before."""
    continuing = chosen & chosen[outline.preceding] & joined
    left, runs = set(np.flatnonzero(chosen).tolist()), []
    # A run that closes on itself has no first curve of its own, and is found last.
    for curve in (*np.flatnonzero(chosen & ~continuing).tolist(), *np.flatnonzero(continuing).tolist()):
        run: list[int] = []
        while curve in left and (not run or continuing[curve]):
            left.remove(curve)
            run.append(curve)
            curve = int(outline.following[curve])
        runs += [run] * bool(run)
    return sorted(runs, key=min)


@lru_cache(maxsize=8)
def _continuing(outline: Outline) -> Mask:
    """(curves,) which carry on the edge of the curve before: at a smooth joint, or as the next facet of a curve.

    Many programs export a curve as facets: lines of like lengths, each of which turns a little from the last.
    """
    before, turns = outline.preceding, abs(outline.angles - np.pi)
    alike = abs(np.log(outline.lengths / outline.lengths[before])) <= np.log(_FACET_RATIO)
    gentle = outline.straight & outline.straight[before] & alike & (turns <= _FACET_TURN)
    facets = [curve for run in _runs(outline, outline.straight, gentle) if len(run) >= _FEWEST_FACETS for curve in run]
    return (turns == 0) | (gentle & _mask(outline, facets))


def _mask(outline: Outline, curves: Iterable[int]) -> Mask:
    return np.isin(np.arange(len(outline.curves)), list(curves))


def _side(outline: Outline, corner: int, axis: int) -> Mask:
    """Which curves are straight, and lie along this side of the bounding box."""
    ends = as_pairs(outline.curve_set.ends)
    spans = np.ptp(ends, axis=1)
    reach = _ON_SIDE * np.ptp(outline.bounds[:, axis])
    on_side = (abs(ends[..., axis] - outline.bounds[corner, axis]) <= reach).all(axis=1)
    # A short edge may lie that near while it slopes, as the first of those that stand for an arc does.
    along = spans[:, axis] <= 10 * _ON_SIDE * spans[:, 1 - axis]
    return on_side & along & np.array([curve.straight for curve in outline.curves])


@lru_cache(maxsize=8)
def _named(outline: Outline) -> dict[str, tuple[str, tuple[int, ...]]]:
    """For the key of each name, its spelling and its curves."""
    members: dict[str, tuple[str, list[int]]] = {}
    for number, curve in enumerate(outline.curves):
        if curve.name:
            members.setdefault(edge_key(curve.name), (curve.name, []))[1].append(number)
    for name, (corner, axis) in _SIDES.items():
        if name not in members and (side := _side(outline, corner, axis)).any():
            members[name] = name, np.flatnonzero(side).tolist()
    # A name that the whole outline bears, such as a drawing's only layer, tells no edge from another.
    told = [number for _, curves in members.values() if len(curves) < len(outline.curves) for number in curves]
    free_names = (name for number in count(1) if edge_key(name := f"edge-{number}") not in members)
    for run in _runs(outline, ~_mask(outline, told), _continuing(outline)):
        name = next(free_names)
        members[edge_key(name)] = name, run

    def in_order(curves: list[int]) -> tuple[int, ...]:
        if len(curves) == 1:
            return tuple(curves)
        return tuple(curve for run in _runs(outline, _mask(outline, curves)) for curve in run)

    return {key: (name, in_order(curves)) for key, (name, curves) in members.items()}


def edge_names(outline: Outline) -> dict[str, tuple[int, ...]]:
    """The curves of each named edge, in the outline's order: the user's names, the box's sides, and numbered names.

    A curve may have both a user's name and a side's. A numbered edge ends at a corner, or where a named one begins.
    """
    return dict(_named(outline).values())


def _curves_named(outline: Outline, edge: str) -> tuple[int, ...]:
    named, key = _named(outline), edge_key(edge)
    if key in named:
        return named[key][1]
    names = [name for name, _ in named.values()]
    cure = f"Use one of: {', '.join(names[:_MOST_LISTED])}{', ...' * (len(names) > _MOST_LISTED)}."
    if key in _SIDES:
        raise InputError(f"edge is {shown(edge)}, but no straight edge lies on that side of the part. {cure}")
    if close := get_close_matches(key, list(named), n=1):
        cure = f"Did you mean {named[close[0]][0]}?"
    raise InputError(f"edge is {shown(edge)}. {cure}")


def _smooth_edge(outline: Outline, near: Point) -> list[int]:
    (curve,), (place,), _ = outline.nearest(near)
    runs = _runs(outline, outline.loop_of == outline.loop_of[curve], _continuing(outline))
    run = next(run for run in runs if curve in run)
    for at_end, other in (
        (place, outline.preceding[curve]),
        (outline.lengths[curve] - place, outline.following[curve]),
    ):
        if at_end <= TOUCH * outline.size and other not in run:
            raise InputError(
                f"near is {list(near)}, which is nearest to a corner, and so as near to one edge as to the next. "
                "Give a point beside the middle of the edge."
            )
    return run


def _leg_start(outline: Outline, leg: _Leg) -> Floats:
    return outline.at(leg.curve, leg.start).points[0]


def _from_the_right(outline: Outline, run: list[int]) -> list[_Leg]:
    """A closed rim, counter-clockwise from its rightmost point, or from the lowest of those."""
    curves, places, points = outline.curve_set.extremes
    x = np.where(np.isin(curves, run), points.real, -np.inf)
    best = np.argmin(
        np.where(x >= x.max() - TOUCH**2 * outline.size - 4 * np.spacing(abs(x.max())), points.imag, np.inf)
    )
    first, place = run.index(curves[best]), float(places[best])
    whole = [_Leg(curve, 0.0, float(outline.lengths[curve])) for curve in (*run[first:], *run[:first])]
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
    for run in _runs(outline, _mask(outline, curves)):
        legs = [_Leg(curve, 0.0, float(outline.lengths[curve])) for curve in run]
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
        curves: Sequence[int] = _curves_named(outline, edge)
    elif near is not None and edge is None:
        curves = _smooth_edge(outline, near)
    else:
        raise InputError("edge or near: give exactly one of them.")
    if range is None:
        return tuple(EdgeRange(curve, 0.0, float(outline.lengths[curve])) for curve in curves)
    length = outline.lengths[list(curves)].sum()
    if range[1] > length + TOUCH * outline.size or range[0] >= length:
        which = f"the {edge} edge" if edge else f"the edge near {list(near or ())}"
        raise InputError(f"range runs off {which}. Keep it between 0 and {length:.10g}.")
    return _cut(outline, _measured(outline, curves), range[0], min(range[1], length))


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
    legs = [_Leg(int(number), 0.0, float(length)) for number, length in zip(loop, lengths, strict=True)]
    return _cut(outline, legs * 2, low, low + min(width, lengths.sum()))
