"""Orthotropic solids against closed forms, and against NGSolve."""

import numpy as np
import pytest
from cases import COARSE, HOLES, TILTED, circle, cut_from_infinite_plate, plate, rim

import bimat_iga as bi

E1, E2, G, NU = 140.0, 10.0, 5.0, 0.3
PLY = {"young": [E1, E2], "shear": G, "poisson": NU}
PINNED = [{"point": [0, 5], "fix": "xy"}, {"point": [10, 5], "fix": "y"}]


def lekhnitskii(points, radius=1.5):
    """(n, 3) stress around a hole at (5, 5) in an infinite ply, under a tension of 1 along its fibres, x."""
    roots = 1j * np.sqrt(np.roots([1, 2 * NU - E1 / G, E1 / E2]))
    x, y = (np.atleast_2d(points) - 5).T[..., None]
    z = x + roots * y
    root = np.sqrt(z**2 - radius**2 * (1 + roots**2))
    root = np.where(abs(z + root) > abs(z - root), root, -root)  # the branch that maps outside the unit circle
    mapped = (z + root) / (radius * (1 - 1j * roots))
    slopes = 1j * radius / (2 * (roots - roots[::-1])) / (mapped * root)
    return [1, 0, 0] + 2 * (slopes @ np.column_stack([roots**2, [1, 1], -roots])).real


def test_lekhnitskiis_hole_converges():
    changes = HOLES | cut_from_infinite_plate(lekhnitskii) | {"materials.matrix": PLY}
    states = [bi.analyze(plate(circle(1.5), **changes, **{"mesh.refine": refine})) for refine in (2, 3)]
    largest = 1 + np.sqrt(2 * (np.sqrt(E1 / E2) - NU) + E1 / G)
    coarse, fine = (np.abs(state.stress_at(rim(1.5)) - lekhnitskii(rim(1.5))).max() / largest for state in states)
    assert states[1].summary["stress"]["matrix"]["interface_max"] == pytest.approx(largest, rel=2e-3)
    assert fine < 2.2e-3
    assert np.log2(coarse / fine) > 2


def test_the_laminate_agrees_with_ngsolve():
    changes = {"domain.size": [10, 8], "materials.matrix": PLY | {"angle": 30}, "loads.0.traction": [1, 0]}
    state = bi.analyze(plate(circle(1.2, (5, 4)), **HOLES | changes))
    assert state.compliance == pytest.approx(3.76158, rel=5e-5)
    assert state.summary["stress"]["matrix"]["interface_max"] == pytest.approx(10.812, rel=4e-3)
    assert any("von Mises stress is no failure criterion" in warning for warning in state.warnings)


def test_a_free_ply_expands_along_its_axes_without_stress():
    ply = PLY | {"angle": 30, "expansion": [1e-3, 5e-3]}
    changes = {"materials.matrix": ply, "supports": PINNED, "loads": [{"temperature_change": 2}]}
    state = bi.analyze(plate(**COARSE | changes))
    for angle, strain in ((30, 2e-3), (120, 1e-2)):
        axis = np.array([np.cos(np.radians(angle)), np.sin(np.radians(angle))])
        assert np.diff(state.displacement_at([[5, 5], 5 + axis]) @ axis) == pytest.approx([strain])
    assert state.summary["stress"]["matrix"]["max"] < 1e-9


def test_an_isotropic_solid_may_be_written_as_an_orthotropic_one():
    written = {"young": [200, 200], "shear": 200 / 2.6, "poisson": 0.3, "angle": 17}
    plain, turned = (bi.analyze(plate(TILTED, **COARSE | more)) for more in ({}, {"materials.matrix": written}))
    assert (turned.compliance, turned.stress_norm) == pytest.approx((plain.compliance, plain.stress_norm), rel=1e-5)


def test_gradients_are_exact():
    ply = PLY | {"angle": 30, "expansion": [0, 1e-2]}
    loads = [{"edge": "right", "traction": [1, 0], "temperature_change": 3}]
    checks = bi.check(plate(TILTED, **COARSE, loads=loads, **{"materials.matrix": ply, "mesh.cells": 6}))
    assert [str(check) for check in checks if not check.passed] == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"materials.matrix": {"young": [E1, E2], "poisson": NU}}, "matrix.shear is missing"),
        ({"materials.matrix.shear": 5}, r"shear goes with young = \[E1, E2\]"),
        ({"materials.matrix": PLY | {"young": [E2, E1]}}, "poisson is 0.3, with which the solid would not be stable"),
        ({"materials.matrix": PLY | {"young": [1, 2, 3]}}, "two values"),
        ({"materials.matrix": PLY, "domain.model": "plane_strain"}, 'Use domain.model = "plane_stress"'),
    ],
)
def test_what_cannot_be_solved_is_refused(changes, cause):
    with pytest.raises(bi.InputError, match=cause):
        plate(**changes)
