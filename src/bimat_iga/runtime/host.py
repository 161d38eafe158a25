"""Restore the process of the host, which is the program that calls us, after a library has changed it.

MPI, PETSc and DOLFIN change the process when they start. They do most of it in C, where Python's `os.environ` and
`signal` do not see it, so both are read and restored through the C library.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import count, takewhile

from bimat_iga.runtime import heap

_LIBC = ctypes.CDLL(None)
_SIGACTION_BYTES = 256
"""This is room for any system's struct sigaction, which we only hand back. glibc's has 152 bytes."""


def _c_environment() -> dict[bytes, bytes]:
    """Read the C library's environment variables, which are those that a child process inherits."""
    table = ctypes.POINTER(ctypes.c_char_p).in_dll(_LIBC, "environ")
    entries = takewhile(lambda entry: entry is not None, (table[index] for index in count()))
    split_entries = (entry.partition(b"=") for entry in entries)
    return {name: value for name, _, value in split_entries}


@contextmanager
def environment_kept(**meanwhile: str) -> Iterator[None]:
    """Set these variables for the block. Afterwards undo every change to the environment, whoever made it."""
    python_before, c_before = dict(os.environ), _c_environment()
    try:
        os.environ.update(meanwhile)
        yield
    finally:
        # Remove the new variables and reset the changed ones: first in Python's copy, and then in the C library.
        for name in os.environ.keys() - python_before.keys():
            del os.environ[name]
        os.environ.update(python_before.items() - os.environ.items())
        c_now = _c_environment()
        for variable in c_now.keys() - c_before.keys():
            os.unsetenv(variable)
        for variable, value in c_before.items() - c_now.items():
            os.putenv(variable, value)


def with_own_programs() -> AbstractContextManager[None]:
    """Return a context in which the programs beside this Python come first on PATH, as if its environment were active.

    conda-forge's FEniCS needs its own compiler and pkg-config, and an editor or a script may not have activated them.
    """
    return environment_kept(PATH=os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()]))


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
    """This mirrors glibc's struct mallinfo, of which we read one field."""

    _fields_ = [("before", ctypes.c_int * 3), ("mapped_blocks", ctypes.c_int), ("after", ctypes.c_int * 6)]


def _maps_large_blocks() -> bool:
    """Test whether glibc maps a large block apart from the heap, as it does by default. No memory is written."""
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
    """Reset glibc's allocator if the block has stopped it from mapping large blocks.

    Its settings cannot be read, and so cannot be saved. It gets the user's MALLOC_ variables, or else the usual values.
    """
    mapped_before = _maps_large_blocks()
    try:
        yield
    finally:
        if mapped_before and not _maps_large_blocks():
            for parameter, variable in (
                (heap.TRIM_THRESHOLD, "MALLOC_TRIM_THRESHOLD_"),
                (heap.MMAP_THRESHOLD, "MALLOC_MMAP_THRESHOLD_"),
                (heap.MMAP_MAX, "MALLOC_MMAP_MAX_"),
            ):
                stated = os.environ.get(variable, "")
                _LIBC.mallopt(parameter, int(stated) if stated.isdecimal() else heap.USUAL[parameter])


@contextmanager
def process_kept() -> Iterator[None]:
    """Undo what starting MPI, PETSc or DOLFIN in the block does to the process.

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
