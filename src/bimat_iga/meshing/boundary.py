"""Where a problem's supports and loads lie in its chart, and the mesher that respects them."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.domain.chart import Chart, chart_of
from bimat_iga.meshing.mesher import TURN, Mesher
from bimat_iga.problem.domain import EDGES
from bimat_iga.problem.loads import Load
from bimat_iga.problem.problem import Problem, default_cells, off_domain, off_edge, size_faults
from bimat_iga.problem.supports import Support
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True)
class EdgeRange:
    """A part of an edge, between two of the chart's coordinates along it."""

    edge: int
    start: float
    end: float

    def covers(self, mesh: SplineMesh) -> Mask:
        """(boundary edges,) those of the mesh that lie on it."""
        places = mesh.boundary_places
        return (mesh.connectivity.boundary_edges == self.edge) & (places > self.start) & (places < self.end)

    def points(self, chart: Chart, count: int) -> Floats:
        return chart.edge_points(self.edge, np.linspace(self.start, self.end, count))


@dataclass(frozen=True, eq=False)
class Boundary:
    chart: Chart
    supports: list[EdgeRange | int]
    """For each support its range, or the number of its pin."""
    loads: list[EdgeRange | None]
    mesher: Mesher


def locate_conditions(problem: Problem) -> Boundary:
    """Place the supports and loads, and refuse those that are off the domain."""
    chart = chart_of(problem.domain)
    faults = list(size_faults(chart.size, problem.design, problem.mesh))
    if chart.surface is not None and chart.area_elements.min() * chart.area_elements.max() <= 0:
        raise InputError("domain.patch folds over itself. Check the order of its points.")
    usual = default_cells(chart.size, problem.design.spans)
    cells = problem.mesh.cells or usual
    cell = max(chart.size) / cells
    pins, sizes = list(chart.corners), [np.inf] * len(chart.corners)

    def edge_range(name: str, entry: Support | Load, grading: int) -> EdgeRange:
        assert entry.edge
        edge = EDGES.index(entry.edge)
        places, lengths = chart.arc_lengths(edge)
        if entry.range and entry.range[1] > lengths[-1] * (1 + 1e-6):
            faults.append(off_edge(name, entry.edge, lengths[-1]))
        start, end = np.interp(entry.range or (0, lengths[-1]), lengths, places)
        if entry.range and end - start < 1e-4 * cell and entry.range[0] < lengths[-1]:
            faults.append(f"{name}.range is shorter than a ten-thousandth of a cell. Lengthen it, or raise mesh.cells.")
        # The stress is singular where a range ends, so the lattice is graded toward it.
        for place in (start, end):
            if 1e-6 < place / places[-1] < 1 - 1e-6:
                pins.append(chart.edge_points(edge, np.array([place]))[0])
                sizes.append(min(cell / grading, 2 * (end - start) / grading))
        return EdgeRange(edge, float(start), float(end))

    supports: list[EdgeRange | int] = []
    for index, support in enumerate(problem.supports):
        if support.edge:
            supports.append(edge_range(f"supports[{index}]", support, 8))
            continue
        point = chart.locate(np.array([support.point]))
        if np.abs(chart.map(point)[0] - support.point).max() > 1e-4 * max(chart.size):
            faults.append(off_domain(index))
        supports.append(len(pins))
        pins.append(point[0])
        sizes.append(np.inf)
    loads = [edge_range(f"loads[{k}]", load, 2) if load.edge else None for k, load in enumerate(problem.loads)]
    if faults:
        raise InputError(*faults)

    exact = problem.mesh.interface == "exact"
    # More cells than usual tighten the curvature rule too, so that sharp bends also converge.
    turn = TURN * float(np.clip(usual / cells, 0.5, 1)) if exact else 2.5 * TURN
    mesher = Mesher(chart, cells, problem.mesh.refine, problem.mesh.local, exact, np.array(pins), np.array(sizes), turn)
    return Boundary(chart, supports, loads, mesher)
