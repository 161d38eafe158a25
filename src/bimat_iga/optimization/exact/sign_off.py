"""The end of a run: its best design, on the mesh on which it is reported.

With `mesh.tolerance` that mesh is finer than the run's own, and an active limit may be missed there by the difference.
A run that has come to its end then goes on, on the refined mesh, until it meets the limit again.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from bimat_iga.accuracy.refinement import Refined, refine_to_tolerance
from bimat_iga.optimization.exact.adaptation import fitted_to
from bimat_iga.optimization.exact.iterate import assess
from bimat_iga.optimization.exact.loop import iterate
from bimat_iga.optimization.progress import Progress, Ranked
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.stages import Iteration
from bimat_iga.runtime.arrays import Floats

_ROUNDS = 2  # The design hardly moves in a round, so the first round's mesh nearly always still serves.


def _best_design(run: Run, progress: Progress) -> Floats:
    """Return the best design on the user's mesh. The coarse mesh's best is analysed there too, if it seems better."""
    best, of_coarse = progress.best, progress.coarse_best
    if of_coarse and (best is None or of_coarse.rank < best.rank):
        tried = assess(run, run.solve(of_coarse.design, run.model), progress.scales, run.goals.last_exponent)
        if best is None or tried.rank < best.rank:
            return of_coarse.design
    assert best
    return best.design


def sign_off(run: Run, progress: Progress, on_iteration: Callable[[Iteration], bool]) -> Refined:
    """Refine the mesh of the run's best design, and iterate on the refined mesh if a limit is missed there."""
    refined = refine_to_tolerance(run.solve(_best_design(run, progress), run.model))
    for _ in range(_ROUNDS):
        model, stop = refined.solution.model, progress.stop
        may_go_on = stop in ("converged", "stalled") and progress.iteration < run.options.max_iterations
        if model is run.model or not may_go_on:
            break
        run = replace(run, model=model)
        current = assess(run, refined.solution, progress.scales, progress.strategy.last_p)
        if current.rank.feasible:
            break
        progress.design, progress.coarse_best = refined.solution.coefficients, None
        progress.best = Ranked(progress.design, current.rank)
        strategy = replace(progress.strategy, radius=max(progress.strategy.radius, SETTINGS.largest_motion))
        progress.strategy = fitted_to(strategy, current)
        iterations = iterate(run, progress)
        next(iterations)  # The first item is the state as it was given.
        for _ in iterations:
            if on_iteration(Iteration(progress, partial(run.solve, progress.design, model))):
                progress.stop = "callback"
                break
            if progress.best.rank.feasible:
                progress.stop = stop
                break
        refined = refine_to_tolerance(run.solve(progress.best.design, model))
    return refined
