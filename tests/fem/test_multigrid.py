"""Geometric multigrid against the direct solver, and the choice between them."""

import json

import numpy as np
import pytest
from cases import HOLES, RING, TILTED, circle, plate
from launch import python, succeeds
from scipy import sparse

import bimat_iga as bi
from bimat_iga.fem.solvers import blocks, options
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


@pytest.mark.parametrize("components", [1, 2, 5])
def test_a_coarse_matrix_is_the_dense_galerkin_product(components):
    rng = np.random.default_rng(0)
    half, scalar = (rng.normal(size=shape) * (rng.random(shape) < 0.2) for shape in ((12 * components,) * 2, (12, 7)))
    product = blocks.galerkin_product(sparse.bsr_array(half, blocksize=(components,) * 2), sparse.csr_array(scalar))
    prolongation = np.kron(scalar, np.eye(components))
    expected = prolongation.T @ (half + half.T) @ prolongation
    in_upper_blocks = np.kron(np.triu(np.ones((7, 7))), np.ones((components, components)))
    np.testing.assert_allclose(blocks.summed_triangle(product).toarray(), in_upper_blocks * expected, atol=1e-12)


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


@pytest.mark.parametrize("ranks", [2, 3])
def test_several_ranks_agree_with_one(ranks):
    changes = SMALL | HOLES | {"design.shapes": [TILTED]}
    script = (
        "import json, sys, bimat_iga as bi\n"
        "state = bi.analyze(bi.example('plate', json.loads(sys.argv[1])))\n"
        "print(json.dumps([state.summary['solver'], state.compliance]))"
    )
    printed = succeeds(python("-c", script, json.dumps(changes | MULTIGRID), ranks=ranks))
    solver, compliance = json.JSONDecoder().raw_decode(printed)[0]
    assert solver == "multigrid"
    assert compliance == pytest.approx(bi.analyze(bi.example("plate", changes)).compliance, rel=1e-9)
