"""Differentiable maps compose by the chain rule, also where several later maps read one result."""

import numpy as np
from scipy import sparse

from bimat_iga.meshing.place.trace import Traced, derived, linear, stacked, variable

X = np.array([1.0, 2.0, 3.0])


def squared(x):
    return x**2, lambda gradient: 2 * x * gradient


def test_a_chain_has_the_closed_form_gradient():
    matrix = np.array([[1.0, 0, 2], [0, -1, 4]])
    x = variable(X)
    result = x.then(linear(sparse.csr_array(matrix))).then(squared)
    np.testing.assert_allclose(result.value, [49, 100])
    np.testing.assert_allclose(result.gradient(np.ones(2), x), 2 * matrix.T @ matrix @ X)


def test_a_result_that_is_read_twice_is_pulled_back_once_with_the_sum():
    pulled = []

    def watched(x):
        def pull_back(gradient):
            pulled.append(gradient)
            return gradient

        return x, pull_back

    x = variable(X)
    square = x.then(watched).then(squared)
    both = stacked([square, square.then(squared)])
    np.testing.assert_allclose(both.gradient(np.ones(6), x), 2 * X + 4 * X**3)
    assert len(pulled) == 1


def test_constants_add_nothing_to_the_gradient():
    x, constant = variable(X), Traced(X + 1).then(squared)
    product = derived(x.value * constant.value, lambda g: (g * constant.value, g * x.value), x, constant)
    np.testing.assert_allclose(product.gradient(np.ones(3), x), [4, 9, 16])
    np.testing.assert_array_equal(constant.gradient(np.ones(3), x), np.zeros(3))
