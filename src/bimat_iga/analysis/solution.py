"""The analysis of one design: mesh it, assemble, and solve every load case."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bimat_iga.analysis.body import Body, find_body
from bimat_iga.analysis.loads import case_numbers, loaded
from bimat_iga.fem import forms
from bimat_iga.fem.assembled import engine_of
from bimat_iga.fem.quadrature import ElementBatch
from bimat_iga.meshing.boundary import Boundary, locate_conditions
from bimat_iga.meshing.mesher import Meshing
from bimat_iga.problem.loads import Load
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.splines.mesh import Connectivity, SplineMesh


@dataclass(eq=False)
class Model:
    """A problem made ready for many designs. It remembers the last body, which often recurs."""

    problem: Problem
    _last: tuple[Connectivity, Body] | None = field(default=None, repr=False)

    @cached_property
    def boundary(self) -> Boundary:
        return locate_conditions(self.problem)

    @cached_property
    def numbers(self) -> Floats:
        return case_numbers(self.problem)

    def solve(self, coefficients: Floats) -> "Solution":
        return self.on(self.boundary.mesher(coefficients))

    def rest(self) -> None:
        """Say that the last design's solves are probably done."""
        if self._last:
            self._last[1].system.rest()

    def on(self, meshing: Meshing) -> "Solution":
        whole = meshing.fitted.mesh
        if self._last is None or self._last[0] is not whole.connectivity:
            if self._last:
                self._last[1].system.release()  # One factorization at a time halves the memory.
            self._last = whole.connectivity, find_body(self.problem, self.boundary, whole)
        return Solution(self, meshing, self._last[1])


@dataclass(frozen=True, eq=False)
class Solution:
    """One design's fields. Each is computed when first asked for, which all ranks must do together."""

    model: Model
    meshing: Meshing
    body: Body

    @property
    def problem(self) -> Problem:
        return self.model.problem

    @property
    def coefficients(self) -> Floats:
        return self.meshing.fitted.levelset.coefficients

    @property
    def cases(self) -> range:
        return range(len(self.model.numbers))

    @cached_property
    def mesh(self) -> SplineMesh:
        """The elements that are analysed: none in holes."""
        return self.body.of(self.meshing.fitted.mesh)

    def _batch(self, elements: Ints, nodes: Ints, case: int | None) -> ElementBatch:
        fields = {"x": self.mesh.node_points}
        if case is not None:
            fields["u"] = self.node_displacements[case]
        return ElementBatch(
            elements, nodes, self.model.numbers[case or 0].take(self.mesh.materials[elements], axis=0), fields
        )

    def elements(self, elements: Ints, case: int | None = None) -> ElementBatch:
        """The elements with a load case's fields, or without a case with their geometry alone."""
        return self._batch(elements, self.mesh.connectivity.nodes.take(elements, axis=0), case)

    def sides(self, sides: Ints, case: int | None = None) -> ElementBatch:
        return self._batch(sides // 4, self.mesh.connectivity.side_nodes(sides), case)

    def share(self, batch: ElementBatch) -> ElementBatch:
        """Those that this rank works on."""
        return batch if parallel.size() == 1 else batch[self.body.system.mine[batch.elements]]

    @cached_property
    def edge_loads(self) -> list[tuple[int, Load, ElementBatch]]:
        """Each load on an edge: its case, the load, and this rank's sides under it."""
        boundary = self.mesh.connectivity.boundary
        return [
            (
                self.problem.cases.index(load.case),
                load,
                loaded(load, self.share(self.sides(boundary[edge_range.covers(self.mesh)]))),
            )
            for load, edge_range in zip(self.problem.loads, self.model.boundary.loads, strict=True)
            if edge_range
        ]

    def has_body_load(self, case: int) -> bool:
        return any(
            load.body_force or load.temperature_change
            for load in self.problem.loads
            if load.case == self.problem.cases[case]
        )

    @cached_property
    def _stiff_batch(self) -> ElementBatch:
        return self.elements(self.body.system.elements)

    @cached_property
    def loads(self) -> Floats:
        """(cases, control points, 2) load vectors, for unit thickness."""
        engine = engine_of(self.problem.solver)
        engine.start()  # On all ranks, loaded or not: PETSc and tIGAr wait for them all when they start.
        assemble, to_nodes = engine.assemble_vector, self.mesh.connectivity.to_nodes
        loads = np.zeros((len(self.cases), *self.mesh.control_points.shape))
        for case in filter(self.has_body_load, self.cases):
            own = self.elements(np.flatnonzero(self.body.system.mine))
            numbers = self.model.numbers[case][self.mesh.materials[own.elements]]
            loads[case] = assemble(
                forms.body_work, False, ElementBatch(own.elements, own.nodes, numbers, own.fields), to_nodes
            )
        for case, _, sides in self.edge_loads:
            loads[case] += assemble(forms.edge_work, True, sides, to_nodes)
        return parallel.total(loads)

    def solve(self, loads: Floats) -> Floats:
        """K⁻¹ of (n, control points, 2) vectors, with the one factorization of this design."""
        solved = self.body.system.solve(self._stiff_batch, self.mesh.control_points, loads)
        if not np.isfinite(solved).all():
            raise ComputationError(
                "The displacements are not finite. Check the supports, and the units of the moduli and loads."
            )
        return solved

    @cached_property
    def displacements(self) -> Floats:
        """(cases, control points, 2)."""
        return self.solve(self.loads)

    @cached_property
    def node_displacements(self) -> Floats:
        """(cases, nodes, 2) Bézier coefficients."""
        return np.array([self.mesh.connectivity.to_nodes @ u for u in self.displacements])

    def pull_back(self, gradient: Floats) -> Floats:
        """From a (control points, 2) gradient to one shaped like the coefficients."""
        whole = np.zeros(self.meshing.fitted.mesh.control_points.shape)
        whole[self.body.functions] = gradient
        return self.meshing.fitted.pull_back(whole)
