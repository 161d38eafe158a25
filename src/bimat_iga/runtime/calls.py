"""The context in which every public function and method of the package runs."""

from collections.abc import Iterator
from contextlib import contextmanager

from bimat_iga.runtime.parallel import ending_together
from bimat_iga.runtime.threads import one_thread


@contextmanager
def computing() -> Iterator[None]:
    """Run a block or a decorated function with BLAS and OpenMP on one thread. An error on one MPI rank ends all."""
    with ending_together(), one_thread():
        yield
