"""The places of a problem's boundary conditions: its supports, its loads, and the other entries of its tables.

A place is either some ranges of the outline, or a hard point, which is a point that every mesh has as a vertex. The
mesher needs all places before it starts, since it keeps a vertex at each end of a range and grades the cells there.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bimat_iga.analysis.revolution import lies_on_axis, refuse_negative_radius, swept_area, swept_volume
from bimat_iga.geometry.chart import Chart, chart_of
from bimat_iga.geometry.edges import EdgeRange, around, select_place, total_length
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.meshing.boundary import SHORTEST_RANGE, Ranges, coarse_cell, covered, mesher_for
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.meshing.reshaping.edges import MovableEdges
from bimat_iga.meshing.reshaping.mesher import EdgeMesher
from bimat_iga.problem.places import OFF_DOMAIN, OnEdge
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.measure import Measure
from bimat_iga.splines.mesh import SplineMesh

DIRICHLET_GRADING, NEUMANN_GRADING, NO_GRADING = 8, 2, 1
"""How many times finer the cells are at the ends of a range. The gradient of a field grows as a power toward the end
of a Dirichlet condition, such as a support, and only as a logarithm toward that of a load."""
ON_OUTLINE = 1e-3
"""A point that is typed with three digits may miss a curved edge by this fraction of the part's size."""
_POINT_WIDTH = 1 / 50
"""A force, a spring or a mass at a point is distributed over this fraction of the part's size."""

Place = Ranges | int
"""Ranges of the outline, or the number of a hard point. An entry that has no fixed place has no ranges."""
Places = Mapping[str, Sequence[Place]]
"""The place of each entry, by the name of its table, such as "loads"."""


@dataclass(frozen=True, eq=False)
class Boundary:
    """A boundary holds the domain, the places of the problem's entries on it, and a mesher that respects those."""

    chart: Chart
    """The domain's outline, with the map to it from the rectangle on which the level set is defined."""
    places: Places
    mesher: Mesher
    measure: Measure

    def places_of(self, table: str) -> Sequence[Place]:
        return self.places.get(table, ())

    def ranges_of(self, table: str) -> list[Ranges]:
        """List the ranges of each entry of a table. They are empty for an entry that is not on the outline."""
        return [place if isinstance(place, tuple) else () for place in self.places_of(table)]

    def hard_points_of(self, table: str) -> dict[int, int]:
        """Map the number of each entry that acts at a hard point to the number of that point."""
        return {number: place for number, place in enumerate(self.places_of(table)) if isinstance(place, int)}

    def position(self, hard_point: int) -> Floats:
        """Return the (2,) coordinates of a hard point."""
        return self.chart.map(self.mesher.hard_points[[hard_point]])[0][0]

    @property
    def movable(self) -> MovableEdges | None:
        """These edges of the outline move with the design, if the problem reshapes any."""
        return self.mesher.edges if isinstance(self.mesher, EdgeMesher) else None

    def require_staying(self, name: str, place: Place) -> None:
        """Refuse a place that lies on a reshaped edge. `name` says what acts there."""
        if not self.movable:
            return
        if isinstance(place, int):
            outline = self.chart.outline
            point = self.position(place)
            is_on_outline = outline.nearest(point).distances[0] < ON_OUTLINE * outline.size
            place = around(outline, tuple(point), 4 * TOUCH * outline.size) if is_on_outline else ()
        if (entry := self.movable.entry_on(place)) is not None:
            raise InputError(
                f"{name} acts on the edge that design.reshape[{entry}] moves. Part the two with range or segment. "
                'A pressure or a film that is to move with the edge takes edge = "interface".'
            )

    @property
    def even_thickness(self) -> dict[str, float]:
        """The constant that gives an edge the domain's thickness, whichever materials lie along it.

        A total that is divided by `face_area`, such as a carried mass, needs it to add up to that total again.
        """
        return {"thickness": self.measure.thickness}

    @cached_property
    def volume(self) -> float:
        """The volume of the whole domain."""
        if not self.measure.revolved:
            return self.measure.thickness * self.chart.area
        outline = self.chart.outline
        return swept_volume(outline, tuple(EdgeRange(k, 0.0, length) for k, length in enumerate(outline.lengths)))

    def face_area(self, ranges: Ranges) -> float:
        """Return the area of the part's side face along these ranges, at the domain's thickness."""
        if self.measure.revolved:
            return swept_area(self.chart.outline, ranges)
        return self.measure.thickness * total_length(ranges)


@dataclass(eq=False)
class Placing:
    """The studies locate their entries with this collector. It gathers the mesher's constraints, and all faults."""

    chart: Chart
    cell: float
    """The size of a coarsest cell."""
    graded: list[tuple[Ranges, int]] = field(default_factory=list)
    """The ranges that need a vertex at each end, each with how many times finer the cells must be there."""
    hard_points: list[Point] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    def each(self, table: str, entries: Iterable[Any], place: Callable[["Placing", Any], Place]) -> Places:
        """Place all entries of a table. A fault is noted under its entry's key, and the others are still placed."""
        places: list[Place] = []
        for index, entry in enumerate(entries):
            try:
                places.append(place(self, entry))
            except InputError as error:
                self.faults.extend(f"{table}[{index}].{message}" for message in error.messages)
        return {table: places}

    def mesh_ranges(self, ranges: Ranges, grading: int, key: str) -> Ranges:
        """Ask for a vertex at each end of the ranges. `key` is blamed if they are too short for that."""
        if total_length(ranges) < SHORTEST_RANGE * self.cell:
            raise InputError(f"{key} is shorter than a ten-thousandth of a cell. Lengthen it, or raise mesh.cells.")
        self.graded.append((ranges, grading))
        return ranges

    def on_edge(self, entry: OnEdge, grading: int) -> Ranges:
        """Place an entry on the edge that it names."""
        ranges = select_place(self.chart.outline, entry)
        return self.mesh_ranges(ranges, grading, "range" if entry.range else "edge")

    def on_face(self, entry: OnEdge, grading: int) -> Ranges:
        """Place an entry that is distributed over the area of its edge. The axis of a revolved part has no area."""
        return self.on_area(select_place(self.chart.outline, entry), grading, "range" if entry.range else "edge")

    def on_area(self, ranges: Ranges, grading: int, key: str) -> Ranges:
        """Place an entry that is distributed over the area of these ranges."""
        self.mesh_ranges(ranges, grading, key)
        if self.chart.domain.revolved and lies_on_axis(self.chart.outline, ranges):
            raise InputError("edge lies on the axis, which has no area. Name an edge off the axis.")
        return ranges

    def around(self, point: Point, width: float | None = None) -> Ranges:
        """Place an entry on a short stretch of the outline, centred on a point."""
        outline = self.chart.outline
        return self.mesh_ranges(around(outline, point, width or _POINT_WIDTH * outline.size), NEUMANN_GRADING, "width")

    def is_inner(self, point: Point) -> bool:
        """Tell whether a point lies inside the domain, and not on its outline. One outside it is refused."""
        outline = self.chart.outline
        depth = outline.nearest(point).distances[0] / outline.size
        if depth < -ON_OUTLINE:
            raise InputError(OFF_DOMAIN)
        return bool(depth > ON_OUTLINE)

    def hard_point(self, point: Point) -> int:
        """Ask for a vertex at a point of the domain, and return its number."""
        self.is_inner(point)
        self.hard_points.append(point)
        return len(self.hard_points) - 1


def sides_under(mesh: SplineMesh, ranges: Ranges) -> Ints:
    """List the sides of the mesh that lie on these ranges of the outline."""
    return mesh.connectivity.boundary[covered(mesh, ranges)]


def nodes_at(mesh: SplineMesh, place: Place) -> Ints:
    """List the Bézier nodes on some ranges of the outline, or the one at a hard point."""
    if isinstance(place, int):
        node = mesh.connectivity.hard_points[[place]]
        return node[node >= 0]  # A point in a hole has no node.
    return mesh.connectivity.curve_nodes(sides_under(mesh, place)).ravel()


def hole_walls(mesh: SplineMesh) -> Ints:
    """List the sides of the interface that face a hole."""
    interface = mesh.connectivity.interface
    at_hole = (interface < 0).any(axis=1)  # Each edge lists its two sides, with −1 for the one in a hole.
    return interface[at_hole].max(axis=1)


def locate_conditions(problem: Problem, placers: Iterable[Callable[[Problem, Placing], Places]]) -> Boundary:
    """Let each study place its entries, and refuse those that are off the domain."""
    chart = chart_of(problem.domain)
    if chart.surface is not None and chart.area_elements.min() * chart.area_elements.max() <= 0:
        raise InputError("domain.patch folds over itself. Check the order of its points.")
    if problem.domain.revolved:
        refuse_negative_radius(chart.outline)
    placing = Placing(chart, coarse_cell(problem, chart))
    places: dict[str, Sequence[Place]] = {}
    for place in placers:
        places |= place(problem, placing)
    if placing.faults:
        raise InputError(*placing.faults)
    mesher = mesher_for(problem, chart, placing.graded, np.array(placing.hard_points))
    thickness = chart.domain.thickness
    thicknesses = problem.thicknesses
    steps = () if set(thicknesses) == {thickness} else thicknesses
    boundary = Boundary(chart, places, mesher, Measure(thickness, chart.domain.revolved, steps))
    for table, own in places.items():
        for index, one in enumerate(own):
            boundary.require_staying(f"{table}[{index}]", one)
    return boundary
