"""What belongs to the program that calls us, and how to give it back after a library has changed it.

MPI, PETSc and DOLFIN change the process when they start. They do most of it in C, where Python's `os.environ` and
`signal` do not see it, so both are read and restored through the C library.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count, takewhile

from bimat_iga.runtime import heap

_LIBC = ctypes.CDLL(None)
_SIGACTION_BYTES = 256
"""Room for any system's struct sigaction, which is only handed back and never read. glibc's has 152 bytes."""


def _c_environment() -> dict[bytes, bytes]:
    """The variables that a child process inherits."""
    table = ctypes.POINTER(ctypes.c_char_p).in_dll(_LIBC, "environ")
    entries = takewhile(lambda entry: entry is not None, (table[index] for index in count()))
    return {name: value for name, _, value in (entry.partition(b"=") for entry in entries)}


@contextmanager
def environment_kept(**meanwhile: str) -> Iterator[None]:
    """Set these variables for the block. Afterwards undo every change to the environment, whoever made it."""
    in_python, in_c = dict(os.environ), _c_environment()
    try:
        os.environ.update(meanwhile)
        yield
    finally:
        for name in os.environ.keys() - in_python.keys():
            del os.environ[name]
        os.environ.update(in_python.items() - os.environ.items())
        changed = _c_environment()
        for variable in changed.keys() - in_c.keys():
            os.unsetenv(variable)
        for variable, value in in_c.items() - changed.items():
            os.putenv(variable, value)


@contextmanager
def _signal_handlers_kept() -> Iterator[None]:
    actions = {int(number): ctypes.create_string_buffer(_SIGACTION_BYTES) for number in signal.valid_signals()}
    saved = [number for number, action in actions.items() if _LIBC.sigaction(number, None, action) == 0]
    try:
        yield
    finally:
        for number in saved:
            _LIBC.sigaction(number, actions[number], None)


class _HeapCounts(ctypes.Structure):
    """glibc's struct mallinfo."""

    _fields_ = [("before", ctypes.c_int * 3), ("mapped_blocks", ctypes.c_int), ("after", ctypes.c_int * 6)]


def _maps_large_blocks() -> bool:
    """Whether glibc gives a large block pages of its own, as it does unless told otherwise. None is touched."""
    with suppress(AttributeError):
        _LIBC.mallinfo.restype, _LIBC.malloc.restype = _HeapCounts, ctypes.c_void_p
        before = _LIBC.mallinfo().mapped_blocks
        block = _LIBC.malloc(ctypes.c_size_t(2**28))
        after = _LIBC.mallinfo().mapped_blocks
        _LIBC.free(ctypes.c_void_p(block))
        return bool(after > before)
    return False


@contextmanager
def _allocator_kept() -> Iterator[None]:
    """glibc's settings cannot be read, and its thresholds stop adapting once any is set. So a heap that loses its
    mapped blocks gets the user's variables back, or else the values that glibc's own adapting ends at."""
    mapped = _maps_large_blocks()
    try:
        yield
    finally:
        if mapped and not _maps_large_blocks():
            for parameter, variable in (
                (heap.TRIM_THRESHOLD, "MALLOC_TRIM_THRESHOLD_"),
                (heap.MMAP_THRESHOLD, "MALLOC_MMAP_THRESHOLD_"),
                (heap.MMAP_MAX, "MALLOC_MMAP_MAX_"),
            ):
                stated = os.environ.get(variable, "")
                _LIBC.mallopt(parameter, int(stated) if stated.isdecimal() else heap.USUAL[parameter])


@contextmanager
def process_kept() -> Iterator[None]:
    """For starting MPI, PETSc or DOLFIN.

    Open MPI leaves variables that make any later mpirun refuse to start, and handlers for the signals of a crash.
    DOLFIN makes every later extension module share its symbols with all others. SuperLU_DIST, which PETSc links
    to, tells the allocator never to return memory.
    """
    loader_flags = sys.getdlopenflags()
    try:
        with environment_kept(), _signal_handlers_kept(), _allocator_kept():
            yield
    finally:
        sys.setdlopenflags(loader_flags)
