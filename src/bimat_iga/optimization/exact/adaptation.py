"""The parameters of the SQP method, and how they adapt after each trial.

The trust radius follows how well the model predicted the trial, and each limit's penalty rises until the steps work off
its violation. A largest or least value is not smooth, so the steps use its p-norm, called its aggregate. The exponent p
rises in the course of a run, and an offset makes up for the gap between the aggregate and the true extreme.
"""

from dataclasses import replace

import numpy as np

from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.exact.merit import predicted_decrease
from bimat_iga.optimization.exact.motion import Contours
from bimat_iga.optimization.exact.step import LIMITS, Step
from bimat_iga.optimization.goals import FEASIBLE
from bimat_iga.optimization.progress import Strategy
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses.algebra import Extreme
from bimat_iga.runtime.arrays import Floats


def _next_radius(radius: float, ratio: float) -> float:
    """Adapt the trust radius to the ratio of the merit's actual decrease to its first-order prediction."""
    if ratio <= 0:  # The floor lies far below the radius at which a run stops.
        return max(radius / SETTINGS.growth**2, SETTINGS.least_radius**2)
    if ratio < SETTINGS.poor_ratio:
        return radius / SETTINGS.growth
    if ratio > 1 / 2:  # A Newton step on a parabola has the ratio ½, so this step was too short.
        return min(radius * SETTINGS.growth, 10 * SETTINGS.wide_radius)  # Hardly any damping is left by then.
    return radius


def _next_penalties(step: Step) -> Floats:
    """Raise the penalty of each limit whose violation falls too slowly (Byrd, Nocedal and Waltz, 2008).

    The penalty of a limit that the step meets falls toward its multiplier.
    """
    limits, penalties = step.limits
    remaining = limits.after(step.variables)
    wanted_decrease = SETTINGS.restoration_rate / 2 * np.minimum(limits.values, step.reach)
    is_slow = limits.values - remaining < wanted_decrease
    if_violated = np.where(is_slow, SETTINGS.growth * penalties, penalties)
    if_met = np.maximum(SETTINGS.growth * step.multipliers[LIMITS], penalties / SETTINGS.growth)
    return np.where(remaining > FEASIBLE / 100, if_violated, if_met)  # A smaller remainder is the QP's rounding.


def _next_damping(strategy: Strategy, step: Step) -> Floats:
    """Damp each coefficient more where the contour oscillates and less elsewhere, as Svanberg's asymptotes do."""
    oscillates = step.motion.agreement(step.change, strategy.last_step) < -0.5  # Most of the motion has reversed.
    factors = np.where(oscillates, SETTINGS.growth, SETTINGS.growth**-0.5)
    return np.clip(strategy.damping * factors, 1, SETTINGS.firm_penalty)


def _next_secants(secants: Floats, step: Step, trial: Iterate) -> Floats:
    """Add the step and its gradient change to the BFGS pairs, of which only the latest are kept.

    If the level set φ has become much steeper or flatter, the variables have another scale, and all pairs are dropped.
    """
    before = step.motion.contours
    if isinstance(before, Contours):
        after = replace(before, levelsets=trial.run.levelsets(trial.x))
        rescaling = np.median(after.local.slopes / before.local.slopes)
        if not 1 / SETTINGS.growth < rescaling < SETTINGS.growth:
            return secants[:0]
    # The curvature of the largest stresses is computed directly, so the pairs leave them out.
    weights = np.where(step.start.run.goals.are_largest_stresses, 0.0, step.lagrangian_weights)
    y = weights @ (trial.gradients - step.start.gradients)
    return np.concatenate([secants, [[step.change, y]]])[-SETTINGS.secants :]


def _with_next_exponent(strategy: Strategy, step: Step) -> Strategy:
    """Double the aggregates' exponent p once a step gains less than their error, which is about 1/p.

    A high exponent follows the stress at a single point. Where that is the mesh's noise, as at a singular point, the
    trust radius collapses. The run then settles for half of the exponent.
    """
    p, multiplier = strategy.p, step.motion.largest_multiplier
    is_collapsing = strategy.radius * multiplier < SETTINGS.least_radius * 10  # Act well before the run would stall.
    has_stress_curvature = len(step.model.known.U) > 0
    if is_collapsing and has_stress_curvature and p / 2 > step.start.solution.problem.stress.p:
        return replace(strategy, p=p / 2, last_p=p / 2, radius=SETTINGS.largest_motion / multiplier)
    if predicted_decrease(step) < SETTINGS.continuation * multiplier / p:
        return replace(strategy, p=min(2 * p, strategy.last_p))
    return strategy


def after_trial(strategy: Strategy, step: Step, trial: Iterate | None, ratio: float) -> Strategy:
    """Return the strategy for the next step. `trial` is None if its analysis failed, and accepted if `ratio` > 0."""
    # A spurious peak is mended at no cost, which says nothing of what the limit costs. So the multipliers fall slowly.
    multipliers = np.maximum(step.multipliers[LIMITS], strategy.multipliers / SETTINGS.growth)
    strategy = replace(strategy, radius=_next_radius(strategy.radius, ratio), multipliers=multipliers)
    if trial:
        strategy = replace(strategy, secants=_next_secants(strategy.secants, step, trial))
    if trial and ratio > 0:
        damping = _next_damping(strategy, step)
        prediction_errors: Floats = trial.changes_from(step.start) - step.start.gradients @ step.change
        strategy = replace(strategy, overshoots=np.maximum(prediction_errors[1:], 0))
        strategy = replace(strategy, penalties=_next_penalties(step), damping=damping, last_step=step.change)
    strategy = _with_next_exponent(strategy, step)
    if strategy.p != step.start.p:  # The BFGS pairs describe the old aggregates.
        strategy = replace(strategy, secants=strategy.secants[:0])
    return strategy


def _room_within(current: Iterate) -> Floats:
    """Return how far a step may aim inside the (limits,): at most halfway to an opposite limit on a figure."""
    limits = current.run.goals.limits
    gaps = []
    for limit in limits:
        opposite = [other for other in limits if other.sign != limit.sign and other.response == limit.response]
        gaps.append(min((abs(other.bound - limit.bound) for other in opposite), default=np.inf))
    return np.divide(gaps, current.scales.limits) / 2


def fitted_to(strategy: Strategy, current: Iterate) -> Strategy:
    """Give the strategy the design's exponent, and offsets that shift each limit's aggregate toward its true extreme.

    An early design has peaks that its shape will lose, and making up for those with material would be a detour. So
    until the last exponent, an extreme may exceed its limit by as much as such peaks usually exceed their aggregate.
    """
    gaps = current.violations - current.smooth_violations
    if current.p == strategy.last_p:
        of_extremes = gaps + SETTINGS.margin
    else:
        of_extremes = gaps - np.clip(gaps, 0, SETTINGS.optimism / current.p)
    # Any other limit is approached from within, so that a run that is cut short has a feasible design to show.
    of_others = SETTINGS.growth**3 * strategy.overshoots  # The next step may be longer, and so overshoot more.
    of_others = np.minimum(of_others, _room_within(current))
    are_extremes = [isinstance(limit.response, Extreme) for limit in current.run.goals.limits]
    offsets = np.where(are_extremes, of_extremes, of_others)
    return replace(strategy, p=current.p, offsets=offsets)
