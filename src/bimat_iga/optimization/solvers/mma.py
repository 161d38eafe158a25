"""The method of moving asymptotes (Svanberg 1987, with the convex terms and the constants of his 2007 notes).

One step minimizes a separable convex approximation of f₀, subject to such approximations of fᵢ ≤ 0. With the asymptotes
at the distance σ on either side of x, and t = (x′ − x)/σ, each function is approximated by

    f + Σ p t/(1 − t) − q t/(1 + t).

For given multipliers the minimum has a closed form, so the subproblem is solved through its dual.
"""

from typing import NamedTuple

import numpy as np

from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TINY

_PENALTY = 100.0
"""On breaking a constraint by all that a step can change it, relative to all that a step can gain."""
_CONVEXITY = 1e-3
"""The share of the largest slope that is added to each p and q, which makes the approximations strictly convex."""
_ASYMPTOTE_FACTORS = 0.7, 1.0, 1.2
"""On an asymptote's distance, if a variable's last two steps disagree, if one was zero, and if they agree."""


class MmaStep(NamedTuple):
    x: Floats
    multipliers: Floats


def adapt_asymptotes(distances: Floats, last_step: Floats, step_before: Floats, width: float) -> Floats:
    """The asymptotes' next (n,) distances from x, for variables whose range has this width."""
    agreement = np.sign((last_step * step_before / width**2).round(16)).astype(int)  # Rounding is no step.
    return np.clip(distances * np.take(_ASYMPTOTE_FACTORS, agreement + 1), _CONVEXITY * width, 10 * width)


def mma_step(
    x: Floats, gradients: Floats, constraints: Floats, distances: Floats, low: Floats, high: Floats
) -> MmaStep:
    """The next (n,) point between `low` and `high`, and the constraints' (m,) multipliers.

    `gradients`, (1 + m, n), holds the objective's and then those of the (m,) `constraints`.
    """
    from scipy.optimize import minimize  # It is slow to import, and a run from a given start never needs it.

    # A step goes at most nine tenths of the way to an asymptote. Each function is divided by what a step can change it.
    t_low, t_high = np.clip((np.array([low, high]) - x) / distances, -0.9, 0.9)
    ranges = np.abs(gradients * distances) @ np.maximum(t_high, -t_low) + TINY**0.25
    slopes, values = gradients * distances / ranges[:, None], np.r_[0, constraints] / ranges
    convex = _CONVEXITY * (np.abs(slopes) + np.abs(slopes).max(axis=1, keepdims=True)) + TINY**0.25
    p, q = np.maximum(slopes, 0) + convex, np.maximum(-slopes, 0) + convex

    def minimizer(multipliers: Floats) -> Floats:
        root_p, root_q = np.sqrt(np.r_[1, multipliers] @ p), np.sqrt(np.r_[1, multipliers] @ q)
        return np.clip((root_q - root_p) / (root_q + root_p), t_low, t_high)

    def negative_dual(multipliers: Floats) -> tuple[float, Floats]:
        t = minimizer(multipliers)
        approximations = values + p @ (t / (1 - t)) - q @ (t / (1 + t))
        return -np.r_[1, multipliers] @ approximations, -approximations[1:]

    multipliers = np.ones(len(constraints))
    if len(multipliers):
        bounds, exactly = [(0, _PENALTY)] * len(multipliers), {"ftol": 0, "gtol": 1e-10}
        multipliers = minimize(
            negative_dual, multipliers, jac=True, method="L-BFGS-B", bounds=bounds, options=exactly
        ).x
    return MmaStep(x + distances * minimizer(multipliers), multipliers * ranges[0] / ranges[1:])
