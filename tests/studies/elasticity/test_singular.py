"""Singular points are where Williams' wedges put them, and are worth a warning only where a reported stress lies."""

import numpy as np
import pytest
from cases import COARSE, COOLING, HOLES, ROLLERS, circle, plate

import bimat_iga as bi
from bimat_iga.responses.ignored import clearance

CLAMP = [{"edge": "left", "fix": "xy"}]
PLY = {"young": [140, 10], "shear": 5, "poisson": 0.3}
L_SHAPE = [[0, 0], [10, 0], [10, 4], [4, 4], [4, 10], [0, 10]]
SUPPORT, CORNER, INTERFACE, LOAD = (
    "the end of a support",
    "a sharp corner",
    "the end of an interface",
    "the end of a load or a spring",
)


def found(state):
    points = state.summary["singular"]["points"]
    return {(round(x, 2), round(y, 2)): point["cause"] for point in points for x, y in [point["at"]]}


@pytest.mark.parametrize(
    ("shapes", "changes", "expected"),
    [
        ([circle(2)], {}, {}),
        ([circle(2)], {"supports": CLAMP}, {(0, 0): SUPPORT, (0, 10): SUPPORT}),
        ([], {"supports": [ROLLERS[0], ROLLERS[1] | {"range": [0, 4]}]}, {(4, 0): SUPPORT}),
        ([], {"domain": {"outline": L_SHAPE}}, {(4, 4): CORNER}),
        ([], {"domain": {"outline": [*L_SHAPE[:3], {"at": [4, 4], "fillet": 1}, *L_SHAPE[4:]]}}, {}),
        ([circle(2, (5, 10))], {}, {(3, 10): INTERFACE, (7, 10): INTERFACE}),
        ([circle(2, (5, 10))], HOLES, {}),
        ([circle(2, (5, 0))], {}, {}),
        ([circle(2.5, (5, -1.5))], HOLES, {(3, 0): SUPPORT, (7, 0): SUPPORT}),
        ([circle(2.5, (5, 1.5))], HOLES, {}),
        ([], {"loads": [{"edge": "right", "range": [0, 4], "pressure": 1}]}, {(10, 4): LOAD}),
        ([], {"loads": [{"edge": "top", "traction": [1, 0]}]}, {(0, 10): LOAD, (10, 10): LOAD}),
        ([], {"supports": [ROLLERS[0], {"point": [0, 5], "fix": "y"}]}, {}),
        ([], {"loads": [{"point": [5, 5], "force": [1, 0]}]}, {(5, 5): "a force on one point"}),
        ([], {"supports": CLAMP, "stress.ignore": [circle(1, (0, 0))]}, {(0, 10): SUPPORT}),
        ([], {"materials.matrix": PLY}, {}),
        ([], {"materials.matrix": PLY | {"angle": 30}}, {(0, 0): CORNER}),
        ([], {"materials.matrix": PLY | {"angle": -30}}, {}),  # Lekhnitskii: the lowest exponent is 1.26.
        ([], {"supports": [ROLLERS[0], ROLLERS[1] | {"range": [0, 4], "stiffness": 9}]}, {(4, 0): LOAD}),
    ],
    ids=[
        *("smooth", "clamp", "half a roller", "notch", "fillet", "inclusion at an edge", "hole at an edge", "mirrored"),
        *("obtuse on a roller", "acute on a roller", "strip load", "shear", "idle pin", "point force", "ignored"),
        *("fibres along", "fibres into the corner", "fibres across it", "spring"),
    ],
)
def test_the_points_and_their_causes(shapes, changes, expected):
    assert found(bi.analyze(plate(*shapes, **COARSE, **changes))) == expected


def bottom(fix, start=0, end=10):
    return {"edge": "bottom", "range": [start, end], "fix": fix}


PRESSED = [{"edge": "top", "pressure": 1}]


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"supports": [bottom("y", 0, 5), bottom("x", 5, 10)], "loads": PRESSED}, {(5, 0): SUPPORT}),
        ({"supports": [ROLLERS[0], bottom("y", 0, 5), bottom("normal", 5, 10)]}, {}),
        ({"supports": [bottom("y"), bottom("x", 0, 5)], "loads": PRESSED}, {(0, 0): SUPPORT, (5, 0): SUPPORT}),
        # An edge that cannot stretch, and bears no normal stress, has no σxx to match the load's.
        ({"supports": [ROLLERS[0], bottom("x"), {"edge": "top", "fix": "y"}]}, {(10, 0): LOAD}),
        ({"supports": [ROLLERS[0], bottom("x"), {"edge": "top", "fix": "y"}], **COOLING}, {(10, 0): SUPPORT}),
        ({"supports": ROLLERS, **COOLING}, {}),
    ],
    ids=["y meets x", "one roller in two", "two make a clamp", "pressure", "thermal strain", "free expansion"],
)
def test_the_conditions_on_both_sides_decide(changes, expected):
    assert found(bi.analyze(plate(**COARSE, **changes))) == expected


def test_the_stress_has_no_single_value_where_a_load_contradicts_a_support():
    supports = [ROLLERS[0], bottom("x"), {"edge": "top", "fix": "y"}]
    state = bi.analyze(plate(supports=supports))
    assert state.stress_at([[9.3, 0], [10, 0.7]])[:, 0] == pytest.approx([0, 10], abs=0.1)
    assert list(found(state)) == [(10, 0)]


def test_a_peak_at_one_grows_with_the_mesh_and_the_stress_away_from_it_settles():
    coarse, fine = (bi.analyze(plate(domain={"outline": L_SHAPE}, **{"mesh.refine": n})).summary for n in (1, 2))
    assert fine["stress"]["matrix"]["max"] > 1.2 * coarse["stress"]["matrix"]["max"]
    away = [summary["singular"]["away"]["stress"]["matrix"]["max"] for summary in (coarse, fine)]
    assert away[0] == pytest.approx(away[1], rel=0.03)
    (warning,) = fine["warnings"]
    assert "a sharp corner at (4, 4)" in warning
    assert "mesh-dependent: the largest stress in matrix." in warning


def test_many_discs_are_left_out_like_few():
    discs = [bi.Shape(**circle(0.3, (k, k % 3))) for k in range(20)]
    points = np.random.default_rng(0).uniform(0, 20, (50, 2))
    one_by_one = np.min([clearance([disc], 20, points) for disc in discs], axis=0)
    np.testing.assert_allclose(clearance(discs, 20, points), one_by_one, rtol=1e-12)


def test_points_that_hold_no_peak_draw_no_warning():
    state = bi.analyze(plate(circle(2), supports=CLAMP, **HOLES, **COARSE))
    assert len(found(state)) == 2
    assert state.warnings == []
