"""The first stage's parts: the material law, the filter, and the gradients by the densities."""

from dataclasses import replace

import numpy as np
import pytest
from cases import COOLING, HOLES, circle, plate

import bimat_iga as bi
from bimat_iga.analysis.constants import MaterialConstant, Mixing
from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.studies.elasticity.responses.relaxed import PEAK_OVER_MEAN
from bimat_iga.studies.registry import model_of

LAW = Interpolation(penalty=3, sharpness=4)


def mixture_of(problem, interpolation, filtered):
    return Mixture(problem.materials, ranked(problem), interpolation, filtered)


PULLED_AND_HEAVY = [{"edge": "right", "range": [4, 6], "traction": [10, 2]}, {"case": "weight", "body_force": [0, -1]}]


def stage_of(**changes):
    problem = plate(**changes)
    return prepare_stage(model_of(problem), Goals(problem))


def analysed(stage, variables):
    return stage.solve(mixture_of(stage.goals.problem, LAW, stage.filter(variables)))


def assert_gradients(stage, responses):
    x, direction = np.random.default_rng(0).uniform(0.2, 0.8, (2, *stage.grid.fixed.shape))
    step = 1e-4
    ahead, behind, here = (analysed(stage, x + sign * step * direction) for sign in (1, -1, 0))
    for response in responses:
        slope = (ahead.linearize(response).value - behind.linearize(response).value) / (2 * step)
        assert np.vdot(here.gradient(here.linearize(response)), direction) == pytest.approx(slope, rel=1e-5)


@pytest.mark.parametrize("moduli", [(200.0, 1000.0), (1000.0, 200.0)])
def test_a_mixture_is_pure_at_its_ends_and_weaker_than_its_shares_between(moduli):
    materials = bi.Materials(*(bi.Material(young, 0.3) for young in moduli))
    mixture = mixture_of(plate(materials=materials), LAW, np.array([[0.0, 0.5, 1.0]]))
    soft, half, stiff = mixture.constants({"mu": MaterialConstant(np.array(moduli), Mixing.MODULUS)})["mu"]
    assert (soft, stiff) == pytest.approx((200, 1000), rel=1e-5)
    assert half == pytest.approx(200 + 800 / 2**3, rel=0.03)
    assert mixture.shares[np.argmax(moduli)] == pytest.approx([0, 0.5, 1])
    assert mixture.shares.sum(axis=0) == pytest.approx(1)


def test_full_density_is_the_solid_plate():
    stage = stage_of(**HOLES, **{"design.enclosed": False})
    analysis = analysed(stage, np.ones(stage.grid.fixed.shape))
    assert analysis.linearize(bi.Compliance()).value == pytest.approx(10**2 / 200 * 100, rel=1e-4)
    assert analysis.linearize(bi.VolumeFraction()).value == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("density", [1.0, 0.5])
def test_the_expected_peak_is_the_force_over_the_solid_whatever_the_penalty(density):
    stage = stage_of(**HOLES, **{"design.enclosed": False})
    analysis = stage.solve(mixture_of(stage.goals.problem, LAW, np.full((1, len(stage.centers)), density)))
    peak = analysis.surrogate(bi.StressNorm("domain")).peak(analysis.solution)
    assert peak == pytest.approx(PEAK_OVER_MEAN * 10 / density, rel=1e-3)


@pytest.mark.parametrize(
    "changes",
    [HOLES | {"loads": PULLED_AND_HEAVY}, COOLING | {"domain.model": "plane_strain", "design.symmetry": "x"}],
    ids=["holes", "two solids"],
)
def test_gradients_match_finite_differences(changes):
    responses = [
        bi.Compliance(),
        bi.VolumeFraction(),
        bi.StressNorm("domain_mean", p=12),
        bi.Integral(lambda at: at.von_mises**2, "matrix") / bi.Integral(lambda at: at.u[0], "right") ** 2,
    ]
    assert_gradients(stage_of(**changes), responses)


def test_gradients_of_three_materials_and_of_modes():
    materials = {
        "soft": {"young": 50, "poisson": 0.4, "density": 1},
        "air": {"void": True},
        "stiff": {"young": 200, "poisson": 0.3, "density": 3},
    }
    stage = stage_of(
        materials=materials, loads=[{"edge": "right", "pressure": 1}], **{"domain.size": [10, 1]}, design={}
    )
    responses = [bi.Mass(), bi.VolumeFraction("soft"), bi.MaxStress("stiff"), bi.Frequency(), bi.BucklingFactor()]
    assert_gradients(stage, responses)


def test_faint_solid_does_not_buckle_by_itself():
    """A strip in a plate of holes buckles as Euler's column, although it bends and crushes the holes below it."""
    column = {
        "supports": [{"edge": "left", "fix": "xy"}, {"edge": "bottom", "fix": "xy"}],
        "loads": [{"edge": "right", "range": [4.5, 5.5], "traction": [-1, -1]}],
    }
    stage = stage_of(**HOLES, **column, design={"spans": [25, 25]})
    analysis = stage.solve(mixture_of(stage.goals.problem, LAW, 1.0 * (abs(stage.centers[None, :, 1] - 5) < 0.5)))
    euler = np.pi**2 * 200 / 12 / (4 * 10**2)
    assert analysis.surrogate(bi.BucklingFactor()).peak(analysis.solution) == pytest.approx(euler, rel=0.1)
    assert bi.BucklingFactor().linearize(analysis.solution).value < euler / 2  # With their stress, the holes go first.


def test_a_stress_goal_relieves_the_inner_corner():
    def at_the_corner(**changes):
        problem = bi.example("l-bracket", changes)
        return prepare_stage(model_of(problem), Goals(problem)).grid.fixed_at(np.array([[39.5, 39.5]]))[0, 0]

    assert at_the_corner() == 0
    assert np.isnan(at_the_corner(**{"objective.minimize": "compliance"}))


def test_kept_regions_and_their_mirror_images_are_fixed():
    keep = [circle(1, (2, 7)) | {"material": "inclusion"}, circle(1, (5, 3)) | {"material": "matrix"}]
    grid = stage_of(**HOLES, **{"design.keep": keep, "design.symmetry": "x", "design.enclosed": False}).grid
    kept_hole, its_image, kept_solid, under_the_load, free = (2, 7), (8, 7), (5, 3), (9.8, 2), (5, 8)
    at_points = grid.filter_at(np.array([kept_hole, its_image, kept_solid, under_the_load, free], float))
    assert at_points(np.full(grid.fixed.shape, 0.4))[0] == pytest.approx([0, 0, 1, 1, 0.4])


def test_the_filter_follows_min_width():
    problem = plate(**HOLES)
    wide = replace(problem, design=replace(problem.design, min_width={"matrix": 2.0}))
    assert prepare_stage(model_of(wide), Goals(wide)).grid.radius >= 2 > stage_of(**HOLES).grid.radius
