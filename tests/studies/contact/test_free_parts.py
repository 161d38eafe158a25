"""Parts that their supports leave free to move, against closed forms and statically determinate supports."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from cases import assert_exact_gradients
from parts import circle

import bimat_iga as bi
from bimat_iga.analysis.mixture import Interpolation, Mixture
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.layout.descent import descend, gray_start
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.studies.registry import model_of

STEEL = {"young": 210000.0, "poisson": 0.3, "density": 7.85e-9}
LINK = bi.Problem(
    domain={"size": [100, 30], "cutouts": [circle(15, 15, 6, edge="one"), circle(85, 15, 6, edge="other")]},
    materials={"steel": STEEL, "air": {"void": True}},
    loads=[{"edge": "one", "bearing": [-1000, 0]}, {"edge": "other", "bearing": [1000, 0]}],
    probes=[{"name": "corner", "point": [100, 30], "direction": [1, 2]}],
    design={"shapes": [circle(45, 18, 7)]},
    mesh={"cells": 10, "refine": 1},
)
HOOK = replace(LINK, supports=[{"edge": "one", "pin": True}], loads=LINK.loads[1:])


def test_a_link_between_two_bearing_loads_needs_no_support():
    free = bi.analyze(LINK)
    on_points = bi.analyze(replace(LINK, supports=[{"point": [0, 0], "fix": "xy"}, {"point": [100, 0], "fix": "y"}]))
    assert free.compliance == pytest.approx(on_points.compliance, rel=1e-6)
    assert free.value(bi.MaxStress()) == pytest.approx(on_points.value(bi.MaxStress()), rel=1e-4)
    plate = bi.analyze(replace(LINK, domain=replace(LINK.domain, thickness=3.0)))
    assert plate.summary["joints"] == {"default": []}
    assert plate.summary["lateral_buckling_factors"]  # The link's ends are compressed across it.


def test_a_free_plate_stretches_about_its_middle():
    loads = [{"edge": edge, "pressure": -21} for edge in ("left", "right")]
    state = bi.analyze(replace(LINK, domain={"size": [100, 30]}, loads=loads, design={}))
    np.testing.assert_allclose(state.displacement_at([[100, 30]]), [[50e-4, -0.3 * 15e-4]], rtol=1e-9)


def test_a_free_part_under_a_linear_temperature_bends_without_stress():
    warmed = replace(
        LINK,
        domain={"size": [100, 30]},
        materials={"steel": STEEL | {"expansion": 1e-5, "conductivity": 1}, "air": {"void": True}},
        heat=[{"edge": "bottom", "temperature": -30}, {"edge": "top", "temperature": 30}],
        loads=[],
        design={},
    )
    state = bi.analyze(warmed)
    assert state.value(bi.MaxStress()) < 1e-6
    left, middle, right = state.displacement_at([[0, 15], [50, 15], [100, 15]])[:, 1]
    assert (left + right) / 2 - middle == pytest.approx(-2e-5 * 50**2 / 2)


@pytest.mark.parametrize(
    "free", [LINK, HOOK, replace(HOOK, supports=[{"edge": "one", "fix": "normal"}])], ids=["link", "pin", "sliding"]
)
def test_gradients_of_a_free_part_are_exact(free):
    assert_exact_gradients(free, [bi.Compliance(), bi.Displacement("corner")])


def test_the_gradient_of_a_free_parts_frequency_is_exact():
    assert_exact_gradients(HOOK, [bi.Frequency()])


def test_a_circle_that_slides_balances_the_load_however_far_it_turns():
    sliding = replace(HOOK, supports=[{"edge": "one", "fix": "normal"}])
    np.testing.assert_allclose(bi.analyze(sliding).summary["reactions"]["default"], [[-1000, 0]], atol=0.01)


def test_a_free_beam_has_the_frequencies_of_its_elastic_modes():
    beam = bi.Problem(
        domain={"size": [200, 2]}, materials=LINK.materials, vibration={"modes": 2}, mesh={"cells": 50, "refine": 1}
    )
    roots = np.array([4.730041, 7.853205])
    expected = roots**2 / (2 * np.pi * 200**2) * (210000 * 2**2 / 12 / 7.85e-9) ** 0.5
    np.testing.assert_allclose(bi.analyze(beam).summary["frequencies"], expected, rtol=2e-3)


def test_a_part_that_hangs_from_a_pin_buckles_as_on_a_weak_spring():
    spring = {"edge": "other", "fix": "y", "stiffness": 1e-3}
    factors = [
        bi.analyze(replace(HOOK, supports=supports)).value(bi.BucklingFactor())
        for supports in (HOOK.supports, [*HOOK.supports, spring])
    ]
    assert np.isfinite(factors[0])
    assert factors[0] == pytest.approx(factors[1], rel=1e-5)


@pytest.mark.parametrize(
    ("unbalanced", "message"),
    [
        (replace(LINK, loads=LINK.loads[:1]), r"free to slide along x and y, .* a force of \(-1000, 0\) over"),
        (
            replace(HOOK, loads=[{"edge": "other", "bearing": [1000, 10]}]),
            r"free to rotate about \(15, 15\), and the loads leave a moment of 700 over",
        ),
        (
            replace(
                HOOK,
                materials={"steel": STEEL | {"expansion": 1e-5}, "air": {"void": True}},
                loads=[{"edge": "other", "bearing": [0, 1], "case": "hot"}, {"temperature_change": 100, "case": "hot"}],
            ),
            "a moment of 70 over",
        ),
        (replace(LINK, design={"shapes": [circle(50, 15, 20)]}), r"a force of \(-?1000, 0\) over"),
    ],
    ids=["force", "moment", "beside a thermal load", "cut in two"],
)
def test_what_is_left_over_is_named(unbalanced, message):
    with pytest.raises(LoadPathError, match=message):
        bi.analyze(unbalanced)


def test_an_island_in_a_free_part_is_dropped():
    ring = [circle(50, 15, 11), circle(50, 15, 5) | {"material": "steel"}]
    with_island, without = (bi.analyze(replace(LINK, design={"shapes": shapes})) for shapes in (ring, ring[:1]))
    assert with_island.compliance == pytest.approx(without.compliance, rel=0.01)


def first_stage(problem):
    problem = replace(problem, design={"spans": [10, 3]}, constraints={"min_volume_fraction": 0.5})
    return prepare_stage(model_of(problem), Goals(problem))


def test_gradients_by_the_densities_are_exact_on_a_pin():
    stage = first_stage(HOOK)
    x, direction = np.random.default_rng(0).uniform(0.2, 0.8, (2, *stage.grid.fixed.shape))
    ahead, behind, here = (
        stage.solve(Mixture(HOOK.materials, ranked(HOOK), Interpolation(3, 4), stage.filter(x + step * direction)))
        for step in (1e-5, -1e-5, 0)
    )
    for response in (bi.Compliance(), bi.Displacement("corner"), bi.StressNorm("domain")):
        slope = (ahead.linearize(response).value - behind.linearize(response).value) / 2e-5
        assert np.vdot(here.gradient(here.linearize(response)), direction) == pytest.approx(slope, rel=1e-5)


def test_a_mixture_that_is_out_of_balance_costs_a_step_and_not_the_run():
    """The part's weight balances on the pin while it is gray. It tips once the solid has gone to the loaded side."""
    seesaw = replace(
        HOOK,
        domain={"size": [100, 30], "cutouts": [circle(50, 15, 6, edge="one")]},
        loads=[{"gravity": [0, -9810]}, {"edge": "right", "force": [0.1, 0]}, {"edge": "left", "force": [-1e-4, 0]}],
    )
    stage = first_stage(seesaw)
    *_, progress = islice(descend(stage, gray_start(stage, np.zeros((6, 13)))), 6)
    accepted = [row["accepted"] for row in progress.log.layout_history]
    assert len(accepted) == 6
    assert accepted[0] == 1
    assert 0 in accepted
