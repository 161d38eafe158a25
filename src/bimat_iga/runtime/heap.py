"""When glibc's heap keeps freed memory, and when it returns it. Other C libraries are left alone."""

import ctypes
from contextlib import suppress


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
