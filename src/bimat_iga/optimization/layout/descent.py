"""The first stage's iterations: MMA on the densities, with a fixed schedule from gray to sharp.

The exact mesh finishes a shape well, but cannot open a hole, so it keeps much of whatever layout it starts from.
Densities can change anywhere. Their iterations count up to −1, so that 0 is the start of the exact stage.

Under a limit such as a stress, minimizing the volume directly would collapse the layout. So objective and limits change
places: the tightest limit is minimized under a budget of volume, and the budget moves until that limit just binds.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.mixture import Mixture
from bimat_iga.optimization.goals import NOT_FINITE, smoothed
from bimat_iga.optimization.layout.contours import densities_of, rough_design
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.settings import SETTINGS
from bimat_iga.optimization.layout.stage import Analysis, Stage
from bimat_iga.optimization.progress import LayoutProgress, Log, Scales
from bimat_iga.optimization.solvers.mma import adapt_asymptotes, mma_step
from bimat_iga.responses.algebra import Linearization, Smoothed, chain
from bimat_iga.responses.of_mixtures import Amount
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, LoadPathError
from bimat_iga.sensitivity.adjoint import is_geometric
from bimat_iga.splines.bezier import TINY
from bimat_iga.studies.elasticity.responses.stress import MaxStress, StressNorm
from bimat_iga.studies.registry import standard_responses, studies_of

_FRAMES = 10
"""The report shows this many layouts of the first stage."""


class _Excess(NamedTuple):
    """An excess is one limit's violation by a mixture of materials, as a fraction of the limit's scale."""

    violation: float
    part: Linearization
    """This linearization gives the violation's gradient. Its value is not used."""
    is_local: bool
    """A local figure, such as a stress, sees too little of the part to lay it out from gray."""


def gray_start(stage: Stage, start: Floats) -> LayoutProgress:
    """Start from uniform gray densities, or halfway from there to the problem's start if it gives one."""
    grid = stage.grid
    gray = np.full(grid.fixed.shape, 0.5)
    variables = (gray + densities_of(grid, start)) / 2 if grid.problem.design.starts else gray
    variables = np.where(np.isnan(grid.fixed), variables, grid.fixed)
    log = Log(np.empty((0, *start.shape), np.float32))
    asymptote_distances = np.full(gray.shape, 0.5)  # Svanberg starts them at half of the variables' range.
    return LayoutProgress(variables, asymptote_distances, np.zeros(gray.shape), log, -SETTINGS.iterations - 1)


def descend(stage: Stage, progress: LayoutProgress) -> Iterator[LayoutProgress]:
    """Run the remaining iterations, and yield the state after each."""
    log = progress.log
    while progress.iteration < -1:
        progress.iteration += 1
        try:
            _advance(stage, progress, time=1 + progress.iteration / SETTINGS.iterations)
        except (LoadPathError, ComputationError):
            if not log.layout_history:  # The gray start fails, so the problem itself is at fault.
                raise
            _step_back(progress)
        if progress.iteration % (SETTINGS.iterations // _FRAMES) == 0:
            frame = rough_design(stage.grid, progress.variables, log.frames.shape[1:]).astype(np.float32)
            log.frames = np.concatenate([log.frames, frame[None]])
            log.frame_iterations.append(progress.iteration)
        yield progress


def _step_back(progress: LayoutProgress) -> None:
    """Take back half of a step whose mixture could not be analysed, and log the last mixture again."""
    progress.last_step = progress.last_step / 2
    progress.variables = progress.variables - progress.last_step
    history = progress.log.layout_history
    history.append({**history[-1], "iteration": progress.iteration, "accepted": 0})


def _scales(analysis: Analysis) -> Scales:
    """Take the goals' scales from the first analysis, and the main figure's from its surrogate for mixtures."""
    goals = analysis.stage.goals
    figure = abs(analysis.linearize(goals.main(SETTINGS.exponent)).value)
    return replace(goals.scales(analysis.solution), figure=figure or 1.0)


def _excesses(analysis: Analysis, scales: Scales, minimizes_amount: bool) -> Iterator[_Excess]:
    """Yield the excess of each limit that depends on the densities.

    A limit on the interface's stress is left to the exact stage, unless it has to oppose a least volume or mass.
    """
    for limit, scale in zip(analysis.stage.goals.limits, scales.limits, strict=True):
        figure = limit.response.place if isinstance(limit.response, MaxStress) else limit.response
        if isinstance(figure, StressNorm) and figure.on_interface and not minimizes_amount:
            continue
        response = analysis.surrogate(smoothed(limit.response, SETTINGS.exponent))
        part = response.linearize(analysis.solution)
        value, slope = part.value, limit.sign / scale
        if isinstance(response, Smoothed):  # The value is the true peak, and the slope is its p-norm's, scaled to it.
            value = response.peak(analysis.solution) or 0.0
            slope *= response.peak_over_norm(value, part.value)
        if part.terms or np.any(part.work):
            yield _Excess(limit.sign * (value - limit.bound) / scale, chain(0.0, (slope, part)), figure.is_local)


def _with_stiffness(analysis: Analysis, objective: Linearization, is_local: bool, time: float) -> Linearization:
    """Add some compliance to the objective's gradient, which keeps every load joined to a support.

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
    """Return the largest ratio of a limit's value to its bound, with the gradient of a smooth maximum."""
    ratios = np.maximum([1 + excess.violation for excess in excesses], TINY**0.1)
    shares = (ratios / ratios.max()) ** SETTINGS.exponent
    return chain(ratios.max(), *zip(shares / shares.sum(), (excess.part for excess in excesses), strict=True))


def _next_budget(budget: float | None, amount: float, tightest: float) -> float:
    """Raise the budget of volume or mass while the `tightest` limit's ratio is above 1, and lower it otherwise."""
    in_use = min(budget or amount, amount * (1 + SETTINGS.budget_step))  # It never runs far ahead of the amount used.
    direction = np.tanh(4 * np.log(tightest))  # from −1 to 1, and nearly full for a ratio that is off by half
    return max(in_use * np.exp(SETTINGS.budget_step * direction), SETTINGS.least_budget)


def _take_step(progress: LayoutProgress, analysis: Analysis, lowered: Linearization, excesses: list[_Excess]) -> None:
    """Take one step of the method of moving asymptotes on the free variables, which minimizes `lowered`."""
    x, free = progress.variables, np.isnan(analysis.stage.grid.fixed)
    gradients = np.array([analysis.gradient(part) for part in (lowered, *(excess.part for excess in excesses))])
    violations = np.array([excess.violation for excess in excesses])
    if not (np.isfinite(violations).all() and np.isfinite(gradients).all()):
        raise ComputationError(NOT_FINITE)
    step = np.zeros(x.shape)
    if free.any():
        move = SETTINGS.move_limit * (SETTINGS.sharpness[0] / analysis.mixture.interpolation.sharpness) ** 0.5
        low, high = np.clip([x[free] - move, x[free] + move], 0, 1)
        distances = progress.asymptote_distances[free]
        step[free] = mma_step(x[free], gradients[:, free], violations, distances, low, high) - x[free]
    progress.asymptote_distances = adapt_asymptotes(progress.asymptote_distances, step, progress.last_step, 1.0)
    progress.variables, progress.last_step = x + step, step


def _advance(stage: Stage, progress: LayoutProgress, time: float) -> None:
    """Analyse the variables, take a step from them, and log both. `time` runs from 0 to 1 over the stage."""
    goals = stage.goals
    filtered = stage.filter(progress.variables)
    analysis = stage.solve(Mixture(goals.problem.materials, ranked(goals.problem), stage.interpolation(time), filtered))
    progress.scales = progress.scales or _scales(analysis)
    objective = analysis.linearize(goals.objective(SETTINGS.exponent, progress.scales))
    # A geometric response needs no solved field. One that is minimized is an amount: a volume or a mass.
    is_amount = is_geometric(objective) and bool(objective.terms) and goals.weight > 0
    excesses = list(_excesses(analysis, progress.scales, is_amount))
    violation = max((excess.violation for excess in excesses), default=0.0)

    physical = [excess for excess in excesses if not is_geometric(excess.part)]
    if is_amount and physical:  # Objective and limits change places.
        lowered, is_local = _tightest(physical), any(excess.is_local for excess in physical)
        # A lightly loaded part meets its limits with too little solid to form members, so faintness counts as a limit.
        faintness = analysis.mixture.faintness(stage.areas * np.isnan(stage.filter.fixed[0]))
        budget = progress.budget = _next_budget(progress.budget, objective.value, max(lowered.value, faintness))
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
