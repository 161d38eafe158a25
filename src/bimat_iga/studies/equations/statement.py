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
from bimat_iga.forms.properties import TrialElement
from bimat_iga.forms.symbols import FieldSymbol, QuantitySymbol, constant, in_our_symbols, test_function
from bimat_iga.problem import rules
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.tables.equations import DIRICHLET, NEUMANN, ROBIN, EquationEdge, EquationEntry
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.equations.language import Region, TestSymbol, integrals_of, region_of

_HOW_TO_STATE = "Write Equation(a == L), with u, v = unknown(name) and the measures dx and ds of bimat_iga."


class Fixed(NamedTuple):
    """A Dirichlet condition."""

    place: EquationEdge
    values: dict[int, float | Expr]
    """By the number of each component that it fixes."""


@dataclass(frozen=True, eq=False)
class WeakStatement:
    """An equation in the symbols of the assembly. Its integrands may still read other fields as quantities."""

    name: str
    unknown: FieldSymbol
    integrals: list[tuple[Region, WeakForm]]
    fixed: list[Fixed]

    @property
    def edges(self) -> list[EquationEdge]:
        """The places of all boundary conditions, each once."""
        in_matrix = {region.edge for region, weak in self.integrals if weak.bilinear is not None}
        on_edges = dict.fromkeys(region.edge for region, _ in self.integrals if region.edge)
        natural = [replace(edge, condition=ROBIN if edge in in_matrix else NEUMANN) for edge in on_edges]
        return [*(fixed.place for fixed in self.fixed), *natural]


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


def _split(integrand: Expr, on_edge: bool, unknown: FieldSymbol, name: str) -> WeakForm:
    """Split one integrand of the residual into its parts of a(u, v) and of l(v)."""
    tried = TrialElement(with_plain_fields(integrand), on_edge, unknown)
    if not tried.is_linear_in_test:
        raise InputError("form has a term that is not linear in the test function. Give each term v or grad(v) once.")
    if not tried.is_affine_in_trial:
        raise InputError(
            f"form is not linear in {name}, and only linear equations are solved. Linearize it, or take the factor "
            "that varies from an earlier equation."
        )
    residual, gradient, t = expand(integrand), ufl.grad(unknown), ufl.variable(constant("zero"))
    bilinear = expand(ufl.diff(substitute(residual, {unknown: t * unknown, gradient: t * gradient}), t))
    linear = expand(-substitute(residual, {unknown: 0 * unknown, gradient: 0 * gradient}))
    return WeakForm(*(None if isinstance(part, ufl.classes.Zero) else part for part in (bilinear, linear)))


def _fixed_place(key: Any) -> EquationEdge:
    if isinstance(key, str):
        return EquationEdge(edge=key, condition=DIRICHLET)
    if isinstance(key, tuple):
        return EquationEdge(point=key, condition=DIRICHLET)
    if isinstance(key, ufl.Measure) and (region := region_of(key)).edge and region.material == ALL:
        return replace(region.edge, condition=DIRICHLET)
    raise InputError(f'{key!r} is no place. Give the name of an edge, a measure such as ds("top"), or a point (x, y).')


def _fixed_values(value: Any, components: int, at_point: bool) -> dict[int, float | Expr]:
    is_vector = isinstance(value, list | tuple | np.ndarray) or bool(getattr(value, "ufl_shape", None))
    entries = list(value) if is_vector else [value] * components
    if len(entries) != components:
        raise InputError(f"value has {len(entries)} components. Give {components}, with None for one that is free.")
    values: dict[int, float | Expr] = {}
    for component, entry in enumerate(entries):
        if isinstance(entry, Real):
            values[component] = rules.argument("value", entry, rules.finite)
        elif isinstance(entry, ufl.core.expr.Expr) and not entry.ufl_shape and not at_point:
            values[component] = in_our_symbols(entry)
        elif entry is not None:
            raise InputError("value cannot be used. Give a number or, on an edge, a UFL expression such as at.x[0].")
    return values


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
            place = _fixed_place(key)
            conditions.append(Fixed(place, _fixed_values(value, components, place.point is not None)))
    return WeakStatement(name, unknown, integrals, conditions)


@dataclass(frozen=True)
class Equation(EquationEntry):
    """A linear equation of your own, as in `Equation(a == L, fixed={"left": 0.0})`.

    It may be unsymmetric or indefinite, and it may read the fields that are solved before it. A key of `fixed` is an
    edge's name, a measure `ds(...)` or a point. Its value is a number, a UFL expression, or for a vector a tuple of
    those, with None for a component that is free.
    """

    form: Any = None
    fixed: Mapping[Any, Any] = field(default_factory=dict)
    unknown: str = field(init=False, compare=False)
    edges: Sequence[EquationEdge] = field(init=False, compare=False, repr=False)
    statement: WeakStatement = field(init=False, compare=False, repr=False)

    def __post_init__(self) -> None:
        with rules.under("Equation: "):
            statement = _read(self.form, self.fixed)
        for name, value in (("statement", statement), ("unknown", statement.name), ("edges", tuple(statement.edges))):
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Equation for {self.unknown}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Equation, (self.form, self.fixed)

    def entries(self) -> dict[str, Any]:
        return {"unknown": self.unknown, "edges": self.edges}
