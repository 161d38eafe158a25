"""MMA's convex subproblem, solved by a primal-dual interior point method, as in Svanberg's own code.

Its arrays are small, and it runs in every step. So each of Newton's steps is written in few operations.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bimat_iga.runtime.arrays import Floats, Mask, scaled

_TO_BOUNDARY = 0.99  # of the way that would make a slack or a multiplier zero
_GAP = 1e-7  # of what one step can change: the duality gap and the residuals at which the subproblem is solved
_MOST_NEWTON_STEPS = 80  # about 20 are usual
_DENSE_WORK = 5e7  # operations in a dense Newton matrix, below which sparse arithmetic costs more than it saves
_REPEATS = 1e-13  # of the Newton matrix's diagonal, added to it since constraints may repeat one another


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


@dataclass(frozen=True, eq=False)
class Subproblem:
    """Minimize f₀(t) + prices·y subject to f(t) − y + s = 0, with y ≥ 0, s ≥ 0, and t between bounds.

    The objective and the curved constraints are Σ p t/(1 − t) − q t/(1 + t), with a row of `p` and `q` for each.
    """

    p: Floats
    q: Floats
    quadratic: Quadratic
    """It adds to the objective."""
    rows: sparse.csr_array
    """The gradients of the linear constraints."""
    values: Floats
    """Of all constraints at t = 0: the curved ones, then the linear ones."""
    prices: Floats

    def solve(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """t, and the constraints' multipliers λ."""
        n, m, curved, quadratic = len(low), len(self.values), len(self.p) - 1, self.quadratic
        rows = self.rows.toarray() if m * m * n < _DENSE_WORK else self.rows
        t, start = (low + high) / 2, np.minimum(self.prices / 2, 0.1)
        # Each slack has a multiplier, and Newton's method drives all their products down together.
        slacks = np.concatenate([t - low, high - t, np.ones(m), 0.1 / self.prices])
        duals = np.concatenate([0.1 / n / slacks[: 2 * n], start, self.prices - start])
        ratios, centring = np.empty((2, len(slacks)))
        # These views follow their arrays, which change in place.
        seams = [n, 2 * n, 2 * n + m]
        (_, _, s, _), (_, _, multipliers, rest) = np.split(slacks, seams), np.split(duals, seams)
        stiff_below, stiff_above, stiff_s, stiff_y = np.split(ratios, seams)
        from_below, from_above, _, _ = np.split(centring, seams)

        weights, length, left = np.ones(1 + curved), 0.0, 1.0
        for _ in range(_MOST_NEWTON_STEPS):
            gap = slacks @ duals
            if gap < _GAP and left < _GAP:
                break
            barrier = max(0.05, (1 - length) ** 2 / 2) * max(gap, _GAP / 10) / len(slacks)
            np.divide(duals, slacks, out=ratios)
            np.divide(barrier, slacks, out=centring)
            weights[1:] = multipliers[:curved]

            up, down = 1 / (1 - t), 1 / (1 + t)
            rising, falling = self.p * (up * up), self.q * (down * down)
            slopes: Floats = rising - falling
            values = self.values + np.concatenate([self.p[1:] @ (t * up) - self.q[1:] @ (t * down), rows @ t])
            diagonal = 2 * (weights @ rising * up + weights @ falling * down) + quadratic.diagonal
            diagonal += stiff_below + stiff_above
            pull = from_below - from_above - weights @ slopes - multipliers[curved:] @ rows - quadratic @ t
            # Each vector of the quadratic acts like one more constraint, which gives way by its sign.
            dense = np.concatenate([quadratic.vectors, slopes[1:]])
            give = np.concatenate([quadratic.signs, 1 / stiff_s + 1 / stiff_y])
            target = np.concatenate([0 * quadratic.signs, values + barrier / multipliers - barrier / rest])
            dt, change = _newton(dense, rows, diagonal, give, pull, target)
            change = change[len(quadratic.signs) :]

            # Of each pair of a slack and its multiplier, one change is now known, and their product gives the other.
            of_bounds, of_multipliers = np.concatenate([dt, -dt]), np.concatenate([change, -change])
            short = centring - duals
            to_slacks = np.concatenate([of_bounds, (short[2 * n :] - of_multipliers) / ratios[2 * n :]])
            to_duals = np.concatenate([short[: 2 * n] - ratios[: 2 * n] * of_bounds, of_multipliers])
            length = _TO_BOUNDARY / max(-(to_slacks / slacks).min(), -(to_duals / duals).min(), _TO_BOUNDARY)
            t += length * dt
            slacks += length * to_slacks
            duals += length * to_duals
            left *= 1 - length
        return t, np.where(multipliers > s, multipliers, 0)


def _newton(
    dense: Floats, rows: Floats | sparse.csr_array, diagonal: Floats, give: Floats, pull: Floats, target: Floats
) -> tuple[Floats, Floats]:
    """Solves diagonal·dt + Jᵀdλ = pull and give·dλ − J dt = target, where J is `dense` above `rows`."""
    if isinstance(rows, np.ndarray):
        jacobian = np.concatenate([dense, rows])
        weighted = jacobian / diagonal
        change = np.linalg.solve(_with_give(weighted @ jacobian.T, give), target + weighted @ pull)
        return (pull - change @ jacobian) / diagonal, change

    # The sparse rows are eliminated first.
    k, weighted = len(dense), dense / diagonal
    corner, side = _with_give(weighted @ dense.T, give[:k]), rows @ weighted.T
    block = scaled(rows, columns=1 / diagonal) @ rows.T
    block = sparse.csc_array(block + sparse.diags_array(give[k:] + _REPEATS * block.diagonal()))
    factors = splu(block, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    solved = factors.solve(np.column_stack([side, target[k:] + rows @ (pull / diagonal)]))
    first = np.linalg.solve(corner - side.T @ solved[:, :k], target[:k] + weighted @ pull - side.T @ solved[:, k])
    second = solved[:, k] - solved[:, :k] @ first
    return (pull - first @ dense - second @ rows) / diagonal, np.concatenate([first, second])


def _with_give(matrix: Floats, give: Floats) -> Floats:
    """The square matrix, with `give` added to its diagonal in place."""
    diagonal = np.einsum("ii->i", matrix)
    diagonal += give + _REPEATS * diagonal
    return matrix
