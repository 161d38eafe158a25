"""Svanberg's two test problems."""

import numpy as np
import pytest

from bimat_iga.optimization.solvers.mma import adapt_asymptotes, mma_step


def minimize(functions, x, low, high):
    distances, before = np.full(len(x), (high - low) / 2), np.zeros(len(x))
    for _ in range(60):
        values, gradients = functions(x)
        step = mma_step(x, gradients, values[1:], distances, np.full(len(x), low), np.full(len(x), high)) - x
        x, distances, before = x + step, adapt_asymptotes(distances, step, before, high - low), step
    return functions(x)[0]


def test_beam():
    loads = np.array([61, 37, 19, 7, 1])

    def beam(x):
        return np.array([0.0624 * x.sum(), loads @ x**-3 - 1]), np.array([np.full(5, 0.0624), -3 * loads * x**-4])

    weight, excess = minimize(beam, np.full(5, 5.0), 1, 10)
    assert weight == pytest.approx(1.33996, abs=1e-5)
    assert excess < 1e-8


@pytest.mark.parametrize("start", [(4, 3, 2), (0.1, 0.1, 0.1)], ids=["feasible", "infeasible"])
def test_toy(start):
    centers = np.array([[0, 0, 0], [5, 2, 1], [3, 4, 3]])
    distance, *excesses = minimize(
        lambda x: (((x - centers) ** 2).sum(axis=1) - [0, 9, 9], 2 * (x - centers)), np.array(start, float), 0, 5
    )
    assert distance == pytest.approx(8.77025, abs=1e-5)
    assert max(excesses) < 1e-8


def test_rounding_in_the_gradients_moves_a_step_of_mma_by_rounding_alone():
    rng = np.random.default_rng(0)
    x, distances = np.full(500, 0.5), np.full(500, 0.3)
    for _ in range(100):
        gradients = np.array([-rng.random(500), np.ones(500), rng.random(500)]) / 500
        rounded = gradients * (1 + 1e-15 * rng.normal(size=gradients.shape))
        first, second = (mma_step(x, each, np.zeros(2), distances, x - 0.2, x + 0.2) for each in (gradients, rounded))
        assert np.abs(first - second).max() < 1e-12
