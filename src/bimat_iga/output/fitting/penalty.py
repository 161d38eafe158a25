"""This module minimizes a convex quadratic with quadratic penalties on violated inequalities:

    minimize  gᵀd + ½ dᵀH d + ½ |max(0, c + A d)|².

A fit has thousands of inequalities, of which neighbours are nearly alike and many may conflict. The optimizer's
quadratic program is slow on those, since it works with their multipliers. This works with the few hundred variables,
by Newton's method with an exact line search (Mangasarian, A finite Newton method for classification, 2002).
"""

import numpy as np
from scipy import sparse
from scipy.optimize import brentq
from scipy.sparse.linalg import splu

from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.inequalities import Inequalities

_MOST_STEPS = 25


def _step_length(slope: float, curvature: float, excesses: Floats, changes: Floats) -> float:
    """Return the length, up to 1, that minimizes the function along a direction. The quadratic has this slope."""

    def derivative(length: float) -> float:
        return slope + length * curvature + float(np.maximum(excesses + length * changes, 0) @ changes)

    if derivative(0) >= 0:
        return 0.0
    return 1.0 if derivative(1) <= 0 else float(brentq(derivative, 0, 1, xtol=1e-6))


def minimize_penalized(
    hessian: sparse.sparray, gradient: Floats, local: Inequalities, dense_values: Floats, dense_rows: Floats
) -> Floats:
    """Return the minimizer d. The inequalities are the sparse `local` ones, and a few that have dense rows."""
    step = np.zeros(len(gradient))
    for _ in range(_MOST_STEPS):
        excesses, dense_excesses = local.after(step), dense_values + dense_rows @ step
        rows, dense = local.rows[excesses > 0], dense_rows[dense_excesses > 0]
        of_quadratic = gradient + hessian @ step
        slopes = of_quadratic + rows.T @ excesses[excesses > 0] + dense.T @ dense_excesses[dense_excesses > 0]
        # The dense rows stay out of the factorization, by Woodbury's identity.
        solved = splu(sparse.csc_array(hessian + rows.T @ rows)).solve(np.c_[-slopes, dense.T])
        free, responses = solved[:, 0], solved[:, 1:]
        direction = free - responses @ np.linalg.solve(np.eye(len(dense)) + dense @ responses, dense @ free)

        every, changes = np.r_[excesses, dense_excesses], np.r_[local.rows @ direction, dense_rows @ direction]
        length = _step_length(of_quadratic @ direction, direction @ (hessian @ direction), every, changes)
        step += length * direction
        if length == 0 or np.array_equal(every > 0, every + changes > 0):
            break
    return step
