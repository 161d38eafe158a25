"""The nearest point that meets thousands of linear inequalities A y ≥ b, by a quadratic penalty.

For a rising penalty ρ, Newton's method minimizes |y − x|² + ρ |max(b − A y, 0)|². That function is quadratic as long
as the same inequalities are violated, so a step that leaves that set as it was has reached the minimum.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bimat_iga.design.symmetry import Symmetry
from bimat_iga.runtime.arrays import Floats

_PENALTIES = 1e1, 1e3, 1e5, 1e7
"""Each penalty starts from the solution for the one before. The last leaves violations of about 1e-7."""
_MOST_STEPS = 25
"""This bounds both Newton's steps for one penalty, and the halvings of one step. A few of each are usual."""
_POLAR_PASSES = 5
"""The correction of polar splines undoes about a tenth of a change, so the change is repeated this often."""


def _least_change(metric: sparse.csr_array, rows: sparse.csr_array, lower_bounds: Floats) -> Floats:
    """Find the y of least yᵀ metric y with rows @ y ≥ lower_bounds, or else the y that violates them least."""

    def cost(y: Floats, penalty: float) -> float:
        violations = np.maximum(lower_bounds - rows @ y, 0)
        return float(y @ metric @ y + penalty * (violations**2).sum())

    def step_length(y: Floats, step: Floats, penalty: float) -> float:
        """Halve the step until it lowers the cost."""
        before = cost(y, penalty)
        for halvings in range(_MOST_STEPS):
            if cost(y + 0.5**halvings * step, penalty) < before:
                return 0.5**halvings
        return 0.0

    y = np.zeros(metric.shape[0])
    for penalty in _PENALTIES:
        for _ in range(_MOST_STEPS):
            violations = lower_bounds - rows @ y
            is_violated = violations > 0
            violated_rows = rows[is_violated]
            hessian = sparse.csc_array(metric + penalty * (violated_rows.T @ violated_rows))
            downhill = penalty * (violated_rows.T @ violations[is_violated]) - metric @ y
            step = spsolve(hessian, downhill, "MMD_AT_PLUS_A")
            if np.array_equal(rows @ (y + step) < lower_bounds, is_violated):
                y = y + step
                break
            y = y + step * step_length(y, step, penalty)
    return y


def nearest_within(x: Floats, symmetry: Symmetry, rows: sparse.csr_array, lower_bounds: Floats) -> Floats:
    """Find the symmetric y in [−1, 1] nearest x with rows @ y ≥ lower_bounds, or else the y that violates them least.

    The flat design x must be symmetric already.
    """
    ties, identity = symmetry.ties, sparse.eye_array(len(x))
    rows = sparse.csr_array(sparse.vstack([rows, identity, -identity]))
    lower_bounds = np.r_[lower_bounds, np.full(2 * len(x), -symmetry.highest)]
    on_variables = rows @ ties
    for _ in range(1 if symmetry.is_exact else _POLAR_PASSES):
        if (rows @ x >= lower_bounds).all():
            break
        x = symmetry.restored(x + ties @ _least_change(ties.T @ ties, on_variables, lower_bounds - rows @ x))
    return x
