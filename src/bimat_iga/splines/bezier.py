"""The bicubic Bézier element on the unit square.

Its 16 points are numbered 4 j + i, with i along ξ and j along η. Corners run counter-clockwise
from (0, 0), and side k leads from corner k to corner k + 1.
"""

from functools import cache
from math import comb

import numpy as np

from bimat_iga.runtime.arrays import Floats

NODES = np.linspace(0.0, 1.0, 4)

TURNS = np.array([np.rot90(np.arange(16).reshape(4, 4), k).ravel() for k in range(4)])
"""Row k renumbers an element so that its side k becomes side 0, the side η = 0."""


def bernstein(t: Floats, degree: int = 3) -> Floats:
    """Bernstein polynomials at the (n,) parameters, as (n, degree + 1)."""
    t = np.asarray(t, float)
    weights = [comb(degree, k) for k in range(degree + 1)]
    return np.vander(t, degree + 1, increasing=True) * np.vander(1 - t, degree + 1) * weights


def bernstein_slopes(t: Floats) -> Floats:
    """First derivatives of the cubic Bernstein polynomials, as (n, 4)."""
    return 3 * bernstein(t, 2) @ np.diff(np.eye(4), axis=0)


def square_grid(t: Floats) -> Floats:
    """The (n², 2) tensor grid of the parameters, with ξ running fastest."""
    return np.stack(np.meshgrid(t, t), axis=-1).reshape(-1, 2)


def shape_functions(points: Floats) -> Floats:
    """Values, ξ-derivatives and η-derivatives at (n, 2) points, as (3, n, 16)."""
    along, up = bernstein(points[:, 0]), bernstein(points[:, 1])
    pairs = (along, up), (bernstein_slopes(points[:, 0]), up), (along, bernstein_slopes(points[:, 1]))
    return np.array([(b[:, :, None] * a[:, None, :]).reshape(-1, 16) for a, b in pairs])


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
    to_bernstein = np.linalg.pinv(bernstein(t, 5))
    return shape_functions(square_grid(t))[1:], np.kron(to_bernstein, to_bernstein)


def scaled_jacobians(nets: Floats, samples: int = 6) -> Floats:
    """Smallest sine of the angle between the parameter lines of each (elements, 16, 2) net.

    The determinant is a biquintic, so positive Bernstein coefficients prove that an element is
    not folded. The elements without that proof are sampled densely.
    """
    derivatives, to_bernstein = _jacobian_tables(samples)
    smallest = np.empty(len(nets))
    doubtful = np.zeros(len(nets), bool)
    for start in range(0, len(nets), 512):
        part = slice(start, start + 512)
        (xa, xb), (ya, yb) = derivatives @ np.ascontiguousarray(nets[part].T)[:, None]
        determinant = xa * yb - xb * ya
        lengths = np.sqrt((xa * xa + ya * ya) * (xb * xb + yb * yb))
        smallest[part] = (determinant / np.maximum(lengths, 1e-300)).min(axis=0)
        doubtful[part] = (to_bernstein @ determinant).min(axis=0) <= 0
    if samples == 6 and doubtful.any():
        smallest[doubtful] = scaled_jacobians(nets[doubtful], 31)
    return smallest
