"""How the method adapts to the problem after each trial: the trust radius, the penalties, and the aggregates."""

from dataclasses import replace

import numpy as np

from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.exact.merit import predicted_decrease
from bimat_iga.optimization.exact.step import LIMITS, Step
from bimat_iga.optimization.goals import FEASIBLE
from bimat_iga.optimization.progress import Strategy
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses.algebra import Extreme
from bimat_iga.runtime.arrays import Floats


def _next_radius(radius: float, step: Step, ratio: float) -> float:
    """`ratio` is the merit's actual decrease over the predicted one. For a Newton step on a parabola it is ½."""
    if ratio <= 0:
        return max(radius / SETTINGS.growth**2, SETTINGS.least_radius**2)
    if ratio < SETTINGS.poor_ratio:
        return radius / SETTINGS.growth
    return min(radius * SETTINGS.growth, 10 * SETTINGS.wide_radius) if ratio > 1 / 2 else radius


def _next_penalties(step: Step) -> Floats:
    """A penalty rises while its limit is worked off too slowly (Byrd, Nocedal and Waltz, 2008).

    One whose limit the step meets falls toward its multiplier.
    """
    limits, penalties = step.limits
    left = limits.after(step.variables)
    is_slow = limits.values - left < SETTINGS.restoration_rate / 2 * np.minimum(limits.values, step.reach)
    if_violated = np.where(is_slow, SETTINGS.growth * penalties, penalties)
    if_met = np.maximum(SETTINGS.growth * step.multipliers[LIMITS], penalties / SETTINGS.growth)
    return np.where(left > FEASIBLE / 100, if_violated, if_met)


def _next_damping(strategy: Strategy, step: Step) -> Floats:
    """As with Svanberg's asymptotes, a place that has turned back is damped more, and one that goes on less."""
    turned_back = step.motion.agreement(step.change, strategy.last_step) < -0.5
    factors = np.where(turned_back, SETTINGS.growth, SETTINGS.growth**-0.5)
    return np.clip(strategy.damping * factors, 1, SETTINGS.firm_penalty)


def _next_secants(secants: Floats, step: Step, trial: Iterate) -> Floats:
    """Add the step to the secants. If φ has become much steeper or flatter, the variables mean something else now."""
    before = step.motion.contours
    after = replace(before, levelsets=trial.run.levelsets(trial.x))
    rescaling = np.median(after.local.slopes / before.local.slopes)
    if not 1 / SETTINGS.growth < rescaling < SETTINGS.growth:
        return secants[:0]
    weights = step.lagrangian_weights * ~step.start.run.goals.are_largest_stresses
    y = weights @ (trial.gradients - step.start.gradients)
    return np.concatenate([secants, [[step.change, y]]])[-SETTINGS.secants :]


def _with_next_exponent(strategy: Strategy, step: Step) -> Strategy:
    """An aggregate is off by about 1/p, so its exponent doubles once a step gains less than that.

    A high exponent follows the stress at a single point. Where that is the mesh's noise, as at a singular point, the
    trust radius collapses. The run then settles for half of the exponent.
    """
    p, urgency = strategy.p, step.motion.urgency
    has_collapsed = strategy.radius * urgency < SETTINGS.least_radius * 10
    if has_collapsed and len(step.model.known.U) and p / 2 > step.start.solution.problem.stress.p:
        return replace(strategy, p=p / 2, last_p=p / 2, radius=SETTINGS.largest_motion / urgency)
    if predicted_decrease(step) < SETTINGS.continuation * urgency / p:
        return replace(strategy, p=min(2 * p, strategy.last_p))
    return strategy


def after_trial(strategy: Strategy, step: Step, trial: Iterate | None, ratio: float) -> Strategy:
    """The strategy for the next step. The trial was accepted if the ratio is positive."""
    # A spurious peak is mended at no cost, which says nothing of what the limit costs. So the multipliers fall slowly.
    multipliers = np.maximum(step.multipliers[LIMITS], strategy.multipliers / SETTINGS.growth)
    strategy = replace(strategy, radius=_next_radius(strategy.radius, step, ratio), multipliers=multipliers)
    if trial:
        strategy = replace(strategy, secants=_next_secants(strategy.secants, step, trial))
    if trial and ratio > 0:
        damping = _next_damping(strategy, step)
        misses: Floats = trial.changes_from(step.start) - step.start.gradients @ step.change
        strategy = replace(strategy, overshoots=np.maximum(misses[1:], 0))
        strategy = replace(strategy, penalties=_next_penalties(step), damping=damping, last_step=step.change)
    strategy = _with_next_exponent(strategy, step)
    return strategy if strategy.p == step.start.p else replace(strategy, secants=strategy.secants[:0])


def fitted_to(strategy: Strategy, current: Iterate) -> Strategy:
    """The strategy with the design's exponent, and with offsets that take its aggregates toward their true extremes.

    An early design has peaks that its shape will lose, and making up for those with material would be a detour. So
    until the last exponent, an extreme may exceed its limit by as much as such peaks usually exceed their aggregate.
    """
    gaps = current.violations - current.smooth_violations
    if current.p == strategy.last_p:
        of_extremes = gaps + SETTINGS.margin
    else:
        of_extremes = gaps - np.clip(gaps, 0, SETTINGS.optimism / current.p)
    # Any other limit is approached from within, so that a run that is cut short has a feasible design to show.
    of_others = SETTINGS.growth**3 * strategy.overshoots
    are_extremes = [isinstance(limit.response, Extreme) for limit in current.run.goals.limits]
    offsets = np.where(are_extremes, of_extremes, of_others)
    return replace(strategy, p=current.p, offsets=offsets)
