"""PETSc, DOLFIN and SLEPc, each started on first use in a way that leaves the host's process as it was."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from bimat_iga.runtime import parallel
from bimat_iga.runtime.cache import direct_compiler
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.host import process_kept
from bimat_iga.runtime.threads import limit_new_libraries


@contextmanager
def _loading(what: str) -> Iterator[None]:
    try:
        with process_kept():
            yield
    except (ImportError, ValueError) as error:
        raise ComputationError(f"{what} does not load ({error}). Run `bimat-iga doctor`.") from error
    limit_new_libraries()


@cache
def petsc() -> Any:
    """The module petsc4py.PETSc."""
    with _loading("FEniCS's PETSc"):
        parallel.start_mpi()
        import petsc4py

        # Later calls do nothing, which keeps sys.argv away from PETSc.
        petsc4py.init(["bimat-iga", "-no_signal_handler"])
        from petsc4py import PETSc
    return PETSc


@cache
def dolfin() -> Any:
    """The module dolfin. It takes most of a second to load, and a run whose forms are compiled does without it."""
    petsc()
    with _loading("FEniCS"):
        import dolfin
    direct_compiler()
    return dolfin


@cache
def slepc() -> Any:
    """The module slepc4py.SLEPc, which Debian installs with DOLFIN."""
    manager = dolfin().SubSystemsManager
    with _loading("SLEPc, which modes need,"):
        # DOLFIN ends SLEPc at exit once it has made any PETSc object, so it must be the one that starts it.
        manager.init_petsc()
        import slepc4py

        slepc4py.init(["bimat-iga"])
        from slepc4py import SLEPc
    return SLEPc
