"""Tests of an integrand's algebra: whether it vanishes, and whether it is bilinear and symmetric.

Vanishing is decided symbolically. The other properties are decided numerically, by integrating with random functions on
one distorted element: an identity that holds for random data almost surely holds for all.
"""

from functools import lru_cache

import numpy as np

from bimat_iga.forms.batch import ElementBatch, Form
from bimat_iga.forms.language import Expr, expand, substitute, ufl
from bimat_iga.forms.quadrature import assembly_rule, integrate
from bimat_iga.forms.symbols import ConstantSymbol, FieldSymbol, symbols_in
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

    def is_negligible(self, value: float) -> bool:
        """Tell whether a value is mere rounding beside the integral's usual size. NaN counts as negligible."""
        u, v, w = self.functions
        return not abs(value) > 1e-9 * (abs(self(u, v)) + abs(self(w, v)) + abs(self(u, w)))

    @property
    def is_affine_in_trial(self) -> bool:
        u, v, w = self.functions
        return self.is_negligible(self(3 * u - 2 * w, v) - 3 * self(u, v) + 2 * self(w, v))

    @property
    def is_linear_in_test(self) -> bool:
        u, v, w = self.functions
        return self.is_negligible(self(u, v - 2 * w) - self(u, v) + 2 * self(u, w))


@lru_cache(maxsize=64)
def is_symmetric(integrand: Expr, on_sides: bool, unknown: FieldSymbol) -> bool:
    """Tell whether a bilinear form has a(u, v) = a(v, u)."""
    a = TrialElement(integrand, on_sides, unknown)
    u, v, _ = a.functions
    return a.is_negligible(a(u, v) - a(v, u))
