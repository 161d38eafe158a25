"""The distributed PETSc matrix of one connectivity, and solves with it."""

from typing import Any

import numpy as np

from bimat_iga import parallel
from bimat_iga.arrays import Floats, Mask
from bimat_iga.errors import ComputationError, InputError
from bimat_iga.mechanics.backend import fenics
from bimat_iga.mechanics.partition import Partition
from bimat_iga.problem.model import Solver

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


class System:
    """Keeps the sparsity, the ordering and the last factorization between designs."""

    def __init__(self, partition: Partition, fixed: Mask, solver: Solver) -> None:
        """`fixed`, (control points, 2), marks the components that the supports hold."""
        self.partition, self.fixed, self.options = partition, fixed, _options(solver, fixed.size)
        self.iterations = 0
        self.release()

    def release(self) -> None:
        """Free the matrix and its factors. A later solve builds them again."""
        self._values: Floats | None = None
        self._storage = np.empty(0)
        self._ksp: Any = None

    def _setup(self, values: Floats, points: Floats) -> None:
        petsc, partition = fenics()[1], self.partition
        starts, columns = partition.csr
        sizes = len(starts) - 1, self.fixed.size
        if self._ksp is not None:
            matrix = self._ksp.getOperators()[0]
            if parallel.size() == 1:
                self._storage[:] = values
            else:
                matrix.setValuesCSR(starts, columns, values)
            matrix.assemble()
        else:
            if parallel.size() == 1:
                self._storage = values.copy()  # PETSc works on this array in place.
                matrix = petsc.Mat().createAIJWithArrays(sizes, (starts, columns, self._storage), 2, petsc.COMM_SELF)
            else:
                matrix = petsc.Mat().createAIJ((sizes, sizes), 2, csr=(starts, columns, values), comm=petsc.COMM_WORLD)
            matrix.setOption(petsc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            self._ksp = petsc.KSP().create(matrix.comm)
            self._ksp.setOperators(matrix)
        held = np.flatnonzero(self.fixed[partition.order[partition.rows]]) + 2 * partition.rows.start
        matrix.zeroRowsColumns(held.astype(np.int32), matrix.getDiagonal().max()[1])
        for option in (petsc.Mat.Option.SYMMETRIC, petsc.Mat.Option.SPD):
            matrix.setOption(option, True)
        if self.options["pc_type"] not in ("lu", "cholesky"):
            coordinates = matrix.createVecRight()
            coordinates.setBlockSize(2)
            coordinates.array[:] = (points - points.mean(axis=0))[partition.order[partition.rows]].ravel()
            matrix.setNearNullSpace(petsc.NullSpace().createRigidBody(coordinates))

    def solve(self, values: Floats, points: Floats, loads: Floats) -> Floats:
        """Displacements for (n, control points, 2) loads. The same `values` are factored only once.

        `values` is the data of the partition's pattern, and `points` are the control points.
        """
        petsc, partition = fenics()[1], self.partition
        # petsc4py only queues the objects that Python drops; this frees them.
        for comm in (petsc.COMM_SELF, petsc.COMM_WORLD)[: parallel.size()]:
            petsc.garbage_cleanup(comm)
        first, database = self._ksp is None, petsc.Options("bimat_")
        for name, value in self.options.items():
            database[name] = value
        try:
            if values is not self._values:
                self._values = None
                self._setup(values, points)
            if first:
                self._ksp.setOptionsPrefix("bimat_")
                self._ksp.getOperators()[0].setOptionsPrefix("bimat_")
                self._ksp.setFromOptions()
            solution, load = self._ksp.getOperators()[0].createVecs()
            found = np.zeros(loads.shape)
            own = partition.order[partition.rows]
            for case, forces in enumerate(np.where(self.fixed, 0.0, loads)):
                load.array[:] = forces[own].ravel()
                self._ksp.solve(load, solution)
                self._require_convergence()
                found[case, own] = solution.array_r.reshape(-1, 2)
        except petsc.Error as error:
            self.release()
            reason = str(error).strip().splitlines()[-1]
            if error.ierr in (56, 62, 63, 86, 92):  # PETSc's codes for options that it does not know
                raise InputError(f"solver.petsc_options are refused by PETSc: {reason}. Correct them.") from error
            raise ComputationError(
                f'PETSc failed: {reason}. If memory ran out, try solver.method = "iterative".'
            ) from error
        finally:
            for name in self.options:
                del database[name]
        self._values = values
        return parallel.total(found)

    def _require_convergence(self) -> None:
        self.iterations = self._ksp.getIterationNumber()
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {
                code: name for name, code in vars(fenics()[1].KSP.ConvergedReason).items() if isinstance(code, int)
            }
            raise ComputationError(
                f"The linear solver stopped with {names.get(reason, reason)} after {self.iterations} "
                "iterations. Check the supports and solver.petsc_options."
            )
