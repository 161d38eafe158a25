"""The analysis of one design: mesh it, and solve its fields in every load case.

The fields form a chain, in which each may read those before it:

    temperature  ->  displacement  ->  the pressure in each rubber
"""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bimat_iga.analysis.body import Body, find_body
from bimat_iga.analysis.conditions import Boundary, locate_conditions
from bimat_iga.analysis.conduction import refuse_trapped_heat, state_conduction
from bimat_iga.analysis.materials import (
    ByMaterial,
    Spread,
    by_element,
    elastic_constants,
    rubbers_of,
    thermal_constants,
)
from bimat_iga.analysis.pressure import state_pressure
from bimat_iga.analysis.statics import Statics, state_statics
from bimat_iga.fem.equation import Equation
from bimat_iga.fem.numbering import Numbering, number_functions
from bimat_iga.fem.solve import SolvedField, solve
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import ElementBatch, on_elements, on_sides
from bimat_iga.forms.pull_back import not_solved
from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import Connectivity, SplineMesh

T = TypeVar("T")


class _Prepared(NamedTuple):
    """What all designs of one connectivity share."""

    connectivity: Connectivity
    body: Body
    numbering: Numbering
    systems: dict[str, System]
    """By the name of each field."""


@dataclass(eq=False)
class Model:
    """A problem made ready for many designs. It remembers the last connectivity, which often recurs."""

    problem: Problem
    hot_spots: tuple[HotSpots, ...] = ()
    """Where the lattice is deeper than the problem alone asks, to meet its tolerance."""
    splits: int = 0
    """Levels of subdivision beyond the problem's, for the same purpose."""
    _last: _Prepared | None = field(default=None, repr=False)

    @cached_property
    def boundary(self) -> Boundary:
        boundary = locate_conditions(self.problem)
        mesher = replace(boundary.mesher, hot_spots=self.hot_spots, refine=self.problem.mesh.refine + self.splits)
        return replace(boundary, mesher=mesher)

    @cached_property
    def constants(self) -> list[ByMaterial]:
        """Those of elasticity, for each load case."""
        return [elastic_constants(self.problem, case) for case in self.problem.cases]

    def mesh(self, coefficients: Floats) -> SplineMesh:
        """The elements that would be analysed. Nothing is solved."""
        whole = self.boundary.mesher(coefficients).fitted.mesh
        mesh = find_body(self.problem, self.boundary, whole).of(whole)
        refuse_trapped_heat(self.problem, self.boundary, mesh)
        return mesh

    def solve(self, coefficients: Floats) -> "Solution":
        """All ranks call this together."""
        return self.solve_on(self.boundary.mesher(coefficients))

    def solve_on(self, meshing: Meshing, mix: Spread | None = None) -> "Solution":
        """With `mix`, each element holds a mixture of the materials, whose constants that gives."""
        problem, boundary, whole = self.problem, self.boundary, meshing.fitted.mesh
        _, body, numbering, systems = self._prepare(whole)
        mesh, chain, statics = body.of(whole), list[SolvedField](), None
        spread = mix or by_element(mesh)

        def add(equation: Equation) -> SolvedField:
            name = equation.physics.unknown.name
            system = systems.setdefault(name, System(mesh.connectivity, problem.solver, numbering))
            chain.append(solve(equation, system))
            return chain[-1]

        if problem.heat:
            if not mix:
                refuse_trapped_heat(problem, boundary, mesh)
            thermal = thermal_constants(problem, meshing.cell if mix else None)
            add(state_conduction(problem, boundary, mesh, spread(thermal)))
        if not problem.only_heat:
            known = {state.name: state.at_nodes[0] for state in chain}
            statics = state_statics(problem, boundary, body, mesh, [*map(spread, self.constants)], known)
            displacement = add(statics.equation)
            for material in () if mix else rubbers_of(problem):
                add(state_pressure(problem, boundary, material, displacement, chain[-1].equation.physics))
        return Solution(self, meshing, body, tuple(chain), statics)

    def _prepare(self, whole: SplineMesh) -> _Prepared:
        if not self._last or self._last.connectivity is not whole.connectivity:
            body = find_body(self.problem, self.boundary, whole)
            for system in self._last.systems.values() if self._last else ():
                system.release()  # The factors of one mesh at a time halve the memory.
            self._last = _Prepared(whole.connectivity, body, number_functions(body.connectivity), {})
        return self._last


@dataclass(frozen=True, eq=False)
class Solution:
    """One design, solved."""

    model: Model
    meshing: Meshing
    body: Body
    fields: tuple[SolvedField, ...]
    """The chain, in the order of solving. A plane part has unit thickness here."""
    _statics: Statics | None
    _found: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, find: Callable[..., T], *arguments: Hashable) -> T:
        """find(solution, *arguments), kept for later calls. The limits, the summary and the pictures ask alike."""
        if (find, arguments) not in self._found:
            self._found[find, arguments] = find(self, *arguments)
        return self._found[find, arguments]

    @property
    def statics(self) -> Statics:
        if not self._statics:
            raise not_solved("the displacement")
        return self._statics

    @property
    def displacement(self) -> SolvedField:
        return next(state for state in self.fields if state.equation is self.statics.equation)

    @property
    def numbering(self) -> Numbering:
        return self.fields[0].system.numbering

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def outline(self) -> Outline:
        return self.model.boundary.chart.outline

    @property
    def coefficients(self) -> Floats:
        return self.meshing.fitted.levelsets.coefficients

    @property
    def cases(self) -> range:
        return range(len(self.fields[-1].values))

    @property
    def mesh(self) -> SplineMesh:
        """The elements that are analysed: none in holes."""
        return self.fields[0].equation.mesh

    def _in_case(self, batch: ElementBatch, case: int | None) -> ElementBatch:
        if case is None:
            return batch
        for state in self.fields:
            own = state.own_case(case)
            batch = batch.with_fields(**{state.name: state.at_nodes[own]})
            batch = batch.with_constants(**state.equation.cases[own].constants)
        return replace(batch, chain=tuple(state.equation.physics for state in self.fields))

    def elements(self, elements: Ints, case: int | None = None) -> ElementBatch:
        """The elements with a load case's fields, or without a case with their geometry alone."""
        return self._in_case(on_elements(self.mesh, elements), case)

    def everywhere(self, case: int | None = None) -> ElementBatch:
        return self._in_case(on_elements(self.mesh), case)

    def sides(self, sides: Ints, case: int | None = None) -> ElementBatch:
        return self._in_case(on_sides(self.mesh, sides), case)

    def share(self, batch: ElementBatch) -> ElementBatch:
        """The part that this rank works on."""
        return batch if parallel.size() == 1 else batch[self.numbering.owned[batch.elements]]

    def own_rows(self, batch: ElementBatch) -> Ints:
        """Where that part lies in the batch."""
        return np.flatnonzero(self.numbering.owned[batch.elements])

    def pull_back(self, gradient: Floats) -> Floats:
        """From a (control points, 2) gradient to one shaped like the coefficients."""
        whole = np.zeros(self.meshing.fitted.mesh.control_points.shape)
        whole[self.body.functions] = gradient
        return self.meshing.fitted.pull_back(whole)
