"""Buckling of a plane part out of its plane, against closed forms and NGSolve."""

from dataclasses import replace

import numpy as np
import pytest
from cases import circle, ellipse
from mixtures import assert_exact_in_the_first_stage

import bimat_iga as bi
from bimat_iga.fem.solvers import eigen
from bimat_iga.output.report.verdict import headline
from bimat_iga.studies.plate import lateral_study
from bimat_iga.studies.registry import views_of

STEEL = {"young": 210000, "poisson": 0.0, "density": 7.85e-9}
ALLOY = {"young": 71700, "poisson": 0.33}
CLAMP = {"edge": "left", "fix": "xy"}
ROLLER = [{"edge": "left", "fix": "x"}, {"point": [0, 20], "fix": "y", "out_of_plane": "free"}]
EULER = np.pi**2 * 210000 * 40 * 2**3 / 12 / 200**2 / 5000
"""The factor of the strut between two hinges."""


def strut(**tables):
    usual = {
        "domain": {"size": [200, 40], "thickness": 2},
        "materials": {"steel": STEEL, "air": {"void": True}},
        "supports": [CLAMP],
        "loads": [{"edge": "right", "force": [-5000, 0]}],
        "mesh": {"cells": 8, "refine": 1},
    }
    return bi.Problem(**usual | tables)


def lowest(problem):
    return bi.analyze(problem).value(bi.LateralBucklingFactor())


POCKET = bi.Problem(
    domain={"size": [160, 60], "thickness": 4},
    materials={"rib": ALLOY, "web": ALLOY | {"thickness": 1}},
    supports=[CLAMP],
    loads=[{"edge": "right", "force": [0, -2000]}],
    design={"shapes": [ellipse((50, 20), (85, 30))]},
    mesh={"refine": 1},
)
SMALL_POCKET = replace(POCKET, mesh={"cells": 8, "refine": 1})


def test_a_strut_that_meets_its_limit_in_the_plane_fails_the_sign_off(tmp_path):
    state = bi.analyze(strut(constraints={"min_buckling_factor": 3}))
    assert state.summary["limits"]["min_buckling_factor"]["met"]
    assert state.summary["lateral_buckling_factors"] == pytest.approx([EULER / 4], rel=1e-3)
    assert "0.0691, which is below min_buckling_factor = 3" in state.warnings[0]
    state.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert 'headline bad">The part buckles out of its plane at 0.0691 times its loads.' in page
    assert "Lateral buckling 1" in page
    assert b"lateral_buckling_mode_1" in (tmp_path / "solution.vtu").read_bytes()


@pytest.mark.parametrize(
    ("factor", "limits", "warns"),
    [
        (1.4, {}, True),
        (1.6, {}, False),
        (1.6, {"min_buckling_factor": 2}, True),
        (1.4, {"min_buckling_factor": 1.1}, True),
        (1.4, {"min_lateral_buckling_factor": 1.2}, False),
    ],
)
def test_when_it_warns(factor, limits, warns):
    push = {"edge": "right", "force": [-5000 * EULER / 4 / factor, 0]}
    state = bi.analyze(strut(loads=[push], constraints=limits))
    assert any("lateral buckling factor" in warning for warning in state.warnings) == warns
    assert (headline(state._findings)["tone"] == "bad") == warns


def test_a_pocketed_cantilever_agrees_with_ngsolve():
    state = bi.analyze(POCKET)
    factors = [state.value(bi.LateralBucklingFactor(mode)) for mode in (1, 2)]
    assert factors == pytest.approx([1.29877, 3.63349], rel=1e-3)


@pytest.mark.parametrize(
    ("supports", "times_euler"),
    [
        ([CLAMP | {"out_of_plane": "hinged"}, {"edge": "right", "out_of_plane": "hinged"}], 1),
        ([CLAMP, {"edge": "right", "out_of_plane": "clamped"}], 4),
        ([CLAMP | {"out_of_plane": "symmetric"}, {"edge": "right", "out_of_plane": "hinged"}], 1 / 4),
        ([CLAMP | {"out_of_plane": "symmetric"}], 1 / 4),  # It is free to shift along z, which changes nothing.
    ],
)
def test_eulers_columns(supports, times_euler):
    assert lowest(strut(supports=supports)) == pytest.approx(times_euler * EULER, rel=2e-3)


def test_a_narrow_cantilever_tips_over_at_prandtls_load():
    length, depth = 600, 4
    bending, torsion = 210000 * depth / 12, 105000 * depth / 3 * (1 - 0.63 / depth)
    slender = strut(
        domain={"size": [length, depth], "thickness": 1},
        loads=[{"edge": "right", "force": [0, -1]}],
        mesh={"cells": 150, "refine": 2},
    )
    assert lowest(slender) == pytest.approx(4.0126 * np.sqrt(bending * torsion) / length**2, rel=5e-3)


@pytest.mark.parametrize("on_left", ["hinged", "free"])
def test_a_part_that_its_loads_would_tip_is_hinged_under_them_with_a_warning(on_left):
    supports = [ROLLER[0] | {"out_of_plane": on_left}, ROLLER[1]]
    state = bi.analyze(strut(supports=supports))
    assert state.summary["lateral_buckling_factors"] == pytest.approx([EULER], rel=2e-3)
    assert any("would tip the part" in warning for warning in state.warnings)


def test_a_strut_without_supports_buckles_between_its_loads():
    loads = [{"edge": "left", "force": [5000, 0]}, {"edge": "right", "force": [-5000, 0]}]
    factors = bi.analyze(strut(supports=[], loads=loads)).summary["lateral_buckling_factors"]
    assert factors == pytest.approx([EULER], rel=2e-3)


def test_a_pin_holds_its_rim_as_a_hinge_does():
    domain = {"size": [200, 40], "thickness": 2, "cutouts": [circle(8, (20, 20)) | {"edge": "eye"}]}
    guide = {"edge": "right", "fix": "y", "out_of_plane": "free"}
    on_pin, on_hinge = (
        lowest(strut(domain=domain, supports=[{"edge": "eye"} | eye, guide]))
        for eye in ({"pin": True}, {"fix": "xy", "out_of_plane": "hinged"})
    )
    assert on_pin == pytest.approx(on_hinge, rel=0.02)
    assert EULER / 4 < on_pin < EULER / 4 * (200 / 172) ** 2  # It nearly clamps a strut of 172.


def test_a_large_mesh_is_checked_with_fewer_subdivisions(monkeypatch):
    monkeypatch.setattr(lateral_study, "_MOST_ELEMENTS", 200)
    state = bi.analyze(strut(mesh={"cells": 8, "refine": 2}))
    assert state.summary["lateral_buckling_factors"] == pytest.approx([lowest(strut())], rel=1e-10)
    assert max(len(view.batches[0]) for view in views_of(state._solution) if "Lateral" in view.name) < 200


def test_a_part_in_tension_has_no_factor_and_no_warning():
    state = bi.analyze(strut(supports=ROLLER, loads=[{"edge": "right", "force": [5000, 0]}]))
    assert state.summary["lateral_buckling_factors"] == []
    assert state.warnings == []


def test_each_load_case_is_searched():
    loads = [{"edge": "right", "force": [force, 0], "case": case} for case, force in (("a", -1000), ("b", -5000))]
    summary = bi.analyze(strut(loads=loads, buckling={"modes": 2})).summary
    assert summary["lateral_buckling_factors"] == pytest.approx([EULER / 4, 5 * EULER / 4], rel=1e-3)
    assert summary["lateral_buckling_cases"] == ["b", "a"]


@pytest.mark.parametrize(
    "tables",
    [
        {"domain": {"size": [200, 40]}},
        {"domain": {"size": [200, 40], "thickness": 2, "model": "plane_strain"}},
        {"buckling": {"modes": 1, "lateral": False}},
    ],
)
def test_what_is_not_checked(tables):
    assert bi.analyze(strut(**tables)).summary["lateral_buckling_factors"] is None


def test_a_search_that_fails_leaves_the_analysis_standing(monkeypatch):
    monkeypatch.setattr(eigen, "_NEGLIGIBLE", 0)
    monkeypatch.setattr(eigen, "_WRONG", 0)
    summary = bi.analyze(strut()).summary
    assert summary["lateral_buckling_factors"] is None
    assert summary["compliance"] == pytest.approx(5000**2 * 200 / 210000 / 80)
    assert "The lateral buckling factor was not found" in summary["warnings"][0]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"domain": {"size": [200, 40]}}, "Add domain.thickness"),
        ({"domain": {"size": [200, 40], "model": "axisymmetric"}}, "needs a part with free faces"),
        ({"buckling": {"lateral": False}}, "buckling.lateral = false turns off"),
        ({"supports": [CLAMP, {"point": [9, 9], "out_of_plane": "clamped"}]}, "a point resists no moment"),
        ({"supports": [CLAMP, {"edge": "top", "out_of_plane": "free"}]}, "fix is missing"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(bi.InputError, match=message):
        strut(constraints={"min_lateral_buckling_factor": 2}, **tables)


def test_the_gradient_is_exact():
    (check,) = bi.check(SMALL_POCKET, {"factor": bi.LateralBucklingFactor().smoothed(4)})
    assert check.error < 1e-6
    assert check.taylor_order == pytest.approx(2, abs=0.2)


def test_the_first_stage_has_the_exact_gradient():
    materials = {"rib": ALLOY, "web": ALLOY | {"thickness": 1}, "air": {"void": True}}
    assert_exact_in_the_first_stage(replace(SMALL_POCKET, materials=materials), [bi.LateralBucklingFactor()])
