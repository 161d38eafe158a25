"""The rules of the loop that a user sees: the change of mesh, and why a run stops."""

import json

import pytest
from cases import COARSE, circle, plate

import bimat_iga as bi
from bimat_iga.analysis.solution import Model
from bimat_iga.optimization import loop
from bimat_iga.optimization.coarse import coarsened
from bimat_iga.optimization.goals import Goals
from bimat_iga.sensitivity.verification import check_gradients

SMALL = {"design.spans": [5, 5], "mesh.cells": 6, "optimizer.tolerance": 2e-3}


def test_a_run_steps_on_a_coarse_mesh_and_ends_on_the_users(tmp_path):
    problem = plate(circle(2), **SMALL)
    result = bi.optimize(problem)
    first, second, *_, last = result.history
    assert result.converged
    assert first["compliance"] == bi.analyze(problem).compliance
    assert 2 * second["elements"] < first["elements"]
    assert last["elements"] == len(bi.analyze(problem, result.design).mesh.materials)

    bi.optimize(plate(circle(2), **SMALL, **{"optimizer.max_iterations": result.iterations - 2}), folder=tmp_path)
    assert bi.optimize(problem, folder=tmp_path, resume=True).design == pytest.approx(result.design, abs=1e-9)


@pytest.mark.parametrize("stress_weight", [0.0, 0.5])
def test_the_coarse_mesh_loses_little_by_its_lean_space_and_has_exact_gradients(stress_weight):
    shapes = circle(2.2), circle(1.5, (9.5, 8))
    problem = plate(*shapes, **{"objective.stress_weight": stress_weight})
    full = bi.analyze(plate(*shapes, **{"mesh.refine": 1}))
    coarse = coarsened(Model(problem), Goals(problem)).solve(full.design)
    assert coarse.mesh.control_points.size < 0.8 * full.mesh.control_points.size
    responses = {"compliance": bi.Compliance()} | ({"stress": bi.StressNorm()} if stress_weight else {})
    for response in responses.values():
        assert response.linearize(coarse).value == pytest.approx(full.value(response), rel=3e-4)
    assert all(check.passed for check in check_gradients(coarse, responses, None, None))


def test_a_run_whose_steps_all_fail_stops_at_once_and_says_so(monkeypatch):
    def fail(*_):
        raise bi.ComputationError("No valid mesh was found.")

    monkeypatch.setattr(loop, "_analysed", fail)
    result = bi.optimize(plate(circle(2), **SMALL, **COARSE))
    assert (result.iterations, result.converged) == (5, False)
    assert result.stop_reason == "every step fails in its analysis"
    assert any("No valid mesh" in warning for warning in result.warnings)


def test_a_run_that_misses_a_limit_is_saved_as_infeasible(tmp_path):
    changes = {"constraints.max_compliance": 1.0, "optimizer.max_iterations": 0}
    bi.optimize(plate(circle(2), **SMALL, **COARSE, **changes), folder=tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["feasible"] is False
