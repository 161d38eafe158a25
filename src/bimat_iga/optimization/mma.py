"""The method of moving asymptotes (Svanberg 1987, with the convex terms of his 2002 paper).

One step minimizes a separable convex approximation of f₀, subject to such approximations of fᵢ ≤ 0 and to any number
of sparse linear inequalities. Each constraint may be broken at a price, so the subproblem always has a solution.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from bimat_iga.optimization.subproblem import Quadratic, Subproblem
from bimat_iga.runtime.arrays import Floats, scaled
from bimat_iga.splines.bezier import TINY

PRICE = 100.0
"""Of breaking a constraint by all that one step can change it, in all that one step can change the objective."""
_NEAREST_POLE = 0.9  # of the way to an asymptote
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
    rows = sparse.vstack([part.rows for part in parts], "csr") if parts else sparse.csr_array((0, size))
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
    curvature: Quadratic | None = None,
    linear: Inequalities | None = None,
) -> Step:
    """The next (n,) point between `low` and `high`.

    `gradients`, (1 + m, n), holds the objective's and then those of the (m,) `constraints`.
    The `curvature` adds to that of the objective's approximation.
    """
    linear = joined([], len(x)) if linear is None else linear
    # In t = (x' − x)/spread each function is approximated by f + Σ p t/(1 − t) − q t/(1 + t).
    slopes = gradients * spread
    convex = 1e-3 * np.abs(slopes) + 1e-3 * np.abs(slopes).max(axis=1, keepdims=True) * (slopes != 0)
    convex[0] += 1e-4 * np.abs(slopes[0]).max() + 1e-14
    p, q = np.maximum(slopes, 0) + convex, np.maximum(-slopes, 0) + convex
    t_low, t_high = np.clip((np.array([low, high]) - x) / spread, -_NEAREST_POLE, _NEAREST_POLE)
    rows = scaled(linear.rows, columns=-spread)

    # Each function is divided by what the step can change it. A constraint that cannot then bind is left out.
    room = np.maximum(t_high, -t_low)
    ranges = np.r_[np.abs(p - q) @ room + (p + q) @ (room**2 / (1 - room)), abs(rows) @ room] + TINY**0.25
    values = np.r_[constraints, -linear.slack] / ranges[1:]
    m, prices = len(constraints), np.r_[np.full(len(constraints), PRICE), linear.prices]
    rows = scaled(rows, rows=1 / ranges[1 + m :])
    p, q = p / ranges[: 1 + m, None], q / ranges[: 1 + m, None]
    quadratic = (curvature or Quadratic.zero(len(x))).scaled(spread / np.sqrt(ranges[0]))

    # Few of the inequalities bind. The tight ones are posed first, and others as the solution comes to break them.
    posed = values > np.r_[np.full(m, -1.0), np.full(rows.shape[0], -_TIGHT)]
    for _ in range(_MOST_ROUNDS):
        curved, multipliers = np.r_[True, posed[:m]], np.zeros(len(values))
        capped = np.minimum(values[posed], 2)  # Beyond 1 a constraint is out of reach, and only its price counts.
        subproblem = Subproblem(p[curved], q[curved], quadratic, rows[posed[m:]], capped, prices[posed])
        t, multipliers[posed] = subproblem.solve(t_low, t_high)
        reached = values[m:] + rows @ t
        if (reached[~posed[m:]] <= 0).all():
            break
        posed[m:] |= reached > -_TIGHT
    return Step(x + spread * t, multipliers * ranges[0] / ranges[1:])
