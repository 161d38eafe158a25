"""A convex quadratic program with elastic constraints, solved by its dual (Nocedal and Wright, chapters 16 and 18):

    minimize  gᵀd + ½ dᵀH d + νᵀs    subject to  c + A d ≤ s  and  s ≥ 0.

A constraint may be broken at its penalty ν, so there is always a solution. It is d = −H⁻¹(g + Aᵀλ), where the
multipliers

    minimize  ½ λᵀ(A H⁻¹Aᵀ)λ − λᵀ(c − A H⁻¹g)    subject to  0 ≤ λ ≤ ν.

Of thousands of constraints few are active. So only a working set is posed, which changes until its solution breaks no
other.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.bezier import TINY

_ACCURACY = 1e-9
"""The dual is solved to this residual, relative to the largest constraint. The other tolerances are its powers."""
_LAST_GAP = _ACCURACY**1.5
"""The interior-point method goes on until the mean product of a slack and its dual is below this."""
_VIOLATED, _CLEARLY_MET = _ACCURACY**0.5, -(_ACCURACY**0.25)
"""A constraint is violated above the first value, and clearly met below the second, as shares of its own change."""
_TO_BOUNDARY = 0.995
"""An interior point's step goes at most this share of the way to a bound."""
_MOST_NEWTON_STEPS = 60
"""The interior-point method takes at most this many steps, and usually about 15."""
_MOST_JOINING = 200
"""At most this many constraints join the working set in one round, whose cost grows with the cube of their number."""


class Elastic(NamedTuple):
    """Elastic constraints may be violated, at these (m,) penalties for each unit of violation."""

    constraints: Inequalities
    penalties: Floats


class QpSolution(NamedTuple):
    step: Floats
    multipliers: dict[str, Floats]
    """The multipliers are listed by the name of their block of constraints, and are zero for inactive ones."""


def solve_qp(
    inverse_hessian: Callable[[Floats], Floats], gradient: Floats, blocks: Mapping[str, Elastic]
) -> QpSolution:
    """Solve the program. `inverse_hessian` applies H⁻¹ to each column of an (n, k) array."""
    rows = sparse.vstack([block.constraints.rows for block in blocks.values()], "csr")
    values = np.concatenate([block.constraints.values for block in blocks.values()])
    penalties = np.concatenate([block.penalties for block in blocks.values()])
    movable = abs(rows).sum(axis=1) > 0

    free_step = -inverse_hessian(gradient[:, None])[:, 0]  # the minimum without constraints
    step, multipliers = free_step, np.zeros(len(values))
    # For the rows A of the working set, `directions` is H⁻¹Aᵀ and `dual_hessian` is A H⁻¹Aᵀ.
    working, directions, dual_hessian = np.empty(0, int), np.empty((len(gradient), 0)), np.empty((0, 0))
    while True:  # Each round raises the dual function, so no working set comes twice.
        change = rows @ step
        excesses = (values + change) / (np.abs(change) + TINY)  # as shares of what the step does to them
        waiting = movable.copy()
        waiting[working] = False
        if not (waiting & (excesses > _VIOLATED)).any():
            break
        # Constraints that a quarter more of the step would violate join too. Neighbours are alike, so a sample serves.
        candidates = np.flatnonzero(waiting & (excesses > -1 / 4))
        candidates = candidates[np.argsort(-excesses[candidates], kind="stable")]
        joining = candidates[:: 1 + len(candidates) // _MOST_JOINING]
        # A constraint leaves the working set only if its multiplier is zero and it is clearly met.
        stays = (multipliers[working] > 0) | (excesses[working] > _CLEARLY_MET)
        working, directions, dual_hessian = working[stays], directions[:, stays], dual_hessian[np.ix_(stays, stays)]

        directions = np.hstack([directions, inverse_hessian(rows[joining].toarray().T)])
        new_entries = rows[joining] @ directions
        dual_hessian = np.block([[dual_hessian, new_entries[:, : len(working)].T], [new_entries]])
        working = np.r_[working, joining]
        multipliers[working] = _solve_in_box(dual_hessian, (values + rows @ free_step)[working], penalties[working])
        step = free_step - directions @ multipliers[working]

    ends = np.cumsum([len(block.constraints) for block in blocks.values()])
    return QpSolution(step, dict(zip(blocks, np.split(multipliers, ends[:-1]), strict=True)))


def _solve_in_box(hessian: Floats, target: Floats, upper: Floats) -> Floats:
    """Minimize ½ xᵀ hessian x − targetᵀx over 0 ≤ x ≤ upper, by Mehrotra's predictor-corrector method."""
    # The variables are scaled to give the Hessian a unit diagonal, and the target a largest entry of 1.
    norms = np.sqrt(np.maximum(hessian.diagonal(), TINY))
    size = max((target / norms).max(), TINY)
    hessian, target, upper = hessian / norms / norms[:, None], target / norms / size, upper * norms / size

    # Row 0 of these arrays belongs to the lower bounds, and row 1 to the upper ones.
    start = np.minimum(upper / 2, 1 / len(target))
    slacks = np.array([start, upper - start])
    duals = start / slacks
    for _ in range(_MOST_NEWTON_STEPS):
        residual = hessian @ slacks[0] - target - duals[0] + duals[1]
        gap = (slacks * duals).mean()
        if gap < _LAST_GAP and np.abs(residual).max() < _ACCURACY:
            break
        factors = cho_factor(hessian + np.diag((duals / slacks).sum(axis=0) + _ACCURACY), check_finite=False)

        # The predictor aims at zero complementarity. The corrector aims at the central path, with Mehrotra's cubic
        # rule for the centring, and makes up for the predictor's second-order term.
        to_slacks, to_duals, length = _newton_step(factors, residual, slacks, duals, np.zeros(slacks.shape))
        predicted_gap = ((slacks + length * to_slacks) * (duals + length * to_duals)).mean()
        products = gap * (predicted_gap / gap) ** 3 - length * to_slacks * to_duals
        to_slacks, to_duals, length = _newton_step(factors, residual, slacks, duals, products)
        slacks += length * to_slacks
        duals += length * to_duals
    is_positive = slacks[0] > _ACCURACY * duals[0] ** 0.5 + _ACCURACY  # An interior point never reaches zero itself.
    return np.where(is_positive, slacks[0], 0) * size / norms


def _newton_step(
    factors: tuple[Floats, bool], residual: Floats, slacks: Floats, duals: Floats, products: Floats
) -> tuple[Floats, Floats, float]:
    """Aim at slacks · duals = products. Return the changes of both, and a step length that keeps them positive."""
    pulls = products / slacks - duals
    to_x = cho_solve(factors, pulls[0] - pulls[1] - residual, check_finite=False)
    to_slacks = np.array([to_x, -to_x])
    to_duals = pulls - duals / slacks * to_slacks
    fastest_fall = max(-(to_slacks / slacks).min(), -(to_duals / duals).min(), _TO_BOUNDARY)
    return to_slacks, to_duals, _TO_BOUNDARY / fastest_fall
