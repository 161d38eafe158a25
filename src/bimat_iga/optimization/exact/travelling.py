"""A run under a travelling load, whose limits have to hold at every position and not only at those that steer it.

Each position is a load case, so a step costs as much as a dozen others. All steps are therefore taken on the coarse
mesh, by the run that is called `steering` here. The sign-off then searches for worse positions, adds those to the load
cases, and lets the run go on until it meets its limits again. Once the violations are small, it searches on the user's
mesh. A limit that is violated there gets a stricter bound on the coarse mesh.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bimat_iga.accuracy.positions import at_worst_positions
from bimat_iga.accuracy.refinement import Refined, refine_to_tolerance
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.optimization.exact.iterate import assess
from bimat_iga.optimization.exact.sign_off import best_design, iterate_until_feasible, restart_from, sign_off
from bimat_iga.optimization.goals import FEASIBLE
from bimat_iga.optimization.progress import LayoutProgress, Progress
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.stages import Iteration, run_stages
from bimat_iga.runtime.arrays import Floats


def _with_tables(model: Model, **tables: object) -> Model:
    """Return the model with other tables in its problem, which leave its mesh as it is."""
    return replace(model, problem=replace(model.problem, **tables))  # type: ignore[arg-type]


def _sign_off(run: Run, progress: Progress, on_iteration: Callable[[Iteration], bool]) -> Refined:
    """Go on from the best design until it meets its limits at all positions, or the run can do no more."""
    steering = replace(run, model=run.coarse_model)
    tightenings = np.zeros(len(run.goals.limits))

    def violations(solution: Solution) -> Floats:
        return assess(run, solution, progress.scales, progress.strategy.last_p).violations

    design, may_go_on = best_design(steering, progress), progress.stop in ("converged", "stalled", "")
    is_nearly_feasible = run.coarse_model is run.model
    while True:
        may_go_on = may_go_on and progress.iteration < run.options.max_iterations
        if may_go_on and not is_nearly_feasible:
            worst = at_worst_positions(steering.solve(design, steering.model))
            steering = replace(steering, model=worst.model)
            is_nearly_feasible = violations(worst).max(initial=0) < 2 * SETTINGS.stress_error
        if is_nearly_feasible or not may_go_on:
            refined = refine_to_tolerance(_with_tables(run.model, loads=steering.model.problem.loads).solve(design))
            missed = violations(refined.solution)
            if not may_go_on or missed.max(initial=0) <= FEASIBLE:
                return refined
            # The next design's peaks lie a little elsewhere, so the limits move by half of the mesh's error more.
            tightenings += np.where(missed > FEASIBLE, missed + SETTINGS.stress_error / 2, 0) * progress.scales.limits
            model = _with_tables(steering.model, loads=refined.solution.problem.loads)
            steering = replace(steering, model=model, goals=replace(run.goals, tightenings=tuple(tightenings)))

        current = assess(steering, steering.solve(design, steering.model), progress.scales, progress.strategy.last_p)
        restart_from(current, design, progress)
        before = progress.iteration
        iterate_until_feasible(steering, progress, on_iteration)
        design = best_design(steering, progress)
        is_met = progress.best is not None and progress.best.rank.feasible
        may_go_on = is_met and progress.stop != "callback" and progress.iteration > before


def run_and_sign_off(
    run: Run, start: Floats, resumed: LayoutProgress | Progress | None, on_iteration: Callable[[Iteration], bool]
) -> tuple[Progress, Refined]:
    """Run both stages, and return their state with the best design, as it is reported."""
    if not run.model.problem.has_travelling_load:
        progress = run_stages(run, start, resumed, on_iteration)
        return progress, sign_off(run, progress, on_iteration)
    allowed = run.options.max_iterations
    # Some iterations are saved for the sign-off.
    shortened = replace(run.options, max_iterations=allowed - min(SETTINGS.fine_iterations, allowed // 3))
    steering = replace(run, model=_with_tables(run.coarse_model, optimizer=shortened))
    progress = run_stages(steering, start, resumed, on_iteration)
    return progress, _sign_off(run, progress, on_iteration)
