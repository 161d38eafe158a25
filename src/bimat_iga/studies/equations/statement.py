"""`Equation`: a user's weak form, checked and taken apart.

Whichever side a term stands on, the equation says that a residual F(u, v) vanishes. F has to be affine in the unknown u
and linear in the test function v. It is then a(u, v) − l(v), with a = dF(t u, v)/dt and l = −F(0, v).
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.forms import symbols
from bimat_iga.forms.language import Expr, expand, nodes_of, substitute, ufl
from bimat_iga.forms.physics import WeakForm
from bimat_iga.forms.properties import degrees_in
from bimat_iga.forms.symbols import FieldSymbol, QuantitySymbol, constant, in_our_symbols, test_function
from bimat_iga.forms.tape import tape_of
from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.tables.equations import DIRICHLET, NEUMANN, ROBIN, EquationEdge, EquationEntry
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.equations.language import Region, TestSymbol, integrals_of, region_of

_HOW_TO_STATE = "Write Equation(a == L), with u, v = unknown(name) and the measures dx and ds of bimat_iga."


class Fixed(NamedTuple):
    """A Dirichlet condition fixes one component of the unknown at one place."""

    place: EquationEdge
    component: int
    value: float | Expr

    @property
    def varies(self) -> bool:
        """Whether the value is an expression, and not a number."""
        return not isinstance(self.value, float)


@dataclass(frozen=True, eq=False)
class WeakStatement:
    """An equation in the symbols of the assembly. Its integrands may still read other fields as quantities."""

    name: str
    unknown: FieldSymbol
    integrals: list[tuple[Region, WeakForm]]
    fixed: list[Fixed]

    def with_condition(self, edge: EquationEdge) -> EquationEdge:
        """Mark the edge of an integral as a Robin condition if it enters a(u, v), and else as a Neumann one."""
        in_matrix = any(region.edge == edge and weak.bilinear is not None for region, weak in self.integrals)
        return replace(edge, condition=ROBIN if in_matrix else NEUMANN)

    @property
    def edges(self) -> list[EquationEdge]:
        """The places of all boundary conditions, each once."""
        essential = [fixed.place for fixed in self.fixed]
        natural = [self.with_condition(region.edge) for region, _ in self.integrals if region.edge]
        return list(dict.fromkeys(essential + natural))


def _residual(form: Any) -> list[tuple[Region, Expr]]:
    """List the integrals of the left side, less those of the right."""
    is_equation = isinstance(form, ufl.equation.Equation) and isinstance(form.lhs, ufl.Form)
    if not is_equation or not (isinstance(form.rhs, ufl.Form) or form.rhs == 0):
        raise InputError(f"form is no equation between two forms, or between a form and 0. {_HOW_TO_STATE}")
    right = integrals_of(form.rhs) if isinstance(form.rhs, ufl.Form) else []
    return integrals_of(form.lhs) + [(region, -integrand) for region, integrand in right]


def _test_function(integrands: Sequence[Expr]) -> TestSymbol:
    found = {symbol.trial.name: symbol for integrand in integrands for symbol in nodes_of(integrand, TestSymbol)}
    if not found:
        raise InputError(f"form has no test function that unknown() made. {_HOW_TO_STATE}")
    if len(found) > 1:
        raise InputError(
            f"form has the test functions of {' and '.join(sorted(found))}. Give each unknown its own Equation, or "
            "solve for them together as the components of one: u, v = unknown(name, components=2)."
        )
    return next(iter(found.values()))


def with_plain_fields(integrand: Expr) -> Expr:
    """Replace each quantity by fields of its own, so that the integrand can be tried out before anything is solved."""
    replacements = {}
    for symbol in nodes_of(integrand, QuantitySymbol):
        entries = np.empty(symbol.ufl_shape, object)
        for index in np.ndindex(symbol.ufl_shape):
            entries[index] = symbols.field(f"{symbol.name} {index}")
        replacements[symbol] = ufl.as_tensor(entries.tolist())
    return substitute(integrand, replacements)


def _linear_part(integrand: Expr, symbol: FieldSymbol) -> Expr:
    """Return the terms of an affine integrand f that hold the field w, as df(t w)/dt."""
    t, gradient = ufl.variable(constant("zero")), ufl.grad(symbol)
    return expand(ufl.diff(substitute(integrand, {symbol: t * symbol, gradient: t * gradient}), t))


def _split(integrand: Expr, on_edge: bool, unknown: FieldSymbol, name: str) -> WeakForm:
    """Split one integrand of the residual into its parts of a(u, v) and of l(v)."""
    plain = with_plain_fields(integrand)
    if degrees_in(test_function(unknown), plain, on_edge) - {1}:
        raise InputError("form has a term that is not linear in the test function. Give each term v or grad(v) once.")
    degrees = degrees_in(unknown, plain, on_edge)
    if degrees - {0, 1}:
        raise InputError(
            f"form is not linear in {name}, and only linear equations are solved. Linearize it, or take the factor "
            "that varies from an earlier equation."
        )
    residual = expand(integrand)
    without_unknown = substitute(residual, {unknown: 0 * unknown, ufl.grad(unknown): 0 * ufl.grad(unknown)})
    bilinear = _linear_part(residual, unknown)
    linear = _linear_part(-without_unknown, test_function(unknown))  # This drops conditionals of zeros, for FFC.
    return WeakForm(bilinear if 1 in degrees else None, linear if 0 in degrees else None)


def _fixed_place(key: Any) -> EquationEdge:
    if isinstance(key, str):
        return EquationEdge(edge=key, condition=DIRICHLET)
    if isinstance(key, tuple):
        return EquationEdge(point=key, condition=DIRICHLET)
    if isinstance(key, ufl.Measure) and (region := region_of(key)).edge and region.material == ALL:
        return replace(region.edge, condition=DIRICHLET)
    raise InputError(f'{key!r} is no place. Give the name of an edge, a measure such as ds("top"), or a point (x, y).')


def _conditions_at(place: EquationEdge, value: Any, components: int) -> list[Fixed]:
    """Read one entry of `fixed` into a condition for each component that it does not leave free."""
    is_vector = isinstance(value, tuple) or bool(getattr(value, "ufl_shape", None))
    entries = list(value) if is_vector else [value] * components
    if len(entries) != components:
        raise InputError(f"value has {len(entries)} components. Give {components}, with None for one that is free.")
    conditions = []
    for component, entry in enumerate(entries):
        number = float(entry) if isinstance(entry, ufl.classes.ScalarValue | ufl.classes.Zero) else entry
        if isinstance(number, Real):
            conditions.append(Fixed(place, component, rules.argument("value", number, rules.finite)))
        elif isinstance(entry, ufl.core.expr.Expr) and not entry.ufl_shape and place.point is None:
            tape_of(with_plain_fields(entry), "points", True)  # This refuses what cannot be evaluated.
            conditions.append(Fixed(place, component, entry))
        elif entry is not None:
            raise InputError("value cannot be used. Give a number or, on an edge, a UFL expression such as at.x[0].")
    return conditions


def _in_numbers(stated: Any) -> Any:
    """Copy a form, an expression or a collection of those, with its present number for each `dolfin.Constant`."""
    if isinstance(stated, ufl.equation.Equation):
        return ufl.equation.Equation(_in_numbers(stated.lhs), _in_numbers(stated.rhs))
    if isinstance(stated, ufl.Form):
        return ufl.Form([part.reconstruct(_in_numbers(part.integrand())) for part in stated.integrals()])
    if isinstance(stated, Mapping):
        return {key: _in_numbers(value) for key, value in stated.items()}
    if isinstance(stated, list | tuple | np.ndarray):
        return tuple(_in_numbers(entry) for entry in stated)
    return in_our_symbols(stated) if isinstance(stated, ufl.core.expr.Expr) else stated


def _read(form: Any, fixed: Any) -> WeakStatement:
    residual = _residual(form)
    test = _test_function([integrand for _, integrand in residual])
    name, components = test.trial.name, int(np.prod(test.ufl_shape))
    unknown = symbols.field(f"own {name}", components)
    ours = {test.trial: unknown, test: test_function(unknown)}
    integrals = [
        (region, _split(substitute(integrand, ours), region.edge is not None, unknown, name))
        for region, integrand in residual
    ]
    if all(weak.bilinear is None for region, weak in integrals if region.edge is None):
        raise InputError(f"form has no integral over the area that holds {name}. {_HOW_TO_STATE}")

    if not isinstance(fixed, Mapping):
        raise InputError('fixed is no dict. Give the value on each edge, as in fixed={"left": 0.0}.')
    conditions = []
    for key, value in fixed.items():
        with rules.under("fixed: "):
            conditions += _conditions_at(_fixed_place(key), value, components)
    return WeakStatement(name, unknown, integrals, conditions)


@dataclass(frozen=True)
class Equation(EquationEntry):
    """A linear equation of your own, as in `Equation(a == L, fixed={"left": 0.0})`.

    It may be unsymmetric or indefinite, and it may read the fields that are solved before it. A key of `fixed` is an
    edge's name, a measure `ds(...)` or a point. Its value is a number, a UFL expression, or for a vector a tuple of
    those, with None for a component that is free. Where two keys share a stretch of edge, the later one holds.
    """

    form: Any = None
    fixed: Mapping[Any, Any] = field(default_factory=dict, hash=False)
    unknown: str = field(init=False, compare=False)
    edges: Sequence[EquationEdge] = field(init=False, compare=False, repr=False)
    statement: WeakStatement = field(init=False, compare=False, repr=False)
    _in_numbers: tuple[Any, Any] = field(init=False, compare=False, repr=False)
    """The form and the fixed values, with the number that each `dolfin.Constant` had at first."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "_in_numbers", _in_numbers((self.form, self.fixed)))
        with rules.under("Equation: "):
            statement = _read(*self._in_numbers)
        object.__setattr__(self, "statement", statement)
        object.__setattr__(self, "unknown", statement.name)
        object.__setattr__(self, "edges", tuple(statement.edges))
        object.__setattr__(self, "fixed", dict(self.fixed))

    def require_unchanged(self) -> None:
        """Refuse the equation if a `dolfin.Constant` in it was assigned to, since its first value is compiled in."""
        if _in_numbers((self.form, self.fixed)) != self._in_numbers:
            raise InputError(
                f"A dolfin.Constant in the equation for {self.unknown} has changed since the Equation was made. "
                "Make the Equation and its Problem anew."
            )

    def __repr__(self) -> str:
        return f"<Equation for {self.unknown}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Equation, self._in_numbers

    def entries(self) -> dict[str, Any]:
        return {"unknown": self.unknown, "edges": self.edges}
