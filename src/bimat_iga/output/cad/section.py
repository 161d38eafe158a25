"""A design as a plane graph of exact curves: faces that share their edges, and edges that share their vertices.

The mesh gives the interface, and tells which material lies where. Its boundary only approximates the outline, so
each stretch of it is replaced by the outline's own curves, cut at the points where the interface meets them.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bimat_iga.geometry.build import outline_of
from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_complex, homogeneous
from bimat_iga.output.outlines import bounding_sides, interface_runs
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import bernstein, gauss
from bimat_iga.splines.mesh import SplineMesh

_POINTS, _WEIGHTS = gauss(16)  # exact for a cubic, and to rounding for a quarter of a conic


class Edge(NamedTuple):
    curve: Curve
    """Edges that meet have the very same point as their ends."""
    on_interface: bool


class Use(NamedTuple):
    """An edge as part of a loop."""

    edge: int
    forward: bool


class Face(NamedTuple):
    """One connected piece of a material. The outer loop comes first; the material is on the left."""

    material: str
    loops: list[list[Use]]


@dataclass(frozen=True, eq=False)
class Section:
    problem: Problem
    outline: Outline
    edges: list[Edge]
    faces: list[Face]

    @property
    def units(self) -> str:
        """For a format that must name one."""
        return self.problem.domain.units or "mm"

    @property
    def revolved(self) -> bool:
        """Whether the body is the section turned about the y-axis. Otherwise it is extruded along z."""
        return self.problem.domain.revolved

    def curves(self, loop: list[Use]) -> list[Curve]:
        """A loop's curves, each in the loop's direction."""
        return [self.edges[edge].curve if forward else self.edges[edge].curve.reversed() for edge, forward in loop]

    def area(self, face: Face) -> float:
        return sum(_moment(curve, 0) for loop in face.loops for curve in self.curves(loop))

    def volume(self, face: Face) -> float:
        if self.revolved:
            return 2 * np.pi * sum(_moment(curve, 1) for loop in face.loops for curve in self.curves(loop))
        return self.problem.domain.thickness * self.area(face)


def _moment(curve: Curve, power: int) -> float:
    """The curve's share of ∬ xᵖ dx dy over a region on its left: ∫ xᵖ⁺¹ / (p + 1) dy, by Green's theorem."""
    degree = curve.pieces.shape[1] - 1
    wx, wy, w = np.moveaxis(bernstein(_POINTS, degree) @ curve.pieces, 2, 0)
    _, wy_slope, w_slope = np.moveaxis(degree * bernstein(_POINTS, degree - 1) @ np.diff(curve.pieces, axis=1), 2, 0)
    y_slope = (wy_slope - wy / w * w_slope) / w
    return float(((wx / w) ** (power + 1) / (power + 1) * y_slope * _WEIGHTS).sum())


class _Cut(NamedTuple):
    """A point of the outline. A corner belongs to the curve that starts there."""

    curve: int
    place: float
    point: complex


def _cuts(outline: Outline, points: Floats) -> list[_Cut]:
    """The outline's points nearest these. One that all but touches a corner is the corner, and leaves no tiny edge."""
    if not len(points):
        return []
    curves, places, _ = outline.nearest(points)
    at_end = outline.lengths[curves] - places <= TOUCH * outline.size
    curves = np.where(at_end, outline.following[curves], curves)
    places = np.where(at_end | (places <= TOUCH * outline.size), 0.0, places)
    found = as_complex(outline.at(curves, places).points)
    return list(map(_Cut, curves.tolist(), places.tolist(), found.tolist()))


def _between(outline: Outline, start: _Cut, end: _Cut) -> Iterator[Curve]:
    """The outline's curves from one cut on to another."""
    while start.curve != end.curve or start.place > end.place:
        curve = outline.curves[start.curve]
        yield curve.part(start.place, curve.length).between(start.point, curve.end)
        start = _Cut(int(outline.following[start.curve]), 0.0, curve.end)
    if end.place > start.place:
        yield outline.curves[end.curve].part(start.place, end.place).between(start.point, end.point)


def _rim(outline: Outline, mesh: SplineMesh, sides: Ints, cuts: dict[int, _Cut]) -> list[Curve]:
    """The exact curves that a chain of boundary sides follows."""
    ends = mesh.connectivity.end_nodes(sides)
    first, last = int(ends[0, 0]), int(ends[-1, 1])
    if first != last:
        return list(_between(outline, cuts[first], cuts[last]))
    (curve,) = outline.nearest(mesh.node_points[first]).curves
    return list(outline.loops[outline.loop_of[curve]])


def section_of(mesh: SplineMesh, problem: Problem) -> Section:
    outline, connectivity = outline_of(problem.domain), mesh.connectivity
    runs = interface_runs(mesh)
    run_ends = [node for run in runs for node in (run.nodes[0, 0], run.nodes[-1, -1])]
    junctions = np.intersect1d(np.array(run_ends, int), connectivity.end_nodes(connectivity.boundary))
    cuts = dict(zip(junctions.tolist(), _cuts(outline, mesh.node_points[junctions]), strict=True))

    points = as_complex(mesh.node_points).copy()
    points[junctions] = [cut.point for cut in cuts.values()]
    edges = [Edge(Curve(homogeneous(points[run.nodes], 1.0)), on_interface=True) for run in runs]
    use_of = {
        side: Use(number, forward=bool(column))
        for number, run in enumerate(runs)
        for column in (0, 1)
        for side in run.sides[:, column].tolist()
    }

    def loop_along(sides: Ints) -> list[Use]:
        """The rim's edges are added as they come, since each belongs to one loop alone."""
        uses = [use_of.get(side) for side in sides.tolist()]
        first = next((k for k in range(len(uses)) if uses[k] != uses[k - 1]), 0)
        loop = []
        for use, stretch in groupby(np.roll(sides, -first).tolist(), use_of.get):
            if use:
                loop.append(use)
                continue
            for curve in _rim(outline, mesh, np.array(list(stretch)), cuts):
                loop.append(Use(len(edges), forward=True))
                edges.append(Edge(curve, on_interface=False))
        return loop

    names = problem.materials.names
    faces = [Face(names[material], list(map(loop_along, loops))) for material, loops in bounding_sides(mesh)]
    return Section(problem, outline, edges, faces)


def with_short_splines(section: Section, most_pieces: int) -> Section:
    """The same section with each spline cut into edges of at most so many pieces, and no spline closed."""
    edges: list[Edge] = []
    parts_of = []
    for curve, on_interface in section.edges:
        fewest = 2 if curve.start == curve.end and len(curve.pieces) > 1 else 1
        count = max(fewest, math.ceil(len(curve.pieces) / most_pieces))
        parts = np.array_split(curve.pieces, count if curve.sweep is None else 1)
        parts_of.append(range(len(edges), len(edges) + len(parts)))
        edges += [Edge(replace(curve, pieces=pieces), on_interface) for pieces in parts]

    def divided(loop: list[Use]) -> list[Use]:
        return [Use(part, forward) for edge, forward in loop for part in parts_of[edge][:: 1 if forward else -1]]

    faces = [Face(face.material, list(map(divided, face.loops))) for face in section.faces]
    return replace(section, edges=edges, faces=faces)
