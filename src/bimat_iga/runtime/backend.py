"""DOLFIN and PETSc, started on first use in a way that leaves the host's process as it was."""

from functools import cache
from typing import Any

from bimat_iga.runtime import parallel
from bimat_iga.runtime.cache import direct_compiler
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.host import process_kept
from bimat_iga.runtime.threads import limit_new_libraries


@cache
def fenics() -> tuple[Any, Any]:
    """The modules dolfin and petsc4py.PETSc."""
    parallel.size()
    try:
        with process_kept():
            import dolfin
            import petsc4py

            # Later calls do nothing, which keeps sys.argv away from PETSc.
            petsc4py.init(["bimat-iga", "-no_signal_handler"])
            from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        raise ComputationError(f"FEniCS does not load ({error}). Run `bimat-iga doctor`.") from error
    limit_new_libraries()
    direct_compiler()
    return dolfin, PETSc


@cache
def slepc() -> Any:
    """The module slepc4py.SLEPc, which Debian installs with DOLFIN."""
    dolfin = fenics()[0]
    try:
        with process_kept():
            # DOLFIN ends SLEPc at exit once it has made any PETSc object, so it must be the one that starts it.
            dolfin.SubSystemsManager.init_petsc()
            import slepc4py

            slepc4py.init(["bimat-iga"])
            from slepc4py import SLEPc
    except ImportError as error:
        raise ComputationError(f"Modes need SLEPc, which does not load ({error}). Run `bimat-iga doctor`.") from error
    return SLEPc
