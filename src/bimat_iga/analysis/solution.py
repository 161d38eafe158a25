"""The analysis of one design: mesh it, state its equation, and solve every load case."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.body import Body, find_body
from bimat_iga.analysis.conditions import Boundary, locate_conditions
from bimat_iga.analysis.loads import material_constants
from bimat_iga.analysis.statics import Statics, state_statics
from bimat_iga.fem.batch import ElementBatch, on_elements, on_sides
from bimat_iga.fem.solve import SolvedField, solve
from bimat_iga.fem.system import System
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import Connectivity, SplineMesh


class _Prepared(NamedTuple):
    """What all designs of one connectivity share."""

    connectivity: Connectivity
    body: Body
    system: System


@dataclass(eq=False)
class Model:
    """A problem made ready for many designs. It remembers the last connectivity, which often recurs."""

    problem: Problem
    _last: _Prepared | None = field(default=None, repr=False)

    @cached_property
    def boundary(self) -> Boundary:
        return locate_conditions(self.problem)

    @cached_property
    def constants(self) -> list[dict[str, Floats]]:
        """For each load case, by name, the (materials,) values of the physics' constants."""
        return [material_constants(self.problem, case) for case in self.problem.cases]

    def mesh(self, coefficients: Floats) -> SplineMesh:
        """The elements that would be analysed. Nothing is solved."""
        whole = self.boundary.mesher(coefficients).fitted.mesh
        return find_body(self.problem, self.boundary, whole).of(whole)

    def solve(self, coefficients: Floats) -> "Solution":
        """All ranks call this together."""
        return self.solve_on(self.boundary.mesher(coefficients))

    def solve_on(self, meshing: Meshing) -> "Solution":
        whole = meshing.fitted.mesh
        _, body, system = self._prepare(whole)
        statics = state_statics(self.problem, self.boundary, body, body.of(whole))
        return Solution(self, meshing, body, solve(statics.equation, system), statics)

    def _prepare(self, whole: SplineMesh) -> _Prepared:
        if not self._last or self._last.connectivity is not whole.connectivity:
            body = find_body(self.problem, self.boundary, whole)
            if self._last:
                self._last.system.release()  # One factorization at a time halves the memory.
            self._last = _Prepared(whole.connectivity, body, System(body.connectivity, self.problem.solver))
        return self._last


@dataclass(frozen=True, eq=False)
class Solution:
    """One design, solved."""

    model: Model
    meshing: Meshing
    body: Body
    displacement: SolvedField
    """For unit thickness."""
    statics: Statics

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def coefficients(self) -> Floats:
        return self.meshing.fitted.levelset.coefficients

    @property
    def cases(self) -> range:
        return range(len(self.displacement.values))

    @property
    def mesh(self) -> SplineMesh:
        """The elements that are analysed: none in holes."""
        return self.displacement.equation.mesh

    def _in_case(self, batch: ElementBatch, case: int | None) -> ElementBatch:
        if case is None:
            return batch
        constants = self.displacement.equation.cases[case].constants
        return batch.with_fields(u=self.displacement.at_nodes[case]).with_constants(**constants)

    def elements(self, elements: Ints, case: int | None = None) -> ElementBatch:
        """The elements with a load case's fields, or without a case with their geometry alone."""
        return self._in_case(on_elements(self.mesh, elements), case)

    def sides(self, sides: Ints, case: int | None = None) -> ElementBatch:
        return self._in_case(on_sides(self.mesh, sides), case)

    def share(self, batch: ElementBatch) -> ElementBatch:
        """The part that this rank works on."""
        return batch if parallel.size() == 1 else batch[self.displacement.system.numbering.owned[batch.elements]]

    def own_rows(self, batch: ElementBatch) -> Ints:
        """Where that part lies in the batch."""
        return np.flatnonzero(self.displacement.system.numbering.owned[batch.elements])

    def pull_back(self, gradient: Floats) -> Floats:
        """From a (control points, 2) gradient to one shaped like the coefficients."""
        whole = np.zeros(self.meshing.fitted.mesh.control_points.shape)
        whole[self.body.functions] = gradient
        return self.meshing.fitted.pull_back(whole)
