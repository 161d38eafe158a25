"""The few collective operations that the package needs. A serial run does not start MPI here."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

import numpy as np

from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.host import environment_kept, process_kept

T = TypeVar("T")
_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK")
_PATIENCE = 5.0  # seconds for which a rank with an error waits for the others
_WATCHED = ContextVar("watched", default=False)
_ALONE = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", "OMPI_MCA_btl": "self"}
"""With these, Open MPI starts no daemon and looks for no network, which saves a third of a second."""
_stays_alone = False


def _is_launched() -> bool:
    return any(name in os.environ for name in _LAUNCHERS)


def stay_alone() -> None:
    """Promise that a process which no launcher has started will never meet another. Only the command line can."""
    global _stays_alone
    _stays_alone = not _is_launched()


def start_mpi() -> Any:
    """The module mpi4py.MPI. It starts before PETSc and DOLFIN, and so ends after both."""
    with process_kept(), environment_kept(**_ALONE if _stays_alone else {}):
        from mpi4py import MPI
    return MPI


@cache
def _communicators() -> tuple[Any, Any] | None:
    """One for the work and one for meeting after an error, or None with a single process."""
    if not _is_launched() or (world := start_mpi().COMM_WORLD).size == 1:
        return None
    return world.Dup(), world.Dup()


def size() -> int:
    return pair[0].size if (pair := _communicators()) else 1


def rank() -> int:
    return pair[0].rank if (pair := _communicators()) else 0


def gather(value: T) -> list[T]:
    """Every rank's value, on every rank."""
    return pair[0].allgather(value) if (pair := _communicators()) else [value]


def total(array: Floats) -> Floats:
    """The sum over the ranks, on every rank."""
    if not (pair := _communicators()):
        return array
    array = np.ascontiguousarray(array, float)
    summed = np.empty_like(array)
    pair[0].Allreduce(array, summed)
    return summed


def on_root(action: Callable[[], T]) -> T:
    """Run the action on the first rank alone. All ranks get its result, or raise its error."""
    if not (pair := _communicators()):
        return action()
    outcome: tuple[Any, Exception | None] = None, None
    if rank() == 0:
        try:
            outcome = action(), None
        except Exception as error:
            outcome = None, error
    value, failure = pair[0].bcast(outcome)
    if failure:
        raise failure
    return value


def _all_failed() -> bool:
    """After an error: whether every rank meets one in time."""
    if not (pair := _communicators()):
        return True
    meeting, deadline = pair[1].Ibarrier(), time.monotonic() + _PATIENCE
    while not meeting.Test():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.01)
    return True


def _abort(status: int) -> None:
    """End every rank, since the others would wait for this one for ever."""
    sys.stderr.flush()
    if pair := _communicators():
        pair[0].Abort(status)


def _print_traceback(error: BaseException) -> int:
    traceback.print_exception(error)
    return 1


@contextmanager
def ending_together(report: Callable[[BaseException], int] = _print_traceback) -> Iterator[None]:
    """An error that all ranks meet is raised on all. One that only some meet ends the job, even if a caller would
    catch it; `report` prints it and returns the exit status. Of nested uses, the outermost acts."""
    outermost, token = not _WATCHED.get(), _WATCHED.set(True)
    try:
        yield
    except BaseException as error:
        if outermost and not _all_failed():
            _abort(report(error))
        raise
    finally:
        _WATCHED.reset(token)
