"""When Python collects garbage, and when glibc's heap returns freed memory. Other C libraries are left alone."""

import atexit
import ctypes
import gc
from contextlib import suppress

_YOUNG_OBJECTS = 500_000  # between collections, for Python's 700: the libraries bring half as many, which all stay

TRIM_THRESHOLD, MMAP_THRESHOLD, MMAP_MAX = -1, -3, -4
"""The numbers of mallopt's parameters, from malloc.h."""
USUAL = {TRIM_THRESHOLD: 2**26, MMAP_THRESHOLD: 2**25, MMAP_MAX: 2**16}
"""The values at which glibc's own adapting ends."""

_to_restore: dict[int, int] = {}
"""Empty unless `keep_freed_memory` is in force. A host's own settings are never touched."""


def keep_freed_memory() -> None:
    """Each iteration asks for the same blocks again, and fresh pages from the kernel cost up to a third of its time.

    It holds for the whole process, so it is for the command line and not for the library.
    """
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(TRIM_THRESHOLD, 2**30)
        ctypes.CDLL(None).mallopt(MMAP_MAX, 0)
        _to_restore.update(USUAL)


def return_freed_memory() -> None:
    """Without this now and then, the process would stay as large as its largest mesh made it."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def spare_memory() -> None:
    """End `keep_freed_memory`. With it, new factors may lie beside the gap that the last ones left."""
    while _to_restore:
        ctypes.CDLL(None).mallopt(*_to_restore.popitem())
    return_freed_memory()


def collect_seldom() -> None:
    """Our large arrays are in no cycles, and searching the libraries' objects for some costs half a second.

    This too is for the command line alone.
    """
    gc.set_threshold(_YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # The process's end frees them all at once.
