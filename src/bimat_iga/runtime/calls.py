"""What holds from the moment that the host calls a public function or method until it returns."""

from collections.abc import Iterator
from contextlib import contextmanager

from bimat_iga.runtime.parallel import ending_together
from bimat_iga.runtime.threads import one_thread


@contextmanager
def computing() -> Iterator[None]:
    """BLAS and OpenMP run on one thread, and an error on one rank ends all. Also a decorator."""
    with ending_together(), one_thread():
        yield
