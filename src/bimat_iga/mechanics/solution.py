"""The analysis of one design: mesh it, assemble, and solve every load case."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bimat_iga import parallel
from bimat_iga.arrays import Floats, Ints
from bimat_iga.errors import ComputationError
from bimat_iga.geometry.mesh import Connectivity, SplineMesh
from bimat_iga.geometry.mesher import Meshing
from bimat_iga.geometry.site import Site, survey
from bimat_iga.mechanics import forms
from bimat_iga.mechanics.assembled import engine_of
from bimat_iga.mechanics.body import Body, find_body
from bimat_iga.mechanics.loads import case_numbers, loaded
from bimat_iga.mechanics.quadrature import Patches
from bimat_iga.problem.model import Load
from bimat_iga.problem.problem import Problem


@dataclass(eq=False)
class Model:
    """A problem made ready for many designs. It remembers the last body, which often recurs."""

    problem: Problem
    _last: tuple[Connectivity, Body] | None = field(default=None, repr=False)

    @cached_property
    def site(self) -> Site:
        return survey(self.problem)

    @cached_property
    def numbers(self) -> Floats:
        return case_numbers(self.problem)

    def solve(self, coefficients: Floats) -> "Solution":
        return self.on(self.site.mesher(coefficients))

    def rest(self) -> None:
        """Say that the last design's solves are probably done."""
        if self._last:
            self._last[1].system.rest()

    def on(self, meshing: Meshing) -> "Solution":
        whole = meshing.placed.mesh
        if self._last is None or self._last[0] is not whole.connectivity:
            if self._last:
                self._last[1].system.release()  # One factorization at a time halves the memory.
            self._last = whole.connectivity, find_body(self.problem, self.site, whole)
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
        return self.meshing.placed.levelset.coefficients

    @property
    def cases(self) -> range:
        return range(len(self.model.numbers))

    @cached_property
    def mesh(self) -> SplineMesh:
        """The elements that are analysed: none in holes."""
        return self.body.of(self.meshing.placed.mesh)

    def _patches(self, elements: Ints, nodes: Ints, case: int | None) -> Patches:
        fields = {"x": self.mesh.node_points}
        if case is not None:
            fields["u"] = self.node_displacements[case]
        return Patches(
            elements, nodes, self.model.numbers[case or 0].take(self.mesh.materials[elements], axis=0), fields
        )

    def elements(self, elements: Ints, case: int | None = None) -> Patches:
        """The elements with a load case's fields, or without a case with their geometry alone."""
        return self._patches(elements, self.mesh.connectivity.nodes.take(elements, axis=0), case)

    def sides(self, sides: Ints, case: int | None = None) -> Patches:
        return self._patches(sides // 4, self.mesh.connectivity.side_nodes(sides), case)

    def share(self, patches: Patches) -> Patches:
        """Those that this rank works on."""
        return patches if parallel.size() == 1 else patches[self.body.system.mine[patches.elements]]

    @cached_property
    def edge_loads(self) -> list[tuple[int, Load, Patches]]:
        """Each load on an edge: its case, the load, and this rank's sides under it."""
        boundary = self.mesh.connectivity.boundary
        return [
            (
                self.problem.cases.index(load.case),
                load,
                loaded(load, self.share(self.sides(boundary[stretch.covers(self.mesh)]))),
            )
            for load, stretch in zip(self.problem.loads, self.model.site.loads, strict=True)
            if stretch
        ]

    def has_body_load(self, case: int) -> bool:
        return any(
            load.body_force or load.temperature_change
            for load in self.problem.loads
            if load.case == self.problem.cases[case]
        )

    @cached_property
    def _stiff_patches(self) -> Patches:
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
                forms.body_work, False, Patches(own.elements, own.nodes, numbers, own.fields), to_nodes
            )
        for case, _, sides in self.edge_loads:
            loads[case] += assemble(forms.edge_work, True, sides, to_nodes)
        return parallel.total(loads)

    def solve(self, loads: Floats) -> Floats:
        """K⁻¹ of (n, control points, 2) vectors, with the one factorization of this design."""
        solved = self.body.system.solve(self._stiff_patches, self.mesh.control_points, loads)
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
        whole = np.zeros(self.meshing.placed.mesh.control_points.shape)
        whole[self.body.functions] = gradient
        return self.meshing.placed.pull_back(whole)
