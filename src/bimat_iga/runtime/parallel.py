"""The few collective operations of MPI that the package needs. A serial run does not start MPI here."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.host import environment_kept, process_kept

T = TypeVar("T")
_SIZE_VARIABLES = "OMPI_COMM_WORLD_SIZE", "PMI_SIZE"  # Open MPI's and MPICH's mpirun give the number of ranks here.
_LAUNCHER_VARIABLES = (*_SIZE_VARIABLES, "PMIX_RANK")  # mpirun and its kin each set one of these.
_WAIT_SECONDS = 5.0  # A rank with an error waits so long for the others to meet one too.
_SINGLE_PROCESS_SETTINGS = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
"""With these variables, Open MPI starts no daemon and looks for no network, which saves a third of a second."""
_within_ending_together = ContextVar("within_ending_together", default=False)
_stays_alone = False


class _Communicators(NamedTuple):
    """Our copies of COMM_WORLD. Ranks with an error meet on their own one, since others may be amid an operation."""

    work: Any
    errors: Any


def _is_launched() -> bool:
    return any(name in os.environ for name in _LAUNCHER_VARIABLES)


def stay_alone() -> None:
    """Declare that this process, unless mpirun started it, will never talk to another. The command line knows that."""
    global _stays_alone
    _stays_alone = not _is_launched()


def start_mpi() -> Any:
    """Start MPI, and return the module mpi4py.MPI. It must start before PETSc and DOLFIN, to end after both."""
    settings = _SINGLE_PROCESS_SETTINGS if _stays_alone else {}
    with process_kept(), environment_kept(**settings):
        from mpi4py import MPI
    return MPI


@cache
def _communicators() -> _Communicators | None:
    """Return the communicators, or None if there is only one process."""
    if not _is_launched():
        return None
    world = start_mpi().COMM_WORLD
    if world.size == 1 and any(os.environ.get(name, "1") != "1" for name in _SIZE_VARIABLES):
        raise ComputationError(
            "mpirun belongs to another MPI than mpi4py does, so each rank would run alone and write the same files. "
            "Activate the environment, so that its own mpirun comes first on PATH."
        )
    return _Communicators(work=world.Dup(), errors=world.Dup()) if world.size > 1 else None


def size() -> int:
    return mpi.work.size if (mpi := _communicators()) else 1


def rank() -> int:
    return mpi.work.rank if (mpi := _communicators()) else 0


def share(count: int) -> range:
    """Return this rank's run of the numbers up to `count`, when all ranks get equally many."""
    return range(count * rank() // size(), count * (rank() + 1) // size())


def gather(value: T) -> list[T]:
    """Return the list of all ranks' values, on every rank."""
    return mpi.work.allgather(value) if (mpi := _communicators()) else [value]


def total(array: Floats) -> Floats:
    """Return the sum of all ranks' arrays, on every rank."""
    if not (mpi := _communicators()):
        return array
    array = np.ascontiguousarray(array, float)
    summed = np.empty_like(array)
    mpi.work.Allreduce(array, summed)
    return summed


def on_root(action: Callable[[], T]) -> T:
    """Run the action on the first rank alone. All ranks get its result, or raise its error."""
    if not (mpi := _communicators()):
        return action()
    outcome: tuple[Any, Exception | None] = None, None
    if rank() == 0:
        try:
            outcome = action(), None
        except Exception as error:
            outcome = None, error
    value, failure = mpi.work.bcast(outcome)
    if failure:
        raise failure
    return value


def _all_ranks_failed() -> bool:
    """Wait, after an error, for the other ranks to get here too. Tell whether all did so in time."""
    if not (mpi := _communicators()):
        return True
    barrier, deadline = mpi.errors.Ibarrier(), time.monotonic() + _WAIT_SECONDS
    while not barrier.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _abort(status: int) -> None:
    """End every rank, since the others would wait for this one for ever."""
    sys.stderr.flush()
    if mpi := _communicators():
        mpi.work.Abort(status)


def _print_traceback(error: BaseException) -> int:
    traceback.print_exception(error)
    return 1


@contextmanager
def ending_together(report: Callable[[BaseException], int] = _print_traceback) -> Iterator[None]:
    """Keep an error on some ranks from leaving the others waiting. Of nested uses, only the outermost acts.

    An error that all ranks meet is raised on all as usual. One that only some meet aborts the job, even if a caller
    would catch it. In that case `report` prints it and returns the exit status.
    """
    is_outermost = not _within_ending_together.get()
    token = _within_ending_together.set(True)
    try:
        yield
    except BaseException as error:
        if is_outermost and not _all_ranks_failed():
            _abort(report(error))
        raise
    finally:
        _within_ending_together.reset(token)
