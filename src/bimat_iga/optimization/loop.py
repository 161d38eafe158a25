"""The design loop. Each iteration analyses one trial, and each part states its own rule:

    step.py          MMA's step, within the regions and the widths
    widening.py      its correction for the stated widths
    topology.py      or, now and then, the removal of a feature
    acceptance.py    go on from the trial, or take it back
    restoration.py   how fast a violated limit is worked off
    stopping.py      when the design has settled, or cannot go on

The rule for the mesh is here. A run starts on the coarse mesh, and stays on it until
its steps gain no more. It then finishes on the user's mesh, on which its result is always measured.
"""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.body import may_go_unused
from bimat_iga.analysis.idle import idle_loads, is_unloaded
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.domain.start import finds_layout
from bimat_iga.optimization.acceptance import Verdict, judge, merit_increase, next_trust
from bimat_iga.optimization.conditioning import mirror_matrix
from bimat_iga.optimization.curvature import remembered
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.history import keep_best, record
from bimat_iga.optimization.mma import adapt_spread
from bimat_iga.optimization.progress import Progress, starting_progress
from bimat_iga.optimization.regions import find_regions
from bimat_iga.optimization.restoration import admissible, next_prices
from bimat_iga.optimization.run import Iterate, Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.step import Proposal, propose, secant
from bimat_iga.optimization.stopping import verdict
from bimat_iga.optimization.topology import next_removal
from bimat_iga.optimization.widths import widths_of
from bimat_iga.responses.width import stated_widths
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError, LoadPathError
from bimat_iga.runtime.heap import return_freed_memory

_TIDYING = 8  # iterations between returns of freed memory


def prepare_run(model: Model, goals: Goals, start: Floats) -> Run:
    problem, span = model.problem, float(np.divide(model.boundary.chart.size, model.problem.design.spans).min())
    mirror = mirror_matrix(start.shape, problem.design.symmetry)
    regions = find_regions(goals, model.boundary, start.shape, mirror)
    return Run(model, goals, regions, [*widths_of(problem, span)], mirror, start.shape)


def iterate(run: Run, start: Floats, progress: Progress | None = None) -> Iterator[Progress]:
    """The run's state after each iteration, from iteration 0 or from a checkpoint's progress."""
    if progress is None:
        progress, current = _begin(run, start)
        yield progress
    else:
        current = _analysed(run, progress, progress.design)
        progress.stop = "" if progress.coarse else verdict(current, progress)

    last_coarse = max(run.options.max_iterations - SETTINGS.fine_iterations, SETTINGS.least_coarse_iterations)
    while not progress.stop and progress.iteration < run.options.max_iterations:
        progress.coarse_stop = verdict(current, progress) if progress.coarse else progress.coarse_stop
        leaves_coarse = progress.coarse and (progress.coarse_stop or progress.iteration >= last_coarse)
        progress.iteration += 1
        trial: Iterate | None
        if leaves_coarse:
            trial, accepted = _on_users_mesh(current, progress), True
        else:
            current = _with_new_exponents(current, progress)
            trial, accepted = _advance(current, progress)
        current = trial if trial and accepted else current
        record(progress, current, trial)
        progress.stop = "" if progress.coarse else verdict(current, progress)
        if progress.iteration % _TIDYING == 0:
            return_freed_memory()
        yield progress


def conclude(run: Run, progress: Progress, solution: Solution) -> list[str]:
    """Rank the best design by the solution that is reported. Returns a warning for each limit that it misses."""
    best = run.assess(solution, progress.iteration, progress.references)
    evaluation = best.evaluation
    excesses = [
        (limit.name, limit.bound, value, violation)
        for limit, value, violation in zip(evaluation.limits, evaluation.measured, evaluation.violations, strict=True)
    ]
    for name, least, width in stated_widths(solution):
        if width:
            excesses.append((name, least, width, 1 - width / least - SETTINGS.measured_width_tolerance))
    missed = [entry for entry in excesses if entry[-1] > SETTINGS.feasible]
    progress.final_rank = [max((float(entry[-1]) - SETTINGS.feasible for entry in missed), default=0.0), best.objective]
    cure = {
        "infeasible": " The limits cannot all be met from this start; relax one.",
        "load_path": " The solid that joins the loads and the supports cannot get thinner; raise design.spans.",
        "": " The run was not finished; raise optimizer.max_iterations and resume it.",
    }.get(progress.stop, "")
    return [
        f"The limit {name} = {bound:g} is not met: the design that comes closest has {value:.5g}.{cure}"
        for name, bound, value, _ in missed
    ]


def _analysed(run: Run, progress: Progress, design: Floats) -> Iterate:
    solution = run.solve(design.reshape(progress.design.shape), progress.coarse)
    return run.assess(solution, progress.iteration, progress.references)


def _begin(run: Run, start: Floats) -> tuple[Progress, Iterate]:
    """Iteration 0. A user's start is recorded on the user's mesh."""
    design, warnings = admissible(run, start)
    own_start = finds_layout(run.model.problem)
    solution = run.solve(design, coarse=own_start)
    if not len(solution.mesh.connectivity.interface) and not own_start:
        raise InputError(
            "design has no interface, so the optimizer has nothing to move. Start with an inclusion, "
            "or remove the start or set optimizer.nucleate = true, and the run finds its own."
        )
    if is_unloaded(solution):
        raise InputError(*idle_loads(solution))
    progress = starting_progress(design, run.goals.references(solution), warnings)
    current = run.assess(solution, 0, progress.references)
    record(progress, current, current)
    progress.coarse = run.coarse_model is not run.model
    if progress.coarse and not own_start:
        current = _analysed(run, progress, design)
    current.gradients  # noqa: B018  A method that cannot serve these goals is refused before any output.
    keep_best(progress, current)
    return progress, current


def _on_users_mesh(coarse: Iterate, progress: Progress) -> Iterate:
    """The same design. Steps on this mesh can gain about as much as the two meshes differ, which sets their number."""
    run, tolerance = coarse.run, coarse.run.options.tolerance
    if progress.best_rank[0] == 0 and not coarse.feasible:
        coarse = _analysed(run, progress, progress.best)
    progress.coarse, progress.best_rank, progress.failures, progress.changes = False, [], [], []
    progress.since, progress.coarse_tolerance = progress.iteration, tolerance
    current = _analysed(run, progress, coarse.x)
    keep_best(progress, current)
    difference = abs(current.objective - coarse.objective) / max(abs(current.objective), SETTINGS.least_scale)
    progress.fine_steps = 0 if difference < SETTINGS.agreement * tolerance else SETTINGS.window
    progress.coarse_stop = "" if difference > SETTINGS.coarse_error else progress.coarse_stop
    progress.trust = max(progress.trust, SETTINGS.fine_trust)
    return current


def _with_new_exponents(current: Iterate, progress: Progress) -> Iterate:
    """The same design, measured anew if the norms' exponents have just risen."""
    run = current.run
    now, before = run.goals.exponents(progress.iteration), run.goals.exponents(progress.iteration - 1)
    if now == before:
        return current
    current = run.assess(current.solution, progress.iteration, progress.references)
    progress.changes, progress.since = [], progress.iteration
    if now[0] != before[0]:  # The objective itself has changed, and with it the best design's rank.
        progress.best_rank = []
        keep_best(progress, _analysed(run, progress, progress.best))
        keep_best(progress, current)
    return current


def _advance(current: Iterate, progress: Progress) -> tuple[Iterate | None, bool]:
    """Try a removal if one is due, or else a step. Returns the trial, and whether it is accepted."""
    proposal = propose(current, progress)
    if progress.iteration >= progress.next_removal:
        if removal := next_removal(proposal, progress):
            return _try_removal(proposal, progress, *removal)
        progress.next_removal = progress.iteration + SETTINGS.topology_interval
    return _try_step(proposal, progress)


def _try_removal(proposal: Proposal, progress: Progress, x: Floats, cost: float) -> tuple[Iterate | None, bool]:
    trial, _ = _trial(proposal.start, progress, x, removal=True)
    accepted = trial is not None and merit_increase(proposal, trial) <= cost
    if accepted:
        progress.changes, progress.since, progress.secants = [], progress.iteration, progress.secants[:0]
        progress.trust = max(progress.trust, SETTINGS.fine_trust)
    else:
        progress.next_removal = progress.iteration + SETTINGS.topology_interval * 2**progress.refused_removals
    progress.refused_removals = 0 if accepted else min(progress.refused_removals + 1, SETTINGS.most_doublings)
    return trial, accepted


def _try_step(proposal: Proposal, progress: Progress) -> tuple[Iterate | None, bool]:
    trial, failure = _trial(proposal.start, progress, proposal.x)
    judged = judge(proposal, trial) if trial else Verdict(False)
    accepted, change, _ = judged
    step = proposal.descent.reshape(progress.design.shape)
    progress.failures = [*progress.failures, failure][-SETTINGS.window :] if failure else []
    progress.changes = [*progress.changes, change][-SETTINGS.window :]
    if trial and accepted and abs(change) < trial.run.options.tolerance and not trial.feasible:
        # Nothing is left to gain, and a long step's own curvature breaks the limits as fast as it mends them.
        judged = judged._replace(overshot=True)
    progress.trust = next_trust(progress.trust, judged)
    progress.secants = remembered(progress.secants, *secant(proposal, trial)) if trial else progress.secants
    progress.spread = adapt_spread(progress.spread, step, progress.last_step, SETTINGS.spread_scale)
    progress.prices = next_prices(progress.prices, proposal.multipliers) if accepted else progress.prices
    progress.last_step = step if accepted else progress.last_step
    if trial and accepted and trial.solution.body.islands > proposal.start.solution.body.islands:
        progress.next_removal = progress.iteration
    return trial, accepted


def _trial(current: Iterate, progress: Progress, x: Floats, removal: bool = False) -> tuple[Iterate | None, str]:
    """The analysed design, or else None and a key of `stopping.REASONS`. Only a removal may give up a support."""
    try:
        trial = _analysed(current.run, progress, x)
    except LoadPathError:
        return None, "load_path"
    except ComputationError as error:
        if (warning := f"A step was taken back because its analysis failed: {error}") not in progress.warnings:
            progress.warnings.append(warning)
        return None, "analysis"
    lost = [trial.solution.problem.supports[k] for k in trial.solution.body.cut_off - current.solution.body.cut_off]
    if not all(removal and may_go_unused(support) for support in lost):
        return None, "load_path"
    keep_best(progress, trial)
    return trial, ""
