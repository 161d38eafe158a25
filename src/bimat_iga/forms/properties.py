"""What kind of form an integrand is: whether it vanishes, and whether it is bilinear and symmetric."""

from functools import lru_cache

import numpy as np

from bimat_iga.forms.batch import ElementBatch, Form
from bimat_iga.forms.language import Expr, expand, substitute, ufl
from bimat_iga.forms.quadrature import assembly_rule, integrate
from bimat_iga.forms.symbols import ConstantSymbol, FieldSymbol, symbols_in
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.bezier import NODES, square_grid


@lru_cache(maxsize=256)
def _vanishes(integrand: Expr, not_zero: frozenset[str]) -> bool:
    constants = (symbol for symbol in symbols_in(integrand) if isinstance(symbol, ConstantSymbol))
    zeros = {symbol: ufl.zero() for symbol in constants if symbol.name not in not_zero}
    return isinstance(expand(substitute(integrand, zeros)), ufl.classes.Zero)


def vanishes(form: Form) -> bool:
    """Whether the constants that are zero leave nothing to integrate."""
    not_zero = frozenset(name for name, values in form.batch.constants.items() if np.any(values))
    return _vanishes(form.integrand, not_zero)


@lru_cache(maxsize=64)
def is_symmetric(integrand: Expr, on_sides: bool, unknown: FieldSymbol) -> bool:
    """Whether a(u, v) = a(v, u), tried on one element with random values. A form that is not bilinear is refused."""
    random, symbols = np.random.default_rng(0), symbols_in(integrand)
    constants = {s.name: random.uniform(0.2, 0.4) for s in symbols if isinstance(s, ConstantSymbol)}
    fields = {s.name: random.uniform(0.2, 0.4, (16, s.components)) for s in symbols if isinstance(s, FieldSymbol)}
    fields["x"] = 1 + square_grid(NODES) + random.uniform(-0.05, 0.05, (16, 2))
    element = ElementBatch(np.zeros(1, int), np.arange(16)[None], on_sides, fields, constants)
    u, v, w = random.normal(size=(3, 16, unknown.components))

    def a(trial: Floats, test: Floats) -> float:
        return integrate(integrand, assembly_rule(element), element.with_fields(**{unknown.name: trial}, test=test))[0]

    tolerance = 1e-9 * (abs(a(u, v)) + abs(a(w, v)) + abs(a(u, w)))  # far above rounding
    in_trial = a(u - 2 * w, v) - a(u, v) + 2 * a(w, v)
    in_test = a(u, v - 2 * w) - a(u, v) + 2 * a(u, w)
    if not abs(in_trial) + abs(in_test) <= tolerance:
        raise InputError(
            f"A form is not bilinear in {unknown.name} and its test function. Move the terms that lack "
            f"{unknown.name} to the linear form."
        )
    return bool(abs(a(u, v) - a(v, u)) <= tolerance)
