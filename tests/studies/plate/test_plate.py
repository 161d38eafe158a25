"""Plates that stretch and bend, against closed forms and NGSolve."""

import json
from dataclasses import replace

import numpy as np
import pytest
from cases import circle, ellipse, needs_tigar
from launch import python, succeeds
from mixtures import assert_exact_in_the_first_stage

import bimat_iga as bi
from bimat_iga.studies.registry import views_of

E, NU, RHO = 70000.0, 0.3, 2.7e-9
ALLOY = {"young": E, "poisson": NU, "density": RHO}
BEAM = ALLOY | {"poisson": 0.0}
EDGES = "left", "bottom", "right", "top"
CLAMP = {"edge": "left", "fix": "xy"}
COARSE = {"cells": 6, "refine": 1}


def square(thickness, kind, **tables):
    """A plate of side 1 whose four edges are held only out of the plane."""
    usual = {
        "domain": {"size": [1, 1], "model": "plate", "thickness": thickness},
        "materials": {"matrix": ALLOY, "inclusion": ALLOY},
        "supports": [{"edge": edge, "out_of_plane": kind} for edge in EDGES],
        "loads": [{"face_pressure": 1}],
        "mesh": {"cells": 16 if kind == "hinged" else 12, "refine": 1},
    }
    return bi.Problem(**usual | tables)


def rigidity(thickness):
    return E * thickness**3 / 12 / (1 - NU**2)


def strip(**tables):
    """A cantilever of 100 by 10 by 2, which bends as a beam does."""
    usual = {
        "domain": {"size": [100, 10], "model": "plate", "thickness": 2},
        "materials": {"matrix": BEAM, "inclusion": BEAM},
        "supports": [CLAMP],
        "loads": [{"edge": "right", "force": [0, 0, -1]}],
        "mesh": {"cells": 10, "refine": 1},
    }
    return bi.Problem(**usual | tables)


BENDING, SHEAR = E * 10 * 2**3 / 12, 5 / 6 * E / 2 * 10 * 2

PANEL = {
    "domain": {"size": [120, 80], "model": "plate", "flush": True, "units": "mm", "thickness": 6},
    "materials": {"frame": ALLOY, "pocket": ALLOY | {"thickness": 2}},
    "supports": [CLAMP, {"edge": "right", "out_of_plane": "hinged"}],
    "loads": [{"face_pressure": 0.2}, {"edge": "right", "force": [10000, 0]}],
    "vibration": {"modes": 3},
    "design": {"shapes": [ellipse((38, 24), (62, 38), 15)]},
    "mesh": {"refine": 1},
}


def test_a_panel_with_a_pocket_on_one_side_agrees_with_ngsolve(tmp_path):
    state = bi.analyze(bi.Problem(**PANEL))
    summary = state.summary
    assert summary["compliance"] == pytest.approx(646.804, rel=1e-4)
    assert summary["frequencies"] == pytest.approx([1549.91, 2251.86, 3356.65], rel=1e-4)
    assert [own["interface_max"] for own in summary["stress"].values()] == pytest.approx([69.226, 102.2], rel=0.01)
    assert np.sum(summary["reactions"]["default"], axis=0) == pytest.approx([-10000, 0, 0.2 * 120 * 80], abs=1e-6)
    state.save(tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "Deflection" in page
    assert "along z (N)" in page
    assert b"stress_bottom_xx" in (tmp_path / "solution.vtu").read_bytes()
    assert bi.load_problem(tmp_path / "problem.toml") == state.problem


@pytest.mark.parametrize(
    ("thickness", "kind", "shapes", "deflection", "frequency"),
    [
        (1e-3, "clamped", [], 0.00126532, 35.9852),
        (1e-3, "clamped", [ellipse((0.3, 0.2), (0.45, 0.55), 20)], 0.00126532, 35.9852),  # A cut mesh locks sooner.
        (0.1, "clamped", [], 0.00150463, 32.5243),
        (1e-3, "hinged", [], 0.00406235, 19.7392),
    ],
)
def test_square_plates(thickness, kind, shapes, deflection, frequency):
    state = bi.analyze(square(thickness, kind, design={"shapes": shapes}))
    assert -state.displacement_at([[0.5, 0.5]])[0, 2] * rigidity(thickness) == pytest.approx(deflection, rel=5e-3)
    found = 2 * np.pi * state.value(bi.Frequency()) * np.sqrt(RHO * thickness / rigidity(thickness))
    assert found == pytest.approx(frequency, rel=5e-3)


PUSHED = [{"edge": "left", "force": [1, 0]}, {"edge": "right", "force": [-1, 0]}]
SHEARED = [
    {"edge": edge, "force": force} for edge, force in zip(EDGES, ([0, -1], [-1, 0], [0, 1], [1, 0]), strict=True)
]


@pytest.mark.parametrize(
    ("kind", "loads", "expected"),
    [("hinged", PUSHED, 4), ("clamped", PUSHED, 10.0739), ("hinged", SHEARED, 9.3245), ("clamped", SHEARED, 14.6420)],
)
def test_square_plates_buckle(kind, loads, expected):
    held = [{"point": [0, 0], "fix": "xy"}, {"point": [1, 0], "fix": "y"}]
    problem = square(1e-3, kind, loads=loads)
    state = bi.analyze(replace(problem, supports=[*problem.supports, *held]))
    assert state.value(bi.BucklingFactor()) / (np.pi**2 * rigidity(1e-3)) == pytest.approx(expected, rel=5e-3)


def test_a_plate_and_a_plane_part_buckle_alike():
    plate = strip(loads=[{"edge": "right", "force": [-100, 0]}], mesh=COARSE)
    plane = replace(plate, domain=replace(plate.domain, model="plane_stress"))
    of_plate, of_plane = bi.analyze(plate), bi.analyze(plane)
    lateral = [of_plane.value(bi.LateralBucklingFactor(mode)) for mode in (1, 2, 3)]
    every_kind = sorted([*lateral, of_plane.value(bi.BucklingFactor())])
    assert [of_plate.value(bi.BucklingFactor(mode)) for mode in (1, 2, 3, 4)] == pytest.approx(every_kind)
    assert of_plate.value(bi.LateralBucklingFactor(3)) == pytest.approx(lateral[2])


def test_a_quarter_with_two_planes_of_symmetry():
    kinds = "clamped", "clamped", "symmetric", "symmetric"
    supports = [{"edge": edge, "out_of_plane": kind} for edge, kind in zip(EDGES, kinds, strict=True)]
    state = bi.analyze(square(0.2, "clamped", supports=supports, mesh=COARSE))
    assert state.value(bi.MaxDisplacement()) * rigidity(0.2) / 2**4 == pytest.approx(0.00150463, rel=1e-3)


def test_a_cantilever_under_a_force_at_its_tip():
    probe = {"name": "sag", "edge": "right", "direction": [0, 0, -1]}
    state = bi.analyze(strip(probes=[probe]))
    assert state.summary["probes"]["sag"] == pytest.approx(100**3 / 3 / BENDING + 100 / SHEAR, rel=1e-5)
    assert state.field_at("stress_top", [[50, 5]])[0, 0, 0] == pytest.approx(6 * 50 / (10 * 2**2), rel=1e-4)
    assert state.field_at("stress_bottom", [[50, 5]])[0, 0, 0] == pytest.approx(-7.5, rel=1e-4)
    (joint,) = state.summary["joints"]["default"]
    assert [*joint["force"], *joint["bending_moment"]] == pytest.approx([0, 0, 1, 0, -100], abs=1e-6)
    assert [point["at"] for point in state.summary["singular"]["points"]] == [[0, 0], [0, 10]]


def test_weight_acts_on_the_solid_and_on_carried_masses():
    state = bi.analyze(strip(loads=[{"gravity": [0, 0, -9810]}], masses=[{"edge": "right", "mass": 1e-5}]))
    per_length, at_tip = RHO * 20 * 9810, 1e-5 * 9810
    expected = (per_length * 100**4 / 8 + at_tip * 100**3 / 3) / BENDING + (per_length * 5000 + at_tip * 100) / SHEAR
    assert -state.displacement_at([[100, 5]])[0, 2] == pytest.approx(expected, rel=1e-4)


def test_a_force_at_a_point_and_a_pressure_in_a_region_have_their_totals():
    loads = [
        {"face_pressure": 2, "region": circle(0.15, (0.4, 0.55)), "case": "region"},
        {"point": [0.5, 0.5], "force": [0, 0, -3], "case": "point"},
    ]
    state = bi.analyze(square(0.01, "hinged", loads=loads))
    totals = [np.sum(forces, axis=0)[2] for forces in state.summary["reactions"].values()]
    assert totals == pytest.approx([2 * np.pi * 0.15**2, 3], rel=2e-4)
    assert -state.displacement_at([[0.5, 0.5]], case="point")[0, 2] * rigidity(0.01) / 3 == pytest.approx(0.0116, 0.02)


def test_a_ply_bends_with_the_modulus_along_its_length():
    ply = {"young": [E, E / 10], "poisson": 0.0, "shear": E / 20, "angle": 90}
    state = bi.analyze(strip(materials={"matrix": ply, "inclusion": ply}))
    assert state.compliance == pytest.approx(10 * (100**3 / 3 / BENDING + 100 / SHEAR), rel=1e-5)


THIN = {"matrix": BEAM, "inclusion": BEAM | {"thickness": 4}}
"""The thicker material is absent, so the strip's mid-plane lies 1 below the reference plane."""
FLUSH = {"size": [100, 10], "model": "plate", "thickness": 2, "flush": True}


def test_loads_and_supports_act_at_the_mid_thickness_of_their_material():
    hinges = [{"edge": edge, "fix": "xy", "out_of_plane": "hinged"} for edge in ("left", "right")]
    hinges[1]["displacement"] = [0.1, 0]
    state = bi.analyze(strip(domain=FLUSH, materials=THIN, supports=hinges, loads=[{"face_pressure": 1e-3}]))
    sag = 0.01 * (5 * 100**4 / 384 / BENDING + 100**2 / 8 / SHEAR)
    assert state.displacement_at([[50, 5]])[0] == pytest.approx([0.05, 0, -sag], rel=1e-4, abs=1e-9)
    assert state.summary["reactions"]["default"][1] == pytest.approx([E * 20 * 0.001, 0, 0.5], rel=1e-6, abs=1e-6)
    pulled = bi.analyze(strip(domain=FLUSH, materials=THIN, loads=[{"edge": "right", "force": [100, 0]}]))
    assert pulled.displacement_at([[100, 5]])[0] == pytest.approx([100 * 100 / E / 20, 0, 0], abs=1e-8)


def test_the_tension_across_a_bond_is_that_of_the_face_in_tension():
    outer_half = {"kind": "rectangle", "center": [100, 5], "size": [100, 40]}
    for sense in (1, -1):
        state = bi.analyze(strip(design={"shapes": [outer_half]}, loads=[{"edge": "right", "force": [0, 0, sense]}]))
        assert state.summary["max_normal_traction"] == pytest.approx(7.5, rel=0.01)


def test_a_free_plate_has_its_elastic_modes():
    state = bi.analyze(strip(supports=[], loads=[], vibration={"modes": 1}))
    assert 2 * np.pi * state.summary["frequencies"][0] == pytest.approx(
        22.373 * np.sqrt(BENDING / RHO / 20) / 1e4, 3e-3
    )


def test_a_plate_may_be_free_to_tip_if_its_loads_balance():
    seesaw = [{"edge": "left", "force": [0, 0, -1]}, {"edge": "right", "force": [0, 0, -1]}, {"face_pressure": -0.002}]
    deflections = bi.analyze(strip(supports=[], loads=seesaw)).displacement_at([[0, 5], [50, 5]])[:, 2]
    assert np.ptp(deflections) == pytest.approx(0.02 * (5 * 100**4 / 384 / BENDING + 100**2 / 8 / SHEAR), rel=1e-4)


def test_a_plate_on_pins_stretches_as_a_plane_part_does():
    domain = {"size": [60, 20], "thickness": 2, "cutouts": [circle(4, (10, 10)) | {"edge": "eye"}]}
    tables = {"supports": [{"edge": "eye", "pin": True}], "loads": [{"edge": "right", "force": [100, 0]}]}
    plane, plate = (
        strip(domain=domain | {"model": model}, mesh=COARSE, **tables) for model in ("plane_stress", "plate")
    )
    assert bi.analyze(plate).compliance == pytest.approx(bi.analyze(plane).compliance, rel=1e-8)


def test_a_heated_plate_with_a_pocket_on_one_side_expands_without_stress():
    warm = {"expansion": 1e-5, "conductivity": 1}
    tables = {
        "materials": {"frame": ALLOY | warm, "pocket": ALLOY | warm | {"thickness": 2}},
        "supports": [{"edge": "left", "fix": "x", "out_of_plane": "clamped"}, {"point": [0, 40], "fix": "y"}],
        "heat": [{"edge": "left", "temperature": 100}],
    }
    state = bi.analyze(bi.Problem(**PANEL | tables | {"loads": [], "vibration": None, "mesh": COARSE}))
    assert state.displacement_at([[120, 40]])[0] == pytest.approx([0.12, 0, 0], abs=1e-8)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"domain": {"size": [100, 10]}}, r'loads\[0\].force points out of the plane.*model = "plate"'),
        ({"domain": {"size": [9, 9]}, "loads": [{"face_pressure": 1}]}, "face_pressure points out of the plane"),
        ({"domain": {"size": [100, 10], "model": "plate"}}, "domain.thickness is missing"),
        ({"materials": {"matrix": BEAM, "inclusion": BEAM | {"poisson": 0.499}}}, "rubber"),
        ({"solver": {"method": "iterative"}}, "does not converge for a plate"),
        ({"loads": [{"gravity": [0, 0, 1], "region": circle(1)}]}, "region goes with face_pressure"),
        ({"loads": [{"face_pressure": 1, "region": circle(1, (50, 50))}]}, "region holds no solid"),
        ({"supports": [CLAMP | {"out_of_plane": "hinged"}]}, "Nothing holds the plate.* force of -1 along z"),
        ({"supports": [CLAMP | {"out_of_plane": "free"}]}, "Nothing holds the plate"),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(bi.InputError, match=message):
        bi.analyze(strip(**tables))


def test_a_force_on_a_hinge_strains_nothing():
    state = bi.analyze(strip(supports=[CLAMP, {"edge": "right", "out_of_plane": "hinged"}]))
    assert "loads[0] strains nothing" in state.warnings[0]


EVERYTHING = PANEL | {
    "supports": [CLAMP, {"edge": "top", "range": [40, 120], "fix": "y"}],
    "loads": [
        {"face_pressure": 0.3, "region": circle(22, (50, 45))},
        {"edge": "bottom", "force": [300, 4000, -60]},
        {"edge": "right", "torque": 2e4, "gravity": [1e6, 0, 2e6], "case": "other"},
    ],
    "probes": [{"name": "tip", "point": [100, 20], "direction": [1, 0, -1]}],
    "masses": [{"edge": "bottom", "mass": 2e-5}],
    "design": {"shapes": [ellipse((30, 55), (75, 36), 15)]},  # The pocket crosses a loaded edge and a supported one.
    "vibration": None,
    "mesh": COARSE,
}
RESPONSES = {
    "compliance": bi.Compliance(),
    "stress": bi.StressNorm("domain_mean"),
    "probe": bi.Displacement("tip"),
    "reaction": bi.Reaction(1, [0, 1, 1]),
    "frequency": bi.Frequency(),
    "buckling": bi.BucklingFactor(),
}


def test_discrete_gradients_are_exact():
    for check in bi.check(bi.Problem(**EVERYTHING), RESPONSES):
        assert check.error < 1e-6, check
        assert check.taylor_order == pytest.approx(2, abs=0.2), check


def test_the_first_stage_has_exact_gradients():
    responses = [RESPONSES[name] for name in ("compliance", "stress", "probe", "frequency")]
    assert_exact_in_the_first_stage(bi.Problem(**EVERYTHING), responses)


def test_two_ranks_agree_with_one():
    script = (
        f"import bimat_iga as bi; state = bi.analyze(bi.Problem(**{EVERYTHING!r}))\n"
        "figures = [state.compliance, state.value(bi.Frequency()), float(abs(state.gradient(bi.MaxStress())).sum())]\n"
        "from bimat_iga.runtime import parallel; parallel.on_root(lambda: print(figures))"
    )
    state = bi.analyze(bi.Problem(**EVERYTHING))
    serial = [state.compliance, state.value(bi.Frequency()), abs(state.gradient(bi.MaxStress())).sum()]
    printed = succeeds(python("-c", script, ranks=2))
    assert json.loads(printed) == pytest.approx(serial, rel=1e-7)


@needs_tigar
def test_the_engines_agree():
    usual, other = (
        bi.analyze(bi.Problem(**PANEL | {"mesh": COARSE}, solver={"engine": e})) for e in ("dolfin", "tigar")
    )
    assert other.compliance == pytest.approx(usual.compliance, rel=1e-8)
    assert other.value(bi.Frequency()) == pytest.approx(usual.value(bi.Frequency()), rel=1e-8)


def test_the_views_of_a_travelling_load_cover_its_track():
    trolley = {"edge": "top", "force": [0, 0, -1], "width": 2, "travel": [5, 99]}
    solution = bi.analyze(strip(loads=[trolley]))._solution
    shown = [view for view in views_of(solution) if view.name == "Deflection"]
    assert len(shown) < len(solution.cases)
    assert {view.case for view in shown} == {view.case for view in views_of(solution) if view.magnification}
    assert shown[0].case == 0
    assert shown[-1].case > 0.8 * len(solution.cases)
