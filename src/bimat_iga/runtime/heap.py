"""When glibc's heap keeps freed memory, and when it returns it. Other C libraries are left alone."""

import ctypes
from contextlib import suppress

TRIM_THRESHOLD, MMAP_THRESHOLD, MMAP_MAX = -1, -3, -4
"""The numbers of mallopt's parameters, from malloc.h."""


def keep_freed_memory() -> None:
    """Each iteration asks for the same blocks again, and fresh pages from the kernel cost a fifth of its time.

    It holds for the whole process and cannot be undone, so it is for the command line and not for the library.
    """
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(TRIM_THRESHOLD, 2**30)
        ctypes.CDLL(None).mallopt(MMAP_MAX, 0)


def return_freed_memory() -> None:
    """Without this now and then, the process would stay as large as its largest mesh made it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)
