"""Tests of an integrand's algebra: whether it vanishes, its degree in a field, and whether it is symmetric.

The first two are decided symbolically. Symmetry is decided numerically, by integrating with random functions on one
distorted element.
"""

from functools import lru_cache

import numpy as np

from bimat_iga.forms.batch import ElementBatch, Form
from bimat_iga.forms.language import Expr, expand, substitute, ufl
from bimat_iga.forms.operations import OPERATIONS
from bimat_iga.forms.quadrature import assembly_rule, integrate
from bimat_iga.forms.symbols import ConstantSymbol, FieldSymbol, symbols_in
from bimat_iga.forms.tape import tape_of
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, square_grid


@lru_cache(maxsize=256)
def _vanishes(integrand: Expr, not_zero: frozenset[str]) -> bool:
    constants = (symbol for symbol in symbols_in(integrand) if isinstance(symbol, ConstantSymbol))
    zeros = {symbol: ufl.zero() for symbol in constants if symbol.name not in not_zero}
    return isinstance(expand(substitute(integrand, zeros)), ufl.classes.Zero)


def vanishes(form: Form) -> bool:
    """Tell whether the integrand simplifies to zero, once the constants that are zero everywhere are put in."""
    not_zero = frozenset(name for name, values in form.batch.constants.items() if np.any(values))
    return _vanishes(form.integrand, not_zero)


def _degrees_of_operation(kind: str, operands: list[set[float]]) -> set[float]:
    """Return the degrees of the terms of one scalar operation's result, from those of its operands."""
    is_free_of_field = [degrees <= {0} for degrees in operands]
    if kind in ("Sum", "CellAvg"):
        return set().union(*operands)
    if kind == "Product":
        return {left + right for left in operands[0] for right in operands[1]}
    if kind == "Division" and is_free_of_field[1]:
        return operands[0]
    if kind == "Conditional" and is_free_of_field[0]:
        return operands[1] | operands[2]
    return {0} if all(is_free_of_field) else {np.inf}


def degrees_in(symbol: FieldSymbol, integrand: Expr, on_sides: bool) -> set[float]:
    """Return the degrees of an integrand's terms, as a polynomial in a field and its gradient.

    A linear integrand gives {1}, an affine one {0, 1}, and zero the empty set. What is no polynomial has the degree ∞.
    """
    tape = tape_of(integrand, "points", on_sides)
    of_step: list[set[float]] = []
    for kind, argument in tape.steps:
        if kind in OPERATIONS:
            of_step.append(_degrees_of_operation(kind, [of_step[slot] for slot in argument]))
        elif kind == "field" and argument.name == symbol.name:
            of_step.append({1})
        elif kind == "number" and argument == 0:
            of_step.append(set())
        else:
            of_step.append({0})
    return of_step[tape.outputs[0]]


class TrialElement:
    """One distorted element with random data, on which an integrand's algebra can be tried out."""

    def __init__(self, integrand: Expr, on_sides: bool, unknown: FieldSymbol) -> None:
        random = np.random.default_rng(0)
        symbols = symbols_in(integrand)
        constants = {s.name: random.uniform(0.2, 0.4) for s in symbols if isinstance(s, ConstantSymbol)}
        fields = {s.name: random.uniform(0.2, 0.4, (16, s.components)) for s in symbols if isinstance(s, FieldSymbol)}
        fields["x"] = 1 + square_grid(NODES) + random.uniform(-0.05, 0.05, (16, 2))
        self._batch = ElementBatch(np.zeros(1, int), np.arange(16)[None], on_sides, fields, constants)
        self._integrand, self._name = integrand, unknown.name
        self.functions = random.normal(size=(3, 16, unknown.components))
        """Three random functions, as their Bézier coefficients."""

    def __call__(self, trial: Floats, test: Floats, **constants: float) -> float:
        """Integrate with these (16, components) coefficients of the unknown and of the test function."""
        batch = self._batch.with_fields(**{self._name: trial}, test=test).with_constants(**constants)
        return float(integrate(self._integrand, assembly_rule(batch), batch)[0])


@lru_cache(maxsize=64)
def is_symmetric(integrand: Expr, on_sides: bool, unknown: FieldSymbol) -> bool:
    """Tell whether a bilinear form has a(u, v) = a(v, u)."""
    a = TrialElement(integrand, on_sides, unknown)
    u, v, w = a.functions
    usual_size = abs(a(u, v)) + abs(a(w, v)) + abs(a(u, w))
    return not abs(a(u, v) - a(v, u)) > 1e-9 * usual_size
