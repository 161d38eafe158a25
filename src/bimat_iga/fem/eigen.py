"""The largest eigenvalues of B φ = μ K φ, by SLEPc's Krylov-Schur method.

K is the matrix of an equation, and is positive definite. B is symmetric, and may be singular or indefinite. The method
works on K⁻¹B in the inner product of K, so the factors that solved the equation serve here too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.fem.batch import Form
from bimat_iga.fem.equation import Equation
from bimat_iga.fem.ksp import Ksp
from bimat_iga.fem.system import System
from bimat_iga.physics.symbols import FieldSymbol
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.backend import fenics, slepc
from bimat_iga.runtime.errors import ComputationError

_TOLERANCE = 1e-9  # of the residual. A gradient's error is in proportion to it, and an eigenvalue's to its square.
_SPARE_VECTORS = 12  # beyond twice the modes; most searches then end without a restart
_MOST_RESTARTS = 100
_SETTLED = 0.1  # of the floor: an estimate with a smaller residual tells on which side of the floor it lies


class Eigenpairs(NamedTuple):
    values: Floats
    """(modes,) falling."""
    vectors: Floats
    """(modes, functions, components) with φᵀ K φ = 1."""


@dataclass(eq=False)
class _Inverse:
    """As a preconditioner of PETSc, our own solver. An error waits here, since PETSc would put it in its own words."""

    ksp: Ksp
    error: BaseException | None = None

    def apply(self, _: Any, load: Any, result: Any) -> None:
        try:
            solution = self.ksp.solve(load)
        except BaseException as error:
            self.error = error
            raise
        solution.copy(result)
        solution.destroy()


def _search(
    ksp: Ksp, b: Any, count: int, floor: float, start: Any, known: Sequence[Any] = ()
) -> list[tuple[float, Any]]:
    """Up to `count` pairs above the floor, the largest first, apart from the `known` vectors."""
    petsc, library, inverse = fenics()[1], slepc(), _Inverse(ksp)
    eps = library.EPS().create(b.comm)
    eps.setOperators(b, ksp.matrix)
    eps.setProblemType(library.EPS.ProblemType.GHEP)
    eps.setWhichEigenpairs(library.EPS.Which.LARGEST_REAL)
    eps.setDimensions(count, min(2 * count + _SPARE_VECTORS, b.size[0] - len(known)))
    eps.setTolerances(_TOLERANCE, _MOST_RESTARTS)
    eps.setPurify(False)  # K is not singular
    eps.setInitialSpace(start)
    if known:
        eps.setDeflationSpace(list(known))
    solver = eps.getST().getKSP()
    solver.setType("preonly")
    solver.getPC().setType("python")
    solver.getPC().setPythonContext(inverse)

    rest_is_below_floor = False

    def watch(_: Any, __: int, converged: int, values: list[complex], residuals: list[float]) -> None:
        nonlocal rest_is_below_floor
        if converged < len(values):
            value, reach = values[converged].real, abs(values[converged]) * residuals[converged]
            rest_is_below_floor |= value + reach < floor and reach < _SETTLED * floor

    def is_done(_: Any, restarts: int, most: int, converged: int, wanted: int) -> bool:
        return converged >= wanted or rest_is_below_floor or restarts >= most

    eps.setMonitor(watch)
    eps.setStoppingTest(is_done)
    try:
        eps.solve()
        pairs = []
        for number in range(min(eps.getConverged(), count)):
            vector = b.createVecRight()
            pairs.append((eps.getEigenpair(number, vector).real, vector))
    except petsc.Error as error:
        raise inverse.error or ComputationError(f"SLEPc failed: {str(error).strip().splitlines()[-1]}.") from error
    finally:
        eps.destroy()
    above = [pair for pair in pairs if pair[0] > floor]
    if len(above) == len(pairs) < count and not rest_is_below_floor:
        raise ComputationError(
            f"Only {len(pairs)} of {count} modes were found, since the next ones crowd. Ask for fewer."
        )
    return above


def largest_eigenpairs(
    equation: Equation, system: System, forms: Sequence[Form], unknown: FieldSymbol, count: int, floor: float
) -> Eigenpairs:
    """For the B of these forms, up to `count` pairs with μ above the floor. All ranks call this together."""
    ksp, b = system.solver_of(equation), system.matrix_beside(equation, forms, unknown)
    random = np.random.default_rng(0)  # by function, so that any number of ranks starts alike

    def start() -> Any:
        return system.vector(np.where(equation.held, 0.0, random.normal(size=equation.held.shape)))

    count = min(count, int((~equation.held).sum()) // 2)
    pairs = _search(ksp, b, count, floor, start())
    # One starting vector holds only one mode of each double eigenvalue, so a second looks for what was missed.
    while len(pairs) > 1:
        least = pairs[-1][0] * (1 + _TOLERANCE**0.5) if len(pairs) == count else floor
        if not (missed := _search(ksp, b, 1, least, start(), [vector for _, vector in pairs])):
            break
        pairs = sorted([*pairs, *missed], key=lambda pair: -pair[0])[:count]

    vectors = np.array([system.values_of(vector) for _, vector in pairs]).reshape(-1, *equation.held.shape)
    b.destroy()
    return Eigenpairs(np.array([value for value, _ in pairs]), np.where(equation.held, 0.0, vectors))
