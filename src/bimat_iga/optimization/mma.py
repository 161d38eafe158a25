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
from scipy.sparse.linalg import splu

from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.bezier import TINY

PRICE = 100.0
"""Of breaking a constraint by all that one step can change it, in all that one step can change the objective."""
_NEAREST_POLE = 0.9  # of the way to an asymptote
_TO_BOUNDARY = 0.99  # of the way that would make a slack or a multiplier zero
_GAP = 1e-7  # of what one step can change: the duality gap and the residuals at which the subproblem is solved
_MOST_NEWTON_STEPS = 80  # about 20 are usual
_DENSE_WORK = 5e7  # operations in a dense Newton matrix, below which sparse arithmetic costs more than it saves
_REPEATS = 1e-13  # of the Newton matrix's diagonal, added to it since constraints may repeat one another
_TIGHT = 0.05  # of what one step can change it: an inequality with less slack is posed
_MOST_ROUNDS = 6  # of posing more inequalities; two are usual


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


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The positive semi-definite matrix diag(diagonal) + Σ sign v vᵀ over the (k, n) vectors."""

    diagonal: Floats
    vectors: Floats
    signs: Floats

    @staticmethod
    def zero(size: int) -> "Quadratic":
        return Quadratic(np.zeros(size), np.empty((0, size)), np.empty(0))

    def __matmul__(self, step: Floats) -> Floats:
        return self.diagonal * step + (self.signs * (self.vectors @ step)) @ self.vectors

    def __getitem__(self, variables: Mask) -> "Quadratic":
        return Quadratic(self.diagonal[variables], self.vectors[:, variables], self.signs)

    def scaled(self, factors: Floats) -> "Quadratic":
        """With each row and each column multiplied by its factor."""
        return Quadratic(self.diagonal * factors**2, self.vectors * factors, self.signs)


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
    curvature: Quadratic | None = None,
    linear: Inequalities | None = None,
) -> Step:
    """The next (n,) point between `low` and `high`.

    `gradients`, (1 + m, n), holds the objective's and then those of the (m,) `constraints`.
    The `curvature` adds to that of the objective's approximation.
    """
    linear = joined([], len(x)) if linear is None else linear
    # In t = (x' − x)/spread each function is approximated by f + Σ p t/(1 − t) − q t/(1 + t).
    scaled = gradients * spread
    convex = 1e-3 * np.abs(scaled) + 1e-3 * np.abs(scaled).max(axis=1, keepdims=True) * (scaled != 0)
    convex[0] += 1e-4 * np.abs(scaled[0]).max() + 1e-14
    p, q = np.maximum(scaled, 0) + convex, np.maximum(-scaled, 0) + convex
    t_low, t_high = np.clip((np.array([low, high]) - x) / spread, -_NEAREST_POLE, _NEAREST_POLE)
    rows = sparse.csr_array(-linear.rows @ sparse.diags_array(spread))

    # Each function is divided by what the step can change it. A constraint that cannot then bind is left out.
    room = np.maximum(t_high, -t_low)
    ranges = np.r_[np.abs(p - q) @ room + (p + q) @ (room**2 / (1 - room)), abs(rows) @ room] + TINY**0.25
    values = np.r_[constraints, -linear.slack] / ranges[1:]
    m, prices = len(constraints), np.r_[np.full(len(constraints), PRICE), linear.prices]
    rows = sparse.csr_array(sparse.diags_array(1 / ranges[1 + m :]) @ rows)
    p, q = p / ranges[: 1 + m, None], q / ranges[: 1 + m, None]
    quadratic = (curvature or Quadratic.zero(len(x))).scaled(spread / np.sqrt(ranges[0]))

    # Few of the inequalities bind. The tight ones are posed first, and others as the solution comes to break them.
    posed = values > np.r_[np.full(m, -1.0), np.full(rows.shape[0], -_TIGHT)]
    for _ in range(_MOST_ROUNDS):
        curved, multipliers = np.r_[True, posed[:m]], np.zeros(len(values))
        capped = np.minimum(values[posed], 2)  # Beyond 1 a constraint is out of reach, and only its price counts.
        subproblem = _Subproblem(p[curved], q[curved], quadratic, rows[posed[m:]], capped, prices[posed])
        t, multipliers[posed] = subproblem.solve(t_low, t_high)
        reached = values[m:] + rows @ t
        if (reached[~posed[m:]] <= 0).all():
            break
        posed[m:] |= reached > -_TIGHT
    return Step(x + spread * t, multipliers * ranges[0] / ranges[1:])


@dataclass(frozen=True, eq=False)
class _Subproblem:
    """Minimize f₀(t) + prices·y subject to f(t) − y + s = 0, with y ≥ 0, s ≥ 0, and t between bounds."""

    p: Floats
    q: Floats
    quadratic: Quadratic
    rows: sparse.csr_array
    values: Floats
    """Of all constraints at t = 0: the approximated ones, then the linear ones."""
    prices: Floats

    def solve(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """t, and the constraints' multipliers λ."""
        n, m, curved = len(low), len(self.values), len(self.p) - 1
        rows = self.rows.toarray() if m * m * n < _DENSE_WORK else self.rows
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
            diagonal, pull = diagonal + self.quadratic.diagonal, pull - self.quadratic @ t
            target = values + barrier / multipliers - barrier / rest
            # Each vector of the quadratic acts like one more constraint, which gives way by its sign.
            dense, signs = np.r_[self.quadratic.vectors, slopes[1:]], self.quadratic.signs
            give = np.r_[signs, s / multipliers + y / rest]
            dt, change = _newton(dense, rows, diagonal, give, pull, np.r_[0 * signs, target])
            change = change[len(signs) :]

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
    dense: Floats, rows: Floats | sparse.csr_array, diagonal: Floats, give: Floats, pull: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """Solves diagonal·dt + Jᵀdλ = pull and give·dλ − J dt = target, where J is `dense` above `rows`."""
    k, weighted = len(dense), dense / diagonal
    corner, side = weighted @ dense.T + np.diag(give[:k]), rows @ weighted.T
    right = target + np.r_[weighted @ pull, rows @ (pull / diagonal)]
    if isinstance(rows, np.ndarray):
        block = (rows / diagonal) @ rows.T
        block[np.diag_indices(len(block))] += give[k:] + _REPEATS * block.diagonal()
        solved = np.linalg.solve(block, np.c_[side, right[k:]])
    else:
        block = rows @ sparse.diags_array(1 / diagonal) @ rows.T
        block = sparse.csc_array(block + sparse.diags_array(give[k:] + _REPEATS * block.diagonal()))
        factors = splu(block, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        solved = factors.solve(np.c_[side, right[k:]])
    corner += np.diag(_REPEATS * corner.diagonal())
    first = np.linalg.solve(corner - side.T @ solved[:, :k], right[:k] - side.T @ solved[:, k])
    second = solved[:, k] - solved[:, :k] @ first
    return (pull - first @ dense - second @ rows) / diagonal, np.r_[first, second]
