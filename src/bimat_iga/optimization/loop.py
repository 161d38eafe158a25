"""The design loop: propose, analyse, accept or take back, and know when to stop."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.idle import idle_loads, is_unloaded
from bimat_iga.analysis.solution import Model
from bimat_iga.optimization.conditioning import symmetrize
from bimat_iga.optimization.goals import Evaluation, Goals, evaluate
from bimat_iga.optimization.mma import adapt_spread
from bimat_iga.optimization.nucleation import seeded
from bimat_iga.optimization.progress import Progress, starting_progress
from bimat_iga.optimization.regions import Regions, find_regions
from bimat_iga.optimization.step import Proposal, propose
from bimat_iga.responses.stress import POINT_SUMS, standard_responses
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import ComputationError, InputError, LoadPathError
from bimat_iga.runtime.heap import return_freed_memory
from bimat_iga.splines.control import MATRIX

FEASIBLE = 1e-4
"""A limit counts as met within this share of its bound."""
REASONS = {
    "converged": "the objective changes by less than optimizer.tolerance",
    "infeasible": "no step brings the design closer to its limits",
    "no_interface": "the interface has vanished, so nothing is left to move",
    "": "optimizer.max_iterations was reached",
}
_WINDOW = 5  # trials that must all be small for a run to stop
_TIDYING = 8  # iterations between returns of freed memory
_SEEDING_PAUSE = 5
_MOST_FRAMES = 60
_BREAKING = 0.2
"""What a break may add to the merit at the start; it halves every 15 iterations."""
_JUMPS = 1e-3, 0.05
"""The most that a new mesh is believed to add to the merit: as a rule, and where responses jump."""


def _admissible(model: Model, start: Floats, regions: Regions) -> tuple[Floats, list[str]]:
    """The start, changed as little as symmetry and the kept regions demand."""
    symmetry, warnings = model.problem.design.symmetry, []
    design = symmetrize(np.clip(start, -1, 1), symmetry)
    if np.abs(design - start).max() > 0.011:
        # The union of the mirror images keeps the inclusions that their mean would erase.
        for axis in (1 - "xy".index(name) for name in symmetry):
            start = np.minimum(start, np.flip(start, axis))
        design = np.clip(start, -1, 1)
        warnings.append("The start lacks design.symmetry, so it was united with its mirror image.")
    before = design
    for _ in range(10):
        design = symmetrize(regions.repair(design.ravel(), rounds=300).reshape(start.shape), symmetry)
    if regions.slack(design.ravel()).min(initial=0) < -1e-4:
        raise InputError(
            "design.keep cannot be met with these knot spans and this symmetry. Raise design.spans, "
            "or move the regions apart."
        )
    if np.abs(design - before).max() > 0.02:
        warnings.append(
            "The start was changed to respect design.keep, the clearance, or the solid under loads and supports."
        )
    return design, warnings


def _move_limit(model: Model, iteration: int) -> float:
    return model.problem.optimizer.move_limit or (0.1 if iteration <= 10 else 0.05)


def _violation(evaluation: Evaluation) -> float:
    return float(evaluation.violations.max(initial=0))


def _keep_best(progress: Progress, evaluation: Evaluation) -> None:
    rank = [max(_violation(evaluation) - FEASIBLE, 0), evaluation.objective.value]
    if not progress.best_rank or rank < progress.best_rank:
        progress.best, progress.best_rank = evaluation.solution.coefficients, rank


def _record(progress: Progress, current: Evaluation, tried: float, accepted: bool, p: float) -> None:
    solution = current.solution
    named = standard_responses(solution.problem)
    progress.history.append(
        {
            "iteration": progress.iteration,
            "objective": current.objective.value,
            **{name: response.linearize(solution).value for name, response in named.items()},
            **{
                limit.name: float(value)
                for limit, value in zip(current.limits, current.measured, strict=True)
                if not limit.name.endswith(("fraction", "compliance"))
            },
            "violation": _violation(current),
            "trial_objective": tried,
            "accepted": int(accepted),
            "step": float(np.abs(solution.coefficients - progress.design).max()),
            "p": p,
            "elements": len(solution.mesh.materials),
        }
    )
    progress.design = solution.coefficients
    stride = 1 << (progress.iteration // _MOST_FRAMES).bit_length()
    if progress.iteration % stride == 0:
        kept = [k for k, number in enumerate(progress.frame_iterations) if number % stride == 0]
        progress.frames = np.concatenate([progress.frames[kept], progress.design[None].astype(np.float32)])
        progress.frame_iterations = [*(progress.frame_iterations[k] for k in kept), progress.iteration]


def _verdict(progress: Progress, current: Evaluation, settled_exponents: bool) -> str:
    optimizer = current.solution.problem.optimizer
    seeding_open = optimizer.nucleate and not progress.failed_seedings
    if not len(current.solution.mesh.connectivity.interface) and not seeding_open:
        return "no_interface" if _violation(current) <= FEASIBLE else "infeasible"
    if (
        len(progress.changes) < _WINDOW
        or max(progress.changes) >= optimizer.tolerance
        or not settled_exponents
        or seeding_open
    ):
        return ""
    if _violation(current) <= FEASIBLE:
        return "converged"
    # A small violation is still being worked off; only a design that no longer moves gives up.
    recent = [row["violation"] for row in progress.history[-3 * _WINDOW :]]
    stuck = len(recent) == 3 * _WINDOW and min(recent) > FEASIBLE and recent[-1] > 0.98 * recent[0]
    return ("converged" if progress.best_rank[0] == 0 else "infeasible") if stuck else ""


def _curves(evaluation: Evaluation) -> Ints:
    """The numbers of all curves of the interface, and of the closed ones."""
    connectivity = evaluation.solution.mesh.connectivity
    sides = connectivity.interface_sides(MATRIX)
    starts, ends = connectivity.side_nodes(sides)[:, [0, 3]].T
    return len(connectivity.chains(sides)) - np.array([0, len(np.setdiff1d(starts, ends))])


def _judge(proposal: Proposal, trial: Evaluation, iteration: int) -> tuple[bool, float]:
    """Whether to go on from the trial, and the objective's relative change apart from jumps."""
    current, problem = proposal.start, trial.solution.problem
    harm, change = proposal.harm(trial), abs(trial.objective.value - current.objective.value) / proposal.scale
    if harm <= 1e-12 or trial.solution.mesh.connectivity.matches(current.solution.mesh.connectivity):
        return harm <= 1e-12, change
    # A thin member resists until it breaks, so a change of topology may cost something at first.
    if harm <= _BREAKING * 0.5 ** (iteration / 15) and (_curves(trial) < _curves(current)).any():
        return True, change
    jumpy = problem.mesh.interface == "smoothed" or (
        problem.objective.stress_weight and problem.stress.measure in POINT_SUMS
    )
    if harm > _JUMPS[bool(jumpy)]:
        return False, change
    smooth = proposal.smooth_harm(trial)
    return smooth <= 0, min(change, abs(smooth))


def _try(model: Model, goals: Goals, progress: Progress, current: Evaluation, design: Floats) -> Evaluation | None:
    """None where the design cuts the load path, cuts off a support, or cannot be solved."""
    try:
        trial = evaluate(goals, model.solve(design), goals.exponents(progress.iteration), progress.references)
    except LoadPathError:
        return None
    except ComputationError as error:
        if (warning := f"A step was taken back because its analysis failed: {error}") not in progress.warnings:
            progress.warnings.append(warning)
        return None
    if trial.solution.body.cut_off - current.solution.body.cut_off:
        return None
    _keep_best(progress, trial)
    return trial


def _advance(
    model: Model, goals: Goals, regions: Regions, progress: Progress, current: Evaluation
) -> tuple[Evaluation | None, bool]:
    """Try one design: new seeds if it is time for them and they promise to pay, or else MMA's step."""
    iteration = progress.iteration
    proposal = propose(current, regions, progress, progress.trust * _move_limit(model, iteration))
    bare = not len(current.solution.mesh.connectivity.interface)
    if model.problem.optimizer.nucleate and (iteration >= progress.next_seeding or bare):
        seeds = seeded(proposal, regions)
        trial = None if seeds is None else _try(model, goals, progress, current, seeds)
        accepted = trial is not None and proposal.harm(trial) < 0
        progress.failed_seedings = 0 if accepted else progress.failed_seedings + 1
        progress.next_seeding = iteration + _SEEDING_PAUSE * 2 ** min(progress.failed_seedings, 3)
        if accepted:
            progress.changes, progress.trust = [], max(progress.trust, 0.5)
        if seeds is not None:
            return trial, accepted

    trial = _try(model, goals, progress, current, proposal.design)
    accepted, change = _judge(proposal, trial, iteration) if trial else (False, progress.trust)
    step = proposal.design - progress.design
    if trial:
        progress.stiffness = proposal.stiffness(trial)
    progress.changes = [*progress.changes, change][-_WINDOW:]
    progress.trust = min(1.0, 1.4 * progress.trust) if accepted else max(progress.trust / 2, 1e-6)
    progress.growth = proposal.growth
    progress.spread = adapt_spread(progress.spread, step, progress.last_step, 0.2)
    progress.last_step = step if accepted else progress.last_step
    return trial, accepted


def iterate(model: Model, goals: Goals, start: Floats, progress: Progress | None = None) -> Iterator[Progress]:
    """The run's state after each iteration, from iteration 0 or from a checkpoint's progress."""
    optimizer, regions = model.problem.optimizer, find_regions(model.problem, model.boundary, start)
    if progress is None:
        design, warnings = _admissible(model, start, regions)
        solution = model.solve(design)
        if not len(solution.mesh.connectivity.interface) and not optimizer.nucleate:
            raise InputError(
                "design has no interface, so the optimizer has nothing to move. Start with an inclusion "
                "in design.shapes, or set optimizer.nucleate = true."
            )
        if is_unloaded(solution):
            raise InputError(*idle_loads(solution))
        progress = starting_progress(design, goals.references(solution), warnings)
        current = evaluate(goals, solution, goals.exponents(0), progress.references)
        current.gradients  # noqa: B018  A method that cannot serve these goals is refused before any output.
        _keep_best(progress, current)
        _record(progress, current, current.objective.value, True, max(goals.exponents(0)))
        yield progress
    else:
        current = evaluate(
            goals, model.solve(progress.design), goals.exponents(progress.iteration), progress.references
        )
        progress.stop = _verdict(progress, current, goals.exponents(progress.iteration) == goals.exponents(10**6))

    while not progress.stop and progress.iteration < optimizer.max_iterations:
        progress.iteration += 1
        exponents, earlier = goals.exponents(progress.iteration), goals.exponents(progress.iteration - 1)
        if exponents != earlier:
            current = evaluate(goals, current.solution, exponents, progress.references)
            progress.changes = []
        if exponents[0] != earlier[0]:  # The objective itself has changed, so the best is measured anew.
            progress.best_rank = []
            _keep_best(progress, evaluate(goals, model.solve(progress.best), exponents, progress.references))
            _keep_best(progress, current)
        trial, accepted = _advance(model, goals, regions, progress, current)
        current = trial if trial and accepted else current
        _record(progress, current, trial.objective.value if trial else np.nan, accepted, max(exponents))
        progress.stop = _verdict(progress, current, exponents == goals.exponents(10**6))
        if progress.iteration % _TIDYING == 0:
            return_freed_memory()
        yield progress
