"""How large the coarsest cells of an outline may be, and where their vertices lie on it.

Bends, short edges and re-entrant corners each ask for a size h at a point p. Away from there the
size grows steadily, up to that of a coarse cell:

    size(x) = min(cell, min over the demands of h + GROWTH |x - p|)

The outline is divided evenly by that measure. A segment is then split wherever another part of
the outline comes near, so that the two sides of a narrow strip get vertices that face each other.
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
from bimat_iga.splines.control import runs

GROWTH = 0.6
"""Neighbouring segments then differ in length by less than a factor of two."""
MOST_SEGMENTS = 100_000
"""They would give some three million elements."""
_SMALLEST = 2.0**-10
"""In cells. A tighter bend is as good as a corner."""
_HALVING_ANGLE = np.radians(30)
"""Each such angle by which a corner is re-entrant halves its cells, since the stress there is the more singular."""
_MOST_GRADING = 8
_CELLS_AROUND_PIN = 3
"""Between an inner pin and the outline or the next pin: each has a ring of its own cells."""
_LONGEST_STEP = 1 / 2
"""In local sizes, for the midpoint rule that measures the outline in them."""
_STRETCH = 0.25
"""A piece of the outline takes one segment more only when it is this much longer than a whole number of them."""
_WIDEST_VIEW = np.radians(110)
"""No point in the solid may see a segment under a wider angle. The foot of such a point sees it under 90°."""
_MOST_ROUNDS = 60
"""Of splitting. Each halves a segment or faces a vertex, and ten are usual."""


@dataclass(frozen=True, eq=False)
class SizeField:
    """The function size(x)."""

    cell: float
    points: Floats
    """(demands, 2)."""
    sizes: Floats
    """(demands,)."""

    def with_demands(self, points: Floats, sizes: Floats) -> "SizeField":
        return SizeField(self.cell, np.concatenate([self.points, points]), np.concatenate([self.sizes, sizes]))

    @cached_property
    def _octaves(self) -> list[tuple[KDTree, Floats]]:
        """The demands in groups of like size, within which the nearest one stands for all."""
        octave = np.floor(2 * np.log2(self.sizes / self.cell))
        groups = [octave == number for number in np.unique(octave) if number < 0]
        return [(KDTree(self.points[group]), self.sizes[group]) for group in groups]

    def __call__(self, points: Floats) -> Floats:
        """(n,) sizes at (n, 2) points."""
        found = np.full(len(points), self.cell)
        for tree, sizes in self._octaves:
            distances, nearest = tree.query(points)
            found = np.minimum(found, sizes[nearest] + GROWTH * distances)
        return found


@dataclass(frozen=True, eq=False)
class Division:
    """Vertices on an outline, in its order. Each begins a segment, and each curve begins with one."""

    outline: Outline
    curves: Ints
    """(vertices,) the curve on which each lies."""
    places: Floats
    """(vertices,) the arc length along it."""

    @cached_property
    def next(self) -> Ints:
        """The vertex at which each segment ends."""
        goes_on = np.diff(self.curves, append=-1) == 0
        following = np.searchsorted(self.curves, self.outline.following[self.curves])
        return np.where(goes_on, np.arange(len(self.curves)) + 1, following)

    @cached_property
    def ends(self) -> Floats:
        """The place at which each segment ends, on its own curve."""
        return np.where(self.places[self.next] > 0, self.places[self.next], self.outline.lengths[self.curves])

    @property
    def lengths(self) -> Floats:
        return self.ends - self.places

    @cached_property
    def points(self) -> Floats:
        return self.outline.at(self.curves, self.places).points

    @cached_property
    def middles(self) -> Floats:
        """(segments, 2) on the outline."""
        return self.outline.at(self.curves, (self.places + self.ends) / 2).points

    @cached_property
    def chords(self) -> np.ndarray:
        """The segments' chords, as Shapely's lines."""
        return shapely.linestrings(np.stack([self.points, self.points[self.next]], axis=1))

    @property
    def curved(self) -> Mask:
        return ~self.outline.straight[self.curves]

    def with_vertices(self, curves: Ints, places: Floats) -> "Division":
        curves, places = np.concatenate([self.curves, curves]), np.concatenate([self.places, places])
        if len(curves) > MOST_SEGMENTS:
            raise InputError(
                f"domain needs more than {MOST_SEGMENTS:,} cells along its outline, which is the limit. "
                "Remove its smallest details and narrowest webs, or lower mesh.cells."
            )
        order = np.lexsort((places, curves))
        return Division(self.outline, curves[order], places[order])

    def halved(self, segments: Ints | Mask) -> "Division":
        return self.with_vertices(self.curves[segments], (self.places + self.ends)[segments] / 2)

    def views(self, points: Floats) -> tuple[Ints, Ints, Floats]:
        """Pairs of a segment and a point near it, and the angle that the chord fills there: positive on its left."""
        start, end = as_complex(self.points), as_complex(self.points[self.next])
        within = KDTree(points).query_ball_point(as_pairs((start + end) / 2), abs(end - start) / 2)
        segments = np.repeat(np.arange(len(start)), [len(found) for found in within])
        near = np.concatenate(within).astype(int)
        viewers = as_complex(points[near])
        return segments, near, np.angle((end[segments] - viewers) * (start[segments] - viewers).conj())


def size_field(pieces: Division, inner_pins: Floats, cell: float, turn: float) -> SizeField:
    """The demands of an outline in pieces, each of whose segments should turn by `turn` radians at most."""
    outline = pieces.outline
    table = outline.curve_set.segments
    # An arc of length l with the sag s has the radius l² / 8 s.
    radii = table.lengths**2 / np.maximum(8 * table.sags, table.lengths**2 * turn / cell)
    segments = np.repeat(np.arange(len(radii)), 3)
    on_bends = as_pairs(table.frames(segments, np.tile([-1.0, 0, 1], len(radii))).points)
    field = SizeField(cell, on_bends, np.maximum(turn * radii[segments], _SMALLEST * cell))

    for points in (pieces.points, pieces.points[pieces.next]):
        field = field.with_demands(points, pieces.lengths)

    grading = np.minimum(2 ** ((outline.angles - np.pi) / _HALVING_ANGLE), _MOST_GRADING)
    shorter = np.minimum(outline.lengths, outline.lengths[outline.preceding])
    at_corners = np.minimum(cell / grading, shorter / np.sqrt(grading))
    corners = np.flatnonzero(grading > 1)
    field = field.with_demands(outline.joints[corners], _within_room(outline, corners, at_corners[corners]))

    if len(inner_pins):
        others = np.unique(np.concatenate([inner_pins, pieces.points]), axis=0)
        to_others = KDTree(others).query(inner_pins, k=2)[0][:, 1]
        room = np.minimum(to_others, outline.nearest(inner_pins).distances)
        field = field.with_demands(inner_pins, room / _CELLS_AROUND_PIN)
    return field


def _within_room(outline: Outline, corners: Ints, sizes: Floats) -> Floats:
    """The (n,) sizes, cut down to the distance from each of these joints to any curve that does not end there."""
    table, joints = outline.curve_set.segments, outline.joints[corners]
    which, segments = outline.curve_set.chords.query(shapely.points(joints), "dwithin", sizes + table.sags.max())
    foreign = (table.curve[segments] != corners[which]) & (table.curve[segments] != outline.preceding[corners[which]])
    which, segments, sizes = which[foreign], segments[foreign], sizes.copy()
    if len(which):
        points = as_complex(joints[which])
        np.minimum.at(sizes, which, abs(table.frames(segments, table.project(segments, points)).points - points))
    return sizes


def divide(pieces: Division, size: SizeField) -> Division:
    """Each piece in segments that are equally long when measured in the local size."""
    steps = pieces
    measure = steps.lengths / size(steps.middles)
    while (measure > _LONGEST_STEP).any():
        steps = steps.halved(measure > _LONGEST_STEP)
        measure = steps.lengths / size(steps.middles)

    # Along all curves, one after the other: the length so far, and the same in local sizes.
    offsets = np.cumsum(pieces.outline.lengths) - pieces.outline.lengths
    along = np.append(offsets[steps.curves] + steps.places, pieces.outline.lengths.sum())
    measured = np.append(0, np.cumsum(measure))
    start, end = (np.interp(offsets[pieces.curves] + at, along, measured) for at in (pieces.places, pieces.ends))

    counts = np.maximum(np.ceil(end - start - _STRETCH), 1).astype(int)
    piece = np.repeat(np.arange(len(counts)), counts - 1)
    shares = runs(np.ones_like(counts), counts - 1) / counts[piece]
    places = np.interp(start[piece] + shares * (end - start)[piece], measured, along)
    return pieces.with_vertices(pieces.curves[piece], places - offsets[pieces.curves[piece]])


def face_narrows(division: Division, inner_pins: Floats) -> Division:
    """Split segments until no chords cross, and no vertex or pin sees one under too wide an angle."""
    for _ in range(_MOST_ROUNDS):
        segments, places = _crowded(division, inner_pins)
        if len(segments):
            division = division.with_vertices(division.curves[segments], places)
            continue
        crossing, _ = shapely.STRtree(division.chords).query(division.chords, "crosses")
        bent = np.unique(crossing[division.curved[crossing]])
        if not len(bent):
            break
        division = division.halved(bent)
    return division


def _crowded(division: Division, inner_pins: Floats) -> tuple[Ints, Floats]:
    """The segments that are seen under too wide an angle, each with the place that faces the widest view.

    The middles of curved segments look too, since a curve may come nearer than its vertices do.
    """
    curved, count = np.flatnonzero(division.curved), len(division.curves)
    points = np.concatenate([division.points, division.middles[curved], inner_pins])
    segments, viewers, angles = division.views(points)

    # A middle ignores its own segment and those beside it, which at a sharp tip it would split without end.
    home = np.concatenate([np.full(count, -1), curved, np.full(len(inner_pins), -1)])[viewers]
    beside = (home == segments) | (home == division.next[segments]) | (division.next[home] == segments)
    ends = (viewers == segments) | (viewers == division.next[segments])
    wide = (np.abs(angles) > _WIDEST_VIEW) & ~ends & ~(beside & (home >= 0))
    segments, viewers, angles = segments[wide], viewers[wide], angles[wide]

    feet = division.outline.foot(points[viewers], division.curves[segments])
    over_curve = (as_complex(points[viewers] - feet.points) / as_complex(feet.tangents)).imag > 0
    within = (feet.places > division.places[segments]) & (feet.places < division.ends[segments])
    crowds = np.flatnonzero(((angles > 0) | over_curve) & within)
    widest = crowds[least_of_each(segments[crowds], -np.abs(angles[crowds]))]
    return segments[widest], feet.places[widest]
