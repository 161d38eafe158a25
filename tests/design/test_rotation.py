"""A design with `symmetry = N` is the same in all its sectors, to 2% of a knot span."""

import numpy as np
import pytest
from cases import circle

import bimat_iga as bi
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.preparation import goals_of, prepare
from bimat_iga.splines.levelset import LevelSet

SPANS = 20


def wheel(sectors, shapes=(), steps=2, center=(10, 10), **design):
    """A square with knot spans of 1 and a clamped bore. Its one load has no symmetry."""
    tables = {
        "domain": {"size": (20, 20), "cutouts": [circle(1.5, center) | {"edge": "bore"}]},
        "materials": {"steel": {"young": 1000, "poisson": 0.3}, "foam": {"young": 100, "poisson": 0.3}},
        "supports": [{"edge": "bore", "fix": "xy"}],
        "loads": [{"edge": "right", "force": (0.3, -1)}],
        "design": {"spans": (SPANS, SPANS), "symmetry": sectors, "center": center, "shapes": shapes} | design,
        "constraints": {"min_volume_fraction": 0.2},
        "mesh": {"refine": 1, "cells": 12},
        "optimizer": {"max_iterations": steps},
    }
    return bi.Problem(**tables)


def images(points, sectors, center):
    offsets = np.subtract(points, center) @ [1, 1j]
    turned = np.outer(np.exp(2j * np.pi * np.arange(sectors) / sectors), offsets).ravel()
    return center + np.c_[turned.real, turned.imag]


def asymmetry(design, sectors, center=(10, 10)):
    """The largest distance of the contour's rotated images from the contour, in knot spans."""
    levelset = LevelSet(design, (20, 20))
    points = sample_contour(levelset, 0.1)
    assert len(points) > 100
    turned = images(points, sectors, center)
    turned, own = turned[(abs(turned - 10) < 9.9).all(axis=1)], levelset.distances(points).max()
    return levelset.distances(turned).max() - own


@pytest.mark.parametrize(("sectors", "center"), [(4, (10, 10)), (5, (9.3, 10.4))])
def test_one_drawn_shape_is_repeated_and_the_steps_keep_the_sectors_alike(sectors, center):
    start, result = (bi.optimize(wheel(sectors, [circle(2, (15, 11))], steps, center)) for steps in (0, 3))
    assert any("united with its rotated images" in warning for warning in result.warnings)
    assert LevelSet(start.design, (20, 20))(images([(15, 11)], sectors, center)).max() < 0
    assert abs(result.design - start.design).max() > 0.05
    assert asymmetry(result.design, sectors, center) < 0.02


def test_a_resumed_run_ends_as_an_unbroken_one(tmp_path):
    shapes = [circle(2.2, tuple(at)) for at in images([(15, 10)], 3, (10, 10))]
    bi.optimize(wheel(3, shapes, 1), folder=tmp_path)
    resumed, unbroken = bi.optimize(wheel(3, shapes), folder=tmp_path, resume=True), bi.optimize(wheel(3, shapes))
    assert resumed.design == pytest.approx(unbroken.design, abs=1e-6)
    assert not any("symmetry" in warning for warning in resumed.warnings)


def test_any_variables_of_reduced_give_equal_sectors_with_an_exact_gradient():
    reduced = bi.Reduced(wheel(6, [circle(2, (16, 10))]))
    direction = np.random.default_rng(0).uniform(-1, 1, len(reduced.x0))
    assert len(reduced.x0) < (SPANS + 3) ** 2 / 6
    assert asymmetry(reduced.state(reduced.x0 + 0.05 * direction).design, 6) < 0.02
    ahead, behind = (reduced.value(reduced.x0 + step * direction) for step in (1e-6, -1e-6))
    assert reduced.gradient(reduced.x0) @ direction == pytest.approx((ahead - behind) / 2e-6, rel=1e-3)


def test_the_first_stage_filters_alike_in_all_sectors_and_repeats_a_kept_region():
    model, _, _ = prepare(wheel(7, keep=[circle(1, (16, 10)) | {"material": "foam"}]), optimizing=True)
    grid = prepare_stage(model, goals_of(model.problem, None, ())).grid
    variables = np.random.default_rng(0).uniform(size=(1, len(grid.places)))
    densities = grid.filter_at(images([(16, 10), (10.5, 15), (14, 11.7)], 7, (10, 10)))(variables).reshape(7, 3)
    assert np.ptp(densities, axis=0).max() < 1e-12
    assert densities[0, 0] == 0 < densities[0, 1] != densities[0, 2]


def test_a_kept_region_must_not_meet_the_rotated_image_of_another():
    keep = [circle(1, (16, 10)) | {"material": "foam"}, circle(1, (7, 15)) | {"material": "steel"}]
    with pytest.raises(bi.InputError, match=r"where the rotated image of design.keep\[0\] needs foam"):
        bi.optimize(wheel(3, keep=keep))


@pytest.mark.parametrize(
    ("design", "message"), [({"symmetry": 2.5}, "a whole number of equal sectors"), ({"center": (0, 0)}, "center goes")]
)
def test_keys_that_make_no_rotation_are_refused(design, message):
    with pytest.raises(bi.InputError, match=message):
        bi.Design(**design)
