"""This module states the kinematics of a body of revolution: x is the radius, y the axis, and z the hoop direction.

A ring that moves outward stretches, so εzz = uₓ / x. Spin pulls each ring outward with ρ ω² x per volume, and the
constant "centrifugal" is ρ ω². No form holds the factor 2π x, since the mesh's `Measure` puts it on every integral.
"""

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import POSITION, constant, constant_vector
from bimat_iga.studies.elasticity.forms.hooke import Kinematics

radius = POSITION[0]


def hoop_strain(displacement: Expr) -> Expr:
    return displacement[0] / radius


def sampled_hoop_strain(displacement: Expr) -> Expr:
    """Return the hoop strain at any point. On the axis uₓ and x both vanish, and their ratio tends to ∂uₓ/∂x."""
    is_off_axis = ufl.gt(radius, constant("axis_width"))
    return ufl.conditional(is_off_axis, hoop_strain(displacement), displacement[0].dx(0))


AXISYMMETRIC = Kinematics(
    strain_across=hoop_strain,
    sampled_strain_across=sampled_hoop_strain,
    body_force=constant_vector("body") + ufl.as_vector([constant("centrifugal") * radius, 0]),
)
