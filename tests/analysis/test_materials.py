"""More than two materials: figures from NGSolve and a closed form, junctions, names, and files."""

import csv
import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from cases import COARSE, ROLLERS, TILTED, circle, ellipse, needs_tigar, plate, rim, von_mises
from hypothesis import given, settings
from hypothesis import strategies as st
from parts import LEVER
from random_parts import random_domain, random_levelsets

import bimat_iga as bi
from bimat_iga.geometry.chart import chart_of
from bimat_iga.meshing.mesher import Mesher
from bimat_iga.problem.problem_file import as_tables

SOLID = {"young": 200.0, "poisson": 0.3}
STIFF = {"young": 1000.0, "poisson": 0.3}


def holding(material, shape):
    return shape | {"material": material}


def overlapping(**changes):
    """Glass in resin, partly covered by foam and by a hole: four junctions."""
    tables = {
        "domain": {"size": [12.0, 8.0]},
        "materials": {
            "resin": {"young": 3.0, "poisson": 0.35, "density": 1.2},
            "glass": {"young": 70.0, "poisson": 0.22, "density": 2.5},
            "foam": {"young": 0.5, "poisson": 0.3, "density": 0.2},
            "air": {"void": True},
        },
        "supports": ROLLERS,
        "loads": [{"edge": "right", "force": [4.0, 0.0]}, {"gravity": [0.0, -0.02]}],
        "design": {
            "shapes": [
                ellipse((3.5, 1.8), (5.0, 4.0), 15),
                holding("foam", circle(1.6, (8.2, 4.6))),
                holding("Air", circle(1.0, (4.0, 5.4))),
            ]
        },
    }
    return bi.Problem(**tables | changes)


@pytest.fixture(scope="module")
def state():
    return bi.analyze(overlapping())


def test_overlapping_materials_agree_with_ngsolve(state):
    assert state.compliance == pytest.approx(9.09136, rel=5e-4)
    assert state.summary["mass"] == pytest.approx(122.3284, rel=1e-5)
    fractions = state.summary["volume_fractions"]
    assert list(fractions) == ["resin", "glass", "foam", "air"]
    assert fractions["foam"] == pytest.approx(np.pi * 1.6**2 / 96, rel=1e-5)
    assert fractions["air"] == pytest.approx(np.pi / 96, rel=1e-5)
    assert state.volume_fraction == pytest.approx(1 - fractions["resin"], rel=1e-12)
    assert state.summary["interface_error"] < 1e-4


def test_a_neutral_coated_hole_leaves_the_field_uniform():
    inner = 3 * 0.759036**0.5
    problem = plate(
        circle(3),
        holding("air", circle(inner)),
        materials={"plate": SOLID, "ring": {"young": 2000.0, "poisson": 0.3}, "air": {"void": True}},
        loads=[{"edge": "right", "traction": [1, 0]}, {"edge": "top", "traction": [0, 1]}],
    )
    state = bi.analyze(problem)
    outside = np.concatenate([rim(radius, 61) for radius in (3, 3.3, 4.9)])
    assert abs(state.stress_at(outside, "plate") - [1, 1, 0]).max() < 5e-4
    assert von_mises(state.stress_at(rim(inner, 61), "ring")) == pytest.approx(8.3, rel=2e-3)
    assert state.summary["max_normal_traction"] == pytest.approx(1, rel=2e-3)


def test_the_largest_traction_is_that_on_the_bond_and_not_on_a_holes_wall():
    """Lamé: a pull of 8 on a hole of radius 1.5 gives σr = 8 (1.5 / r)², which is 2 on the bond at r = 3."""

    def far_field(normal):
        def traction(point):
            r = np.subtract(point, 5)
            return 18 * (2 * r * (r @ normal) / (r @ r) - normal) / (r @ r)

        return traction

    normals = {"right": (1, 0), "top": (0, 1), "left": (-1, 0), "bottom": (0, -1)}
    problem = plate(
        circle(3),
        holding("air", circle(1.5)),
        materials={"plate": SOLID, "ring": SOLID, "air": {"void": True}},
        supports=[{"point": [0, 5], "fix": "xy"}, {"point": [10, 5], "fix": "y"}],
    )
    loads = [bi.Load(edge=edge, traction=far_field(np.array(normal))) for edge, normal in normals.items()]
    state = bi.analyze(replace(problem, loads=[*loads, bi.Load(edge="interface", pressure=-8)]))
    assert state.summary["max_normal_traction"] == pytest.approx(2, rel=2e-3)


def test_a_stress_limit_knows_its_material_in_any_letter_case():
    """The stress at the ends of a clamp has no bound, so it exceeds a limit that holds on the interface."""
    changes = {
        "materials": {"resin": SOLID, "glass": STIFF},
        "supports": [{"edge": "left", "fix": "xy"}],
        "constraints.max_stress": 14,
    }
    for name in ("resin", "Resin"):
        state = bi.analyze(plate(circle(1), **changes | COARSE | {"stress.material": name}))
        assert "on the interface alone, and the stress in resin reaches" in " ".join(state.warnings)


def test_splitting_a_material_in_two_changes_nothing():
    whole = bi.analyze(plate(TILTED))
    split = bi.analyze(
        plate(
            holding("inclusion", TILTED),
            holding("twin", circle(2.2, (7, 6))),
            materials={"matrix": SOLID, "twin": SOLID, "inclusion": STIFF},
        )
    )
    assert split.compliance == pytest.approx(whole.compliance, rel=1e-6)
    assert split.summary["volume_fractions"]["inclusion"] == pytest.approx(whole.volume_fraction, rel=1e-5)
    peaks, expected = split.summary["stress"], whole.summary["stress"]
    assert peaks["inclusion"]["max"] == pytest.approx(expected["inclusion"]["max"], rel=3e-3)
    assert max(peaks["matrix"]["max"], peaks["twin"]["max"]) == pytest.approx(expected["matrix"]["max"], rel=3e-3)


@pytest.mark.parametrize("order", ["resin glass foam air", "resin air foam glass"])
def test_gradients_are_exact_through_junctions(order):
    problem = overlapping(mesh={"refine": 1})
    problem = replace(problem, materials={name: problem.materials[name] for name in order.split()})
    problem = replace(
        problem, design={"shapes": [replace(s, material=s.material or "glass") for s in problem.design.shapes]}
    )
    responses = {
        "compliance": bi.Compliance(),
        "mass": bi.Mass(),
        "glass": bi.VolumeFraction("glass"),
        "air": bi.VolumeFraction("air"),
        "length": bi.InterfaceLength(),
        "stress": bi.StressNorm("domain_mean", "glass", 4),
        "traction": bi.StressNorm(p=4, quantity="shear_traction"),
        "integral": bi.Integral(lambda at: at.u[0] ** 2, over="foam"),
    }
    assert [check.name for check in bi.check(problem, responses) if not check.passed] == []


def test_junctions_on_curved_edges_and_each_other_have_exact_gradients():
    shapes = [circle(16, (80, 6)), holding("c", circle(12, (97, 2)))]
    problem = bi.Problem(
        domain=LEVER,
        materials={"a": SOLID, "b": STIFF, "c": SOLID | {"young": 50.0}},
        supports=[{"edge": "Bolt holes", "fix": "xy"}],
        loads=[{"edge": "pin", "force": [0, -1]}],
        design={"shapes": shapes},
        mesh={"refine": 1, "cells": 8},
    )
    assert all(check.passed for check in bi.check(problem, bi.Compliance()))


@needs_tigar
def test_both_engines_agree():
    ours, theirs = (
        bi.analyze(overlapping(mesh={"refine": 1}, solver={"engine": name})) for name in ("dolfin", "tigar")
    )
    np.testing.assert_allclose(theirs.gradient(bi.Compliance()), ours.gradient(bi.Compliance()), atol=1e-8)


@settings(max_examples=8)
@given(st.integers(0, 1999))
def test_random_materials_take_the_places_that_their_level_sets_give(seed):
    rng = np.random.default_rng(seed)
    chart = chart_of(bi.Domain(size=(100, 70)) if seed % 2 else random_domain(rng))
    mesher = Mesher(chart, 12, 1, False, True, np.empty((0, 2)), np.empty(0))
    meshing = mesher(random_levelsets(rng, chart, rng.integers(3, 6)))
    mesh = meshing.fitted.mesh
    assert meshing.min_jacobian > 0
    assert mesh.enclosed_area(mesh.connectivity.boundary) == pytest.approx(chart.area, rel=1e-5)
    points = rng.random((200_000, 2)) * chart.size
    sampled = meshing.fitted.levelsets.materials(points[chart.outline.contains(points + chart.origin)])
    for material in range(5):
        area = mesh.enclosed_area(mesh.connectivity.outline(material))
        assert area / chart.area == pytest.approx((sampled == material).mean(), abs=0.01)


def test_a_shape_of_the_background_clears_those_before_it():
    ring = plate(circle(3.5), holding("matrix", circle(1.8)), **COARSE | {"design.spans": [20, 20]})
    assert bi.analyze(ring).volume_fraction == pytest.approx(np.pi * (3.5**2 - 1.8**2) / 100, rel=2e-3)


def test_two_materials_under_other_names_give_the_same_result():
    named = bi.analyze(plate(TILTED, materials={"Epoxy": SOLID, "Stahl-1": STIFF}, **COARSE))
    usual = bi.analyze(plate(TILTED, **COARSE))
    assert named.design.shape == (13, 13)
    assert named.summary["stress"]["Stahl-1"] == usual.summary["stress"]["inclusion"]
    np.testing.assert_array_equal(named.interface()["von_mises_Epoxy"], usual.interface()["von_mises_matrix"])


def test_the_files_of_a_run_carry_the_names_and_read_back(state, tmp_path):
    state.save(tmp_path, gradients=True)
    assert sorted(path.name for path in tmp_path.glob("design*.csv")) == [
        f"design-{n}.csv" for n in ("air", "foam", "glass")
    ]
    gradients = json.loads((tmp_path / "result.json").read_text())["gradients"]["compliance"]
    np.testing.assert_array_equal(
        [gradients[name] for name in ("glass", "foam", "air")], state.gradient(bi.Compliance())
    )

    rows = list(csv.DictReader((tmp_path / "interface.csv").open()))
    sides = {frozenset(name for name in state.problem.materials.names if row[f"von_mises_{name}"]) for row in rows}
    assert sides == set(
        map(frozenset, [{"resin", "glass"}, {"resin", "foam"}, {"glass", "foam"}, {"resin"}, {"glass"}])
    )

    files = {name: f"design-{name}.csv" for name in ("air", "glass", "foam")}
    again = bi.analyze(bi.load_problem(tmp_path / "problem.toml", {"design.values": files}))
    np.testing.assert_array_equal(again.design, state.design)
    again.save(tmp_path / "again")
    assert bi.load_problem(tmp_path / "again" / "problem.toml") == again.problem
    assert bi.analyze(state.problem, state.design).problem == again.problem
    assert pickle.loads(pickle.dumps(state)).compliance == state.compliance


def test_materials_are_built_and_changed_like_any_table():
    materials = bi.Materials(steel=STIFF, air={"void": True}, matrix=SOLID)
    assert materials.names == ("matrix", "steel", "air")
    assert replace(materials, steel=SOLID)["Steel"].young == 200
    assert list(as_tables(materials)) == ["matrix", "steel", "air"]
    assert bi.Materials(SOLID, STIFF) == bi.Materials(inclusion=STIFF, matrix=SOLID)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"materials": {"a": SOLID}}, "Add a second material"),
        ({"materials": {f"m{k}": SOLID for k in range(13)}}, "m12 is one material too many: the limit is 12"),
        ({"materials": {"a": SOLID, "A": SOLID}}, "materials.A is given twice"),
        ({"materials": {"a": SOLID, "../b": SOLID}}, "starts with a letter"),
        ({"materials": {"a": SOLID, "all": SOLID}}, "other than all and interface"),
        ({"materials": {"matirx": SOLID, "inclusion": SOLID}}, "Did you mean matrix"),
        ({"materials": {"air": {"void": True}, "b": SOLID}}, "materials.air.void is true, but"),
        ({"materials": {"a": SOLID, "b": {"void": True}, "c": {"void": True}}}, "b and c are both holes"),
        ({"design": {"shapes": [holding("glas", circle(1))]}}, r"shapes\[0\].material is 'glas'.* Did you mean glass"),
        ({"design": {"values": np.ones((13, 13))}}, "holds 1 of the 3 level sets"),
        ({"design": {"values": {"resin": np.ones((13, 13))}}}, "values.resin is the background"),
        ({"constraints": {"max_volume_fraction": {"steel": 0.2}}}, "max_volume_fraction.steel names no material"),
        ({"constraints": {"max_stress": {"air": 2}}}, "max_stress.air limits a hole"),
        ({"constraints": {"min_volume_fraction": {"foam": 0.6, "glass": 0.6}}}, "add up to 1.2"),
        ({"stress": {"material": "inclusion"}}, "stress.material is 'inclusion', which is no material"),
        ({"mesh": {"interface": "smoothed"}}, "serves two materials"),
    ],
)
def test_a_fault_names_its_key(changes, message):
    with pytest.raises(bi.InputError, match=message):
        overlapping(**changes)


def test_small_loops_that_coincide_leave_no_sliver_to_resolve():
    """The covering circle is a hair smaller than the one beneath it, and a cell across."""
    shapes = [circle(radius) | {"material": name} for radius, name in ((0.4, "inclusion"), (0.39999, "third"))]
    state = bi.analyze(plate(*shapes, **COARSE, **{"materials.third": {"young": 50.0, "poisson": 0.3}}))
    assert state.summary["volume_fractions"]["inclusion"] == 0
    assert state.summary["volume_fractions"]["third"] == pytest.approx(np.pi * 0.4**2 / 100, rel=1e-3)
