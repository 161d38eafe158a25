"""A design as a plane graph of exact curves: faces that share their edges, and edges that share their vertices.

The analysed mesh gives the interface, and tells which material lies where. The mesh's boundary only approximates the
part's outline, so it is replaced by the outline's own curves. Those are cut at the junctions, where the interface
meets them. A point of the plane is the complex number x + iy.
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

_GAUSS_POINTS, _GAUSS_WEIGHTS = gauss(16)  # The rule is exact for a cubic, and to rounding for a quarter of a conic.


class Edge(NamedTuple):
    """A curve of the graph. Edges that meet have the very same point as their ends."""

    curve: Curve
    on_interface: bool


class DirectedEdge(NamedTuple):
    """The number of an edge, and whether a loop runs along it in its curve's own direction."""

    edge: int
    forward: bool


class Face(NamedTuple):
    """One connected piece of a material. The outer loop comes first, and each loop has the material on its left."""

    material: str
    loops: list[list[DirectedEdge]]


@dataclass(frozen=True, eq=False)
class FaceGraph:
    """The faces of a design. The body is the graph revolved about the y-axis, or else extruded along z."""

    problem: Problem
    outline: Outline
    edges: list[Edge]
    faces: list[Face]
    simplified: bool = False
    """The interface was fitted with few curves, for editing."""

    def curves(self, loop: list[DirectedEdge]) -> list[Curve]:
        """Return a loop's curves, each in the loop's direction."""
        return [self.edges[edge].curve if forward else self.edges[edge].curve.reversed() for edge, forward in loop]

    def area(self, face: Face) -> float:
        return self._moment(face, power=0)

    def volume(self, face: Face) -> float:
        if self.problem.domain.revolved:
            return 2 * np.pi * self._moment(face, power=1)
        return self.problem.thicknesses[self.problem.materials.number(face.material)] * self.area(face)

    def _moment(self, face: Face, power: int) -> float:
        """Integrate xᵖ over the face. By Green's theorem, that is ∮ xᵖ⁺¹ / (p + 1) dy around its loops."""
        return sum(_line_integral(curve, power + 1) for loop in face.loops for curve in self.curves(loop))


def _line_integral(curve: Curve, power: int) -> float:
    """Integrate xⁿ / n dy along a curve of rational Bézier pieces, whose control points are (w x, w y, w)."""
    degree = curve.pieces.shape[1] - 1
    values = bernstein(_GAUSS_POINTS, degree) @ curve.pieces
    slopes = degree * bernstein(_GAUSS_POINTS, degree - 1) @ np.diff(curve.pieces, axis=1)
    wx, wy, w = np.moveaxis(values, 2, 0)
    _, wy_slope, w_slope = np.moveaxis(slopes, 2, 0)
    y_slope = (wy_slope - wy / w * w_slope) / w
    return float(((wx / w) ** power / power * y_slope * _GAUSS_WEIGHTS).sum())


class _Junction(NamedTuple):
    """A point at which the interface meets the outline. A corner belongs to the curve that starts there."""

    curve: int
    arc_length: float
    point: complex


def _junctions_near(outline: Outline, points: Floats) -> list[_Junction]:
    """Project (n, 2) points onto the outline. One that nearly touches a corner moves there, to leave no tiny edge."""
    if not len(points):
        return []
    curves, arc_lengths, _ = outline.nearest(points)
    at_start = arc_lengths <= TOUCH * outline.size
    at_end = outline.lengths[curves] - arc_lengths <= TOUCH * outline.size
    curves = np.where(at_end, outline.following[curves], curves)
    arc_lengths = np.where(at_start | at_end, 0.0, arc_lengths)
    projected = as_complex(outline.at(curves, arc_lengths).points)
    return list(map(_Junction, curves.tolist(), arc_lengths.tolist(), projected.tolist()))


def _curves_between(outline: Outline, start: _Junction, end: _Junction) -> Iterator[Curve]:
    """Walk along the outline from one junction to another, and yield the curves or parts of curves on the way."""
    while start.curve != end.curve or start.arc_length > end.arc_length:
        curve = outline.curves[start.curve]
        yield curve.part(start.arc_length, curve.length).between(start.point, curve.end)
        start = _Junction(int(outline.following[start.curve]), 0.0, curve.end)
    if end.arc_length > start.arc_length:
        yield outline.curves[end.curve].part(start.arc_length, end.arc_length).between(start.point, end.point)


def _exact_boundary(outline: Outline, mesh: SplineMesh, sides: Ints, junctions: dict[int, _Junction]) -> list[Curve]:
    """Return the outline's curves that a chain of the mesh's boundary sides follows. Junctions are given by node."""
    ends = mesh.connectivity.end_nodes(sides)
    first_node, last_node = int(ends[0, 0]), int(ends[-1, 1])
    if first_node != last_node:
        return list(_curves_between(outline, junctions[first_node], junctions[last_node]))
    # The chain is closed, so it follows a whole loop of the outline.
    (curve,) = outline.nearest(mesh.node_points[first_node]).curves
    return list(outline.loops[outline.loop_of[curve]])


def face_graph(mesh: SplineMesh, problem: Problem) -> FaceGraph:
    outline, connectivity = outline_of(problem.domain), mesh.connectivity
    runs = interface_runs(mesh)
    run_ends = [node for run in runs for node in (run.nodes[0, 0], run.nodes[-1, -1])]
    junction_nodes = np.intersect1d(np.array(run_ends, int), connectivity.end_nodes(connectivity.boundary))
    projected = _junctions_near(outline, mesh.node_points[junction_nodes])
    junctions = dict(zip(junction_nodes.tolist(), projected, strict=True))
    points = as_complex(mesh.node_points).copy()
    points[junction_nodes] = [junction.point for junction in projected]

    # Each smooth run of the interface is an edge, which the face on its left follows forward.
    edges: list[Edge] = []
    edge_of_side: dict[int, DirectedEdge] = {}
    for number, run in enumerate(runs):
        edges.append(Edge(Curve(homogeneous(points[run.nodes], 1.0)), on_interface=True))
        for right_side, left_side in run.sides.tolist():
            edge_of_side[right_side] = DirectedEdge(number, forward=False)
            edge_of_side[left_side] = DirectedEdge(number, forward=True)

    def loop_along(sides: Ints) -> list[DirectedEdge]:
        """Turn a loop of elements' sides into edges. Those on the outline are new, since no other loop has them."""
        followed = [edge_of_side.get(side) for side in sides.tolist()]  # A side on the boundary follows None.
        first_change = next((k for k in range(len(followed)) if followed[k] != followed[k - 1]), 0)
        loop = []
        for interface_edge, stretch in groupby(np.roll(sides, -first_change).tolist(), edge_of_side.get):
            if interface_edge is not None:
                loop.append(interface_edge)
                continue
            for curve in _exact_boundary(outline, mesh, np.array(list(stretch)), junctions):
                loop.append(DirectedEdge(len(edges), forward=True))
                edges.append(Edge(curve, on_interface=False))
        return loop

    names = problem.materials.names
    faces = [Face(names[material], list(map(loop_along, loops))) for material, loops in bounding_sides(mesh)]
    return FaceGraph(problem, outline, edges, faces)


def with_short_splines(graph: FaceGraph, most_pieces: int) -> FaceGraph:
    """Cut each spline into edges of at most so many Bézier pieces, and each closed one into two edges at least."""
    chains = []
    for curve, _ in graph.edges:
        if curve.sweep is None:
            fewest = 2 if curve.start == curve.end and len(curve.pieces) > 1 else 1
            count = max(fewest, math.ceil(len(curve.pieces) / most_pieces))
        else:  # A line or a circular arc stays whole.
            count = 1
        chains.append([replace(curve, pieces=pieces) for pieces in np.array_split(curve.pieces, count)])
    return with_chains(graph, chains)


def with_chains(graph: FaceGraph, chains: list[list[Curve]]) -> FaceGraph:
    """Replace each edge by its chain of curves, which run in the edge's direction."""
    edges: list[Edge] = []
    new_numbers = []  # For each old edge, this lists the edges that replace it.
    for edge, chain in zip(graph.edges, chains, strict=True):
        new_numbers.append(range(len(edges), len(edges) + len(chain)))
        edges += [edge._replace(curve=curve) for curve in chain]

    def renumbered(loop: list[DirectedEdge]) -> list[DirectedEdge]:
        new_loop = []
        for edge, forward in loop:
            parts = new_numbers[edge] if forward else reversed(new_numbers[edge])
            new_loop += [DirectedEdge(part, forward) for part in parts]
        return new_loop

    faces = [Face(face.material, list(map(renumbered, face.loops))) for face in graph.faces]
    return replace(graph, edges=edges, faces=faces)
