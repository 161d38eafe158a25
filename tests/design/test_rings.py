"""A run keeps a closed ring around each loaded or supported cutout that it uses, and may leave the others out."""

import numpy as np
import pytest

import bimat_iga as bi
from bimat_iga.optimization.layout.stage import prepare_stage
from bimat_iga.optimization.run import prepare_run
from bimat_iga.preparation import goals_of, prepare
from bimat_iga.splines.levelset import LevelSet

LOWER, UPPER, SPARE, PIN = (10, 10), (10, 40), (85, 42), (90, 15)


def bracket(shapes, steps, **changes):
    """A plate on three bolts with a loaded pin. Its knot spans are 5 long."""
    bolts = [{"kind": "circle", "center": at, "radius": 3, "edge": "bolts"} for at in (LOWER, UPPER, SPARE)]
    pin = {"kind": "circle", "center": PIN, "radius": 3, "edge": "pin"}
    tables = {
        "domain": {"size": (100, 50), "cutouts": [*bolts, pin]},
        "materials": {"steel": {"young": 1000, "poisson": 0.3}, "air": {"void": True}},
        "supports": [{"edge": "bolts", "fix": "xy"}],
        "loads": [{"edge": "pin", "bearing": (0, -1)}],
        "design": {"spans": (20, 10), "shapes": shapes, "min_width": {"steel": 3}},
        "mesh": {"refine": 1, "cells": 20},
        "optimizer": {"max_iterations": steps},
    }
    return bi.Problem(**tables | changes)


def around(center, radius):
    angles = np.linspace(0, 2 * np.pi, 200)
    return center + radius * np.c_[np.cos(angles), np.sin(angles)]


def solid_share(design, center, radius):
    return (LevelSet(design, (100, 50))(around(center, radius)) > 0).mean()


def hole(center, size):
    return {"kind": "rectangle", "center": center, "size": size}


def test_opened_holes_are_closed_and_stay_so_while_an_unused_one_stays_out():
    opened = [hole((0, 40), (20, 20)), hole((85, 45), (50, 58))]  # They halve the upper bolt's rim and the pin's.
    result = bi.optimize(bracket(opened, 2, constraints={"min_volume_fraction": 0.6}))
    for center in (LOWER, UPPER, PIN):
        assert solid_share(result.design, center, 3) == solid_share(result.design, center, 5.95) == 1
    assert solid_share(result.design, SPARE, 3) == 0


def test_a_ring_that_is_joined_to_nothing_is_removed():
    moat = [hole((70, 45), (10, 30)), hole((85, 29), (40, 8)), hole((100, 45), (10, 30))]
    start, result = (bi.optimize(bracket(moat, steps, objective={"minimize": "volume"})) for steps in (0, 1))
    assert solid_share(start.design, SPARE, 4) == 1
    assert solid_share(result.design, SPARE, 3) == solid_share(result.design, SPARE, 5) == 0
    assert result.compliance == pytest.approx(start.compliance, rel=0.01)


def test_the_first_stage_keeps_the_rings_solid():
    model, start, _ = prepare(bracket([], 0), optimizing=True)
    grid = prepare_stage(model, prepare_run(model, goals_of(model.problem, None, ()), start).goals).grid
    for center in (UPPER, PIN):
        assert (grid.fixed_at(around(center, 5.9)) == 1).all()
        assert np.isnan(grid.fixed_at(around(center, 8))).all()
