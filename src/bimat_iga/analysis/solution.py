"""The analysis of one design: mesh it, and solve its fields in every load case.

A design is given by the coefficients of its level sets. A `Model` holds what all designs of a problem share. Its
`solve` meshes a design, drops the holes, and lets each study, or kind of physics, solve its equations. The result is a
`Solution`, which hands out batches of elements with the solved fields on them, for responses to integrate.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bimat_iga.analysis.body import Body, Loaded, body_of
from bimat_iga.analysis.chain import BaseStudy, Chain
from bimat_iga.analysis.conditions import Boundary, locate_conditions
from bimat_iga.analysis.constants import MaterialConstant, Mixing, PerElement, by_element
from bimat_iga.fem.numbering import Numbering, number_functions
from bimat_iga.fem.solve import SolvedField
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import ElementBatch, on_elements, on_sides
from bimat_iga.forms.physics import Physics
from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import Connectivity, SplineMesh

T = TypeVar("T")


class _Prepared(NamedTuple):
    """The work that is shared by all designs whose meshes have the same connectivity."""

    connectivity: Connectivity
    body: Body
    numbering: Numbering
    systems: dict[str, System]
    """The linear system of each field, by the field's name."""


@dataclass(eq=False)
class Model:
    """A problem made ready for many designs. It remembers the last connectivity, which often recurs."""

    problem: Problem
    studies: Sequence[BaseStudy]
    """The studies that the problem asks for. The first decides which solid belongs to the part."""
    hot_spots: tuple[HotSpots, ...] = ()
    """The places where adaptive refinement has made the cells smaller, to meet the problem's tolerance."""
    splits: int = 0
    """The levels of uniform subdivision that adaptive refinement has added to the problem's own."""
    _last: _Prepared | None = field(default=None, init=False, repr=False)

    def _located(self) -> Boundary:
        return locate_conditions(self.problem, [study.place for study in self.studies])

    @cached_property
    def boundary(self) -> Boundary:
        boundary = self._located()
        mesher = replace(boundary.mesher, hot_spots=self.hot_spots, refine=self.problem.mesh.refine + self.splits)
        return replace(boundary, mesher=mesher)

    def mesh(self, coefficients: Floats) -> SplineMesh:
        """Return the elements of a design that would be analysed. Nothing is solved."""
        whole = self.boundary.mesher(coefficients).fitted.mesh
        return self._find_body(whole).of(whole)

    def solve(self, coefficients: Floats) -> "Solution":
        """Mesh and solve a design. All ranks call this together."""
        return self.solve_on(self.boundary.mesher(coefficients))

    def solve_on(self, meshing: Meshing, mix: PerElement | None = None) -> "Solution":
        """Solve on a given mesh. In the first stage, `mix` gives each element the constants of its mixture."""
        whole = meshing.fitted.mesh
        _, body, numbering, systems = self._prepare(whole)
        mesh = body.of(whole)
        if mix and mesh.measure.steps:
            thicknesses = MaterialConstant(np.array(mesh.measure.steps), Mixing.RATIO)
            mesh = replace(mesh, mixed_thickness=mix({"thickness": thicknesses}))
        wall_depth = meshing.cell if mix else None
        per_element = mix or by_element(mesh)
        chain = Chain(self.problem, self.boundary, body, mesh, per_element, wall_depth, numbering, systems)
        for study in sorted(self.studies, key=lambda study: study.position):
            study.solve(chain)
        return Solution(self, meshing, body, tuple(chain.fields), per_element)

    def _find_body(self, whole: SplineMesh) -> Body:
        """Select the elements to analyse: the solid that is attached to the part, without holes and islands."""
        hole, attached = self.problem.materials.hole, None
        if hole is not None:
            pieces = whole.connectivity.components(whole.materials != hole)
            loaded: Loaded = {}
            for study in self.studies:
                loaded |= study.loaded_pieces(self.problem, self.boundary, whole, pieces)
            attached = self.studies[0].attached(self.problem, self.boundary, whole, pieces, loaded)
        return body_of(whole, self.boundary.measure, attached)

    def _prepare(self, whole: SplineMesh) -> _Prepared:
        """Reuse the last design's body, numbering and linear systems, or make new ones if the connectivity differs."""
        if self._last and self._last.connectivity is whole.connectivity:
            return self._last
        body = self._find_body(whole)
        earlier = self._last.systems if self._last else {}
        for system in earlier.values():
            system.release()  # The factors of one mesh at a time halve the memory.
        numbering = number_functions(body.connectivity)
        systems = {name: system.renumbered(numbering) for name, system in earlier.items()}
        self._last = _Prepared(whole.connectivity, body, numbering, systems)
        return self._last


@dataclass(frozen=True, eq=False)
class Solution:
    """A solution holds one design's mesh and its solved fields."""

    model: Model
    meshing: Meshing
    body: Body
    fields: tuple[SolvedField, ...]
    """The solved fields, in the order of solving."""
    per_element: PerElement
    """The function that turns constants given per material into constants per element."""
    only_cases: tuple[int, ...] = field(default=(), kw_only=True)
    """If any are given, the largest values are taken over just these load cases."""
    _found: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, find: Callable[..., T], *arguments: Hashable) -> T:
        """Call find(solution, *arguments) and cache the result, for the limits, the summary and the pictures."""
        if (find, arguments) not in self._found:
            self._found[find, arguments] = find(self, *arguments)
        return self._found[find, arguments]

    @property
    def physics(self) -> tuple[Physics, ...]:
        return tuple(solved.equation.physics for solved in self.fields)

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
        return self.meshing.fitted.design

    @property
    def cases(self) -> Sequence[int]:
        return self.only_cases or range(max(len(solved.values) for solved in self.fields))

    @property
    def mesh(self) -> SplineMesh:
        """The elements that are analysed: none in holes."""
        return self.fields[0].equation.mesh

    def _in_case(self, batch: ElementBatch, case: int | None) -> ElementBatch:
        """Add a load case's fields and constants to a batch. Without a case, the batch keeps its geometry alone."""
        if case is None:
            return batch
        for state in self.fields:
            own = state.own_case(case)
            batch = batch.with_fields(**{state.name: state.at_nodes[own]})
            batch = batch.with_constants(**state.equation.cases[own].constants)
        return replace(batch, chain=self.physics)

    def elements(self, elements: Ints, case: int | None = None) -> ElementBatch:
        """Make a batch of these elements with a load case's fields, or without a case with their geometry alone."""
        return self._in_case(on_elements(self.mesh, elements), case)

    def everywhere(self, case: int | None = None) -> ElementBatch:
        return self._in_case(on_elements(self.mesh), case)

    def sides(self, sides: Ints, case: int | None = None) -> ElementBatch:
        return self._in_case(on_sides(self.mesh, sides), case)

    def share(self, batch: ElementBatch) -> ElementBatch:
        """Return the part of a batch that this MPI rank owns."""
        return batch if parallel.size() == 1 else batch[self.numbering.owned[batch.elements]]

    def own_rows(self, batch: ElementBatch) -> Ints:
        """Return the indices in the batch of the elements that this MPI rank owns."""
        return np.flatnonzero(self.numbering.owned[batch.elements])

    def pull_back(self, gradient: Floats) -> Floats:
        """Turn a (control points, 2) gradient into one by the level sets' coefficients, through the mesher."""
        whole = np.zeros(self.meshing.fitted.mesh.control_points.shape)
        whole[self.body.functions] = gradient
        return self.meshing.fitted.pull_back(whole)
