"""Stopping.

Rule: a design has settled once the objective has changed by less than the tolerance in each of the last few steps,
where a refused step changes nothing. A settled design that is feasible has converged. One that is not goes on only
while its violation still falls, and the reason that it then gives is the one that the refused steps showed.
"""

from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.run import Iterate
from bimat_iga.optimization.settings import SETTINGS

REASONS = {
    "converged": "the objective changes by less than optimizer.tolerance",
    "infeasible": "no step brings the design closer to its limits",
    "no_interface": "the interface has vanished, so nothing is left to move",
    "load_path": "every step toward the limits cuts the load path, or cuts off a support",
    "analysis": "every step fails in its analysis",
    "": "optimizer.max_iterations was reached",
}
_LAST_ITERATION = 10**6


def _restoring(progress: Progress) -> bool:
    """Whether the violation is still being worked off."""
    recent = [row["violation"] for row in progress.history[-SETTINGS.patience :]]
    if len(recent) < SETTINGS.patience or min(recent) <= SETTINGS.feasible:
        return True
    return recent[-1] < (1 - SETTINGS.least_restoration) * recent[0]


def verdict(current: Iterate, progress: Progress) -> str:
    """A key of `REASONS`; empty if the run goes on."""
    run, changes = current.run, progress.changes
    if not len(current.solution.mesh.connectivity.interface):
        return "no_interface" if current.feasible else "infeasible"
    if len(changes) < SETTINGS.window or max(map(abs, changes)) >= run.options.tolerance:
        return ""
    all_failed = len(progress.failures) >= SETTINGS.window
    if all_failed and (progress.failures[-1] == "analysis" or not current.feasible):
        return progress.failures[-1]
    if run.goals.exponents(progress.iteration) != run.goals.exponents(_LAST_ITERATION):
        return ""
    if current.feasible:
        return "converged"
    if any(changes) and _restoring(progress):
        return ""
    return "converged" if progress.best_rank[0] == 0 else "infeasible"
