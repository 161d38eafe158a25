"""The functions that ranks share, and the distributed PETSc matrix of their condensed stiffness."""

from typing import Any

import numpy as np

from bimat_iga import parallel
from bimat_iga.arrays import Floats, Mask
from bimat_iga.mechanics.backend import fenics
from bimat_iga.mechanics.ksp import Ksp

_MUMPS = {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_7": 0}


class Skeleton:
    """Each rank adds one dense block to the matrix, and MUMPS factors their sum."""

    def __init__(self, touched: Mask, fixed: Mask) -> None:
        """`touched`, (functions,), marks those on this rank's elements; `fixed` is (functions, 2)."""
        self.shared = parallel.total(touched * 1.0) > 1
        self._functions = np.flatnonzero(self.shared)
        self._block = np.flatnonzero(touched[self._functions]).astype(np.int32)
        self._fixed = fixed[self._functions]
        count, ranks = len(self._functions), parallel.size()
        self._own = slice(count * parallel.rank() // ranks, count * (parallel.rank() + 1) // ranks)
        self.release()

    def release(self) -> None:
        self._ksp: Ksp | None = None

    def _matrix(self) -> Any:
        """With room in each row for the blocks that hold it."""
        petsc, own, count = fenics()[1], self._own, len(self._functions)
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
        """`block` is this rank's condensed stiffness, of which the upper half is read. It is overwritten."""
        if not len(self._functions):
            return
        petsc, matrix = fenics()[1], self._ksp.matrix if self._ksp else self._matrix()
        if self._ksp:
            matrix.zeroEntries()
        held = np.flatnonzero(self._fixed[self._block])
        block[held], block[:, held] = 0, 0
        block[held, held] = 1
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
        """(n, shared functions, 2) displacements, for this rank's part of the loads on them."""
        found = np.zeros(loads.shape)
        if self._ksp:
            found[:, self._own] = self._ksp.solve(np.where(self._fixed, 0, parallel.total(loads))[:, self._own])
        return parallel.total(found)
