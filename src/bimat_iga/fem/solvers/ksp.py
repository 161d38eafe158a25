"""PETSc's linear solver, with options of its own and errors in our words."""

import ctypes
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

from bimat_iga.fem.solvers.multigrid import Level
from bimat_iga.runtime import backend
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError

_PREFIX = "bimat_"

# These are error codes of PETSc.
_UNKNOWN_OPTION = 56, 62, 63, 86, 92
_ZERO_PIVOT = 71, 81

# These are error codes of MUMPS.
_TOO_LITTLE_WORKSPACE = -8, -9, -14, -15, -17, -20
_OUT_OF_MEMORY = -5, -7, -13  # An allocation failed.
_OVER_MEMORY_LIMIT = -19

_NEGATIVE_PIVOTS = 12  # This entry of MUMPS's INFOG counts them.
_SPARE_WORKSPACE = "mat_mumps_icntl_14"  # This option is in percent of MUMPS's estimate.
_USUAL_SPARE = 20  # This is MUMPS's default.
_MOST_SPARE = 5000  # Beyond fifty times the estimate, something else is wrong.
_VIEWERS = "view", "monitor", "converged_reason"
_INDEFINITE = (
    "The stiffness matrix is not positive definite: to within rounding, some piece can move freely. Give it a "
    "support, or make it less slender or less stiff against the rest."
)


def free_dropped_objects() -> None:
    """Free the objects that Python has dropped, which petsc4py only queues. All ranks call this together."""
    petsc = backend.petsc()
    for comm in (petsc.COMM_SELF, petsc.COMM_WORLD):  # Each has its own queue, on a single rank too.
        petsc.garbage_cleanup(comm)


@cache
def _library() -> ctypes.CDLL:
    return ctypes.CDLL(backend.petsc().__file__)


def _was_read(name: str) -> bool:
    """Tell whether PETSc has looked at this option. petsc4py 3.18 has no way to ask."""
    used = ctypes.c_int()
    _library().PetscOptionsUsed(None, (_PREFIX + name).encode(), ctypes.byref(used))
    return bool(used.value)


class Ksp:
    """A solver for one matrix. PETSc factors the matrix again whenever its values have changed."""

    def __init__(self, matrix: Any, options: Mapping[str, Any], levels: Sequence[Level] = ()) -> None:
        """Make the solver. With coarse `levels`, coarsest first, it serves only the matrix's present values."""
        self.matrix, self._levels = matrix, levels
        # True becomes an option without a value. A viewer takes no truth value, so False leaves it out.
        self._options: dict[str, Any] = {}
        for name, value in options.items():
            is_viewer = any(word in name for word in _VIEWERS)
            if value is True:
                self._options[name] = None
            elif value is not False or not is_viewer:
                self._options[name] = value
        self.unread = set(self._options)
        """The options that PETSc has not asked for so far."""
        self._create()

    def for_matrix(self, matrix: Any) -> "Ksp":
        """Return a solver with the same options for another matrix."""
        return Ksp(matrix, self._options)

    def destroy(self) -> None:
        """Free the factors and the matrix at once. All ranks call this together."""
        self._ksp.destroy()
        self.matrix.destroy()

    def _create(self) -> None:
        with self._configured():
            self._ksp = backend.petsc().KSP().create(self.matrix.comm)
            self._ksp.setOperators(self.matrix)
            self._ksp.setOptionsPrefix(_PREFIX)
            self.matrix.setOptionsPrefix(_PREFIX)
            if self._levels:
                self._set_levels()
            self._ksp.setFromOptions()

    def _set_levels(self) -> None:
        cycle = self._ksp.getPC()
        cycle.setType("mg")
        cycle.setMGLevels(len(self._levels) + 1)
        for number, level in enumerate(self._levels):
            cycle.getMGSmoother(number).setOperators(level.matrix)
            cycle.setMGInterpolation(number + 1, level.prolongation)

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Put the options in PETSc's database for a while, and put its errors in our words."""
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
                f'PETSc failed: {reason}. If memory ran out, try solver.method = "multigrid".'
            ) from error
        finally:
            self.unread = {name for name in self.unread if not _was_read(name)}
            for name in self._options:
                del database[name]

    def solve(self, load: Any, transposed: bool = False) -> Any:
        """Return the PETSc vector K⁻¹ load, or K⁻ᵀ load."""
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
        """Solve for all columns of this rank's (rows, n) loads at once. The solver must be a factorization."""
        petsc = backend.petsc()
        sizes = self.matrix.getSizes()[0], (petsc.DECIDE, loads.shape[1])
        given, found = (petsc.Mat().createDense(sizes, comm=self.matrix.comm).setUp() for _ in range(2))
        given.getDenseArray()[:] = loads
        given.assemble()
        found.assemble()
        with self._configured():
            self._ksp.setUp()
            self._ksp.getPC().getFactorMatrix().matSolve(given, found)
        solutions = found.getDenseArray().copy(order="F")
        given.destroy()
        found.destroy()
        return solutions

    def count_negative_pivots(self) -> int:
        """Factor the matrix, and count its negative eigenvalues. The solver must be MUMPS's Cholesky factorization."""
        while True:
            with self._configured():
                self._ksp.setUp()
            if self._mumps_error() >= 0:
                return int(self._ksp.getPC().getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS))
            if not self._give_more_workspace():
                raise self._failure()

    def _mumps_error(self) -> int:
        """Return MUMPS's status, which is below zero after a failure, and the same on all ranks."""
        pc = self._ksp.getPC()
        by_mumps = pc.getType() in ("lu", "cholesky") and pc.getFactorSolverType() == "mumps"
        return pc.getFactorMatrix().getMumpsInfog(1) if by_mumps else 0

    def _give_more_workspace(self) -> bool:
        """Double MUMPS's workspace if that may help, and tell whether it was done.

        On several ranks MUMPS shares out its work as it goes, and can outrun its own estimate.
        """
        spare = int(self._options.get(_SPARE_WORKSPACE, _USUAL_SPARE))
        if self._mumps_error() not in _TOO_LITTLE_WORKSPACE or spare > _MOST_SPARE:
            return False
        self._options[_SPARE_WORKSPACE] = 2 * max(spare, 0) + 100
        self._ksp.destroy()
        self._create()
        return True

    def _failure(self) -> ComputationError:
        """Return the error that says why the solver has stopped, and what to do."""
        mumps = self._mumps_error()
        if mumps in _OUT_OF_MEMORY:
            return ComputationError(
                f"The factorization ran out of memory (MUMPS error {mumps}). Use a coarser mesh, or a machine with "
                'more memory. Solves need less with solver.method = "multigrid".'
            )
        if mumps == _OVER_MEMORY_LIMIT:
            return ComputationError(
                f"The factorization needs more memory than its limit allows (MUMPS error {mumps}). "
                "Raise mat_mumps_icntl_23 in solver.petsc_options, or remove it."
            )
        reasons = vars(backend.petsc().KSP.ConvergedReason)
        names = {code: name for name, code in reasons.items() if isinstance(code, int)}
        reason = self._ksp.getConvergedReason()
        detail = f" (MUMPS error {mumps})" if mumps < 0 else ""
        return ComputationError(
            f"The linear solver stopped with {names.get(reason, reason)} after {self._ksp.getIterationNumber()} "
            f"iterations{detail}. Check the supports and solver.petsc_options."
        )
