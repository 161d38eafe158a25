import os

import pytest
from hypothesis import HealthCheck, settings

from bimat_iga.runtime.heap import keep_freed_memory
from bimat_iga.runtime.threads import one_thread

keep_freed_memory()
os.environ.setdefault("MPLBACKEND", "Agg")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """Many tests call the package's inner parts, which count on the limit that its public functions set."""
    with one_thread():
        yield
