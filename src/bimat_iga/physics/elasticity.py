"""Plane linear elasticity (Kosta and Amir, section 2.3).

    ∫ σ(u) : ε(v) dx = ∫ b·v dx + ∫ t·v ds,    σ = 2μ ε + λ tr(ε) I,

where ε is the strain less its thermal part. The von Mises stress is their equations 9 to 11.
"""

from typing import NamedTuple

from bimat_iga.physics.definition import Physics, WeakForm
from bimat_iga.physics.language import Expr, ufl
from bimat_iga.physics.supports import sliding, spring
from bimat_iga.physics.symbols import NORMAL, constant, constant_vector, field, test_function
from bimat_iga.problem.materials import Material


class Solid(NamedTuple):
    """A material under one load case, as numbers or as UFL expressions."""

    mu: Expr
    lam: Expr
    """Lamé's first parameter, reduced to the plane."""
    thermal_strain: Expr
    """As it enters the plane law."""
    lateral_ratio: Expr
    """σzz = lateral_ratio (σxx + σyy) + lateral_stress; both are zero in plane stress."""
    lateral_stress: Expr


def plane_solid(material: Material, model: str, temperature_change: float) -> Solid:
    if material.void:
        return Solid(0.0, 0.0, 0.0, 0.0, 0.0)
    assert material.young is not None and material.poisson is not None
    young, nu = material.young, material.poisson
    free_strain = material.expansion * temperature_change
    mu = young / (2 * (1 + nu))
    if model == "plane_stress":
        return Solid(mu, 2 * mu * nu / (1 - nu), free_strain, 0.0, 0.0)
    return Solid(mu, 2 * mu * nu / (1 - 2 * nu), (1 + nu) * free_strain, nu, -young * free_strain)


solid = Solid(*map(constant, Solid._fields))
u = field("u", 2)
v = test_function(u)
n = NORMAL
traction = field("traction", 2)


def strain(w: Expr) -> Expr:
    return ufl.sym(ufl.grad(w))


def hooke(e: Expr) -> Expr:
    return 2 * solid.mu * e + solid.lam * ufl.tr(e) * ufl.Identity(2)


def von_mises_squared(s: Expr) -> Expr:
    zz = solid.lateral_ratio * ufl.tr(s) + solid.lateral_stress
    return ((s[0, 0] - s[1, 1]) ** 2 + (s[1, 1] - zz) ** 2 + (zz - s[0, 0]) ** 2) / 2 + 3 * s[0, 1] ** 2


thermal_strain = solid.thermal_strain * ufl.Identity(2)
stress = hooke(strain(u) - thermal_strain)

ELASTICITY = Physics(
    unknown=u,
    area=WeakForm(
        bilinear=ufl.inner(hooke(strain(u)), ufl.grad(v)),
        linear=ufl.dot(constant_vector("body"), v) + ufl.inner(hooke(thermal_strain), ufl.grad(v)),
    ),
    edges={
        "load": WeakForm(linear=ufl.dot(traction - constant("pressure") * n, v)),
        "bearing": WeakForm(linear=ufl.dot(traction, n) * ufl.dot(n, v)),
        "spring": spring(u),
        "sliding": sliding(u, lambda w: hooke(strain(w)), -hooke(thermal_strain), 2 * solid.mu + abs(solid.lam)),
    },
    quantities={"strain": strain(u), "stress": stress, "von_mises_squared": von_mises_squared(stress)},
    is_displacement=True,
)
