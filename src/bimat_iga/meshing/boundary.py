"""This module sets up the mesher for a problem, so that the mesh has a vertex wherever a boundary condition changes.

A range is the part of one curve of the outline on which a support or a load acts, between two arc lengths. Its ends are
hard points: the mesh must have a vertex there. The stress is singular at such an end, so the cells are graded toward
it. A grading of g makes them g times smaller than a coarse cell, or than twice the range if that is shorter.

The mesher also splits a cell while the interface turns by more than the turning angle within it. The interface is
either exact, or smoothed as in the paper of Kosta and Amir, where subdivision rounds off the level set's contour.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.edges import EdgeRange, total_length
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.meshing.frame.sizing import TURNING_ANGLE
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.meshing.reshaping.edges import movable_edges
from bimat_iga.meshing.reshaping.mesher import EdgeMesher
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.mesh import default_cells, size_faults
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

Ranges = tuple[EdgeRange, ...]
SHORTEST_RANGE = 1e-4  # Cells cannot be split finely enough for a range below this fraction of a coarse cell.
_SMOOTHED_TURNING_ANGLE = 2.5 * TURNING_ANGLE
"""The smoothed interface has this larger turning angle. It rounds off tight bends, however fine the cells."""
_LEAST_TURNING = 0.5
"""If the user asks for more cells than the default, the turning angle falls in proportion, so that sharp bends get
finer too. It falls no further than to this fraction."""
_LOAD_GRADING = 2  # The ends of a load have this grading, and those of a support a higher one.
_SKEWED_CORNER_GRADING = 32
"""If fibres meet a support at a slant, the stress is singular at its corners, even on a roller. This grades them."""


def covered(mesh: SplineMesh, ranges: Sequence[EdgeRange]) -> Mask:
    """Mark the boundary edges of the mesh that lie on the ranges."""
    curves = mesh.connectivity.boundary_edges  # Each edge lies on this curve of the outline,
    middles = mesh.boundary_places  # and has its middle at this arc length.
    found = np.zeros(len(curves), bool)
    for part in ranges:
        found |= (curves == part.edge) & (middles > part.start) & (middles < part.end)
    return found


def range_ends(outline: Outline, ranges: Sequence[EdgeRange]) -> Floats:
    """Return the (n, 2) points at which the ranges start or end, except where one runs on into another."""
    curves = [part.edge for part in ranges]
    starts = outline.at(curves, [part.start for part in ranges]).points
    ends = outline.at(curves, [part.end for part in ranges]).points
    rounding = TOUCH**2 * outline.size + 8 * np.spacing(abs(ends).max())
    start_meets_end = np.linalg.norm(starts[:, None] - ends, axis=2) <= rounding
    free_starts = starts[~start_meets_end.any(axis=1)]
    free_ends = ends[~start_meets_end.any(axis=0)]
    return np.unique(np.concatenate([free_starts, free_ends]), axis=0)


def coarse_cell(problem: Problem, chart: Chart) -> float:
    """Estimate the side of a coarse cell of the problem's mesh."""
    cells = problem.mesh.cells or default_cells(chart.size, problem.design.spans)
    return max(chart.size) / cells


def _graded_ends(
    problem: Problem, chart: Chart, ranges: Sequence[tuple[Ranges, int]]
) -> Iterator[tuple[Floats, float]]:
    """Yield groups of (n, 2) ends of the ranges, each with its cell size. A corner usually needs no grading."""
    outline, cell = chart.outline, coarse_cell(problem, chart)
    fibre_angles = [solid.angle or 0 for solid in problem.materials.listed if solid.orthotropic]
    has_slanted_fibres = any(angle % 90 != 0 for angle in fibre_angles)
    corners = outline.joints[outline.angles != np.pi]
    for parts, grading in ranges:
        ends = range_ends(outline, parts)
        to_corner = np.linalg.norm(ends[:, None] - corners, axis=2).min(axis=1, initial=np.inf)
        at_corner = to_corner <= TOUCH * outline.size
        ungraded = min(cell, 2 * total_length(parts))
        yield ends[~at_corner], ungraded / grading
        is_support = grading > _LOAD_GRADING
        if is_support and has_slanted_fibres:
            yield ends[at_corner], ungraded / _SKEWED_CORNER_GRADING


def mesher_for(problem: Problem, chart: Chart, ranges: Sequence[tuple[Ranges, int]], points: Floats) -> Mesher:
    """Build the problem's mesher. Its hard points are the (n, 2) points of the domain, and then the ranges' ends.

    Each entry of `ranges` holds the ranges of one boundary condition, and their grading.
    """
    if faults := list(size_faults(chart.size, problem.design.spans, problem.mesh)):
        raise InputError(*faults)
    mesh = problem.mesh
    usual_cells = default_cells(chart.size, problem.design.spans)
    cells = mesh.cells or usual_cells
    exact = mesh.interface == "exact"
    if exact:
        fraction = float(np.clip(usual_cells / cells, _LEAST_TURNING, 1))
        turning_angle = fraction * TURNING_ANGLE
    else:
        turning_angle = _SMOOTHED_TURNING_ANGLE

    hard_points, sizes = [np.reshape(points, (-1, 2))], [np.full(len(points), np.inf)]
    for ends, size in _graded_ends(problem, chart, ranges):
        hard_points.append(ends)
        sizes.append(np.full(len(ends), size))
    in_chart = chart.locate(np.concatenate(hard_points))
    options = chart, cells, mesh.refine, mesh.local, exact, in_chart, np.concatenate(sizes), turning_angle
    if problem.design.reshape:
        return EdgeMesher(*options, edges=movable_edges(chart, problem.design))
    return Mesher(*options)
