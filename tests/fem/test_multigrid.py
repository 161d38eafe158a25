"""Geometric multigrid against the direct solver, and the choice between them."""

import json

import numpy as np
import pytest
from cases import HOLES, RING, TILTED, circle, plate
from launch import python, succeeds

import bimat_iga as bi
from bimat_iga.fem.solvers import options
from bimat_iga.studies.elasticity.statics import displacement_of

SMALL = {"mesh.cells": 6, "mesh.refine": 2}
MULTIGRID = {"solver.method": "multigrid"}


def iterations(state):
    return displacement_of(state._solution).system._ksp._ksp.getIterationNumber()


@pytest.mark.parametrize(
    "changes",
    [
        {},
        HOLES,
        RING,
        {"mesh.refine": 1},
        {"mesh.local": True, "mesh.refine": 3},
        {"materials.inclusion.young": 2e6},
    ],
    ids=["plain", "holes", "ring", "one level", "local", "contrast"],
)
def test_it_agrees_with_the_direct_solver_in_few_iterations(changes):
    direct, other = (bi.analyze(plate(TILTED, **SMALL | changes | method)) for method in ({}, MULTIGRID))
    assert (direct.summary["solver"], other.summary["solver"]) == ("direct", "multigrid")
    assert other.compliance == pytest.approx(direct.compliance, rel=1e-9)
    expected = direct.gradient(bi.StressNorm())
    np.testing.assert_allclose(other.gradient(bi.StressNorm()), expected, atol=1e-7 * np.abs(expected).max())
    assert iterations(other) <= 20


def test_it_converges_where_the_cycle_is_indefinite():
    assert bi.analyze(bi.example("flywheel", MULTIGRID)).summary["solver"] == "multigrid"


def test_the_iterations_do_not_grow_with_the_mesh():
    coarse, fine = (bi.analyze(plate(circle(2), **SMALL | MULTIGRID | {"mesh.refine": n})) for n in (2, 4))
    assert iterations(fine) <= iterations(coarse) + 1


def test_the_direct_solver_takes_over_with_a_note(tmp_path):
    solver = {"method": "multigrid", "petsc_options": {"ksp_max_it": 1}}
    state = bi.analyze(plate(**SMALL, **{"materials.inclusion.young": 200}, solver=solver))
    assert state.compliance == pytest.approx(50, rel=1e-10)
    assert state.summary["solver"] == "direct"
    state.save(tmp_path)
    assert "Multigrid did not converge" in (tmp_path / "report.html").read_text()


def test_modes_are_found_beside_it():
    heavy = {"materials.matrix.density": 1, "materials.inclusion.density": 2, "vibration.modes": 2}
    clamped = SMALL | heavy | {"supports": [{"edge": "left", "fix": "xy"}]}
    direct, other = (bi.analyze(plate(TILTED, **clamped | method)).summary for method in ({}, MULTIGRID))
    assert other["solver"] == "multigrid"
    assert other["frequencies"] == pytest.approx(direct["frequencies"], rel=1e-9)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, "multigrid"),
        ({"mesh.refine": 1}, "direct"),
        ({"solver.method": "direct"}, "direct"),
        ({"solver.petsc_options": {"pc_factor_mat_solver_type": "mumps"}}, "direct"),
        ({"domain.model": "plane_strain", "materials.matrix.poisson": 0.4999}, "direct"),
        ({"loads": [{"edge": "right", "traction": [10, k], "case": f"pull {k}"} for k in range(5)]}, "direct"),
    ],
    ids=["large", "small", "stated", "options of a factorization", "rubber", "many load cases"],
)
def test_the_default_takes_it_for_large_problems_that_suit_it(monkeypatch, changes, expected):
    monkeypatch.setattr(options, "_FEWEST_FOR_MULTIGRID", bi.analyze(plate(**SMALL)).summary["unknowns"])
    assert bi.analyze(plate(**SMALL | changes)).summary["solver"] == expected


def test_two_ranks_agree_with_one():
    changes = SMALL | HOLES | {"design.shapes": [TILTED]}
    script = (
        "import json, sys, bimat_iga as bi\n"
        "state = bi.analyze(bi.example('plate', json.loads(sys.argv[1])))\n"
        "print(json.dumps([state.summary['solver'], state.compliance]))"
    )
    printed = succeeds(python("-c", script, json.dumps(changes | MULTIGRID), ranks=2))
    solver, compliance = json.JSONDecoder().raw_decode(printed)[0]
    assert solver == "multigrid"
    assert compliance == pytest.approx(bi.analyze(bi.example("plate", changes)).compliance, rel=1e-9)
