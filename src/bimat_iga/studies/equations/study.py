"""The user's own equations as a study. They are solved last, in the order in which the problem lists them."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.analysis.body import Loaded
from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.conditions import (
    DIRICHLET_GRADING,
    NEUMANN_GRADING,
    Boundary,
    Place,
    Places,
    Placing,
    sides_under,
)
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import DENSE, sample
from bimat_iga.forms.symbols import quantity
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.places import on_outline
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.equations import DIRICHLET, NEUMANN, EquationEdge
from bimat_iga.problem.wording import where
from bimat_iga.responses.algebra import Response
from bimat_iga.responses.integral import Integral
from bimat_iga.responses.peaks import with_position
from bimat_iga.responses.sampling import at_element_nodes, case_suffix, in_space
from bimat_iga.responses.selection import case_named
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.equations.forms import stiffnesses
from bimat_iga.studies.equations.regions import is_on_walls
from bimat_iga.studies.equations.solving import solve_equation
from bimat_iga.studies.equations.statement import Equation, WeakStatement
from bimat_iga.studies.study import Caption, EdgeMark, Key, Reading, Study


def _table(index: int) -> str:
    return f"equations[{index}].edges"


def _place(placing: Placing, edge: EquationEdge) -> Place:
    if edge.point:
        return placing.hard_point(edge.point)
    if not on_outline(edge):
        return ()
    return placing.on_edge(edge, DIRICHLET_GRADING if edge.condition == DIRICHLET else NEUMANN_GRADING)


def _conditions(problem: Problem, boundary: Boundary, condition: str) -> Iterator[tuple[str, Place]]:
    """List the key and the place of each boundary condition of one kind."""
    for index, equation in enumerate(problem.equations):
        for number, (edge, place) in enumerate(zip(equation.edges, boundary.places_of(_table(index)), strict=True)):
            if edge.condition == condition:
                yield f"{_table(index)}[{number}]", place


def _statements(problem: Problem) -> list[WeakStatement]:
    statements = [equation.statement for equation in problem.equations if isinstance(equation, Equation)]
    if len(statements) < len(problem.equations):
        raise InputError(
            "equations holds no weak forms, since a file cannot keep those. Run the script that stated them, "
            "with bi.Equation(a == L) for each."
        )
    return statements


def _symbol(statement: WeakStatement) -> Expr:
    return quantity(statement.name, *statement.unknown.ufl_shape)


def _shown(statement: WeakStatement) -> Expr:
    """Return the one number that stands for a field: its value, or a vector's length."""
    symbol = _symbol(statement)
    return ufl.sqrt(ufl.inner(symbol, symbol)) if symbol.ufl_shape else symbol


class _Extremes(NamedTuple):
    least: float
    largest: float
    at: Point
    """Where the largest lies."""


def _extremes(solution: Solution, statement: WeakStatement, case: str | None) -> _Extremes:
    """Find a field's extremes among dense samples of the named load case, or of all."""
    batches = [solution.everywhere(number) for number in case_named(solution, case)]
    samples = [sample(with_position(_shown(statement)), DENSE, batch) for batch in batches]
    values, x, y = np.concatenate(samples, axis=1).reshape(3, -1)
    top = values.argmax()
    return _Extremes(float(values.min()), float(values[top]), (float(x[top]), float(y[top])))


def _view(statement: WeakStatement, solution: Solution, case: str | None = None) -> View:
    extremes, name = solution.once(_extremes, statement, case), statement.name
    return View(
        name=f"Field {name}",
        case=None,
        label=f"length of {name}" if statement.unknown.ufl_shape else name,
        quantity="",
        explanation=f"The solution of the problem's own equation for {name}.",
        value=_shown(statement),
        batches=[solution.everywhere(number) for number in case_named(solution, case)],
        peak=extremes.largest,
        at=extremes.at,
        top=extremes.largest,
    )


class OwnEquations(Study):
    position = 3

    def applies(self, problem: Problem) -> bool:
        return bool(problem.equations)

    def place(self, problem: Problem, placing: Placing) -> Places:
        places: dict[str, Any] = {}
        for index, equation in enumerate(problem.equations):
            if isinstance(equation, Equation):
                equation.require_unchanged()
            places |= placing.each(_table(index), equation.edges, _place)
        return places

    def loaded_pieces(self, problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Loaded:
        loads = _conditions(problem, boundary, NEUMANN)
        return {key: pieces[sides_under(whole, place) // 4] for key, place in loads if isinstance(place, tuple)}

    def solve(self, chain: Chain) -> None:
        for index, statement in enumerate(_statements(chain.problem)):
            solve_equation(chain, statement, chain.boundary.places_of(_table(index)))

    def needs_solid(self, problem: Problem, boundary: Boundary) -> Iterator[tuple[str, Ranges | Floats]]:
        for key, place in _conditions(problem, boundary, NEUMANN):
            if place and isinstance(place, tuple):
                yield key, place
        for key, place in _conditions(problem, boundary, DIRICHLET):
            if isinstance(place, int):
                yield key, boundary.position(place)

    def supported_edges(self, problem: Problem, boundary: Boundary) -> list[Ranges]:
        return [place for _, place in _conditions(problem, boundary, DIRICHLET) if isinstance(place, tuple)]

    def drives_mixture(self, problem: Problem) -> bool:
        return True

    def stiffnesses(self, problem: Problem) -> list[float]:
        return stiffnesses(_statements(problem)[0], problem.materials)

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        return {"fields": {}}

    def figures(self, solution: Solution) -> dict[str, Any]:
        fields = {}
        for statement in _statements(solution.problem):
            least, largest, at = solution.once(_extremes, statement, None)
            fields[statement.name] = {"min": least, "max": largest, "at": list(at)}
        return {"fields": fields}

    def own_captions(self, problem: Problem, summary: Mapping[str, Any]) -> Iterator[tuple[Key, Caption]]:
        meaning = "Anywhere in the solid. Of a vector, this is its length."
        for name in summary["fields"]:
            yield ("fields", name, "max"), Caption(f"Largest {name}", "", meaning)
            yield ("fields", name, "min"), Caption(f"Least {name}", "", meaning)

    def headline(self, summary: Mapping[str, Any]) -> dict[str, float | None]:
        return {f"largest {name}": figures["max"] for name, figures in summary["fields"].items()}

    def checked_responses(self, problem: Problem) -> dict[str, Response]:
        symbols = map(_symbol, _statements(problem))
        return {f"integral of {symbol.name} squared": Integral(ufl.inner(symbol, symbol)) for symbol in symbols}

    def readings(self, solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
        for statement in _statements(solution.problem):
            least, largest, _ = solution.once(_extremes, statement, None)
            gradient = ufl.grad(_symbol(statement))
            energy = ufl.as_vector(2 * [gradient[index] for index in np.ndindex(gradient.ufl_shape)])
            for key, value in (("min", least), ("max", largest)):
                yield ("fields", statement.name, key), Reading(value, energy, least_scale=largest - least)

    def edge_marks(self, problem: Problem, boundary: Boundary) -> Iterator[EdgeMark]:
        for index, equation in enumerate(problem.equations):
            for edge, ranges in zip(equation.edges, boundary.ranges_of(_table(index)), strict=True):
                place = where(edge) if edge.point or edge.edge or on_outline(edge) else "on the whole boundary"
                text = f"{edge.condition.title()} condition for {equation.unknown} {place}"
                yield EdgeMark(f"E{index + 1}", text, ranges, is_on_walls(edge))

    def views(self, solution: Solution) -> list[View]:
        return [_view(statement, solution) for statement in _statements(solution.problem)]

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {statement.name: partial(_view, statement) for statement in _statements(problem)}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        """Sample each field for ParaView. With several load cases, its name ends in the case's number, from 1."""
        data = {}
        for statement, case in product(_statements(solution.problem), solution.cases):
            values = at_element_nodes(solution, _symbol(statement), case)
            name = statement.name + case_suffix(solution, case)
            data[name] = in_space(*values) if len(values) == 2 else values.T.squeeze()
        return data
