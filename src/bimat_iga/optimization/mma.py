"""The method of moving asymptotes (Svanberg 1987, with the convex terms of his 2002 paper).

One step minimizes separable convex approximations of f₀ subject to fᵢ ≤ 0. Each constraint may be
broken at a price, so the subproblem always has a solution. It is solved through its dual.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import nnls

from bimat_iga.runtime.arrays import Floats

PRICE = 1000.0
"""Of breaking a constraint by one; it must exceed the multipliers, so scale all functions near 1."""


class Step(NamedTuple):
    x: Floats
    multipliers: Floats


def adapt_spread(spread: Floats, last: Floats, before: Floats, width: float) -> Floats:
    """The asymptotes' distance from x: closer where the last two steps disagree, farther where not."""
    trend = last * before
    return np.clip(spread * np.where(trend < 0, 0.7, np.where(trend > 0, 1.2, 1.0)), 1e-3 * width, 10 * width)


def mma_step(
    x: Floats,
    gradients: Floats,
    constraints: Floats,
    spread: Floats,
    low: Floats,
    high: Floats,
    least_curvature: Floats | float = 0.0,
) -> Step:
    """The next (n,) point between `low` and `high`.

    `gradients`, (1 + m, n), holds the objective's and then those of the (m,) `constraints`.
    The objective's approximation curves at least by the (n,) `least_curvature`.
    """
    # In t = (x' − x)/spread each function is approximated by f + Σ p t/(1 − t) − q t/(1 + t).
    scaled = gradients * spread
    convex = 1e-3 * np.abs(scaled) + 1e-3 * np.abs(scaled).max(axis=1, keepdims=True) * (scaled != 0)
    convex[0] += 1e-4 * np.abs(scaled[0]).max() + 1e-14
    convex[0] += np.maximum(least_curvature * spread**2 - 2 * np.abs(scaled[0]), 0) / 4
    p, q = np.maximum(scaled, 0) + convex, np.maximum(-scaled, 0) + convex
    t_low, t_high = np.maximum((low - x) / spread, -0.9), np.minimum((high - x) / spread, 0.9)

    def dual(multipliers: Floats) -> tuple[float, Floats, Floats, Floats]:
        """Its value and gradient, the minimizing t, and the Lagrangian's curvature there."""
        weights = np.concatenate([[1.0], multipliers])
        up, down = weights @ p, weights @ q
        root_up, root_down = np.sqrt(up), np.sqrt(down)
        t = np.minimum(np.maximum((root_down - root_up) / (root_down + root_up), t_low), t_high)
        values = p @ (t / (1 - t)) - q @ (t / (1 + t))
        values[1:] += constraints
        broken = np.maximum(multipliers - PRICE, 0)
        return (
            weights @ values - broken @ broken / 2,
            values[1:] - broken,
            t,
            2 * up / (1 - t) ** 3 + 2 * down / (1 + t) ** 3,
        )

    multipliers, damping = np.zeros(len(constraints)), 0.1
    value, slope, t, curvature = dual(multipliers)
    for _ in range(200):
        if np.abs(np.where(multipliers > 0, slope, np.maximum(slope, 0))).max(initial=0) < 1e-9 or damping > 1e6:
            break
        # Newton's step. Variables on their bounds add no curvature, so they lend the damping its scale.
        rates = p[1:] / (1 - t) ** 2 - q[1:] / (1 + t) ** 2
        hessian = (rates * (((t > t_low) & (t < t_high)) + damping) / curvature) @ rates.T
        diagonal = hessian.diagonal()
        hessian += np.diag(
            (1e-9 + 1e-3 * damping) * diagonal + (multipliers >= PRICE) + (diagonal == 0) * 1e-3 * damping
        )
        norm = np.sqrt(hessian.diagonal())
        factor = np.linalg.cholesky(hessian / np.outer(norm, norm))
        target = factor.T @ (norm * multipliers) + solve_triangular(
            factor, slope / norm, lower=True, check_finite=False
        )
        trial = nnls(factor.T, target, maxiter=50 * len(target) + 50)[0] / norm
        trial = np.where(multipliers < PRICE, np.minimum(trial, PRICE), trial)
        outcome = dual(trial)
        if outcome[0] >= value - 1e-15 * abs(value):
            multipliers, (value, slope, t, curvature) = trial, outcome
            damping = max(damping / 5, 1e-9)
        else:
            damping *= 8
    return Step(x + spread * t, multipliers)
