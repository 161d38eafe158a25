import os

from hypothesis import HealthCheck, settings

from bimat_iga.runtime.threads import use_one_thread

use_one_thread()
os.environ.setdefault("MPLBACKEND", "Agg")
# Starting MPI changes the environment in ways that would break a child's own start.
import launch  # noqa: E402, F401

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
