"""The quadratic program and the BFGS matrix, on arrays alone."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import nnls

from bimat_iga.optimization.solvers.bfgs import Quadratic, inverse_hessian
from bimat_iga.optimization.solvers.qp import Elastic, solve_qp
from bimat_iga.runtime.inequalities import Inequalities


def block(values, rows, penalty):
    return Elastic(Inequalities(np.array(values, float), sparse.csr_array(rows)), np.full(len(values), penalty))


def test_example_16_4_of_nocedal_and_wright():
    rows = [[-1.0, 2], [1, 2], [1, -2], [-1, 0], [0, -1]]
    step, multipliers = solve_qp(lambda v: v / 2, np.array([-2.0, -5]), {"all": block([-2, -6, -2, 0, 0], rows, 100)})
    assert step == pytest.approx([1.4, 1.7], abs=1e-7)
    assert multipliers["all"] == pytest.approx([0.8, 0, 0, 0, 0], abs=1e-7)


def test_a_constraint_is_broken_at_its_penalty():
    """Minimize ½ d² + 2 max(5 − d, 0)."""
    step, multipliers = solve_qp(lambda v: v, np.zeros(1), {"far": block([5], [[-1.0]], 2)})
    assert step == pytest.approx([2], abs=1e-7)
    assert multipliers["far"] == pytest.approx([2], abs=1e-7)


def test_thousands_of_constraints_give_the_projection_onto_their_cone():
    rng = np.random.default_rng(0)
    rows, target = rng.normal(size=(3000, 40)) + 0.5, 3 * rng.normal(size=40)
    blocks = {name: block(np.zeros(1500), part, 1e3) for name, part in zip("ab", np.split(rows, 2), strict=True)}
    weights, _ = nnls(rows.T, target)
    assert solve_qp(lambda v: v, -target, blocks).step == pytest.approx(target - weights @ rows, abs=1e-4)


def test_a_sparse_matrix_with_a_few_outer_products_is_inverted():
    rng = np.random.default_rng(0)
    diagonal, vectors, right = rng.uniform(1, 2, 30), rng.normal(size=(4, 30)), rng.normal(size=(30, 2))
    solved = Quadratic(sparse.diags_array(diagonal), vectors).solve(right)
    assert (np.diag(diagonal) + vectors.T @ vectors) @ solved == pytest.approx(right)


def test_conjugate_secants_give_the_damped_hessian_of_a_quadratic():
    root = np.random.default_rng(0).normal(size=(6, 6))
    hessian, damping = root @ root.T, 0.3
    secants = np.array([[s, hessian @ s] for s in np.linalg.eigh(hessian)[1].T])
    inverse = inverse_hessian(Quadratic.of(sparse.csr_array((6, 6))), sparse.eye_array(6), damping, secants)
    assert inverse(hessian + damping * np.eye(6)) == pytest.approx(np.eye(6), abs=1e-9)
