"""Torque, spin in the plane, loads of every case and travelling loads, against closed forms and fixed loads."""

import numpy as np
import pytest
from cases import circle

import bimat_iga as bi

STEEL = {"young": 1000.0, "poisson": 0.3, "density": 2.0}
TWO_SOLIDS = {"matrix": STEEL, "inclusion": STEEL | {"young": 300.0, "density": 1.0}}
CENTER = (7.0, 3.0)


def disc(loads, **changes):
    """A disc of radius 2 with a clamped bore of radius 1, away from the origin."""
    rim = [{"at": (9, 3), "through": (7, 5), "edge": "rim"}, {"at": (5, 3), "through": (7, 1), "edge": "rim"}]
    tables = {
        "domain": {"outline": rim, "cutouts": [circle(1, CENTER) | {"edge": "bore"}], "thickness": 0.5},
        "materials": TWO_SOLIDS,
        "supports": [{"edge": "bore", "fix": "xy"}],
        "mesh": {"refine": 1},
    }
    return bi.Problem(**tables | {"loads": loads} | changes)


def beam(loads, **changes):
    """A beam of 20 by 2 that is clamped at both ends."""
    tables = {
        "domain": {"size": (20, 2)},
        "materials": TWO_SOLIDS,
        "supports": [{"edge": "left", "fix": "xy"}, {"edge": "right", "fix": "xy"}],
        "design": {"spans": (10, 4)},
        "mesh": {"refine": 1, "cells": 20},
    }
    return bi.Problem(**tables | {"loads": loads} | changes)


def trolley(first, last, width=2.0, **more):
    return {"edge": "top", "force": (0, -1), "travel": (first, last), "width": width} | more


def test_a_torque_twists_a_disc_as_the_closed_form_says():
    state = bi.analyze(disc([{"edge": "rim", "torque": 3.0}]))
    angle = 3.0 / (4 * np.pi * 1000 / 2.6 * 0.5) * (1 - 1 / 4)  # T (1/a² − 1/b²) / (4π G t)
    assert state.compliance == pytest.approx(3.0 * angle, rel=1e-3)
    assert state.displacement_at([[9, 3]])[0] == pytest.approx([0, 2 * angle], abs=2e-3 * angle)


def test_a_torque_on_a_straight_end_is_pure_bending_with_no_net_force():
    roller = [{"edge": "left", "fix": "x"}, {"point": (0, 1), "fix": "y"}]
    state = bi.analyze(beam([{"edge": "right", "torque": 2.0, "center": (0, 0)}], supports=roller))
    assert state.compliance == pytest.approx(2.0**2 * 20 / (1000 * 2**3 / 12), rel=1e-4)  # M² L / (E I)
    assert np.abs(state.summary["reactions"]["default"]).max() < 1e-9


def test_a_spinning_disc_grows_as_the_closed_form_says():
    state = bi.analyze(disc([{"spin": 3.0}], supports=[{"edge": "bore", "fix": "xy"}]))
    # u = A r + B / r − k r³, with u(1) = 0 and no radial stress at r = 2.
    nu, k = 0.3, (1 - 0.3**2) * 2.0 * 3.0**2 / (8 * 1000)
    A, B = np.linalg.solve([[1, 1], [1 + nu, -(1 - nu) / 4]], [k, (3 + nu) * k * 4])
    growth = 2 * A + B / 2 - 8 * k
    assert state.displacement_at([[9, 3], [7, 1]]) == pytest.approx(growth * np.diag([1, -1]), abs=1e-3 * growth)


def test_a_spin_pulls_the_part_and_its_carried_mass_away_from_its_center():
    state = bi.analyze(beam([{"spin": 2.0, "center": (-5, 0)}], masses=[{"edge": "top", "mass": 3.0}]))
    pull = 2.0**2 * (80.0 * np.array([15, 1]) + 3.0 * np.array([15, 2]))
    assert np.sum(state.summary["reactions"]["default"], axis=0) == pytest.approx(-pull, rel=1e-9)


def test_a_rotation_about_a_guessed_center_draws_a_warning(tmp_path):
    wedge = {"domain": {"outline": [(0, 0), (20, 0), (0, 2)]}, "supports": [{"edge": "left", "fix": "xy"}]}
    warnings = bi.show(beam([{"spin": 1.0}], **wedge), tmp_path / "wedge.svg")
    assert any("loads[0].spin is about (10, 1)" in warning for warning in warnings)


def test_a_load_of_every_case_adds_to_each_and_a_lone_weight_draws_a_warning():
    named = [{"edge": "top", "force": (0, -k), "case": f"case{k}"} for k in (1, 2)]
    always = bi.analyze(beam([*named, {"gravity": (0, -1), "always": True}]))
    lifts = {case: np.sum(own, axis=0)[1] for case, own in always.summary["reactions"].items()}
    assert lifts == pytest.approx({"case1": 81, "case2": 82})
    assert not any("case of its own" in warning for warning in always.warnings)
    alone = bi.analyze(beam([*named, {"gravity": (0, -1)}]))
    assert any("loads[2].gravity forms a load case of its own" in warning for warning in alone.warnings)


def test_each_position_of_a_travelling_load_is_the_fixed_load_there():
    state = bi.analyze(beam([trolley(0, 13.2, 3.3)]))
    for case in state.problem.cases[0], state.problem.cases[3]:
        middle = max(case.position, 1.65)  # At the end of its edge, the load stops short of overhanging.
        fixed = bi.analyze(beam([{"point": (middle, 2), "width": 3.3, "force": (0, -1)}]))
        found = state.displacement_at([[8, 0]], case=case)
        assert found == pytest.approx(fixed.displacement_at([[8, 0]]), rel=2e-3)


def test_the_worst_position_is_found_between_the_solved_ones():
    probes = [{"name": "sag", "point": (10, 0), "direction": (0, -1)}]
    limits = {"max_compliance": 1.0}
    state = bi.analyze(beam([trolley(3, 15, 3.0)], probes=probes, constraints=limits))
    middle = bi.analyze(beam([{"point": (10, 2), "width": 3.0, "force": (0, -1)}], probes=probes))
    assert state.summary["probes"] == pytest.approx(middle.summary["probes"], rel=2e-3)
    assert min(abs(np.subtract(beam([trolley(3, 15, 3.0)]).loads[0].positions, 10))) > 0.3
    assert state.summary["limits"]["max_compliance"]["value"] == pytest.approx(middle.compliance, rel=2e-3)


def test_a_run_meets_its_limit_between_the_positions_that_steered_it():
    window = {"kind": "rectangle", "center": (10, 0), "size": (9, 2.4)}
    changes = {
        "materials": {"steel": STEEL, "air": {"void": True}},
        "design": {"spans": (10, 3), "shapes": [window]},
        "objective": {"minimize": "volume"},
        "constraints": {"max_compliance": 0.3},
        "optimizer": {"max_iterations": 12},
        "mesh": {"refine": 1, "cells": 12},
    }
    result = bi.optimize(beam([trolley(4, 15, 3.0)], **changes))
    fixed = [{"point": (x, 2), "width": 3.0, "force": (0, -1)} for x in (9, 9.5, 10, 10.5)]
    worst = max(bi.analyze(beam([load], **changes), result.design).compliance for load in fixed)
    assert result.feasible
    assert 0.95 * 0.3 < worst < 1.002 * 0.3


def test_a_load_travels_all_around_a_rim():
    load = {"edge": "rim", "force": (0, -1), "travel": (0, 4 * np.pi), "width": 3.2}
    state = bi.analyze(disc([load]))
    fixed = bi.analyze(disc([{"point": (9, 3), "force": (0, -1), "width": 3.2}]))
    found = state.displacement_at([[7, 5]], case="default at 0")
    assert found == pytest.approx(fixed.displacement_at([[7, 5]]), rel=5e-3)


def test_the_gradients_are_exact_where_a_step_in_thickness_moves_under_the_loads():
    loads = [
        trolley(6.3, 9.1, 2.2),
        {"edge": "top", "range": (5, 15), "torque": 4.0, "always": True},
        {"spin": 0.02, "center": (0, -9), "always": True},
    ]
    materials = {"matrix": STEEL, "inclusion": TWO_SOLIDS["inclusion"] | {"thickness": 0.5}}
    design = {"spans": (10, 4), "shapes": [circle(1.3, (8.4, 2.1))]}
    problem = beam(loads, materials=materials, design=design, constraints={"max_compliance": 1.0})
    checks = bi.check(problem)
    assert "max_compliance" in [check.name for check in checks]
    assert all(check.passed for check in checks)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ([trolley(0, 21)], r"loads\[0\].travel runs off its edge. Keep it between 0 and 20"),
        ([trolley(0, 5, None)], r"loads\[0\].width is missing"),
        ([trolley(0, 5), trolley(6, 9)], r"loads\[1\].travel is in the case 'default'"),
        ([trolley(0, 5, pressure=1)], "travel goes with force alone"),
        ([{"gravity": (0, 1), "always": True, "case": "dead"}], "case does not go with always"),
        ([{"spin": 1}, {"spin": 1, "center": (0, 0)}], r"loads\[1\].center differs"),
    ],
)
def test_a_load_that_cannot_be_is_refused(loads, message):
    with pytest.raises(bi.InputError, match=message):
        bi.analyze(beam(loads))
