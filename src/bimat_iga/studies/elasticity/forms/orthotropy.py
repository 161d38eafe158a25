"""This module states Hooke's law for an orthotropic solid in plane stress, such as a ply of a laminate.

In the material's axes, with γ = 2 ε12,

    ε11 = (σ11 − ν12 σ22) / E1,    ε22 = σ22 / E2 − ν12 σ11 / E1,    γ = σ12 / G.

Rotated into x and y, that is (σxx, σyy, σxy) = C (εxx, εyy, γxy) with a full symmetric C. Its entries are the constants
stiffness_11 to stiffness_66, in Voigt's numbering.
"""

import numpy as np

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import constant, constant_tensor, turned
from bimat_iga.problem.tables.materials import Material
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.forms.hooke import MaterialLaw

_NAMES = [[f"stiffness_{min(i, j)}{max(i, j)}" for j in (1, 2, 6)] for i in (1, 2, 6)]
C = ufl.as_matrix([[constant(name) for name in row] for row in _NAMES])


def _padded(tensor: Expr) -> Expr:
    """Pad a 2 × 2 tensor with zeros to 3 × 3."""
    return ufl.as_matrix([[tensor[0, 0], tensor[0, 1], 0], [tensor[1, 0], tensor[1, 1], 0], [0, 0, 0]])


def hooke(strain: Expr) -> Expr:
    xx, yy, xy = C * ufl.as_vector([strain[0, 0], strain[1, 1], 2 * strain[0, 1]])
    return _padded(ufl.as_matrix([[xx, xy], [xy, yy]]))


def stiffness_matrix(material: Material, degrees: float) -> Floats:
    """Return the (3, 3) matrix C of a solid whose axis 1 lies at this angle from x. The solid may be isotropic."""
    e1, e2 = material.moduli
    nu = material.poisson or 0.0
    shear = material.shear or e1 / (2 * (1 + nu))
    compliance = np.array([[1 / e1, -nu / e1, 0], [-nu / e1, 1 / e2, 0], [0, 0, 1 / shear]])
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    strain_to_axes = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    return strain_to_axes.T @ np.linalg.solve(compliance, strain_to_axes)


def orthotropic_constants(material: Material, model: str, warming: float) -> dict[str, float]:
    """Return the entries of C and of the thermal strain, along x and y. The model is always plane stress."""
    angle = material.angle or 0.0
    stiffness = stiffness_matrix(material, angle)
    first, second = material.expansions
    return {
        **dict(zip(np.ravel(_NAMES).tolist(), stiffness.ravel(), strict=True)),
        **turned("expansion", (first, second), angle),
        **turned("thermal_strain", (first * warming, second * warming), angle),
    }


ORTHOTROPIC = MaterialLaw(
    hooke=hooke,
    free_strain=lambda name: _padded(constant_tensor(name)),
    modulus=C[0, 0] + C[1, 1] + 2 * C[2, 2],  # This is the sum of the stiffness tensor's eigenvalues.
    constants=orthotropic_constants,
)
