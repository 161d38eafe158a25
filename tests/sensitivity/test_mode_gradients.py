"""Gradients of natural frequencies and buckling factors."""

from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, HOLES, circle, ellipse, needs_tigar, plate

import bimat_iga as bi

HEAVY = {"materials.matrix.density": 2, "materials.inclusion.density": 7, "materials.matrix.expansion": 1e-3}
INSERT = ellipse((1.6, 0.7), (1.6, 4.6), 80)
PUSHED = HEAVY | {
    "domain.size": [3, 10],
    "design.spans": [4, 10],
    "supports": [{"edge": "bottom", "fix": "xy"}, {"edge": "left", "range": [7, 10], "fix": "x", "stiffness": 0.2}],
    "loads": [
        {"edge": "top", "force": [0.02, -1], "temperature_change": 0.2},
        {"gravity": [0, -0.03], "case": "weight"},
    ],
    "masses": [{"edge": "right", "range": [6, 10], "mass": 10}],
}
PROBLEMS = {
    "two solids": plate(INSERT, **COARSE, **PUSHED),
    "holes": plate(INSERT, circle(0.9, (3.2, 1.5)), **COARSE, **PUSHED, **HOLES),
}
RESPONSES = {
    "frequency": bi.Frequency(),
    "third frequency": bi.Frequency(3),
    "smooth frequency": bi.Frequency().smoothed(3),
    "factor": bi.BucklingFactor(),
    "smooth factor": bi.BucklingFactor().smoothed(8),
}


def assert_exact(problem, responses):
    for check in bi.check(problem, responses):
        assert check.error < 1e-6, check
        assert check.taylor_order == pytest.approx(2, abs=0.2), check


@pytest.mark.parametrize("name", PROBLEMS)
def test_discrete_gradients_are_exact(name):
    assert_exact(PROBLEMS[name], RESPONSES)


def test_the_smooth_minimum_has_an_exact_gradient_at_a_double_eigenvalue():
    supports = [{"edge": edge, "fix": "xy"} for edge in ("left", "right", "bottom", "top")]
    problem = plate(circle(2), supports=supports, loads=[], vibration={"modes": 3}, **COARSE, **HEAVY)
    first, second, third = bi.analyze(problem).summary["frequencies"]
    assert second == pytest.approx(first, rel=1e-10)
    assert third > 1.1 * first
    assert_exact(problem, {f"p = {p}": bi.Frequency().smoothed(p) for p in (32, 128)})


def test_the_other_methods_come_close():
    state = bi.analyze(replace(PROBLEMS["two solids"], mesh={"refine": 2}))
    for response in (bi.Frequency(), bi.BucklingFactor()):
        exact = state.gradient(response)
        for method in ("cea", "reduced"):
            assert np.linalg.norm(state.gradient(response, method) - exact) < 0.01 * np.linalg.norm(exact), method


@pytest.mark.parametrize(
    "solver",
    [{"method": "iterative"}, pytest.param({"engine": "tigar"}, marks=needs_tigar)],
    ids=["iterative", "tigar"],
)
def test_the_solvers_and_the_engines_agree(solver):
    problem = replace(PROBLEMS["two solids"], mesh={"cells": 6, "refine": 1})
    usual, other = bi.analyze(problem), bi.analyze(replace(problem, solver=solver))
    for response in (bi.Frequency(), bi.BucklingFactor()):
        assert other.value(response) == pytest.approx(usual.value(response), rel=1e-8)
