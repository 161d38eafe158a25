"""One trial design from the current one, and the measure by which it is judged."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.conditioning import interface_chords, interface_mass, symmetrize, toward_distance
from bimat_iga.optimization.goals import Evaluation, PeakLimit
from bimat_iga.optimization.mma import PRICE, mma_step
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.regions import Regions
from bimat_iga.runtime.arrays import Floats

_CONDITIONING = 0.3  # share of a step that may go to keeping φ near a distance function
_PACE = (20, 40), (0.15, 0.5)
"""Over the iterations, the share that a step must remove of what it could remove of a violation.
Asking for all would spend every coefficient on that, and grow holes blindly until members break."""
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
    mass: Floats
    """Shaped like the design: the length of interface that each coefficient moves."""
    growth: float

    @property
    def scale(self) -> float:
        return abs(self.start.objective.value) or 1.0

    def _merit(self, changes: Floats) -> float:
        """The augmented Lagrangian after these changes of the objective and of each limit."""
        excess = self.start.violations + changes[1:] - self.allowances
        penalty = _PENALTY * np.maximum(self.multipliers, 0.1)
        active = np.maximum(self.multipliers + penalty * excess, 0)
        return float(changes[0] / self.scale + (active**2 / (2 * penalty)).sum())

    def harm(self, trial: Evaluation) -> float:
        """The rise of the merit. Maxima are stood in for by their p-norms, as the step saw them."""
        start = self.start
        changes = [
            a.value - b.value
            for a, b in zip((trial.objective, *trial.parts), (start.objective, *start.parts), strict=True)
        ]
        return self._merit(np.r_[1.0, start.scales * start.lifts] * changes) - self._merit(np.zeros(len(changes)))

    def stiffness(self, trial: Evaluation) -> float:
        """The Lagrangian's curvature along the step, per mass: Barzilai and Borwein's estimate."""
        step = self.design - self.start.solution.coefficients
        turn = np.tensordot(np.r_[1 / self.scale, self.multipliers], trial.gradients - self.start.gradients, 1)
        return max(float(np.vdot(step, turn) / (np.vdot(step, self.mass * step) + 1e-300)), 0.0)

    def smooth_harm(self, trial: Evaluation) -> float:
        """The same without the jump that a new mesh causes: the gradients at both ends, times the step."""
        step = trial.solution.coefficients - self.start.solution.coefficients
        changes = ((self.start.gradients + trial.gradients) / 2 * step).sum(axis=(1, 2))
        return self._merit(changes) - self._merit(0 * changes)


def _band(current: Evaluation) -> list[int]:
    """The numbers of an upper and a lower limit on one response, if there are such."""
    for (upper, a), (lower, b) in permutations(enumerate(current.limits), 2):
        if a.response == b.response and a.sign > b.sign:
            return [upper, lower]
    return []


def _growth(slope: float, last: float, move: float) -> float:
    """A uniform shift of φ downhill, taken while no limit is near.

    Under a stress measure, growing is a far softer mode than changing shape, and steps that are
    scaled to the shape would take hundreds of iterations to find the right size.
    """
    size = abs(last) * (1.5 if slope * last < 0 else 0.3)
    return float(-np.sign(slope) * np.clip(size, move / 20, move / 2))


def _steering(current: Evaluation) -> Floats:
    """(1 + limits, coefficients) symmetric gradients, with the objective's divided by its size."""
    gradients = symmetrize(current.gradients, current.solution.problem.design.symmetry)
    gradients = gradients.reshape(len(gradients), -1).copy()
    gradients[0] /= abs(current.objective.value) or 1.0
    # What is rounding noise beside the rest must not steer a coefficient.
    gradients[np.abs(gradients) < 1e-9 * np.abs(gradients).max(axis=1, keepdims=True) + 1e-12] = 0
    return gradients


def _conditioning(solution: Solution, chords: Floats, gradients: Floats, move: float) -> Floats | float:
    """A small flat change toward a distance function."""
    if not chords.size:
        return 0.0
    change = symmetrize(toward_distance(solution, chords), solution.problem.design.symmetry).ravel()
    # What little the contour still moves must not change the objective or a limit.
    change -= np.linalg.lstsq(gradients.T, change, rcond=1e-8)[0] @ gradients
    reach = np.abs(change[gradients.any(axis=0)]).max(initial=1e-9)
    return change * min(0.2, _CONDITIONING * move / reach)


def _allowances(current: Evaluation, attainable: Floats, iteration: int) -> Floats:
    """(limits,) the violation that a step may leave, given how much of each it could remove."""
    margins = np.array([_PEAK_MARGIN * isinstance(limit, PeakLimit) for limit in current.limits])
    return np.maximum(current.violations - np.interp(iteration, *_PACE) * attainable, -margins) * (attainable > 0)


def _subproblem(
    current: Evaluation, start: Floats, gradients: Floats, constraints: Floats, box: Floats
) -> tuple[Floats, Floats]:
    """MMA's flat design, and the limits' multipliers.

    The limits come first among the constraints. `box`, (4, coefficients), is the rest of `mma_step`'s arguments.
    """
    moving, design, band = gradients.any(axis=0), start.copy(), _band(current)
    multipliers: Floats = PRICE * (current.violations > 0)
    # Convex approximations of both ends of a narrow band would leave no room to move, so only the
    # end that binds is posed: the upper one if it does, or else the lower.
    for left_out in ([band[1:], band[:1]] if band else [[]]) if moving.any() else ():
        used = np.delete(np.arange(len(constraints)), np.array(left_out, int))
        step = mma_step(start[moving], gradients[np.r_[0, 1 + used]][:, moving], constraints[used], *box[:, moving])
        design[moving], multipliers = step.x, np.bincount(used, step.multipliers, len(constraints))[: len(multipliers)]
        if band and multipliers[band[0]] > 0:
            break
    return design, multipliers


def propose(current: Evaluation, regions: Regions, progress: Progress, move: float) -> Proposal:
    """Condition the level set a little, then take MMA's step; no coefficient moves beyond `move`."""
    solution, violations = current.solution, current.violations
    symmetry, shape, x = solution.problem.design.symmetry, progress.spread.shape, solution.coefficients.ravel()
    low, high = np.maximum(x - move, -1), np.minimum(x + move, 1)
    gradients, chords = _steering(current), interface_chords(solution)
    start = np.clip(x + _conditioning(solution, chords, gradients, move), low, high)
    growth = _growth(gradients[0].sum(), progress.growth, move)
    if (violations + np.abs(gradients[1:].sum(axis=1)) * move < 0).all():
        start = np.clip(start + growth * gradients.any(axis=0), low, high)

    attainable = np.maximum(gradients[1:] * (start - low), gradients[1:] * (start - high)).sum(axis=1)
    allowances, watched = _allowances(current, attainable, progress.iteration), regions.watched(start, move)
    rows = symmetrize(regions.rows[watched].toarray().reshape(-1, *shape), symmetry).reshape(-1, x.size)
    constraints = np.r_[violations - allowances + gradients[1:] @ (start - x), regions.floors[watched] - rows @ start]
    mass = symmetrize(interface_mass(solution.meshing.fitted.levelset, chords), symmetry)
    box = np.array([progress.spread.ravel(), low, high, progress.stiffness * mass.ravel()])
    design, multipliers = _subproblem(current, start, np.concatenate([gradients, -rows]), constraints, box)
    design = symmetrize(regions.repair(design, low, high).reshape(shape), symmetry)
    return Proposal(design, current, multipliers, allowances, mass, growth)
