"""Cut curves wherever they meet, into a plane graph. Cutouts, drawings and the check for crossings all start from it.

Curves are compared by their nearly flat segments, whose parameter u runs from -1 to 1. Two segments cross where the
shorter one's sideways offset from the longer one is zero. They touch where that offset has an extreme within the
tolerance: at one point, even if rounding would have them cross twice or miss. Points are complex numbers x + iy.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.outline import place_text
from bimat_iga.geometry.segments import SAMPLES, Segments, as_pairs, roots
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.indexing import component_labels

MOST_CURVES = 20_000
"""A part with this many takes seconds to read, and more elements than a design loop can afford."""
_MOST_PAIRS = 200_000  # This many pairs of segments may meet, which is ten for each curve at that limit.
_BATCH = 500  # The neighbours of this many segments are sought at once, so that a refusal comes early.
_PARALLEL = 1e-9  # Two tangents are parallel if the sine of their angle is below this.
_ON = 1e-3  # A sample within this many tolerances of another curve is on it, whatever the sign of its offset.
_SHORTEST_LOOP = 10  # A fragment from a vertex to itself is dropped if it is shorter than this many tolerances.
_COINCIDENT = 4  # Two fragments with the same ends are one link if their middles are within this many tolerances.


@dataclass(frozen=True, eq=False)
class Arrangement:
    """An arrangement is the plane graph of some curves. Its arrays, but for `vertices`, have a row for each fragment.

    A fragment is the part of one curve between two vertices. Fragments coincide where curves were drawn over each
    other, and are then one link of the graph. A link has the number of its first fragment.
    """

    source: CurveSet
    vertices: Complexes
    curve: Ints
    """Each fragment lies on this curve. Fragments are in the order of their curves, and along each curve."""
    places: Floats
    """Each fragment starts and ends at these two arc lengths along its curve."""
    ends: Ints
    """Each fragment starts and ends at these two vertices."""
    middles: Complexes
    link: Ints
    """Each fragment belongs to this link."""
    agrees: Mask
    """This is true where a fragment runs the same way as its link."""

    @cached_property
    def links(self) -> Ints:
        return np.unique(self.link)

    def degrees(self, fragments: Ints) -> Ints:
        """Count, for each vertex, how many of these fragments end there."""
        return np.bincount(self.ends[fragments].ravel(), minlength=len(self.vertices))

    @cached_property
    def _names(self) -> dict[int, str]:
        """A link has the first edge name that any of its fragments has."""
        names: dict[int, str] = {}
        for link, curve in zip(self.link.tolist(), self.curve.tolist(), strict=True):
            if name := self.source.curves[curve].name:
                names.setdefault(link, name)
        return names

    def shape(self, link: int) -> Curve:
        """Return a link as a curve that ends exactly at its vertices."""
        number = self.curve[link]
        curve, (low, high) = self.source.curves[number], self.places[link]
        part = curve.part(low, high if high < self.source.lengths[number] else curve.length)
        start, end = self.vertices[self.ends[link]]
        part = part.between(complex(start), complex(end))
        return part if part.name == self._names.get(link) else replace(part, name=self._names[link])

    def loops(self, links: Ints, forward: Mask | None = None) -> list[list[Curve]]:
        """Join links that meet in twos into loops. A loop runs along its first link, unless that is not `forward`."""
        # The tips of the links are numbered: 2k is the start of link k, and 2k + 1 is its end.
        tips_by_vertex = np.argsort(self.ends[links].ravel(), kind="stable").reshape(-1, 2)
        meeting_tip = np.empty(2 * len(links), int)
        meeting_tip[tips_by_vertex] = tips_by_vertex[:, ::-1]
        seen, loops = np.zeros(len(links), bool), []
        for first in range(len(links)):
            link, backward = first, forward is not None and not forward[first]
            loop = []
            while not seen[link]:
                seen[link] = True
                curve = self.shape(links[link])
                loop.append(curve.reversed() if backward else curve)
                leaving_tip = 2 * link if backward else 2 * link + 1
                link, backward = divmod(meeting_tip[leaving_tip], 2)
            if loop:
                loops.append(loop)
        return loops

    def place(self, vertex: int) -> str:
        return place_text(self.vertices[vertex], self.source.size)


def require_few(count: int) -> None:
    if count > MOST_CURVES:
        raise InputError(f" has more than {MOST_CURVES:,} curves, which is the limit. Leave out small features.")


def _neighbours(source: CurveSet, tolerance: float) -> tuple[Ints, Ints]:
    """Find the pairs of segments of different curves that may meet. Return the shorter ones, and the longer ones."""
    table, chords = source.segments, source.chords.geometries
    found, count = [], 0
    for start in range(0, len(chords), _BATCH):
        batch = slice(start, start + _BATCH)
        # Each pair is found at least from the side of the larger sag.
        one, other = source.chords.query(chords[batch], "dwithin", 2 * table.sags[batch] + tolerance)
        one = one + start
        apart = table.curve[one] != table.curve[other]
        found.append(np.sort([one[apart], other[apart]], axis=0))
        count += apart.sum()
        if count > 2 * _MOST_PAIRS:
            raise InputError(
                f" has curves that meet in more than {_MOST_PAIRS:,} places, which is the limit. Draw fewer overlaps."
            )
    one, other = np.unique(np.concatenate(found, axis=1), axis=1)
    swap = table.lengths[one] > table.lengths[other]
    return np.where(swap, other, one), np.where(swap, one, other)


def _compare(table: Segments, u: Floats, short: Ints, long: Ints) -> tuple[Complexes, Floats, Complexes]:
    """Compare the points at u on the short segments with the nearest points on the long ones.

    Return the offsets, whose real part is along the long segment and whose imaginary part is to its left; the sines of
    the angles between the two segments, which are the slopes of the sideways offsets; and the points.
    """
    own = table.frames(short, u)
    other = table.frames(long, table.project(long, own.points))
    return (own.points - other.points) / other.tangents, (own.tangents / other.tangents).imag, own.points


def _meetings(source: CurveSet, tolerance: float) -> Complexes:
    """Find the points at which different curves cross or touch. Curves that run together part only at their ends."""
    table = source.segments
    short, long = _neighbours(source, tolerance)

    def sampled(u: Floats) -> list[Floats]:
        """Apply `_compare` at (pairs, samples) parameters."""
        found = _compare(table, u.ravel(), np.repeat(short, u.shape[1]), np.repeat(long, u.shape[1]))
        return [column.reshape(u.shape) for column in found]

    def sideways_offset(u: Floats, short: Ints, long: Ints) -> Floats:
        return _compare(table, u, short, long)[0].imag

    def slope(u: Floats, short: Ints, long: Ints) -> Floats:
        return _compare(table, u, short, long)[1]

    # Two segments run together if they are close wherever they are side by side.
    u = np.tile(SAMPLES, (len(short), 1))
    offsets, slopes, _ = sampled(u)
    close, side_by_side = abs(offsets) <= tolerance, abs(offsets.real) <= tolerance
    together = (close.sum(axis=1) > 1) & (close == side_by_side).all(axis=1)
    short, long, u, slopes = short[~together], long[~together], u[~together], slopes[~together]

    # Each sample is doubled, and its copy moves to the offset's extreme before the next sample, if there is one.
    has_extreme = (slopes[:, :-1] * slopes[:, 1:] < 0) & (abs(np.diff(slopes)) > _PARALLEL)
    pair, sample = np.nonzero(has_extreme)
    u = np.repeat(u, 2, axis=1)
    u[pair, 2 * sample + 1] = roots(slope, SAMPLES[sample], SAMPLES[sample + 1], short[pair], long[pair])
    offsets, slopes, points = sampled(u)
    touches = (abs(offsets) <= tolerance) & (abs(slopes) <= _PARALLEL)
    meets_at_sample = touches | (abs(offsets) <= _ON * tolerance)

    # The offset is now monotonic between samples, so each change of its sign is one crossing.
    sides = np.where(meets_at_sample, 0, offsets.imag)
    pair, sample = np.nonzero(sides[:, :-1] * sides[:, 1:] < 0)
    short, long = short[pair], long[pair]
    zeros = roots(sideways_offset, u[pair, sample], u[pair, sample + 1], short, long)
    offsets, _, crossings = _compare(table, zeros, short, long)
    return np.r_[crossings[abs(offsets) <= _ON * tolerance], points[meets_at_sample]]


def _cluster_leaders(points: Floats, tolerance: float) -> Ints:
    """Cluster (n, k) points by steps within the tolerance, and return for each the first point of its cluster."""
    # Repeated points are taken once, or a thousand of them would make half a million pairs.
    cells = np.round((points - points.min(axis=0)) / (_ON * tolerance))
    _, distinct, copy_of = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    pairs = KDTree(points[distinct]).query_pairs(tolerance, output_type="ndarray")
    labels = component_labels(pairs, len(distinct))[copy_of.ravel()]
    _, first_of_label = np.unique(labels, return_index=True)
    return first_of_label[labels]


def _passes(source: CurveSet, vertices: Complexes, end_vertices: Ints, tolerance: float) -> tuple[Ints, Floats, Ints]:
    """Find where curves pass a vertex other than their own (curves, 2) ends. Return the curves, places and vertices."""
    table = source.segments
    spots = shapely.STRtree(shapely.points(as_pairs(vertices)))
    segments, vertex = spots.query(source.chords.geometries, "dwithin", table.sags + 2 * tolerance)
    curves, vertex = np.unique([table.curve[segments], vertex], axis=1)
    foreign = (end_vertices[curves] != vertex[:, None]).all(axis=1)
    curves, vertex = curves[foreign], vertex[foreign]
    frames, places = source.foot(vertices[vertex], curves)
    on_curve = abs(frames.points - vertices[vertex]) <= (1 + _ON) * tolerance
    return curves[on_curve], places[on_curve], vertex[on_curve]


def _fragments(
    source: CurveSet, vertices: Complexes, end_vertices: Ints, tolerance: float
) -> tuple[Ints, Floats, Ints]:
    """Cut the curves at every vertex that they pass, and return the `curve`, `places` and `ends` of an Arrangement."""
    # A stop is a curve's start, its end, or a vertex in between. A fragment leads from one stop to the next.
    every = np.arange(len(source.curves))
    passing, passed_places, passed = _passes(source, vertices, end_vertices, tolerance)
    curve = np.r_[every, passing, every]
    place = np.r_[np.zeros(len(every)), passed_places, source.lengths]
    vertex = np.r_[end_vertices[:, 0], passed, end_vertices[:, 1]]

    order = np.lexsort((place, curve))
    stops = np.column_stack([order[:-1], order[1:]])
    on_one_curve = curve[stops[:, 0]] == curve[stops[:, 1]]
    leaves_vertex = (np.diff(vertex[stops]) != 0) | (np.diff(place[stops]) > _SHORTEST_LOOP * tolerance)
    stops = stops[leaves_vertex.ravel() & on_one_curve]
    return curve[stops[:, 0]], place[stops], vertex[stops]


def _links(middles: Complexes, ends: Ints, tolerance: float) -> Ints:
    """Return, for each fragment, the first fragment that has the same middle and the same two end vertices."""
    reach = _COINCIDENT * tolerance
    # The vertices' numbers are two more coordinates, scaled so that different ones lie out of reach.
    signatures = np.column_stack([as_pairs(middles), 2 * reach * np.sort(ends, axis=1)])
    return _cluster_leaders(signatures, reach)


def arrange(curves: Iterable[Curve], tolerance: float) -> Arrangement:
    """Build the plane graph of the curves. Points within the tolerance are one vertex, at the first of them."""
    source = CurveSet(tuple(curves))
    count = len(source.curves)
    require_few(count)
    points = np.r_[source.ends.ravel(), _meetings(source, tolerance)]
    leaders, vertex_of = np.unique(_cluster_leaders(as_pairs(points), tolerance), return_inverse=True)
    vertices, end_vertices = points[leaders], vertex_of[: 2 * count].reshape(-1, 2)

    curve, places, ends = _fragments(source, vertices, end_vertices, tolerance)
    middles = source.at(curve, places.mean(axis=1))
    link = _links(middles.points, ends, tolerance) if len(curve) else np.zeros(0, int)
    agrees = (middles.tangents / middles.tangents[link]).real > 0
    return Arrangement(source, vertices, curve, places, ends, middles.points, link, agrees)


def require_simple(loops: Sequence[Sequence[Curve]], tolerance: float) -> None:
    """Refuse closed loops that cross or touch themselves or each other."""
    graph = arrange((curve for loop in loops for curve in loop), tolerance)
    crowded = np.flatnonzero(graph.degrees(np.arange(len(graph.curve))) > 2)
    if len(crowded):
        raise _self_crossing(graph.place(crowded[0]))
    require_no_curl(graph.source, tolerance)


def require_no_curl(source: CurveSet, tolerance: float) -> None:
    """Refuse a spline that crosses itself. The graph knows only where different curves meet."""
    splines = CurveSet([curve for curve in source.curves if curve.sweep is None])
    if not splines.curves:
        return
    points, curves = splines.polylines(10 * tolerance)
    # The polylines stop short of the splines' ends, which are added here. A closed spline ends exactly at its start.
    starts, ends = splines.ends.T
    ends = np.where(abs(ends - starts) <= tolerance, starts, ends)
    points, curves = np.r_[points, ends], np.r_[curves, np.arange(len(splines.curves))]
    order = np.argsort(curves, kind="stable")
    lines = shapely.linestrings(as_pairs(points[order]), indices=curves[order])
    curled = lines[~shapely.is_simple(lines)]
    if len(curled):
        # The polyline is cut where it crosses itself, and the crossing is where most pieces end.
        pieces = shapely.get_parts(shapely.node(curled[0]))
        piece_ends = shapely.get_coordinates([shapely.get_point(pieces, end) for end in (0, -1)])
        spots, counts = np.unique(piece_ends, axis=0, return_counts=True)
        raise _self_crossing(place_text(complex(*spots[np.argmax(counts)]), source.size))


def _self_crossing(place: str) -> InputError:
    return InputError(f" crosses or touches itself at {place}. Let each edge meet only the next, at their ends.")
