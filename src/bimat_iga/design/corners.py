"""Sharp inner corners of the outline, and ends of supports, which act as the tips of cracks.

In solid the stress has no bound there, which no finite mesh can show. Where stress counts, the first stage cuts each
one away, and no later step lets the solid reach it again.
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
"""From this angle of the solid on, the stress grows faster than the tenth root of the distance."""


def not_ignored(stress: Stress, chart: Chart, points: Floats, depth: float = 0.0) -> Mask:
    """Which of the (n, 2) chart points lie outside `stress.ignore`, or less than this depth within it."""
    outside = [signed_distance(shape, chart, points) > -depth for shape in stress.ignore]
    return np.all([np.ones(len(points), bool), *outside], axis=0)


def _support_ends(problem: Problem, boundary: Boundary) -> Floats:
    """The (n, 2) points at which a rigid support ends, and its edge goes on."""
    outline, ends = boundary.chart.outline, [np.empty((0, 2))]
    for support, place in zip(problem.supports, boundary.places_of("supports"), strict=True):
        if isinstance(place, tuple) and not support.stiffness:
            ends.append(range_ends(outline, place))
    points, vertices = np.concatenate(ends), outline.at(np.arange(len(outline.angles)), 0.0).points
    return points[KDTree(vertices).query(points)[0] > TOUCH * outline.size]


def sharp_corners(problem: Problem, boundary: Boundary) -> Floats:
    """The (n, 2) such corners at which the stress counts."""
    chart = boundary.chart
    corners = chart.outline.at(np.flatnonzero(chart.outline.angles > _SHARP), 0.0).points
    if problem.stress.counts_singular_points:
        corners = np.r_[corners, _support_ends(problem, boundary)]
    return corners[not_ignored(problem.stress, chart, chart.locate(corners))]
