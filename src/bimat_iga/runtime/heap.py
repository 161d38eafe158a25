"""Settings of Python's garbage collector and of glibc's allocator, which trade memory for speed.

They hold for the whole process, so only the command line sets them. Other C libraries than glibc are left alone.
"""

import atexit
import ctypes
import gc
from contextlib import suppress

_OBJECTS_PER_COLLECTION = 500_000
"""Python collects after 700 new objects. Importing our libraries makes about 250,000, none of which is garbage."""

TRIM_THRESHOLD, MMAP_THRESHOLD, MMAP_MAX = -1, -3, -4
"""The numbers of mallopt's parameters, from malloc.h."""
USUAL = {TRIM_THRESHOLD: 2**26, MMAP_THRESHOLD: 2**25, MMAP_MAX: 2**16}
"""The values that glibc reaches by itself, as it adapts its thresholds to a program that frees large blocks."""

_to_restore: dict[int, int] = {}
"""The parameters that `keep_freed_memory` has changed, with the values to go back to."""


def keep_freed_memory() -> None:
    """Make the allocator keep freed memory for reuse, and not return it to the kernel.

    Each iteration asks for the same blocks again, and fresh pages from the kernel are slow to get.
    """
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(TRIM_THRESHOLD, 2**30)
        ctypes.CDLL(None).mallopt(MMAP_MAX, 0)
        _to_restore.update(USUAL)


def return_freed_memory() -> None:
    """Hand the free memory back to the kernel once, lest the process stay as large as its largest mesh made it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def spare_memory() -> None:
    """End `keep_freed_memory`, under which a large factorization may not fit the gap that the last one left."""
    while _to_restore:
        ctypes.CDLL(None).mallopt(*_to_restore.popitem())
    return_freed_memory()


def collect_seldom() -> None:
    """Make Python search for reference cycles seldom. That saves half a second, and our large arrays are in none."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    atexit.register(gc.freeze)  # This skips the last search, since the process's end frees everything.
