"""PETSc's linear solver, with options of its own and errors in our words."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from bimat_iga import parallel
from bimat_iga.arrays import Floats
from bimat_iga.errors import ComputationError, InputError
from bimat_iga.mechanics.backend import fenics

_PREFIX = "bimat_"
_UNKNOWN_OPTION = 56, 62, 63, 86, 92  # PETSc's error codes


def free_dropped_objects() -> None:
    """petsc4py only queues the objects that Python drops; this frees them. All ranks call it together."""
    petsc = fenics()[1]
    for comm in (petsc.COMM_SELF, petsc.COMM_WORLD)[: parallel.size()]:
        petsc.garbage_cleanup(comm)


class Ksp:
    """Solves with one matrix. PETSc factors it again whenever its values have changed."""

    def __init__(self, matrix: Any, options: Mapping[str, Any]) -> None:
        self.matrix, self.options = matrix, options
        with self._configured():
            self._ksp = fenics()[1].KSP().create(matrix.comm)
            self._ksp.setOperators(matrix)
            self._ksp.setOptionsPrefix(_PREFIX)
            matrix.setOptionsPrefix(_PREFIX)
            self._ksp.setFromOptions()

    @contextmanager
    def _configured(self) -> Iterator[None]:
        petsc = fenics()[1]
        database = petsc.Options(_PREFIX)
        for name, value in self.options.items():
            database[name] = value
        try:
            yield
        except petsc.Error as error:
            reason = str(error).strip().splitlines()[-1]
            if error.ierr in _UNKNOWN_OPTION:
                raise InputError(f"solver.petsc_options are refused by PETSc: {reason}. Correct them.") from error
            raise ComputationError(
                f'PETSc failed: {reason}. If memory ran out, try solver.method = "iterative".'
            ) from error
        finally:
            for name in self.options:
                del database[name]

    def solve(self, loads: Floats) -> Floats:
        """This rank's rows of the solutions, for its rows of (n, functions, 2) loads."""
        found = np.empty(loads.shape)
        with self._configured():
            solution, load = self.matrix.createVecs()
            for case, forces in enumerate(loads):
                load.array[:] = forces.ravel()
                self._ksp.solve(load, solution)
                self._require_convergence()
                found[case] = solution.array_r.reshape(-1, 2)
        return found

    def _require_convergence(self) -> None:
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {
                code: name for name, code in vars(fenics()[1].KSP.ConvergedReason).items() if isinstance(code, int)
            }
            raise ComputationError(
                f"The linear solver stopped with {names.get(reason, reason)} after {self._ksp.getIterationNumber()} "
                "iterations. Check the supports and solver.petsc_options."
            )
