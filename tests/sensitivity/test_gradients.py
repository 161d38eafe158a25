"""Every gradient against finite differences."""

import numpy as np
import pytest
from cases import COARSE, COOLING, HOLES, RING, TILTED, circle, fitted, plate, random_design
from launch import ROOT

import bimat_iga as bi
from bimat_iga.problem.tables.stress import MEASURES
from bimat_iga.sensitivity import verification

FLOWER = ROOT / "demos" / "paper" / "flower.toml"
RESPONSES = {
    "compliance": bi.Compliance(),
    "volume": bi.VolumeFraction(),
    "length": bi.InterfaceLength(),
    **{measure: bi.StressNorm(measure) for measure in MEASURES},
    "tension": bi.StressNorm(quantity="normal_traction"),
    "shear": bi.StressNorm(quantity="shear_traction"),
    "own, in a material": bi.Integral(lambda at: bi.ufl.sin(at.x[0]) * at.u[0] * at.von_mises, "matrix"),
    "own, on an edge": bi.Integral(lambda at: bi.ufl.dot(at.u, at.n) ** 2, "right"),
    "own, on the interface": bi.Integral(lambda at: bi.ufl.dot(at.stress * at.n, at.x) ** 2, "interface", "matrix"),
    "combined": bi.Compliance() * bi.StressNorm() ** 2 / (1 + bi.VolumeFraction()),
}
EVERY_LOAD = COOLING | {
    "domain.model": "plane_strain",
    "domain.thickness": 0.3,
    "supports": [{"edge": "left", "range": [1, 6], "fix": "xy"}],
    "loads": [
        {"edge": "right", "range": [3, 9], "traction": [4, 1]},
        {"temperature_change": -900, "body_force": [0.2, -0.1]},
        {"edge": "right", "pressure": 3, "case": "second"},
        {"edge": "top", "traction": lambda x: (np.sin(x[0]), 0.1 * x[0]), "case": "second"},
    ],
}
ON_LOADED_EDGE = circle(1.5, (9.5, 6.8))
PROBLEMS = {
    "plain": plate(TILTED),
    "smoothed": plate(TILTED, **COARSE, **{"mesh.interface": "smoothed"}),
    "local": plate(TILTED, **{"mesh.local": True}),
    "every load": plate(TILTED, ON_LOADED_EDGE, **COARSE, **EVERY_LOAD),
    "holes": plate(TILTED, circle(1.5, (3, 0)), **COARSE, **EVERY_LOAD | HOLES),
    "curved": plate(circle(1.4, (3.9, 4.2)), circle(1.2, (7.6, 2.5)), **COARSE, **RING),
    "random": plate(**COARSE, **{"design.values": random_design(7)}),
}


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("name", PROBLEMS)
def test_discrete_gradients_are_exact(name):
    responses = {key: r for key, r in RESPONSES.items() if name != "holes" or key not in ("tension", "shear")}
    for check in bi.check(PROBLEMS[name], responses):
        assert check.error < 1e-6, check
        assert check.taylor_order == pytest.approx(2, abs=0.1), check


def test_gradient_is_exact_where_the_projection_is_held_back():
    design = fitted(lambda x, y: (x - 4.6) * (y - 5.4) - 1e-5)
    problem = plate(**COARSE, **{"design.values": design})
    assert bi.analyze(problem)._solution.meshing.fitted.plan.relaxation[-1].min() < 1
    for check in bi.check(problem):
        assert check.error < 1e-6, check


@pytest.mark.parametrize(
    "design", [random_design(7), fitted(lambda x, y: y - 5 + 1e-3)], ids=["random", "along a lattice line"]
)
def test_gradient_agrees_with_analyses_that_mesh_afresh(design):
    problem, change = plate(**COARSE), 1e-6 * np.random.default_rng(0).normal(size=design.shape)
    ahead, behind = (bi.analyze(problem, design + k * change).compliance for k in (1, -1))
    gradient = bi.analyze(problem, design).gradient(bi.Compliance())
    assert abs((ahead - behind) / 2 - np.vdot(gradient, change)) < 1e-6 * np.linalg.norm(gradient) * np.linalg.norm(
        change
    )


def test_check_catches_a_gradient_that_is_slightly_wrong(monkeypatch):
    exact = verification.design_gradient
    monkeypatch.setattr(verification, "design_gradient", lambda *arguments: 1.0001 * exact(*arguments))
    assert not any(check.passed for check in bi.check(plate(TILTED, **COARSE)))


def test_check_accepts_a_gradient_that_vanishes():
    assert all(check.passed for check in bi.check(plate(TILTED, **COARSE, **{"materials.inclusion.young": 200})))


@pytest.mark.parametrize(
    "changes",
    [{}, COOLING, HOLES | {"loads": [{"body_force": [1, 0.5]}]}],
    ids=["traction", "thermal", "holes under weight"],
)
def test_cea_converges_to_the_discrete_gradient(changes):
    coarse, fine = (bi.analyze(plate(TILTED, **changes, **{"mesh.refine": refine})) for refine in (1, 3))
    for response in (bi.Compliance(), bi.StressNorm("domain", "matrix"), bi.StressNorm("domain_mean")):
        rough, close = (relative(state.gradient(response, "cea"), state.gradient(response)) for state in (coarse, fine))
        assert 1e-9 < close < min(0.01, rough / 12)


def mean_relative_error(found, expected):
    """The paper's measure (section 4.2), in percent, over the derivatives that are not zero."""
    nonzero = np.abs(expected) > 1e-4 * np.abs(expected).max()
    return 100 * np.mean(np.abs(found[nonzero] / expected[nonzero] - 1))


def test_ceas_error_by_the_papers_measure():
    """On as many elements the paper has 0.159% and 0.318%: we are closer for compliance, and further for stress."""
    state = bi.analyze(bi.load_problem(FLOWER))
    for response, documented in ((bi.Compliance(), 0.021), (bi.StressNorm("domain", "matrix"), 1.8)):
        error = mean_relative_error(state.gradient(response, "cea"), state.gradient(response))
        assert error == pytest.approx(documented, rel=0.05)


def test_cea_adds_load_cases():
    loads = [{"edge": "right", "traction": [10, 0]}, {"edge": "top", "pressure": 7, "case": "b"}]
    state, response = bi.analyze(plate(TILTED, loads=loads)), bi.Compliance() + 3 * bi.StressNorm("domain")
    assert relative(state.gradient(response, "cea"), state.gradient(response)) < 1e-3


@pytest.mark.parametrize("name", ["centers", "interface", "interface_mean", "tension", "own, on an edge"])
def test_cea_refuses_what_it_cannot_differentiate(name):
    with pytest.raises(bi.InputError, match="Céa's method differentiates"):
        bi.analyze(plate(TILTED, **COARSE)).gradient(RESPONSES[name], "cea")


def test_reduced_gradient_improves_with_each_layer():
    state, response = bi.analyze(bi.load_problem(FLOWER)), bi.StressNorm("interface", "matrix")
    errors = [relative(state.gradient(response, "reduced", layers), state.gradient(response)) for layers in range(5)]
    assert errors == sorted(errors, reverse=True)
    assert 1e-5 < errors[3] < 0.0073
    assert (
        1e-9
        < relative(state.gradient(bi.Compliance(), "reduced", "interface"), state.gradient(bi.Compliance()))
        < 3.1e-4
    )
    with pytest.raises(bi.InputError, match="number of layers"):
        state.gradient(response, "reduced", "interface")
