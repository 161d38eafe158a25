"""Stopping.

Rule: a design has settled once the objective has changed by less than the tolerance in each of the last few steps,
where a refused step changes nothing, or by less than that on average over many. A settled design that is feasible has
converged. One that is not goes on only while its violation still falls. If all steps fail, the run says why.
Steps that follow a true maximum never grow calm, and members may slide for ever. So such a run, and any long one, also
ends once its best design has levelled off.
"""

import numpy as np

from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.run import Iterate
from bimat_iga.optimization.settings import SETTINGS

REASONS = {
    "converged": "the objective changes by less than optimizer.tolerance",
    "levelled": "the best feasible design hardly improves any more",
    "infeasible": "no step brings the design closer to its limits",
    "no_interface": "the interface has vanished, so nothing is left to move",
    "load_path": "every step toward the limits cuts the load path, or cuts off a support",
    "analysis": "every step fails in its analysis",
    "": "optimizer.max_iterations was reached",
}
SETTLED = ("converged", "levelled", "no_interface")
"""The reasons with which a run counts as converged."""
_LAST_ITERATION = 10**6


def _restoring(progress: Progress) -> bool:
    """Whether the violation is still being worked off."""
    recent = [row["violation"] for row in progress.history[-SETTINGS.patience :]]
    if len(recent) < SETTINGS.patience or min(recent) <= SETTINGS.feasible:
        return True
    return recent[-1] < (1 - SETTINGS.least_restoration) * recent[0]


def _is_still(progress: Progress, tolerance: float) -> bool:
    return len(progress.changes) >= SETTINGS.window and max(map(abs, progress.changes)) < tolerance


def _has_no_trend(progress: Progress, tolerance: float) -> bool:
    """Whether the objective only wavers, among designs of which some are feasible."""
    count, rows = SETTINGS.trend, progress.history[progress.since :]
    if len(rows) < 2 * count or min(row["violation"] for row in rows[-count:]) > SETTINGS.feasible:
        return False
    before, now = np.median(np.reshape([row["objective"] for row in rows[-2 * count :]], (2, count)), axis=1)
    return bool(abs(now - before) < count * tolerance * max(abs(now), SETTINGS.least_scale))


def _has_levelled(progress: Progress, tolerance: float) -> bool:
    """Whether the best feasible design has hardly improved for a long time."""
    rows = progress.history[progress.since :]
    feasible = [row["objective"] if row["violation"] <= SETTINGS.feasible else np.inf for row in rows]
    before = min(feasible[: -SETTINGS.plateau], default=np.inf)
    if before == np.inf:
        return False
    return before - min(feasible) < SETTINGS.plateau_gain * tolerance * max(abs(before), SETTINGS.least_scale)


def _is_confirmed(progress: Progress, tolerance: float) -> bool:
    """Whether a design that settled on the coarse mesh is feasible on the user's, and has had its steps there."""
    settled = progress.coarse_stop in SETTLED and tolerance >= progress.coarse_tolerance
    if progress.coarse or not settled or progress.best_rank[0] > 0:
        return False
    return progress.iteration - progress.since >= progress.fine_steps


def verdict(current: Iterate, progress: Progress) -> str:
    """A key of `REASONS`; empty if the run goes on."""
    run = current.run
    if not len(current.solution.mesh.connectivity.interface):
        return "no_interface" if current.feasible else "infeasible"
    last_failure = progress.failures[-1] if len(progress.failures) >= SETTINGS.window else ""
    if last_failure and (last_failure == "analysis" or progress.best_rank[0] > 0):
        return last_failure
    if run.goals.exponents(progress.iteration) != run.goals.exponents(_LAST_ITERATION):
        return ""
    if _has_no_trend(progress, run.options.tolerance):
        return "converged"
    if _is_confirmed(progress, run.options.tolerance):
        return progress.coarse_stop
    follows_maximum = bool(run.goals.local_measures) and run.goals.exponents(0) != run.goals.exponents(_LAST_ITERATION)
    is_long = progress.iteration >= max(SETTINGS.long_run, SETTINGS.long_share * run.options.max_iterations)
    if (follows_maximum or is_long) and _has_levelled(progress, run.options.tolerance):
        return "levelled"
    if not _is_still(progress, run.options.tolerance):
        return ""
    if current.feasible:
        return "converged"
    if any(progress.changes) and _restoring(progress):
        return ""
    return "converged" if progress.best_rank[0] == 0 else "infeasible"
