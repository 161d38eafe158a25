"""DOLFIN and PETSc, imported on first use, with one thread each."""

import ctypes
from contextlib import suppress
from functools import cache
from typing import Any

from bimat_iga import parallel
from bimat_iga.errors import ComputationError
from bimat_iga.threads import use_one_thread


def _reuse_freed_memory() -> None:
    """Ask glibc to keep freed blocks. Each iteration asks for the same ones again, and fresh pages
    from the kernel cost a fifth of its time."""
    trim_threshold, most_mappings = -1, -4
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(trim_threshold, 2**30)
        ctypes.CDLL(None).mallopt(most_mappings, 0)


@cache
def fenics() -> tuple[Any, Any]:
    """The modules dolfin and petsc4py.PETSc."""
    use_one_thread()
    _reuse_freed_memory()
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
