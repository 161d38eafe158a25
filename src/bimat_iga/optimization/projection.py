"""Least changes of a design: the bounds of a move, a change that leaves some responses alone, and the nearest design
that meets many linear inequalities, by a quadratic penalty and Newton's method."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bimat_iga.runtime.arrays import Floats

_WEIGHTS = 1e1, 1e3, 1e5, 1e7  # each starts from the solution for the one before; the last leaves about 1e-7 unmet
_NEWTON_STEPS = 25  # for one weight; a few are usual
_HALVINGS = 20
_DEPENDENT = 1e-8  # of the largest singular value: below it, some gradients only repeat the others


def move_bounds(x: Floats, move: float) -> tuple[Floats, Floats]:
    """The lowest and the highest coefficients that a move of this size reaches."""
    return np.maximum(x - move, -1), np.minimum(x + move, 1)


def neutral(change: Floats, gradients: Floats) -> Floats:
    """The nearest flat change that, to first order, keeps the responses with these (k, coefficients) gradients."""
    return change - np.linalg.lstsq(gradients.T, change, rcond=_DEPENDENT)[0] @ gradients


def nearest_within(
    x: Floats, mirror: sparse.csr_array, rows: sparse.csr_array, floors: Floats, weights: Sequence[float] = _WEIGHTS
) -> Floats:
    """The symmetric y in [−1, 1] nearest the flat, symmetric x with rows @ y ≥ floors, or least short of that."""
    unit = sparse.eye_array(len(x))
    rows = sparse.csr_array(sparse.vstack([rows @ mirror, unit, -unit]))
    floors = np.r_[floors, np.full(2 * len(x), -1.0)]

    def cost(y: Floats, weight: float) -> float:
        return float(((y - x) ** 2).sum() + weight * (np.maximum(floors - rows @ y, 0) ** 2).sum())

    y = x
    for weight in weights if (rows @ x < floors).any() else ():
        for _ in range(_NEWTON_STEPS):
            lack = floors - rows @ y
            broken = rows[lack > 0]
            matrix = sparse.csc_array(unit + weight * (broken.T @ broken))
            step = spsolve(matrix, x - y + weight * (broken.T @ lack[lack > 0]), "MMD_AT_PLUS_A")
            if np.array_equal(rows @ (y + step) < floors, lack > 0):
                y = y + step
                break
            before = cost(y, weight)
            lengths = (0.5**k for k in range(_HALVINGS))
            y = y + step * next((length for length in lengths if cost(y + length * step, weight) < before), 0.0)
    return np.clip(mirror @ y, -1, 1)
