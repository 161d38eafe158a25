"""Nearly incompressible solids neither lock nor spoil the pressure."""

import numpy as np
import pytest
from cases import COARSE, ROLLERS, TILTED, circle, cut_from_infinite_plate, needs_tigar, plate

import bimat_iga as bi

STEEL = {"young": 210000, "poisson": 0.3}


def in_rubber(shape, poisson=0.4999, **changes):
    materials = {"matrix": {"young": 3, "poisson": poisson}, "inclusion": dict(STEEL)}
    stated = {"domain.model": "plane_strain", "materials": materials, "loads.0.traction": [0.1, 0]}
    return plate(*shape, **stated | changes)


def around_steel(points, poisson):
    """(n, 3) stress outside a circle of radius 2 at (5, 5), in plane strain under σxx = 1, from Muskhelishvili."""
    kappa, ratio = 3 - 4 * poisson, (210000 / 1.3) / (3 / (1 + poisson))
    delta, gamma = (ratio - 1) / (1 + ratio * kappa), (0.8 - ratio * (kappa - 1)) / (2 * ratio + 0.8)
    z = (np.atleast_2d(points) - 5) @ [1, 1j]
    w = (2 / z) ** 2
    total = (1 + 2 * delta * w).real
    deviator = -2 * z.conj() * delta * w / z - (1 - gamma * w - 3 * delta * w * w)
    return np.stack([(total - deviator.real) / 2, (total + deviator.real) / 2, deviator.imag / 2], axis=1)


@pytest.mark.parametrize("poisson", [0.49, 0.4999, 0.4999999])
def test_the_stress_around_steel_stays_accurate_as_rubber_becomes_incompressible(poisson):
    state = bi.analyze(in_rubber([circle(2)], poisson, **cut_from_infinite_plate(lambda p: around_steel(p, poisson))))
    angles, radii = np.linspace(0, 2 * np.pi, 361), np.array([2, 2.3, 3, 4.5])[:, None, None]
    points = (5 + radii * np.column_stack([np.cos(angles), np.sin(angles)])).reshape(-1, 2)
    error = np.abs(state.stress_at(points, "matrix") - around_steel(points, poisson)).max()
    assert error < 4e-3
    assert state.summary["max_normal_traction"] == pytest.approx(around_steel([7, 5], poisson)[0, 0], rel=3e-3)


def test_steel_in_rubber_agrees_with_ngsolve():
    state = bi.analyze(in_rubber([circle(2)]))
    assert state.compliance == pytest.approx(0.196478, rel=2e-5)
    stresses = [peaks["interface_max"] for peaks in state.summary["stress"].values()]
    assert stresses == pytest.approx([0.158722, 0.163965], rel=2.5e-3)


def test_confined_rubber_has_its_whole_bulk_modulus():
    """Two rubbers in a rigid box swell by 1% and 3%, so they share one pressure and fill the box."""
    rubbers = {
        "matrix": {"young": 3, "poisson": 0.4999, "expansion": 0.01 / 3},
        "inclusion": {"young": 3, "poisson": 0.4999, "expansion": 0.03 / 3},
    }
    box = [{"edge": edge, "fix": "normal"} for edge in ("left", "right", "bottom", "top")]
    state = bi.analyze(in_rubber([circle(2)], materials=rubbers, supports=box, loads=[{"temperature_change": 1}]))
    pressure = 3 / (3 * 0.0002) * (0.01 + 0.02 * np.pi * 4 / 100)
    assert state.stress_at([[1, 1], [5, 5], [8, 5]])[:, :2] == pytest.approx(np.full((3, 2), -pressure), rel=1e-3)


def test_lames_tube_of_rubber_slides_in_a_rigid_bore():
    """A pressure of 1 at radius 2, and no radial motion at radius 5: u = A (r − 25 / r)."""
    quarter = [{"at": [5, 0], "through": [3, 4], "edge": "bore"}, [0, 5], [0, 0]]
    changes = {
        "domain": {"model": "plane_strain", "outline": quarter},
        "materials.inclusion": {"void": True},
        "supports": [*ROLLERS, {"edge": "bore", "fix": "normal"}],
        "loads": [{"edge": "interface", "pressure": 1}],
        "design.enclosed": False,
    }
    shear = 3 / (2 * 1.4999)
    a = -1 / (2 * shear / 0.0002 + 2 * shear * 25 / 4)
    state = bi.analyze(in_rubber([circle(2, (0, 0))], **changes))
    assert state.compliance == pytest.approx(np.pi * a * (2 - 25 / 2), rel=2e-4)
    assert state.stress_at([3, 4])[0, :2].mean() == pytest.approx(2 * shear / 0.0002 * a, rel=1e-5)


HEAVY_AND_WARM = {
    "loads": [
        {"edge": "right", "traction": [0.1, 0]},
        {"case": "b", "body_force": [0, -0.02], "temperature_change": 9},
    ],
    "materials.matrix.expansion": 1e-3,
    "mesh.cells": 6,
} | COARSE


def test_gradients_pass_through_the_pressure():
    responses = {
        "compliance": bi.Compliance(),
        "stress": bi.StressNorm(),
        "traction": bi.StressNorm(quantity="normal_traction"),
    }
    soft = {"materials.inclusion.young": 300}
    checks = bi.check(in_rubber([TILTED], **HEAVY_AND_WARM | soft), responses)
    assert [str(check) for check in checks if not check.passed] == []


@needs_tigar
def test_the_engines_agree():
    states = [bi.analyze(in_rubber([TILTED], **HEAVY_AND_WARM, solver={"engine": e})) for e in ("dolfin", "tigar")]
    assert states[1].summary["max_normal_traction"] == pytest.approx(states[0].summary["max_normal_traction"], rel=1e-6)


def test_ceas_method_is_refused():
    with pytest.raises(bi.InputError, match="nearly incompressible"):
        bi.analyze(in_rubber([TILTED], **HEAVY_AND_WARM)).gradient(bi.Compliance(), "cea")


def in_a_slanted_die(poisson=0.4999):
    """A 10 × 5 block at 36.87°, between three frictionless walls, under a pressure of 1 on its top."""
    return {
        "domain": {"model": "plane_strain", "outline": [[0, 0], [8, 6], [5, 10], [-3, 4]]},
        "materials.matrix": {"young": 3, "poisson": poisson, "expansion": 1e-5},
        "supports": [{"near": near, "fix": "normal"} for near in ([4, 3], [6.5, 8], [-1.5, 2])],
        "loads": [{"near": [1, 7], "pressure": 1}],
        "mesh.cells": 6,
    } | COARSE


def test_rubber_in_a_slanted_die_passes_the_patch_test():
    state = bi.analyze(in_rubber([], **in_a_slanted_die()))
    assert state.summary["stress"]["matrix"]["max"] == pytest.approx(1 - 0.4999 / 0.5001, rel=1e-6)
    confined_modulus = 3 * 0.5001 / (1.4999 * 0.0002)
    assert state.compliance == pytest.approx(50 / confined_modulus, rel=1e-7)


@pytest.mark.parametrize(("model", "error"), [("plane_strain", 1e-8), ("axisymmetric", 1e-5)])
def test_rubber_that_swells_against_curved_walls_passes_the_patch_test(model, error):
    """Nothing moves, so the pressure is 3 K α ΔT and there is no shear. The factor x makes the Gauss rule inexact."""
    outline = [{"at": [2, 0], "edge": "wall"}, {"at": [7, 1], "through": [6, 4], "edge": "wall"}]
    changes = {
        "domain": {"model": model, "outline": [*outline, {"at": [3, 6], "edge": "wall"}]},
        "supports": [{"edge": "wall", "fix": "normal"}],
        "loads": [{"temperature_change": 1}],
    }
    state = bi.analyze(in_rubber([], **in_a_slanted_die() | changes))
    pressure = 3 / 0.0002 * 1e-5
    assert state.stress_at([6, 4])[0] == pytest.approx([-pressure, -pressure, 0], abs=error * pressure)
    assert state.summary["stress"]["matrix"]["max"] < error * pressure


def test_gradients_are_exact_where_rubber_slides_on_a_slant():
    changes = in_a_slanted_die(0.499) | {"materials.inclusion.young": 300, "design.enclosed": False}
    changes["loads"] = [{"near": [1, 7], "traction": [1, 0]}, {"temperature_change": 9}]
    changes["loads"].append({"near": [6.5, 8], "force": [-2, 1]})
    changes["supports"][1]["displacement"] = [-0.01, 0]
    responses = {"compliance": bi.Compliance(), "stress": bi.StressNorm(), "force": bi.Reaction(0, (-0.6, 0.8))}
    checks = bi.check(in_rubber([circle(1.8, (4.2, 3.4))], **changes), responses)
    assert [str(check) for check in checks if not check.passed] == []
