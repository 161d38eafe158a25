"""Parts that their supports leave free to move, against closed forms and statically determinate supports."""

from dataclasses import replace

import numpy as np
import pytest
from cases import assert_exact_gradients
from parts import circle

import bimat_iga as bi
from bimat_iga.runtime.errors import LoadPathError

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
    assert free.summary["joints"] == {"default": []}


def test_a_free_plate_stretches_about_its_middle():
    loads = [{"edge": edge, "pressure": -21} for edge in ("left", "right")]
    state = bi.analyze(replace(LINK, domain={"size": [100, 30]}, loads=loads, design={}))
    np.testing.assert_allclose(state.displacement_at([[100, 30]]), [[50e-4, -0.3 * 15e-4]], rtol=1e-9)


@pytest.mark.parametrize(
    "free", [LINK, HOOK, replace(HOOK, supports=[{"edge": "one", "fix": "normal"}])], ids=["link", "pin", "sliding"]
)
def test_gradients_of_a_free_part_are_exact(free):
    assert_exact_gradients(free, [bi.Compliance(), bi.Displacement("corner"), bi.Frequency()])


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
