"""The rules of the loop that a user sees: the change of mesh, and why a run stops."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, circle, ellipse, plate

import bimat_iga as bi
from bimat_iga.analysis.coarse import coarsened
from bimat_iga.optimization.exact import loop
from bimat_iga.optimization.goals import Goals
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.sensitivity.verification import check_gradients
from bimat_iga.studies.registry import model_of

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
    coarse = coarsened(model_of(problem), Goals(problem).may_read_peaks).solve(full.design)
    assert coarse.mesh.control_points.size < 0.8 * full.mesh.control_points.size
    responses = {"compliance": bi.Compliance()} | ({"stress": bi.StressNorm()} if stress_weight else {})
    for response in responses.values():
        assert response.linearize(coarse).value == pytest.approx(full.value(response), rel=3e-4)
    assert all(check.passed for check in check_gradients(coarse, responses, None, None))


def only_the_start_is(monkeypatch, otherwise):
    """Let every analysis of a design but the first one go through `otherwise`."""
    analysed, starts = loop.analysed, []

    def patched(run, progress, design):
        starts.append(design.ravel())
        return (analysed if np.array_equal(starts[0], starts[-1]) else otherwise)(run, progress, design)

    monkeypatch.setattr(loop, "analysed", patched)


def test_a_run_whose_steps_all_fail_stops_soon_and_says_so(monkeypatch):
    def fail(*_):
        raise bi.ComputationError("No valid mesh was found.")

    only_the_start_is(monkeypatch, fail)
    result = bi.optimize(plate(circle(2), **SMALL, **COARSE))
    assert result.iterations < 10
    assert not result.converged
    assert result.stop_reason == "every step fails in its analysis"
    assert any("No valid mesh" in warning for warning in result.warnings)


def test_a_stall_is_called_a_stall(monkeypatch):
    def cut_off(*_):
        raise LoadPathError("A load is cut off.")

    only_the_start_is(monkeypatch, cut_off)
    result = bi.optimize(plate(circle(2), **SMALL, **COARSE))
    assert result.feasible
    assert not result.converged
    assert "stalled" in result.stop_reason
    assert result.optimality > result.problem.optimizer.tolerance


def test_a_multiplier_is_the_slope_of_the_optimum_by_its_limit():
    def run(bound):
        settings = SMALL | COARSE | {"optimizer.tolerance": 1e-5, "constraints.max_volume_fraction": bound}
        return bi.optimize(plate(ellipse((3, 1.2)), **settings))

    less, middle, more = run(0.14), run(0.15), run(0.16)
    slope = np.log(less.compliance / more.compliance) / np.log(0.16 / 0.14)
    assert middle.summary["optimality"] < 1e-5
    assert middle.summary["limits"]["max_volume_fraction"]["multiplier"] == pytest.approx(slope, rel=0.05)


def test_a_resumed_run_returns_the_best_design_from_before(tmp_path, monkeypatch):
    def problem(iterations):
        return plate(circle(2), **SMALL, **COARSE, **{"optimizer.max_iterations": iterations})

    first = bi.optimize(problem(3), folder=tmp_path)
    monkeypatch.setattr(loop, "trial_design", lambda step: step.start.x + 0.03)
    monkeypatch.setattr(loop, "gain_ratio", lambda *_: 1.0)
    resumed = bi.optimize(problem(6), folder=tmp_path, resume=True)
    assert resumed.history[-1]["compliance"] > 1.01 * first.compliance
    assert resumed.compliance == first.compliance


def test_a_run_that_misses_a_limit_is_saved_as_infeasible(tmp_path):
    changes = {"constraints.max_compliance": 1.0, "optimizer.max_iterations": 0}
    bi.optimize(plate(circle(2), **SMALL, **COARSE, **changes), folder=tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["feasible"] is False


def test_a_start_with_a_flat_level_set_is_not_taken_for_converged():
    """The first step makes φ several times as steep. A secant across it would pass for a great curvature."""
    changes = {"objective": {"minimize": "volume"}, "optimizer.tolerance": 1e-3, "optimizer.max_iterations": 4}
    result = bi.optimize(bi.example("hole", COARSE | changes))
    assert (result.converged, result.iterations) == (False, 4)


def test_steps_shorten_when_a_run_is_about_to_end_infeasible(monkeypatch):
    far_too_large = plate(circle(4), **COARSE, **{"optimizer.max_iterations": 6})
    usual = [row["step"] for row in bi.optimize(far_too_large).history]
    monkeypatch.setattr(loop, "SETTINGS", replace(loop.SETTINGS, fine_iterations=1000))  # Every iteration is late.
    late = [row["step"] for row in bi.optimize(far_too_large).history]
    assert late[1] == usual[1]
    assert late[-1] < usual[-1] / 3
