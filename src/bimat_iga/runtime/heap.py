"""When glibc's heap keeps freed memory, and when it returns it. Other C libraries are left alone."""

import ctypes
import mmap
from contextlib import suppress

import numpy as np

from bimat_iga.runtime.arrays import Floats

_LARGE = 2**21  # numbers


def workspace(size: int) -> Floats:
    """An array that is not yet filled. A large one has pages of its own, and so leaves no hole in the heap."""
    if size < _LARGE:
        return np.empty(size)
    try:
        pages = mmap.mmap(-1, 8 * size, mmap.MAP_PRIVATE)
    except OSError as error:
        raise MemoryError from error
    with suppress(OSError, AttributeError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages)


def keep_freed_memory() -> None:
    """Each iteration asks for the same blocks again, and fresh pages from the kernel cost a fifth of its time.

    It holds for the whole process and cannot be undone, so it is for the command line and not for the library.
    """
    trim_threshold, most_mappings = -1, -4
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(trim_threshold, 2**30)
        ctypes.CDLL(None).mallopt(most_mappings, 0)


def return_freed_memory() -> None:
    """Without this now and then, the process would stay as large as its largest mesh made it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
