"""The points of the outline at which the stress is singular: re-entrant corners, and the ends of rigid supports.

If solid reaches such a point, the exact stress has no bound there, which no finite mesh can show. So in a run that
limits the stress, the first stage cuts each one away, and no later step lets the solid reach it again.
"""

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.distances import signed_distance
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.meshing.boundary import range_ends
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.stress import Stress
from bimat_iga.runtime.arrays import Floats, Mask

_SHARP = np.radians(200)
"""Above this interior angle, the stress at a distance r from the corner grows faster than r^(−1/10)."""


def not_ignored(stress: Stress, chart: Chart, points: Floats, depth: float = 0.0) -> Mask:
    """Mark the (n, 2) points of the chart that lie outside `stress.ignore`, or less than `depth` within it."""
    outside = [signed_distance(shape, chart, points) > -depth for shape in stress.ignore]
    return np.all([np.ones(len(points), bool), *outside], axis=0)


def _support_ends(problem: Problem, boundary: Boundary) -> Floats:
    """Return the (n, 2) points at which a rigid support ends in the middle of an edge."""
    outline, ends = boundary.chart.outline, [np.empty((0, 2))]
    for support, place in zip(problem.supports, boundary.places_of("supports"), strict=True):
        if isinstance(place, tuple) and not support.stiffness:
            ends.append(range_ends(outline, place))
    points = np.concatenate(ends)
    vertices = outline.at(np.arange(len(outline.angles)), 0.0).points
    distances, _ = KDTree(vertices).query(points)
    return points[distances > TOUCH * outline.size]


def sharp_corners(problem: Problem, boundary: Boundary) -> Floats:
    """Return the (n, 2) singular points of the outline at which the problem counts the stress."""
    chart = boundary.chart
    corners = chart.outline.at(np.flatnonzero(chart.outline.angles > _SHARP), 0.0).points
    if problem.stress.counts_singular_points:
        corners = np.r_[corners, _support_ends(problem, boundary)]
    return corners[not_ignored(problem.stress, chart, chart.locate(corners))]
