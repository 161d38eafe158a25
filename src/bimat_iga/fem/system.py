"""The linear system of one connectivity, and the choice of its solver."""

from functools import cached_property

import numpy as np

from bimat_iga.fem.assembled import Assembled
from bimat_iga.fem.condensed import Condensed
from bimat_iga.fem.ksp import free_dropped_objects
from bimat_iga.fem.partition import element_owners
from bimat_iga.fem.quadrature import ElementBatch
from bimat_iga.problem.solver import Solver
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.mesh import Connectivity


class System:
    """Keeps the last factorization, which serves a design's load cases and adjoints."""

    def __init__(self, connectivity: Connectivity, fixed: Mask, solver: Solver) -> None:
        """`fixed`, (control points, 2), marks the components that the supports hold."""
        self.owners, self.fixed = element_owners(connectivity), fixed
        self.solver: Assembled | Condensed
        if solver.engine == "dolfin" and solver.method == "direct" and not solver.petsc_options:
            self.solver = Condensed(connectivity, self.owners, fixed)
        else:
            self.solver = Assembled(connectivity, self.owners, fixed, solver)
        self._prepared: ElementBatch | None = None

    @cached_property
    def mine(self) -> Mask:
        """(elements,) those that this rank works on."""
        return self.owners == parallel.rank()

    @property
    def elements(self) -> Ints:
        """The elements whose stiffness this rank needs."""
        return self.solver.elements

    def release(self) -> None:
        """Free the matrix and its factors. A later solve builds them again."""
        self._prepared = None
        self.solver.release()

    def rest(self) -> None:
        """Between designs. Our factor is freed; PETSc's stays, since its ordering would go with it."""
        if isinstance(self.solver, Condensed):
            self.release()

    def solve(self, batch: ElementBatch, points: Floats, loads: Floats) -> Floats:
        """Displacements for (n, control points, 2) loads. The same `batch` are factored only once.

        `batch` are this system's `elements`, and `points` the control points.
        """
        free_dropped_objects()
        try:
            if batch is not self._prepared:
                self.solver.prepare(batch, points)
                self._prepared = batch
            return self.solver.solve(np.where(self.fixed, 0.0, loads))
        except BaseException:
            self.release()
            raise
