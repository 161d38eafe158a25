"""The correction of a step for the stated widths.

Rule: a width is far from linear in the coefficients, so a step that keeps its linear model still breaks it. But it
needs no analysis. So the step's widths are measured at once, and a few of Newton's steps mend them before the trial.
"""

import numpy as np
from scipy.sparse.linalg import norm

from bimat_iga.optimization.mma import Inequalities, joined
from bimat_iga.optimization.projection import move_bounds, nearest_within, neutral
from bimat_iga.optimization.restoration import paced
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.widths import Narrows
from bimat_iga.runtime.arrays import Floats, scaled
from bimat_iga.splines.bezier import TINY

_WEIGHTS = 1e1, 3e2  # of what is left unmet against the change. More would magnify inequalities that conflict


def _stated_narrows(run: Run, x: Floats) -> list[Narrows]:
    return [run.narrows(width, x) for width in run.widths if width.stated]


def _lack(narrows: list[Narrows]) -> float:
    """The sum of the squared shares by which the discs miss their widths."""
    return sum(float((np.maximum(1 - own.discs.diameters / own.asked, 0) ** 2).sum()) for own in narrows)


def _least_change(run: Run, x: Floats, inequalities: Inequalities) -> Floats:
    scales = 1 / (norm(inequalities.rows, axis=1) + TINY)
    rows = scaled(inequalities.rows, rows=scales)
    return nearest_within(x, run.mirror, rows, rows @ x - scales * inequalities.slack, _WEIGHTS) - x


def widened(run: Run, x: Floats, move: float, binding: Floats) -> Floats:
    """A flat design near x that keeps the widths better.

    `binding`, (limits, coefficients), holds the gradients of the limits that are to stay as the step left them.
    """
    narrows = _stated_narrows(run, x)
    for _ in range(SETTINGS.corrections):
        if all(own.shortfall < SETTINGS.width_tolerance / 2 for own in narrows):
            break
        parts = [*(paced(own.inequalities, move) for own in narrows), run.regions.inequalities(x, move)]
        change = neutral(_least_change(run, x, joined(parts, len(x))), binding)
        change *= move / max(np.abs(change).max(), move)
        low, high = move_bounds(x, move)
        corrected = run.mirror @ run.regions.nudged(np.clip(x + change, low, high), low, high)
        found = _stated_narrows(run, corrected)
        if _lack(found) >= _lack(narrows):
            break
        x, narrows = corrected, found
    return x
