"""This module tells whether the stress at the tip of a wedge is singular, from the conditions on its two faces.

The wedge fills 0 ≤ θ ≤ α, and its first face lies along x. The stress can be singular there for two reasons.

**The wedge has a singular mode** (Williams). An unloaded wedge has the solutions u = r^λ φ(θ), whose stress goes as
r^(λ − 1). That has no bound if 0 < Re λ < 1. With the test functions r^(−λ) ψ(θ), equilibrium becomes

    ∫ (−λ ψ ⊗ e_r + ψ′ ⊗ e_θ) : C : (λ φ ⊗ e_r + φ′ ⊗ e_θ) dθ = 0,

which is a quadratic eigenvalue problem in λ. Galerkin's method solves it here, with polynomials in θ.

**The faces' data contradict each other.** If no uniform strain meets the conditions of both faces, the stress has no
single value at the tip, and may grow as log r. An example is a shear load on one face of a right angle.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import null_space

from bimat_iga.problem.tables.materials import Material
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.forms.orthotropy import stiffness_matrix

SLACK = 2
"""Angles are known to within so many degrees. The mesh follows a smooth curve with smaller kinks than this."""
FREE, CLAMPED, TANGENTIAL, NORMAL = -1, -2, 0, 90
"""A face is FREE or CLAMPED, or else fixed along one direction, which is given in whole degrees from its tangent."""

_MARGIN = 1e-3  # An exponent this close to 0 or to 1 is that of a rigid motion or of a uniform stress.
_ISOTROPIC_EXTREMES = (2, 0, 0, 0, 2, 0, 0, 0, 1), (102, 100, 0, 100, 102, 0, 0, 0, 1)
"""These are the nine entries of C for a Poisson's ratio of 0, and of 0.495 in plane strain."""


class Wedge(NamedTuple):
    degrees: float
    """This is the angle α."""
    first_face: int
    second_face: int
    solid: Material
    fibres: int
    """Axis 1 of the solid lies at so many degrees from the first face."""


def _unit(degrees: float) -> Floats:
    return np.array([math.cos(math.radians(degrees)), math.sin(math.radians(degrees))])


def _fixed_directions(face: int, face_degrees: float) -> Floats:
    """Return the (0 to 2, 2) directions that are fixed on a face, which lies at this angle from x."""
    if face == FREE:
        return np.empty((0, 2))
    return np.eye(2) if face == CLAMPED else _unit(face_degrees + face)[None]


def _strain_matrix(direction: Floats) -> Floats:
    """Return the (3, 2) matrix from a vector w to the strain (εxx, εyy, γxy) of the gradient w ⊗ direction.

    Its transpose takes a stress (σxx, σyy, σxy) to the traction on a plane with this normal.
    """
    x, y = direction
    zero = np.zeros_like(x)
    return np.array([[x, zero], [zero, y], [y, x]])


@cache
def _legendre_tables(count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Return Gauss points on [−1, 1], their weights, and the (points, count) values and slopes of the polynomials."""
    points, weights = legendre.leggauss(count + 4)
    values = legendre.legvander(points, count - 1)
    return points, weights, values, values[:, :-1] @ legendre.legder(np.eye(count))


def exponents(degrees: float, first_face: int, second_face: int, stiffness: Floats) -> Floats:
    """Return the real parts of the wedge's exponents λ, for a (3, 3) stiffness C. The small ones are accurate."""
    angle = math.radians(degrees)
    count = 8 + math.ceil(2 * angle)  # So many polynomials stand for each component of φ.
    points, weights, values, slopes = _legendre_tables(count)

    # The columns of `basis` combine the polynomials so that both faces' Dirichlet conditions are met.
    at_first, at_second = (-1.0) ** np.arange(count), np.ones(count)
    on_first = np.kron(_fixed_directions(first_face, 0), at_first)
    on_second = np.kron(_fixed_directions(second_face, degrees), at_second)
    basis = null_space(np.vstack([on_first, on_second, np.zeros(2 * count)]))

    # These matrices give the strains of φ ⊗ e_r and of φ′ ⊗ e_θ at all Gauss points.
    thetas = angle * (points + 1) / 2
    along_r = _strain_matrix(np.array([np.cos(thetas), np.sin(thetas)]))
    along_theta = _strain_matrix(np.array([-np.sin(thetas), np.cos(thetas)]))
    radial = np.einsum("scp,pk->psck", along_r, values).reshape(3 * len(points), -1) @ basis
    angular = np.einsum("scp,pk->psck", along_theta, slopes * 2 / angle).reshape(3 * len(points), -1) @ basis
    weighted = np.kron(np.diag(weights), stiffness)

    # The problem is λ² M φ = λ G φ + K φ, and is linear in the pair (φ, λ φ).
    m, k = radial.T @ weighted @ radial, angular.T @ weighted @ angular
    coupling = angular.T @ weighted @ radial
    lower_half = np.linalg.solve(m, np.hstack([k, coupling - coupling.T]))
    upper_half = np.eye(len(m), 2 * len(m), len(m))
    return np.linalg.eigvals(np.vstack([upper_half, lower_half])).real


@lru_cache(maxsize=8192)
def _has_mode(degrees: int, first_face: int, second_face: int, stiffness: tuple[float, ...]) -> bool:
    found = exponents(degrees, first_face, second_face, np.reshape(stiffness, (3, 3)))
    return bool(((found > _MARGIN) & (found < 1 - _MARGIN)).any())


def snapped(degrees: Floats | float) -> Floats:
    """Round angles to a multiple of a right angle, where that is within the slack."""
    nearest = 90 * np.round(np.divide(degrees, 90))
    return np.where(abs(degrees - nearest) < SLACK, nearest, degrees)


def has_singular_mode(wedge: Wedge) -> bool:
    """Tell whether the wedge has a singular mode, in any isotropic solid or in its own orthotropic one.

    Both extremes of Poisson's ratio are tried, so that all isotropic solids get the same answer, on the safe side. That
    answer has to hold at every whole angle within the slack of the wedge's own.
    """
    faces = wedge.first_face, wedge.second_face
    if wedge.solid.orthotropic:
        own_stiffness = tuple(stiffness_matrix(wedge.solid, wedge.fibres).flat)
        if _has_mode(max(round(float(snapped(wedge.degrees))), 1), *faces, own_stiffness):
            return True
    narrowest = max(math.ceil(wedge.degrees - SLACK), 1)
    widest = min(math.floor(wedge.degrees + SLACK), 360)
    for degrees in range(narrowest, widest + 1):
        if not any(_has_mode(degrees, *faces, stiffness) for stiffness in _ISOTROPIC_EXTREMES):
            return False
    return True


def _has_uniform_solution(wedge: Wedge, degrees: float, tractions: Floats) -> bool:
    """Tell whether a uniform displacement gradient meets both faces' conditions, under their (2, 2) tractions."""
    stiffness = stiffness_matrix(wedge.solid, wedge.fibres) / wedge.solid.moduli[0]
    # The four unknowns are ∂u/∂x and then ∂u/∂y.
    to_stress = stiffness @ np.hstack([_strain_matrix(axis) for axis in np.eye(2)])
    rows, given = [], []
    faces = (wedge.first_face, 0.0, _unit(-90)), (wedge.second_face, degrees, _unit(degrees + 90))
    for (face, face_degrees, outward), traction in zip(faces, tractions, strict=True):
        fixed = _fixed_directions(face, face_degrees)
        free = np.eye(2) - fixed.T @ fixed
        rows += [np.kron(_unit(face_degrees), fixed), free @ _strain_matrix(outward).T @ to_stress]
        given += [np.zeros(len(fixed)), free @ traction]
    matrix, right_side = np.vstack(rows), np.concatenate(given)
    misfit = right_side - matrix @ np.linalg.lstsq(matrix, right_side, rcond=1e-9)[0]
    return bool(np.linalg.norm(misfit) <= 1e-6 * np.linalg.norm(tractions))


def is_singular_under_traction(wedge: Wedge, on_first_face: bool, direction: int) -> bool:
    """Tell whether a traction on one face alone contradicts the other's conditions. It is TANGENTIAL or NORMAL."""
    degrees = float(snapped(wedge.degrees))
    if on_first_face:
        tractions = np.array([_unit(direction), np.zeros(2)])
    else:
        tractions = np.array([np.zeros(2), _unit(degrees + direction)])
    return not _has_uniform_solution(wedge, degrees, tractions)


def is_singular_when_warmed(wedge: Wedge) -> bool:
    """Tell whether thermal strain contradicts the faces' conditions. It acts like the tractions of its stress."""
    degrees = float(snapped(wedge.degrees))
    axes = _unit(wedge.fibres), _unit(wedge.fibres + 90)
    strain = sum(rate * _strain_matrix(axis) @ axis for rate, axis in zip(wedge.solid.expansions, axes, strict=True))
    stress = stiffness_matrix(wedge.solid, wedge.fibres) @ strain
    tractions = np.array([_strain_matrix(_unit(outward)).T @ stress for outward in (-90, degrees + 90)])
    return not _has_uniform_solution(wedge, degrees, tractions)
