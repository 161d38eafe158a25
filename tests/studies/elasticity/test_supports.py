"""Prescribed displacements, springs and sliding edges, against closed forms."""

import numpy as np
import pytest
from cases import COARSE, RING, ROLLERS, TILTED, plate

import bimat_iga as bi

UNIFORM = COARSE | {"materials.inclusion.young": 200, "domain.thickness": 2}
BAR = 200 * 2
"""The stiffness E A / L of that plate."""


def reactions(state, case="default"):
    return np.array(state.summary["reactions"][case])


def test_a_support_that_moves_does_negative_work():
    supports = [*ROLLERS, {"edge": "right", "fix": "x", "displacement": [0.1, 0]}]
    state = bi.analyze(plate(TILTED, supports=supports, loads=[], **UNIFORM))
    assert state.compliance == pytest.approx(-BAR * 0.1**2, rel=1e-10)
    assert reactions(state) == pytest.approx(0.1 * BAR * np.array([[-1, 0], [0, 0], [1, 0]]), abs=1e-8)


def test_a_support_moves_only_in_its_case():
    supports = [*ROLLERS, {"edge": "right", "fix": "normal", "displacement": [0.1, 7], "case": "pulled"}]
    state = bi.analyze(plate(TILTED, supports=supports, loads=[{"edge": "top", "pressure": 1}], **UNIFORM))
    assert reactions(state, "pulled")[2] == pytest.approx([0.1 * BAR, 0], abs=1e-8)
    assert reactions(state)[2] == pytest.approx([-0.3 * 20, 0], abs=1e-8)


@pytest.mark.parametrize("fix", ["x", "normal"])
def test_a_spring_in_series_adds_its_compliance(fix):
    supports = [{"edge": "left", "fix": fix, "stiffness": 150}, ROLLERS[1]]
    state = bi.analyze(plate(TILTED, supports=supports, loads=[{"edge": "right", "force": [6, 0]}], **UNIFORM))
    assert state.compliance == pytest.approx(36 * (1 / BAR + 1 / 150), rel=1e-10)
    assert reactions(state)[0] == pytest.approx([-6, 0], abs=1e-9)


def test_a_spring_whose_far_end_moves():
    supports = [*ROLLERS, {"edge": "right", "fix": "x", "stiffness": 150, "displacement": [0.1, 0]}]
    state, in_series = bi.analyze(plate(TILTED, supports=supports, loads=[], **UNIFORM)), 1 / (1 / BAR + 1 / 150)
    assert state.compliance == pytest.approx(-in_series * 0.1**2, rel=1e-10)
    assert reactions(state)[2] == pytest.approx([in_series * 0.1, 0], abs=1e-9)


ALONG, UP = np.array([0.8, 0.6]), np.array([-0.6, 0.8])


def on_a_slant(displacement, corner=0):
    """The keys of a turned square with three sliding edges, of which the right one moves."""
    points = [[[*(corner + 10 * i * ALONG + 10 * j * UP), 1] for j in (0, 1)] for i in (0, 1)]
    supports = [{"edge": edge, "fix": "normal"} for edge in ("left", "bottom", "right")]
    supports[2]["displacement"] = displacement
    return {
        "domain": {"patch": {"degree": [1, 1], "knots": [[0, 0, 1, 1]] * 2, "points": points}},
        "supports": supports,
    }


def test_sliding_on_a_slant_is_the_turned_problem():
    """It passes the patch test: warmed, and squeezed by a sliding edge that moves, the plate's stress is uniform."""
    keys = on_a_slant(-0.1 * ALONG + 5 * UP) | {"materials.matrix.expansion": 1e-3}
    cold, warm = (bi.analyze(plate(**COARSE, **keys, loads=[{"temperature_change": t}])) for t in (0, 5))
    assert cold.compliance == pytest.approx(-200 * 0.1**2, rel=1e-8)
    assert reactions(warm) == pytest.approx(200 * (0.1 + 0.05) * np.array([ALONG, [0, 0], -ALONG]), abs=1e-7)


def test_a_part_far_from_the_origin_keeps_its_digits():
    """A sliding edge's penalty magnifies any rounding in the Jacobian ten thousand times."""
    state = bi.analyze(plate(**COARSE, **on_a_slant(-0.1 * ALONG, corner=1e4), loads=[{"temperature_change": 0}]))
    assert state.compliance == pytest.approx(-200 * 0.1**2, rel=1e-8)


def test_a_ring_in_a_rigid_sleeve_has_lames_displacement():
    supports = [*RING["supports"], {"edge": "right", "fix": "normal"}]
    state = bi.analyze(plate(**RING | {"supports": supports}))
    # u = a (r − 64 / r), and σrr = −10 at r = 3.
    a = -10 * (1 - 0.3**2) / 200 / (1.3 + 0.7 * 64 / 9)
    assert state.compliance == pytest.approx(10 * a * (3 - 64 / 3) * 1.5 * np.pi, rel=1e-6)
    assert reactions(state).sum(axis=0) == pytest.approx([-30, -30], rel=1e-9)


def test_an_arc_that_slides_does_not_lock():
    """A soft spring alone resists the turn, so the ring must turn almost as a rigid body."""
    supports = [{"edge": "right", "fix": "normal"}, {"edge": "top", "fix": "x", "stiffness": 0.01}]
    state = bi.analyze(plate(**RING | {"supports": supports, "loads": [{"edge": "top", "force": [1, 0]}]}))
    # The force and the spring act at r from 3 to 8, with a mean of 5.5 and a mean square of 97 / 3.
    assert state.compliance == pytest.approx(5.5**2 / (0.01 * 97 / 3), rel=1e-3)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            RING | {"supports": [{"edge": "right", "fix": "normal"}], "loads": [{"edge": "top", "force": [1, 0]}]},
            r"free to rotate about \(0, 0\), and the loads leave a moment of -5.5 over",
        ),
        (
            {"supports": [{"edge": "left", "fix": "normal"}], "loads": [{"edge": "right", "force": [5, 1]}]},
            r"free to slide along y, and the loads leave a force of \(0, 1\) over",
        ),
        ({"supports": [*ROLLERS, {"point": [2, 8], "fix": "x", "stiffness": 1}]}, r"supports\[2\].stiffness is at a"),
        (
            {"supports": [{"edge": "left", "fix": "xy"}, {"edge": "top", "fix": "y", "displacement": [0, 1]}]},
            r"supports\[0\] and supports\[1\] meet at \(0, 10\)",
        ),
    ],
)
def test_supports_that_cannot_work_are_refused(changes, message):
    with pytest.raises(bi.InputError, match=message):
        bi.analyze(plate(**COARSE, **changes))


SLANTED = {"domain": {"outline": [[0, 0], [8, 6], [5, 10], [-3, 4]]}, "loads": [], **COARSE}
LEFT_SIDE, LOWER_SIDE = {"near": [-1.5, 2]}, {"near": [4, 3], "fix": "normal"}
PUSHED_IN = LOWER_SIDE | {"displacement": 0.01 * UP}


@pytest.mark.parametrize(
    "supports",
    [
        [LEFT_SIDE | {"fix": "xy"}, PUSHED_IN],
        [LEFT_SIDE | {"fix": "xy", "displacement": 0.01 * UP}, LOWER_SIDE],
        [{"point": [0, 0], "fix": "xy"}, PUSHED_IN],
        [LEFT_SIDE | {"fix": "x"}, {"point": [0, 0], "fix": "y"}, PUSHED_IN],
        [LEFT_SIDE | {"fix": "normal"}, LOWER_SIDE | {"range": [0, 4]}, PUSHED_IN | {"range": [4, 10]}],
    ],
    ids=["on a clamp", "by a clamp", "on a point", "three that meet", "in line"],
)
def test_a_slanted_edge_that_would_tear_is_refused(supports):
    with pytest.raises(bi.InputError, match=r"meet at \((0, 0|3.2, 2.4)\), and move it differently"):
        bi.analyze(plate(supports=supports, **SLANTED))


def test_a_clamp_may_move_along_the_slanted_edge_that_it_meets():
    supports = [LEFT_SIDE | {"fix": "xy", "displacement": 0.01 * ALONG}, LOWER_SIDE]
    assert bi.analyze(plate(supports=supports, **SLANTED)).summary["max_displacement"] == pytest.approx(0.01)


def test_a_pressure_on_a_slanted_roller_is_said_to_strain_nothing():
    changes = SLANTED | {"supports": [LEFT_SIDE | {"fix": "normal"}, LOWER_SIDE]}
    changes["loads"] = [{"near": [4, 3], "pressure": 1}, {"near": [1, 7], "pressure": 1}]
    (warning,) = bi.analyze(plate(**changes)).warnings
    assert warning.startswith("loads[0] strains nothing")


def test_a_slanted_roller_takes_the_normal_part_of_a_load_on_it():
    """The roller moves the part rigidly by 0.01, along a force of 30. So the load's work counts twice."""
    supports = [LEFT_SIDE | {"fix": "normal"}, PUSHED_IN]
    loads = [{"near": [4, 3], "pressure": 1}, {"near": [4, 3], "force": 20 * UP}]
    state = bi.analyze(plate(**SLANTED | {"supports": supports, "loads": loads, "mesh.tolerance": 1e-3}))
    assert state.summary["stress"]["matrix"]["max"] < 1e-9
    assert state.compliance == pytest.approx(2 * 30 * 0.01, rel=1e-9)
    assert reactions(state) == pytest.approx(np.array([[0, 0], -30 * UP]), abs=1e-8)


@pytest.mark.parametrize("fix", ["x", "normal"])
@pytest.mark.parametrize("shift", [1e-6, 0.1, 100])
def test_a_stiff_spring_that_moves_is_right_or_refused(fix, shift):
    """The shift is rigid, so it leaves the force as it is, and adds twice the load's work to the compliance."""
    refused = []
    for stiffness in (1e3, 1e7, 1e9, 1e12, 1e15, 1e20):
        supports = [{"edge": "left", "fix": fix, "stiffness": stiffness, "displacement": [shift, 0]}, ROLLERS[1]]
        loads = [{"edge": "right", "force": [6, 0]}]
        try:
            state = bi.analyze(plate(supports=supports, loads=loads, **UNIFORM, **{"mesh.cells": 4}))
        except bi.InputError as error:
            refused.append((stiffness, str(error)))
            continue
        assert state.compliance - 2 * 6 * shift == pytest.approx(36 * (1 / BAR + 1 / stiffness), rel=1e-4)
        assert reactions(state)[0] == pytest.approx([-6, 0], abs=1e-4)
    assert all(stiffness > 1e6 and "Remove stiffness" in message for stiffness, message in refused)
