"""Gradients under every kind of load and support, and of every figure that they bring."""

from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, HOLES, RING, TILTED, circle, ellipse, needs_tigar, plate

import bimat_iga as bi

HEAVY = {"materials.matrix.density": 0.02, "materials.matrix.expansion": 1e-3, "domain.thickness": 0.7}
PLATE = HEAVY | {
    "materials.inclusion.density": 0.07,
    "supports": [
        {"edge": "left", "fix": "xy", "stiffness": 900, "displacement": [0.02, 0.01], "case": "b"},
        {"edge": "bottom", "range": [6, 10], "fix": "y", "displacement": [0, 0.05]},
    ],
    "loads": [
        {"point": [10, 8], "force": [9, 4], "width": 1},
        {"point": [2, 8.5], "force": [-2, 3]},
        {"gravity": [2, -9], "case": "b"},
    ],
    "probes": [
        {"name": "edge", "edge": "right", "direction": [1, 1]},
        {"name": "point", "point": [7.7, 6.9], "direction": [1, -2], "case": "b"},
    ],
    "stress.ignore": [circle(1.7, (2, 8.5)), ellipse((3, 2.6), (6.4, 0.5)), circle(1.5, (10, 8))],
}
LUG = RING | HEAVY | HOLES
LUG |= {
    "supports": [
        {"edge": "right", "fix": "normal", "displacement": [0.01, -0.02]},
        {"edge": "top", "fix": "x"},
        {"edge": "bottom", "fix": "normal", "stiffness": 300},
    ],
    "loads": [
        {"edge": "left", "bearing": [30, 4]},
        {"edge": "left", "force": [5, 20], "temperature_change": 3, "case": "b"},
        {"edge": "interface", "pressure": 3},
    ],
    "probes": [
        {"name": "edge", "edge": "left", "direction": [1, 1]},
        {"name": "point", "point": [3 * np.cos(0.4), 3 * np.sin(0.4)], "direction": [1, -2], "case": "b"},
    ],
}
PROBLEMS = {
    "plate": plate(TILTED, **COARSE, **PLATE),
    "lug": plate(ellipse((1.1, 0.8), (3.2, 4.3), 20), circle(1.1, (5.6, -0.2)), **COARSE, **LUG),
}
LINEAR = {
    "compliance": bi.Compliance(),
    "mass": bi.Mass(),
    "edge": bi.Displacement("edge"),
    "point": bi.Displacement("point"),
    "weak reaction": bi.Reaction(0, (1, 2), "b"),
    "held reaction": bi.Reaction(1, (1, 2)),
}
STRESSES = {
    "largest displacement": bi.MaxDisplacement(),
    "largest stress": bi.MaxStress(),
    "in the domain": bi.StressNorm("domain_mean"),
    "on the interface": bi.StressNorm("interface_mean"),
}


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", PROBLEMS)
def test_discrete_gradients_are_exact(name):
    for check in bi.check(PROBLEMS[name], LINEAR | STRESSES):
        assert check.error < 1e-6, check
        assert check.taylor_order == pytest.approx(2, abs=0.2), check


@pytest.mark.parametrize("name", PROBLEMS)
def test_cea_and_the_reduced_gradient_come_close(name):
    problem = PROBLEMS[name]
    state = bi.analyze(replace(problem, mesh=replace(problem.mesh, refine=2)))
    for key, response in LINEAR.items():
        exact = state.gradient(response)
        assert relative(state.gradient(response, "reduced"), exact) < 0.02, key
        assert relative(state.gradient(response, "cea"), exact) < 0.02, key
    with pytest.raises(bi.InputError, match="not true maxima"):
        state.gradient(bi.MaxStress(), "cea")


@needs_tigar
def test_the_engines_agree():
    ours, theirs = (bi.analyze(replace(PROBLEMS["lug"], solver={"engine": name})) for name in ("dolfin", "tigar"))
    for response in LINEAR.values():
        assert theirs.value(response) == pytest.approx(ours.value(response), rel=1e-8)
