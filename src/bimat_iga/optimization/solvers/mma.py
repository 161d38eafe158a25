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
"""The multipliers have this bound, which is the cost of a violation once all functions are scaled by their ranges."""
_CONVEXITY = 1e-3
"""This share of the largest slope is added to each p and q, which makes the approximations strictly convex."""
_ASYMPTOTE_FACTORS = 0.7, 1.0, 1.2
"""An asymptote's distance gets these factors if a variable's last two steps disagree, include a zero, or agree."""


class MmaStep(NamedTuple):
    x: Floats
    multipliers: Floats


def adapt_asymptotes(distances: Floats, last_step: Floats, step_before: Floats, width: float) -> Floats:
    """Return the asymptotes' next (n,) distances from x, for variables whose range has this width."""
    agreement = np.sign((last_step * step_before / width**2).round(16)).astype(int)  # Rounding is no step.
    factors = np.take(_ASYMPTOTE_FACTORS, agreement + 1)
    return np.clip(distances * factors, _CONVEXITY * width, 10 * width)  # The upper bound is Svanberg's.


def mma_step(
    x: Floats, gradients: Floats, constraints: Floats, distances: Floats, low: Floats, high: Floats
) -> MmaStep:
    """Return the next (n,) point between `low` and `high`, and the constraints' (m,) multipliers.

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
        """Return the t that minimizes the Lagrangian of the approximations."""
        root_p, root_q = np.sqrt(np.r_[1, multipliers] @ p), np.sqrt(np.r_[1, multipliers] @ q)
        return np.clip((root_q - root_p) / (root_q + root_p), t_low, t_high)

    def negative_dual(multipliers: Floats) -> tuple[float, Floats]:
        """Return the dual function and its gradient, both negated for a minimizer."""
        t = minimizer(multipliers)
        approximations = values + p @ (t / (1 - t)) - q @ (t / (1 + t))
        return -np.r_[1, multipliers] @ approximations, -approximations[1:]

    def polished(multipliers: Floats) -> Floats:
        """Take one step of Newton's method on the dual, if that brings the active approximations closer to zero.

        A search that compares the dual's values finds only half the digits. The rest would differ between ranks.
        """
        t, active = minimizer(multipliers), (multipliers > 0) & (multipliers < _PENALTY)
        jacobian = (p / (1 - t) ** 2 - q / (1 + t) ** 2)[1:][active] * ((t_low < t) & (t < t_high))
        curvatures = 2 * np.r_[1, multipliers] @ (p / (1 - t) ** 3 + q / (1 + t) ** 3)
        residual = negative_dual(multipliers)[1][active]
        trial = multipliers.copy()
        trial[active] -= np.linalg.pinv(jacobian / curvatures @ jacobian.T) @ residual
        trial = np.clip(trial, 0, _PENALTY)
        is_closer = np.linalg.norm(negative_dual(trial)[1][active]) < np.linalg.norm(residual)
        return trial if is_closer else multipliers

    multipliers = np.ones(len(constraints))
    if len(multipliers):
        bounds, exactly = [(0, _PENALTY)] * len(multipliers), {"ftol": 0, "gtol": 1e-10}
        found = minimize(negative_dual, multipliers, jac=True, method="L-BFGS-B", bounds=bounds, options=exactly)
        multipliers = polished(found.x)
    return MmaStep(x + distances * minimizer(multipliers), multipliers * ranges[0] / ranges[1:])
