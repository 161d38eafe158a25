"""Closing the tiny gaps of a drawing, and straightening the tiny hooks of its splines.

Only loose ends move, so that short edges that do meet keep their shape. A loose end goes to where its curve, if it
ran on or stopped short, would meet the other curve: lines keep their directions.
"""

from dataclasses import replace

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.geometry.arrangement import Arrangement
from bimat_iga.geometry.curve_set import CurveSet, least_of_each
from bimat_iga.geometry.curves import Curve, split_at_kinks
from bimat_iga.geometry.segments import Frames, as_pairs, control_points, end_tangents, homogeneous
from bimat_iga.runtime.arrays import Complexes, Floats, Ints

GAP = 1e-3
"""Of the drawing's longer side. A narrower gap is less than a pixel on the screen, and was not meant."""
UNSEEN = GAP / 10
"""Of the drawing's longer side. A smaller flaw is rounding, and not worth a word."""
_STRAY_HANDLE = 0.01  # of its piece's control polygon: a handle that was drawn on purpose is some 30 times longer
_HOOK = 0.1  # radians between such a handle and the rest of its piece; less is a bend that a mesh can follow
_SHALLOW = 0.05  # the sine of an angle below which two curves have no well-defined meeting point
_CANDIDATES = 4  # nearest loose ends among which a partner is sought; the ends of its own curve may be nearer
_MOST_GAPS = 4  # widest gaps by which an end may run on, since curves at a shallow angle meet far from their gap


def unhooked(curve: Curve, size: float) -> list[Curve]:
    """The curve, in a drawing of this size, with each stray handle moved back onto the end of its Bézier piece.

    Illustration programs write a corner as an end with its handle on top. If rounding parts the two, the spline
    leaves the corner sideways, in a hook that no one can see and no mesh can follow.
    """
    if curve.sweep is not None or curve.pieces.shape[1] < 4:  # below degree 3 the two ends share a handle
        return [curve]
    points, weights = control_points(curve.pieces), curve.pieces[..., 2]
    reach = np.minimum(UNSEEN * size, _STRAY_HANDLE * abs(np.diff(points)).sum(axis=1))
    retracted = points.copy()
    for end, handle in ((0, 1), (-1, -2)):
        short = abs(points[:, handle] - points[:, end]) <= reach
        retracted[short, handle] = points[short, end]
    turns = np.angle(np.divide(end_tangents(homogeneous(retracted, weights)), end_tangents(curve.pieces)))
    hooked = (abs(turns) > _HOOK).any(axis=0)
    if not hooked.any():
        return [curve]
    points[hooked] = retracted[hooked]
    return split_at_kinks(replace(curve, pieces=homogeneous(points, weights)))


def _meeting(one: Frames, other: Frames, reach: Floats, otherwise: Complexes) -> Complexes:
    """Where the tangents cross, if they do so clearly and within reach."""
    sines = (one.tangents / other.tangents).imag
    clear = abs(sines) > _SHALLOW
    steps = ((other.points - one.points) / other.tangents).imag / np.where(clear, sines, 1)
    crossings = one.points + steps * one.tangents
    near = np.maximum(abs(steps), abs(crossings - other.points)) <= reach
    return np.where(clear & near, crossings, otherwise)


def _reach(lengths: Floats, gap: float) -> Floats:
    """(n,) how far the ends of curves with these lengths may move. Both ends together leave a third of the curve."""
    return np.minimum(_MOST_GAPS * gap, lengths / 3)


def _pairs(points: Complexes, curves: Ints, lengths: Floats, gap: float) -> Ints:
    """(pairs, 2) loose ends within the gap of each other, the nearest first, and each end at most once."""
    distances, others = KDTree(as_pairs(points)).query(as_pairs(points), _CANDIDATES, distance_upper_bound=gap)
    ones, columns = np.nonzero(np.isfinite(distances))
    distances, others = distances[ones, columns], others[ones, columns]
    # The two ends of one curve close a gap only if the curve goes a long way round.
    fit = (ones != others) & ((curves[ones] != curves[others]) | (lengths[ones] > 4 * distances))
    taken: set[int] = set()
    pairs = []
    for pair in np.column_stack([ones, others])[fit][np.argsort(distances[fit], kind="stable")].tolist():
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    return np.array(pairs, int).reshape(-1, 2)


def _loose_ends(graph: Arrangement) -> tuple[Ints, Ints]:
    """The fragments and sides at which curves end where no other does, but for a twin that was drawn over them."""
    changes = np.diff(graph.curve, prepend=-1, append=-1) != 0
    fragments, sides = np.nonzero(np.column_stack([changes[:-1], changes[1:]]))
    vertices = graph.ends[fragments, sides]
    link_ends = 2 * graph.link[fragments] + np.where(graph.agrees[fragments], sides, 1 - sides)
    loose = np.bincount(np.unique([vertices, link_ends], axis=1)[0])[vertices] == 1
    return fragments[loose], sides[loose]


def _feet_across(source: CurveSet, ends: Frames, lengths: Floats, gap: float) -> tuple[Ints, Frames, Floats]:
    """Which of the loose ends of curves with these lengths just miss a curve across them; its nearest points to those,
    and their distances."""
    spots = shapely.points(as_pairs(ends.points))
    which, segments = source.chords.query(spots, "dwithin", gap + source.segments.sags.max())
    feet, _ = source.foot(ends.points[which], source.segments.curve[segments])
    distances = abs(feet.points - ends.points[which])
    distances[abs((feet.tangents / ends.tangents[which]).imag) <= _SHALLOW] = np.inf  # its own curve, or a twin
    best = least_of_each(which, distances)
    best = best[distances[best] <= np.minimum(gap, _reach(lengths[which[best]], gap))]
    return which[best], feet.take(best), distances[best]


def gaps_closed(graph: Arrangement) -> tuple[list[Curve], Complexes, Floats]:
    """The graph's curves with their loose ends moved onto nearby ends or curves; and the gaps' points and widths."""
    source, gap = graph.source, GAP * graph.source.size
    fragments, sides = _loose_ends(graph)
    if not len(fragments):
        return list(source.curves), np.zeros(0, complex), np.zeros(0)
    # Curves that were drawn twice share a loose end.
    vertices, first, end_of = np.unique(graph.ends[fragments, sides], return_index=True, return_inverse=True)
    curves = graph.curve[fragments[first]]
    ends, lengths = source.at(curves, graph.places[fragments[first], sides[first]]), source.lengths[curves]
    targets, widths = ends.points.copy(), np.zeros(len(curves))

    # Ends that miss each other.
    one, other = _pairs(ends.points, curves, lengths, gap).T
    reach = _reach(np.minimum(lengths[one], lengths[other]), gap)
    # At a smooth joint the longer curve gives way, since that turns it least.
    staying = ends.points[np.where(lengths[one] < lengths[other], one, other)]
    targets[one] = targets[other] = _meeting(ends.take(one), ends.take(other), reach, staying)
    widths[one] = abs(ends.points[one] - ends.points[other])

    # Ends that miss the side of a curve.
    single = np.setdiff1d(np.flatnonzero(graph.degrees(graph.links)[vertices] == 1), np.r_[one, other])
    found, feet, distances = _feet_across(source, ends.take(single), lengths[single], gap)
    which = single[found]
    targets[which] = _meeting(ends.take(which), feet, _reach(lengths[which], gap), feet.points)
    widths[which] = distances

    moved = source.ends.copy()
    moved[graph.curve[fragments], sides] = targets[end_of]
    return [curve.between(*pair) for curve, pair in zip(source.curves, moved.tolist(), strict=True)], targets, widths
