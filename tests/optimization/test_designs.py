"""Whole optimizations, against the paper's designs and against known optima."""

import numpy as np
import pytest
from cases import COARSE, HOLES, TILTED, circle, ellipse, plate

import bimat_iga as bi
from bimat_iga.splines.levelset import LevelSet


def run(name="plate", **changes):
    return bi.optimize(bi.example(name, COARSE | changes))


def steps(count):
    return COARSE | {"optimizer.max_iterations": count}


def test_papers_plate_beats_the_best_ellipse():
    result = run()
    assert result.converged
    assert result.iterations <= 100
    assert result.compliance == pytest.approx(36.50, abs=0.05)
    assert result.volume_fraction <= 0.1501
    assert bi.analyze(bi.example("plate"), result.design).compliance == pytest.approx(result.compliance, rel=1e-3)
    table = result.interface()
    assert 0.5 <= min(table["x"].min(), 10 - table["x"].max()) < 0.52
    assert result.objective <= min(row["objective"] for row in result.history if row["violation"] <= 1e-4)


def test_the_smoothed_interface_ends_near_the_exact_ones_optimum():
    """Its jumps must not make the run wander. The exact interface reaches 36.50."""
    result = bi.optimize(bi.example("plate", {"mesh.interface": "smoothed"}))
    assert result.feasible
    assert result.iterations < 60
    assert result.compliance < 36.50 * 1.01


def test_a_stated_move_limit_bounds_every_step():
    result = run(**steps(6), **{"optimizer.move_limit": 0.02})
    assert 0.01 < max(row["step"] for row in result.history) <= 0.02 + 1e-12


def test_stress_limit_bounds_the_true_maximum():
    result = run("stress-limit")
    assert 42.7 < result.compliance <= 42.82 * 1.002
    assert 12.3 < result.summary["stress"]["inclusion"]["interface_max"] <= 12.38 * 1.0001


def test_hole_of_least_stress_is_the_ellipse_of_theory():
    result = bi.optimize(bi.example("hole"))
    table = result.interface()
    assert np.ptp(table["x"]) / np.ptp(table["y"]) == pytest.approx(2, rel=0.02)
    assert result.summary["stress"]["matrix"]["interface_max"] == pytest.approx(3.07, abs=0.01)
    assert result.volume_fraction >= 0.01 * 0.9999


def test_limits_that_cannot_be_met_are_reported():
    result = run(**{"constraints.max_compliance": 20, "mesh.cells": 8, "design.spans": [5, 5]})
    assert not result.converged
    assert not result.feasible
    assert any("max_compliance = 20 is not met" in warning for warning in result.warnings)


def test_least_volume_under_a_limit_on_compliance():
    """The ellipse of 15% and semi-axis 3 has a compliance of 41.024."""
    limits = {"objective.minimize": "volume", "constraints": {"max_compliance": 41.024}, "design.shapes": [circle(2)]}
    result = run(**steps(25), **limits)
    assert result.compliance <= 41.024 * 1.0001
    assert result.volume_fraction == pytest.approx(0.080, abs=0.003)


def test_equal_volume_limits_leave_room_to_move():
    result = run(constraints={"min_volume_fraction": 0.1, "max_volume_fraction": 0.1})
    assert result.converged
    assert result.volume_fraction == pytest.approx(0.1, rel=1e-4)
    assert result.compliance < 39.9


def test_an_infeasible_start_becomes_feasible():
    result = run(**steps(25), **{"design.shapes": [circle(3.5)]})
    assert result.history[0]["volume_fraction"] > 0.38
    assert result.feasible
    assert result.compliance == pytest.approx(36.50, abs=0.1)


def test_results_do_not_depend_on_the_units():
    other = {
        "domain.size": [0.01, 0.01],
        "materials.matrix.young": 2e11,
        "materials.inclusion.young": 1e12,
        "loads.0.traction": [1e7, 0],
    }
    weights = steps(8) | {"objective.stress_weight": 0.3, "objective.length_weight": 0.02}
    usual = bi.optimize(plate(TILTED, **weights))
    scaled = bi.optimize(plate(ellipse((0.0024, 0.0013), (0.0053, 0.0046), 25), **weights, **other))
    np.testing.assert_allclose(scaled.design, usual.design, atol=1e-5)


def test_inclusions_merge():
    result = run(**steps(14), **{"design.shapes": [circle(0.9, (3.5, 5)), circle(0.9, (6.5, 5))]})
    assert bi.analyze(result.problem).summary["inclusions"] == 2
    assert result.summary["inclusions"] == 1


def test_a_useless_inclusion_vanishes():
    result = run(**{"materials.inclusion.young": 20})
    assert result.summary["inclusions"] == 0
    assert "vanished" in result.stop_reason


def test_an_empty_start_finds_the_stiffest_inclusion():
    result = run(**steps(10), **{"design.shapes": []})
    assert result.compliance < 39.6  # the best from the paper's circle
    assert result.feasible


def test_symmetry_and_kept_regions_hold():
    keep = [
        circle(0.8, (5, 8)) | {"material": "inclusion"},
        {"kind": "rectangle", "center": [5, 5], "size": [1, 1.5], "material": "matrix"},
    ]
    result = bi.optimize(plate(ellipse((3, 1), (5, 3)), **steps(12), **{"design.keep": keep, "design.symmetry": "x"}))
    np.testing.assert_array_equal(result.design, result.design[:, ::-1])
    phi, unit = LevelSet(result.design, (10, 10)), np.random.default_rng(0).uniform(-1, 1, (4000, 2))
    assert phi((5, 8) + 0.8 * unit[np.hypot(*unit.T) <= 1]).max() < 0 < phi(5 + unit * (0.5, 0.75)).min()


def test_holes_leave_the_load_its_path():
    loads = [{"edge": "right", "range": [4, 6], "traction": [10, 0]}]
    greedy = {
        "objective.minimize": "volume",
        "constraints": {},
        "design.enclosed": False,
        "design.spans": [4, 4],
        "mesh.cells": 6,
        "optimizer.move_limit": 0.3,
    }
    result = bi.optimize(plate(circle(2.5), **HOLES, **steps(14), loads=loads, **greedy))
    assert any(np.isnan(row["trial_objective"]) for row in result.history)
    assert result.volume_fraction > 0.5
    assert LevelSet(result.design, (10, 10))(np.linspace((10, 4), (10, 6), 50)).min() > 0


def test_own_objective_and_constraint():
    sag = bi.Integral(lambda at: at.u[0], "right")
    result = bi.optimize(plate(circle(1), **steps(12)), objective=sag, constraints=[bi.InterfaceLength() <= 12])
    assert 11.8 < result.value(bi.InterfaceLength()) <= 12 * 1.0001
    assert result.value(sag) == pytest.approx(4.37, abs=0.03)
