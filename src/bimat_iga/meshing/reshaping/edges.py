"""This module makes each edge that `design.reshape` names a cubic B-spline, whose control points slide along rays:

    c(t) = Σ Bᵢ(t) (Pᵢ + xᵢ rᵢ).

The points Pᵢ fit the drawn edge. The fixed ray rᵢ leads out of the solid, by the depth. So the design is one
number xᵢ from −1 to 1 for each control point, and no part of the edge moves farther than the depth. The rays follow the
normal, averaged over that depth, since the normals of a fillet would cross at its centre.

The control point at each end stays, and so does the next one where the edge joins its neighbour tangentially. The
design of zeros is the drawing itself, with its exact curves. A point of the plane is the complex number x + iy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart, center_of
from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.edges import EdgeRange, select_place
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_pairs, homogeneous
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.design import MOST_EDGE_SPANS, Design
from bimat_iga.runtime.arrays import Complexes, Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, bernstein, bernstein_slopes
from bimat_iga.splines.indexing import linked_chains

_FEWEST_SPANS = 20  # Even a straight edge gets this many knot spans.
_SPANS_PER_RADIUS = 6  # A circle then has 40 knot spans. With 20, Cherepanov's ellipse has 3% more stress.
_GROWTH = 0.15  # Away from a bend, the spans grow by this share of the distance.
_CORNER = np.radians(15)  # An outer corner that turns by more stays as drawn. A polyline's facets turn by less.
_MOST_SLANT = np.radians(60)  # A ray is at most this far off the normal.
_STATIONS = 2000  # A drawn edge is measured at this many equal steps, whose ends are its stations.
_SAMPLES = 8  # Each knot span is sampled at this many points.


class NamedRange(NamedTuple):
    """This range of the outline is named by the entry of `design.reshape` with this index."""

    range: EdgeRange
    entry: int


def _chains(outline: Outline, named: list[NamedRange]) -> list[tuple[list[NamedRange], bool]]:
    """Join the ranges head to tail, but not around an outer corner. Tell of each chain whether it is closed."""
    touch = TOUCH * outline.size

    def leads_to(one: EdgeRange, other: EdgeRange) -> bool:
        if one.end < outline.lengths[one.edge] - touch:
            return other.edge == one.edge and abs(other.start - one.end) <= touch
        is_next = other.edge == outline.following[one.edge] and other.start <= touch
        return bool(is_next and outline.angles[other.edge] > np.pi - _CORNER)

    numbers = range(len(named))
    successor = {one: other for one in numbers for other in numbers if leads_to(named[one].range, named[other].range)}
    chains = linked_chains(numbers, successor)
    return [([named[k] for k in chain], chain[0] in successor.values()) for chain in chains]


def _origin_of_rim(points: Complexes, design: Design, center: Floats) -> int:
    """Pick the one of a closed rim's points at which its knots begin, such that symmetric rims get symmetric knots."""
    offsets = as_pairs(points) - center
    if design.mirrors:
        return int(abs(offsets[:, ["xy".index(axis) for axis in design.mirrors]]).min(axis=1).argmin())
    return int(np.hypot(*offsets.T).argmax()) if design.sectors > 1 else 0


def _spans_so_far(angles: Floats, length: float, depth: float, closed: bool) -> Floats:
    """Count the knot spans, with their fractions, up to each station of an edge whose tangent has these angles."""
    step = length / _STATIONS
    radii = step / np.maximum(abs(np.diff(angles)), step / length)
    # A bend that is much tighter than the depth will open, as a sharp corner does, as far as the edge has room.
    opened = min(depth, length / math.tau)
    sizes = np.minimum(np.maximum(radii, opened) / _SPANS_PER_RADIUS, length / _FEWEST_SPANS)

    # Grade the sizes: size(s) = min over t of size(t) + _GROWTH |s - t|. A closed edge is unrolled three times for it.
    laps = np.tile(sizes, 3 if closed else 1)
    rise = _GROWTH * step * np.arange(len(laps))
    from_behind = np.minimum.accumulate(laps - rise) + rise
    from_ahead = np.minimum.accumulate((laps + rise)[::-1])[::-1] - rise
    graded = np.minimum(from_behind, from_ahead).reshape(-1, _STATIONS).min(axis=0)
    return np.r_[0, np.cumsum(step / graded)]


def _basis(spans: int, closed: bool, t: Floats) -> Floats:
    """Evaluate the cubic B-splines on the knots 0 to `spans` at (m,) parameters, as (m, control points)."""
    knots = np.arange(-3.0, spans + 4)
    values = scipy.interpolate.BSpline.design_matrix(t, knots if closed else np.clip(knots, 0, spans), 3).toarray()
    if closed:  # The last three functions are the first three again.
        values[:, :3] += values[:, spans:]
        return values[:, :spans]
    return values


@dataclass(frozen=True, eq=False)
class MovableEdge:
    """A movable edge is one chain of named ranges, fitted by a spline with n control points."""

    ranges: list[NamedRange]
    drawn: list[Curve]
    """The drawing has these curves there, cut into pieces of about a knot span."""
    to_bezier: Floats
    """This (4 × spans, n) matrix takes the control points to the Bézier points of each knot span."""
    points: Complexes
    rays: Complexes
    """The control points make these (n,) motions for a coefficient of 1. Those that stay have zero."""


def _averaged_angles(angles: Floats, width: float, closed: bool) -> Floats:
    """Smooth the tangent's angles at an edge's stations, by a Gaussian whose deviation is this share of the edge."""
    # The filter needs a periodic signal. So the linear trend is taken out, and an open edge gets its odd extension.
    trend = np.linspace(angles[0], angles[-1], len(angles))
    period = (angles - trend)[:-1] if closed else np.r_[angles - trend, (trend - angles)[-2:0:-1]]
    filtered = ndimage.gaussian_filter1d(period, width * _STATIONS, mode="wrap")
    return trend + np.resize(filtered, len(angles))  # The period is continued or cut, to one value for each station.


def _bezier_extraction(spans: int, closed: bool) -> Floats:
    """Return the (4 × spans, control points) matrix that gives the Bézier points of each knot span."""
    at_nodes = _basis(spans, closed, (np.arange(spans)[:, None] + NODES).ravel()).reshape(spans, 4, -1)
    return np.linalg.solve(bernstein(NODES), at_nodes).reshape(4 * spans, -1).round(14)


def _movable_edge(chart: Chart, design: Design, ranges: list[NamedRange], closed: bool) -> MovableEdge:
    """Choose the knots and the rays for one chain, and fit the spline to it."""
    outline, entries = chart.outline, [design.reshape[entry] for _, entry in ranges]
    parts = CurveSet([outline.curves[part.edge].part(part.start, part.end) for part, _ in ranges])
    starts, length = np.cumsum(parts.lengths) - parts.lengths, float(parts.lengths.sum())
    depths = np.minimum([entry.depth for entry in entries], length)

    def along(arc_lengths: Floats) -> tuple[Complexes, Complexes, Ints]:
        """Return the points, the tangents and the parts' numbers at these lengths along the chain."""
        wrapped = arc_lengths % length if closed else arc_lengths
        numbers = np.searchsorted(starts, wrapped, "right") - 1
        frames = parts.at(numbers, wrapped - starts[numbers])
        return frames.points, frames.tangents, numbers

    # The spline's parameter is graded to the bends. It has the values `parameters` at the arc lengths `stations`.
    stations = np.linspace(0, length, _STATIONS + 1)
    if closed:
        stations += stations[_origin_of_rim(along(stations)[0], design, center_of(chart.domain, design.center))]
    angles = np.unwrap(np.angle(along(stations)[1]))
    parameters = _spans_so_far(angles, length, depths.max(), closed)
    spans = max(entry.spans or 0 for entry in entries) or min(round(parameters[-1]), MOST_EDGE_SPANS)
    if closed:  # Each quarter or sector of a symmetric rim has the same knots.
        multiple = design.sectors if design.sectors > 1 else 4
        spans = multiple * math.ceil(spans / multiple)
    parameters *= spans / parameters[-1]

    # The spline is fitted by least squares, but the control points at its ends are set.
    t = (np.arange(spans * _SAMPLES) + 0.5) / _SAMPLES
    basis, at_samples = _basis(spans, closed, t), np.interp(t, parameters, stations)
    targets, tangents, numbers = along(at_samples)
    points, free = np.zeros(basis.shape[1], complex), np.ones(basis.shape[1], bool)
    if not closed:
        first, last = ranges[0].range, ranges[-1].range
        is_smooth = outline.angles == np.pi
        starts_smoothly = first.start > 0 or is_smooth[first.edge]
        ends_smoothly = last.end < outline.lengths[last.edge] or is_smooth[outline.following[last.edge]]
        # The control point next to an end lies on the tangent there, a third of a knot span away.
        first_leg, _, last_leg = np.diff(np.interp([0, 1 / 3, spans - 1 / 3, spans], parameters, stations))
        start, end = parts.curves[0], parts.curves[-1]
        points[:2] = start.start, start.start + first_leg * start.tangents[0]
        points[-2:] = end.end - last_leg * end.tangents[1], end.end
        free[[0, 1, -2, -1]] = False, not starts_smoothly, not ends_smoothly, False
    points[free] = np.linalg.lstsq(basis[:, free], targets - basis[:, ~free] @ points[~free], rcond=None)[0]
    misfit = abs(((basis @ points - targets) / tangents).imag).max()

    # A ray has the direction of the averaged outward normal, weighted by its B-spline.
    averaged = _averaged_angles(angles, depths.max() / length, closed)
    slants = np.clip(np.interp(at_samples, stations, averaged - angles), -_MOST_SLANT, _MOST_SLANT)
    directions = (-1j * tangents * np.exp(1j * slants)) @ basis
    # Each ray has the least depth that its B-spline covers, less what the fit has used up.
    travel = np.where(basis > 0, depths[numbers, None], np.inf).min(axis=0)
    rays = directions / abs(directions) * np.where(free, np.maximum(travel - misfit, travel / 2), 0)

    drawn = []
    for curve, count in zip(parts.curves, np.bincount(numbers, minlength=len(ranges)), strict=True):
        cuts = np.linspace(0, curve.length, max(math.ceil(count / _SAMPLES), 1) + 1)
        drawn += [curve.part(low, high) for low, high in pairwise(cuts)]
    return MovableEdge(ranges, drawn, _bezier_extraction(spans, closed), points, rays)


class EdgePlaces(NamedTuple):
    """These m places lie on the movable edges: in the (m,) knot spans, at the (m,) parameters from 0 to 1."""

    spans: Ints
    parameters: Floats


@dataclass(frozen=True, eq=False)
class MovableEdges:
    """These are all movable edges of a part. Their n control points and their knot spans are numbered edge by edge."""

    drawn: Outline
    each: list[MovableEdge]

    @cached_property
    def to_bezier(self) -> sparse.csr_array:
        return sparse.csr_array(sparse.block_diag([sparse.coo_array(edge.to_bezier) for edge in self.each]))

    @cached_property
    def points(self) -> Complexes:
        return np.concatenate([edge.points for edge in self.each])

    @cached_property
    def rays(self) -> Complexes:
        return np.concatenate([edge.rays for edge in self.each])

    @cached_property
    def span_lengths(self) -> Floats:
        """The knot spans have about these (spans,) lengths in the drawing."""
        return abs(np.diff((self.to_bezier @ self.points).reshape(-1, 4))).sum(axis=1)

    @property
    def ranges(self) -> list[NamedRange]:
        return [part for edge in self.each for part in edge.ranges]

    def control_points(self, x: Floats) -> Complexes:
        return self.points + x.ravel() * self.rays

    def samples(self, per_span: int = _SAMPLES) -> EdgePlaces:
        """Return equally many places in each knot span, in their order along the edges."""
        spans, steps = np.divmod(np.arange(len(self.span_lengths) * per_span), per_span)
        return EdgePlaces(spans, (steps + 0.5) / per_span)

    def basis(self, places: EdgePlaces, slopes: bool = False) -> sparse.csr_array:
        """Return the (m, n) values of the B-splines at these places, or their slopes by the parameter."""
        local = (bernstein_slopes if slopes else bernstein)(places.parameters)
        columns, starts = 4 * places.spans[:, None] + np.arange(4), 4 * np.arange(len(local) + 1)
        shape = len(local), self.to_bezier.shape[0]
        return sparse.csr_array((local.ravel(), columns.ravel(), starts), shape) @ self.to_bezier

    def nearest(self, x: Floats, points: Complexes) -> tuple[EdgePlaces, Floats]:
        """Find the places of the design x that are nearest to the (m,) points, and the distances to them."""
        control_points, samples = self.control_points(x), self.samples()
        _, closest = KDTree(as_pairs(self.basis(samples) @ control_points)).query(as_pairs(points))
        places = EdgePlaces(samples.spans[closest], samples.parameters[closest])
        for _ in range(3):  # Gauss-Newton steps converge at once for a point on the edge.
            offsets = points - self.basis(places) @ control_points
            steps = (offsets / (self.basis(places, slopes=True) @ control_points)).real
            places = places._replace(parameters=np.clip(places.parameters + steps, 0, 1))
        return places, abs(offsets)

    @cached_property
    def staying(self) -> list[EdgeRange]:
        """These ranges of the drawn outline stay as they are."""
        staying = []
        for number, length in enumerate(self.drawn.lengths):
            moving = sorted((part.start, part.end) for part, _ in self.ranges if part.edge == number)
            between_moving = np.reshape([0, *np.ravel(moving), length], (-1, 2))
            for low, high in between_moving.tolist():
                if high - low > TOUCH * self.drawn.size or not moving:
                    staying.append(EdgeRange(number, low, high))
        return staying

    def curves(self, x: Floats) -> list[Sequence[Curve]]:
        """List the curves of each edge in the design x, one to a knot span."""
        if not x.any():
            return [edge.drawn for edge in self.each]
        pieces = homogeneous(self.to_bezier @ self.control_points(x), 1.0).reshape(-1, 1, 4, 3)
        ends = np.cumsum([len(edge.to_bezier) // 4 for edge in self.each])
        return [list(map(Curve, own)) for own in np.split(pieces, ends[:-1])]

    def outline(self, x: Floats) -> tuple[Outline, list[EdgeRange | None]]:
        """Return the outline of the design x, and the drawn range that each curve is, or None for one that moves."""
        stretches: dict[EdgeRange, list[tuple[Curve, EdgeRange | None]]] = {
            part: [(self.drawn.curves[part.edge].part(part.start, part.end), part)] for part in self.staying
        }
        for edge, curves in zip(self.each, self.curves(x), strict=True):
            stretches[edge.ranges[0].range] = [(curve, None) for curve in curves]
        loops: list[list[Curve]] = [[] for _ in self.drawn.loops]
        sources = []
        for part in sorted(stretches, key=lambda part: (part.edge, part.start)):
            for curve, source in stretches[part]:
                loops[self.drawn.loop_of[part.edge]].append(curve)
                sources.append(source)
        return Outline(tuple(map(tuple, loops))), sources

    def entry_on(self, ranges: Sequence[EdgeRange]) -> int | None:
        """Return the index of an entry of `design.reshape` that shares some length with these ranges, if one does."""
        return _entry_on(self.drawn, self.ranges, ranges)


def _entry_on(outline: Outline, named: Sequence[NamedRange], ranges: Sequence[EdgeRange]) -> int | None:
    for own, entry in named:
        for part in ranges:
            if part.edge == own.edge and min(part.end, own.end) - max(part.start, own.start) > TOUCH * outline.size:
                return entry
    return None


def movable_edges(chart: Chart, design: Design) -> MovableEdges:
    """Find the edges that the design's `reshape` names on the domain's outline."""
    # Only these keys matter, so designs that differ in the others share the cached edges.
    return _movable_edges(chart, Design(reshape=design.reshape, symmetry=design.symmetry, center=design.center))


@lru_cache(maxsize=4)
def _movable_edges(chart: Chart, design: Design) -> MovableEdges:
    named: list[NamedRange] = []
    for index, entry in enumerate(design.reshape):
        with under(f"design.reshape[{index}]."):
            ranges = select_place(chart.outline, entry)
        if (other := _entry_on(chart.outline, named, ranges)) is not None:
            raise InputError(f"design.reshape[{index}] overlaps design.reshape[{other}]. Name each stretch once.")
        named += [NamedRange(part, index) for part in ranges]
    chains = _chains(chart.outline, named)
    return MovableEdges(chart.outline, [_movable_edge(chart, design, *chain) for chain in chains])
