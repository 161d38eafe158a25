"""The stopping rule: a run has converged when its design is feasible, and its optimality is below the tolerance.

The optimality is the fraction of the objective that one more step could gain. A run also ends when its trust radius
collapses or a penalty grows without bound, and then says what kept it from converging.
"""

from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.settings import SETTINGS

REASONS = {
    "converged": "a step would change the objective by less than optimizer.tolerance",
    "no_interface": "the interface has vanished, so nothing is left to move",
    "stalled": "the steps have stalled, short of a stationary design",
    "infeasible": "no step brings the design closer to its limits",
    "load_path": "every step toward the limits cuts the load path, or cuts off a support",
    "analysis": "every step fails in its analysis",
    "callback": "the callback ended the run",
    "": "optimizer.max_iterations was reached",
}
CONVERGED = ("converged", "no_interface")


def is_stationary(current: Iterate, progress: Progress) -> bool:
    """Tell whether the optimality is below the tolerance, and the p-norms have reached their last exponent."""
    tolerance = current.run.options.tolerance
    if progress.coarse:  # Steps are cheap here, and a tighter tolerance leaves the user's mesh little to do.
        tolerance /= 3
    return progress.optimality < tolerance and current.p == progress.strategy.last_p


def stop_reason(current: Iterate, progress: Progress) -> str:
    """Return a key of `REASONS`, which is empty if the run goes on. On the coarse mesh it only ends the steps there."""
    strategy = progress.strategy
    best = progress.coarse_best if progress.coarse else progress.best
    found_feasible = best is not None and best.rank.feasible
    if not len(current.solution.mesh.connectivity.interface):
        return "no_interface" if current.rank.feasible else "infeasible"
    if is_stationary(current, progress) and (current.rank.feasible or progress.coarse):
        return "converged"
    # A tolerance of zero asks for all iterations, so a small radius then ends the run only after a failed trial.
    has_collapsed = strategy.radius < SETTINGS.least_radius and (current.run.options.tolerance > 0 or progress.failure)
    penalties_are_bounded = strategy.penalties.max(initial=0) < SETTINGS.firm_penalty**2
    if not has_collapsed and penalties_are_bounded:
        return ""
    if progress.failure == "analysis":
        return "analysis"
    if found_feasible:
        return "stalled"
    return progress.failure or "infeasible"
