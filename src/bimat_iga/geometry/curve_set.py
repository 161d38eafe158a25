"""Evaluate many curves at once: find the point at a place, or the place nearest a point.

A place is the arc length from a curve's start, and a point is a complex number x + iy. Lines and circular arcs share
one closed form: with the middle m, the tangent t there and the curvature κ, the point at the length s from the middle
is m + t (exp(iκs) - 1) / (iκ). All other curves are called splines here. They are evaluated on their nearly flat
segments, each of which has a parameter u from -1 to 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.segments import Frames, Segments, as_pairs, segments_of
from bimat_iga.runtime.arrays import Complexes, Floats, Ints, Mask
from bimat_iga.splines.indexing import numbered_parts

_GUESSES = 512
"""A projection starts from one of this many points of a spline, enough for a slot 250 times as long as it is wide."""
_MOST_HOPS = 8  # A projection may move on to a neighbouring segment this many times. Once is usual.


def _along(middles: Frames, lengths: Floats) -> Frames:
    """Advance by these lengths along lines and arcs, from the given frames, by the closed form."""
    half_turns = middles.curvatures * lengths / 2
    half_rotations = np.exp(1j * half_turns)
    chords = lengths * np.sinc(half_turns / np.pi) * middles.tangents * half_rotations
    return Frames(middles.points + chords, middles.tangents * half_rotations**2, middles.curvatures)


def least_of_each(groups: Ints, values: Floats) -> Ints:
    """Return the index of the least value in each group, in the order of the groups' numbers."""
    order = np.lexsort((values, groups))
    _, first_of_group = np.unique(groups[order], return_index=True)
    return order[first_of_group]


@dataclass(frozen=True, eq=False)
class CurveSet:
    """A curve set numbers its curves. Its methods take (n,) curve numbers, with (n,) places or (n,) points."""

    curves: Sequence[Curve]

    @cached_property
    def segments(self) -> Segments:
        return segments_of([curve.pieces for curve in self.curves])

    @cached_property
    def ends(self) -> Complexes:
        """The curves start and end at these (curves, 2) points."""
        return np.array([(curve.start, curve.end) for curve in self.curves])

    @cached_property
    def _is_spline(self) -> Mask:
        return np.array([curve.sweep is None for curve in self.curves])

    @cached_property
    def lengths(self) -> Floats:
        closed_form = [0 if curve.sweep is None else curve.length for curve in self.curves]
        return np.where(self._is_spline, np.bincount(self.segments.curve, self.segments.lengths), closed_form)

    @cached_property
    def _middles(self) -> Frames:
        """The lines and arcs have these frames at their middles. The rows of splines mean nothing."""
        curvatures = np.array([curve.sweep or 0 for curve in self.curves]) / self.lengths
        starts = Frames(self.ends[:, 0], np.array([curve.tangents[0] for curve in self.curves]), curvatures)
        return _along(starts, self.lengths / 2)

    @cached_property
    def extremes(self) -> tuple[Ints, Floats, Complexes]:
        """These curves, places and points include all at which x or y is least or greatest on any one curve."""
        table = self.segments
        segments, u = table.extremes()
        curves = table.curve[segments]
        places = np.clip(table.places(segments, u), 0, self.lengths[curves])
        at_start = (segments == table.first[curves]) & (u == -1)
        at_end = (segments == table.first[curves + 1] - 1) & (u == 1)
        places[at_start], places[at_end] = 0, self.lengths[curves[at_end]]
        return curves, places, self.at(curves, places).points

    @cached_property
    def bounds(self) -> Floats:
        """The bounding box has these (2, 2) corners, the lower left and then the upper right."""
        points = as_pairs(self.extremes[2])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def size(self) -> float:
        """The set's size is the longer side of its bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def swept_areas(self) -> Floats:
        """A ray from a fixed pole sweeps these signed areas along the curves. Over a loop they sum to its area."""
        return np.bincount(self.segments.curve, self.segments.swept_areas(self.ends[0, 0]))

    @cached_property
    def chords(self) -> shapely.STRtree:
        """This search tree holds the chord of each segment."""
        return shapely.STRtree(shapely.linestrings(as_pairs(self.segments.chords)))

    def _frames(self, curves: Ints, places: Floats, on_splines: Ints, segments: Ints, u: Floats) -> Frames:
        """Evaluate curves at places. The rows `on_splines` are instead evaluated on these segments, at these u."""
        lengths = self.lengths[curves]
        frames = _along(self._middles.take(curves), places - lengths / 2)
        if len(on_splines):
            for column, values in zip(frames, self.segments.frames(segments, u), strict=True):
                column[on_splines] = values
        # The ends are exact, so that neighbouring curves meet without rounding.
        at_start, at_end = places <= 0, places >= lengths
        frames.points[at_start] = self.ends[curves[at_start], 0]
        frames.points[at_end] = self.ends[curves[at_end], 1]
        return frames

    def at(self, curves: Ints, places: Floats) -> Frames:
        """Return the points, tangents and curvatures of the curves at these places."""
        places = np.clip(places, 0, self.lengths[curves])
        on_splines = np.flatnonzero(self._is_spline[curves])
        segments, u = np.zeros(0, int), np.zeros(0)
        if len(on_splines):
            segments, u = self.segments.locate(curves[on_splines], places[on_splines])
        return self._frames(curves, places, on_splines, segments, u)

    def foot(self, points: Complexes, curves: Ints) -> tuple[Frames, Floats]:
        """Project each point onto its given curve, and return the frames and the places there."""
        lengths, curvatures = self.lengths[curves], self._middles.curvatures[curves]
        # In the frame of a curve's middle, the foot on a line lies at the real part, and that on an arc at an angle.
        local = (points - self._middles.points[curves]) * self._middles.tangents[curves].conj()
        angles = np.arctan2(curvatures * local.real, 1 - curvatures * local.imag)
        places = lengths / 2 + np.divide(angles, curvatures, out=local.real.copy(), where=curvatures != 0)
        on_splines = np.flatnonzero(self._is_spline[curves])
        segments, u = np.zeros(0, int), np.zeros(0)
        if len(on_splines):
            segments, u = self._project_on_splines(points[on_splines], curves[on_splines])
            places[on_splines] = self.segments.places(segments, u)
        places = np.clip(places, 0, lengths)
        return self._frames(curves, places, on_splines, segments, u), places

    def _stacked(self, points: Complexes, curves: Ints) -> Floats:
        """Give each curve's points a height of their own, so that one search tree of (n, 3) points serves all."""
        return np.column_stack([points.real, points.imag, 4 * self.size * curves])

    @cached_property
    def _guesses(self) -> tuple[KDTree, Ints, Floats]:
        """A projection starts from the nearest point in this tree, which lies on this segment at this u."""
        table = self.segments
        counts = np.ceil(_GUESSES * table.lengths / self.lengths[table.curve]).astype(int)
        counts[~self._is_spline[table.curve]] = 0
        segments, rank = numbered_parts(counts)
        u = (2 * rank + 1) / counts[segments] - 1
        return KDTree(self._stacked(table.frames(segments, u).points, table.curve[segments])), segments, u

    def _project_on_splines(self, points: Complexes, curves: Ints) -> tuple[Ints, Floats]:
        """Project each point onto its given spline, and return the segments and the parameters u there."""
        table = self.segments
        tree, guessed_segments, guessed_u = self._guesses
        _, nearest = tree.query(self._stacked(points, curves))
        segments = guessed_segments[nearest]
        u = table.project(segments, points, guessed_u[nearest])

        # A projection that stops at the end of its segment, where u = ±1, goes on in the neighbouring segment.
        first, count = table.first[curves], np.diff(table.first)[curves]
        closed = self.ends[curves, 0] == self.ends[curves, 1]
        stopped = np.flatnonzero(abs(u) == 1)
        for _ in range(_MOST_HOPS):
            next_rank = segments[stopped] + u[stopped].astype(int) - first[stopped]
            has_neighbour = closed[stopped] | ((next_rank >= 0) & (next_rank < count[stopped]))
            stopped, next_rank = stopped[has_neighbour], next_rank[has_neighbour]
            if not len(stopped):
                break
            segments[stopped] = first[stopped] + next_rank % count[stopped]
            entering_u = -u[stopped]
            u[stopped] = table.project(segments[stopped], points[stopped], entering_u)
            stopped = stopped[u[stopped] == -entering_u]
        return segments, u

    def nearest(self, points: Complexes) -> tuple[Ints, Floats]:
        """Find the nearest point on any curve for each point, and return the curves and the places there."""
        table, spots = self.segments, shapely.points(as_pairs(points))
        # The segment of the nearest chord bounds the distance. A nearer segment has its chord within one sag of that.
        guess = self.chords.nearest(spots)
        bound = abs(table.frames(guess, table.project(guess, points)).points - points)
        rows, segments = self.chords.query(spots, "dwithin", bound + table.sags.max())
        rows, segments = np.r_[np.arange(len(points)), rows], np.r_[guess, segments]
        u = table.project(segments, points[rows])
        best = least_of_each(rows, abs(table.frames(segments, u).points - points[rows]))
        curves = table.curve[segments[best]]
        return curves, np.clip(table.places(segments[best], u[best]), 0, self.lengths[curves])

    def polylines(self, tolerance: float) -> tuple[Complexes, Ints]:
        """Sample the curves so that the chords stray by at most the tolerance. Return the points and their curves.

        Each curve's start is among the points, and its end is not.
        """
        table = self.segments
        # A chord's sag falls with the square of its length. The factor 4 covers an uneven bend.
        counts = np.maximum(1, np.ceil(np.sqrt(4 * table.sags / tolerance))).astype(int)
        segments, rank = numbered_parts(counts)
        points = table.frames(segments, 2 * rank / counts[segments] - 1).points
        first_point_of_segment = np.cumsum(counts) - counts
        points[first_point_of_segment[table.first[:-1]]] = self.ends[:, 0]
        return points, table.curve[segments]
