"""The first stage's iterations: MMA on the densities, with a fixed schedule from gray to sharp.

The exact mesh finishes a shape well, but cannot open a hole, so it keeps much of whatever layout it starts from.
Densities can change anywhere. Their iterations count up to −1, so that 0 is the start of the exact stage.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.mixture import Mixture
from bimat_iga.optimization.goals import smoothed
from bimat_iga.optimization.layout.contours import densities_of, rough_design
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.settings import SETTINGS
from bimat_iga.optimization.layout.stage import Analysis, Stage
from bimat_iga.optimization.progress import LayoutProgress, Log, Scales
from bimat_iga.optimization.solvers.mma import adapt_asymptotes, mma_step
from bimat_iga.responses.algebra import Linearization, Smoothed, chain
from bimat_iga.responses.of_mixtures import Amount
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.sensitivity.adjoint import is_geometric
from bimat_iga.splines.bezier import TINY
from bimat_iga.studies.elasticity.responses.stress import MaxStress, StressNorm
from bimat_iga.studies.registry import standard_responses, studies_of

_FRAMES = 10
"""The number of layouts that the report shows."""


class _Excess(NamedTuple):
    """A limit as a mixture feels it."""

    violation: float
    part: Linearization
    """Its change is the violation's."""
    is_local: bool
    """Whether its figure sees too little of the part to lay that out from gray."""


def gray_start(stage: Stage, start: Floats) -> LayoutProgress:
    """Gray, or halfway from there to the start if the problem gives one."""
    grid = stage.grid
    gray = np.full(grid.fixed.shape, 0.5)
    variables = (gray + densities_of(grid, start)) / 2 if grid.problem.design.starts else gray
    variables = np.where(np.isnan(grid.fixed), variables, grid.fixed)
    log = Log(np.empty((0, *start.shape), np.float32))
    return LayoutProgress(variables, gray.copy(), np.zeros(gray.shape), log, -SETTINGS.iterations - 1)


def descend(stage: Stage, progress: LayoutProgress) -> Iterator[LayoutProgress]:
    """The state after each of the remaining iterations."""
    log = progress.log
    while progress.iteration < -1:
        progress.iteration += 1
        _advance(stage, progress, 1 + progress.iteration / SETTINGS.iterations)
        if progress.iteration % (SETTINGS.iterations // _FRAMES) == 0:
            frame = rough_design(stage.grid, progress.variables, log.frames.shape[1:]).astype(np.float32)
            log.frames = np.concatenate([log.frames, frame[None]])
            log.frame_iterations.append(progress.iteration)
        yield progress


def _scales(analysis: Analysis) -> Scales:
    """The goals' scales, with that of the figure from its surrogate."""
    goals = analysis.stage.goals
    figure = abs(analysis.linearize(goals.main(SETTINGS.exponent)).value)
    return replace(goals.scales(analysis.solution), figure=figure or 1.0)


def _excesses(analysis: Analysis, scales: Scales, holds_up_volume: bool) -> Iterator[_Excess]:
    """A limit on the interface's stress is left to the exact stage, unless it holds up the volume against the
    objective."""
    for limit, scale in zip(analysis.stage.goals.limits, scales.limits, strict=True):
        stress = limit.response.place if isinstance(limit.response, MaxStress) else limit.response
        if isinstance(stress, StressNorm) and stress.on_interface and not holds_up_volume:
            continue
        response = analysis.surrogate(smoothed(limit.response, SETTINGS.exponent))
        part = response.linearize(analysis.solution)
        value, slope = part.value, limit.sign / scale
        if isinstance(response, Smoothed):
            value = response.peak(analysis.solution) or 0.0
            slope *= response.peak_over_norm(value, part.value)
        if part.terms or part.work:
            is_local = stress.is_local
            yield _Excess(limit.sign * (value - limit.bound) / scale, chain(0.0, (slope, part)), is_local)


def _with_stiffness(analysis: Analysis, objective: Linearization, is_local: bool, time: float) -> Linearization:
    """The objective and some compliance, as relative changes. That keeps every load joined to a support.

    A little of the solid's volume is added too, so that what carries nearly nothing goes.
    """
    load_path = studies_of(analysis.stage.goals.problem)[0].load_path
    if load_path is None:
        return objective
    weight = SETTINGS.stiffness_weight
    if is_local:
        weight = float(np.interp(time, (0, SETTINGS.sharpening[0]), SETTINGS.local_stiffness_weights))
    compliance = analysis.linearize(load_path)
    weight *= (abs(objective.value) or 1.0) / (abs(compliance.value) or 1.0)
    solid = Amount(analysis.mixture, 1.0 * analysis.mixture.solid).linearize(analysis.solution)
    of_solid = SETTINGS.idle_energy * weight * abs(compliance.value) / solid.value
    return chain(objective.value, (1.0, objective), (weight, compliance), (of_solid, solid))


def _tightest(excesses: list[_Excess]) -> Linearization:
    """A smooth maximum of the limits' values over their bounds."""
    ratios = np.maximum([1 + excess.violation for excess in excesses], TINY**0.1)
    shares = (ratios / ratios.max()) ** SETTINGS.exponent
    return chain(ratios.max(), *zip(shares / shares.sum(), (excess.part for excess in excesses), strict=True))


def _next_budget(budget: float | None, amount: float, tightest: float) -> float:
    """The budget moves until the tightest limit binds. It never runs far ahead of the amount that is in use."""
    in_use = min(budget or amount, amount * (1 + SETTINGS.budget_step))
    return max(in_use * np.exp(SETTINGS.budget_step * np.tanh(4 * np.log(tightest))), SETTINGS.least_budget)


def _take_step(progress: LayoutProgress, analysis: Analysis, lowered: Linearization, excesses: list[_Excess]) -> None:
    """Take MMA's step on the free variables."""
    x, free = progress.variables, np.isnan(analysis.stage.grid.fixed)
    gradients = np.array([analysis.gradient(part) for part in (lowered, *(excess.part for excess in excesses))])
    violations = np.array([excess.violation for excess in excesses])
    if not (np.isfinite(violations).all() and np.isfinite(gradients).all()):
        raise ComputationError("The objective or a constraint is not a finite number. Check its integrand.")
    step = np.zeros(x.shape)
    if free.any():
        move = SETTINGS.move_limit * (SETTINGS.sharpness[0] / analysis.mixture.interpolation.sharpness) ** 0.5
        low, high = np.clip([x[free] - move, x[free] + move], 0, 1)
        distances = progress.asymptote_distances[free]
        step[free] = mma_step(x[free], gradients[:, free], violations, distances, low, high).x - x[free]
    progress.asymptote_distances = adapt_asymptotes(progress.asymptote_distances, step, progress.last_step, 1.0)
    progress.variables, progress.last_step = x + step, step


def _advance(stage: Stage, progress: LayoutProgress, time: float) -> None:
    """Analyse the variables, take a step from them, and note both."""
    goals = stage.goals
    analysis = stage.solve(
        Mixture(
            goals.problem.materials, ranked(goals.problem), stage.interpolation(time), stage.filter(progress.variables)
        )
    )
    progress.scales = progress.scales or _scales(analysis)
    objective = analysis.linearize(goals.objective(SETTINGS.exponent, progress.scales))
    is_amount = is_geometric(objective) and bool(objective.terms) and goals.weight > 0
    excesses = list(_excesses(analysis, progress.scales, is_amount))
    violation = max((excess.violation for excess in excesses), default=0.0)

    physical = [excess for excess in excesses if not is_geometric(excess.part)]
    if is_amount and physical:
        # Least volume would collapse, and the layout would be whatever grows back. So objective and limits change
        # places.
        lowered, is_local = _tightest(physical), any(excess.is_local for excess in physical)
        budget = progress.budget = _next_budget(progress.budget, objective.value, lowered.value)
        over_budget = _Excess(objective.value / budget - 1, chain(0.0, (1 / budget, objective)), is_local=False)
        excesses = [over_budget, *(excess for excess in excesses if is_geometric(excess.part))]
    else:
        lowered = objective
        is_local = bool(goals.problem.objective.stress_weight) or goals.figure.is_local
    _take_step(progress, analysis, _with_stiffness(analysis, lowered, is_local, time), excesses)

    progress.log.layout_history.append(
        {
            "iteration": progress.iteration,
            "objective": objective.value,
            **{name: analysis.linearize(figure).value for name, figure in standard_responses(goals.problem).items()},
            "violation": max(violation, 0.0),
            "trial_objective": objective.value,
            "accepted": 1,
            "step": float(np.abs(progress.last_step).max()),
            "p": SETTINGS.exponent,
            "elements": len(stage.centers),
        }
    )
