"""The interface as strokes, and the motifs from which a symmetry repeats them.

A stroke is what one draws without a corner: it goes on through each junction at which another interface ends on it. A
motif is a stretch of a stroke whose images under the design's symmetry fill that stroke and its likes. Only the motifs
are fitted, so the result is symmetric exactly. A place is an arc length along a stroke, and a point is x + iy.
"""

import cmath
import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.geometry.chart import center_of
from bimat_iga.geometry.curve_set import CurveSet
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.segments import Frames, as_complex, as_pairs
from bimat_iga.output.cad.face_graph import DirectedEdge, FaceGraph
from bimat_iga.runtime.arrays import Complexes, Floats

_SMOOTH = math.radians(3)  # Two edges that meet at a smaller kink than this are meant to be tangent.
_ASYMMETRY = 1.4  # Images may lie so many tolerances apart, since the fit runs midway between them.
_CARRIED_SHIFTS, _CARRIED_SIZE = 10, 0.02
"""A junction that shifts carries along what lies within so many times its shift, plus this share of the part's size."""
_COMPARED = np.linspace(0, 1, 33)  # A stroke is compared with its image at these shares of its length.


class Isometry(NamedTuple):
    """An isometry takes z to rotation · z + shift. If it mirrors, it takes the conjugate of z first."""

    rotation: complex = 1
    shift: complex = 0
    mirrors: bool = False

    def direction(self, vectors: Any) -> Any:
        return self.rotation * (np.conj(vectors) if self.mirrors else vectors)

    def __call__(self, points: Any) -> Any:
        return self.direction(points) + self.shift


class Copy(NamedTuple):
    """A copy is one image of a motif. Its middle lies at this place of this stroke."""

    isometry: Isometry
    stroke: int
    middle: float
    forward: bool
    """The image runs in the stroke's own direction."""


class MotifEnd(NamedTuple):
    """The fit must keep the design's point at a motif's end, or its direction, or both."""

    keeps_point: bool
    keeps_direction: bool


class Motif(NamedTuple):
    """A motif runs along a stroke, from the place `start`. The first of its copies is the motif itself."""

    stroke: int
    start: float
    length: float
    ends: tuple[MotifEnd, MotifEnd] | None
    """A motif has no ends if it closes, or if it leads into a rotated copy of itself."""
    copies: list[Copy]


class PassedJunction(NamedTuple):
    """A junction lies at this point and this place in the midst of a stroke, where this edge of the stroke begins."""

    point: complex
    stroke: int
    place: float
    edge: DirectedEdge


def stated_symmetry(graph: FaceGraph) -> list[Isometry]:
    """List the isometries of `design.symmetry`, with the identity first."""
    design = graph.problem.design
    center = complex(*center_of(graph.problem.domain, design.center))
    left_right, bottom_top, half_turn = (-1, True), (1, True), (-1, False)  # Each is (rotation, mirrors).
    by_name = {"x": [left_right], "y": [bottom_top], "xy": [left_right, bottom_top, half_turn]}
    turns = [(cmath.rect(1, math.tau * k / design.sectors), False) for k in range(design.sectors)]
    group = []
    for rotation, mirrors in turns + by_name.get(design.mirrors, []):
        group.append(Isometry(rotation, center - Isometry(rotation, 0, mirrors)(center), mirrors))
    return group


def setting_out(curve: Curve, forward: bool) -> tuple[complex, complex]:
    """Return the point and the direction in which one sets out along a curve, forward or backward."""
    return (curve.start, curve.tangents[0]) if forward else (curve.end, -curve.tangents[1])


def _kink(one: complex, other: complex) -> float:
    """Return the angle by which two directions that leave one point miss being opposite."""
    return abs(cmath.phase(-one / other))


@dataclass(frozen=True, eq=False)
class Strokes:
    """This holds all strokes of a design. A fit must stay within the tolerance of them."""

    graph: FaceGraph
    tolerance: float

    @cached_property
    def _at_vertex(self) -> dict[complex, dict[DirectedEdge, complex]]:
        """This maps each vertex of the graph to the edges that leave it, with their directions."""
        found: dict[complex, dict[DirectedEdge, complex]] = defaultdict(dict)
        for number, edge in enumerate(self.graph.edges):
            for forward in (True, False):
                point, direction = setting_out(edge.curve, forward)
                found[point][DirectedEdge(number, forward)] = direction
        return found

    def _drawn_directions(self, vertex: complex) -> list[complex]:
        """List the directions in which the outline's edges leave a vertex."""
        leaving = self._at_vertex[vertex].items()
        return [direction for (edge, _), direction in leaving if not self.graph.edges[edge].on_interface]

    @cached_property
    def edges(self) -> list[list[DirectedEdge]]:
        """Each stroke runs along these edges of the graph."""
        following = {}
        for vertex, leaving in self._at_vertex.items():
            if self._drawn_directions(vertex):
                continue
            one, other = min(combinations(leaving, 2), key=lambda pair: _kink(leaving[pair[0]], leaving[pair[1]]))
            if _kink(leaving[one], leaving[other]) < _SMOOTH:
                following[DirectedEdge(one.edge, not one.forward)] = other
                following[DirectedEdge(other.edge, not other.forward)] = one

        unused = {number for number, edge in enumerate(self.graph.edges) if edge.on_interface}
        directed = [DirectedEdge(number, forward) for forward in (True, False) for number in sorted(unused)]
        heads = [edge for edge in directed if edge not in following.values()]
        strokes = []
        for head in [*heads, *directed]:  # What the open strokes leave over forms closed ones.
            stroke, edge = [], head
            while edge.edge in unused:
                unused.remove(edge.edge)
                stroke.append(edge)
                edge = following.get(edge, edge)
            if stroke:
                strokes.append(stroke)
        return strokes

    @cached_property
    def curves(self) -> CurveSet:
        """This set holds the design's exact curve along each stroke."""
        chains = [self.graph.curves(edges) for edges in self.edges]
        return CurveSet([Curve(np.concatenate([curve.pieces for curve in chain])) for chain in chains])

    @cached_property
    def closed(self) -> list[bool]:
        """This tells for each stroke whether it returns to its start without a corner."""
        return [
            curve.start == curve.end and _kink(curve.tangents[0], -curve.tangents[1]) < _SMOOTH
            for curve in self.curves.curves
        ]

    def at(self, stroke: int, places: Floats) -> Frames:
        """Evaluate the design along a stroke. On a closed one, the places may go around any number of times."""
        if self.closed[stroke]:
            places = places % self.curves.lengths[stroke]
        return self.curves.at(np.full(len(places), stroke), places)

    def drawn_tangent(self, vertex: complex, leaving: complex) -> complex | None:
        """Return the exact direction for a stroke that leaves a vertex as the outline's smooth continuation."""
        return next((-drawn for drawn in self._drawn_directions(vertex) if _kink(drawn, leaving) < _SMOOTH), None)

    def _image_of(self, stroke: int, isometry: Isometry) -> int | None:
        """Return the stroke onto which an isometry takes this one, or None if the image is no stroke."""
        points = isometry(self.at(stroke, _COMPARED * self.curves.lengths[stroke]).points)
        (other,), _ = self.curves.nearest(points[[len(points) // 3]])
        feet, _ = self.curves.foot(points, np.full(len(points), other))
        # Only the distance across counts, since an end that meets the outline at a slant slides far for little.
        across = abs(((points - feet.points) / feet.tangents).imag)
        coincides = across.max() < _ASYMMETRY * self.tolerance and self.closed[other] == self.closed[stroke]
        return int(other) if coincides else None

    @cached_property
    def symmetry(self) -> list[Isometry]:
        """The strokes have this symmetry. It is the stated one, or none if an outline or a lost piece breaks that."""
        identity, *others = stated_symmetry(self.graph)
        for isometry in others:
            images = {self._image_of(stroke, isometry) for stroke in range(len(self.edges))}
            if images != set(range(len(self.edges))):
                return [identity]
        return [identity, *others]

    def _symmetrized(self, points: Complexes) -> Complexes:
        """Replace each point of a nearly symmetric set by the mean of the images that fall near it."""
        means = np.zeros(len(points), complex)
        for isometry in self.symmetry:
            images = isometry(points)
            means += images[abs(points[:, None] - images).argmin(axis=1)] / len(self.symmetry)
        return means

    @cached_property
    def junctions(self) -> dict[complex, complex]:
        """This maps each vertex at which a stroke ends to its point in the fit. Only a symmetry moves it."""
        open_curves = [curve for curve, closed in zip(self.curves.curves, self.closed, strict=True) if not closed]
        vertices = list(dict.fromkeys(point for curve in open_curves for point in (curve.start, curve.end)))
        if not vertices or len(self.symmetry) == 1:
            return dict(zip(vertices, vertices, strict=True))
        points, outline = self._symmetrized(np.array(vertices)), self.graph.outline
        curves, places, _ = outline.nearest(as_pairs(points))
        on_outline = [bool(self._drawn_directions(vertex)) for vertex in vertices]
        points = np.where(on_outline, as_complex(outline.at(curves, places).points), points)
        return dict(zip(vertices, self._symmetrized(points).tolist(), strict=True))

    def carried(self, points: Complexes) -> Complexes:
        """Return the motion with which (n,) points follow the junctions that a symmetry has shifted."""
        motion = np.zeros(len(points), complex)
        for old, new in self.junctions.items():
            if new != old:
                reach = _CARRIED_SHIFTS * abs(new - old) + _CARRIED_SIZE * self.graph.outline.size
                motion += (new - old) * np.maximum(1 - (abs(points - old) / reach) ** 2, 0) ** 2
        return motion

    @cached_property
    def passed(self) -> list[PassedJunction]:
        """The strokes pass through these junctions, at which other strokes end."""
        found = []
        for stroke, edges in enumerate(self.edges):
            place = 0.0
            for edge, curve in zip(edges, self.graph.curves(edges), strict=True):
                if curve.start in self.junctions and (place or self.closed[stroke]):
                    found.append(PassedJunction(self.junctions[curve.start], stroke, place, edge))
                place += curve.length
        return found

    def _copy(self, stroke: int, place: float, isometry: Isometry) -> Copy:
        """Find where an isometry takes one place of a stroke."""
        point, tangent, _ = self.at(stroke, np.array([place]))
        others, places = self.curves.nearest(isometry(point))
        along = isometry.direction(tangent) / self.curves.at(others, places).tangents
        return Copy(isometry, int(others[0]), float(places[0]), bool(along[0].real > 0))

    def _motif(self, stroke: int) -> Motif:
        """Cut a stroke down to the stretch that its own symmetry repeats, and find all copies of that."""
        whole, curve = float(self.curves.lengths[stroke]), self.curves.curves[stroke]
        images = [self._copy(stroke, whole / 3, isometry) for isometry in self.symmetry]
        own = [image for image in images if image.stroke == stroke]
        reversing = next((image for image in own if not image.forward), None)
        start, length, ends = 0.0, whole / len(own), None
        if not self.closed[stroke]:
            first = MotifEnd(True, self.drawn_tangent(*setting_out(curve, forward=True)) is not None)
            last = MotifEnd(True, self.drawn_tangent(*setting_out(curve, forward=False)) is not None)
            if reversing:  # The stroke's middle crosses a mirror squarely, or lies on the centre of a half turn.
                last = MotifEnd(not reversing.isometry.mirrors, reversing.isometry.mirrors)
            ends = first, last
        elif reversing:  # A closed stroke crosses its mirror halfway between a place and its image.
            start = (whole / 3 + reversing.middle) / 2
            ends = MotifEnd(False, True), MotifEnd(False, True)
        copies = [self._copy(stroke, start + length / 2, isometry) for isometry in self.symmetry]
        return Motif(stroke, start, length, ends, copies)

    @cached_property
    def motifs(self) -> list[Motif]:
        """The copies of these motifs cover each stroke once."""
        motifs: list[Motif] = []
        for stroke in range(len(self.edges)):
            if not any(copy.stroke == stroke for motif in motifs for copy in motif.copies):
                motifs.append(self._motif(stroke))
        return motifs
