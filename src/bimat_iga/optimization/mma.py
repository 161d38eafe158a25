"""The method of moving asymptotes (Svanberg 1987, with the convex terms of his 2002 paper).

One step minimizes a separable convex approximation of f₀, subject to such approximations of fᵢ ≤ 0 and to any number
of sparse linear inequalities. Each constraint may be broken at a price, so the subproblem always has a solution. A
primal-dual interior point method finds it, as in Svanberg's own code.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import splu

from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TINY

PRICE = 100.0
"""Of breaking a constraint by all that one step can change it, in all that one step can change the objective."""
_NEAREST_POLE = 0.9  # of the way to an asymptote
_TO_BOUNDARY = 0.99  # of the way that would make a slack or a multiplier zero
_GAP = 1e-8  # of what one step can change: the duality gap and the residuals at which the subproblem is solved
_MOST_NEWTON_STEPS = 80  # about 20 are usual
_DENSE_ENTRIES = 100_000  # below this size of the constraints' matrix, sparse arithmetic costs more than it saves


@dataclass(frozen=True, eq=False)
class Inequalities:
    """slack + rows @ step ≥ 0."""

    rows: sparse.csr_array
    slack: Floats
    prices: Floats
    """(rows,) in the units of `PRICE`."""

    @staticmethod
    def of_limits(gradients: Floats, violations: Floats) -> "Inequalities":
        """The linearization of violations ≤ 0, from their (m, n) gradients."""
        return Inequalities(sparse.csr_array(-gradients), -violations, np.full(len(violations), PRICE))

    def after(self, step: Floats) -> "Inequalities":
        """The same inequalities for a further step."""
        return Inequalities(self.rows, self.slack + self.rows @ step, self.prices)


def joined(parts: Sequence[Inequalities], size: int) -> Inequalities:
    """All the inequalities on `size` variables, in order."""
    rows = sparse.csr_array(sparse.vstack([sparse.csr_array((0, size)), *(part.rows for part in parts)]))
    slack = np.concatenate([[], *(part.slack for part in parts)])
    return Inequalities(rows, slack, np.concatenate([[], *(part.prices for part in parts)]))


class Step(NamedTuple):
    x: Floats
    multipliers: Floats
    """Of the approximated constraints, and then of the linear ones; zero for those that do not bind."""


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
    linear: Inequalities | None = None,
) -> Step:
    """The next (n,) point between `low` and `high`.

    `gradients`, (1 + m, n), holds the objective's and then those of the (m,) `constraints`.
    The objective's approximation curves at least by the (n,) `least_curvature`.
    """
    linear = joined([], len(x)) if linear is None else linear
    # In t = (x' − x)/spread each function is approximated by f + Σ p t/(1 − t) − q t/(1 + t).
    scaled = gradients * spread
    convex = 1e-3 * np.abs(scaled) + 1e-3 * np.abs(scaled).max(axis=1, keepdims=True) * (scaled != 0)
    convex[0] += 1e-4 * np.abs(scaled[0]).max() + 1e-14
    convex[0] += np.maximum(least_curvature * spread**2 - 2 * np.abs(scaled[0]), 0) / 4
    p, q = np.maximum(scaled, 0) + convex, np.maximum(-scaled, 0) + convex
    t_low, t_high = np.clip((np.array([low, high]) - x) / spread, -_NEAREST_POLE, _NEAREST_POLE)
    rows = sparse.csr_array(-linear.rows @ sparse.diags_array(spread))

    # Each function is divided by what the step can change it. A constraint that cannot then bind is left out.
    room = np.maximum(t_high, -t_low)
    ranges = np.r_[np.abs(p - q) @ room + (p + q) @ (room**2 / (1 - room)), abs(rows) @ room] + TINY**0.25
    values = np.r_[constraints, -linear.slack] / ranges[1:]
    posed, m = values > -1, len(constraints)
    curved = np.flatnonzero(np.r_[True, posed[:m]])
    straight = np.flatnonzero(posed[m:])
    subproblem = _Subproblem(
        p[curved] / ranges[curved, None],
        q[curved] / ranges[curved, None],
        sparse.csr_array(sparse.diags_array(1 / ranges[1 + m + straight]) @ rows[straight]),
        np.minimum(values[posed], 2),  # Beyond 1 a constraint is out of reach, and only its price counts.
        np.r_[np.full(m, PRICE), linear.prices][posed],
    )
    multipliers = np.zeros(len(values))
    t, multipliers[posed] = subproblem.solve(t_low, t_high)
    return Step(x + spread * t, multipliers * ranges[0] / ranges[1:])


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """Minimize f₀(t) + prices·y subject to f(t) − y + s = 0, with y ≥ 0, s ≥ 0, and t between bounds."""

    p: Floats
    q: Floats
    rows: sparse.csr_array
    values: Floats
    """Of all constraints at t = 0: the approximated ones, then the linear ones."""
    prices: Floats

    def solve(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """t, and the constraints' multipliers λ."""
        n, m, curved = len(low), len(self.values), len(self.p) - 1
        rows = self.rows.toarray() if m * n < _DENSE_ENTRIES else self.rows
        t, start = (low + high) / 2, np.minimum(self.prices / 2, 0.1)
        # Each slack has a multiplier, and Newton's method drives all their products down together.
        barrier = 0.1 / n
        slacks = np.r_[t - low, high - t, np.ones(m), 0.1 / self.prices]
        duals = np.r_[barrier / slacks[: 2 * n], start, self.prices - start]
        seams, length, left = [n, 2 * n, 2 * n + m], 0.0, 1.0
        for _ in range(_MOST_NEWTON_STEPS):
            below, above, s, y = np.split(slacks, seams)
            on_low, on_high, multipliers, rest = np.split(duals, seams)
            gap = slacks @ duals
            if gap < _GAP and left < _GAP:
                break
            barrier = max(0.05, (1 - length) ** 2 / 2) * max(gap, _GAP / 10) / len(slacks)
            up, down, weights = 1 / (1 - t), 1 / (1 + t), np.r_[1.0, multipliers[:curved]]
            slopes: Floats = self.p * up**2 - self.q * down**2
            values = self.values + np.r_[self.p[1:] @ (t * up) - self.q[1:] @ (t * down), rows @ t]
            diagonal = 2 * (weights @ self.p * up**3 + weights @ self.q * down**3) + on_low / below + on_high / above
            pull = barrier / below - barrier / above - weights @ slopes - multipliers[curved:] @ rows
            target = values + barrier / multipliers - barrier / rest
            dt, change = _newton(slopes[1:], rows, diagonal, s / multipliers + y / rest, pull, target)

            of_bounds = np.r_[dt, -dt]
            of_constraints = np.r_[change, -change]
            centred = barrier - slacks * duals
            to_slacks = np.r_[of_bounds, (centred[2 * n :] - slacks[2 * n :] * of_constraints) / duals[2 * n :]]
            to_duals = np.r_[(centred[: 2 * n] - duals[: 2 * n] * of_bounds) / slacks[: 2 * n], of_constraints]
            length = _TO_BOUNDARY / max(-(to_slacks / slacks).min(), -(to_duals / duals).min(), _TO_BOUNDARY)
            t, slacks, duals = t + length * dt, slacks + length * to_slacks, duals + length * to_duals
            left *= 1 - length
        s, multipliers = slacks[2 * n : 2 * n + m], duals[2 * n : 2 * n + m]
        return t, np.where(multipliers > s, multipliers, 0)


def _newton(
    slopes: Floats, rows: Floats | sparse.csr_array, diagonal: Floats, give: Floats, pull: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """Solves diagonal·dt + Jᵀdλ = pull and give·dλ − J dt = target, where J is `slopes` above `rows`."""
    if not len(give):
        return pull / diagonal, give
    if isinstance(rows, np.ndarray):
        jacobian = np.r_[slopes, rows]
        matrix = (jacobian / diagonal) @ jacobian.T
        matrix[np.diag_indices(len(give))] += give + 1e-13 * matrix.diagonal()  # rows may repeat one another
        change = cho_solve(cho_factor(matrix, check_finite=False), target + jacobian @ (pull / diagonal))
    else:
        jacobian = sparse.vstack([sparse.csr_array(slopes), rows], format="csr")
        weighted = jacobian.copy()
        weighted.data /= diagonal[weighted.indices]
        matrix = weighted @ jacobian.T
        matrix = sparse.csc_array(matrix + sparse.diags_array(give + 1e-13 * matrix.diagonal()))
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        change = factors.solve(target + weighted @ pull)
    return (pull - change @ jacobian) / diagonal, change
