"""This module builds the size field for meshing an outline, and divides the outline into segments of that size.

Bends, short edges, re-entrant corners and hard points (points that must be vertices) are sources: each asks for a size
h at a point p. Away from the sources the size grows linearly, up to that of a coarse cell:

    size(x) = min(cell, min over the sources of h + GROWTH |x - p|)

The outline is divided evenly in that metric. As in Ruppert's algorithm, a segment is then split where a point
encroaches on it, which here means that the point sees it under too wide an angle. It is split at that point's foot, so
the two sides of a narrow strip get vertices that face each other. A joint is where two curves of the outline meet.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.geometry.curve_set import least_of_each
from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.indexing import numbered_parts

GROWTH = 0.6  # With this slope, neighbouring segments differ in length by less than a factor of two.
MOST_SEGMENTS = 100_000  # This many segments would give some three million elements.
_SMALLEST = 2.0**-10  # A bend asks for no size below this fraction of a cell; a tighter one is as good as a corner.
_HALVING_ANGLE = np.radians(30)
"""Each such angle by which a corner is re-entrant halves its cells, since the stress there is the more singular."""
_MOST_GRADING = 8  # The cells at a re-entrant corner are at most this many times smaller.
_CELLS_AROUND_HARD_POINT = 3  # This many cells part an inner hard point from the next or the outline: each has a ring.
_LONGEST_STEP = 1 / 2  # The midpoint rule that measures the outline takes steps of at most this many local sizes.
_STRETCH = 0.25  # A piece takes one more segment only when it is this much longer than a whole number of them.
_WIDEST_VIEW = np.radians(110)  # A point in the solid encroaches on a segment that it sees under a wider angle.
_MOST_ROUNDS = 60  # Splitting stops after this many rounds, of which ten are usual.


@dataclass(frozen=True, eq=False)
class SizeField:
    """This is the function size(x), whose sources ask for the (n,) sizes at the (n, 2) points."""

    cell: float
    points: Floats
    sizes: Floats

    def with_sources(self, points: Floats, sizes: Floats) -> "SizeField":
        return SizeField(self.cell, np.concatenate([self.points, points]), np.concatenate([self.sizes, sizes]))

    @cached_property
    def _groups(self) -> list[tuple[KDTree, Floats]]:
        """Group the sources whose sizes are within √2 of each other, so that only the nearest of a group matters."""
        size_class = np.floor(2 * np.log2(self.sizes / self.cell))
        groups = [size_class == number for number in np.unique(size_class) if number < 0]
        return [(KDTree(self.points[group]), self.sizes[group]) for group in groups]

    def __call__(self, points: Floats) -> Floats:
        """Evaluate the size at (n, 2) points."""
        found = np.full(len(points), self.cell)
        for tree, sizes in self._groups:
            distances, nearest = tree.query(points)
            found = np.minimum(found, sizes[nearest] + GROWTH * distances)
        return found


@dataclass(frozen=True, eq=False)
class Division:
    """A division lists vertices along an outline. Vertex k begins segment k, and every curve begins with a vertex."""

    outline: Outline
    curves: Ints  # Segment k lies on the outline's curve curves[k].
    starts: Floats  # Segment k starts at the arc length starts[k] along that curve.

    @cached_property
    def next(self) -> Ints:
        """Return the vertex at which each segment ends."""
        same_curve_goes_on = np.diff(self.curves, append=-1) == 0
        first_on_next_curve = np.searchsorted(self.curves, self.outline.following[self.curves])
        return np.where(same_curve_goes_on, np.arange(len(self.curves)) + 1, first_on_next_curve)

    @cached_property
    def ends(self) -> Floats:
        """Return the arc length at which each segment ends, along its own curve."""
        next_start = self.starts[self.next]
        return np.where(next_start > 0, next_start, self.outline.lengths[self.curves])

    @property
    def lengths(self) -> Floats:
        return self.ends - self.starts

    @cached_property
    def points(self) -> Floats:
        """Return the (vertices, 2) positions of the vertices."""
        return self.outline.at(self.curves, self.starts).points

    @cached_property
    def middles(self) -> Floats:
        """Return the (segments, 2) middles of the segments, on the exact curves."""
        return self.outline.at(self.curves, (self.starts + self.ends) / 2).points

    @cached_property
    def chords(self) -> np.ndarray:
        """Return the segments' chords, as Shapely's lines."""
        return shapely.linestrings(np.stack([self.points, self.points[self.next]], axis=1))

    @property
    def curved(self) -> Mask:
        """Mark the segments that are not straight."""
        return ~self.outline.straight[self.curves]

    def with_vertices(self, curves: Ints, arc_lengths: Floats) -> "Division":
        """Return the division with more vertices, at these arc lengths along these curves."""
        curves, starts = np.concatenate([self.curves, curves]), np.concatenate([self.starts, arc_lengths])
        if len(curves) > MOST_SEGMENTS:
            raise InputError(
                f"domain needs more than {MOST_SEGMENTS:,} cells along its outline, which is the limit. "
                "Remove its smallest details and narrowest webs, or lower mesh.cells."
            )
        order = np.lexsort((starts, curves))
        return Division(self.outline, curves[order], starts[order])

    def halved(self, segments: Ints | Mask) -> "Division":
        """Return the division with the given segments split at their middles."""
        return self.with_vertices(self.curves[segments], (self.starts + self.ends)[segments] / 2)

    def view_angles(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Pair each segment with those of the (n, 2) points that lie in its diametral circle.

        Return each pair's segment, its point, and the angle under which the point sees the chord. That angle is
        positive on the chord's left, which is the side of the solid.
        """
        start, end = as_complex(self.points), as_complex(self.points[self.next])
        in_circle = KDTree(points).query_ball_point(as_pairs((start + end) / 2), abs(end - start) / 2)
        segments = np.repeat(np.arange(len(start)), [len(found) for found in in_circle])
        viewers = np.concatenate(in_circle).astype(int)
        eyes = as_complex(points[viewers])
        return segments, viewers, np.angle((end[segments] - eyes) * (start[segments] - eyes).conj())


def size_field(pieces: Division, inner_points: Floats, cell: float, turning_angle: float) -> SizeField:
    """Build the size field of an outline that is divided at its hard points, with (n, 2) more of them inside."""
    outline = pieces.outline

    # On a bend, a segment may span the turning angle. An arc of length l with the sag s has the radius l² / 8 s.
    arcs = outline.curve_set.segments
    radii = arcs.lengths**2 / np.maximum(8 * arcs.sags, arcs.lengths**2 * turning_angle / cell)
    arc = np.repeat(np.arange(len(radii)), 3)
    start_middle_end = np.tile([-1.0, 0, 1], len(radii))
    on_bends = as_pairs(arcs.frames(arc, start_middle_end).points)
    field = SizeField(cell, on_bends, np.maximum(turning_angle * radii[arc], _SMALLEST * cell))

    # A piece asks for its own length at both of its ends.
    field = field.with_sources(pieces.points, pieces.lengths)
    field = field.with_sources(pieces.points[pieces.next], pieces.lengths)

    # A re-entrant corner asks for cells that are graded toward it.
    grading = np.minimum(2 ** ((outline.angles - np.pi) / _HALVING_ANGLE), _MOST_GRADING)
    shorter_curve = np.minimum(outline.lengths, outline.lengths[outline.preceding])
    at_joints = np.minimum(cell / grading, shorter_curve / np.sqrt(grading))
    corners = np.flatnonzero(grading > 1)
    field = field.with_sources(outline.joints[corners], _limit_to_clearance(outline, corners, at_joints[corners]))

    if len(inner_points):
        vertices = np.unique(np.concatenate([inner_points, pieces.points]), axis=0)
        distances, _ = KDTree(vertices).query(inner_points, k=2)  # The nearest vertex is the point itself.
        clearance = np.minimum(distances[:, 1], outline.nearest(inner_points).distances)
        field = field.with_sources(inner_points, clearance / _CELLS_AROUND_HARD_POINT)
    return field


def _limit_to_clearance(outline: Outline, corners: Ints, sizes: Floats) -> Floats:
    """Reduce the (n,) sizes at these joints to the distance from each to any curve that does not end there."""
    arcs, joints = outline.curve_set.segments, outline.joints[corners]
    joint, arc = outline.curve_set.chords.query(shapely.points(joints), "dwithin", sizes + arcs.sags.max())
    leaving, arriving = corners[joint], outline.preceding[corners[joint]]  # Curve k begins at joint k.
    on_other_curve = (arcs.curve[arc] != leaving) & (arcs.curve[arc] != arriving)
    joint, arc = joint[on_other_curve], arc[on_other_curve]
    sizes = sizes.copy()
    if len(joint):
        points = as_complex(joints[joint])
        feet = arcs.frames(arc, arcs.project(arc, points)).points
        np.minimum.at(sizes, joint, abs(feet - points))
    return sizes


def divide(pieces: Division, size: SizeField) -> Division:
    """Divide each piece into segments of equal metric length ∫ ds / size, which is about 1."""
    steps = pieces
    step_metric = steps.lengths / size(steps.middles)
    while (step_metric > _LONGEST_STEP).any():
        steps = steps.halved(step_metric > _LONGEST_STEP)
        step_metric = steps.lengths / size(steps.middles)

    # Tabulate the metric length against the arc length, both summed along all curves, one after the other.
    curve_offsets = np.cumsum(pieces.outline.lengths) - pieces.outline.lengths
    arc_table = np.append(curve_offsets[steps.curves] + steps.starts, pieces.outline.lengths.sum())
    metric_table = np.append(0, np.cumsum(step_metric))
    offsets = curve_offsets[pieces.curves]
    metric_start = np.interp(offsets + pieces.starts, arc_table, metric_table)
    metric_length = np.interp(offsets + pieces.ends, arc_table, metric_table) - metric_start

    # A piece of n segments gets new vertices at the fractions 1/n to (n - 1)/n of its metric length.
    counts = np.maximum(np.ceil(metric_length - _STRETCH), 1).astype(int)
    piece, rank = numbered_parts(counts - 1)
    fractions = (rank + 1) / counts[piece]
    arc_lengths = np.interp(metric_start[piece] + fractions * metric_length[piece], metric_table, arc_table)
    return pieces.with_vertices(pieces.curves[piece], arc_lengths - offsets[piece])


def split_encroached(division: Division, inner_points: Floats) -> Division:
    """Split segments until no vertex or (n, 2) inner hard point encroaches on one, and no chords cross."""
    for _ in range(_MOST_ROUNDS):
        segments, arc_lengths = _encroached(division, inner_points)
        if len(segments):
            division = division.with_vertices(division.curves[segments], arc_lengths)
            continue
        crossing, _ = shapely.STRtree(division.chords).query(division.chords, "crosses")
        curved_and_crossing = np.unique(crossing[division.curved[crossing]])
        if not len(curved_and_crossing):
            break
        division = division.halved(curved_and_crossing)
    return division


def _encroached(division: Division, inner_points: Floats) -> tuple[Ints, Floats]:
    """Return the encroached segments, and on each the arc length of the foot of the point with the widest view.

    The middles of curved segments can encroach too, since a curve may come nearer than its vertices do.
    """
    curved = np.flatnonzero(division.curved)
    points = np.concatenate([division.points, division.middles[curved], inner_points])
    segment_of_middle = np.concatenate([np.full(len(division.curves), -1), curved, np.full(len(inner_points), -1)])
    segments, viewers, angles = division.view_angles(points)

    # A middle ignores its own segment and those beside it, which at a sharp tip it would split without end.
    own = segment_of_middle[viewers]
    adjacent = (own == segments) | (own == division.next[segments]) | (division.next[own] == segments)
    is_adjacent_middle = (own >= 0) & adjacent
    is_end = (viewers == segments) | (viewers == division.next[segments])
    wide = (np.abs(angles) > _WIDEST_VIEW) & ~is_end & ~is_adjacent_middle
    segments, viewers, angles = segments[wide], viewers[wide], angles[wide]

    # The point must be on the solid's side of the chord or of the curve, and have its foot within the segment.
    feet = division.outline.foot(points[viewers], division.curves[segments])
    left_of_curve = (as_complex(points[viewers] - feet.points) / as_complex(feet.tangents)).imag > 0
    in_solid = (angles > 0) | left_of_curve
    foot_within = (feet.places > division.starts[segments]) & (feet.places < division.ends[segments])
    encroaching = np.flatnonzero(in_solid & foot_within)
    widest = encroaching[least_of_each(segments[encroaching], -np.abs(angles[encroaching]))]
    return segments[widest], feet.places[widest]
