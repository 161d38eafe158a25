"""An integrand, pulled back from the part to the unit square.

With the geometry x(ξ, η) and its Jacobian J, gradients become ∇f = ∇ξf J⁻¹, and the area element is det J. Every side
is turned to η = 0, where ∂x/∂ξ is the tangent and has the element on its left.
"""

from functools import lru_cache

from bimat_iga.physics.language import Expr, expand, substitute, ufl
from bimat_iga.physics.symbols import DEPTH, NORMAL, POSITION, FieldSymbol, field, symbols_in
from bimat_iga.runtime.errors import InputError

GEOMETRY = field("x", 2)
QUADRATURE_DEGREE = 7
"""Four Gauss points each way, which is exact for the patch test on curved elements."""

_JACOBIAN = ufl.grad(GEOMETRY)
_AREA = ufl.det(_JACOBIAN)
_INVERSE = ufl.cofac(_JACOBIAN).T / _AREA
_LENGTH = ufl.sqrt(_JACOBIAN[0, 0] ** 2 + _JACOBIAN[1, 0] ** 2)
_TANGENT = _JACOBIAN[:, 0] / _LENGTH
_OUTWARD = -ufl.perp(_TANGENT)
_CURVATURE = -ufl.dot(ufl.grad(_JACOBIAN)[:, 0, 0], _OUTWARD) / _LENGTH**2
_ON_SIDES = {NORMAL: _OUTWARD, ufl.grad(NORMAL): _CURVATURE * ufl.outer(_TANGENT, _TANGENT), DEPTH: _AREA / _LENGTH}
_MEASURES = {"area": _AREA, "length": _LENGTH, "points": 1}


def _has_second_derivatives(expression: Expr) -> bool:
    nodes, grad = ufl.corealg.traversal.unique_pre_traversal(expression), ufl.classes.Grad
    return any(isinstance(node, grad) and isinstance(node.ufl_operands[0], grad) for node in nodes)


@lru_cache(maxsize=256)
def on_reference(integrand: Expr, over: str, on_side: bool) -> Expr:
    """The integrand in the square's coordinates, weighted for "area", "length" or "points"."""
    physical = expand(integrand)
    fields = [symbol for symbol in symbols_in(physical) if isinstance(symbol, FieldSymbol)]
    if _has_second_derivatives(physical):
        raise InputError("An integrand holds second derivatives. Use u, x and n, their gradients, and the stress.")
    if not on_side and any(symbol in _ON_SIDES for symbol in fields):
        raise InputError('An integrand uses the normal n inside a material. Integrate over an edge or "interface".')
    gradients = {ufl.grad(symbol): ufl.dot(ufl.grad(symbol), _INVERSE) for symbol in fields}
    pulled = substitute(physical, gradients | _ON_SIDES | {POSITION: GEOMETRY})
    return expand(pulled * _MEASURES[over])
