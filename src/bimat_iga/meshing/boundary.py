"""The mesher of a problem, which keeps a vertex wherever a condition on the boundary begins or ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.edges import EdgeRange
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.meshing.mesher import TURN, Mesher
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.mesh import default_cells, size_faults
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

Ranges = tuple[EdgeRange, ...]
SHORTEST_RANGE = 1e-4
"""In coarse cells. The lattice is not deep enough for a shorter one."""
_SMOOTHED_TURN = 2.5 * TURN
"""The paper's smoothed interface rounds off tight bends, so finer cells there would be wasted."""
_LOGARITHMIC = 2  # the grading of a load's ends; a support's is higher
_SKEWED_CORNER = 32
"""A roller is no plane of symmetry if the fibres meet it at a slant. The stress is then singular at its corners too."""
_TIGHTEST_TURN = 0.5
"""Of the usual turn. More cells than usual tighten the curvature rule this far, so that sharp bends also converge."""


def covered(mesh: SplineMesh, ranges: Sequence[EdgeRange]) -> Mask:
    """(boundary edges,) those of the mesh that lie on the ranges."""
    curves, places = mesh.connectivity.boundary_edges, mesh.boundary_places
    found = np.zeros(len(curves), bool)
    for part in ranges:
        found |= (curves == part.edge) & (places > part.start) & (places < part.end)
    return found


def range_ends(outline: Outline, ranges: Sequence[EdgeRange]) -> Floats:
    """(n, 2) points at which the ranges stop. One that runs on into another does not."""
    curves = [part.edge for part in ranges]
    starts = outline.at(curves, [part.start for part in ranges]).points
    ends = outline.at(curves, [part.end for part in ranges]).points
    rounding = TOUCH**2 * outline.size + 8 * np.spacing(abs(ends).max())
    joined = np.linalg.norm(starts[:, None] - ends, axis=2) <= rounding
    return np.unique(np.concatenate([starts[~joined.any(axis=1)], ends[~joined.any(axis=0)]]), axis=0)


def coarse_cell(problem: Problem, chart: Chart) -> float:
    """About the side of a coarsest cell."""
    return max(chart.size) / (problem.mesh.cells or default_cells(chart.size, problem.design.spans))


def _graded_ends(
    problem: Problem, chart: Chart, ranges: Sequence[tuple[Ranges, int]]
) -> Iterator[tuple[Floats, float]]:
    """Groups of (n, 2) ends of the ranges, each with the size of the cells there. A corner is a vertex anyway."""
    outline, cell = chart.outline, coarse_cell(problem, chart)
    skewed = any(solid.orthotropic and (solid.angle or 0) % 90 for solid in problem.materials.listed)
    corners = outline.joints[outline.angles != np.pi]
    for parts, grading in ranges:
        ends = range_ends(outline, parts)
        to_corner = np.linalg.norm(ends[:, None] - corners, axis=2).min(axis=1, initial=np.inf)
        at_corner = to_corner <= TOUCH * outline.size
        length = sum(part.end - part.start for part in parts)
        ungraded = min(cell, 2 * length)
        yield ends[~at_corner], ungraded / grading
        if grading > _LOGARITHMIC and skewed:
            yield ends[at_corner], ungraded / _SKEWED_CORNER


def mesher_for(problem: Problem, chart: Chart, ranges: Sequence[tuple[Ranges, int]], points: Floats) -> Mesher:
    """A mesher whose first pins are the (n, 2) points of the domain, and which has a vertex at each end of a range.

    The stress is singular where a range ends, so each comes with a grading: the cells there are that many times finer.
    """
    if faults := list(size_faults(chart.size, problem.design.spans, problem.mesh)):
        raise InputError(*faults)
    mesh = problem.mesh
    usual = default_cells(chart.size, problem.design.spans)
    cells = mesh.cells or usual
    exact = mesh.interface == "exact"
    turn = TURN * float(np.clip(usual / cells, _TIGHTEST_TURN, 1)) if exact else _SMOOTHED_TURN

    hard_points, sizes = [np.reshape(points, (-1, 2))], [np.full(len(points), np.inf)]
    for ends, size in _graded_ends(problem, chart, ranges):
        hard_points.append(ends)
        sizes.append(np.full(len(ends), size))
    in_chart = chart.locate(np.concatenate(hard_points))
    return Mesher(chart, cells, mesh.refine, mesh.local, exact, in_chart, np.concatenate(sizes), turn)
