"""Coefficients of a user's form that differ from material to material."""

from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from bimat_iga.forms.language import Expr, nodes_of, ufl
from bimat_iga.forms.symbols import ConstantSymbol
from bimat_iga.problem import rules
from bimat_iga.problem.material_names import number_of, unknown
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

Values = tuple[tuple[str, float], ...]
"""Pairs of a material's name and its number."""


class ByMaterialSymbol(ConstantSymbol):
    """A constant that carries its own value for each material."""

    def __init__(self, values: Values) -> None:
        super().__init__(f"by_material({', '.join(f'{name}={value!r}' for name, value in values)})")
        self.stated = values

    def __reduce__(self) -> tuple[Any, ...]:
        return _symbol, (self.stated,)


@cache
def _symbol(values: Values) -> ByMaterialSymbol:
    return ByMaterialSymbol(values)


def _as_expression(name: str, value: Any) -> Expr:
    if isinstance(value, ufl.core.expr.Expr):
        return value
    if isinstance(value, list | tuple | np.ndarray):
        return ufl.as_tensor([_as_expression(name, entry) for entry in value])
    return ufl.as_ufl(rules.argument(f"by_material: {name}", value, rules.finite))


def by_material(**values: Any) -> Expr:
    """Make a coefficient with a value for each solid material, as in `by_material(matrix=1.0, inclusion=5.0)`.

    A value is a number, a vector or a matrix of numbers, or a UFL expression. All values have the same shape.
    """
    if not values:
        raise InputError(
            "by_material has no values. Give one for each solid, as in by_material(matrix=1, inclusion=5)."
        )
    if all(isinstance(value, Real) for value in values.values()):
        numbers = {name: rules.argument(f"by_material: {name}", value, rules.finite) for name, value in values.items()}
        return _symbol(tuple(numbers.items()))

    expressions = {name: _as_expression(name, value) for name, value in values.items()}
    if len({expression.ufl_shape for expression in expressions.values()}) > 1:
        raise InputError("by_material has values of different shapes. Give all as numbers, vectors or matrices.")
    terms = []
    for name, expression in expressions.items():
        indicator = _symbol(tuple((other, float(other == name)) for other in values))
        terms.append(indicator * expression)
    return sum(terms[1:], terms[0])


def _values(symbol: ByMaterialSymbol, materials: Materials) -> Floats:
    """Return the (materials,) values of a coefficient. A hole needs none, and then has zero."""
    values = np.full(len(materials.names), np.nan)
    for name, value in symbol.stated:
        if (number := number_of(name, materials.names)) is None:
            raise InputError(f"by_material: a material's name{unknown(name, materials.names)}")
        if not np.isnan(values[number]):
            raise InputError(f"by_material names {name} twice, in different letter case. Keep one.")
        values[number] = value
    for number in materials.solids:
        if np.isnan(values[number]):
            raise InputError(f"by_material has no value for {materials.names[number]}. Give one for each solid.")
    return np.nan_to_num(values)


def material_constants(expression: Expr, materials: Materials) -> dict[str, Floats]:
    """Return the (materials,) values of each such coefficient in an expression, by the name of its symbol."""
    return {symbol.name: _values(symbol, materials) for symbol in nodes_of(expression, ByMaterialSymbol)}
