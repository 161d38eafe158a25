"""Widths against closed forms, their gradients against differences, and runs that have to meet them."""

import numpy as np
import pytest
from cases import COARSE, HOLES, TILTED, circle, ellipse, fitted, plate

import bimat_iga as bi
from bimat_iga.geometry.chart import chart_of
from bimat_iga.meshing.border import Border
from bimat_iga.meshing.widths import narrowest
from bimat_iga.splines.levelset import LevelSets

SQUARE = chart_of(bi.Domain(size=(10, 10)))


def width(design, material, solid=True, exempt=1.0):
    disc = narrowest(LevelSets(np.array(design), SQUARE.size), SQUARE, material, solid, exempt)
    return disc and disc.diameters[0]


def test_an_ellipse_is_as_wide_as_its_tip_and_the_matrix_as_its_strip():
    widths = bi.analyze(plate(ellipse((3, 1.5), (5.5, 5)), **COARSE)).summary["min_width"]
    assert widths == pytest.approx({"matrix": 1.5, "inclusion": 2 * 1.5**2 / 3}, rel=1e-6)


def test_the_outline_bounds_a_solid_but_not_a_hole():
    strip = fitted(lambda x, y: y - 0.7)
    assert width(strip, 1) == pytest.approx(0.7)
    assert width(strip, 1, solid=False) is None


def test_a_neck_between_two_branches():
    assert width(fitted(lambda x, y: 0.04 + (x - 5) ** 2 / 9 - (y - 5.2) ** 2), 0) == pytest.approx(0.4, rel=1e-6)


def test_a_coating_is_bounded_by_the_material_that_covers_it():
    outer, inner = (
        fitted(lambda x, y: (x - 5) ** 2 + (y - 5) ** 2 - 9),
        fitted(lambda x, y: (x - 5.5) ** 2 + (y - 5) ** 2 - 4),
    )
    assert [width([outer, inner], material) for material in range(3)] == pytest.approx([2, 0.5, 4], rel=1e-5)


def test_the_wedges_where_three_materials_meet_are_exempt():
    """A later band covers half of a circle of radius R = 2. On the arc, at the angle a from a tip, the disc that
    reaches the flat side has the diameter 2R sin a / (1 + sin a)."""
    disc, band = fitted(lambda x, y: (x - 5) ** 2 + (y - 5) ** 2 - 4), fitted(lambda x, y: y - 5)
    sine = np.sin(2 * np.arcsin(1.5 / 4))
    assert width([disc, band], 1, exempt=1.5) == pytest.approx(4 * sine / (1 + sine), rel=1e-3)


def test_the_gradient_is_exact():
    state = bi.analyze(plate(TILTED, **COARSE))
    design = state.design + 0.002 * np.random.default_rng(0).normal(size=state.design.shape)
    design, direction = np.clip(design, -1, 1), np.random.default_rng(1).normal(size=design.shape)
    state = bi.analyze(state.problem, design)
    for number, name in enumerate(("matrix", "inclusion")):
        difference = (width(design + 1e-5 * direction, number) - width(design - 1e-5 * direction, number)) / 2e-5
        assert (state.gradient(2 * bi.MinWidth(name)) * direction).sum() == pytest.approx(2 * difference, rel=2e-3)


def test_a_run_meets_its_width_on_the_curves():
    """Without a width, the plate's inclusion grows tips of 0.25."""
    changes = {"design.min_width": {"inclusion": 1.2}}
    result = bi.optimize(plate(ellipse((4.4, 1.05)), **COARSE, **changes))
    assert result.converged
    assert result.feasible
    assert result.summary["min_width"]["inclusion"] == pytest.approx(1.2, rel=0.02)


def test_a_width_that_is_missed_is_named():
    changes = {"design.min_width": 2, "optimizer.max_iterations": 0}
    result = bi.optimize(plate(circle(0.55), **COARSE, **changes))
    assert result.feasible is False
    assert any("min_width.inclusion = 2 is not met" in warning and "has 1.1." in warning for warning in result.warnings)


def test_a_hair_that_carries_nothing_is_removed():
    """A bar in tension, and a hole that leaves a hair along the top and the right of the plate."""
    hole = {"kind": "rectangle", "center": [5.3, 6.6], "size": [8.6, 6]}
    changes = {
        "loads": [{"edge": "right", "range": [0, 2], "traction": [1, 0]}],
        "design.enclosed": False,
        "constraints": {"min_volume_fraction": 0.6},
        "optimizer.max_iterations": 12,
    }
    result = bi.optimize(plate(hole, **COARSE, **HOLES, **changes))
    top = np.linspace((3, 10), (10, 10), 200)
    assert not LevelSets(bi.analyze(result.problem).design, (10, 10)).materials(top).any()
    assert LevelSets(result.design, (10, 10)).materials(top).all()


def test_a_junction_of_three_materials_moves_with_both_level_sets():
    design = np.array([fitted(lambda x, y: (x - 5) ** 2 + (y - 5) ** 2 - 4), fitted(lambda x, y: y - 5.6)])
    direction = 1e-6 * np.random.default_rng(0).normal(size=design.shape)

    def left_tip(coefficients):
        border = Border(LevelSets(coefficients, SQUARE.size), SQUARE, 1, 0.1)
        which = border.junctions.points[:, :1].argmin(axis=0)
        return border.junctions.points[which[0]], [border.junction_rates(which, axis[None]) for axis in np.eye(2)]

    (ahead, _), (behind, _), (_, rates) = map(left_tip, (design + direction, design - direction, design))
    assert [(rate @ direction.ravel())[0] for rate in rates] == pytest.approx((ahead - behind) / 2, rel=1e-4)


def test_steps_that_press_against_a_width_still_keep_it():
    """Each wall is cooled, so the fins would rather be thinner, and more of them."""
    history = bi.optimize(bi.example("heat-sink", {"optimizer.max_iterations": 8})).history
    assert min(row[f"min_width.{name}"] for row in history[-3:] for name in ("matrix", "inclusion")) > 0.98 * 2


@pytest.mark.parametrize(("gap", "crossings"), [(1e-3, 0), (-0.2, 2)])
def test_contours_that_pass_close_by_each_other_have_no_junction(gap, crossings):
    design = np.array([fitted(lambda x, y: 5 + gap + (x - 5.03) ** 2 / 4 - y), fitted(lambda x, y: y - 5)])
    points = Border(LevelSets(design, SQUARE.size), SQUARE, 1, 0.1).junctions.points
    inner = points[np.abs(points - 5).max(axis=1) < 4]
    assert len(np.unique(inner.round(3), axis=0)) == crossings
