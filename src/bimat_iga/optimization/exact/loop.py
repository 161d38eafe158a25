"""The exact stage: sequential quadratic programming with a trust radius. Each iteration analyses one trial.

    step.py          the quadratic program, from the current design
    correction.py    its trial design
    topology.py      or, now and then, the design without one of its features
    merit.py         whether the run goes on from the trial
    adaptation.py    the trust radius, the penalties and the aggregates for the next step
    stopping.py      whether the design is stationary, or cannot go on

A run starts on the coarse mesh, and stays on it until it would stop there. It finishes on the user's mesh.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.starts.given import finds_layout
from bimat_iga.optimization.exact.adaptation import after_trial, fitted_to
from bimat_iga.optimization.exact.correction import trial_design
from bimat_iga.optimization.exact.history import record
from bimat_iga.optimization.exact.iterate import Iterate, assess
from bimat_iga.optimization.exact.merit import gain_ratio
from bimat_iga.optimization.exact.step import LIMITS, Step, find_step
from bimat_iga.optimization.exact.stopping import is_stationary, stop_reason
from bimat_iga.optimization.exact.topology import Removal, is_worthwhile, next_removal
from bimat_iga.optimization.progress import Log, Progress, Ranked, Strategy
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.tables.optimizer import Optimizer
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError, LoadPathError
from bimat_iga.runtime.heap import return_freed_memory
from bimat_iga.studies.registry import studies_of


def first_progress(run: Run, start: Floats, earlier: Log) -> Progress:
    """Analyse the start, and return the state at iteration 0. A user's start is analysed on the user's mesh."""
    design, warnings = run.admissible(start)
    is_users_start = not finds_layout(run.model.problem)
    solution = run.solve(design, run.model if is_users_start else run.coarse_model)
    if is_users_start and not len(solution.mesh.connectivity.interface):
        raise InputError(
            "design has no interface, so the optimizer has nothing to move. Start with an inclusion, "
            "or remove the start or set optimizer.nucleate = true, and the run finds its own."
        )
    first_p = run.model.problem.stress.p
    strategy = Strategy.untrained(first_p, run.goals.last_exponent, len(run.goals.limits), design.size)
    progress = Progress(design, run.goals.scales(solution), strategy, replace(earlier, warnings=warnings))
    progress.coarse = run.coarse_model is not run.model
    current = assess(run, solution, progress.scales, strategy.p)
    progress.strategy = fitted_to(strategy, current)
    _keep_if_best(progress, current)
    record(progress, current, current)
    return progress


def iterate(run: Run, progress: Progress) -> Iterator[Progress]:
    """Yield the run's state as it is given, and then after each further iteration. `progress` changes in place."""
    if progress.unranked is not None:  # The checkpoint is an earlier release's, whose best design has no rank yet.
        solution = run.solve(progress.unranked, run.model)
        _keep_if_best(progress, assess(run, solution, progress.scales, progress.strategy.p))
        progress.unranked, progress.strategy = None, replace(progress.strategy, last_p=run.goals.last_exponent)
    current = analysed(run, progress, progress.design)
    _keep_if_best(progress, current)
    # A short run stays coarse: it is the beginning of a default one, and can be resumed as such.
    last = max(run.options.max_iterations, Optimizer().max_iterations)
    last_coarse = last - SETTINGS.fine_iterations
    while True:
        step = find_step(current, progress.strategy)
        progress.optimality = step.optimality if step else 0.0
        removal = next_removal(step, progress.removals, _removal_is_due(current, progress)) if step else None
        reason = "" if removal else stop_reason(current, progress)
        progress.stop = "" if progress.coarse else reason
        progress.multipliers = step.multipliers[LIMITS] if step else np.zeros(len(current.limits))
        yield progress
        if progress.stop or progress.iteration >= run.options.max_iterations:
            return

        progress.iteration += 1
        if progress.coarse and (reason or progress.iteration > last_coarse):
            current = _on_users_mesh(current, progress)
        elif removal:
            current = _try_removal(removal, progress)
        else:
            assert step
            current = _try_step(step, progress)
            _shorten_last_steps(progress, step, last - progress.iteration)
        if progress.iteration % SETTINGS.removal_interval == 0:
            return_freed_memory()


def analysed(run: Run, progress: Progress, design: Floats) -> Iterate:
    """Solve and assess a design on the mesh that the run is using."""
    solution = run.solve(design, run.coarse_model if progress.coarse else run.model)
    return assess(run, solution, progress.scales, progress.strategy.p)


def _shorten_last_steps(progress: Progress, step: Step, iterations_left: int) -> None:
    """Shrink the trust radius in a run that is about to end without a feasible design, since long steps overshoot."""
    has_feasible = progress.best is not None and progress.best.rank.feasible
    if iterations_left < SETTINGS.fine_iterations / 2 and not has_feasible:
        radius = min(progress.strategy.radius, step.reach / SETTINGS.growth)
        progress.strategy = replace(progress.strategy, radius=radius)


def _removal_is_due(current: Iterate, progress: Progress) -> bool:
    """Tell whether to try removing a thin feature: at intervals and before stopping, but not after the coarse mesh."""
    if not progress.coarse and current.run.coarse_model is not current.run.model:
        return False
    return is_stationary(current, progress) or progress.iteration % SETTINGS.removal_interval == 0


def _keep_if_best(progress: Progress, candidate: Iterate) -> None:
    """Remember the candidate if it ranks best on its mesh. Figures from the two meshes are not compared."""
    ranked = Ranked(candidate.solution.coefficients, candidate.rank)
    if candidate.solution.model is candidate.run.model:
        if progress.best is None or ranked.rank < progress.best.rank:
            progress.best = ranked
    elif progress.coarse_best is None or ranked.rank < progress.coarse_best.rank:
        progress.coarse_best = ranked


def _on_users_mesh(coarse: Iterate, progress: Progress) -> Iterate:
    """Go over to the user's mesh and the last exponent, from the coarse mesh's best design if it is clearly better."""
    design, best = coarse.x, progress.coarse_best
    if best and best.rank.feasible and best.rank.objective < coarse.objective - SETTINGS.removal_cost * coarse.size:
        design = best.design
    progress.coarse, progress.failure = False, ""
    radius = max(progress.strategy.radius, SETTINGS.largest_motion / SETTINGS.growth**2)  # It may have collapsed.
    progress.strategy = replace(progress.strategy, p=progress.strategy.last_p, radius=radius)
    current = analysed(coarse.run, progress, design)
    progress.strategy = fitted_to(progress.strategy, current)
    _keep_if_best(progress, current)
    record(progress, current, current)
    return current


def _try_step(step: Step, progress: Progress) -> Iterate:
    """Analyse the step's trial, and return the design from which the run goes on."""
    trial, progress.failure = _trial(step.start, progress, trial_design(step))
    ratio = gain_ratio(step, trial) if trial else 0.0
    current = trial if trial and ratio > 0 else step.start
    record(progress, current, trial)
    strategy = after_trial(progress.strategy, step, trial, ratio)
    if strategy.p != current.p:
        current, progress.removals = replace(current, p=strategy.p), []
    progress.strategy = fitted_to(strategy, current)
    return current


def _try_removal(removal: Removal, progress: Progress) -> Iterate:
    """Analyse the design without a feature, and return the design from which the run goes on."""
    start = removal.step.start
    progress.removals.append(removal.place)
    trial, _ = _trial(start, progress, removal.x, may_leave_support=True)
    current = trial if trial and is_worthwhile(removal, trial) else start
    record(progress, current, trial)
    if current is trial:
        progress.removals = [removal.place]
        # A removal leaves stubs with stress peaks, so the aggregates' exponent goes back by two doublings.
        lower_p = max(current.p / 4, current.solution.problem.stress.p)
        current = replace(current, p=min(lower_p, current.p))
        radius = max(progress.strategy.radius, SETTINGS.largest_motion)
        afresh = replace(progress.strategy, radius=radius, secants=progress.strategy.secants[:0])
        progress.strategy = fitted_to(afresh, current)
    return current


def _unused_supports(solution: Solution) -> dict[str, bool]:
    """Name the supports that holes have cut off, each with whether the design may do without it."""
    studies = studies_of(solution.problem)
    return {name: is_optional for study in studies for name, is_optional in study.unused_supports(solution).items()}


def _trial(
    current: Iterate, progress: Progress, x: Floats, may_leave_support: bool = False
) -> tuple[Iterate | None, str]:
    """Analyse a trial design. Return it with an empty reason, or else None with a key of `stopping.REASONS`."""
    try:
        trial = analysed(current.run, progress, x)
    except LoadPathError:
        return None, "load_path"
    except ComputationError as error:
        if (warning := f"A step was taken back because its analysis failed: {error}") not in progress.log.warnings:
            progress.log.warnings.append(warning)
        return None, "analysis"
    is_optional = _unused_supports(trial.solution)
    newly_cut_off = is_optional.keys() - _unused_supports(current.solution).keys()
    if not all(may_leave_support and is_optional[support] for support in newly_cut_off):
        return None, "load_path"
    _keep_if_best(progress, trial)
    return trial, ""
