"""This module divides a motif into primitives: the lines, arcs and splines with which a draughtsman would draw it.

It follows Baran, Lehtinen and Popović (Sketching clothoid splines using shortest paths, 2010). Stations lie along the
motif, closer where it bends. A line, an arc and a cubic are fitted between every two stations, and those that stay
near the design are the candidates. Each has a cost, and so has each pair that meets with a gap or a kink. The cheapest
chain is a shortest path. Successive cubics become the spans of one spline, and `sketch.py` then closes the joints.

A motif is a stretch of the interface, as `strokes.py` explains. Each station has its own tolerance, which the sign-off
lowers where it needs a closer fit. Points are complex numbers x + iy.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline, make_lsq_spline
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from bimat_iga.geometry.segments import Frames, as_complex, as_pairs
from bimat_iga.output.fitting.strokes import Motif, MotifEnd, Strokes
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask
from bimat_iga.splines.bezier import bernstein, bernstein_slopes

LINE, ARC, SPLINE = range(3)
STATION_SPACING = 1 / 150
"""Along a straight stretch, the stations lie this share of the part's size apart."""
_STATION_ANGLE = 0.15  # A bend has one more station for each so many radians.
_LEAST_STATIONS = 8  # Even the shortest motif has this many intervals between its stations.
_ROWS_PER_STATION = 6  # The design is tabulated at so many points in each interval.
_FITTED = np.linspace(0, 1, 19)  # A candidate is fitted at these shares of its rows.
_ENDS_AND_MIDDLE = [0, len(_FITTED) // 2, -1]

_SHARE_OF_TOLERANCE = np.array([0.8, 0.7, 0.3])
"""A line, an arc and a cubic may use these shares of the tolerance. The rest is left for closing the joints."""
_SPLINE_SHARE = 0.5  # A whole spline may use this share.
_COST = np.array([1.0, 1.2, 0.6])
"""A line, an arc and one span of a spline have these costs."""
_COST_OF_LENGTH = np.array([0.0, 5.0, 16.0])
"""These costs for a length of the part's size keep an arc or a spline from swallowing a straight strut."""
_COST_PER_STATION = np.array([0.0, 0.0, 0.08])
"""This keeps a spline from swallowing a fillet."""
_COST_OF_OVALITY = 0.16
"""An arc costs this much for each station, up to those of a full turn, if it takes its whole share of the tolerance.
The design is then hardly a circle."""
_COST_OF_BENDING = 10.0  # A line costs this much for each radian by which the design bends along it.
_COST_OF_SHORTNESS = np.array([4.0, 4.0, 3.0])
"""These costs are divided by the number of stations. Nobody draws a tiny line between two arcs."""
_BARRED = 1e3
_JOINT_COST = np.array([[_BARRED, 0.0, 1.5], [0.0, 1.0, 1.5], [0.0, 0.0, 0.0]])
"""A joint costs this much if the row's kind leads into the column's. The last column is the cost of opening a spline.
Two lines are barred, since they cannot be tangent."""
_MISMATCH_COST = np.array([3.0, 3.0, 1.0])
"""A joint costs the lesser of these two kinds' costs if closing it takes the whole tolerance. A spline can bend."""
_COST_AT_PEAK = 3.0  # A joint costs this much more at a peak of stress, which one spline should round.
_FOOT_STATIONS, _FOOT_SHARE = 6, 0.2
"""A joint within so many stations of a fillet counts like a jump by this share of the fillet's curvature."""
_COST_AT_CORNER = 6.0  # A spline costs this much more at a corner, where OpenCASCADE may fail to chamfer it.
_KINK_LEVER = 1 / 6  # Closing a kink moves the curves by its angle times this share of the shorter one's length.
_BEAM = 24  # Only so many of the cheapest paths to a station go on from it.


class Primitive(NamedTuple):
    """A primitive runs over some stations of its motif. Those between its first and its last are a spline's knots."""

    kind: int
    stations: list[int]


class _Candidates(NamedTuple):
    """Each of n candidates is of one kind, and runs from its first station over `counts` intervals."""

    kinds: Ints
    firsts: Ints
    counts: Ints
    lengths: Floats
    curvatures: Floats
    """An arc has this curvature, and the others have zero."""
    offsets: Floats
    """The (n, fitted points) distances by which the candidates lie to the left of the design."""
    angles: Floats
    """The (n, 3) angles from the design's tangent to theirs, at their starts, middles and ends."""


def _least_squares(columns: Floats, targets: Floats | Complexes) -> Floats:
    """Solve n small problems at once, with (n, m, k) matrices and (n, m) right-hand sides. The result is (n, k, 1)."""
    transposed = columns.transpose(0, 2, 1)
    return np.linalg.solve(transposed @ columns, transposed @ targets[..., None])


def _fit_line_or_arc(kind: int, points: Complexes) -> tuple[Floats, Complexes]:
    """Fit y = a + b x + c (x² + y²) to (n, m) points that pass the origin along x. A line has c = 0.

    Return the fit's (n, m) offsets from the points, and its (n, 3) directions at the ends and in the middle.
    """
    columns = np.stack([np.ones(points.shape), points.real, abs(points) ** 2], axis=-1)
    used = 2 if kind == LINE else 3
    factors = np.zeros((len(points), 3, 1))
    factors[:, :used] = _least_squares(columns[..., :used], points.imag)
    _, b, c = factors.transpose(1, 0, 2)
    gradients = 1j - b - 2 * c * points
    offsets = ((columns @ factors)[..., 0] - points.imag) / abs(gradients)
    offsets -= (offsets.max(axis=1, keepdims=True) + offsets.min(axis=1, keepdims=True)) / 2
    return offsets, -1j * gradients[:, _ENDS_AND_MIDDLE]


def _fit_cubic(shares: Floats, points: Complexes, tangents: Complexes) -> tuple[Floats, Complexes]:
    """Fit a cubic to (n, m) points at these shares of their arc length. Return what `_fit_line_or_arc` does."""
    basis = bernstein(shares.ravel()).reshape(*shares.shape, 4)
    control = _least_squares(basis, points)
    slopes = bernstein_slopes(shares[:, _ENDS_AND_MIDDLE].ravel()).reshape(-1, 3, 4)
    return (((basis @ control)[..., 0] - points) / tangents).imag, (slopes @ control)[..., 0]


def _costs(candidates: _Candidates, errors: Floats, size: float) -> Floats:
    """Return the costs of candidates that take these shares of their tolerance, in a part of this size."""
    kinds, _, counts, lengths, _, offsets, _ = candidates
    costs = _COST[kinds] + errors**2 / 2 + _COST_OF_SHORTNESS[kinds] / counts
    costs += _COST_OF_LENGTH[kinds] * lengths / size + _COST_PER_STATION[kinds] * counts
    of_ovality = _COST_OF_OVALITY * errors**2 * np.minimum(counts, 2 * np.pi / _STATION_ANGLE)
    # The middle half of a line tells by which angle the design bends along all of it, apart from fillets at its ends.
    quarter = len(_FITTED) // 4 + 1
    sags = offsets[:, len(_FITTED) // 2] - offsets[:, [quarter, -1 - quarter]].mean(axis=1)
    of_bending = _COST_OF_BENDING * abs(sags) * 2 / (0.5 - _FITTED[quarter]) ** 2 / lengths
    return costs + np.select([kinds == ARC, kinds == LINE], [of_ovality, of_bending])


@dataclass(frozen=True, eq=False)
class MotifStations:
    """This holds the stations of one motif, and the candidates between them.

    A motif without ends repeats, so its stations are counted on beyond the last one, into its next copy.
    """

    strokes: Strokes
    motif: Motif
    allowed_jumps: Callable[[Complexes], Floats]
    """This function tells by how much the curvature may jump at (n,) points of the design."""

    @cached_property
    def _row_places(self) -> Floats:
        """The rows of the design's table lie at these arc lengths from the motif's start."""
        curves = self.strokes.curves
        places = np.linspace(0, self.motif.length, 4 * len(curves.curves[self.motif.stroke].pieces) + 1)
        tangents = self.strokes.at(self.motif.stroke, self.motif.start + places).tangents
        turning = np.r_[0, np.cumsum(abs(np.angle(tangents[1:] / tangents[:-1])))]
        needed = places / (STATION_SPACING * self.strokes.graph.outline.size) + turning / _STATION_ANGLE
        count = max(int(needed[-1]), _LEAST_STATIONS)
        return np.interp(np.linspace(0, needed[-1], _ROWS_PER_STATION * count + 1), needed, places)

    @property
    def count(self) -> int:
        """The motif has so many intervals between its stations."""
        return len(self._row_places) // _ROWS_PER_STATION

    @cached_property
    def _table(self) -> tuple[Floats, Frames]:
        """The design has these frames at these arc lengths. A motif that repeats is tabulated twice over."""
        laps = 1 if self.motif.ends else 2
        later = self._row_places[1:] + self.motif.length * np.arange(laps)[:, None]
        places = np.r_[0, later.ravel()]
        return places, self.strokes.at(self.motif.stroke, self.motif.start + places)

    def places(self, stations: list[int]) -> Floats:
        """Return the arc lengths of stations from the motif's start."""
        return self._table[0][_ROWS_PER_STATION * np.array(stations)]

    @cached_property
    def jumps(self) -> Floats:
        """The curvature may jump by these (count,) amounts in the intervals, in whichever copy of the motif."""
        points = self._table[1].points[: _ROWS_PER_STATION * self.count]
        in_copies = [self.allowed_jumps(copy.isometry(points)) for copy in self.motif.copies]
        in_intervals = np.reshape(in_copies, (-1, self.count, _ROWS_PER_STATION)).min(axis=(0, 2))
        # A joint slides a little in the fit, so the neighbouring intervals count too.
        return minimum_filter1d(in_intervals, 5, mode="nearest" if self.motif.ends else "wrap")

    @cached_property
    def beside_peak(self) -> Mask:
        """This marks the intervals at the foot of a fillet whose stress is near its limit."""
        curvatures = abs(self._table[1].curvatures[: _ROWS_PER_STATION * self.count : _ROWS_PER_STATION])
        nearby = maximum_filter1d(curvatures, 2 * _FOOT_STATIONS + 1, mode="nearest" if self.motif.ends else "wrap")
        return _FOOT_SHARE * nearby > self.jumps

    def design_along(self, primitive: Primitive) -> tuple[Floats, Frames]:
        """Return the arc lengths and the design's frames at all rows of the table that a primitive covers."""
        places, frames = self._table
        rows = np.arange(_ROWS_PER_STATION * primitive.stations[0], _ROWS_PER_STATION * primitive.stations[-1] + 1)
        return places[rows], frames.take(rows)

    def _fit(self, kind: int, firsts: Ints, count: int) -> _Candidates:
        """Fit one kind of curve over `count` intervals, from each of these stations."""
        places, frames = self._table
        rows = _ROWS_PER_STATION * firsts[:, None] + np.round(_ROWS_PER_STATION * count * _FITTED).astype(int)
        middles = rows[:, [len(_FITTED) // 2]]
        lengths = places[rows[:, -1:]] - places[rows[:, :1]]
        # The fits work in the frame of the middle, and in units of the length.
        points = (frames.points[rows] - frames.points[middles]) / (frames.tangents[middles] * lengths)
        tangents = frames.tangents[rows] / frames.tangents[middles]
        if kind == SPLINE:
            offsets, directions = _fit_cubic((places[rows] - places[rows[:, :1]]) / lengths, points, tangents)
        else:
            offsets, directions = _fit_line_or_arc(kind, points)
        angles = np.angle(directions / tangents[:, _ENDS_AND_MIDDLE])
        kinds, counts = np.full(len(firsts), kind), np.full(len(firsts), count)
        sweeps = np.angle(tangents[:, 1:] / tangents[:, :-1]).sum(axis=1) + angles[:, -1] - angles[:, 0]
        curvatures = np.where(kinds == ARC, sweeps / lengths[:, 0], 0)
        return _Candidates(kinds, firsts, counts, lengths[:, 0], curvatures, offsets * lengths, angles)

    @cached_property
    def _candidates(self) -> _Candidates:
        """This lists the candidates by their first stations. Each grows until it clearly exceeds the tolerance."""
        found = []
        for kind in (LINE, ARC, SPLINE):
            firsts = np.arange(self.count)
            for count in range(1, self.count + 1):
                if self.motif.ends:
                    firsts = firsts[firsts + count <= self.count]
                if not len(firsts):
                    break
                fits = self._fit(kind, firsts, count)
                near = abs(fits.offsets).max(axis=1) < 1.5 * _SHARE_OF_TOLERANCE[kind] * self.strokes.tolerance
                follows = abs(fits.angles).max(axis=1) < 2 * _STATION_ANGLE  # A loose fit must still not cut a bend.
                kept = (near & follows) | (count == 1)
                found.append([column[kept] for column in fits])
                firsts = firsts[kept]
        columns = [np.concatenate(column) for column in zip(*found, strict=True)]
        order = np.argsort(columns[1], kind="stable")
        return _Candidates(*(column[order] for column in columns))

    def primitives(self, tolerances: Floats) -> list[Primitive]:
        """Choose the cheapest chain of primitives for the (count,) tolerances of the intervals."""
        every = self._candidates
        covered = every.firsts[:, None] + (every.counts[:, None] * _FITTED * (1 - 1e-9)).astype(int)
        errors = (abs(every.offsets) / tolerances[covered % self.count]).max(axis=1) / _SHARE_OF_TOLERANCE[every.kinds]
        is_last_resort = (every.kinds == SPLINE) & (every.counts == 1)
        usable = np.flatnonzero(((errors < 1) & (every.counts > 1)) | is_last_resort)
        candidates = _Candidates(*(column[usable] for column in every))
        costs = _costs(candidates, np.minimum(errors[usable], 1), self.strokes.graph.outline.size)
        path = _Paths(candidates, costs, tolerances, self.jumps, self.beside_peak).cheapest(self.motif.ends)

        primitives: list[Primitive] = []
        stations = candidates.firsts[path[0]] + np.r_[0, np.cumsum(candidates.counts[path])]
        for kind, (first, last) in zip(candidates.kinds[path].tolist(), pairwise(stations.tolist()), strict=True):
            if kind == SPLINE and primitives and primitives[-1].kind == SPLINE:
                primitives[-1].stations.append(last)
            else:
                primitives.append(Primitive(kind, [first, last]))
        return [self._with_enough_knots(own, tolerances) if own.kind == SPLINE else own for own in primitives]

    def spline(self, primitive: Primitive) -> BSpline:
        """Fit a spline with the primitive's knots to the design in least squares. Its parameter is the arc length."""
        places, design = self.design_along(primitive)
        knots = np.pad(self.places(primitive.stations), 3, "edge")
        return make_lsq_spline(places, as_pairs(design.points), knots)

    def _with_enough_knots(self, primitive: Primitive, tolerances: Floats) -> Primitive:
        """Halve the spans of a spline where it strays. It is smoother than the separate cubics, and so less close."""
        places, design = self.design_along(primitive)
        intervals = primitive.stations[0] + np.arange(len(places) - 1) // _ROWS_PER_STATION
        allowed = _SPLINE_SHARE * tolerances[intervals % self.count]

        def errors_with(knots: list[int]) -> Floats:
            points = as_complex(self.spline(Primitive(SPLINE, knots))(places))
            return abs(((points - design.points) / design.tangents).imag[:-1]) / allowed

        knots = primitive.stations
        while (errors := errors_with(knots)).max() > 1:
            # A span also strays if its neighbour is too long, so the middles of all three are tried.
            worst = int(np.searchsorted(knots, intervals[errors.argmax()], "right")) - 1
            nearby = pairwise(knots[max(worst - 1, 0) : worst + 3])
            trials = [sorted([*knots, (low + high) // 2]) for low, high in nearby if high - low > 1]
            if not trials:
                break
            knots = min(trials, key=lambda trial: np.linalg.norm(errors_with(trial)))
        return Primitive(SPLINE, knots)


@dataclass(frozen=True, eq=False)
class _Paths:
    """This finds shortest paths through candidates that are sorted by their first stations, by dynamic programming."""

    candidates: _Candidates
    costs: Floats
    tolerances: Floats
    jumps: Floats
    beside_peak: Mask

    @cached_property
    def _starting(self) -> list[Ints]:
        """These candidates start at each station."""
        bounds = np.searchsorted(self.candidates.firsts, np.arange(len(self.tolerances) + 1))
        return [np.arange(low, high) for low, high in pairwise(bounds)]

    def _joint_costs(self, before: Ints, after: Ints) -> Floats:
        """Return the (before, after) costs of joining candidates that meet at one station."""
        kinds, firsts, _, lengths, curvatures, offsets, angles = self.candidates
        gaps = abs(offsets[before, -1:] - offsets[after, 0])
        kinks = abs(angles[before, -1:] - angles[after, 0])
        mismatches = gaps / 2 + _KINK_LEVER * kinks * np.minimum(lengths[before, None], lengths[after])
        shares = mismatches / self.tolerances[firsts[after[0]]]
        of_mismatch = np.minimum(_MISMATCH_COST[kinds[before, None]], _MISMATCH_COST[kinds[after]])
        costs = _JOINT_COST[kinds[before, None], kinds[after]] + of_mismatch * shares**2
        # A spline can take its neighbour's curvature, and lines and arcs cannot.
        are_rigid = (kinds[before, None] != SPLINE) & (kinds[after] != SPLINE)
        jumps = abs(curvatures[before, None] - curvatures[after])
        allowed = self.jumps[firsts[after[0]]]
        tighter = np.maximum(abs(curvatures[before, None]), abs(curvatures[after]))
        is_knot = (kinds[before, None] == SPLINE) & (kinds[after] == SPLINE)
        costs += np.where((tighter > allowed) | (self.beside_peak[firsts[after[0]]] & ~is_knot), _COST_AT_PEAK, 0)
        return np.where(are_rigid & (jumps > allowed), _BARRED, costs)

    def _end_costs(self, chosen: Ints, end: MotifEnd, side: int) -> Floats:
        """Return the costs of meeting the conditions at a motif's start (side 0) or at its end (side -1)."""
        mismatches = np.zeros(len(chosen))
        if end.keeps_point:
            mismatches += abs(self.candidates.offsets[chosen, side])
        if end.keeps_direction:
            mismatches += 2 * _KINK_LEVER * abs(self.candidates.angles[chosen, side]) * self.candidates.lengths[chosen]
        kinds = self.candidates.kinds[chosen]
        costs = _MISMATCH_COST[kinds] * (mismatches / self.tolerances[side]) ** 2
        if end.keeps_point and not end.keeps_direction:
            costs += np.where(kinds == SPLINE, _COST_AT_CORNER, 0)
        return costs

    def _search(
        self, first: int, last: int, opening: Callable[[Ints], Floats], closing: Callable[[Ints], Floats]
    ) -> list[int]:
        """Return the cheapest candidates from one station to a later one, given the costs of the first and the last."""
        totals, previous = np.zeros(len(self.costs)), np.full(len(self.costs), -1)
        arriving: list[list[int]] = [[] for _ in range(last - first + 1)]
        for station in range(first, last):
            after, before = self._starting[station % len(self.tolerances)], np.array(arriving[station - first], int)
            after = after[station + self.candidates.counts[after] <= last]
            if station == first:
                totals[after] = self.costs[after] + opening(after)
            else:
                before = before[np.argsort(totals[before], kind="stable")[:_BEAM]]
                through = totals[before, None] + self._joint_costs(before, after)
                totals[after], previous[after] = self.costs[after] + through.min(axis=0), before[through.argmin(axis=0)]
            for candidate, count in zip(after.tolist(), self.candidates.counts[after].tolist(), strict=True):
                arriving[station + count - first].append(candidate)
        finals = np.array(arriving[-1])
        path = [int(finals[np.argmin(totals[finals] + closing(finals))])]
        while previous[path[-1]] >= 0:
            path.append(int(previous[path[-1]]))
        return path[::-1]

    def cheapest(self, ends: tuple[MotifEnd, MotifEnd] | None) -> list[int]:
        """Return the candidates of the cheapest chain along the whole motif."""
        kinds, firsts, counts, *_ = self.candidates
        count = len(self.tolerances)
        start, end = ends or (MotifEnd(False, False), MotifEnd(False, False))

        def opening(chosen: Ints) -> Floats:
            """Charge a spline at the start what it costs to open one anywhere else."""
            return self._end_costs(chosen, start, 0) + _JOINT_COST[ARC, SPLINE] * (kinds[chosen] == SPLINE)

        path = self._search(0, count, opening, lambda chosen: self._end_costs(chosen, end, -1))
        if ends or len(path) == 1:
            return path

        # A loop was cut open anywhere. Its longest line or arc away from that cut stays, and the rest is sought again.
        kept = max(path[1:-1] or path, key=lambda candidate: (kinds[candidate] != SPLINE, counts[candidate]))
        rest = self._search(
            firsts[kept] + counts[kept],
            firsts[kept] + count,
            lambda chosen: self._joint_costs(np.array([kept]), chosen)[0],
            lambda chosen: self._joint_costs(chosen, np.array([kept]))[:, 0],
        )
        return [kept, *rest]
