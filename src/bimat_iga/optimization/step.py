"""One trial design from the current one, and the measure by which it is judged."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.arrays import Floats
from bimat_iga.optimization.conditioning import symmetrize, toward_distance
from bimat_iga.optimization.goals import Evaluation, PeakLimit
from bimat_iga.optimization.mma import mma_step
from bimat_iga.optimization.regions import Regions

_CONDITIONING = 0.3  # share of a step that may go to keeping φ near a distance function
_PACE = 0.5  # share of the most that a step could do for a broken limit, which it is asked to do
_PEAK_MARGIN = 2e-4
_PENALTY = 10.0


@dataclass(frozen=True, eq=False)
class Proposal:
    design: Floats
    start: Evaluation
    multipliers: Floats
    """(limits,) for the objective divided by its size at the start."""
    allowances: Floats
    """(limits,) the violation that this step was allowed to leave."""

    @property
    def scale(self) -> float:
        return abs(self.start.objective.value) or 1.0

    def merit(self, evaluation: Evaluation) -> float:
        """The augmented Lagrangian, with maxima stood in for by their p-norms as the step saw them."""
        start = self.start
        values = np.array([a.value - b.value for a, b in zip(evaluation.parts, start.parts, strict=True)])
        excess = start.violations + start.scales * start.lifts * values - self.allowances
        penalty = _PENALTY * np.maximum(self.multipliers, 0.1)
        active = np.maximum(self.multipliers + penalty * excess, 0)
        return evaluation.objective.value / self.scale + float(
            ((active**2 - self.multipliers**2) / (2 * penalty)).sum()
        )


def propose(current: Evaluation, regions: Regions, spread: Floats, move: float) -> Proposal:
    """Condition the level set a little, then take MMA's step; no coefficient moves beyond `move`."""
    solution = current.solution
    placed, symmetry, shape = solution.meshing.placed, solution.problem.design.symmetry, spread.shape
    x = solution.coefficients.ravel()
    low, high = np.maximum(x - move, -1), np.minimum(x + move, 1)
    gradients = symmetrize(current.gradients, symmetry).reshape(-1, x.size) + 0.0
    gradients[0] /= abs(current.objective.value) or 1.0
    # What is rounding noise beside the rest must not steer a coefficient.
    gradients[np.abs(gradients) < 1e-9 * np.abs(gradients).max(axis=1, keepdims=True) + 1e-12] = 0

    start = x
    if len(interface := placed.interface_points(np.array([0.0]))):
        change = symmetrize(toward_distance(placed.levelset, interface), symmetry).ravel()
        reach = np.abs(change[gradients.any(axis=0)]).max(initial=1e-9)
        start = np.clip(x + change * min(0.2, _CONDITIONING * move / reach), low, high)

    violations = current.violations
    attainable = np.maximum(gradients[1:] * (start - low), gradients[1:] * (start - high)).sum(axis=1)
    margins = np.array([_PEAK_MARGIN * isinstance(limit, PeakLimit) for limit in current.limits])
    allowances = np.maximum(violations - _PACE * attainable, -margins) * (attainable > 0)
    watched = regions.watched(start, move)
    rows = symmetrize(regions.rows[watched].toarray().reshape(-1, *shape), symmetry).reshape(-1, x.size)
    constraints = np.r_[violations - allowances + gradients[1:] @ (start - x), regions.floors[watched] - rows @ start]
    gradients = np.concatenate([gradients, -rows])
    moving = gradients.any(axis=0)
    design, multipliers = start.copy(), 1e3 * (violations > 0)
    if moving.any():
        step = mma_step(
            start[moving], gradients[:, moving], constraints, spread.ravel()[moving], low[moving], high[moving]
        )
        design[moving], multipliers = step.x, step.multipliers[: len(violations)]
    design = symmetrize(regions.repair(design, low, high).reshape(shape), symmetry)
    return Proposal(design, current, multipliers, allowances)
