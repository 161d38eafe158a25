"""Where a problem's supports, loads, probes, masses and heat lie: as ranges of its outline, or at pins of the mesh."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bimat_iga.analysis.bearing import pushed_half
from bimat_iga.analysis.revolution import lies_on_axis, refuse_negative_radius, swept_area, swept_volume
from bimat_iga.geometry.chart import Chart, chart_of
from bimat_iga.geometry.edges import EdgeRange, around, select_place
from bimat_iga.meshing.boundary import SHORTEST_RANGE, Ranges, coarse_cell, covered, mesher_for
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.problem.places import OFF_DOMAIN, OnEdge, on_outline
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.heat import Heat
from bimat_iga.problem.tables.loads import Load
from bimat_iga.problem.tables.modes import CarriedMass
from bimat_iga.problem.tables.probes import Probe
from bimat_iga.problem.tables.supports import Support
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

_SUPPORT_GRADING, _LOAD_GRADING, _NO_GRADING = 8, 2, 1
"""The stress grows as a power toward the end of a support, and only as a logarithm toward that of a load."""
ON_OUTLINE = 1e-3
"""Of the part's size. A point that is typed with three digits may miss a curved edge by this much."""
_POINT_WIDTH = 1 / 50  # of the part's size: the length of boundary over which a force, spring or mass at a point acts


@dataclass(frozen=True, eq=False)
class Boundary:
    chart: Chart
    supports: list[Ranges | int]
    """For each support its ranges, or the number of its pin."""
    loads: list[Ranges | None]
    """For each load its ranges, if it acts on the outline."""
    mesher: Mesher
    point_forces: dict[int, int]
    """For the number of each load at a point inside the domain, that of its pin."""
    probes: list[Ranges | None]
    """For each probe its ranges, or None at a point. Such a probe leaves the mesh as it is."""
    masses: list[Ranges]
    heat: list[Ranges | None]
    """For each entry its ranges, if it acts on the outline."""

    @cached_property
    def size(self) -> float:
        """The domain's area, or if it is revolved its volume."""
        if not self.chart.domain.revolved:
            return self.chart.area
        outline = self.chart.outline
        return swept_volume(outline, tuple(EdgeRange(k, 0.0, length) for k, length in enumerate(outline.lengths)))

    def face_area(self, ranges: Ranges) -> float:
        """Of the part's face along these ranges, over which a spring or a mass is spread."""
        if self.chart.domain.revolved:
            return swept_area(self.chart.outline, ranges)
        return self.chart.domain.thickness * sum(part.end - part.start for part in ranges)


@dataclass(eq=False)
class _Placing:
    """Collects what the mesher has to respect, and all faults."""

    chart: Chart
    cell: float
    graded: list[tuple[Ranges, int]] = field(default_factory=list)
    hard_points: list[Point] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

    @contextmanager
    def entry(self, name: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.faults.extend(f"{name}.{message}" for message in error.messages)

    def _meshed(self, ranges: Ranges, grading: int, key: str) -> Ranges:
        if sum(part.end - part.start for part in ranges) < SHORTEST_RANGE * self.cell:
            raise InputError(f"{key} is shorter than a ten-thousandth of a cell. Lengthen it, or raise mesh.cells.")
        self.graded.append((ranges, grading))
        return ranges

    def _selected(self, entry: OnEdge) -> Ranges:
        return select_place(self.chart.outline, entry)

    def _on_edge(self, entry: OnEdge, grading: int) -> Ranges:
        return self._meshed(self._selected(entry), grading, "range" if entry.range else "edge")

    def _on_face(self, entry: OnEdge, grading: int) -> Ranges:
        """An edge over whose area something is spread."""
        ranges = self._on_edge(entry, grading)
        if self.chart.domain.revolved and lies_on_axis(self.chart.outline, ranges):
            raise InputError("edge lies on the axis, which has no area. Name an edge off the axis.")
        return ranges

    def _around(self, point: Point, width: float | None) -> Ranges:
        outline = self.chart.outline
        return self._meshed(around(outline, point, width or _POINT_WIDTH * outline.size), _LOAD_GRADING, "width")

    def _is_inner(self, point: Point) -> bool:
        """Whether the point lies inside the domain, and not on its outline. One outside it is refused."""
        outline = self.chart.outline
        depth = outline.nearest(point).distances[0] / outline.size
        if depth < -ON_OUTLINE:
            raise InputError(OFF_DOMAIN)
        return bool(depth > ON_OUTLINE)

    def _spread(self, point: Point, key: str) -> Ranges:
        if self._is_inner(point):
            raise InputError(
                f"{key} is at a point inside the domain, which gives way without bound under any force. "
                "Put it on the rim of a cutout."
            )
        return self._around(point, None)

    def _pin(self, point: Point) -> int:
        self.hard_points.append(point)
        return len(self.hard_points) - 1

    def support(self, support: Support) -> Ranges | int:
        if support.point is None:
            if support.stiffness:
                return self._on_face(support, _LOAD_GRADING)
            return self._on_edge(support, _SUPPORT_GRADING)
        if support.stiffness:
            return self._spread(support.point, "stiffness")
        self._is_inner(support.point)
        return self._pin(support.point)

    def mass(self, mass: CarriedMass) -> Ranges:
        return self._spread(mass.point, "mass") if mass.point else self._on_face(mass, _LOAD_GRADING)

    def load(self, load: Load) -> Ranges | int | None:
        if load.point is not None:
            return self._pin(load.point) if self._is_inner(load.point) else self._around(load.point, load.width)
        if load.bearing:
            pushed = pushed_half(self.chart.outline, self._selected(load), load.bearing)
            return self._meshed(pushed, _NO_GRADING, "edge")
        return self._on_face(load, _LOAD_GRADING) if on_outline(load) else None

    def heat(self, entry: Heat) -> Ranges | None:
        grading = _LOAD_GRADING if entry.temperature is None else _SUPPORT_GRADING
        return self._on_face(entry, grading) if on_outline(entry) else None

    def probe(self, probe: Probe) -> Ranges | None:
        if probe.point is None:
            return self._on_face(probe, _NO_GRADING)
        self._is_inner(probe.point)
        return None


def sides_under(mesh: SplineMesh, ranges: Ranges) -> Ints:
    """The sides of the mesh that lie on these ranges of the outline."""
    return mesh.connectivity.boundary[covered(mesh, ranges)]


def locate_conditions(problem: Problem) -> Boundary:
    """Place every entry, and refuse those that are off the domain."""
    chart = chart_of(problem.domain)
    if chart.surface is not None and chart.area_elements.min() * chart.area_elements.max() <= 0:
        raise InputError("domain.patch folds over itself. Check the order of its points.")
    if problem.domain.revolved:
        refuse_negative_radius(chart.outline)
    placing = _Placing(chart, coarse_cell(problem, chart))

    def placed(table: str, place: Callable[[Any], Any]) -> list[Any]:
        places = []
        for index, entry in enumerate(getattr(problem, table)):
            with placing.entry(f"{table}[{index}]"):
                places.append(place(entry))
        return places

    supports = placed("supports", placing.support)
    loads = placed("loads", placing.load)
    probes = placed("probes", placing.probe)
    masses = placed("masses", placing.mass)
    heat = placed("heat", placing.heat)
    if placing.faults:
        raise InputError(*placing.faults)
    return Boundary(
        chart,
        supports,
        loads=[None if isinstance(place, int) else place for place in loads],
        mesher=mesher_for(problem, chart, placing.graded, np.array(placing.hard_points)),
        point_forces={number: place for number, place in enumerate(loads) if isinstance(place, int)},
        probes=probes,
        masses=masses,
        heat=heat,
    )
