"""Plane linear elasticity in UFL: the one definition of the mechanics."""

from typing import NamedTuple

from bimat_iga.physics.language import Expr, ufl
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
    young, nu, free_strain = material.young, material.poisson, material.expansion * temperature_change
    mu = young / (2 * (1 + nu))
    if model == "plane_stress":
        return Solid(mu, 2 * mu * nu / (1 - nu), free_strain, 0.0, 0.0)
    return Solid(mu, 2 * mu * nu / (1 - 2 * nu), (1 + nu) * free_strain, nu, -young * free_strain)


def strain(u: Expr) -> Expr:
    return ufl.sym(ufl.grad(u))


def hooke(e: Expr, solid: Solid) -> Expr:
    return 2 * solid.mu * e + solid.lam * ufl.tr(e) * ufl.Identity(2)


def stress(u: Expr, solid: Solid) -> Expr:
    return hooke(strain(u) - solid.thermal_strain * ufl.Identity(2), solid)


def von_mises_squared(s: Expr, solid: Solid) -> Expr:
    zz = solid.lateral_ratio * ufl.tr(s) + solid.lateral_stress
    return ((s[0, 0] - s[1, 1]) ** 2 + (s[1, 1] - zz) ** 2 + (zz - s[0, 0]) ** 2) / 2 + 3 * s[0, 1] ** 2


def stiffness(u: Expr, v: Expr, solid: Solid) -> Expr:
    return ufl.inner(hooke(strain(u), solid), ufl.grad(v))


def body_work(v: Expr, solid: Solid, body_force: Expr) -> Expr:
    """Virtual work per area of the body force and of the thermal load."""
    return ufl.dot(body_force, v) + ufl.inner(hooke(solid.thermal_strain * ufl.Identity(2), solid), ufl.grad(v))


def edge_work(v: Expr, traction: Expr, pressure: Expr, normal: Expr) -> Expr:
    return ufl.dot(traction - pressure * normal, v)
