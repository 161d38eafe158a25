"""States, results and errors travel between processes."""

import pickle

import numpy as np
import pytest
from cases import COARSE, HOLES, RING, TILTED, circle, plate
from launch import python, succeeds

import bimat_iga as bi
from bimat_iga.runtime.errors import LoadPathError


def copied(value):
    return pickle.loads(pickle.dumps(value))


@pytest.mark.parametrize(
    "problem", [plate(TILTED, **COARSE, **HOLES), plate(circle(1.4, (3.9, 4.2)), **COARSE, **RING)]
)
def test_a_state_answers_as_before(problem):
    state = bi.analyze(problem)
    copy = copied(copied(state))
    assert (copy.problem, copy.warnings) == (problem, state.warnings)
    np.testing.assert_array_equal(copy.design, state.design)
    np.testing.assert_allclose(copy.gradient(bi.StressNorm()), state.gradient(bi.StressNorm()), atol=1e-9)
    for key, value in state.summary["stress"]["matrix"].items():
        assert copy.summary["stress"]["matrix"][key] == pytest.approx(value, rel=1e-10)


def test_a_result_keeps_its_run_and_is_read_without_a_solve(tmp_path, monkeypatch):
    result = bi.optimize(plate(TILTED, **COARSE, **{"optimizer.max_iterations": 2}))
    copy = copied(result)
    with monkeypatch.context() as patch:
        patch.setattr("bimat_iga.state.model_of", None)
        for name in ("compliance", "volume_fraction", "stress_norm", "objective", "iterations", "stop_reason"):
            assert getattr(copy, name) == getattr(result, name)
        np.testing.assert_equal(copy.history, result.history)
    copy.save(tmp_path)
    assert len((tmp_path / "history.csv").read_text().splitlines()) == 4


@pytest.mark.parametrize("error", [bi.InputError("a", "b"), LoadPathError("a", "b\nc"), bi.ComputationError("a")])
def test_an_error_keeps_its_kind_and_its_messages(error):
    copy = copied(error)
    assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))


WORKERS = """
import multiprocessing, sys, bimat_iga as bi
from concurrent.futures import ProcessPoolExecutor
problem = bi.example("plate", {"solver.petsc_options.pc_factor_mat_solver_type": "cholmod"})
for _ in ("before the parent has solved", "and after"):
    with ProcessPoolExecutor(1, multiprocessing.get_context(sys.argv[1])) as pool:
        print(pool.submit(bi.analyze, problem).result().value(bi.Compliance()))
"""


@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_a_state_comes_back_from_a_worker(start):
    run = python("-c", WORKERS, start)
    assert list(map(float, succeeds(run).split())) == pytest.approx([49.485] * 2, abs=1e-3)
    assert run.stderr == ""
