"""The solution of a discrete equation K u = f in every load case, with a check of each solve's accuracy.

A solve is accepted if its residual and its estimated rounding error are both negligible. Any other is improved by
iterative refinement, with the residual taken from the weak form and not from the rounded matrix. The size of the
corrections estimates the error that is left, whatever solver the user has chosen. A large error raises an exception.
"""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.fem import means
from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.matrix import engine_named
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import Form, on_elements
from bimat_iga.forms.symbols import test_function
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import ComputationError

NEGLIGIBLE = 1e-7
"""A relative error below this is far below that of any mesh."""
DOUBTFUL = 1e-5
"""A relative error above this shows in the digits that are printed, and deserves a warning."""
_WRONG = 1e-2  # A solution with a larger relative error is refused.
_SLOWEST_RATE = 0.8  # Corrections that shrink more slowly count as stalled.
_MOST_CORRECTIONS = 40
_MANY_CASES = 5  # With their adjoints, so many load cases cost multigrid about as much as a factorization.


def _internal_forces(equation: DiscreteEquation, system: System, values: Floats, transposed: bool = False) -> Floats:
    return parallel.total(equation.act_on(values, system.numbering.owned, transposed))


def _refine(equation: DiscreteEquation, system: System, forces: Floats, values: Floats, transposed: bool) -> float:
    """Improve the values in place by iterative refinement, and return an estimate of their relative error.

    Corrections that shrink at a steady rate form a geometric series, whose sum is the estimate.
    """
    last_change, error = 1.0, np.inf
    for _ in range(_MOST_CORRECTIONS):
        residual = np.where(equation.fixed, 0.0, forces - _internal_forces(equation, system, values, transposed))
        if not residual.any():
            return 0.0
        # The residual is scaled up to the size of the load, or a user's absolute tolerance would take it for zero.
        scale = np.abs(residual).max() / np.abs(forces).max()
        correction = scale * system.solve(equation, residual / scale, transposed).values
        change = np.abs(correction).max() / np.abs(values).max()
        rate = change / last_change
        last_change = change
        if not rate < _SLOWEST_RATE:
            # The refinement has stalled. Sum the series at the slowest rate that is accepted.
            return change / (1 - _SLOWEST_RATE)
        values += correction
        error = change / (1 - rate)
        if error < NEGLIGIBLE:
            break
    return error


def _inaccuracy_message(system: System, error: float) -> str:
    if system.solver.petsc_options:
        cause = "solver.petsc_options do not solve this system. Tighten them, or remove them."
    elif system.solver.method == "iterative":
        cause = 'The iterative solver cannot resolve this part. Use solver.method = "direct".'
    else:
        cause = "Rounding spoils it, since a piece is too slender or too stiff for what holds it. Make it less so."
    size = f"about {100 * error:.2g}%" if error < 1 else "100% or more"
    return f"The solution of the linear system is off by {size}. {cause}"


def _checked_solve(
    equation: DiscreteEquation, system: System, forces: Floats, transposed: bool = False
) -> tuple[Floats, float]:
    """Return the (functions, components) solution with zero Dirichlet values, and its relative error."""
    forces = np.where(equation.fixed, 0.0, forces)
    if not forces.any():
        return forces, 0.0
    if not np.isfinite(forces).all():
        raise ComputationError("A load, or the derivative of a response, is not finite. Check its formula and units.")
    try:
        values, error = _refined_solve(equation, system, forces, transposed)
        if error < DOUBTFUL or system.method != "multigrid":
            return values, error
    except ComputationError:
        if system.method != "multigrid":
            raise
    system.avoid_multigrid()
    system.note = (
        f"Multigrid did not converge for the field {equation.physics.unknown.name}, so it was solved directly."
    )
    logging.getLogger(__name__).info(system.note)
    return _refined_solve(equation, system, forces, transposed)


def _refined_solve(
    equation: DiscreteEquation, system: System, forces: Floats, transposed: bool
) -> tuple[Floats, float]:
    """Solve by the system's present method, refine if need be, and refuse a solution that is wrong."""
    values, residual, rounding = system.solve(equation, forces, transposed)
    if not np.isfinite(values).all():
        raise ComputationError("The solution is not finite. Check the supports, and the units of the moduli and loads.")
    error = residual + rounding
    if not error < NEGLIGIBLE:
        error = _refine(equation, system, forces, values, transposed) if values.any() else 1.0
    if not error < _WRONG:
        raise ComputationError(_inaccuracy_message(system, error))
    return values, error


@dataclass(eq=False)
class SolvedField:
    """A solved field holds the solution of one equation in all load cases, and the system for its adjoint solves.

    A subclass may bind the field by constraints, such as contact. Their multipliers are then further unknowns, both of
    the field and of each adjoint.
    """

    equation: DiscreteEquation
    system: System
    loads: Floats
    """The (cases, functions, components) load vectors."""
    values: Floats
    """The field's (cases, functions, components) spline coefficients."""
    error: float
    """The largest relative error of its solves so far."""

    @cached_property
    def at_nodes(self) -> Floats:
        """The field's (cases, nodes, components) Bézier coefficients."""
        return np.array([self.equation.mesh.connectivity.to_nodes @ values for values in self.values])

    @property
    def name(self) -> str:
        return self.equation.physics.unknown.name

    def own_case(self, case: int) -> int:
        """Map a load case of the problem to one of this field. A field with a single case has that in all of them."""
        return case if len(self.values) > 1 else 0

    @property
    def multipliers(self) -> Floats:
        """The (cases, k) multipliers of the constraints."""
        return np.zeros((len(self.values), 0))

    @property
    def constraint_forces(self) -> Floats:
        """The (cases, functions, components) forces that the constraints put on the field."""
        return np.zeros(self.values.shape)

    def constraint_work(self, of_forces: Floats, of_test: Floats) -> Iterator[Form]:
        """List the work of one solution's (k,) multipliers on another solution, which is the test function."""
        return iter(())

    @property
    def readable(self) -> Mapping[str, int]:
        """The names by which a response may read this solution, each with its number of components."""
        return {self.name: self.values.shape[2]}

    @cached_property
    def reactions(self) -> Floats:
        """The (cases, functions, components) reactions K u − f, on every rank. They are zero where u is free."""
        equation, connectivity = self.equation, self.equation.mesh.connectivity
        supported_nodes = abs(connectivity.to_nodes) @ equation.fixed.any(axis=1) > 0
        supported_elements = supported_nodes[connectivity.nodes].any(axis=1)
        internal = np.array([equation.act_on(values, supported_elements) for values in self.values])
        return np.where(equation.fixed, internal - self.loads - self.constraint_forces, 0.0)

    @property
    def warning(self) -> str | None:
        return _inaccuracy_message(self.system, self.error) if self.error >= DOUBTFUL else None

    def solve_adjoint(self, forces: Floats) -> Floats:
        """Solve Kᵀ λ = forces, both (functions, components), with the factors that the field was solved with."""
        adjoint, error = _checked_solve(self.equation, self.system, forces, transposed=True)
        self.error = max(self.error, error)
        return adjoint

    def adjoint_in(self, case: int, derivatives: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Return one load case's (functions, components) adjoint, and its (k,) multipliers.

        `derivatives` holds this rank's part of a response's (nodes, components) derivatives by all that is `readable`.
        """
        forces = parallel.total(self.equation.mesh.connectivity.from_nodes @ derivatives[self.name])
        return self.solve_adjoint(forces), np.zeros(0)

    def solve_adjoints(self, forces: Floats, cases: Ints) -> Floats:
        """Solve for (n, functions, components) adjoints at once, in these (n,) load cases. They are not checked."""
        return self.system.solve_adjoints(self.equation, forces)


def load_vectors(equation: DiscreteEquation, system: System) -> Floats:
    """Assemble the (cases, functions, components) load vectors, summed over the ranks."""
    engine, test = engine_named(system.solver.engine), test_function(equation.physics.unknown)
    area, connectivity = equation.physics.area.linear, equation.mesh.connectivity
    area_load = Form(area, on_elements(equation.mesh)) if area is not None and not means.holds_mean(area) else None
    engine.start(area_load, test)  # On all ranks, loaded or not: PETSc and tIGAr wait for them all when they start.
    loads = np.zeros((len(equation.cases), *equation.fixed.shape))
    for load, forms in zip(loads, equation.linear, strict=True):
        for form in forms:
            assembler = means if means.holds_mean(form.integrand) else engine
            load += assembler.assemble_vector(form.within(system.numbering.owned), test, connectivity)
    point_loads = [np.broadcast_to(case.concentrated, equation.fixed.shape) for case in equation.cases]
    return parallel.total(loads) + point_loads


def solve(equation: DiscreteEquation, system: System | None = None, loads: Floats | None = None) -> SolvedField:
    """Solve the equation in every load case. All ranks call this together.

    A `system` chooses the solver, and carries its work over to the next equation of the same physics and connectivity.
    Any `loads` replace the equation's own (cases, functions, components) load vectors.
    """
    system = system or System(equation.mesh.connectivity, Solver())
    if len(equation.cases) >= _MANY_CASES:
        system.expect_many_solves()
    if loads is None:
        loads = load_vectors(equation, system)
    values, errors = np.empty(loads.shape), []
    for number, case in enumerate(equation.cases):
        # The Dirichlet values g move to the right-hand side: u = g + w, with K w = f − K g.
        given = np.where(equation.fixed, case.fixed_values, 0.0)
        forces = loads[number] - (_internal_forces(equation, system, given) if given.any() else 0.0)
        free_part, error = _checked_solve(equation, system, forces)
        values[number] = given + free_part
        errors.append(error)
        if free_part.any():
            system.solved_by = system.method
    return SolvedField(equation, system, loads, values, max(errors))
