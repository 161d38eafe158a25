"""Restoring feasibility.

Rule: symmetry and the kept regions are imposed on the start at once, since they need no analysis. A violated limit is
worked off at a pace: each step must remove a share of what it could remove, and spends the rest on the objective.

By its gradient, a maximum can always be lowered at no cost, by a ripple. So a limit on one keeps most of its usual
price in every step, and costs more while it is violated. The design would otherwise drift far beyond it.
"""

from dataclasses import replace

import numpy as np

from bimat_iga.domain.start import finds_layout
from bimat_iga.optimization.conditioning import mirror_images
from bimat_iga.optimization.mma import Inequalities
from bimat_iga.optimization.run import Iterate, Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.runtime.arrays import Floats

_UNNOTICED = 0.02  # a change of a coefficient that moves the interface by a twentieth of a span


def admissible(run: Run, start: Floats) -> tuple[Floats, list[str]]:
    """The start, changed as little as symmetry and the kept regions demand, and warnings where that shows."""
    design, warnings = run.model.problem.design, []
    x = np.clip(start, -1, 1).ravel()
    if np.abs(run.mirror @ x - x).max() > _UNNOTICED / 2:
        # The union of the mirror images keeps the inclusions that their mean would erase.
        x = x[mirror_images(start.shape, design.symmetry)].min(axis=0)
        warnings.append("The start lacks design.symmetry, so it was united with its mirror image.")
    kept = run.regions.imposed(run.mirror @ x, run.mirror)
    if np.abs(kept - x).max() > _UNNOTICED:
        warnings.append(
            "The start was changed to respect design.keep, the clearance, or the solid under loads and supports."
        )
    return kept.reshape(start.shape), [*(() if finds_layout(run.model.problem) else warnings), *run.regions.warnings]


def paced(inequalities: Inequalities, move: float) -> Inequalities:
    """The same, of which a step of this size has to mend only a share of what it could."""
    attainable = move * abs(inequalities.rows).sum(axis=1)
    return replace(inequalities, slack=np.maximum(inequalities.slack, -SETTINGS.widening_pace * attainable))


def least_multipliers(current: Iterate, prices: list[float]) -> Floats:
    """(limits,) the least at which a step values each limit on a maximum; zero for the others."""
    usual = np.array(prices or 0.0)
    violations = np.minimum(current.evaluation.violations, SETTINGS.priced_violation)
    surcharge = SETTINGS.penalty * np.maximum(usual, SETTINGS.least_multiplier) * violations
    return np.maximum(SETTINGS.price_floor * usual + surcharge, 0) * current.peaks


def next_prices(prices: list[float], multipliers: Floats) -> list[float]:
    """A step that could not meet a limit has a huge multiplier, which counts only as a doubling."""
    usual = np.array(prices or 0.0)
    seen = np.minimum(multipliers, 2 * usual + SETTINGS.first_price)
    return (usual + SETTINGS.price_memory * (seen - usual)).tolist()


def tolerated_violations(current: Iterate, gradients: Floats, low: Floats, high: Floats, iteration: int) -> Floats:
    """(limits,) what a step between these bounds may leave of each violation, given their flat gradients."""
    evaluation, x = current.evaluation, current.x
    attainable = np.maximum(gradients * (x - low), gradients * (x - high)).sum(axis=1)
    margins = SETTINGS.peak_margin * current.peaks
    pace = np.interp(iteration, SETTINGS.pace_iterations, SETTINGS.pace)
    return np.maximum(evaluation.violations - pace * attainable, -margins)
