"""The method of moving asymptotes (Svanberg 1987, with the convex terms and the constants of his 2007 notes).

One step minimizes a separable convex approximation of f₀, subject to such approximations of fᵢ ≤ 0. With the asymptotes
at the distance σ on either side of x, and t = (x′ − x)/σ, each function is approximated by

    f + Σ p t/(1 − t) − q t/(1 + t).

For given multipliers the minimum has a closed form, so the subproblem is solved through its dual.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TINY

_PENALTY = 100.0
"""The multipliers have this bound, which is the cost of a violation once all functions are scaled by their ranges."""
_CONVEXITY = 1e-3
"""This share of the largest slope is added to each p and q, which makes the approximations strictly convex."""
_ASYMPTOTE_FACTORS = 0.7, 1.0, 1.2
"""An asymptote's distance gets these factors if a variable's last two steps disagree, include a zero, or agree."""
_LEAST_DISTANCE, _MOST_DISTANCE = 1e-3, 10
"""An asymptote's distance stays between these multiples of the variables' range. The upper bound is Svanberg's."""


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """These are the approximations of the objective and of m constraints, as functions of the (n,) scaled step t."""

    values: Floats
    """The (1 + m,) values at t = 0 begin with the objective's, as do the rows of the (1 + m, n) p and q."""
    p: Floats
    q: Floats
    t_low: Floats
    t_high: Floats

    def minimizer(self, multipliers: Floats) -> Floats:
        """Return the t that minimizes the Lagrangian with these (m,) multipliers."""
        weights = np.r_[1, multipliers]
        root_p, root_q = np.sqrt(weights @ self.p), np.sqrt(weights @ self.q)
        return np.clip((root_q - root_p) / (root_q + root_p), self.t_low, self.t_high)

    def solve_dual(self) -> Floats:
        """Return the (m,) multipliers that maximize the dual function."""
        from scipy.optimize import minimize  # It is slow to import, and a run from a given start never needs it.

        start = np.ones(len(self.values) - 1)
        if not len(start):
            return start
        bounds, exactly = [(0, _PENALTY)] * len(start), {"ftol": 0, "gtol": 1e-10}
        found = minimize(self._negative_dual, start, jac=True, method="L-BFGS-B", bounds=bounds, options=exactly)
        # A search that compares the dual's values finds only half the digits. The rest would differ between ranks.
        return self._after_newton_step(found.x)

    def _approximations(self, t: Floats) -> Floats:
        return self.values + self.p @ (t / (1 - t)) - self.q @ (t / (1 + t))

    def _negative_dual(self, multipliers: Floats) -> tuple[float, Floats]:
        """Return the dual function and its gradient, both negated for a minimizer."""
        approximations = self._approximations(self.minimizer(multipliers))
        return -np.r_[1, multipliers] @ approximations, -approximations[1:]

    def _after_newton_step(self, multipliers: Floats) -> Floats:
        """Take one step of Newton's method on the dual, if that brings the active constraints closer to zero."""
        t = self.minimizer(multipliers)
        active = (multipliers > 0) & (multipliers < _PENALTY)
        residual = self._approximations(t)[1:][active]

        # The dual's Hessian is −J C⁻¹ Jᵀ, with the constraints' Jacobian J and the Lagrangian's curvatures C in t.
        is_free = (self.t_low < t) & (t < self.t_high)
        slopes = self.p / (1 - t) ** 2 - self.q / (1 + t) ** 2
        jacobian = slopes[1:][active] * is_free
        curvatures = 2 * np.r_[1, multipliers] @ (self.p / (1 - t) ** 3 + self.q / (1 + t) ** 3)

        trial = multipliers.copy()
        trial[active] += np.linalg.pinv(jacobian / curvatures @ jacobian.T) @ residual
        trial = np.clip(trial, 0, _PENALTY)
        trial_residual = self._approximations(self.minimizer(trial))[1:][active]
        return trial if np.linalg.norm(trial_residual) < np.linalg.norm(residual) else multipliers


def adapt_asymptotes(distances: Floats, last_step: Floats, step_before: Floats, width: float) -> Floats:
    """Return the asymptotes' next (n,) distances from x, for variables whose range has this width."""
    agreement = np.sign((last_step * step_before / width**2).round(16)).astype(int)  # Rounding is no step.
    factors = np.take(_ASYMPTOTE_FACTORS, agreement + 1)
    return np.clip(distances * factors, _LEAST_DISTANCE * width, _MOST_DISTANCE * width)


def mma_step(x: Floats, gradients: Floats, constraints: Floats, distances: Floats, low: Floats, high: Floats) -> Floats:
    """Return the next (n,) point between `low` and `high`.

    `gradients`, (1 + m, n), holds the objective's and then those of the (m,) `constraints`.
    """
    # A step goes at most nine tenths of the way to an asymptote. Each function is divided by what a step can change it.
    t_low, t_high = np.clip((np.array([low, high]) - x) / distances, -0.9, 0.9)
    ranges = np.abs(gradients * distances) @ np.maximum(t_high, -t_low) + TINY**0.25
    slopes, values = gradients * distances / ranges[:, None], np.r_[0, constraints] / ranges
    convex = _CONVEXITY * (np.abs(slopes) + np.abs(slopes).max(axis=1, keepdims=True)) + TINY**0.25
    p, q = np.maximum(slopes, 0) + convex, np.maximum(-slopes, 0) + convex

    subproblem = _Subproblem(values, p, q, t_low, t_high)
    return x + distances * subproblem.minimizer(subproblem.solve_dual())
