"""The symbols that every integrand is written in, and its pull-back to the reference square.

As in tIGAr, each element is a unit square of its own, and the geometry is one more cubic field on
it. Every number is a coefficient, so no new problem compiles a form again.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bimat_iga.physics import elasticity
from bimat_iga.physics.elasticity import Solid
from bimat_iga.physics.language import Expr, expand, substitute, ufl
from bimat_iga.runtime.errors import InputError

QUADRATURE_DEGREE = 7
"""Four Gauss points each way, which is exact for the patch test on curved elements."""
NUMBERS = (*Solid._fields, "body_x", "body_y", "pressure", "stress_scale", "p", "zero")
"""The constants of an element, in the order of the columns that hold them."""

SQUARE = ufl.Mesh(ufl.VectorElement("Q", ufl.quadrilateral, 1))
CUBICS = ufl.FunctionSpace(SQUARE, ufl.VectorElement("DQ", ufl.quadrilateral, 3))
CONSTANTS = ufl.Coefficient(ufl.FunctionSpace(SQUARE, ufl.VectorElement("DQ", ufl.quadrilateral, 0, dim=len(NUMBERS))))
FIELDS = {name: ufl.Coefficient(CUBICS) for name in ("x", "u", "adjoint", "traction", "test")}
NORMAL = ufl.FacetNormal(SQUARE)

NUMBER = {name: CONSTANTS[column] for column, name in enumerate(NUMBERS)}
SOLID = Solid(*(NUMBER[name] for name in Solid._fields))
BODY_FORCE = ufl.as_vector([NUMBER["body_x"], NUMBER["body_y"]])


@dataclass(frozen=True)
class Fields:
    """What an integrand may use, as UFL expressions. `ufl.grad` of them is the physical gradient."""

    u: Expr
    """The displacement."""
    x: Expr
    """The position."""
    n: Expr
    """On an edge or the interface, the unit normal out of the material that is integrated on."""
    strain: Expr
    stress: Expr
    """The 2 × 2 stress in the plane, thermal part included."""
    von_mises: Expr


_stress = elasticity.stress(FIELDS["u"], SOLID)
VON_MISES_SQUARED = elasticity.von_mises_squared(_stress, SOLID)
AT = Fields(
    FIELDS["u"],
    ufl.SpatialCoordinate(SQUARE),
    NORMAL,
    elasticity.strain(FIELDS["u"]),
    _stress,
    ufl.sqrt(VON_MISES_SQUARED),
)

Integrand = Callable[[Fields], Expr]


def stiffness(at: Fields, v: Expr = FIELDS["test"]) -> Expr:
    return elasticity.stiffness(at.u, v, SOLID)


def body_work(_: Fields, v: Expr = FIELDS["test"]) -> Expr:
    return elasticity.body_work(v, SOLID, BODY_FORCE)


def edge_work(at: Fields, v: Expr = FIELDS["test"]) -> Expr:
    return elasticity.edge_work(v, FIELDS["traction"], NUMBER["pressure"], at.n)


def _has(expression: Expr, wanted: Callable[[Expr], bool]) -> bool:
    return any(map(wanted, ufl.corealg.traversal.unique_pre_traversal(expression)))


@lru_cache(maxsize=256)
def on_reference(integrand: Integrand, over: str, on_side: bool) -> Expr:
    """The integrand in the square's coordinates, weighted for "area", "length" or "points"."""
    physical = expand(integrand(AT))
    grad = ufl.classes.Grad
    if _has(physical, lambda node: isinstance(node, grad) and isinstance(node.ufl_operands[0], grad)):
        raise InputError("An integrand holds second derivatives of u. Use u, its gradient, the stress, x and n.")
    if not on_side and _has(physical, lambda node: node == NORMAL):
        raise InputError('An integrand uses the normal n inside a material. Integrate over an edge or "interface".')
    jacobian = ufl.grad(FIELDS["x"])
    area, cofactor = ufl.det(jacobian), ufl.cofac(jacobian)
    inverse = cofactor.T / area
    stretched = ufl.dot(cofactor, NORMAL)
    length = ufl.sqrt(ufl.dot(stretched, stretched))
    mapped = {ufl.grad(field): ufl.dot(ufl.grad(field), inverse) for field in FIELDS.values()}
    pulled = substitute(physical, {**mapped, AT.x: FIELDS["x"], NORMAL: stretched / length})
    return expand(pulled * {"area": area, "length": length, "points": 1}[over])


def number_table(solids: list[Solid], body_force: tuple[float, float]) -> np.ndarray:
    """(materials, len(NUMBERS)) constants for one load case."""
    table = np.zeros((len(solids), len(NUMBERS)))
    table[:, : len(Solid._fields)] = solids
    table[:, [NUMBERS.index("body_x"), NUMBERS.index("body_y")]] = body_force
    return table
