"""Limit BLAS and OpenMP to one thread while we compute. At all other times the calling program's settings hold.

Threads slow down work of this size, and fight with MPI's ranks. The limit is set through each library's own
functions, so it reaches those that loaded before us, and no child process inherits it.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import scipy.linalg  # noqa: F401  It loads SciPy's BLAS, which could otherwise arrive in the middle of a call.
from threadpoolctl import ThreadpoolController


@lru_cache(maxsize=1)
def _libraries(imported_modules: int) -> list[Any]:
    """Find the loaded BLAS and OpenMP libraries.

    The search takes milliseconds. The number of imported modules is the cache's key, so only an import repeats it.
    """
    return ThreadpoolController().lib_controllers


def _allowed_threads(library: Any) -> int:
    """Return 1, unless the user sets the library's own variable, such as OPENBLAS_NUM_THREADS, or OMP_NUM_THREADS."""
    for name in (f"{library.internal_api.upper()}_NUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()  # OpenMP takes a list, for nested loops.
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
    return 1


def _limit_threads(library: Any, undo: ExitStack) -> None:
    """Lower the library's number of threads to the allowed one, and add to `undo` the calls that restore it."""
    allowed, before = _allowed_threads(library), library.get_num_threads()
    if before and before > allowed:
        undo.callback(library.set_num_threads, before)
        library.set_num_threads(allowed)
    # CHOLMOD's loops ask for four threads by number, which overrides the count above. Where several are allowed, they
    # get those four. OpenMP's dynamic mode would cap them, but an OpenBLAS on OpenMP then waits forever for its own.
    if library.user_api == "openmp" and allowed == 1:
        openmp = ctypes.CDLL(library.filepath)
        undo.callback(openmp.omp_set_max_active_levels, openmp.omp_get_max_active_levels())
        openmp.omp_set_max_active_levels(0)  # No loop then runs in parallel.


@dataclass
class _Limit:
    """The limit on one kind of library. It lasts from the first call that enters to the last that leaves."""

    kind: str
    open_calls: int = 0
    limited_files: set[str] = field(default_factory=set)
    undo: ExitStack = field(default_factory=ExitStack)

    def count(self, change: int) -> None:
        """Count a call that enters or leaves. Limit any new library while one is open, and else restore them all."""
        self.open_calls += change
        if self.open_calls <= 0:
            self.limited_files.clear()
            self.undo.close()
            return
        for library in _libraries(len(sys.modules)):
            if library.user_api == self.kind and library.filepath not in self.limited_files:
                self.limited_files.add(library.filepath)
                _limit_threads(library, self.undo)


class _OpenmpLimit(_Limit, threading.local):
    """OpenMP keeps its settings for each calling thread, where BLAS has one for the process."""


_LIMITS = _Limit("blas"), _OpenmpLimit("openmp")
_LOCK = threading.RLock()
# A child process must not inherit the lock while another thread has it.
os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


def _count_calls(change: int) -> None:
    with _LOCK:
        for limit in _LIMITS:
            limit.count(change)


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the threads for the block. Uses may nest, and overlap in several threads."""
    _count_calls(+1)
    try:
        yield
    finally:
        _count_calls(-1)


@contextmanager
def hosts_threads() -> Iterator[None]:
    """Step out of the innermost `one_thread`, to run the calling program's own code, such as a callback."""
    _count_calls(-1)
    try:
        yield
    finally:
        _count_calls(+1)


def limit_new_libraries() -> None:
    """Extend a limit that is in force to the libraries that have loaded since it began."""
    _count_calls(0)
