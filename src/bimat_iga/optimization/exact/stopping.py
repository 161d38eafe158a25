"""The stopping rule: a run has converged when its design is feasible, and its optimality is below the tolerance.

Any other end says what kept it from that.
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
    """The coarse mesh asks for more, since its steps are cheap, and so that the user's mesh has little left to do."""
    tolerance = current.run.options.tolerance / (3 if progress.coarse else 1)
    return progress.optimality < tolerance and current.p == progress.strategy.last_p


def stop_reason(current: Iterate, progress: Progress) -> str:
    """A key of `REASONS`; empty if the run goes on. On the coarse mesh, a reason only ends the steps on that mesh."""
    best, strategy = progress.coarse_best if progress.coarse else progress.best, progress.strategy
    found_feasible = best is not None and best.rank.feasible
    if not len(current.solution.mesh.connectivity.interface):
        return "no_interface" if current.rank.feasible else "infeasible"
    if is_stationary(current, progress) and (current.rank.feasible or progress.coarse):
        return "converged"
    has_collapsed = strategy.radius < SETTINGS.least_radius and (current.run.options.tolerance > 0 or progress.failure)
    if not has_collapsed and strategy.penalties.max(initial=0) < SETTINGS.firm_penalty**2:
        return ""
    if progress.failure == "analysis":
        return "analysis"
    return "stalled" if found_feasible else progress.failure or "infeasible"
