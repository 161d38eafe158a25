"""Threads in BLAS and CHOLMOD slow down work of this size, and fight with MPI's ranks."""

import os


def use_one_thread() -> None:
    """It holds for the libraries that load after it, unless the user has chosen otherwise."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_THREAD_LIMIT"):
        os.environ.setdefault(name, os.environ.get("OMP_NUM_THREADS", "1").split(",")[0])
