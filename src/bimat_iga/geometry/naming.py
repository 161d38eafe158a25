"""Find the curves of an outline that make up an edge: those of one name, or those nearest a point.

Every curve has a name. It is the user's, that of a side of the bounding box, or else a numbered one such as `edge-3`.
A run is a list of curves that follow each other along the outline.
"""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache
from itertools import count
from typing import NamedTuple

import numpy as np

from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.problem.rules import Point, shown
from bimat_iga.problem.tables.domain import edge_key
from bimat_iga.runtime.arrays import Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.indexing import linked_chains

_SIDES = {"bottom": (0, 1), "right": (1, 0), "top": (1, 1), "left": (0, 0)}
"""Each side of the bounding box passes through its lower (0) or upper (1) corner, and is normal to x (0) or y (1)."""
_ON_SIDE = 2e-4  # A line lies on a side within this share of the box. That allows for sloppiness, but for no step.
_MOST_SLOPE = 10 * _ON_SIDE  # A line that runs along a side has at most this slope against it.
_MOST_LISTED = 12  # A message lists at most this many names.
_FACET_TURN = np.radians(16)  # Facets of a curve turn by at most this. So 24 sides are a circle, and 12 are not.
_FACET_RATIO = 3  # Neighbouring facets may differ in length by this factor, since programs halve some of their steps.
_FEWEST_FACETS = 5  # A curve has this many facets in a row. Fewer may be the sides of a haunch or a taper.


class _NamedEdge(NamedTuple):
    name: str
    curves: Sequence[int]


def curve_mask(outline: Outline, curves: Iterable[int]) -> Mask:
    """Return a (curves,) mask that is true at these numbers."""
    return np.isin(np.arange(len(outline.curves)), list(curves))


def runs_among(outline: Outline, chosen: Mask, may_continue: Mask | bool = True) -> list[list[int]]:
    """Group the chosen curves into runs. A run ends before any curve for which `may_continue` is false."""
    continuing = np.flatnonzero(chosen & chosen[outline.preceding] & may_continue)
    successor = dict(zip(outline.preceding[continuing].tolist(), continuing.tolist(), strict=True))
    return sorted(linked_chains(np.flatnonzero(chosen).tolist(), successor), key=min)


@lru_cache(maxsize=8)
def _continues_edge(outline: Outline) -> Mask:
    """Mark the curves that start without a corner: at a smooth joint, or as the next facet of a flattened curve.

    Many programs export a curve as facets: lines of like lengths, each of which turns a little from the last.
    """
    before, turns = outline.preceding, abs(outline.angles - np.pi)
    like_lengths = abs(np.log(outline.lengths / outline.lengths[before])) <= np.log(_FACET_RATIO)
    gentle = outline.straight & outline.straight[before] & like_lengths & (turns <= _FACET_TURN)
    facets = []
    for run in runs_among(outline, outline.straight, gentle):
        if len(run) >= _FEWEST_FACETS:
            facets += run
    return (turns == 0) | (gentle & curve_mask(outline, facets))


def _lines_on_side(outline: Outline, corner: int, axis: int) -> list[int]:
    """Find the straight curves that lie along one of the `_SIDES` of the bounding box."""
    ends = as_pairs(outline.curve_set.ends)
    reach = _ON_SIDE * np.ptp(outline.bounds[:, axis])
    on_side = (abs(ends[..., axis] - outline.bounds[corner, axis]) <= reach).all(axis=1)
    # A short line may lie that near while it slopes, as the first facet of an arc does.
    extents = np.ptp(ends, axis=1)
    parallel = extents[:, axis] <= _MOST_SLOPE * extents[:, 1 - axis]
    return np.flatnonzero(on_side & parallel & outline.straight).tolist()


def _in_runs(outline: Outline, curves: list[int]) -> tuple[int, ...]:
    """Order the curves so that each run among them is listed from its first curve to its last."""
    if len(curves) == 1:
        return tuple(curves)
    return tuple(curve for run in runs_among(outline, curve_mask(outline, curves)) for curve in run)


@lru_cache(maxsize=8)
def _edges_by_key(outline: Outline) -> dict[str, _NamedEdge]:
    """Name all edges, and return them by the `edge_key` of their names."""
    names: dict[str, str] = {}
    members: dict[str, list[int]] = {}
    for number, curve in enumerate(outline.curves):
        if curve.name:
            names.setdefault(edge_key(curve.name), curve.name)
            members.setdefault(edge_key(curve.name), []).append(number)
    for side, (corner, axis) in _SIDES.items():
        if side not in members and (lines := _lines_on_side(outline, corner, axis)):
            names[side], members[side] = side, lines

    unnamed = np.ones(len(outline.curves), bool)
    for curves in members.values():
        # A name that the whole outline bears, such as a drawing's only layer, tells no edge from another.
        if len(curves) < len(outline.curves):
            unnamed[curves] = False
    numbered = (f"edge-{number}" for number in count(1))
    for run in runs_among(outline, unnamed, _continues_edge(outline)):
        name = next(name for name in numbered if edge_key(name) not in members)
        names[edge_key(name)], members[edge_key(name)] = name, run
    return {key: _NamedEdge(names[key], _in_runs(outline, curves)) for key, curves in members.items()}


def edge_names(outline: Outline) -> dict[str, Sequence[int]]:
    """Map each edge's name to its curves: first the user's names, then the box's sides, and then numbered names.

    A curve may have both a user's name and a side's. A numbered edge ends at a corner, or where a named one begins.
    """
    return {edge.name: edge.curves for edge in _edges_by_key(outline).values()}


def names_text(names: Sequence[str]) -> str:
    """List names for a message, and leave out the rest of a long list."""
    listed = ", ".join(names[:_MOST_LISTED])
    return f"{listed}, ..." if len(names) > _MOST_LISTED else listed


def curves_named(outline: Outline, edge: str) -> Sequence[int]:
    """Return the curves of the edge of this name, or refuse the name and suggest others."""
    edges, key = _edges_by_key(outline), edge_key(edge)
    if key in edges:
        return edges[key].curves
    cure = f"Use one of: {names_text(list(edge_names(outline)))}."
    if key in _SIDES:
        raise InputError(f"edge is {shown(edge)}, but no straight edge lies on that side of the part. {cure}")
    if close := get_close_matches(key, list(edges), n=1):
        cure = f"Did you mean {edges[close[0]].name}?"
    raise InputError(f"edge is {shown(edge)}. {cure}")


def _equally_near(outline: Outline, point: Point) -> list[int]:
    """Return the curve that is nearest the point, and also its neighbour if the nearest place is their joint."""
    (curve,), (place,), _ = outline.nearest(point)
    curves = [int(curve)]
    if place <= TOUCH * outline.size:
        curves.append(int(outline.preceding[curve]))
    if outline.lengths[curve] - place <= TOUCH * outline.size:
        curves.append(int(outline.following[curve]))
    return curves


def nearest_curve(outline: Outline, point: Point) -> int:
    """Return the one line, arc or spline that is nearest the point of a `segment` key."""
    curves = _equally_near(outline, point)
    if len(set(curves)) > 1:
        raise InputError(
            f"segment is {list(point)}, which is nearest to a joint, and so as near to one curve as to the next. "
            "Give a point beside the middle of the line, arc or spline."
        )
    return curves[0]


def smooth_edge(outline: Outline, near: Point) -> list[int]:
    """Return the run of curves, from corner to corner, that is nearest the point of a `near` key."""
    curves = _equally_near(outline, near)
    in_loop = outline.loop_of == outline.loop_of[curves[0]]
    run = next(run for run in runs_among(outline, in_loop, _continues_edge(outline)) if curves[0] in run)
    if not set(curves) <= set(run):
        raise InputError(
            f"near is {list(near)}, which is nearest to a corner, and so as near to one edge as to the next. "
            "Give a point beside the middle of the edge."
        )
    return run
