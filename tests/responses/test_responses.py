import numpy as np
import pytest
from cases import COARSE, HOLES, TILTED, circle, plate

import bimat_iga as bi


@pytest.fixture(scope="module")
def uniform():
    """σxx = 10 everywhere, around and in a circle of radius 2."""
    return bi.analyze(plate(circle(2), **{"materials.inclusion.young": 200}))


def test_measures_of_a_uniform_stress(uniform):
    inside, edges = (uniform.mesh.materials == 1).sum(), len(uniform.mesh.connectivity.interface)
    sizes = {"centers": inside, "domain": 4 * np.pi, "interface": edges, "domain_mean": 1, "interface_mean": 1}
    for measure, size in sizes.items():
        assert uniform.value(bi.StressNorm(measure, "inclusion", 6)) == pytest.approx(10 * size ** (1 / 6), rel=1e-6)
    assert uniform.value(bi.StressNorm("domain", "all", 2)) == pytest.approx(100)


def test_tractions_of_a_uniform_stress(uniform):
    """σnn = 10 cos²θ and σnt = 5 sin 2θ."""
    assert uniform.value(bi.StressNorm(p=2, quantity="normal_traction")) == pytest.approx(10 * (3 / 8) ** 0.5, rel=1e-5)
    assert uniform.value(bi.StressNorm(p=2, quantity="shear_traction")) == pytest.approx(5 * 0.5**0.5, rel=1e-5)
    table = uniform.interface()
    angle = np.arctan2(table["y"] - 5, table["x"] - 5)
    np.testing.assert_allclose(table["normal_traction"], 10 * np.cos(angle) ** 2, atol=2e-3)
    np.testing.assert_allclose(table["shear_traction"], -5 * np.sin(2 * angle), atol=2e-3)
    assert table["s"][-1] == pytest.approx(4 * np.pi, rel=1e-4)


def test_compression_is_no_tension_and_has_a_zero_gradient():
    state = bi.analyze(plate(circle(2), **COARSE, loads=[{"edge": edge, "pressure": 5} for edge in ("right", "top")]))
    assert state.value(bi.StressNorm(quantity="normal_traction")) == 0
    assert not state.gradient(bi.StressNorm(quantity="normal_traction")).any()


@pytest.mark.parametrize("p", [1, 8])
def test_a_load_case_without_stress_leaves_the_gradient_finite(p):
    loads = [{"edge": "right", "traction": [10, 0]}, {"edge": "top", "pressure": 0, "case": "idle"}]
    with_idle, without = (
        bi.analyze(plate(TILTED, **COARSE, loads=chosen)).gradient(bi.StressNorm("domain", p=p))
        for chosen in (loads, loads[:1])
    )
    np.testing.assert_allclose(with_idle, without, atol=1e-9 * np.abs(without).max())


def test_high_exponents_in_pascals():
    pascals = {"materials.matrix.young": 200e9, "materials.inclusion.young": 1000e9, "loads.0.traction": [10e9, 0]}
    big, small = (bi.analyze(plate(TILTED, **COARSE | units)) for units in (pascals, {}))
    for measure in ("centers", "domain", "interface", "interface_mean", "domain_mean"):
        response = bi.StressNorm(measure, p=100)
        assert big.value(response) == pytest.approx(1e9 * small.value(response), rel=1e-9)
        np.testing.assert_allclose(big.gradient(response) / 1e9, small.gradient(response), atol=1e-6)


def test_means_do_not_depend_on_the_mesh():
    coarse, fine = (bi.analyze(plate(TILTED, **{"mesh.refine": refine})) for refine in (1, 2))
    for measure in ("interface_mean", "domain_mean"):
        assert coarse.value(bi.StressNorm(measure)) == pytest.approx(fine.value(bi.StressNorm(measure)), rel=1e-4)


def test_users_integrals(uniform):
    assert uniform.value(bi.Integral(lambda at: at.x[0] * at.stress[0, 0], "inclusion")) == pytest.approx(
        200 * np.pi, rel=1e-5
    )
    assert uniform.value(bi.Integral(lambda at: bi.ufl.div(at.u))) == pytest.approx(100 * 0.7 / 20)
    assert uniform.value(bi.Integral(lambda at: bi.ufl.dot(at.u, at.n), "right")) == pytest.approx(5)
    flux = bi.Integral(lambda at: bi.ufl.dot(at.x, at.n), "interface", "matrix")
    assert uniform.value(flux) == pytest.approx(-8 * np.pi, rel=1e-5)


def test_an_integral_takes_its_numbers_when_it_is_made(uniform):
    weight = [1.0]

    def integrand(_):
        return weight[0]

    first = bi.Integral(integrand)
    assert uniform.value(first) == pytest.approx(100)
    weight[0] = 2.0
    assert (uniform.value(first), uniform.value(bi.Integral(integrand))) == pytest.approx((100, 200))


def test_responses_combine(uniform):
    c, v = bi.Compliance(), bi.VolumeFraction()
    assert uniform.value(2 * c / v**2 - (1 - v) + 3 / c) == pytest.approx(
        100 / (0.04 * np.pi) ** 2 - 1 + 0.04 * np.pi + 0.06, rel=1e-4
    )


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda state: state.value(bi.Integral(lambda at: at.n[0], "matrix")), "normal"),
        (lambda state: state.value(bi.Integral(lambda at: bi.ufl.div(at.stress)[0])), "second derivatives"),
        (lambda state: state.value(bi.Integral(lambda at: at.u)), "scalar"),
        (lambda state: bi.Integral(lambda at: 1, "interfce"), "Did you mean interface"),
        (lambda state: state.stress_at([[5, 5]], "matrix"), "not in the matrix"),
        (lambda state: state.displacement_at([[11, 5]]), "not in the solid"),
        (lambda state: state.gradient(bi.Compliance(), "ceea"), "Did you mean cea"),
    ],
)
def test_misuse_is_explained(uniform, attempt, message):
    with pytest.raises(bi.InputError, match=message):
        attempt(uniform)


def test_a_hole_has_no_stress():
    state = bi.analyze(plate(circle(2), **HOLES, **COARSE))
    assert state.summary["stress"]["inclusion"] == {"max": None, "interface_max": None, "at": None}
    assert state.volume_fraction == pytest.approx(0.04 * np.pi, rel=1e-4)
