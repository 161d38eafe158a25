"""The first stage's iterations: MMA on the densities, with a fixed schedule from gray to sharp.

The exact mesh finishes a shape well, but cannot open a hole, so it keeps much of whatever layout it starts from.
Densities can change anywhere. Their iterations count up to −1, so that 0 is the start of the exact stage.
"""

from collections.abc import Iterator

import numpy as np

from bimat_iga.optimization.density.contours import densities_of, rough_design
from bimat_iga.optimization.density.mixture import Mixture
from bimat_iga.optimization.density.settings import SETTINGS
from bimat_iga.optimization.density.stage import Analysis, Stage
from bimat_iga.optimization.mma import adapt_spread, mma_step
from bimat_iga.optimization.progress import DensityProgress
from bimat_iga.responses.algebra import Linearization, Smoothed, chain
from bimat_iga.responses.basic import Compliance
from bimat_iga.responses.modes import BucklingFactor
from bimat_iga.responses.stress import MaxStress, StressNorm, standard_responses
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.sensitivity.adjoint import is_geometric

_FRAME_STRIDE = 7  # iterations between the report's frames


def first_progress(stage: Stage, start: Floats) -> DensityProgress:
    """Gray, or nearer to the start if the problem gives one."""
    grid = stage.grid
    variables = np.full(grid.fixed.shape, 0.5)
    if grid.problem.design.starts:
        variables += SETTINGS.start_weight * (densities_of(grid, start) - variables)
    variables = np.where(np.isnan(grid.fixed), variables, grid.fixed)
    spread, frames = np.full(variables.shape, SETTINGS.first_spread), np.empty((0, *start.shape), np.float32)
    return DensityProgress(variables, spread, np.zeros(variables.shape), frames, -SETTINGS.iterations - 1)


def descend(stage: Stage, progress: DensityProgress) -> Iterator[DensityProgress]:
    """The state after each of the remaining iterations."""
    while progress.iteration < -1:
        progress.iteration += 1
        _advance(stage, progress, 1 + progress.iteration / SETTINGS.iterations)
        if progress.iteration % _FRAME_STRIDE == 0:
            frame = rough_design(stage.grid, progress.variables, progress.frames.shape[1:]).astype(np.float32)
            progress.frames = np.concatenate([progress.frames, frame[None]])
            progress.frame_iterations.append(progress.iteration)
        yield progress


def _references(analysis: Analysis) -> list[float]:
    """The goals' references, with the first one from the main objective's stand-in."""
    goals = analysis.stage.goals
    _, *others = goals.references(analysis.solution)
    return [abs(analysis.linearize(goals.main(SETTINGS.exponent)).value) or 1.0, *others]


def _with_stiffness(analysis: Analysis, objective: Linearization, time: float) -> Linearization:
    """The objective and some compliance. One that lives on the interface is zero here, and compliance is all."""
    goals, weight = analysis.stage.goals, SETTINGS.stiffness_weight
    if goals.problem.only_heat:
        return objective
    if goals.problem.objective.stress_weight or isinstance(goals.figure, MaxStress | StressNorm | BucklingFactor):
        weight = float(np.interp(time, SETTINGS.local_times, SETTINGS.local_stiffness_weights))
    elif is_geometric(objective):
        weight = SETTINGS.volume_stiffness_weight
    compliance = analysis.linearize(Compliance())
    weight *= (abs(objective.value) or 1.0) / (abs(compliance.value) or 1.0)
    return chain(objective.value, (1.0, objective), (weight, compliance))


def _limits(analysis: Analysis, references: list[float], holds_volume: bool) -> Iterator[tuple[float, Floats]]:
    """The violation and its gradient, for each limit that a mixture can feel.

    A limit on the interface's stress is left to the exact stage, unless it `holds_volume` up against the objective.
    """
    for limit, reference in zip(analysis.stage.goals.limits(SETTINGS.exponent), references[3:], strict=True):
        if isinstance(limit.response, StressNorm) and limit.response.on_interface and not holds_volume:
            continue
        response, scale = analysis.stand_in(limit.response), limit.sign / reference
        part = response.linearize(analysis.solution)
        gradient, value = analysis.gradient(part), part.value
        if gradient.any():
            if isinstance(response, Smoothed):
                value = response.peak(analysis.solution) or 0.0
                gradient *= response.peak_over_norm(value, part.value)
            yield scale * (value - limit.bound), scale * gradient


def _advance(stage: Stage, progress: DensityProgress, time: float) -> None:
    """Analyse the variables, record them, and take MMA's step from them."""
    goals, x, free = stage.goals, progress.variables, np.isnan(stage.grid.fixed)
    analysis = stage.solve(Mixture(goals.problem, stage.law(time), stage.filter(x)))
    progress.references = progress.references or _references(analysis)
    objective = analysis.linearize(goals.objective(SETTINGS.exponent, progress.references))
    limits = list(_limits(analysis, progress.references, is_geometric(objective)))
    violations = np.array([violation for violation, _ in limits])
    gradients = np.array([analysis.gradient(_with_stiffness(analysis, objective, time)), *(row for _, row in limits)])
    if not (np.isfinite(violations).all() and np.isfinite(gradients).all()):
        raise ComputationError("The objective or a constraint is not a finite number. Check its integrand.")

    step = np.zeros(x.shape)
    if free.any():
        low, high = np.clip([x[free] - SETTINGS.move(time), x[free] + SETTINGS.move(time)], 0, 1)
        step[free] = mma_step(x[free], gradients[:, free], violations, progress.spread[free], low, high).x - x[free]
    progress.spread = adapt_spread(progress.spread, step, progress.last_step, 1.0)
    progress.variables, progress.last_step = x + step, step
    progress.history.append(
        {
            "iteration": progress.iteration,
            "objective": objective.value,
            **{name: analysis.linearize(figure).value for name, figure in standard_responses(goals.problem).items()},
            "violation": float(violations.max(initial=0)),
            "trial_objective": objective.value,
            "accepted": 1,
            "step": float(np.abs(step).max()),
            "p": SETTINGS.exponent,
            "elements": len(stage.centers),
        }
    )
