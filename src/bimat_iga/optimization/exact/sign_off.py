"""The end of a run: its best design, on the mesh on which it is reported.

With `mesh.tolerance` that mesh is finer than the run's own, and an active limit may be missed there by the difference.
A run that has come to its end then goes on, on the refined mesh, until it meets the limit again.

A run works first on a coarse mesh and then on the user's, and remembers the best design on each. `assess` gives a
solved design its rank. The smaller rank is the better: first by the violation of the limits, then by the objective.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bimat_iga.accuracy.refinement import Refined, refine_to_tolerance
from bimat_iga.optimization.exact.adaptation import fitted_to
from bimat_iga.optimization.exact.iterate import Iterate, assess
from bimat_iga.optimization.exact.loop import iterate
from bimat_iga.optimization.progress import Progress, Ranked
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.stages import Iteration
from bimat_iga.runtime.arrays import Floats

_ROUNDS = 2  # The design hardly moves in a round, so the first round's mesh nearly always still serves.


def best_design(run: Run, progress: Progress) -> Floats:
    """Return the best design on the user's mesh. The coarse mesh's best is analysed there too, if it seems better."""
    best, of_coarse = progress.best, progress.coarse_best
    if of_coarse and (best is None or of_coarse.rank < best.rank):
        solution = run.solve(of_coarse.design, run.model)
        tried = assess(run, solution, progress.scales, run.goals.last_exponent)
        if best is None or tried.rank < best.rank:
            return of_coarse.design
    assert best  # Every run ranks at least its start, on one of the two meshes.
    return best.design


def restart_from(current: Iterate, design: Floats, progress: Progress) -> None:
    """Make a design on a new mesh the run's current and best one. Ranks from other meshes no longer compare."""
    progress.design = design
    progress.best, progress.coarse_best = Ranked(design, current.rank), None
    radius = max(progress.strategy.radius, SETTINGS.largest_motion)  # The trust region may have shrunk at the end.
    progress.strategy = fitted_to(replace(progress.strategy, radius=radius), current)  # It aims at the new violations.


def iterate_until_feasible(run: Run, progress: Progress, on_iteration: Callable[[Iteration], bool]) -> None:
    """Go on until the best design meets its limits. The run then keeps the reason for which it had ended before."""
    earlier_reason = progress.stop
    iterations = iterate(run, progress)  # It sets `progress.stop` anew in every iteration.
    next(iterations)  # The first item is the state as it was given.
    for _ in iterations:
        if on_iteration(Iteration(progress, partial(run.solve, progress.design, run.model))):
            progress.stop = "callback"
            return
        if progress.best and progress.best.rank.feasible:
            progress.stop = earlier_reason
            return


def sign_off(run: Run, progress: Progress, on_iteration: Callable[[Iteration], bool]) -> Refined:
    """Refine the mesh of the run's best design, and iterate on the refined mesh if a limit is missed there."""
    refined = refine_to_tolerance(run.solve(best_design(run, progress), run.model))
    for _ in range(_ROUNDS):
        was_refined = refined.solution.model is not run.model
        may_go_on = progress.stop in ("converged", "stalled") and progress.iteration < run.options.max_iterations
        if not was_refined or not may_go_on:
            break
        run = replace(run, model=refined.solution.model)
        current = assess(run, refined.solution, progress.scales, progress.strategy.last_p)
        if current.rank.feasible:
            break
        restart_from(current, refined.solution.coefficients, progress)
        iterate_until_feasible(run, progress, on_iteration)
        refined = refine_to_tolerance(run.solve(best_design(run, progress), run.model))
    return refined
