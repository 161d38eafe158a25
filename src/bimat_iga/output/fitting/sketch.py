"""A sketch is a chain of primitives along each stroke, with the equations that join them, as in a CAD program.

Each primitive has variables of its own, all of which are lengths:

    a line or an arc   x and y of its middle, its direction there and its sweep (both times a fixed length), its length
    a spline           x and y of each control point of a cubic B-spline, whose knots are fixed

A span is a line, an arc, or one knot interval of a spline, and so depends on at most eight variables. The copies that a
symmetry makes of a motif have spans of their own, but share its variables. So the equations that make successive spans
tangent also make a motif cross its mirror squarely. Points are complex numbers x + iy.
"""

import cmath
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from bimat_iga.geometry.curves import Curve, arc, bulged, line
from bimat_iga.geometry.segments import Frames, homogeneous
from bimat_iga.output.fitting.segmentation import ARC, LINE, SPLINE, STATION_SPACING, MotifStations, Primitive
from bimat_iga.output.fitting.strokes import Strokes, setting_out
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask, scaled
from bimat_iga.splines.bezier import NODES, bernstein

_SLOTS = 8  # A span reads so many variables. A line or an arc has five, and repeats the last in the other slots.
_LENGTH = 4  # This slot holds that last variable, the length.
_DIFFERENCE = 1e-8  # Derivatives are forward differences with a step of this share of the part's size.
_MOST_HOPS = 12  # A foot takes so many steps of Newton's method, in each of which it may pass to the next span.
_SHORT_SPAN = 4  # A span is short below so many times the spacing of the stations.
_SNAPPED = 0.6
"""A line is made level or upright, or an arc concentric with a drawn one, if that takes this share of the tolerance."""
_SNAPPED_SHAPE = 0.03
"""It must also turn the line by less than this angle, or change the arc's sweep by less than three times this share."""
_TO_BEZIER = np.linalg.inv(bernstein(NODES))

Linearized = tuple[Floats, sparse.csr_array]
"""These are the (m,) values of some functions, and their (m, variables) Jacobian."""


class _Span(NamedTuple):
    """This is one row of the table of spans. In the sketch, each field is a column over all spans."""

    kind: Ints
    slots: Ints
    """The span reads these eight variables."""
    extraction: Floats
    """For a spline, this (4, 4) matrix takes control points to Bézier points."""
    length: Floats
    """The design is this long between the span's stations."""
    intervals: Ints
    """The span covers (first, count, period, base): the intervals base + (first + k) % period, for k below count."""
    axis: Complexes
    """A line snaps to this direction, which is 1 or i. It is NaN if the span does not snap."""
    center: Complexes
    """An arc snaps to this centre. It is NaN if the span does not snap."""
    stroke: Ints
    place: Floats
    """The span starts about here along its stroke."""
    forward: Mask
    """The span's copy of its motif runs in the stroke's own direction."""
    rotation: Complexes
    shift: Complexes
    mirrors: Mask
    """These three are the `Isometry` that takes the motif to that copy."""


class SpanPoints(NamedTuple):
    """These n points of a sketch lie on these spans, at parameters t that run from 0 to 1 along the stroke."""

    spans: Ints
    t: Floats

    def take(self, chosen: Ints | Mask) -> "SpanPoints":
        return SpanPoints(self.spans[chosen], self.t[chosen])


class Rates(NamedTuple):
    """These are the (n, 8) derivatives of n frames by the variables of their spans."""

    points: Complexes
    angles: Floats
    curvatures: Floats


def _first_guess(primitive: Primitive, stations: MotifStations) -> tuple[Floats, list[tuple[Ints, Floats]]]:
    """Return variables that put a primitive near the design, and for each span its slots and its extraction."""
    places, design = stations.design_along(primitive)
    if primitive.kind == SPLINE:
        breaks, spline = stations.places(primitive.stations), stations.spline(primitive)
        basis = BSpline(spline.t, np.eye(len(spline.c)), 3)
        spans = []
        for number, (low, high) in enumerate(pairwise(breaks)):
            at_nodes = basis(low + (high - low) * NODES)[:, number : number + 4]
            spans.append((2 * number + np.arange(_SLOTS), _TO_BEZIER @ at_nodes))
        return spline.c.ravel(), spans

    length = places[-1] - places[0]
    along = (places - places[0]) / length - 0.5
    angles = np.unwrap(np.angle(design.tangents))
    sweep, direction = np.polyfit(along, angles, 1)
    if primitive.kind == LINE:
        sweep, direction = 0.0, cmath.phase(design.points[-1] - design.points[0])
    middle = np.mean(design.points - _from_middle(direction, sweep, length, along))
    variables = np.array([middle.real, middle.imag, direction * length, sweep * length, length])
    return variables, [(np.minimum(np.arange(_SLOTS), _LENGTH), np.zeros((4, 4)))]


def _from_middle(direction: Floats | float, sweep: Floats | float, length: Floats | float, along: Floats) -> Complexes:
    """Return the chords from the middles of lines or arcs to their points at the shares -1/2 to 1/2 of their length."""
    half_angle = sweep * along / 2
    return length * along * np.sinc(half_angle / np.pi) * np.exp(1j * (direction + half_angle))


def _snaps(primitive: Primitive, stations: MotifStations, tolerance: float) -> tuple[complex, complex]:
    """Return the axis that a line nearly follows, and the centre that an arc nearly shares with a drawn one, or NaN."""
    places, (points, tangents, _) = stations.design_along(primitive)
    length, allowed = places[-1] - places[0], _SNAPPED * tolerance
    axis = center = complex(np.nan)
    if primitive.kind == LINE:
        for direction in (1, 1j):
            if np.ptp((points / direction).imag) < min(allowed, _SNAPPED_SHAPE * length):
                axis = direction
    if primitive.kind == ARC:
        sweep = np.angle(tangents[1:] / tangents[:-1]).sum()
        for curve in stations.strokes.graph.outline.curves:
            if curve.center:
                radii = points - complex(*curve.center)
                about_center = np.angle(radii[1:] / radii[:-1]).sum()
                if np.ptp(abs(radii)) < 2 * allowed and abs(about_center - sweep) < 3 * _SNAPPED_SHAPE * abs(sweep):
                    center = complex(*curve.center)
    return axis, center


def sketch_of(
    strokes: Strokes, motifs: Sequence[tuple[MotifStations, list[Primitive]]], tolerances: Floats
) -> tuple["Sketch", Floats]:
    """Lay out the primitives of each motif along all its copies. Return the sketch and a first guess of its variables.

    `tolerances` runs over the intervals between the stations, motif after motif.
    """
    rows, guess, base = [], np.empty(0), 0
    for stations, primitives in motifs:
        motif = stations.motif
        for primitive in primitives:
            variables, spans = _first_guess(primitive, stations)
            covered = base + np.arange(primitive.stations[0], primitive.stations[-1]) % stations.count
            snaps = _snaps(primitive, stations, tolerances[covered].min())
            for copy in motif.copies:
                for (slots, extraction), (first, last) in zip(spans, pairwise(primitive.stations), strict=True):
                    low, high = stations.places([first, last]) - motif.length / 2
                    place = copy.middle + low if copy.forward else copy.middle - high
                    if strokes.closed[copy.stroke]:
                        place %= strokes.curves.lengths[copy.stroke]
                    intervals = first, last - first, stations.count, base
                    own = primitive.kind, len(guess) + slots, extraction, high - low, intervals, *snaps
                    rows.append((*own, copy.stroke, place, copy.forward, *copy.isometry))
                snaps = complex(np.nan), complex(np.nan)  # The other copies follow the first.
            guess = np.r_[guess, variables]
        base += stations.count
    table = _Span(*map(np.array, zip(*rows, strict=True)))
    order = np.lexsort((table.place, table.stroke))
    return Sketch(strokes, _Span(*(column[order] for column in table)), len(guess)), guess


@dataclass(frozen=True, eq=False)
class Sketch:
    """A sketch lists its spans in their order along the strokes. Its methods take the values of its variables."""

    strokes: Strokes
    spans: _Span
    variables: int

    @property
    def station_spacing(self) -> float:
        return STATION_SPACING * self.strokes.graph.outline.size

    @cached_property
    def _first_and_last(self) -> tuple[Ints, Ints]:
        """Each stroke begins with the first of these spans, and ends with the second."""
        bounds = np.searchsorted(self.spans.stroke, np.arange(len(self.strokes.edges) + 1))
        return bounds[:-1], bounds[1:] - 1

    @cached_property
    def _neighbours(self) -> tuple[Ints, Ints]:
        """Each span comes after the first of these and before the second. Beyond an open stroke's end they are -1."""
        (first, last), every = self._first_and_last, np.arange(len(self.spans.kind))
        preceding, following = every - 1, every + 1
        preceding[first] = np.where(self.strokes.closed, last, -1)
        following[last] = np.where(self.strokes.closed, first, -1)
        return preceding, following

    @cached_property
    def stiffnesses(self) -> Floats:
        """These (variables,) factors are 1, and more for the variables of a short span, which small changes distort."""
        factors = np.ones(self.variables)
        np.maximum.at(factors, self.spans.slots, _SHORT_SPAN * self.station_spacing / self.spans.length[:, None])
        return factors

    def _evaluate(self, own: Floats, at: SpanPoints) -> tuple[Frames, Floats]:
        """Return the frames and the speeds at n points, from the (..., n, 8) variables of their spans."""
        span = _Span(*(column[at.spans] for column in self.spans))
        t = np.where(span.forward, at.t, 1 - at.t)
        points, velocities, accelerations = np.empty((3, *own.shape[:-1]), complex)

        cubic = span.kind == SPLINE
        control = own[..., cubic, 0::2] + 1j * own[..., cubic, 1::2]
        for order, (column, factor) in enumerate(((points, 1), (velocities, 3), (accelerations, 6))):
            basis = factor * bernstein(t[cubic], 3 - order) @ np.diff(np.eye(4), order, axis=0)
            column[..., cubic] = (np.einsum("ni,nij->nj", basis, span.extraction[cubic]) * control).sum(axis=-1)

        x, y, direction, sweep, length = np.moveaxis(own[..., ~cubic, : _LENGTH + 1], -1, 0)
        direction, sweep, along = direction / span.length[~cubic], sweep / span.length[~cubic], t[~cubic] - 0.5
        points[..., ~cubic] = x + 1j * y + _from_middle(direction, sweep, length, along)
        velocities[..., ~cubic] = length * np.exp(1j * (direction + sweep * along))
        accelerations[..., ~cubic] = 1j * sweep * velocities[..., ~cubic]

        points, velocities, accelerations = (
            span.rotation * np.where(span.mirrors, column.conj(), column)
            for column in (points, velocities, accelerations)
        )
        speeds = abs(velocities)
        tangents = np.where(span.forward, velocities, -velocities) / speeds
        return Frames(points + span.shift, tangents, (accelerations / tangents).imag / speeds**2), speeds

    def frames(self, values: Floats, at: SpanPoints) -> Frames:
        return self._evaluate(values[self.spans.slots[at.spans]], at)[0]

    def frames_and_rates(self, values: Floats, at: SpanPoints) -> tuple[Frames, Rates]:
        """Return the frames at n points, and their derivatives by forward differences."""
        step = _DIFFERENCE * self.strokes.graph.outline.size
        nudges = step * np.eye(_SLOTS + 1, _SLOTS, -1)[:, None]  # Row 0 changes nothing, and row k + 1 slot k.
        (points, tangents, curvatures), _ = self._evaluate(values[self.spans.slots[at.spans]] + nudges, at)
        changes = points[1:] - points[0], np.angle(tangents[1:] / tangents[0]), curvatures[1:] - curvatures[0]
        return Frames(points[0], tangents[0], curvatures[0]), Rates(*(change.T / step for change in changes))

    def jacobian(self, at: SpanPoints, rates: Floats) -> sparse.csr_array:
        """Scatter the (n, 8) derivatives of a function at n points into an (n, variables) matrix."""
        rows = np.arange(len(rates)).repeat(_SLOTS)
        entries = rates.ravel(), (rows, self.spans.slots[at.spans].ravel())
        return sparse.csr_array(entries, (len(rates), self.variables))

    def near_places(self, strokes: Ints, places: Floats) -> SpanPoints:
        """Estimate the points of the sketch that lie beside these places of the design."""
        (first, last), lengths = self._first_and_last, self.strokes.curves.lengths
        apart = 2 * lengths.max()  # This lays the strokes one after another, so that one search serves all.
        spans = np.searchsorted(apart * self.spans.stroke + self.spans.place, apart * strokes + places) - 1
        is_early = spans < first[strokes]  # On a closed stroke, the last span goes on past the stroke's start.
        wraps = is_early & np.array(self.strokes.closed)[strokes]
        spans = np.where(wraps, last[strokes], np.maximum(spans, first[strokes]))
        along = places + np.where(wraps, lengths[strokes], 0) - self.spans.place[spans]
        return SpanPoints(spans, np.clip(along / self.spans.length[spans], 0, 1))

    def feet(self, values: Floats, points: Complexes, guess: SpanPoints) -> SpanPoints:
        """Project (n,) points onto the sketch, by Newton's method from a guess."""
        (preceding, following), spans, t = self._neighbours, guess.spans.copy(), guess.t.copy()
        active = np.arange(len(points))
        for _ in range(_MOST_HOPS):
            at = SpanPoints(spans[active], t[active])
            frames, speeds = self._evaluate(values[self.spans.slots[at.spans]], at)
            offsets = (points[active] - frames.points) / frames.tangents
            steps = offsets.real / (speeds * np.maximum(1 - frames.curvatures * offsets.imag, 0.5))
            aimed = t[active] + steps
            ahead, behind = following[spans[active]], preceding[spans[active]]
            hops_on, hops_back = (aimed > 1) & (ahead >= 0), (aimed < 0) & (behind >= 0)
            spans[active] = np.select([hops_on, hops_back], [ahead, behind], spans[active])
            t[active] = np.select([hops_on, hops_back], [0.0, 1.0], np.clip(aimed, 0, 1))
            active = active[(abs(steps) > 1e-5) | hops_on | hops_back]
            if not len(active):
                break
        return SpanPoints(spans, t)

    def offsets(self, values: Floats, points: Complexes, feet: SpanPoints) -> Linearized:
        """Return how far the sketch lies to the left of (n,) points, given their feet on it."""
        frames, rates = self.frames_and_rates(values, feet)
        jacobian = self.jacobian(feet, (rates.points / frames.tangents[:, None]).imag)
        return ((frames.points - points) / frames.tangents).imag, jacobian

    def at_passed_junctions(self, values: Floats) -> SpanPoints:
        """Return the sketch's points beside the junctions through which its strokes pass."""
        passed = self.strokes.passed
        strokes, places = np.array([own.stroke for own in passed], int), np.array([own.place for own in passed])
        return self.feet(values, np.array([own.point for own in passed], complex), self.near_places(strokes, places))

    def evenly(self, spacing: float) -> SpanPoints:
        """Return points about this far apart, among which are both ends of every span."""
        counts = np.ceil(self.spans.length / spacing).astype(int) + 3
        t = np.concatenate([np.linspace(0, 1, count) for count in counts])
        return SpanPoints(np.arange(len(counts)).repeat(counts), t)

    def intervals(self, at: SpanPoints) -> Ints:
        """Return the interval between two stations in which each point lies, counted through all motifs."""
        first, count, period, base = self.spans.intervals[at.spans].T
        t = np.where(self.spans.forward[at.spans], at.t, 1 - at.t)
        return base + (first + np.minimum(t * count, count - 1).astype(int)) % period

    def lengths(self, values: Floats) -> tuple[SpanPoints, Linearized]:
        """Return the middles of the lines and arcs, and their lengths as shares of their first ones."""
        spans = np.flatnonzero(self.spans.kind != SPLINE)
        at, first_lengths = SpanPoints(spans, np.full(len(spans), 0.5)), self.spans.length[spans]
        jacobian = self.jacobian(at, np.eye(_SLOTS)[_LENGTH] / first_lengths[:, None])
        return at, (jacobian @ values, jacobian)

    @cached_property
    def _conditions(self) -> dict[str, tuple[SpanPoints, Complexes]]:
        """This gives, for each kind of equation on a single span, the points at which it holds and its target there.

        An open stroke ends at a "point", and in a "direction" if it continues the outline smoothly. A line is
        "straight", and may snap to an "axis". An arc may snap to a "center".
        """
        spans, strokes = self.spans, self.strokes
        found: dict[str, list[tuple[int, float, complex]]] = {"point": [], "direction": []}
        for stroke, (first, last) in enumerate(zip(*self._first_and_last, strict=True)):
            if strokes.closed[stroke]:
                continue
            for span, t in ((first, 0), (last, 1)):
                vertex, inward = setting_out(strokes.curves.curves[stroke], forward=t == 0)
                found["point"].append((span, t, strokes.junctions[vertex]))
                if tangent := strokes.drawn_tangent(vertex, inward):
                    found["direction"].append((span, t, tangent))
        found["straight"] = [(span, 0.5, 0) for span in np.flatnonzero(spans.kind == LINE)]
        for name, snaps in (("axis", spans.axis), ("center", spans.center)):
            found[name] = [(span, 0.5, snaps[span]) for span in np.flatnonzero(np.isfinite(snaps))]
        conditions = {}
        for name, rows in found.items():
            if rows:
                numbers, parameters, aims = zip(*rows, strict=True)
                conditions[name] = SpanPoints(np.array(numbers), np.array(parameters, float)), np.array(aims, complex)
        return conditions

    @cached_property
    def _joints(self) -> tuple[SpanPoints, SpanPoints]:
        """At each joint, one primitive ends at the first of these points, and the next starts at the second."""
        _, following = self._neighbours
        ending = np.flatnonzero((following >= 0) & self.ends_primitive)
        return SpanPoints(ending, np.ones(len(ending))), SpanPoints(following[ending], np.zeros(len(ending)))

    @cached_property
    def ends_primitive(self) -> Mask:
        """This marks the last span of each primitive."""
        spans, (_, following) = self.spans, self._neighbours
        advances = np.where(spans.forward, 2, -2)  # Within a spline, the next span reads the next control point.
        return spans.slots[following, 0] != spans.slots[:, 0] + advances

    def curvature_jumps(self, values: Floats) -> tuple[SpanPoints, Linearized]:
        """Return the joints, and the jumps of the curvature there."""
        before, after = self._joints
        (ends, by_end), (starts, by_start) = self.frames_and_rates(values, before), self.frames_and_rates(values, after)
        jacobian = self.jacobian(before, by_end.curvatures) - self.jacobian(after, by_start.curvatures)
        return before, (ends.curvatures - starts.curvatures, jacobian)

    def ripples(self, values: Floats) -> Linearized:
        """Return how the curvature changes along the splines and at their ends, times the stations' local spacing."""
        spans, (_, following) = self.spans, self._neighbours
        counts = np.where(spans.kind == SPLINE, 2 * spans.intervals[:, 1] + 1, 2)
        at = SpanPoints(np.arange(len(counts)).repeat(counts), np.concatenate([np.linspace(0, 1, n) for n in counts]))
        frames, rates = self.frames_and_rates(values, at)
        # Each point is compared with the next, which for the last of a span is the first of the following span.
        firsts = np.cumsum(counts) - counts
        ahead = np.arange(1, len(at.t) + 1)
        ahead[firsts + counts - 1] = np.where(following >= 0, firsts[following], firsts + counts - 1)
        spacings = (spans.length / spans.intervals[:, 1])[at.spans]
        on_spline = spans.kind[at.spans] == SPLINE
        weights = np.where(on_spline | on_spline[ahead], np.minimum(spacings, spacings[ahead]), 0)
        jacobian = self.jacobian(at, rates.curvatures)
        changes = frames.curvatures[ahead] - frames.curvatures
        return weights * changes, scaled(jacobian[ahead] - jacobian, rows=weights)

    def equations(self, values: Floats) -> Iterator[tuple[SpanPoints, Linearized]]:
        """Yield the residuals of the sketch's equations as lengths, with the points at which they hold."""
        lever = self.station_spacing  # It turns a kink's angle into a length.
        before, after = self._joints
        (ends, by_end), (starts, by_start) = self.frames_and_rates(values, before), self.frames_and_rates(values, after)
        for part in (np.real, np.imag):
            jacobian = self.jacobian(before, part(by_end.points)) - self.jacobian(after, part(by_start.points))
            yield before, (part(ends.points - starts.points), jacobian)
        jacobian = self.jacobian(before, by_end.angles) - self.jacobian(after, by_start.angles)
        yield before, (lever * np.angle(ends.tangents / starts.tangents), lever * jacobian)

        if self.strokes.passed:
            at = self.at_passed_junctions(values)
            yield at, self.offsets(values, np.array([junction.point for junction in self.strokes.passed]), at)

        for name, (at, aims) in self._conditions.items():
            (points, tangents, curvatures), rates = self.frames_and_rates(values, at)
            lengths = self.spans.length[at.spans]
            if name == "straight":
                parts = [(lengths**2 * curvatures, lengths[:, None] ** 2 * rates.curvatures)]
            elif name in ("direction", "axis"):  # The sine vanishes in either sense of the direction.
                parts = [(lengths * (tangents / aims).imag, (lengths * (tangents / aims).real)[:, None] * rates.angles)]
            else:
                misses, by_variables = points - aims, rates.points
                if name == "center":
                    radii = (1j * tangents / curvatures)[:, None]
                    misses = misses + radii[:, 0]
                    by_variables = by_variables + radii * (1j * rates.angles - rates.curvatures / curvatures[:, None])
                parts = [(misses.real, by_variables.real), (misses.imag, by_variables.imag)]
            for residuals, derivatives in parts:
                yield at, (residuals, self.jacobian(at, derivatives))

    def curve(self, values: Floats, spans: Ints, ranges: Floats) -> Curve:
        """Make the curve of successive spans of one primitive, each between two parameters of the (n, 2) ranges."""
        t = ranges[:, :1] + np.diff(ranges) * NODES
        at = SpanPoints(spans.repeat(len(NODES)), t.ravel())
        (points, tangents, curvatures), speeds = self._evaluate(values[self.spans.slots[at.spans]], at)
        kind = self.spans.kind[spans[0]]
        if kind == SPLINE:
            pieces = points.reshape(-1, len(NODES)) @ _TO_BEZIER.T
            pieces[1:, 0] = pieces[:-1, -1]
            return Curve(homogeneous(pieces, 1.0))
        if kind == LINE:
            return line(points[0], points[-1])
        sweep = float(curvatures[0] * speeds[0] * np.ptp(ranges))
        if abs(sweep) < np.pi:
            return bulged(points[0], points[-1], sweep)
        radial = -1j * tangents[0] / curvatures[0]
        return arc(points[0] - radial, abs(radial), cmath.phase(radial), sweep)
