"""Which curves of an outline make up an edge: those of one name, or the smooth run that is nearest a point.

Every curve has a name. It is the user's, that of a side of the bounding box, or else a number, as in `edge-3`.
"""

from collections.abc import Iterable
from difflib import get_close_matches
from functools import lru_cache
from itertools import count

import numpy as np

from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.problem.rules import Point, shown
from bimat_iga.problem.tables.domain import edge_key
from bimat_iga.runtime.arrays import Mask
from bimat_iga.runtime.errors import InputError

_SIDES = {"bottom": (0, 1), "right": (1, 0), "top": (1, 1), "left": (0, 0)}  # the corner of the bounds, and the axis
_ON_SIDE = 2e-4  # of the box across that side: a sloppy drawing's edge is still on it, and a thousandth's step is not
_MOST_SLOPE = 10 * _ON_SIDE  # against that side, of an edge that still runs along it
_MOST_LISTED = 12  # names in one message
_FACET_TURN = np.radians(16)  # between lines that stand for a curve: 24 sides are a circle, and 12 are meant as sides
_FACET_RATIO = 3  # of two such neighbours' lengths: a program that flattens a curve halves some of its steps
_FEWEST_FACETS = 5  # in a row; fewer may be the sides of a haunch or a taper


def runs_among(outline: Outline, chosen: Mask, joined: Mask | bool = True) -> list[list[int]]:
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
        if run:
            runs.append(run)
    return sorted(runs, key=min)


@lru_cache(maxsize=8)
def _continuing(outline: Outline) -> Mask:
    """(curves,) which carry on the edge of the curve before: at a smooth joint, or as the next facet of a curve.

    Many programs export a curve as facets: lines of like lengths, each of which turns a little from the last.
    """
    before, turns = outline.preceding, abs(outline.angles - np.pi)
    alike = abs(np.log(outline.lengths / outline.lengths[before])) <= np.log(_FACET_RATIO)
    gentle = outline.straight & outline.straight[before] & alike & (turns <= _FACET_TURN)
    facets = [
        curve for run in runs_among(outline, outline.straight, gentle) if len(run) >= _FEWEST_FACETS for curve in run
    ]
    return (turns == 0) | (gentle & curve_mask(outline, facets))


def curve_mask(outline: Outline, curves: Iterable[int]) -> Mask:
    """(curves,) true at these numbers."""
    return np.isin(np.arange(len(outline.curves)), list(curves))


def _side(outline: Outline, corner: int, axis: int) -> Mask:
    """Which curves are straight, and lie along this side of the bounding box."""
    ends = as_pairs(outline.curve_set.ends)
    spans = np.ptp(ends, axis=1)
    reach = _ON_SIDE * np.ptp(outline.bounds[:, axis])
    on_side = (abs(ends[..., axis] - outline.bounds[corner, axis]) <= reach).all(axis=1)
    # A short edge may lie that near while it slopes, as the first of those that stand for an arc does.
    along = spans[:, axis] <= _MOST_SLOPE * spans[:, 1 - axis]
    return on_side & along & outline.straight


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
    for run in runs_among(outline, ~curve_mask(outline, told), _continuing(outline)):
        name = next(free_names)
        members[edge_key(name)] = name, run

    def in_order(curves: list[int]) -> tuple[int, ...]:
        if len(curves) == 1:
            return tuple(curves)
        return tuple(curve for run in runs_among(outline, curve_mask(outline, curves)) for curve in run)

    return {key: (name, in_order(curves)) for key, (name, curves) in members.items()}


def edge_names(outline: Outline) -> dict[str, tuple[int, ...]]:
    """The curves of each named edge, in the outline's order: the user's names, the box's sides, and numbered names.

    A curve may have both a user's name and a side's. A numbered edge ends at a corner, or where a named one begins.
    """
    return dict(_named(outline).values())


def curves_named(outline: Outline, edge: str) -> tuple[int, ...]:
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


def smooth_edge(outline: Outline, near: Point) -> list[int]:
    (curve,), (place,), _ = outline.nearest(near)
    runs = runs_among(outline, outline.loop_of == outline.loop_of[curve], _continuing(outline))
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
