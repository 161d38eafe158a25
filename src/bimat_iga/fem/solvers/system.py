"""The linear system K u = f of one field, which PETSc factors and solves for the state and for the adjoints.

Successive designs often have meshes of the same connectivity, in which only the control points have moved. A `System`
serves all of them, and reuses the sparsity pattern and the symbolic factorization. Outside this file, vectors are
(functions, components) arrays that every MPI rank holds in full.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.matrix import assemble, petsc_matrix
from bimat_iga.fem.numbering import Numbering, number_functions
from bimat_iga.fem.solvers.ksp import Ksp, free_dropped_objects
from bimat_iga.fem.solvers.multigrid import hierarchy
from bimat_iga.fem.solvers.options import Options, factored_by, method_for, petsc_options, reads_a_triangle
from bimat_iga.fem.sparsity import Sparsity, find_sparsity
from bimat_iga.forms.batch import Form
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.heap import spare_memory
from bimat_iga.splines.mesh import Connectivity

_MANY_UNKNOWNS = 500_000  # From here on a run takes over 4 GiB, and fresh pages cost little beside the factorization.


class Attempt(NamedTuple):
    """An attempt is the solver's answer, with two cheap indicators of its relative error."""

    values: Floats
    """The (functions, components) solution."""
    residual: float
    rounding: float
    """The relative change of the work f·u that the rounding of K's entries could cause."""


class System:
    """A system holds the matrix and the factors of the last equation that it solved."""

    def __init__(self, connectivity: Connectivity, solver: Solver, numbering: Numbering | None = None) -> None:
        """Make an empty system. The systems of several fields on one connectivity can share a `numbering`."""
        self.solver, self.numbering = solver, numbering or number_functions(connectivity)
        self.unread_options = set(solver.petsc_options)
        """The user's options that PETSc has not asked for so far."""
        self.method = solver.method
        """The method of the next solve, once an equation has been seen."""
        self.solved_by = "direct"
        """The method that solved the last load cases. Their modes or adjoints may have taken another."""
        self.avoids_multigrid = False
        """This is set once multigrid has failed, or once so many solves are needed that factors are quicker."""
        self.note = ""
        """This says why the direct solver has taken over, if multigrid has failed."""
        self.release()

    def renumbered(self, numbering: Numbering) -> "System":
        """Return an empty system for the same field on another mesh. It does not try again what has failed here."""
        system = System(numbering.connectivity, self.solver, numbering)
        system.avoids_multigrid, system.note = self.avoids_multigrid, self.note
        return system

    def avoid_multigrid(self) -> None:
        """Use the direct solver from now on, where multigrid would be used."""
        self.avoids_multigrid = True
        if self.method == "multigrid":
            self.release()

    def expect_many_solves(self) -> None:
        """Prefer factors, unless the user has chosen the method."""
        if self.solver.method == "auto":
            self.avoid_multigrid()

    def _options(self, equation: DiscreteEquation) -> Options:
        """Choose the method for an equation, and return its options."""
        self.method = method_for(self.solver, equation)
        if self.method == "multigrid" and self.avoids_multigrid:
            self.method = "direct"
        if self.solver.method not in (self.method, "auto"):  # The user's options are for another method.
            self.unread_options = set()
        return petsc_options(self.solver, self.method, equation)

    def release(self) -> None:
        """Free the matrix and its factors. A later solve builds them again."""
        self._equation: DiscreteEquation | None = None
        self._sparsity: Sparsity | None = None
        self._ksp: Ksp | None = None

    def vector(self, values: Floats) -> Any:
        """Make a distributed PETSc vector from (functions, components) values."""
        assert self._ksp
        vector = self._ksp.matrix.createVecRight()
        vector.array[:] = values[self.numbering.functions].ravel()
        return vector

    def values_of(self, vector: Any) -> Floats:
        """Gather a PETSc vector into (functions, components) values, on every rank."""
        assert self._sparsity
        values = np.zeros((len(self.numbering.order), self._sparsity.components))
        values[self.numbering.functions] = vector.array_r.reshape(-1, self._sparsity.components)
        return parallel.total(values)

    def _assemble(self, equation: DiscreteEquation) -> None:
        """Assemble K with its Dirichlet conditions. The first call also finds the sparsity and makes the solver."""
        petsc, unknown = backend.petsc(), equation.physics.unknown
        options = self._options(equation)
        if not self._sparsity:
            triangle = equation.symmetric and (self.method == "multigrid" or reads_a_triangle(options))
            join_cuts = factored_by(options) == "mumps"
            self._sparsity = find_sparsity(self.numbering, unknown.components, triangle, join_cuts, equation.coupling)
        values = assemble(equation.bilinear, unknown, self._sparsity, self.solver.engine)
        values += self._sparsity.entries_of(equation.coupling)
        self._sparsity.apply_dirichlet(values, equation.fixed)
        if self.method == "multigrid":
            self._ksp = None  # The last design's levels are freed first.
            free_dropped_objects()
            matrix, levels = hierarchy(self._sparsity, values, equation.fixed)
        else:
            matrix, levels = petsc_matrix(self._sparsity, values, self._ksp and self._ksp.matrix), []
        if equation.symmetric:
            matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(petsc.Mat.Option.SPD, True)
        self._ksp = self._ksp or Ksp(matrix, options, levels)
        is_algebraic = self.method != "multigrid" and not factored_by(options)
        if is_algebraic and equation.physics.is_displacement and unknown.components == 2:
            points = equation.mesh.control_points
            matrix.setNearNullSpace(petsc.NullSpace().createRigidBody(self.vector(points - points.mean(axis=0))))
        self._diagonal, self._equation = np.abs(matrix.getDiagonal().array_r), equation

    def _attempt(self, forces: Floats, transposed: bool) -> Attempt:
        """Solve once, and measure the residual r and the effect of rounding."""
        assert self._ksp
        matrix, load = self._ksp.matrix, self.vector(forces)
        solution, product = self._ksp.solve(load, transposed), load.duplicate()
        (matrix.multTranspose if transposed else matrix.mult)(solution, product)
        self.unread_options &= self._ksp.unread

        f, u, diagonal = load.array_r, solution.array_r, self._diagonal
        r = f - product.array_r
        sums = np.array([r @ (r / diagonal), f @ (f / diagonal), np.abs(r) @ np.abs(u), u @ (diagonal * u), f @ u])
        residual_squared, load_squared, residual_work, diagonal_work, work = np.abs(parallel.total(sums))
        with np.errstate(all="ignore"):
            scaled_residual = np.sqrt(residual_squared / load_squared)  # Stiff and soft parts count alike in this.
            error_of_work = residual_work / work
            rounding = np.finfo(float).eps * diagonal_work / work
            return Attempt(self.values_of(solution), np.fmax(scaled_residual, error_of_work), rounding)

    def solver_of(self, equation: DiscreteEquation) -> Ksp:
        """Return the PETSc solver that holds the equation's matrix. It is valid until another equation is solved."""
        if equation is not self._equation:
            free_dropped_objects()
            self._assemble(equation)
            if equation.fixed.size > _MANY_UNKNOWNS:
                spare_memory()
        assert self._ksp
        return self._ksp

    def matrix_beside(
        self,
        equation: DiscreteEquation,
        forms: Iterable[Form],
        unknown: FieldSymbol,
        coupling: sparse.csr_array | None = None,
    ) -> Any:
        """Assemble another symmetric matrix, such as the mass, with K's sparsity and zeros at the fixed unknowns."""
        self.solver_of(equation)
        assert self._sparsity
        values = assemble(forms, unknown, self._sparsity, self.solver.engine) + self._sparsity.entries_of(coupling)
        matrix = petsc_matrix(self._sparsity, values)
        matrix.setOption(backend.petsc().Mat.Option.SYMMETRIC, True)
        free = self.vector(~equation.fixed)
        matrix.diagonalScale(free, free)
        return matrix

    def solve(self, equation: DiscreteEquation, forces: Floats, transposed: bool = False) -> Attempt:
        """Solve with K or Kᵀ, for (functions, components) forces that are zero where the field is fixed."""
        try:
            self.solver_of(equation)
            attempt = self._attempt(forces, transposed and not equation.symmetric)
            attempt.values[equation.fixed] = 0.0  # Multigrid leaves some of its error there, and no residual shows it.
            return attempt
        except BaseException:
            self.release()
            raise

    def solve_adjoints(self, equation: DiscreteEquation, forces: Floats) -> Floats:
        """Solve with Kᵀ for (n, functions, components) right-hand sides at once. Their accuracy is not checked."""
        self.expect_many_solves()
        options = self._options(equation)
        if not equation.symmetric or options["ksp_type"] != "preonly" or not factored_by(options):
            return np.array([self.solve(equation, one * ~equation.fixed, True).values for one in forces])
        own = np.arange(equation.fixed.size).reshape(equation.fixed.shape)[self.numbering.functions].ravel()
        loads = forces.reshape(len(forces), -1).take(own, axis=1)
        loads[:, equation.fixed.ravel()[own]] = 0
        adjoints = np.zeros((len(forces), equation.fixed.size))
        for adjoint, solution in zip(adjoints, self.solver_of(equation).solve_many(loads.T).T, strict=True):
            adjoint[own] = solution
        return parallel.total(adjoints).reshape(forces.shape)
