"""The whole stiffness as a distributed PETSc matrix: for multigrid, users' options and tIGAr."""

from importlib import import_module
from typing import Any

import numpy as np

from bimat_iga.fem.ksp import Ksp
from bimat_iga.fem.quadrature import ElementBatch
from bimat_iga.fem.rows import matrix_rows
from bimat_iga.problem.solver import Solver
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.backend import fenics
from bimat_iga.splines.mesh import Connectivity

_NESTED_DISSECTION = 250_000
"""Unknowns from which METIS's slower ordering pays; below, minimum degree alone is tried."""


def _options(solver: Solver, unknowns: int) -> dict[str, Any]:
    """Our choices for PETSc, with the user's on top."""
    given = dict(solver.petsc_options)
    options: dict[str, Any]
    if solver.method == "iterative" or given.get("pc_type", "lu") not in ("lu", "cholesky"):
        options = {"ksp_type": "cg", "ksp_rtol": 1e-11, "ksp_max_it": 5000, "pc_type": "gamg"}
        options |= {"mg_levels_pc_type": "jacobi", "mg_levels_ksp_type": "chebyshev", "pc_gamg_threshold": 0.0}
        # Cubic splines couple so widely that PETSc's aggressive coarsening leaves too little.
        options |= {"pc_gamg_aggressive_coarsening": 0}
    else:
        alone = parallel.size() == 1 and given.get("pc_type") != "lu"
        options = {
            "ksp_type": "preonly",
            "pc_type": "cholesky",
            "pc_factor_mat_solver_type": "cholmod" if alone else "mumps",
        }
        options |= {"mat_mumps_icntl_7": 0, "mat_cholmod_nmethods": 3 if unknowns > _NESTED_DISSECTION else 2}
    return options | given


def engine_of(solver: Solver) -> Any:
    """The module with `start`, `assemble_matrix` and `assemble_vector`."""
    return import_module(f"bimat_iga.fem.{solver.engine}_engine")


class Assembled:
    """Keeps the sparsity and the ordering between designs."""

    def __init__(self, connectivity: Connectivity, owners: Ints, fixed: Mask, solver: Solver) -> None:
        self.rows, self._engine = matrix_rows(connectivity, owners), engine_of(solver)
        self.elements, self._functions = self.rows.assembled, self.rows.order[self.rows.own]
        self._fixed, self._options = fixed, _options(solver, fixed.size)
        self.unread_options = set(solver.petsc_options)
        """The user's options that PETSc has not asked for so far."""
        self.release()

    def release(self) -> None:
        self._storage = np.empty(0)
        self._ksp: Ksp | None = None

    def _matrix(self, values: Floats) -> Any:
        petsc, (starts, columns) = fenics()[1], self.rows.csr
        sizes = len(starts) - 1, self._fixed.size
        if self._ksp:
            if parallel.size() == 1:
                self._storage[:] = values
            else:
                self._ksp.matrix.setValuesCSR(starts, columns, values)
            self._ksp.matrix.assemble()
            return self._ksp.matrix
        if parallel.size() == 1:
            self._storage = values  # PETSc works on this array in place.
            return petsc.Mat().createAIJWithArrays(sizes, (starts, columns, values), 2, petsc.COMM_SELF)
        return petsc.Mat().createAIJ((sizes, sizes), 2, csr=(starts, columns, values), comm=petsc.COMM_WORLD)

    def prepare(self, batch: ElementBatch, points: Floats) -> None:
        petsc, matrix = fenics()[1], self._matrix(self._engine.assemble_matrix(batch, self.rows))
        matrix.setOption(petsc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        held = np.flatnonzero(self._fixed[self._functions]) + 2 * self.rows.own.start
        matrix.zeroRowsColumns(held.astype(np.int32), matrix.getDiagonal().max()[1])
        for option in (petsc.Mat.Option.SYMMETRIC, petsc.Mat.Option.SPD):
            matrix.setOption(option, True)
        if self._options["pc_type"] not in ("lu", "cholesky"):
            coordinates = matrix.createVecRight()
            coordinates.setBlockSize(2)
            coordinates.array[:] = (points - points.mean(axis=0))[self._functions].ravel()
            matrix.setNearNullSpace(petsc.NullSpace().createRigidBody(coordinates))
        self._ksp = self._ksp or Ksp(matrix, self._options)

    def solve(self, loads: Floats) -> Floats:
        assert self._ksp
        found = np.zeros(loads.shape)
        found[:, self._functions] = self._ksp.solve(loads[:, self._functions])
        self.unread_options &= self._ksp.unread
        return parallel.total(found)
