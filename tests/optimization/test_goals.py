"""Runs for the objectives and limits that name a probe, a mass, a true maximum or a mode."""

from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, HOLES, circle, ellipse, plate

import bimat_iga as bi

SMALL = COARSE | {"design.spans": [6, 6], "mesh.cells": 8, "optimizer.max_iterations": 60, "optimizer.tolerance": 1e-3}
END = {"name": "end", "edge": "right", "direction": [1, 0]}
FREE = {"constraints": {}}


def test_a_probe_under_the_load_leads_where_the_compliance_does():
    """The compliance is the load of 100 times this probe's reading."""
    few = SMALL | {"optimizer.max_iterations": 5}
    stiffest = bi.optimize(plate(circle(2), **few))
    back = END | {"direction": [-1, 0]}
    shortest = bi.optimize(plate(circle(2), probes=[back], objective={"maximize": "end"}, **few))
    assert shortest.summary["probes"]["end"] == pytest.approx(-stiffest.compliance / 100, rel=1e-6)
    assert stiffest.compliance < 0.99 * stiffest.history[0]["compliance"]


def test_the_lightest_design_sits_on_its_probes_limit():
    densities = {"materials.matrix.density": 1, "materials.inclusion.density": 4}
    keys = {"probes": [END | {"max": 0.43}], "objective": {"minimize": "mass"}}
    result = bi.optimize(plate(circle(2.5), **SMALL, **FREE, **densities, **keys))
    assert result.feasible
    assert result.summary["probes"]["end"] == pytest.approx(0.43, rel=2e-3)
    assert result.summary["mass"] < 100 + 3 * np.pi * 1.9**2  # A circle this large just fails the limit.
    assert result.history[-1]["probes.end.max"] == pytest.approx(0.43, rel=5e-3)


def test_a_limit_on_the_mass_binds():
    keys = {"materials.matrix.density": 1, "materials.inclusion.density": 4, "constraints": {"max_mass": 130}}
    assert bi.optimize(plate(circle(1.5), **SMALL, **keys)).summary["mass"] == pytest.approx(130, rel=1e-3)


def test_the_hole_of_least_true_stress_under_equal_tensions_is_round():
    keys = {
        "loads": [{"edge": edge, "pressure": -1} for edge in ("right", "top")],
        "objective": {"minimize": "stress"},
        "constraints": {"min_volume_fraction": np.pi / 100},
    }
    result = bi.optimize(plate(ellipse((1.3, 0.8)), **SMALL, **HOLES, **keys))
    round_hole = bi.analyze(plate(circle(1), **SMALL, **HOLES, **keys)).value(bi.MaxStress())
    assert result.value(bi.MaxStress()) == pytest.approx(round_hole, rel=0.02)
    assert result.history[-1]["p"] >= 128


def test_a_run_goes_on_where_two_frequencies_meet():
    """A square that is clamped all round does best with a symmetric insert, where its lowest mode is double."""
    keys = {
        "supports": [{"edge": edge, "fix": "xy"} for edge in ("left", "right", "bottom", "top")],
        "loads": [],
        "materials.matrix.density": 1,
        "materials.inclusion": {"young": 200, "poisson": 0.3, "density": 0.2},
        "vibration": {"modes": 2},
        "objective": {"maximize": "frequency"},
        "constraints": {"max_volume_fraction": 0.1},
    }
    problem = plate(ellipse((2.4, 1.2), (5.4, 4.7), 20), **SMALL | {"optimizer.tolerance": 1e-4}, **keys)
    before, result = bi.analyze(problem).summary["frequencies"], bi.optimize(problem)
    first, second = result.summary["frequencies"]
    assert before[1] > 1.005 * before[0]
    assert result.converged
    assert first > before[0]
    assert second == pytest.approx(first, rel=2e-3)


def test_a_run_for_a_frequency_takes_no_design_that_is_cut_in_two():
    keys = {
        "supports": [{"edge": edge, "fix": "xy"} for edge in ("left", "right")],
        "loads": [],
        "materials.matrix.density": 1,
        "objective": {"maximize": "frequency"},
    }
    stubs = plate({"kind": "rectangle", "center": [5, 5], "size": [4, 20]}, **SMALL, **HOLES, **FREE, **keys)
    stubs = replace(stubs, design=replace(stubs.design, enclosed=False))
    assert bi.analyze(stubs).summary["frequencies"]
    with pytest.raises(bi.InputError, match="joins all supports"):
        bi.optimize(stubs)


def test_a_part_without_loads_has_no_compliance_to_lower():
    densities = {"materials.matrix.density": 1, "materials.inclusion.density": 4}
    with pytest.raises(bi.InputError, match='maximize = "frequency"'):
        bi.optimize(plate(circle(2), loads=[], vibration={}, **SMALL, **densities))
