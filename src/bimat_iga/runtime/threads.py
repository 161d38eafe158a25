"""One thread for BLAS and OpenMP while we compute, and the host's own settings at all other times.

Threads slow down work of this size, and fight with MPI's ranks. The limit is set through each library's own
functions, so it reaches those that loaded before us, and no child process inherits it.
"""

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
    """The loaded BLAS and OpenMP libraries. The search takes milliseconds, so only an import brings a new one."""
    return ThreadpoolController().lib_controllers


def _allowed_threads(library: Any) -> int:
    """One, or what the user asks for in the library's own variable, such as OPENBLAS_NUM_THREADS, or in OpenMP's."""
    for name in (f"{library.internal_api.upper()}_NUM_THREADS", "OMP_NUM_THREADS"):
        outermost = os.environ.get(name, "").partition(",")[0].strip()
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
    return 1


def _restrain(library: Any, undo: ExitStack) -> None:
    allowed, before = _allowed_threads(library), library.num_threads
    if before and before > allowed:
        undo.callback(library.set_num_threads, before)
        library.set_num_threads(allowed)
    if library.user_api != "openmp":
        return
    # CHOLMOD's loops ask for four threads by number, which overrides the count above.
    openmp = library.dynlib
    if allowed == 1:
        undo.callback(openmp.omp_set_max_active_levels, openmp.omp_get_max_active_levels())
        openmp.omp_set_max_active_levels(0)
    else:
        undo.callback(openmp.omp_set_dynamic, openmp.omp_get_dynamic())
        openmp.omp_set_dynamic(1)  # GNU's runtime then gives no loop more than the count.


@dataclass
class _Limit:
    """The limit on one kind of library. It lasts from the first call that enters to the last that leaves."""

    kind: str
    calls: int = 0
    restrained: set[str] = field(default_factory=set)
    undo: ExitStack = field(default_factory=ExitStack)

    def count(self, change: int) -> None:
        self.calls += change
        if self.calls <= 0:
            self.restrained.clear()
            self.undo.close()
            return
        for library in _libraries(len(sys.modules)):
            if library.user_api == self.kind and library.filepath not in self.restrained:
                self.restrained.add(library.filepath)
                _restrain(library, self.undo)


class _OpenmpLimit(_Limit, threading.local):
    """OpenMP keeps its settings for each calling thread, where BLAS has one for the process."""


_LIMITS = _Limit("blas"), _OpenmpLimit("openmp")
_LOCK = threading.RLock()
os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


def _count_calls(change: int) -> None:
    with _LOCK:
        for limit in _LIMITS:
            limit.count(change)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the limit for the block. Uses may nest, and overlap in several threads."""
    _count_calls(+1)
    try:
        yield
    finally:
        _count_calls(-1)


@contextmanager
def hosts_threads() -> Iterator[None]:
    """Step out of the innermost `one_thread`, to run the host's own code."""
    _count_calls(-1)
    try:
        yield
    finally:
        _count_calls(+1)


def limit_new_libraries() -> None:
    """Extend a limit that is in force to the libraries that have loaded since it began."""
    _count_calls(0)
