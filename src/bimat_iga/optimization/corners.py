"""Sharp inner corners of the outline. In solid the stress has no bound there, which no finite mesh can show.

Rule: where stress counts, the first stage cuts each one away, and no later step lets the solid reach it again.
"""

import numpy as np

from bimat_iga.domain.chart import Chart
from bimat_iga.domain.distances import signed_distance
from bimat_iga.optimization.goals import Goals
from bimat_iga.problem.stress import Stress
from bimat_iga.responses.stress import StressNorm
from bimat_iga.runtime.arrays import Floats, Mask

_SHARP = np.radians(200)  # the solid's angle from which the stress grows faster than the tenth root of the distance


def not_ignored(stress: Stress, chart: Chart, points: Floats) -> Mask:
    """Which of the (n, 2) chart points lie outside `stress.ignore`."""
    return np.all([np.ones(len(points), bool), *(signed_distance(s, chart, points) > 0 for s in stress.ignore)], axis=0)


def steering_norms(goals: Goals) -> list[StressNorm]:
    """The measures of stress that the objective and the limits are made of."""
    return [measure for measure in goals.local_measures if isinstance(measure, StressNorm)]


def corners_to_relieve(goals: Goals, chart: Chart) -> Floats:
    """(n, 2) in the domain. There are none unless the problem has holes, and a goal that reads a stress."""
    if goals.problem.materials.hole is None or not steering_norms(goals):
        return np.empty((0, 2))
    corners = chart.outline.at(np.flatnonzero(chart.outline.angles > _SHARP), 0.0).points
    return corners[not_ignored(goals.problem.stress, chart, chart.locate(corners))]
