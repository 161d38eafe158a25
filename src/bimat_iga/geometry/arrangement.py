"""Curves cut wherever they meet, as a plane graph. Cutouts, drawings and the check for crossings all start from it.

Two flat segments meet where the shorter one's sideways offset from the longer one is zero. Where that offset has an
extreme within the tolerance they touch, at one point, however rounding would have them cross twice or miss.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.outline import place_text
from bimat_iga.geometry.segments import SAMPLES, Segments, as_pairs, roots
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError

MOST_CURVES = 20_000
"""A part with this many takes seconds to read, and more elements than a design loop can afford."""
_MOST_PAIRS = 200_000  # of segments that may meet: ten to each curve at that limit
_BATCH = 500  # segments whose neighbours are sought at once, so that a refusal comes early
_PARALLEL = 1e-9  # the sine of an angle that is only rounding
_ON = 1e-3  # of the tolerance: a sample this near another curve is on it, whatever its sign says
_SHORTEST_LOOP = 10  # tolerances: a shorter fragment from a vertex to itself lies within the vertex
_COINCIDENT = 4  # tolerances between the middles of two fragments that are one link


@dataclass(frozen=True, eq=False)
class Arrangement:
    """A fragment is the part of one curve between two vertices. Fragments that coincide are one link of the graph."""

    source: CurveSet
    vertices: Complexes
    curve: Ints
    """(fragments,) in rising order, and along each curve."""
    places: Floats
    """(fragments, 2) where each starts and ends on its curve."""
    ends: Ints
    """(fragments, 2) the vertices there."""
    middles: Complexes
    link: Ints
    """(fragments,) the first fragment that coincides with each; it stands for their link."""
    agrees: Mask
    """(fragments,) whether each runs the same way as its link."""

    @cached_property
    def links(self) -> Ints:
        return np.unique(self.link)

    def degrees(self, fragments: Ints) -> Ints:
        """(vertices,) how many of these fragments end at each."""
        return np.bincount(self.ends[fragments].ravel(), minlength=len(self.vertices))

    @cached_property
    def _names(self) -> dict[int, str]:
        """For each link, the first name among its fragments."""
        pairs = zip(self.link[::-1].tolist(), self.curve[::-1].tolist(), strict=True)
        return {link: name for link, curve in pairs if (name := self.source.curves[curve].name)}

    def shape(self, link: int) -> Curve:
        """A link as a curve, which ends exactly at its vertices."""
        number = self.curve[link]
        curve, (low, high) = self.source.curves[number], self.places[link]
        part = curve.part(low, high if high < self.source.lengths[number] else curve.length)
        part = part.between(*map(complex, self.vertices[self.ends[link]]))
        return part if part.name == self._names.get(link) else replace(part, name=self._names[link])

    def loops(self, links: Ints, forward: Mask | None = None) -> list[list[Curve]]:
        """The loops of links that meet in twos. A loop runs along its first link, unless `forward` says against."""
        meeting = np.argsort(self.ends[links].ravel(), kind="stable").reshape(-1, 2)
        partner = np.empty(2 * len(links), int)
        partner[meeting] = meeting[:, ::-1]
        seen, loops = np.zeros(len(links), bool), []
        for first in range(len(links)):
            # End 2k is the start of link k, and end 2k + 1 its end.
            entry, loop = 2 * first + int(forward is not None and not forward[first]), []
            while not seen[entry // 2]:
                seen[entry // 2] = True
                curve = self.shape(links[entry // 2])
                loop.append(curve.reversed() if entry % 2 else curve)
                entry = partner[entry ^ 1]
            if loop:
                loops.append(loop)
        return loops

    def place(self, vertex: int) -> str:
        return place_text(self.vertices[vertex], self.source.size)


def require_few(count: int) -> None:
    if count > MOST_CURVES:
        raise InputError(f" has more than {MOST_CURVES:,} curves, which is the limit. Leave out small features.")


def _neighbours(source: CurveSet, tolerance: float) -> tuple[Ints, Ints]:
    """Pairs of segments that may meet, the shorter first. They are of different curves."""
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
    """For points of the short segments: the offset from the long ones (along + i left), its slope, and the point."""
    own = table.frames(short, u)
    other = table.frames(long, table.project(long, own.points))
    return (own.points - other.points) / other.tangents, (own.tangents / other.tangents).imag, own.points


def _meetings(source: CurveSet, tolerance: float) -> Complexes:
    """The points at which different curves cross or touch. Curves that run together part only at their ends."""
    table = source.segments
    short, long = _neighbours(source, tolerance)

    def sampled(u: Floats) -> list[Floats]:
        found = _compare(table, u.ravel(), np.repeat(short, u.shape[1]), np.repeat(long, u.shape[1]))
        return [column.reshape(u.shape) for column in found]

    u = np.tile(SAMPLES, (len(short), 1))
    offsets, slopes, _ = sampled(u)
    close, abreast = abs(offsets) <= tolerance, abs(offsets.real) <= tolerance
    together = (close.sum(axis=1) > 1) & (close == abreast).all(axis=1)
    short, long, u, slopes = short[~together], long[~together], u[~together], slopes[~together]

    # After each sample comes the offset's extreme before the next, if there is one, or else the sample again.
    pair, sample = np.nonzero((slopes[:, :-1] * slopes[:, 1:] < 0) & (abs(np.diff(slopes)) > _PARALLEL))
    u = np.repeat(u, 2, axis=1)
    u[pair, 2 * sample + 1] = roots(
        lambda *where: _compare(table, *where)[1], SAMPLES[sample], SAMPLES[sample + 1], short[pair], long[pair]
    )
    offsets, slopes, points = sampled(u)
    touches = (abs(offsets) <= tolerance) & (abs(slopes) <= _PARALLEL)
    met = touches | (abs(offsets) <= _ON * tolerance)

    sides = np.where(met, 0, offsets.imag)
    pair, sample = np.nonzero(sides[:, :-1] * sides[:, 1:] < 0)
    short, long = short[pair], long[pair]
    zeros = roots(lambda *where: _compare(table, *where)[0].imag, u[pair, sample], u[pair, sample + 1], short, long)
    offsets, _, crossings = _compare(table, zeros, short, long)
    return np.r_[crossings[abs(offsets) <= _ON * tolerance], points[met]]


def _clusters(points: Floats, tolerance: float) -> Ints:
    """For each of (n, k) points, the first of those that are linked to it by steps within the tolerance."""
    # Repeated points are taken once, or a thousand of them would make half a million pairs.
    cells = np.round((points - points.min(axis=0)) / (_ON * tolerance))
    _, distinct, copy_of = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    one, other = KDTree(points[distinct]).query_pairs(tolerance, output_type="ndarray").T
    graph = sparse.coo_array((np.ones(len(one)), (one, other)), (len(distinct),) * 2)
    labels = connected_components(graph, directed=False)[1][copy_of.ravel()]
    return np.unique(labels, return_index=True)[1][labels]


def _visits(source: CurveSet, vertices: Complexes, own: Ints, tolerance: float) -> tuple[Ints, Floats, Ints]:
    """The curves, places and vertices at which curves pass a vertex other than their (curves, 2) own ends."""
    table = source.segments
    spots = shapely.STRtree(shapely.points(as_pairs(vertices)))
    segments, vertex = spots.query(source.chords.geometries, "dwithin", table.sags + 2 * tolerance)
    curves, vertex = np.unique([table.curve[segments], vertex], axis=1)
    foreign = (own[curves] != vertex[:, None]).all(axis=1)
    curves, vertex = curves[foreign], vertex[foreign]
    frames, places = source.foot(vertices[vertex], curves)
    on = abs(frames.points - vertices[vertex]) <= (1 + _ON) * tolerance
    return curves[on], places[on], vertex[on]


def _fragments(source: CurveSet, vertices: Complexes, own: Ints, tolerance: float) -> tuple[Ints, Floats, Ints]:
    """The curves, cut at every vertex that they pass: the `curve`, `places` and `ends` of an Arrangement."""
    every = np.arange(len(source.curves))
    passing, passed_places, passed = _visits(source, vertices, own, tolerance)
    curve = np.r_[every, passing, every]
    place = np.r_[np.zeros(len(every)), passed_places, source.lengths]
    vertex = np.r_[own[:, 0], passed, own[:, 1]]

    order = np.lexsort((place, curve))
    steps = np.column_stack([order[:-1], order[1:]])
    on_one_curve = curve[steps[:, 0]] == curve[steps[:, 1]]
    leaves_vertex = (np.diff(vertex[steps]) != 0) | (np.diff(place[steps]) > _SHORTEST_LOOP * tolerance)
    steps = steps[leaves_vertex.ravel() & on_one_curve]
    return curve[steps[:, 0]], place[steps], vertex[steps]


def _links(middles: Complexes, ends: Ints, tolerance: float) -> Ints:
    """(fragments,) the first that has the same middle and the same (fragments, 2) ends as each."""
    reach = _COINCIDENT * tolerance
    # The vertices' numbers are two more coordinates, scaled so that different ones lie out of reach.
    signatures = np.column_stack([as_pairs(middles), 2 * reach * np.sort(ends, axis=1)])
    return _clusters(signatures, reach)


def arrange(curves: Iterable[Curve], tolerance: float) -> Arrangement:
    """The graph of the curves. A vertex lies where the earliest curve that ends there has it."""
    source = CurveSet(tuple(curves))
    count = len(source.curves)
    require_few(count)
    points = np.r_[source.ends.ravel(), _meetings(source, tolerance)]
    leaders, vertex_of = np.unique(_clusters(as_pairs(points), tolerance), return_inverse=True)
    vertices, own = points[leaders], vertex_of[: 2 * count].reshape(-1, 2)

    curve, places, ends = _fragments(source, vertices, own, tolerance)
    middles = source.at(curve, places.mean(axis=1))
    link = _links(middles.points, ends, tolerance) if len(curve) else curve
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
    starts, ends = splines.ends.T
    ends = np.where(abs(ends - starts) <= tolerance, starts, ends)
    points, curves = np.r_[points, ends], np.r_[curves, np.arange(len(splines.curves))]
    order = np.argsort(curves, kind="stable")
    lines = shapely.linestrings(as_pairs(points[order]), indices=curves[order])
    for curled in lines[~shapely.is_simple(lines)]:
        parts = shapely.get_parts(shapely.node(curled))
        joints = shapely.get_coordinates([shapely.get_point(parts, end) for end in (0, -1)])
        spots, counts = np.unique(joints, axis=0, return_counts=True)
        raise _self_crossing(place_text(complex(*spots[np.argmax(counts)]), source.size))


def _self_crossing(place: str) -> InputError:
    return InputError(f" crosses or touches itself at {place}. Let each edge meet only the next, at their ends.")
