"""The nearest point that meets thousands of linear inequalities, by a quadratic penalty and Newton's method."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bimat_iga.runtime.arrays import Floats

_PENALTIES = 1e1, 1e3, 1e5, 1e7
"""Each starts from the solution for the one before. The last leaves about 1e-7 unmet."""
_MOST_STEPS = 25
"""Newton's steps for one penalty, and halvings of one step. A few are usual."""


def nearest_within(x: Floats, mirror: sparse.csr_array, rows: sparse.csr_array, floors: Floats) -> Floats:
    """The symmetric y in [−1, 1] nearest the flat, symmetric x with rows @ y ≥ floors, or least short of that."""
    unit = sparse.eye_array(len(x))
    rows = sparse.csr_array(sparse.vstack([rows @ mirror, unit, -unit]))
    floors = np.r_[floors, np.full(2 * len(x), -1.0)]

    def cost(y: Floats, penalty: float) -> float:
        return float(((y - x) ** 2).sum() + penalty * (np.maximum(floors - rows @ y, 0) ** 2).sum())

    if (rows @ x >= floors).all():
        return mirror @ x
    y = x
    for penalty in _PENALTIES:
        for _ in range(_MOST_STEPS):
            lack = floors - rows @ y
            broken = rows[lack > 0]
            matrix = sparse.csc_array(unit + penalty * (broken.T @ broken))
            step = spsolve(matrix, x - y + penalty * (broken.T @ lack[lack > 0]), "MMD_AT_PLUS_A")
            if np.array_equal(rows @ (y + step) < floors, lack > 0):
                y = y + step
                break
            before = cost(y, penalty)
            lengths = (0.5**k for k in range(_MOST_STEPS))
            y = y + step * next((length for length in lengths if cost(y + length * step, penalty) < before), 0.0)
    return np.clip(mirror @ y, -1, 1)
