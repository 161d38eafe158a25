"""This module evaluates the bicubic Bézier element, x(ξ, η) = Σ Bᵢ(ξ) Bⱼ(η) P[4 j + i], and tests it for folds.

The Bᵢ are the Bernstein polynomials on [0, 1], and the 16 points P are the element's net. Every element of the
mechanical model of Kosta and Amir (section 2.2.2) is kept in this form, and numbered as follows.

                 side 2
             12  13  14  15
              8   9  10  11             η        Corners run counter-clockwise from (0, 0),
     side 3   4   5   6   7   side 1    ↑        and side k leads from corner k to corner k + 1.
              0   1   2   3             + → ξ
                 side 0
"""

from functools import cache
from math import comb

import numpy as np

from bimat_iga.runtime.arrays import Floats, Mask

TINY = 1e-300  # This keeps a divisor off zero, and is too small to change any other number.
NODES = np.linspace(0.0, 1.0, 4)  # A cubic is interpolated at these evenly spaced parameters.

TURNS = np.array([np.rot90(np.arange(16).reshape(4, 4), k).ravel() for k in range(4)])
"""Row k lists an element's 16 points after the rotation that makes its side k side 0, the side η = 0."""
CORNERS = TURNS[:, 0]  # The four corners are the points 0, 3, 15 and 12.

_JACOBIAN_DEGREE = 5  # The determinant multiplies a cubic by a quadratic in each direction.
_DENSE_SAMPLES = 31  # A doubtful element gets six samples each way that fix the determinant, and five in each gap.
_BATCH = 512  # This many elements are sampled at once, which bounds the temporary arrays.


def bernstein(t: Floats, degree: int = 3) -> Floats:
    """Evaluate the Bernstein polynomials at the (n,) parameters, as (n, degree + 1)."""
    t = np.asarray(t, float)
    weights = [comb(degree, k) for k in range(degree + 1)]
    rising = np.vander(t, degree + 1, increasing=True)  # tᵏ
    falling = np.vander(1 - t, degree + 1)  # (1 - t)ⁿ⁻ᵏ
    return rising * falling * weights


def bernstein_slopes(t: Floats) -> Floats:
    """Evaluate the first derivatives of the cubic Bernstein polynomials at the (n,) parameters, as (n, 4)."""
    return 3 * bernstein(t, 2) @ np.diff(np.eye(4), axis=0)


def square_grid(t: Floats) -> Floats:
    """Return the (n², 2) tensor grid of the (n,) parameters, with ξ running fastest."""
    return np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2)


def tensor_product(along: Floats, up: Floats) -> Floats:
    """Multiply (n, 4) factors along ξ by (n, 4) factors along η, which gives (n, 16) in the order of the net."""
    return (up[:, :, None] * along[:, None, :]).reshape(-1, 16)


def shape_functions(points: Floats) -> Floats:
    """Evaluate the 16 shape functions, their ξ-derivatives and their η-derivatives at (n, 2) points, as (3, n, 16)."""
    xi, eta = points[:, 0], points[:, 1]
    along, up = bernstein(xi), bernstein(eta)
    values = tensor_product(along, up)
    by_xi = tensor_product(bernstein_slopes(xi), up)
    by_eta = tensor_product(along, bernstein_slopes(eta))
    return np.array([values, by_xi, by_eta])


def gauss(count: int) -> tuple[Floats, Floats]:
    """Return the points and the weights of the Gauss-Legendre rule on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


TO_NODES = shape_functions(square_grid(NODES))[0]
"""This (16, 16) matrix takes an element's Bézier coefficients to its values on the tensor grid of NODES."""
FROM_NODES = np.linalg.inv(TO_NODES)


@cache
def _jacobian_tables(count: int) -> tuple[Floats, Floats]:
    """Tabulate the shape functions' derivatives on a grid, and the map from values there to Bernstein coefficients."""
    t = np.linspace(0, 1, count)
    to_bernstein = np.linalg.pinv(bernstein(t, _JACOBIAN_DEGREE))
    return shape_functions(square_grid(t))[1:], np.kron(to_bernstein, to_bernstein)


def scaled_jacobians(nets: Floats) -> Floats:
    """Return the smallest scaled Jacobian in each of the (elements, 16, 2) nets. A folded element has a negative one.

    The scaled Jacobian is the sine of the angle between the parameter lines. Its numerator is a biquintic, so positive
    Bernstein coefficients prove that an element is not folded. The elements without that proof are sampled densely.
    """
    smallest, doubtful = _sample_jacobians(nets, _JACOBIAN_DEGREE + 1)
    if doubtful.any():
        smallest[doubtful], _ = _sample_jacobians(nets[doubtful], _DENSE_SAMPLES)
    return smallest


def _sample_jacobians(nets: Floats, samples: int) -> tuple[Floats, Mask]:
    """Return each net's smallest scaled Jacobian on a grid, and mark the nets that are not proved to be unfolded."""
    derivatives, to_bernstein = _jacobian_tables(samples)
    smallest = np.empty(len(nets))
    doubtful = np.zeros(len(nets), bool)
    for start in range(0, len(nets), _BATCH):
        batch = slice(start, start + _BATCH)
        coordinates = np.ascontiguousarray(nets[batch].T)  # (2, 16, elements)
        (x_xi, x_eta), (y_xi, y_eta) = derivatives @ coordinates[:, None]
        determinant = x_xi * y_eta - x_eta * y_xi
        lengths = np.sqrt((x_xi * x_xi + y_xi * y_xi) * (x_eta * x_eta + y_eta * y_eta))
        smallest[batch] = (determinant / np.maximum(lengths, TINY)).min(axis=0)
        doubtful[batch] = (to_bernstein @ determinant).min(axis=0) <= 0
    return smallest, doubtful
