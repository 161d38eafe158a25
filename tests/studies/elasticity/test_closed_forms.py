"""Against closed forms, NGSolve's converged values, and published benchmarks."""

import numpy as np
import pytest
from cases import (
    COARSE,
    COOLING,
    HOLES,
    RING,
    around_inclusion,
    circle,
    cut_from_infinite_plate,
    ellipse,
    fitted,
    plate,
    quarter_ring,
    rim,
    von_mises,
)

import bimat_iga as bi

# Compliance, then the largest interface stress in the matrix and in the inclusion: NGSolve, order 8.
NGSOLVE = {
    "paper": (bi.example("plate"), 49.48509, 13.6011, 13.5144),
    "circle": (plate(circle(2.2)), 42.24108, 13.3155, 13.2875),
    "ellipse": (plate(ellipse((3, 1.6))), 40.82819, 16.4932, 16.4127),
    "soft": (plate(circle(2.2), **{"materials.inclusion.young": 20}), 70.32326, 30.8932, 3.34952),
    "hole": (plate(circle(2.2), **HOLES), 79.11901, 40.7788, None),
    "plane strain": (plate(circle(2.2), **{"domain.model": "plane_strain"}), 38.43274, 12.1560, 12.0575),
    "thermal": (plate(circle(2.2), **COOLING), 0.1972149, 0.346814, 0.169459),
}


def interface_maxima(state):
    return [state.summary["stress"][name]["interface_max"] for name in ("matrix", "inclusion")]


@pytest.mark.parametrize("name", NGSOLVE)
def test_against_ngsolve(name):
    problem, compliance, *stresses = NGSOLVE[name]
    state = bi.analyze(problem)
    assert state.compliance == pytest.approx(compliance, rel=1e-5)
    assert interface_maxima(state) == [stress and pytest.approx(stress, rel=3e-4) for stress in stresses]
    assert state.warnings == []


def circle_error(**changes):
    """Largest relative error of the interface stress, and the number of unknowns."""
    state = bi.analyze(plate(circle(2.2), **cut_from_infinite_plate(lambda x: around_inclusion(x, 2.2)), **changes))
    outside = von_mises(around_inclusion(rim(2.2), 2.2))
    errors = (
        von_mises(state.stress_at(rim(2.2), "matrix")) - outside,
        von_mises(state.stress_at(rim(2.2), "inclusion")) - von_mises([13.70120, 0.18769, 0]),
    )
    return np.abs(errors).max() / outside.max(), state.summary["unknowns"]


def test_circular_inclusion_converges_at_third_order():
    errors = [circle_error(**{"mesh.refine": refine})[0] for refine in (1, 2, 3)]
    assert errors[1] < 5e-4
    assert np.log2(errors[0] / errors[2]) / 2 > 2.7


@pytest.mark.parametrize("refine", [2, 3])
def test_local_refinement_needs_fewer_unknowns_for_the_same_error(refine):
    (coarse, few), (fine, many) = (circle_error(**{"mesh.refine": level}) for level in (refine - 1, refine))
    error, unknowns = circle_error(**{"mesh.local": True, "mesh.refine": refine})
    uniform = few * (many / few) ** (np.log(coarse / error) / np.log(coarse / fine))
    assert unknowns < 0.95 * min(uniform, many)


def test_kirsch_hole():
    state = bi.analyze(plate(circle(1.5), **HOLES, **cut_from_infinite_plate(lambda x: around_inclusion(x, 1.5, 0))))
    top, side = state.stress_at([[5, 6.5], [6.5, 5]])
    assert (top[0], side[1]) == pytest.approx((30, -10), rel=1e-3)
    assert set(state.mesh.materials) == {0}


def test_kirsch_hole_in_a_quarter_model():
    loads = cut_from_infinite_plate(lambda x: around_inclusion(np.add(x, 5), 2, 0))["loads"][1::2]
    state = bi.analyze(plate(circle(2, (0, 0)), **HOLES, loads=loads))
    assert interface_maxima(state)[0] == pytest.approx(30, rel=2e-3)
    assert state.warnings == []


@pytest.mark.parametrize("model", ["plane_stress", "plane_strain"])
def test_thermal_inclusion(model):
    """A misfit presses the circle evenly; outside, σrr = -σθθ = -pressure R²/r²."""
    in_strain = model == "plane_strain"
    misfit = (5e-6 - 2e-5) * -100 * (1.3 if in_strain else 1)
    pressure = misfit / (1.3 / 200 + (1.3 * 0.4 if in_strain else 0.7) / 1000)

    def field(points):
        w = pressure * (2.2 / ((np.atleast_2d(points) - 5) @ [1, 1j])) ** 2
        return np.stack([-w.real, w.real, w.imag], axis=1)

    held = cut_from_infinite_plate(field)
    state = bi.analyze(
        plate(circle(2.2), **COOLING | held | {"loads": held["loads"] + COOLING["loads"], "domain.model": model})
    )
    np.testing.assert_allclose(state.stress_at(rim(2.2), "matrix"), field(rim(2.2)), atol=2e-3 * pressure)
    lateral = (-0.6 * pressure + 1000 * 5e-6 * 100) * in_strain
    assert interface_maxima(state)[1] == pytest.approx(abs(pressure + lateral), rel=5e-4)


def test_two_layers_in_series():
    state = bi.analyze(
        plate(**COARSE, **{"materials.inclusion.poisson": 0, "materials.matrix.poisson": 0, "domain.thickness": 2}),
        fitted(lambda x, y: x - 3.7),
    )
    assert state.compliance == pytest.approx(2 * 1000 * (3.7 / 1000 + 6.3 / 200), rel=1e-9)


def test_body_force_on_a_hanging_plate():
    state = bi.analyze(plate(**COARSE, **{"materials.matrix.poisson": 0}, loads=[{"body_force": [3, 0]}]))
    assert state.compliance == pytest.approx(10 * 9 * 1000 / 3 / 200, rel=1e-10)


@pytest.mark.parametrize("start", [0.0, 3.3, 9.999])
def test_a_very_short_load_keeps_its_force(start):
    """By reciprocity its work on the uniform stretch is its force times that stretch."""
    loads = [{"edge": "right", "range": [start, start + 0.001], "traction": [1000, 0]}]
    state = bi.analyze(plate(**COARSE, loads=loads))
    assert state.value(bi.Integral(lambda at: at.u[0], "right")) == pytest.approx(10 / 200, rel=1e-9)


def test_point_supports_may_lie_anywhere():
    loads = [{"edge": edge, "pressure": -10} for edge in ("left", "right")]
    state = bi.analyze(
        plate(**COARSE, loads=loads, supports=[{"point": [3.21, 4.4], "fix": "xy"}, {"point": [7.7, 4.4], "fix": "y"}])
    )
    np.testing.assert_allclose(state.displacement_at([[3.21, 4.4], [9.21, 6.4]]), [[0, 0], [0.3, -0.03]], atol=1e-9)
    assert state.warnings == []


def test_load_cases_add_compliance_and_share_the_worst_stress():
    loads = [{"edge": "right", "traction": [10, 0], "case": "a"}, {"edge": "top", "pressure": 14, "case": "b"}]
    both, *alone = (bi.analyze(plate(circle(2), **COARSE, loads=chosen)) for chosen in (loads, loads[:1], loads[1:]))
    assert both.compliance == pytest.approx(sum(state.compliance for state in alone), rel=1e-12)
    assert interface_maxima(both) == pytest.approx(interface_maxima(alone[1]), rel=1e-10)


def test_nafems_le1():
    changes = {
        "domain": {"patch": quarter_ring((2, 1), (3.25, 2.75))},
        "loads": [{"edge": "right", "pressure": -10e6}],
        "materials.matrix.young": 210e9,
    }
    assert bi.analyze(plate(**RING | changes)).stress_at([[2, 0]])[0, 1] == pytest.approx(92.7e6, rel=2e-3)


def test_cooks_membrane():
    patch = {
        "degree": [1, 1],
        "knots": [[0, 0, 1, 1]] * 2,
        "points": [[[0, 0, 1], [0, 44, 1]], [[48, 44, 1], [48, 60, 1]]],
    }
    changes = {"materials.matrix": {"young": 1, "poisson": 1 / 3}, "supports": [{"edge": "left", "fix": "xy"}]}
    state = bi.analyze(plate(domain={"patch": patch}, loads=[{"edge": "right", "traction": [0, 1 / 16]}], **changes))
    assert state.displacement_at([[48, 52]])[0, 1] == pytest.approx(23.97, rel=1e-3)
    assert "(0, 0), (0, 44)" in state.warnings[0]


def test_lame_ring_on_a_left_handed_patch():
    patch = quarter_ring((3, 3), (8, 8))
    turned = {"degree": [2, 1], "knots": patch["knots"][::-1], "points": np.swapaxes(patch["points"], 0, 1).tolist()}
    supports = [{"edge": "left", "fix": "y"}, {"edge": "right", "fix": "x"}]
    changes = {"domain": {"patch": turned}, "materials.inclusion.young": 200, "mesh.local": True}
    state = bi.analyze(
        plate(circle(1.2, (4, 4)), supports=supports, loads=[{"edge": "bottom", "pressure": 10}], **changes)
    )
    assert state.stress_at([[3, 0]])[0, :2] == pytest.approx([-10, 10 * 73 / 55], rel=1e-3)
    assert state.volume_fraction == pytest.approx(1.2**2 / (55 / 4), rel=2e-3)


def test_floating_islands_are_dropped():
    annulus = fitted(lambda x, y: (np.hypot(x - 5, y - 5) ** 2 - 1) * (np.hypot(x - 5, y - 5) ** 2 - 2.2**2))
    state = bi.analyze(plate(**HOLES, **COARSE), annulus)
    assert state.compliance == pytest.approx(79.11901, rel=0.01)
    assert "islands" in state.warnings[0]


@pytest.mark.parametrize(
    ("design", "cause"),
    [
        (lambda x, y: (x - 5) ** 2 - 1, "free to slide along x"),
        (lambda x, y: 9 - x, "acts on a hole"),
        (lambda x, y: x - 1, "lies in a hole"),
    ],
)
def test_holes_that_cut_the_load_path_are_refused(design, cause):
    with pytest.raises(bi.InputError, match=cause):
        bi.analyze(plate(**HOLES, **COARSE), fitted(design))


def test_an_interface_on_the_boundary_gets_a_warning_with_its_place():
    (warning,) = bi.analyze(plate(circle(2, (5, 10)), **COARSE)).warnings
    assert "(3, 10)" in warning
    assert "(7, 10)" in warning
