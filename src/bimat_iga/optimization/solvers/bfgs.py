"""The limited-memory BFGS approximation of a Hessian, with Levenberg's damping (Nocedal and Wright, section 7.2).

It approximates B + γ M, where B is the Hessian that the secants have met, M is a metric, and γ is the damping. Each
gradient change y is therefore replaced by y + γ M s. A large γ gives a short step of steepest descent in the metric.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.sparse.linalg import SuperLU, splu

from bimat_iga.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Quadratic:
    """A quadratic is the symmetric (n, n) matrix S + UᵀU, with S sparse and few rows in U."""

    S: sparse.sparray
    U: Floats

    @staticmethod
    def of(matrix: sparse.sparray) -> "Quadratic":
        """Wrap a sparse matrix, with no rows in U."""
        return Quadratic(matrix, np.empty((0, matrix.shape[0])))

    def __matmul__(self, vector: Floats) -> Floats:
        return self.S @ vector + (self.U @ vector) @ self.U

    @cached_property
    def _factors(self) -> tuple[SuperLU, Floats, tuple[Floats, bool]]:
        """Return the factors of S, the product S⁻¹Uᵀ, and the Cholesky factors of I + U S⁻¹Uᵀ."""
        of_S = splu(sparse.csc_array(self.S), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        solved = of_S.solve(self.U.T)
        return of_S, solved, cho_factor(np.eye(len(self.U)) + self.U @ solved)

    def solve(self, columns: Floats) -> Floats:
        """Apply the inverse to (n,) or (n, k) columns, by Woodbury's formula. S must be positive definite."""
        of_S, solved, of_rest = self._factors
        if not len(self.U):
            return of_S.solve(columns)
        return of_S.solve(columns) - solved @ cho_solve(of_rest, solved.T @ columns)


def inverse_hessian(
    known: Quadratic, metric: sparse.sparray, damping: float, secants: Floats
) -> Callable[[Floats], Floats]:
    """Return the function that applies the inverse of B + γ M to each column of an (n, k) array.

    `known` is a part of B that is given. The (pairs, 2, n) `secants` describe the rest of B: they are the latest steps
    s, oldest first, each with its gradient change y.
    """
    pairs, curvatures = [], []
    for s, y in secants:
        M_s, known_s = metric @ s, known @ s
        if (s_M_s := s @ M_s) > 0:
            curvatures.append(s @ y / s_M_s)
            # A gradient change without positive curvature along s is left out.
            pairs.append((s, damping * M_s + known_s + (y if s @ y > 0 else 0)))
    # The recursion starts from the metric times the typical curvature that is left, after Barzilai and Borwein.
    typical = max(np.median(curvatures or [0.0]), 0)
    initial = Quadratic(known.S + (damping + typical) * metric, known.U)
    if not pairs:
        return initial.solve
    S, Y = np.transpose(pairs, (1, 0, 2))
    S_Y = np.triu(S @ Y.T)

    def two_loop_recursion(columns: Floats) -> Floats:
        """Run the recursion for all columns at once. Each of its loops is a triangular solve with the products s·y."""
        alphas = np.linalg.solve(S_Y, S @ columns)
        result = initial.solve(columns - Y.T @ alphas)
        return result + S.T @ np.linalg.solve(S_Y.T, S_Y.diagonal()[:, None] * alphas - Y @ result)

    return two_loop_recursion
