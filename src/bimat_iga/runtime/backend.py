"""PETSc, DOLFIN and SLEPc, each started on first use in a way that leaves the calling program's process as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from bimat_iga.runtime import parallel
from bimat_iga.runtime.cache import direct_compiler
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.host import process_kept, with_own_programs
from bimat_iga.runtime.threads import limit_new_libraries


@contextmanager
def _loading(what: str) -> Iterator[None]:
    """Load a library in the block. Undo what it changes in the process, and put its BLAS under our limit on threads."""
    try:
        with process_kept(), with_own_programs():
            yield
    except (ImportError, ValueError) as error:
        raise ComputationError(f"{what} does not load ({error}). Run `bimat-iga doctor`.") from error
    limit_new_libraries()


@cache
def petsc() -> Any:
    """Start PETSc, and return the module petsc4py.PETSc."""
    with _loading("FEniCS's PETSc"):
        parallel.start_mpi()
        import petsc4py

        # Only the first call of init counts, so no later one can hand sys.argv to PETSc.
        petsc4py.init(["bimat-iga", "-no_signal_handler"])
        from petsc4py import PETSc
    return PETSc


@cache
def dolfin() -> Any:
    """Import and return DOLFIN. That takes most of a second, so a run whose forms are compiled does without it."""
    petsc()
    with _loading("FEniCS"):
        import dolfin
    direct_compiler()
    return dolfin


@cache
def slepc() -> Any:
    """Start the eigenvalue library SLEPc, and return the module slepc4py.SLEPc."""
    manager = dolfin().SubSystemsManager
    with _loading("SLEPc, which modes need,"):
        # DOLFIN ends SLEPc at exit once it has made any PETSc object, so it must be the one that starts it.
        manager.init_petsc()
        import slepc4py

        slepc4py.init(["bimat-iga"])
        from slepc4py import SLEPc
    return SLEPc
