"""DOLFIN and PETSc, imported on first use, with one thread each."""

from functools import cache
from typing import Any

from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.heap import keep_freed_memory
from bimat_iga.runtime.threads import use_one_thread


@cache
def fenics() -> tuple[Any, Any]:
    """The modules dolfin and petsc4py.PETSc."""
    use_one_thread()
    keep_freed_memory()
    parallel.size()
    try:
        import dolfin
        import petsc4py

        petsc4py.init([])  # Later calls do nothing, which keeps sys.argv away from PETSc.
        from petsc4py import PETSc
    except (ImportError, ValueError) as error:
        raise ComputationError(f"FEniCS does not load ({error}). Run `bimat-iga doctor`.") from error
    PETSc.Sys.popSignalHandler()
    return dolfin, PETSc
