"""Where a problem's supports and loads lie on its outline."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.domain.chart import Chart, chart_of
from bimat_iga.domain.edges import select
from bimat_iga.meshing.boundary import SHORTEST_RANGE, Ranges, coarse_cell, mesher_for
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.problem.loads import Load
from bimat_iga.problem.problem import Problem, off_domain
from bimat_iga.problem.supports import Support
from bimat_iga.runtime.errors import InputError

_SUPPORT_GRADING, _LOAD_GRADING = 8, 2
"""The stress grows as a power toward the end of a support, and only as a logarithm toward that of a load."""
_ON_OUTLINE = 1e-4
"""Of the part's size. A typed point may miss a curved edge by this much."""


@dataclass(frozen=True, eq=False)
class Boundary:
    chart: Chart
    supports: list[Ranges | int]
    """For each support its ranges, or the number of its pin."""
    loads: list[Ranges | None]
    mesher: Mesher


def locate_conditions(problem: Problem) -> Boundary:
    """Place the supports and loads, and refuse those that are off the domain."""
    chart = chart_of(problem.domain)
    if chart.surface is not None and chart.area_elements.min() * chart.area_elements.max() <= 0:
        raise InputError("domain.patch folds over itself. Check the order of its points.")
    outline = chart.outline
    faults: list[str] = []
    graded: list[tuple[Ranges, int]] = []
    points: list[tuple[float, float]] = []

    def ranges_of(name: str, entry: Support | Load, grading: int) -> Ranges:
        try:
            ranges = select(outline, entry.edge, None, entry.range)
        except InputError as error:
            faults.extend(f"{name}.{message}" for message in error.messages)
            return ()
        if entry.range and entry.range[1] - entry.range[0] < SHORTEST_RANGE * coarse_cell(problem, chart):
            faults.append(f"{name}.range is shorter than a ten-thousandth of a cell. Lengthen it, or raise mesh.cells.")
        graded.append((ranges, grading))
        return ranges

    supports: list[Ranges | int] = []
    for index, support in enumerate(problem.supports):
        if support.edge:
            supports.append(ranges_of(f"supports[{index}]", support, _SUPPORT_GRADING))
            continue
        assert support.point is not None
        if outline.nearest(np.array(support.point)).distances[0] < -_ON_OUTLINE * outline.size:
            faults.append(off_domain(index))
        supports.append(len(points))
        points.append(support.point)
    loads = [
        ranges_of(f"loads[{index}]", load, _LOAD_GRADING) if load.edge else None
        for index, load in enumerate(problem.loads)
    ]
    if faults:
        raise InputError(*faults)
    return Boundary(chart, supports, loads, mesher_for(problem, chart, graded, np.array(points)))
