"""The linear system K u = f of one connectivity. PETSc factors and solves it, for the state and for the adjoints."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.matrix import assemble, petsc_matrix
from bimat_iga.fem.numbering import Numbering, number_functions
from bimat_iga.fem.solvers.ksp import Ksp, free_dropped_objects
from bimat_iga.fem.solvers.options import factored_by, petsc_options, reads_a_triangle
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
    """What the solver gave, with two cheap signs that it may be wrong. Both are relative."""

    values: Floats
    """(functions, components)."""
    residual: float
    rounding: float
    """What the rounding of K's entries could do to the work f·u."""


class System:
    """Keeps the sparsity and the symbolic factorization from design to design, and the last design's factors."""

    def __init__(self, connectivity: Connectivity, solver: Solver, numbering: Numbering | None = None) -> None:
        """The systems of several fields on one connectivity can share a `numbering`."""
        self.solver, self.numbering = solver, numbering or number_functions(connectivity)
        self.unread_options = set(solver.petsc_options)
        """The user's options that PETSc has not asked for so far."""
        self.release()

    def release(self) -> None:
        """Free the matrix and its factors. A later solve builds them again."""
        self._equation: DiscreteEquation | None = None
        self._sparsity: Sparsity | None = None
        self._ksp: Ksp | None = None

    def vector(self, values: Floats) -> Any:
        """The PETSc vector of (functions, components) values."""
        assert self._ksp
        vector = self._ksp.matrix.createVecRight()
        vector.array[:] = values[self.numbering.functions].ravel()
        return vector

    def values_of(self, vector: Any) -> Floats:
        """(functions, components) of a PETSc vector, on every rank."""
        assert self._sparsity
        values = np.zeros((len(self.numbering.order), self._sparsity.components))
        values[self.numbering.functions] = vector.array_r.reshape(-1, self._sparsity.components)
        return parallel.total(values)

    def _assemble(self, equation: DiscreteEquation) -> None:
        petsc, unknown = backend.petsc(), equation.physics.unknown
        options = petsc_options(self.solver, equation.symmetric, unknown.components)
        if not self._sparsity:
            triangle = equation.symmetric and reads_a_triangle(options)
            join_cuts = factored_by(options) == "mumps"
            self._sparsity = find_sparsity(self.numbering, unknown.components, triangle, join_cuts)
        values = assemble(equation.bilinear, unknown, self._sparsity, self.solver.engine)
        self._sparsity.apply_dirichlet(values, equation.fixed)
        matrix = petsc_matrix(self._sparsity, values, self._ksp and self._ksp.matrix)
        if equation.symmetric:
            matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
            matrix.setOption(petsc.Mat.Option.SPD, True)
        self._ksp = self._ksp or Ksp(matrix, options)
        if equation.physics.is_displacement and not factored_by(options):
            points = equation.mesh.control_points
            matrix.setNearNullSpace(petsc.NullSpace().createRigidBody(self.vector(points - points.mean(axis=0))))
        self._diagonal, self._equation = np.abs(matrix.getDiagonal().array_r), equation

    def _attempt(self, forces: Floats, transposed: bool) -> Attempt:
        assert self._ksp
        matrix, load = self._ksp.matrix, self.vector(forces)
        solution, product = self._ksp.solve(load, transposed), load.duplicate()
        (matrix.multTranspose if transposed else matrix.mult)(solution, product)
        self.unread_options &= self._ksp.unread

        # Weighted by the diagonal, stiff and soft parts count alike; weighted by u, the residual is an error of f·u.
        f, u, r, k = load.array_r, solution.array_r, load.array_r - product.array_r, self._diagonal
        sums = np.array([r @ (r / k), f @ (f / k), np.abs(r) @ np.abs(u), u @ (k * u), f @ u])
        residual_squared, load_squared, lost_work, gross_work, work = np.abs(parallel.total(sums))
        with np.errstate(all="ignore"):
            residual = np.fmax(np.sqrt(residual_squared / load_squared), lost_work / work)
            return Attempt(self.values_of(solution), residual, np.finfo(float).eps * gross_work / work)

    def solver_of(self, equation: DiscreteEquation) -> Ksp:
        """It holds the equation's matrix, and serves until another equation is solved."""
        if equation is not self._equation:
            free_dropped_objects()
            self._assemble(equation)
            if equation.fixed.size > _MANY_UNKNOWNS:
                spare_memory()
        assert self._ksp
        return self._ksp

    def matrix_beside(self, equation: DiscreteEquation, forms: Iterable[Form], unknown: FieldSymbol) -> Any:
        """The PETSc matrix of other symmetric forms, laid out like K, and zero where the equation holds the field."""
        self.solver_of(equation)
        assert self._sparsity
        matrix = petsc_matrix(self._sparsity, assemble(forms, unknown, self._sparsity, self.solver.engine))
        matrix.setOption(backend.petsc().Mat.Option.SYMMETRIC, True)
        free = self.vector(~equation.fixed)
        matrix.diagonalScale(free, free)
        return matrix

    def solve(self, equation: DiscreteEquation, forces: Floats, transposed: bool = False) -> Attempt:
        """K⁻¹ or K⁻ᵀ of (functions, components) forces, which are zero where the field is fixed."""
        try:
            self.solver_of(equation)
            attempt = self._attempt(forces, transposed and not equation.symmetric)
            attempt.values[equation.fixed] = 0.0  # Multigrid leaves some of its error there, and no residual shows it.
            return attempt
        except BaseException:
            self.release()
            raise

    def solve_adjoints(self, equation: DiscreteEquation, forces: Floats) -> Floats:
        """K⁻ᵀ of many (functions, components, n) forces at once. These solves are not judged, so they only steer."""
        forces = forces * ~equation.fixed[:, :, None]
        if not equation.symmetric:
            return np.stack([self.solve(equation, one, True).values for one in np.moveaxis(forces, 2, 0)], axis=2)
        own, adjoints = self.numbering.functions, np.zeros(forces.shape)
        solutions = self.solver_of(equation).solve_many(forces[own].reshape(-1, forces.shape[2]))
        adjoints[own] = solutions.reshape(len(own), *forces.shape[1:])
        return parallel.total(adjoints)
