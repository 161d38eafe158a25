"""The functions that ranks share, and the sum of the ranks' condensed stiffness on them."""

from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from bimat_iga.fem import compiled
from bimat_iga.fem.ksp import Ksp
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.backend import fenics
from bimat_iga.runtime.errors import ComputationError

INDEFINITE = (
    "The stiffness matrix is not positive definite. Check the supports, and that the moduli differ by less than a "
    "factor of 1e9."
)
_MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": 0}


def _hold(block: Floats, fixed: Mask) -> None:
    """Give the block unit rows and columns where its (functions, 2) components are fixed."""
    held = np.flatnonzero(fixed)
    block[held], block[:, held] = 0, 0
    block[held, held] = 1


class DenseSkeleton:
    """Where all ranks share the same functions, as two do, the sum is dense, and LAPACK far outruns MUMPS."""

    def __init__(self, fixed: Mask) -> None:
        """`fixed` is (shared functions, 2)."""
        self._fixed = fixed
        self.release()

    def release(self) -> None:
        self._factor = np.empty((0, 0))

    def prepare(self, block: Floats) -> None:
        """`block` is this rank's condensed stiffness, of which the upper half is read. It is overwritten."""
        if block.size:
            self._factor = parallel.total(block)
            _hold(self._factor, self._fixed)
            if not compiled.cholesky(self._factor):
                raise ComputationError(INDEFINITE)

    def solve(self, loads: Floats) -> Floats:
        """(n, shared functions, 2) displacements, for this rank's part of the loads on them."""
        if not loads.size:
            return loads
        summed = np.where(self._fixed, 0, parallel.total(loads)).reshape(len(loads), -1)
        return cho_solve((self._factor.T, True), summed.T, check_finite=False).T.reshape(loads.shape)


class SparseSkeleton:
    """Each rank adds one dense block to a distributed PETSc matrix, and MUMPS factors it. Methods are as above."""

    def __init__(self, fixed: Mask, touched: Mask) -> None:
        """`touched`, (shared functions,), marks those on this rank's elements."""
        self._fixed, self._block = fixed, np.flatnonzero(touched).astype(np.int32)
        count, ranks = len(fixed), parallel.size()
        self._own = slice(count * parallel.rank() // ranks, count * (parallel.rank() + 1) // ranks)
        self.release()

    def release(self) -> None:
        self._ksp: Ksp | None = None

    def _matrix(self) -> Any:
        """With room in each row for the blocks that hold it."""
        petsc, own, count = fenics()[1], self._own, len(self._fixed)
        room = np.zeros(count)
        room[self._block] = np.arange(len(self._block), 0, -1)
        lengths = parallel.total(room)[own]
        near, far = np.minimum(lengths, np.arange(own.stop - own.start, 0, -1)), np.minimum(lengths, count - own.stop)
        sizes = 2 * (own.stop - own.start), 2 * count
        matrix = petsc.Mat().createSBAIJ(
            (sizes, sizes), 2, (near.astype(np.int32), far.astype(np.int32)), comm=petsc.COMM_WORLD
        )
        matrix.setOption(petsc.Mat.Option.IGNORE_LOWER_TRIANGULAR, True)
        return matrix

    def prepare(self, block: Floats) -> None:
        petsc, matrix = fenics()[1], self._ksp.matrix if self._ksp else self._matrix()
        if self._ksp:
            matrix.zeroEntries()
        _hold(block, self._fixed[self._block])
        pairs = np.arange(0, len(block), 2)
        block[pairs + 1, pairs] = block[pairs, pairs + 1]  # PETSc stores the 2 × 2 blocks on the diagonal whole.
        for row in range(len(self._block)):
            matrix.setValuesBlocked(
                self._block[row], self._block[row:], block[2 * row : 2 * row + 2, 2 * row :], addv=True
            )
        matrix.assemble()
        matrix.setOption(petsc.Mat.Option.SPD, True)
        self._ksp = self._ksp or Ksp(matrix, _MUMPS)

    def solve(self, loads: Floats) -> Floats:
        assert self._ksp
        found = np.zeros(loads.shape)
        found[:, self._own] = self._ksp.solve(np.where(self._fixed, 0, parallel.total(loads))[:, self._own])
        return parallel.total(found)


def skeleton(fixed: Mask, touched: Mask) -> DenseSkeleton | SparseSkeleton:
    return DenseSkeleton(fixed) if all(parallel.gather(touched.all())) else SparseSkeleton(fixed, touched)
