"""One thread while the library computes, and the host's settings otherwise."""

import json
import os
from types import SimpleNamespace

import launch
import pytest
import threadpoolctl
from launch import python, succeeds

from bimat_iga.runtime import backend, threads

pytestmark = pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="one core gives one thread in any case")

COUNTS = """
import json, os, threadpoolctl, bimat_iga as bi

def counts():
    libraries = threadpoolctl.threadpool_info()
    return {kind: [lib["num_threads"] for lib in libraries if lib["user_api"] == kind] for kind in ("blas", "openmp")}

seen = {}
class Noting(bi.Compliance):
    def linearize(self, solution):
        seen[moment] = counts()
        return super().linearize(solution)

cholmod = {"solver.petsc_options.pc_factor_mat_solver_type": "cholmod"}
problem = bi.example("plate", {"optimizer.max_iterations": 1} | cholmod)
moment = "first call"  # PETSc's libraries load within it.
state = bi.optimize(problem, objective=Noting())
seen["after"] = counts()
moment = "method"
state.value(Noting())
bi.optimize(problem, lambda _: seen.update(callback=counts()))
try:
    state.plot("nothing")
except bi.InputError:
    seen["after an error"] = counts()
of_blas = threadpoolctl.ThreadpoolController().select(user_api="blas").info()
seen["layers of BLAS"] = [library["threading_layer"] for library in of_blas]
print(json.dumps(seen))
"""


@pytest.fixture(autouse=True)
def _no_choice_of_threads(monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OMP_THREAD_LIMIT"):
        monkeypatch.delitem(launch.ENVIRONMENT, name, raising=False)


@pytest.mark.parametrize(
    ("choice", "blas", "openmp"), [({}, 1, 1), ({"OMP_NUM_THREADS": "2"}, 2, 2), ({"OPENBLAS_NUM_THREADS": "2"}, 2, 1)]
)
def test_the_limit_holds_while_we_compute_and_no_longer(choice, blas, openmp):
    seen = json.loads(succeeds(python("-c", COUNTS, **choice)).splitlines()[-1])
    # A BLAS that is built on OpenMP, as conda-forge's is, has no count of its own.
    of_blas = {openmp if layer == "openmp" else blas for layer in seen["layers of BLAS"]}
    for moment in ("first call", "method"):
        assert (set(seen[moment]["blas"]), set(seen[moment]["openmp"])) == (of_blas, {openmp}), moment
        assert len(seen[moment]["blas"]) == len(seen["after"]["blas"])
    assert min(seen["after"]["blas"] + seen["after"]["openmp"]) >= 2
    assert seen["callback"] == seen["after an error"] == seen["after"]


CHOLMOD = """
import ctypes, os, bimat_iga as bi
from bimat_iga.runtime import backend
backend.dolfin()
openmp, before = ctypes.CDLL("libgomp.so.1"), set(os.listdir("/proc/self/task"))
levels = openmp.omp_get_max_active_levels()
bi.analyze(bi.example("plate", {"solver.petsc_options.pc_factor_mat_solver_type": "cholmod"}))
print(len(set(os.listdir("/proc/self/task")) - before), openmp.omp_get_max_active_levels() == levels > 0)
"""


@pytest.mark.parametrize("choice", [{}, {"OMP_NUM_THREADS": "1"}])
def test_cholmod_starts_no_thread(choice):
    """OpenMP keeps the threads that it has started, so they can be counted afterwards."""
    assert succeeds(python("-c", CHOLMOD, OPENBLAS_NUM_THREADS="1", **choice)).split()[-2:] == ["0", "True"]


def test_the_limit_needs_only_what_threadpoolctl_3_1_offers(monkeypatch):
    """Its controllers have no `dynlib`, and their `num_threads` is the count at the time of the search."""
    backend.petsc()  # This loads OpenMP.
    libraries = threadpoolctl.ThreadpoolController().lib_controllers
    assert {library.user_api for library in libraries} == {"blas", "openmp"}
    offered = "user_api", "internal_api", "filepath", "get_num_threads", "set_num_threads"
    old = [SimpleNamespace(**{name: getattr(library, name) for name in offered}) for library in libraries]
    monkeypatch.setattr(threads, "_libraries", lambda _: old)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    with threads.hosts_threads(), threadpoolctl.threadpool_limits(2):
        with threads.one_thread():
            assert {library.get_num_threads() for library in libraries} == {1}
        assert {library.get_num_threads() for library in libraries} == {2}


def test_entering_again_does_not_search_for_libraries(monkeypatch):
    searches = []
    with threads.one_thread():
        monkeypatch.setattr(threads, "ThreadpoolController", lambda: searches.append(1))
    with threads.one_thread(), threads.one_thread():
        assert not searches
