"""A thickness for each material, against the closed forms of a stepped bar and the figures of another solver."""

import numpy as np
import pytest
from cases import ellipse, fitted, needs_tigar
from scipy.optimize import brentq

import bimat_iga as bi
from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.optimization.goals import Goals, named_figures
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.studies.registry import model_of

METAL = {"young": 100.0, "poisson": 0.0, "density": 2.0, "conductivity": 5.0}
THICK, THIN = 4.0, 1.0
STEPPED = {"rib": METAL, "web": METAL | {"thickness": THIN}}
PULL = {"edge": "right", "force": [12, 0]}
CLAMP = {"edge": "left", "fix": "xy"}


def bar(**tables):
    """A bar of 10 by 2, which is thick up to x = 6 and thin beyond."""
    usual = {
        "domain": {"size": (10, 2), "thickness": THICK},
        "materials": STEPPED,
        "supports": [CLAMP],
        "loads": [PULL],
        "design": {"spans": (5, 2), "values": fitted(lambda x, y: 6 - x, (10, 2), (5, 2))},
        "mesh": {"refine": 1},
    }
    return bi.Problem(**usual | tables)


@pytest.mark.parametrize("engine", ["dolfin", pytest.param("tigar", marks=needs_tigar)])
@pytest.mark.parametrize("load", [PULL, {"edge": "right", "traction": [6, 0]}])
def test_a_stepped_bar_carries_its_force_in_each_section(load, engine):
    state = bi.analyze(bar(loads=[load], solver={"engine": engine}))
    assert state.stress_at([[3, 1], [8, 1]])[:, 0] == pytest.approx([12 / 8, 12 / 2])
    assert state.compliance == pytest.approx(12**2 / 100 * (6 / 8 + 4 / 2))
    assert state.summary["reactions"]["default"][0] == pytest.approx([-12, 0], abs=1e-9)
    assert state.interface()["normal_traction"] == pytest.approx(12 / 2)


def test_amounts_count_each_thickness_and_fractions_count_the_area():
    state = bi.analyze(bar())
    volume = 12 * THICK + 8 * THIN
    assert state.summary["mass"] == pytest.approx(2 * volume)
    assert state.summary["volume_fractions"] == pytest.approx({"rib": 0.6, "web": 0.4})
    assert state.value(named_figures(state.problem)["volume"]) == pytest.approx(volume / (20 * THICK))
    assert state.value(bi.Integral(lambda at: 1)) == pytest.approx(volume / THICK)


def test_heat_flows_through_each_section():
    heat = [{"edge": "left", "temperature": 0}, {"edge": "right", "flux": 3}]
    state = bi.analyze(bar(supports=[], loads=[], heat=heat))
    assert state.summary["temperature"]["max"] == pytest.approx(3 * 2 / 5 * (6 / 8 + 4 / 2))


def test_a_stepped_bar_vibrates_with_a_carried_mass_and_a_spring():
    rollers = [{"edge": edge, "fix": "y"} for edge in ("bottom", "top")]
    spring = {"edge": "right", "fix": "x", "stiffness": 7.0}
    masses = [{"edge": "right", "mass": 30.0}]
    state = bi.analyze(bar(supports=[CLAMP, *rollers, spring], masses=masses, vibration={"modes": 1}))

    def force_left_at_tip(omega):
        k = omega * (2 / 100) ** 0.5
        u, slope = np.sin(6 * k), THICK / THIN * np.cos(6 * k)  # The slope is over k, and on the thin side.
        tip, tip_slope = u * np.cos(4 * k) + slope * np.sin(4 * k), slope * np.cos(4 * k) - u * np.sin(4 * k)
        return 100 * 2 * THIN * k * tip_slope + (7 - 30 * omega**2) * tip

    assert state.summary["frequencies"][0] == pytest.approx(brentq(force_left_at_tip, 0.1, 1.5) / (2 * np.pi), rel=1e-6)


@pytest.fixture(scope="module")
def pocket():
    alloy = {"young": 71700.0, "poisson": 0.33, "density": 2.81e-9}
    return bi.analyze(
        bi.Problem(
            domain={"size": (160, 60), "thickness": 4},
            materials={"rib": alloy, "web": alloy | {"thickness": 1}},
            supports=[CLAMP],
            loads=[{"edge": "right", "force": [0, -2000]}],
            design={"shapes": [ellipse((50, 20), (85, 30))]},
        )
    )


def test_a_cantilever_with_a_pocket_agrees_with_ngsolve(pocket):
    assert pocket.compliance == pytest.approx(1409.034, rel=2e-3)
    stresses = [pocket.summary["stress"][name]["interface_max"] for name in ("rib", "web")]
    assert stresses == pytest.approx([62.616, 102.367], rel=0.02)


def test_ceas_gradient_is_the_discrete_one(pocket):
    cea, discrete = (pocket.gradient(bi.Compliance(), method) for method in ("cea", "discrete"))
    assert np.linalg.norm(cea - discrete) < 0.01 * np.linalg.norm(discrete)


def test_the_gradients_hold_where_a_step_meets_a_loaded_edge():
    design = {"spans": (5, 2), "values": fitted(lambda x, y: 0.4 + 0.08 * x - y, (10, 2), (5, 2))}
    problem = bar(design=design, loads=[{"edge": "right", "force": [12, -1]}])
    responses = bi.Compliance(), bi.Mass(), bi.VolumeFraction(), bi.StressNorm("domain_mean")
    checks = bi.check(problem, {repr(response): response for response in responses})
    assert [check.passed for check in checks] == [True] * 4


@pytest.fixture(scope="module")
def mixed():
    """A function that analyses the first stage's mixture of a hole, a web and a rib, from its variables."""
    spring = {"edge": "top", "fix": "y", "stiffness": 1e-3}
    problem = bar(materials=STEPPED | {"air": {"void": True}}, design={"spans": (5, 2)}, supports=[CLAMP, spring])
    stage = prepare_stage(model_of(problem), Goals(problem))

    def analysed(variables):
        filtered = stage.filter(np.broadcast_to(variables, stage.grid.fixed.shape))
        return stage.solve(Mixture(problem.materials, ranked(problem), Interpolation(3, 4), filtered))

    return analysed


@pytest.mark.parametrize(("variables", "thickness"), [([[1.0], [0.0]], THIN), ([[1.0], [1.0]], THICK)])
def test_a_pure_mixture_has_its_materials_thickness(mixed, variables, thickness):
    analysis = mixed(variables)
    assert analysis.linearize(bi.Compliance()).value == pytest.approx(12**2 / 100 * 10 / (2 * thickness), rel=1e-4)
    assert analysis.linearize(bi.Mass()).value == pytest.approx(2 * 20 * thickness, rel=1e-4)
    assert analysis.linearize(bi.VolumeFraction("air")).value == pytest.approx(0, abs=1e-9)


def test_a_mixture_of_thicknesses_has_exact_gradients(mixed):
    shape = mixed(0.5).stage.grid.fixed.shape
    x, direction = np.random.default_rng(0).uniform(0.2, 0.8, (2, *shape))
    ahead, behind, here = (mixed(x + step * direction) for step in (1e-4, -1e-4, 0))
    for response in (bi.Compliance(), bi.Mass(), bi.VolumeFraction("web"), bi.StressNorm("domain")):
        slope = (ahead.linearize(response).value - behind.linearize(response).value) / 2e-4
        assert np.vdot(here.gradient(here.linearize(response)), direction) == pytest.approx(slope, rel=1e-5)


def test_the_first_stage_filters_over_the_cutters_radius_and_not_its_diameter():
    problem = bar(design={"spans": (20, 4), "min_width": {"rib": 0.3, "web": 1.6}})
    assert prepare_stage(model_of(problem), Goals(problem)).grid.radius == pytest.approx(1.6 / 2)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        ({"model": "plane_strain"}, r"materials.web.thickness does not go with"),
        ({"model": "axisymmetric"}, r"materials.web.thickness does not go with"),
        ({"flush": True}, r'domain.flush needs model = "plate"'),
    ],
)
def test_a_step_is_refused_where_the_model_has_none(domain, message):
    with pytest.raises(bi.InputError, match=message):
        bar(domain={"size": (10, 2), **domain})
