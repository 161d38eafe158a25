"""A convex quadratic program with elastic constraints, solved through its dual (Nocedal and Wright, chapters 16 and
18):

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
"""The duality gap at which a program counts as solved, relative to its largest constraint."""
_TO_BOUNDARY = 0.995
"""The share of the way to a bound that an interior point's step may go."""
_MOST_NEWTON_STEPS = 60
"""About 15 are usual."""
_MOST_JOINING = 200
"""The most constraints that join the working set in one round. The cost of a round grows with the cube of their
number."""


class Elastic(NamedTuple):
    """Constraints, and the (m,) penalties at which they may be broken."""

    constraints: Inequalities
    penalties: Floats


class QpSolution(NamedTuple):
    step: Floats
    multipliers: dict[str, Floats]
    """For each named block of constraints; zero for those that are not active."""


def solve_qp(
    inverse_hessian: Callable[[Floats], Floats], gradient: Floats, blocks: Mapping[str, Elastic]
) -> QpSolution:
    """Solve the program. `inverse_hessian` applies H⁻¹ to each column of an (n, k) array."""
    rows = sparse.vstack([block.constraints.rows for block in blocks.values()], "csr")
    values = np.concatenate([block.constraints.values for block in blocks.values()])
    penalties = np.concatenate([block.penalties for block in blocks.values()])
    movable = abs(rows).sum(axis=1) > 0

    free_step = -inverse_hessian(gradient[:, None])[:, 0]
    step, multipliers = free_step, np.zeros(len(values))
    working, directions, dual_hessian = np.empty(0, int), np.empty((len(gradient), 0)), np.empty((0, 0))
    while True:
        change = rows @ step
        excesses = (values + change) / (np.abs(change) + TINY)  # as shares of what the step does to them
        waiting = movable.copy()
        waiting[working] = False
        if not (waiting & (excesses > _ACCURACY**0.5)).any():
            break
        # Those that the step nearly breaks are likely to be needed next. Neighbours are alike, so a sample of them
        # serves.
        candidates = np.flatnonzero(waiting & (excesses > -1 / 4))
        candidates = candidates[np.argsort(-excesses[candidates], kind="stable")]
        joining = candidates[:: 1 + len(candidates) // _MOST_JOINING]
        stays = (multipliers[working] > 0) | (excesses[working] > -(_ACCURACY**0.25))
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
    sides = np.array([[1.0], [-1.0]])
    start = np.minimum(upper / 2, 1 / len(target))
    slacks = np.array([start, upper - start])
    duals = start / slacks
    for _ in range(_MOST_NEWTON_STEPS):
        residual = hessian @ slacks[0] - target - duals[0] + duals[1]
        gap = (slacks * duals).mean()
        if gap < _ACCURACY**1.5 and np.abs(residual).max() < _ACCURACY:
            break
        factors = cho_factor(hessian + np.diag((duals / slacks).sum(axis=0) + _ACCURACY), check_finite=False)

        products = np.zeros(slacks.shape)  # The predictor aims at zero, and the corrector at the central path.
        for _ in ("predictor", "corrector"):
            pulls = products / slacks - duals
            to_slacks = sides * cho_solve(factors, pulls[0] - pulls[1] - residual, check_finite=False)
            to_duals = pulls - duals / slacks * to_slacks
            length = _TO_BOUNDARY / max(-(to_slacks / slacks).min(), -(to_duals / duals).min(), _TO_BOUNDARY)
            reached = ((slacks + length * to_slacks) * (duals + length * to_duals)).mean()
            products = gap * (reached / gap) ** 3 - length * to_slacks * to_duals
        slacks += length * to_slacks
        duals += length * to_duals
    return np.where(slacks[0] > _ACCURACY * duals[0] ** 0.5 + _ACCURACY, slacks[0], 0) * size / norms
