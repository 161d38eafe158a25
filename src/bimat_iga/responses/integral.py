"""The response `Integral`: a user's own UFL expression, integrated over a material, an edge or the interface.

The expression is checked once, when the response is made. On each design it becomes one term for each load case, and
those are differentiated automatically.
"""

from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from bimat_iga.analysis.conditions import sides_under
from bimat_iga.analysis.constants import stated_constants
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import Constants, ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import AREA, FINE_LENGTH
from bimat_iga.forms.symbols import in_our_symbols
from bimat_iga.geometry.edges import select as select_edge
from bimat_iga.problem.material_names import ALL, MATERIALS, material_or_all, number_of
from bimat_iga.problem.places import edge_name
from bimat_iga.problem.rules import argument
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.fields import AT, Fields, Integrand
from bimat_iga.responses.selection import elements_of, interface_of, materials_named, weights_of_cases
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import ComputationError, InputError

_ONE_LETTER_OFF = 0.85  # difflib's similarity for one wrong letter in a word of six to nine


def _given(expression: Expr, _: Fields) -> Expr:
    """Return the expression whatever the fields. Unlike a lambda, a partial of this function can be pickled."""
    return expression


def _scalar_expression(integrand: Any) -> Expr:
    """Return the UFL expression that a user's integrand stands for, and refuse anything else."""
    if isinstance(integrand, ufl.Form):
        raise InputError(
            'integrand is a whole form. Leave out its measure, as in Integral(u**2, over="all"), '
            "or pass the form itself as the objective."
        )
    # A UFL expression can be called too, which would evaluate it.
    is_function = callable(integrand) and not isinstance(integrand, ufl.core.expr.Expr)
    expression = integrand(AT) if is_function else integrand
    if not isinstance(expression, ufl.core.expr.Expr | Real) or ufl.as_ufl(expression).ufl_shape:
        raise InputError(
            "integrand must be a scalar UFL expression, or a function that returns one, such as lambda at: at.u[0]."
        )
    return in_our_symbols(ufl.as_ufl(expression))


def _place_name(value: str) -> str:
    """Check the argument `over`. Any name may be an edge's, but a near miss of a reserved word is refused as a typo."""
    name = edge_name(value)
    meant = get_close_matches(name.lower(), [*MATERIALS, "interface"], n=1, cutoff=_ONE_LETTER_OFF)
    if name.isalpha() and meant and meant != [name.lower()]:
        raise InputError(f" is {name!r}. Did you mean {meant[0]}?")
    return name.lower() if name.lower() in (*MATERIALS, "all") else name


@dataclass(frozen=True)
class Integral(Response):
    """The integral of a scalar UFL expression, or of the one that `integrand(fields)` returns.

    `over` is a material's name, "all", an edge's name, or "interface". On an edge or the
    interface, `material` picks the side; "all" adds both. Without a `case`, the load cases add.
    It is per unit of `domain.thickness` in a flat part, and over the full turn in an axisymmetric one.
    """

    integrand: Integrand
    over: str = "all"
    material: str = "all"
    case: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "over", argument("over", self.over, _place_name))
        argument("material", self.material, material_or_all)
        # The function is called once, now, so that later changes to the variables that it reads have no effect.
        object.__setattr__(self, "integrand", partial(_given, _scalar_expression(self.integrand)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle through the constructor, since UFL's cached hashes are not valid in another process."""
        return Integral, (self.integrand, self.over, self.material, self.case)

    def _edge_sides(self, solution: Solution) -> Ints:
        try:
            ranges = select_edge(solution.outline, self.over)
        except InputError as error:
            raise InputError(f"over names no material, so it must name an edge: {error}") from None
        solution.model.boundary.require_staying(f"An integral over {self.over!r}", ranges)
        return sides_under(solution.mesh, ranges)

    def linearize(self, solution: Solution) -> Linearization:
        materials, connectivity = materials_named(solution, self.material), solution.mesh.connectivity
        if self.over == "interface":
            batch_in = partial(solution.sides, interface_of(solution, materials))
        elif self.over != ALL and number_of(self.over, solution.problem.materials.names) is None:
            sides = self._edge_sides(solution)
            of_material = np.isin(connectivity.materials[sides // 4], materials)
            batch_in = partial(solution.sides, sides[of_material])
        else:
            both = tuple(set(materials) & set(materials_named(solution, self.over)))
            batch_in = partial(solution.elements, elements_of(solution, both))
        expression = self.integrand(AT)
        constants = solution.per_element(stated_constants(expression, solution.problem.materials))
        terms = [
            stated_term(solution, expression, batch_in(case), constants, case, weight)
            for case, weight in weights_of_cases(solution, self.case).items()
        ]
        return sum_of_terms(solution, terms, repr(self.over))


def stated_term(
    solution: Solution, integrand: Expr, batch: ElementBatch, constants: Constants, case: int, weight: float
) -> Term:
    """Make the term of a user's integral in one load case, per unit of the domain's thickness."""
    # The batch's own constants win, so a coefficient that an equation also uses is mixed as it is there.
    batch = replace(batch, constants={**constants, **batch.constants})
    rule = FINE_LENGTH if batch.on_sides else AREA
    return Term(integrand, rule, batch, case, weight / solution.mesh.measure.thickness)


def sum_of_terms(solution: Solution, terms: list[Term], place: str) -> Linearization:
    """Add up the terms of a user's integral over some place, and refuse a sum that is not finite."""
    value = sum(term.value(solution) for term in terms)
    if not np.isfinite(value):
        raise ComputationError(
            f"An integrand is not finite somewhere over {place}. Guard its roots, logarithms and "
            "divisions with ufl.conditional."
        )
    return Linearization(value, tuple(terms))
