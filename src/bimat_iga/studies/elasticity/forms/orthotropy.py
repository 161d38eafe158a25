"""Orthotropic solids in plane stress, such as a ply of a laminate.

In the material's axes, with γ = 2 ε12,

    ε11 = (σ11 − ν12 σ22) / E1,    ε22 = σ22 / E2 − ν12 σ11 / E1,    γ = σ12 / G.

Turned into x and y, that is (σxx, σyy, σxy) = C (εxx, εyy, γxy) with a full symmetric C.
"""

import numpy as np

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import constant, constant_tensor, turned
from bimat_iga.problem.tables.materials import Material
from bimat_iga.studies.elasticity.forms.hooke import MaterialLaw

_NAMES = [[f"stiffness_{min(i, j)}{max(i, j)}" for j in (1, 2, 6)] for i in (1, 2, 6)]
C = ufl.as_matrix([[constant(name) for name in row] for row in _NAMES])


def _padded(s: Expr) -> Expr:
    return ufl.as_matrix([[s[0, 0], s[0, 1], 0], [s[1, 0], s[1, 1], 0], [0, 0, 0]])


def hooke(e: Expr) -> Expr:
    xx, yy, xy = C * ufl.as_vector([e[0, 0], e[1, 1], 2 * e[0, 1]])
    return _padded(ufl.as_matrix([[xx, xy], [xy, yy]]))


def orthotropic_constants(material: Material, _: str, warming: float) -> dict[str, float]:
    (e1, e2), nu = material.moduli, material.poisson or 0.0
    shear = material.shear or e1 / (2 * (1 + nu))
    compliance = np.array([[1 / e1, -nu / e1, 0], [-nu / e1, 1 / e2, 0], [0, 0, 1 / shear]])
    angle = material.angle or 0.0
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    strain_to_axes = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    stiffness = strain_to_axes.T @ np.linalg.solve(compliance, strain_to_axes)
    first, second = material.expansions
    return {
        **dict(zip(np.ravel(_NAMES).tolist(), stiffness.ravel(), strict=True)),
        **turned("expansion", (first, second), angle),
        **turned("thermal_strain", (first * warming, second * warming), angle),
    }


ORTHOTROPIC = MaterialLaw(
    hooke=hooke,
    free_strain=lambda name: _padded(constant_tensor(name)),
    modulus=C[0, 0] + C[1, 1] + 2 * C[2, 2],  # the sum of its eigenvalues
    constants=orthotropic_constants,
)
