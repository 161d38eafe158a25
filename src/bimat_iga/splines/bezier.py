"""The bicubic Bézier element on the unit square: x(ξ, η) = Σ Bᵢ(ξ) Bⱼ(η) P[4 j + i].

Every element of the mechanical model of Kosta and Amir (section 2.2.2) is kept in this form.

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

TINY = 1e-300
"""Keeps a divisor off zero, and is too small to change any other."""

NODES = np.linspace(0.0, 1.0, 4)
"""The evenly spaced parameters at which a cubic is interpolated."""

TURNS = np.array([np.rot90(np.arange(16).reshape(4, 4), k).ravel() for k in range(4)])
"""Row k renumbers an element so that its side k becomes side 0, the side η = 0."""
CORNERS = TURNS[:, 0]
"""The points at the four corners: 0, 3, 15 and 12."""

_JACOBIAN_DEGREE = 5
"""The determinant multiplies a cubic by a quadratic in each direction."""
_DENSE_SAMPLES = 31
"""Samples each way in a doubtful element: the six that fix the determinant, and five in each gap."""
_BATCH = 512
"""Elements sampled at once, which bounds the temporary arrays."""


def bernstein(t: Floats, degree: int = 3) -> Floats:
    """Bernstein polynomials at the (n,) parameters, as (n, degree + 1)."""
    t = np.asarray(t, float)
    weights = [comb(degree, k) for k in range(degree + 1)]
    rising = np.vander(t, degree + 1, increasing=True)  # tᵏ
    falling = np.vander(1 - t, degree + 1)  # (1 - t)ⁿ⁻ᵏ
    return rising * falling * weights


def bernstein_slopes(t: Floats) -> Floats:
    """First derivatives of the cubic Bernstein polynomials, as (n, 4)."""
    return 3 * bernstein(t, 2) @ np.diff(np.eye(4), axis=0)


def square_grid(t: Floats) -> Floats:
    """The (n², 2) tensor grid of the parameters, with ξ running fastest."""
    return np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2)


def tensor_product(along: Floats, up: Floats) -> Floats:
    """(n, 16) products of (n, 4) factors along ξ and (n, 4) factors along η."""
    return (up[:, :, None] * along[:, None, :]).reshape(-1, 16)


def shape_functions(points: Floats) -> Floats:
    """Values, ξ-derivatives and η-derivatives at (n, 2) points, as (3, n, 16)."""
    xi, eta = points[:, 0], points[:, 1]
    along, up = bernstein(xi), bernstein(eta)
    values = tensor_product(along, up)
    by_xi = tensor_product(bernstein_slopes(xi), up)
    by_eta = tensor_product(along, bernstein_slopes(eta))
    return np.array([values, by_xi, by_eta])


def gauss(count: int) -> tuple[Floats, Floats]:
    """Gauss points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


TO_NODES = shape_functions(square_grid(NODES))[0]
"""(16, 16): from Bézier points to the values at the evenly spaced nodes."""
FROM_NODES = np.linalg.inv(TO_NODES)


@cache
def _jacobian_tables(count: int) -> tuple[Floats, Floats]:
    """Derivatives on a grid, and the map from samples there to Bernstein coefficients."""
    t = np.linspace(0, 1, count)
    to_bernstein = np.linalg.pinv(bernstein(t, _JACOBIAN_DEGREE))
    return shape_functions(square_grid(t))[1:], np.kron(to_bernstein, to_bernstein)


def scaled_jacobians(nets: Floats) -> Floats:
    """Smallest sine of the angle between the parameter lines of each (elements, 16, 2) net.

    The determinant is a biquintic, so positive Bernstein coefficients prove that an element is
    not folded. The elements without that proof are sampled densely.
    """
    smallest, doubtful = _sample_jacobians(nets, _JACOBIAN_DEGREE + 1)
    if doubtful.any():
        smallest[doubtful], _ = _sample_jacobians(nets[doubtful], _DENSE_SAMPLES)
    return smallest


def _sample_jacobians(nets: Floats, samples: int) -> tuple[Floats, Mask]:
    """Each net's smallest sine on a grid, and whether a coefficient of its determinant fails to be positive."""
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
