"""The change of variables that takes an integrand from the part to the unit square of each element.

It has two steps. `in_plane_terms` writes out named quantities such as the stress, and multiplies by the thickness or by
2π x. `on_reference` then changes to the coordinates (ξ, η) of the square.

With the geometry x(ξ, η) and its Jacobian J, gradients become ∇f = ∇ξf J⁻¹, and the area element is det J. For an
integral over a side, the element is rotated so that the side is η = 0. There ∂x/∂ξ is the tangent, and has the element
on its left. The curvature is positive where the side bulges outward. `DEPTH` is the element's size across the side.

A chain lists the physics of a problem in the order in which they are solved, such as heat and then elasticity. Each
defines the meaning of some named quantities.
"""

from collections.abc import Sequence
from functools import lru_cache

from bimat_iga.forms.language import Expr, expand, nodes_of, substitute, ufl, weigh_means
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.symbols import (
    DEPTH,
    ELEMENT_AREA,
    NORMAL,
    POSITION,
    THICKNESS,
    FieldSymbol,
    QuantitySymbol,
    field,
    symbols_in,
)
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.measure import Measure

GEOMETRY = field("x", 2)
QUADRATURE_DEGREE = 7
"""The engines integrate with this degree: four Gauss points each way. That passes the patch test on curved elements."""

_JACOBIAN = ufl.grad(GEOMETRY)
_AREA = ufl.det(_JACOBIAN)
_INVERSE = ufl.cofac(_JACOBIAN).T / _AREA
_LENGTH = ufl.sqrt(_JACOBIAN[0, 0] ** 2 + _JACOBIAN[1, 0] ** 2)
_TANGENT = _JACOBIAN[:, 0] / _LENGTH
_OUTWARD = -ufl.perp(_TANGENT)
_CURVATURE = -ufl.dot(ufl.grad(_JACOBIAN)[:, 0, 0], _OUTWARD) / _LENGTH**2
_ON_SIDES = {NORMAL: _OUTWARD, ufl.grad(NORMAL): _CURVATURE * ufl.outer(_TANGENT, _TANGENT), DEPTH: _AREA / _LENGTH}
"""These symbols have a meaning only on a side."""
_DIFFERENTIALS = {"area": _AREA, "length": _LENGTH, "points": 1}
"""An integrand on the square is multiplied by the element of what it is summed over."""


def _has_second_derivatives(expression: Expr) -> bool:
    grad = ufl.classes.Grad
    return any(isinstance(node.ufl_operands[0], grad) for node in nodes_of(expression, grad))


def not_solved(name: str) -> InputError:
    """Make the error for a response that reads a field which the problem does not have."""
    return InputError(
        f"A response reads {name}, which this problem does not solve for. Displacements and stresses need "
        "[[supports]], temperatures need [[heat]], and an unknown of your own needs its Equation in problem.equations."
    )


def weight_of(measure: Measure) -> Expr:
    """Return the factor that turns an integral over the plane into one over the part."""
    return 2 * ufl.pi * POSITION[0] if measure.revolved else THICKNESS


def defined_quantities(chain: Sequence[Physics]) -> dict[str, Expr]:
    """Collect the quantities that a chain of physics defines. A later physics overrides an earlier one."""
    return {name: meaning for physics in chain for name, meaning in physics.quantities.items()}


@lru_cache(maxsize=512)
def in_plane_terms(integrand: Expr, chain: tuple[Physics, ...], measure: Measure | None) -> Expr:
    """Write out each quantity of an integrand as the chain defines it, and multiply by the measure's weight.

    Without a measure there is no weight. That serves values at points, and forms that get their weight later.
    """
    defined = defined_quantities(chain)
    meanings = {}
    for symbol in nodes_of(integrand, QuantitySymbol):
        if symbol.name not in defined:
            raise not_solved(symbol.description)
        meanings[symbol] = defined[symbol.name]
        if meanings[symbol].ufl_shape != symbol.ufl_shape:
            raise InputError(
                f"An integrand reads {symbol.description} with the shape {symbol.ufl_shape}, but it is solved with "
                f"the shape {meanings[symbol].ufl_shape}. Give `unknown` the same number of components everywhere."
            )
    written = substitute(integrand, meanings) if meanings else integrand
    if measure is None:
        return written
    weight = weight_of(measure)
    if measure.revolved:  # The weight then varies within an element, so it enters the element's means too.
        written = weigh_means(written, weight)
    return written * weight


@lru_cache(maxsize=256)
def on_reference(integrand: Expr, over: str, on_side: bool) -> Expr:
    """Rewrite an integrand in the square's coordinates, times the Jacobian of what it is summed over.

    That is an "area", a "length", or "points", at which the integrand is only sampled and has no Jacobian.
    """
    physical = expand(integrand)
    fields = [symbol for symbol in symbols_in(physical) if isinstance(symbol, FieldSymbol)]
    if _has_second_derivatives(physical):
        raise InputError("An integrand holds second derivatives. Use u, x and n, their gradients, and the stress.")
    if not on_side and any(symbol in _ON_SIDES for symbol in fields):
        raise InputError('An integrand uses the normal n inside a material. Integrate over an edge or "interface".')
    gradients = {ufl.grad(symbol): ufl.dot(ufl.grad(symbol), _INVERSE) for symbol in fields}
    pulled = substitute(physical, gradients | _ON_SIDES | {POSITION: GEOMETRY, ELEMENT_AREA: _AREA})
    return expand(weigh_means(pulled, _AREA) * _DIFFERENTIALS[over])
