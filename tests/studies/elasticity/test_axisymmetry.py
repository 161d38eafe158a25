"""Bodies of revolution against closed forms, and against NGSolve."""

import numpy as np
import pytest
from cases import COARSE, HOLES, circle, ellipse, plate

import bimat_iga as bi

REVOLVED = {"domain.model": "axisymmetric", "design.enclosed": False, "supports": [{"edge": "bottom", "fix": "y"}]}
ONE_SOLID = {"materials": {name: {"young": 200, "poisson": 0.3, "density": 2} for name in ("matrix", "inclusion")}}
NU = 0.3
ROTOR = {
    "domain": {
        "model": "axisymmetric",
        "outline": [{"at": [0.02, 0], "edge": "mid"}, [0.1, 0], [0.1, 0.02], {"at": [0.02, 0.04], "edge": "bore"}],
    },
    "materials": {
        "matrix": {"young": 7e10, "poisson": 0.33, "density": 2700, "expansion": 2.3e-5},
        "inclusion": {"young": 2.1e11, "poisson": 0.3, "density": 7850, "expansion": 1.2e-5},
    },
    "supports": [{"edge": "mid", "fix": "y"}],
    "loads": [{"spin": 2000}, {"edge": "bore", "pressure": 2e7}, {"temperature_change": 30}],
    "design": {"shapes": [ellipse((0.016, 0.007), (0.055, 0.014))]},
}


def ring(inner, outer, height):
    return {"model": "axisymmetric", "outline": [[inner, 0], [outer, 0], [outer, height], [inner, height]]}


def errors(error_of, refines=(1, 2)):
    """The error on the finest of these meshes, and its order."""
    *_, coarse, fine = (error_of({"mesh.refine": refine}) for refine in refines)
    return fine, np.log2(coarse / fine)


def test_lames_tube_converges():
    """Radii 1 and 3, a pressure of 8 inside, and ends that cannot move: σr = 1 − 9 / r²."""
    radii = np.linspace(1, 3, 201)
    changes = {
        "domain": ring(1, 3, 0.5),
        "supports": [{"edge": edge, "fix": "y"} for edge in ("bottom", "top")],
        "loads": [{"edge": "left", "pressure": 8}],
    }

    def error(mesh):
        state = bi.analyze(plate(**REVOLVED | changes | mesh))
        assert state.compliance == pytest.approx(8 * np.pi * (1 + NU) / 200 * (1 - 2 * NU + 9), rel=1e-7)
        hoop = state.value(bi.Integral(lambda at: at.stress_zz, "left")) / np.pi
        assert hoop == pytest.approx(10, rel=1e-4)
        stress = state.stress_at(np.column_stack([radii, np.full(201, 0.2)]))
        return np.abs(stress - np.column_stack([1 - 9 / radii**2, np.full(201, 2 * NU), 0 * radii])).max() / 8

    fine, order = errors(error)
    assert fine < 6e-6
    assert order > 2.7


def goodier(points, radius=2.0):
    """(n, 2, 2) stress around a spherical cavity at the origin, under a tension of 1 along the axis."""
    distance = np.hypot(*np.atleast_2d(points).T)
    (s, c), k, a = np.atleast_2d(points).T / distance, 7 - 5 * NU, radius / distance
    radial = c**2 + (a**3 * (6 - 5 * (5 - NU) * c**2) + 6 * a**5 * (3 * c**2 - 1)) / k
    meridian = s**2 + (a**3 * (4 - 5 * NU + 5 * (1 - 2 * NU) * c**2) + 3 * a**5 * (3 - 7 * c**2)) / (2 * k)
    shear = s * c * (-1 + (12 * a**5 - 5 * (1 + NU) * a**3) / k)
    axes = np.array([[s, c], [c, -s]])
    return np.einsum("ain,abn,bjn->nij", axes, np.array([[radial, shear], [shear, meridian]]), axes)


def test_goodiers_cavity_converges():
    loads = [
        {"edge": edge, "traction": lambda point, axis=axis: goodier(point)[0, axis]}
        for axis, edge in enumerate(("right", "top"))
    ]
    angles = np.linspace(0, np.pi / 2, 91)
    rim = 2 * np.column_stack([np.cos(angles), np.sin(angles)])

    def error(mesh):
        state = bi.analyze(plate(circle(2, (0, 0)), **REVOLVED | HOLES | mesh, loads=loads))
        assert state.stress_at([2, 0])[0, 1] == pytest.approx((27 - 15 * NU) / (14 - 10 * NU), rel=5e-3)
        assert state.volume_fraction == pytest.approx(2 / 3 * 2**3 / 10**3, rel=1e-4)
        assert not state.warnings
        return np.abs(state.stress_at(rim) - goodier(rim)[:, [0, 1, 0], [0, 1, 1]]).max()

    fine, order = errors(error, (2, 3))
    assert fine < 2.2e-4
    assert order > 2.3


def test_a_thin_disc_has_its_largest_stress_on_the_axis():
    changes = {"domain.size": [10, 0.05], "loads": [{"spin": 3}], "mesh.cells": 50}
    state = bi.analyze(plate(**REVOLVED | ONE_SOLID | COARSE | changes))
    assert state.summary["stress"]["matrix"]["max"] == pytest.approx((3 + NU) * 2 * 3**2 * 10**2 / 8, rel=1e-4)
    assert state.summary["stress"]["matrix"]["at"] == pytest.approx([0, 0], abs=1e-9)
    assert state.summary["mass"] == pytest.approx(2 * np.pi * 10**2 * 0.05)
    assert state.displacement_at([0, 0.03])[0, 0] == 0


def test_a_spinning_disc_with_a_bore_converges():
    """Timoshenko and Goodier's exact solution for any thickness. Its rims carry a traction with no resultant."""

    def radial(r, z):
        thin = (3 + NU) / 8 * (1 + 9 - 9 / r**2 - r**2)
        return 2 * 3**2 * (thin + NU * (1 + NU) / (6 * (1 - NU)) * (0.5**2 - 3 * z**2))

    rims = [
        {"edge": edge, "traction": lambda point, sign=sign: (sign * radial(*point), 0)}
        for edge, sign in (("left", -1), ("right", 1))
    ]
    points = np.column_stack([np.linspace(1, 3, 201), np.linspace(0, 0.5, 201)])

    def error(mesh):
        changes = {"domain": ring(1, 3, 0.5), "loads": [{"spin": 3}, *rims]}
        stress = bi.analyze(plate(**REVOLVED | ONE_SOLID | changes | mesh)).stress_at(points)
        return np.abs(stress - np.outer(radial(*points.T), [1, 0, 0])).max() / radial(3**0.5, 0)

    fine, order = errors(error)
    assert fine < 1.2e-5
    assert order > 2.7


def test_the_rotor_agrees_with_ngsolve():
    state = bi.analyze(bi.Problem(**ROTOR))
    assert state.compliance == pytest.approx(315.372, rel=1e-5)
    stresses = [peaks["interface_max"] for peaks in state.summary["stress"].values()]
    assert stresses == pytest.approx([6.61255e7, 1.98471e8], rel=2e-4)
    assert state.volume_fraction == pytest.approx(np.pi * 0.016 * 0.007 * 0.055 / (0.0004 / 3), rel=1e-5)


def test_forces_and_springs_are_over_the_full_turn():
    changes = {
        "supports": [{"edge": "bottom", "fix": "y", "stiffness": 40}],
        "loads": [{"edge": "top", "force": [0, -100]}],
    }
    state = bi.analyze(plate(**REVOLVED | COARSE | changes))
    assert state.summary["reactions"]["default"] == [pytest.approx([0, 100])]
    assert state.compliance == pytest.approx(100**2 * (1 / 40 + 10 / (200 * np.pi * 10**2)))


def test_gradients_are_exact():
    loads = [{"spin": 0.3}, {"edge": "top", "force": [0, 50]}, {"temperature_change": 5, "gravity": [0, -1]}]
    changes = {"materials.inclusion": {"young": 900, "poisson": 0.2, "density": 5, "expansion": 1e-3}, "loads": loads}
    problem = plate(ellipse((3, 2), (0.4, 5.2), 25), **REVOLVED | ONE_SOLID | COARSE | changes, **{"mesh.cells": 6})
    responses = {
        "compliance": bi.Compliance(),
        "mass": bi.Mass(),
        "interface": bi.StressNorm(),
        "domain": bi.StressNorm("domain_mean"),
        "largest": bi.MaxStress(),
        "hoop": bi.Integral(lambda at: at.stress_zz**2, "inclusion"),
    }
    assert [str(check) for check in bi.check(problem, responses) if not check.passed] == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"domain": ring(-1, 3, 2)}, "reaches x = -1, but .* x is the radius"),
        ({"domain.thickness": 2}, "domain.thickness does not go with"),
        ({"supports": [{"edge": "right", "fix": "x"}], "loads": [{"edge": "top", "pressure": 1}]}, "slide along y"),
        ({"loads": [{"edge": "left", "force": [0, 1]}]}, r"loads\[0\].edge lies on the axis"),
        ({"supports": [{"edge": "top", "fix": "xy", "displacement": [1, 0]}]}, "moves a point of the axis"),
        ({"loads": [{"spin": 3}]}, r"density is missing, and loads\[0\].spin needs it"),
        (ONE_SOLID | {"loads": [{"gravity": [1, 0]}]}, "gravity across the axis"),
        ({"loads": [{"spin": 1.0, "center": [1, 0]}]}, "spins about x = 0"),
        ({"loads": [{"edge": "right", "torque": 1.0}]}, "cannot be twisted"),
        ({"design.symmetry": 6}, "counts sectors in the plane"),
    ],
)
def test_what_cannot_be_solved_is_refused(changes, cause):
    with pytest.raises(bi.InputError, match=cause):
        bi.analyze(plate(**REVOLVED | changes))
