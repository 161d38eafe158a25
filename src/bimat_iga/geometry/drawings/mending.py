"""Close the tiny gaps of a drawing, and straighten the tiny hooks of its splines.

Only loose ends move, so that short edges that do meet keep their shape. A loose end goes to where its curve, if it
ran on or stopped short, would meet the other curve, so lines keep their directions. Points are complex numbers x + iy.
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
"""A gap below this share of the drawing's longer side is less than a pixel on the screen, and was not meant."""
UNSEEN = GAP / 10
"""A flaw below this share of the drawing's longer side is rounding, and draws no warning."""
_STRAY_HANDLE = 0.01  # A stray handle is below this share of its control polygon. A meant one is some 30 times longer.
_HOOK = 0.1  # It makes a hook if it is this many radians off the rest of its piece. A mesh can follow less.
_SHALLOW = 0.05  # Two curves have no well-defined meeting point if the sine of their angle is below this.
_CANDIDATES = 4  # A loose end seeks its partner among this many nearest ends, which may include those of its own curve.
_MOST_GAPS = 4  # An end may move by this many times the widest gap, since curves at a shallow angle meet far away.


def unhooked(curve: Curve, size: float) -> list[Curve]:
    """Move each stray handle of a spline back onto the end of its Bézier piece, and split it at the new corners.

    A handle is the control point next to an end. Illustration programs write a corner as an end with its handle on top.
    If rounding parts the two, the spline leaves the corner sideways, in a hook that no one can see and no mesh can
    follow. `size` is that of the drawing.
    """
    if curve.sweep is not None or curve.pieces.shape[1] < 4:  # Below degree 3 the two ends share a handle.
        return [curve]
    points, weights = control_points(curve.pieces), curve.pieces[..., 2]
    polygon_lengths = abs(np.diff(points)).sum(axis=1)
    reach = np.minimum(UNSEEN * size, _STRAY_HANDLE * polygon_lengths)
    retracted = points.copy()
    for end, handle in ((0, 1), (-1, -2)):
        short = abs(points[:, handle] - points[:, end]) <= reach
        retracted[short, handle] = points[short, end]
    # A short handle that points along its piece does no harm. It is a hook if retracting it turns the tangent.
    turns = np.angle(np.divide(end_tangents(homogeneous(retracted, weights)), end_tangents(curve.pieces)))
    hooked = (abs(turns) > _HOOK).any(axis=0)
    if not hooked.any():
        return [curve]
    points[hooked] = retracted[hooked]
    return split_at_kinks(replace(curve, pieces=homogeneous(points, weights)))


def _tangent_crossings(one: Frames, other: Frames, reach: Floats, otherwise: Complexes) -> Complexes:
    """Return where the tangents of pairs of points cross, or `otherwise` where that is ill-defined or out of reach."""
    sines = (one.tangents / other.tangents).imag
    well_defined = abs(sines) > _SHALLOW
    distances_across = ((other.points - one.points) / other.tangents).imag
    steps = distances_across / np.where(well_defined, sines, 1)
    crossings = one.points + steps * one.tangents
    in_reach = np.maximum(abs(steps), abs(crossings - other.points)) <= reach
    return np.where(well_defined & in_reach, crossings, otherwise)


def _reach(lengths: Floats, gap: float) -> Floats:
    """Return how far the ends of curves with these lengths may move. Both ends together leave a third of the curve."""
    return np.minimum(_MOST_GAPS * gap, lengths / 3)


def _paired_ends(points: Complexes, curves: Ints, lengths: Floats, gap: float) -> Ints:
    """Pair loose ends that lie within the gap, the nearest first and each at most once. Return (pairs, 2) numbers.

    The ends lie at `points`, on `curves` of these `lengths`.
    """
    distances, others = KDTree(as_pairs(points)).query(as_pairs(points), _CANDIDATES, distance_upper_bound=gap)
    ones, columns = np.nonzero(np.isfinite(distances))
    distances, others = distances[ones, columns], others[ones, columns]
    # The two ends of one curve close a gap only if the curve goes a long way round.
    allowed = (ones != others) & ((curves[ones] != curves[others]) | (lengths[ones] > 4 * distances))
    candidates = np.column_stack([ones, others])[allowed]
    taken: set[int] = set()
    pairs = []
    for pair in candidates[np.argsort(distances[allowed], kind="stable")].tolist():
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    return np.array(pairs, int).reshape(-1, 2)


def _loose_ends(graph: Arrangement) -> tuple[Ints, Ints]:
    """Find where a curve ends and no other does, apart from copies that were drawn over it.

    Return the graph's fragments there, and for each its side: 0 for its start, or 1 for its end.
    """
    new_curve = np.diff(graph.curve, prepend=-1, append=-1) != 0
    is_first, is_last = new_curve[:-1], new_curve[1:]
    fragments, sides = np.nonzero(np.column_stack([is_first, is_last]))
    vertices = graph.ends[fragments, sides]
    # Copies of a curve end with the same side of the same link, so they count once at their vertex.
    link_sides = 2 * graph.link[fragments] + np.where(graph.agrees[fragments], sides, 1 - sides)
    vertices_of_distinct, _ = np.unique([vertices, link_sides], axis=1)
    loose = np.bincount(vertices_of_distinct)[vertices] == 1
    return fragments[loose], sides[loose]


def _missed_curves(source: CurveSet, ends: Frames, lengths: Floats, gap: float) -> tuple[Ints, Frames, Floats]:
    """Find the loose ends that just miss a curve across them, as at a T. Their own curves have these `lengths`.

    Return those ends' numbers, the nearest points on the missed curves, and the distances to them.
    """
    spots = shapely.points(as_pairs(ends.points))
    end_numbers, segments = source.chords.query(spots, "dwithin", gap + source.segments.sags.max())
    feet, _ = source.foot(ends.points[end_numbers], source.segments.curve[segments])
    distances = abs(feet.points - ends.points[end_numbers])
    parallel = abs((feet.tangents / ends.tangents[end_numbers]).imag) <= _SHALLOW  # its own curve, or a copy
    distances[parallel] = np.inf
    best = least_of_each(end_numbers, distances)
    best = best[distances[best] <= np.minimum(gap, _reach(lengths[end_numbers[best]], gap))]
    return end_numbers[best], feet.take(best), distances[best]


def gaps_closed(graph: Arrangement) -> tuple[list[Curve], Complexes, Floats]:
    """Move loose ends onto nearby ends or curves. Return all the graph's curves, and the gaps' points and widths."""
    source, gap = graph.source, GAP * graph.source.size
    fragments, sides = _loose_ends(graph)
    if not len(fragments):
        return list(source.curves), np.zeros(0, complex), np.zeros(0)
    # Curves that were drawn twice share a loose end, which is mended once for both.
    vertices, first, shared_end = np.unique(graph.ends[fragments, sides], return_index=True, return_inverse=True)
    curves = graph.curve[fragments[first]]
    ends, lengths = source.at(curves, graph.places[fragments[first], sides[first]]), source.lengths[curves]
    targets, widths = ends.points.copy(), np.zeros(len(curves))

    # First come the ends that miss each other. At a smooth joint the longer curve moves, since that turns it least.
    one, other = _paired_ends(ends.points, curves, lengths, gap).T
    reach = _reach(np.minimum(lengths[one], lengths[other]), gap)
    ends_of_shorter = ends.points[np.where(lengths[one] < lengths[other], one, other)]
    targets[one] = targets[other] = _tangent_crossings(ends.take(one), ends.take(other), reach, ends_of_shorter)
    widths[one] = abs(ends.points[one] - ends.points[other])

    # Then come the ends that miss the side of a curve.
    dangling = np.flatnonzero(graph.degrees(graph.links)[vertices] == 1)
    unpaired = np.setdiff1d(dangling, np.r_[one, other])
    found, feet, distances = _missed_curves(source, ends.take(unpaired), lengths[unpaired], gap)
    missing = unpaired[found]
    targets[missing] = _tangent_crossings(ends.take(missing), feet, _reach(lengths[missing], gap), feet.points)
    widths[missing] = distances

    new_ends = source.ends.copy()
    new_ends[graph.curve[fragments], sides] = targets[shared_end]
    mended = [curve.between(start, end) for curve, (start, end) in zip(source.curves, new_ends.tolist(), strict=True)]
    return mended, targets, widths
