"""PETSc's linear solver, with options of its own and errors in our words."""

import ctypes
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError

_PREFIX = "bimat_"
_UNKNOWN_OPTION = 56, 62, 63, 86, 92  # PETSc's error codes
_ZERO_PIVOT = 71, 81  # the same
_TOO_LITTLE_WORKSPACE = -8, -9, -14, -15, -17, -20  # MUMPS's error codes
_SPARE_WORKSPACE = "mat_mumps_icntl_14"  # in percent of MUMPS's estimate
_USUAL_SPARE = 20  # MUMPS's default
_MOST_SPARE = 5000  # Beyond fifty times the estimate, something else is wrong.
_VIEWERS = "view", "monitor", "converged_reason"
_INDEFINITE = (
    "The stiffness matrix is not positive definite: to within rounding, some piece can move freely. Give it a "
    "support, or make it less slender or less stiff against the rest."
)


def free_dropped_objects() -> None:
    """petsc4py only queues the objects that Python drops; this frees them. All ranks call it together."""
    petsc = backend.petsc()
    for comm in (petsc.COMM_SELF, petsc.COMM_WORLD)[: parallel.size()]:
        petsc.garbage_cleanup(comm)


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(backend.petsc().__file__)


def _was_read(name: str) -> bool:
    """Whether PETSc has looked at this option. petsc4py 3.18 has no way to ask."""
    used = ctypes.c_int()
    _library().PetscOptionsUsed(None, (_PREFIX + name).encode(), ctypes.byref(used))
    return bool(used.value)


class Ksp:
    """Solves with one matrix. PETSc factors it again whenever its values have changed."""

    def __init__(self, matrix: Any, options: Mapping[str, Any]) -> None:
        self.matrix = matrix
        # A viewer takes no truth value: it is named without one, or left out.
        self._options: dict[str, Any] = {
            name: None if value is True else value
            for name, value in options.items()
            if value is not False or not any(word in name for word in _VIEWERS)
        }
        self.unread = set(self._options)
        """The options that PETSc has not asked for so far."""
        self._create()

    def _create(self) -> None:
        with self._configured():
            self._ksp = backend.petsc().KSP().create(self.matrix.comm)
            self._ksp.setOperators(self.matrix)
            self._ksp.setOptionsPrefix(_PREFIX)
            self.matrix.setOptionsPrefix(_PREFIX)
            self._ksp.setFromOptions()

    @contextmanager
    def _configured(self) -> Iterator[None]:
        petsc = backend.petsc()
        database = petsc.Options(_PREFIX)
        for name, value in self._options.items():
            database[name] = value
        try:
            yield
        except petsc.Error as error:
            reason = str(error).strip().splitlines()[-1]
            if error.ierr in _UNKNOWN_OPTION:
                raise InputError(f"solver.petsc_options are refused by PETSc: {reason}. Correct them.") from error
            if error.ierr in _ZERO_PIVOT:
                raise ComputationError(_INDEFINITE) from error
            raise ComputationError(
                f'PETSc failed: {reason}. If memory ran out, try solver.method = "iterative".'
            ) from error
        finally:
            self.unread = {name for name in self.unread if not _was_read(name)}
            for name in self._options:
                del database[name]

    def solve(self, load: Any, transposed: bool = False) -> Any:
        """The PETSc vector K⁻¹ load, or K⁻ᵀ load."""
        solution = load.duplicate()
        solution.zeroEntries()
        while True:
            with self._configured():
                (self._ksp.solveTranspose if transposed else self._ksp.solve)(load, solution)
            if self._ksp.getConvergedReason() >= 0:
                return solution
            if not self._give_more_workspace():
                raise self._failure()

    def solve_many(self, loads: Floats) -> Floats:
        """K⁻¹ of each column of this rank's (rows, n) loads, in one sweep. The solver must be a factorization."""
        petsc = backend.petsc()
        sizes = self.matrix.getSizes()[0], (petsc.DECIDE, loads.shape[1])
        given, found = (petsc.Mat().createDense(sizes, comm=self.matrix.comm).setUp() for _ in range(2))
        given.getDenseArray()[:] = loads
        given.assemble()
        found.assemble()
        with self._configured():
            self._ksp.setUp()
            self._ksp.getPC().getFactorMatrix().matSolve(given, found)
        solutions = found.getDenseArray().copy()
        given.destroy()
        found.destroy()
        return solutions

    def _mumps_error(self) -> int:
        """Below zero if MUMPS has failed, and the same on all ranks."""
        pc = self._ksp.getPC()
        by_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0

    def _give_more_workspace(self) -> bool:
        """Whether that may help. On several ranks MUMPS shares out its work as it goes, and can outrun its estimate."""
        spare = int(self._options.get(_SPARE_WORKSPACE, _USUAL_SPARE))
        if self._mumps_error() not in _TOO_LITTLE_WORKSPACE or spare > _MOST_SPARE:
            return False
        self._options[_SPARE_WORKSPACE] = 2 * max(spare, 0) + 100  # twice the whole workspace
        self._ksp.destroy()
        self._create()
        return True

    def _failure(self) -> ComputationError:
        reasons = vars(backend.petsc().KSP.ConvergedReason)
        names = {code: name for name, code in reasons.items() if isinstance(code, int)}
        reason, mumps = self._ksp.getConvergedReason(), self._mumps_error()
        return ComputationError(
            f"The linear solver stopped with {names.get(reason, reason)} after {self._ksp.getIterationNumber()} "
            f"iterations{f' (MUMPS error {mumps})' * (mumps < 0)}. Check the supports and solver.petsc_options."
        )
