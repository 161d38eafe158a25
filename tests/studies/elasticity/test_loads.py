"""Total forces, pins, pressure in holes, gravity and probes, against statics and closed forms."""

import numpy as np
import pytest
from cases import COARSE, HOLES, RING, TILTED, circle, plate, rim

import bimat_iga as bi

UNIFORM = COARSE | {"materials.inclusion.young": 200}
CLAMPED = [{"edge": "left", "fix": "xy"}]


def reactions(state, case="default"):
    return np.array(state.summary["reactions"][case])


def test_a_total_force_stretches_a_bar_by_hookes_law():
    probes = [
        {"name": "end", "near": [11, 5], "direction": [3, 0]},
        {"name": "waist", "edge": "right", "range": [2, 5], "direction": [0, -1]},
        {"name": "inside", "point": [3.3, 7.1], "direction": [1, 1]},
    ]
    loads = [{"near": [10.2, 4], "force": [60, 0]}]
    state = bi.analyze(plate(TILTED, loads=loads, probes=probes, **UNIFORM, **{"domain.thickness": 2}))
    strain = 60 / (10 * 2) / 200
    expected = {"end": 10 * strain, "waist": 0.3 * 3.5 * strain, "inside": (3.3 - 0.3 * 7.1) * strain / 2**0.5}
    assert state.summary["probes"] == pytest.approx(expected, rel=1e-9)
    assert state.summary["max_displacement"] == pytest.approx(np.hypot(10, 3) * strain, rel=1e-9)
    assert state.summary["area"] == pytest.approx(100)
    assert state.summary["mass"] is None
    assert reactions(state) == pytest.approx(np.array([[-60, 0], [0, 0]]), abs=1e-9)


@pytest.mark.parametrize(("width", "span"), [({}, [6.9, 7.1]), ({"width": 1}, [6.5, 7.5])], ids=["usual", "given"])
def test_a_force_at_a_point_of_the_outline_is_spread_over_its_width(width, span):
    at_point = {"point": [10, 7], "force": [2, -3], **width}
    on_range = {"edge": "right", "range": span, "traction": np.array([2, -3]) / (span[1] - span[0])}
    one, other = (bi.analyze(plate(TILTED, loads=[load], **COARSE)) for load in (at_point, on_range))
    assert one.compliance == pytest.approx(other.compliance, rel=1e-9)
    assert not any("point force" in warning for warning in one.warnings)


def test_a_force_inside_obeys_bettis_theorem_and_draws_a_warning():
    loads = [{"point": [8.4, 8.1], "force": [0, -5], "case": "inner"}, {"edge": "right", "force": [7, 0]}]
    probes = [
        {"name": "end", "edge": "right", "direction": [1, 0], "case": "inner"},
        {"name": "there", "point": [8.4, 8.1], "direction": [0, -1]},
    ]
    state = bi.analyze(plate(TILTED, loads=loads, probes=probes, **COARSE, **{"domain.thickness": 3}))
    assert 7 * state.summary["probes"]["end"] == pytest.approx(5 * state.summary["probes"]["there"], rel=1e-8)
    assert reactions(state, "inner").sum(axis=0) == pytest.approx([0, 5], abs=1e-9)
    assert any("loads[0] is a true point force" in warning for warning in state.warnings)


def test_a_force_on_a_curve_is_balanced_to_rounding():
    problem = plate(**COARSE, **RING | {"loads": [{"edge": "left", "range": [0.4, 3.9], "force": [3, 8]}]})
    assert reactions(bi.analyze(problem)).sum(axis=0) == pytest.approx([-3, -8], rel=1e-10)


def test_a_pin_in_a_quarter_of_a_hole_presses_as_the_cosine():
    state = bi.analyze(plate(**RING | {"loads": [{"edge": "left", "bearing": [6, 0]}]}))
    angles = np.array([0.2, 0.7, 1.2])
    c, s = np.cos(angles), np.sin(angles)
    xx, yy, xy = state.stress_at(3 * np.stack([c, s], axis=1)).T
    # A quarter of a hole of radius r takes p r π / 4 along the force, and p r / 2 across it.
    pressure = 6 / (3 * np.pi / 4)
    assert xx * c**2 + yy * s**2 + 2 * xy * c * s == pytest.approx(-pressure * c, rel=1e-3)
    assert reactions(state).sum(axis=0) == pytest.approx([-6, -3 * pressure / 2], rel=1e-6)
    assert any("also pushes sideways" in warning for warning in state.warnings)


def test_pressure_in_a_hole_and_on_the_outline_is_hydrostatic():
    loads = [{"edge": edge, "pressure": 4} for edge in ("interface", "right", "top")]
    state = bi.analyze(plate(TILTED, circle(1.5, (10, 10)), loads=[loads[0]], **COARSE, **HOLES))
    assert reactions(state).sum(axis=0) == pytest.approx([6, 6], rel=0.02)  # The corner's hole is open, 1.5 each way.
    state = bi.analyze(plate(circle(2), loads=loads, **COARSE, **HOLES))
    assert state.stress_at(rim(2.01, 9)) == pytest.approx(np.tile([-4, -4, 0], (9, 1)), abs=1e-8)


def test_gravity_acts_on_each_material_by_its_density():
    densities = {"materials.matrix.density": 2, "materials.inclusion.density": 7, "domain.thickness": 0.5}
    state = bi.analyze(plate(circle(2), loads=[{"gravity": [1, -9.8]}], **densities))
    mass = 0.5 * (2 * 100 + (7 - 2) * 4 * np.pi)
    assert state.summary["mass"] == pytest.approx(mass, rel=1e-6)
    assert reactions(state).sum(axis=0) == pytest.approx(state.summary["mass"] * np.array([-1, 9.8]), rel=1e-10)


def test_the_largest_stress_leaves_out_what_is_ignored():
    """Pure bending: σxx = y − 5, so with the top and the bottom ignored it is largest on the rim of the higher band."""
    bands = [{"kind": "rectangle", "center": [5, y], "size": [12, height]} for y, height in ((0, 4.6), (10, 2.9))]
    supports = [{"edge": "left", "fix": "x"}, {"point": [0, 5], "fix": "y"}]
    loads = [{"edge": "right", "traction": lambda x: (x[1] - 5, 0)}]
    state = bi.analyze(plate(TILTED, supports=supports, loads=loads, **UNIFORM, **{"stress.ignore": bands}))
    largest = state.summary["stress"]["matrix"]
    assert largest["max"] == pytest.approx(3.55, rel=2e-3)
    assert largest["at"][1] == pytest.approx(8.55, abs=1e-9)
    assert state.value(bi.MaxStress()) == largest["max"]
    assert 3.3 < state.value(bi.StressNorm("domain_mean", p=128)) < 3.55


def test_ignoring_a_clamp_ends_the_warning_about_it():
    ignored = {"stress.ignore": [circle(1, (0, 0)), circle(1, (0, 10))]}
    plain, quiet = (bi.analyze(plate(TILTED, supports=CLAMPED, **COARSE, **keys)) for keys in ({}, ignored))
    assert any("unbounded" in warning for warning in plain.warnings)
    assert not quiet.warnings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads": [{"edge": "right", "bearing": [-1, 0]}]}, r"loads\[0\].bearing needs a round hole"),
        (RING | {"loads": [{"edge": "left", "bearing": [-1, -1]}]}, "bearing pulls away"),
        (RING | {"loads": [{"point": [1, 1], "force": [1, 0]}]}, r"loads\[0\].point lies outside"),
        ({"loads": [{"point": [10, 5], "force": [1, 0], "width": 50}]}, r"loads\[0\].width is 50"),
        ({"loads": [{"near": [11, 11], "force": [1, 0]}]}, "nearest to a corner"),
        (HOLES | {"loads": [{"point": [5, 5], "force": [1, 0]}]}, r"loads\[0\] acts on a hole"),
        (HOLES | {"probes": [{"name": "p", "point": [5, 5], "direction": [1, 0]}]}, r"probes\[0\] lies in a hole"),
    ],
)
def test_a_load_or_a_probe_without_a_place_is_refused(changes, message):
    with pytest.raises(bi.InputError, match=message):
        _ = bi.analyze(plate(circle(1), **COARSE, **changes)).summary


def test_a_solid_in_pieces_draws_a_warning():
    slot = {"kind": "rectangle", "center": [5, 5], "size": [14, 2]}
    loads = [{"edge": "right", "range": ends, "traction": [1, 0]} for ends in ([0, 3], [7, 10])]
    state = bi.analyze(plate(slot, supports=CLAMPED, loads=loads, **COARSE, **HOLES))
    assert any("2 separate pieces" in warning for warning in state.warnings)
