"""Many curves, evaluated at once: the point at a place, and the place nearest a point.

Lines and circular arcs share one closed form. With the middle m, the tangent t there and the curvature κ, the point
at the length s from the middle is m + t (exp(iκs) - 1) / (iκ). Other curves go through their flat segments.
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
from bimat_iga.splines.control import runs

_GUESSES = 512  # along a spline: they tell the two sides of a slot apart until it is 250 times as long as wide
_MOST_HOPS = 8  # from a guess's segment to its neighbours; one is usual


def _along(middles: Frames, lengths: Floats) -> Frames:
    """The frames at these lengths from the middles of lines and arcs."""
    half_turns = middles.curvatures * lengths / 2
    turn = np.exp(1j * half_turns)
    chords = lengths * np.sinc(half_turns / np.pi) * middles.tangents * turn
    return Frames(middles.points + chords, middles.tangents * turn**2, middles.curvatures)


def least_of_each(groups: Ints, values: Floats) -> Ints:
    """For each group, in rising order, the index of its least value."""
    order = np.lexsort((values, groups))
    return order[np.unique(groups[order], return_index=True)[1]]


@dataclass(frozen=True, eq=False)
class CurveSet:
    """Methods take (n,) curve numbers, (n,) places and (n,) complex points."""

    curves: Sequence[Curve]

    @cached_property
    def segments(self) -> Segments:
        return segments_of([curve.pieces for curve in self.curves])

    @cached_property
    def ends(self) -> Complexes:
        """(curves, 2) the starts and the ends."""
        return np.array([(curve.start, curve.end) for curve in self.curves])

    @cached_property
    def _free_form(self) -> Mask:
        return np.array([curve.sweep is None for curve in self.curves])

    @cached_property
    def lengths(self) -> Floats:
        closed_form = [0 if curve.sweep is None else curve.length for curve in self.curves]
        return np.where(self._free_form, np.bincount(self.segments.curve, self.segments.lengths), closed_form)

    @cached_property
    def _middles(self) -> Frames:
        """Of the lines and arcs; the rows of other curves mean nothing."""
        curvatures = np.array([curve.sweep or 0 for curve in self.curves]) / self.lengths
        starts = Frames(self.ends[:, 0], np.array([curve.tangents[0] for curve in self.curves]), curvatures)
        return _along(starts, self.lengths / 2)

    @cached_property
    def extremes(self) -> tuple[Ints, Floats, Complexes]:
        """Curves, places and points among which x and y are least and greatest on each curve."""
        segments, u = self.segments.extremes()
        curves = self.segments.curve[segments]
        places = np.clip(self.segments.places(segments, u), 0, self.lengths[curves])
        places[(segments == self.segments.first[curves]) & (u == -1)] = 0
        at_end = (segments == self.segments.first[curves + 1] - 1) & (u == 1)
        places[at_end] = self.lengths[curves[at_end]]
        return curves, places, self.at(curves, places).points

    @cached_property
    def bounds(self) -> Floats:
        """(2, 2) the lower left and the upper right corner of the bounding box."""
        points = as_pairs(self.extremes[2])
        return np.array([points.min(axis=0), points.max(axis=0)])

    @property
    def size(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.bounds, axis=0).max())

    @cached_property
    def swept_areas(self) -> Floats:
        """(curves,) signed areas, which add up over a closed loop to the area on its left."""
        return np.bincount(self.segments.curve, self.segments.swept_areas(self.ends[0, 0]))

    @cached_property
    def chords(self) -> shapely.STRtree:
        """The segments' chords, in a search tree."""
        return shapely.STRtree(shapely.linestrings(as_pairs(self.segments.chords)))

    def _frames(self, curves: Ints, places: Floats, free: Ints, segments: Ints, u: Floats) -> Frames:
        """The frames at places. Those numbered `free` are on splines, at these segments and parameters."""
        lengths = self.lengths[curves]
        frames = _along(self._middles.take(curves), places - lengths / 2)
        if len(free):
            for column, values in zip(frames, self.segments.frames(segments, u), strict=True):
                column[free] = values
        for side, at_end in enumerate((places <= 0, places >= lengths)):
            frames.points[at_end] = self.ends[curves[at_end], side]
        return frames

    def at(self, curves: Ints, places: Floats) -> Frames:
        places = np.clip(places, 0, self.lengths[curves])
        free = np.flatnonzero(self._free_form[curves])
        segments, u = self.segments.locate(curves[free], places[free]) if len(free) else (free, free)
        return self._frames(curves, places, free, segments, u)

    def foot(self, points: Complexes, curves: Ints) -> tuple[Frames, Floats]:
        """The frames and places of the nearest points on the given curves."""
        lengths, curvatures = self.lengths[curves], self._middles.curvatures[curves]
        local = (points - self._middles.points[curves]) * self._middles.tangents[curves].conj()
        turns = np.arctan2(curvatures * local.real, 1 - curvatures * local.imag)
        places = lengths / 2 + np.divide(turns, curvatures, out=local.real.copy(), where=curvatures != 0)
        free = np.flatnonzero(self._free_form[curves])
        segments, u = self._project(points[free], curves[free]) if len(free) else (free, free)
        if len(free):
            places[free] = self.segments.places(segments, u)
        places = np.clip(places, 0, lengths)
        return self._frames(curves, places, free, segments, u), places

    def _apart(self, points: Complexes, curves: Ints) -> Floats:
        """(n, 3) points, each curve's on a level of its own, so that one search tree serves all curves."""
        return np.column_stack([points.real, points.imag, 4 * self.size * curves])

    @cached_property
    def _guesses(self) -> tuple[KDTree, Ints, Floats]:
        """Points along the splines, with their segments and parameters."""
        table = self.segments
        counts = np.ceil(_GUESSES * table.lengths / self.lengths[table.curve]).astype(int)
        counts *= self._free_form[table.curve]
        segments = np.repeat(np.arange(len(counts)), counts)
        rank = runs(np.zeros_like(counts), counts)
        u = (2 * rank + 1) / counts[segments] - 1
        return KDTree(self._apart(table.frames(segments, u).points, table.curve[segments])), segments, u

    def _project(self, points: Complexes, curves: Ints) -> tuple[Ints, Floats]:
        """The segments and parameters of the nearest points on splines."""
        table = self.segments
        tree, guessed_segments, guessed_u = self._guesses
        nearest = tree.query(self._apart(points, curves))[1]
        segments = guessed_segments[nearest]
        u = table.project(segments, points, guessed_u[nearest])
        first, count = table.first[curves], np.diff(table.first)[curves]
        closed = self.ends[curves, 0] == self.ends[curves, 1]
        stuck = np.flatnonzero(abs(u) == 1)
        for _ in range(_MOST_HOPS):
            rank = segments[stuck] + u[stuck].astype(int) - first[stuck]
            goes_on = closed[stuck] | ((rank >= 0) & (rank < count[stuck]))
            stuck, rank = stuck[goes_on], rank[goes_on]
            if not len(stuck):
                break
            segments[stuck], entry = first[stuck] + rank % count[stuck], -u[stuck]
            u[stuck] = table.project(segments[stuck], points[stuck], entry)
            stuck = stuck[u[stuck] == -entry]
        return segments, u

    def nearest(self, points: Complexes) -> tuple[Ints, Floats]:
        """The curves and places of the nearest points on any curve."""
        table, spots = self.segments, shapely.points(as_pairs(points))
        # The segment of the nearest chord bounds the distance. A nearer segment has its chord within one sag of that.
        guess = self.chords.nearest(spots)
        reach = abs(table.frames(guess, table.project(guess, points)).points - points) + table.sags.max()
        which, segments = self.chords.query(spots, "dwithin", reach)
        which, segments = np.r_[np.arange(len(points)), which], np.r_[guess, segments]
        u = table.project(segments, points[which])
        best = least_of_each(which, abs(table.frames(segments, u).points - points[which]))
        curves = table.curve[segments[best]]
        return curves, np.clip(table.places(segments[best], u[best]), 0, self.lengths[curves])

    def polylines(self, tolerance: float) -> tuple[Complexes, Ints]:
        """Points short of the curves' ends, whose chords stray by at most the tolerance; and their curves."""
        table = self.segments
        # A chord's sag falls with the square of its length. The factor 4 covers an uneven bend.
        counts = np.maximum(1, np.ceil(np.sqrt(4 * table.sags / tolerance))).astype(int)
        segments = np.repeat(np.arange(len(counts)), counts)
        firsts = np.cumsum(counts) - counts
        rank = runs(np.zeros_like(counts), counts)
        points = table.frames(segments, 2 * rank / counts[segments] - 1).points
        points[firsts[table.first[:-1]]] = self.ends[:, 0]
        return points, table.curve[segments]
