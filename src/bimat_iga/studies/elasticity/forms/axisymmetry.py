"""A body of revolution: x is the radius, y the axis, and z the hoop direction.

A ring that moves outward stretches, so εzz = uₓ / x. Spin pulls each ring outward with ρ ω² x per volume. The factor
2π x of every integral belongs to the mesh, and so to every physics on it; see `SplineMesh.revolved`.
"""

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.symbols import POSITION, constant, constant_vector
from bimat_iga.studies.elasticity.forms.hooke import Kinematics

radius = POSITION[0]


def hoop_strain(w: Expr) -> Expr:
    return w[0] / radius


def sampled_hoop_strain(w: Expr) -> Expr:
    """On the axis uₓ and x both vanish, and their ratio is the slope. No Gauss point lies there, but samples do."""
    return ufl.conditional(ufl.gt(radius, constant("axis_width")), hoop_strain(w), w[0].dx(0))


AXISYMMETRIC = Kinematics(
    strain_across=hoop_strain,
    sampled_strain_across=sampled_hoop_strain,
    body_force=constant_vector("body") + ufl.as_vector([constant("centrifugal") * radius, 0]),
)
