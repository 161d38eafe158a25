"""The largest eigenvalues of B φ = μ K φ, by SLEPc's Krylov-Schur method.

K is the matrix of an equation, and is positive definite. B is symmetric, and may be singular or indefinite. The method
works on K⁻¹B in the inner product of K, so the factors that solved the equation serve here too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.fem.equation import Equation
from bimat_iga.fem.solvers.ksp import Ksp
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import Form
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError

_TOLERANCE = 1e-8  # of the residual. A gradient's error is in proportion to it, and an eigenvalue's to its square.
_SPARE_VECTORS = 8, 100, 400
"""Beyond the modes, in turn. The first serves as a rule. A slender part in tension has many large negative
eigenvalues, which every restart has to find again, so it needs the room to hold them."""
_MOST_RESTARTS = 40
_KEPT = 0.75  # of the vectors, at a restart. SLEPc heeds a verdict one restart late, so a restart should be short.
_GLANCE = 5  # vectors that bring out the twin of a leading mode, if there is one
_SETTLED = 0.1  # of the floor: an estimate with a smaller residual tells on which side of the floor it lies

Pairs = list[tuple[float, Any]]
"""Eigenvalues with their PETSc vectors."""


class Wanted(NamedTuple):
    modes: int
    share: float = 0.0
    """Above 0, only the leading eigenvalues count: those above this share of the largest."""
    floor: float = 0.0
    """Only eigenvalues above it count."""


class Eigenpairs(NamedTuple):
    values: Floats
    """(modes,) falling."""
    vectors: Floats
    """(modes, functions, components) with φᵀ K φ = 1."""
    rounding: Floats
    """(modes,) the relative error that the rounding of K's entries could give each value."""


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


@dataclass(eq=False)
class _Watch:
    """Ends a search once the modes that are wanted have converged, or the next one lies below the floor."""

    wanted: Wanted
    glancing: bool
    """Whether the first estimate below the floor is believed."""
    rest_is_below_floor: bool = False

    def floor(self, largest: float) -> float:
        return max(self.wanted.floor, self.wanted.share * largest)

    def note(self, _: Any, __: int, converged: int, values: list[complex], residuals: list[float]) -> None:
        if converged < len(values):
            floor, value = self.floor(np.real(values).max()), values[converged].real
            reach = 0.0 if self.glancing else abs(value) * residuals[converged]
            self.rest_is_below_floor |= value + reach < floor and reach <= _SETTLED * floor

    def is_done(self, _: Any, restarts: int, most: int, converged: int, count: int) -> bool:
        return converged >= count or self.rest_is_below_floor or restarts >= most


def _attempt(ksp: Ksp, b: Any, watch: _Watch, start: Any, known: Pairs, vectors: int) -> Pairs | None:
    """The pairs that are wanted, apart from the known ones, or None if they do not converge among these vectors."""
    petsc, library, inverse, count = backend.petsc(), backend.slepc(), _Inverse(ksp), watch.wanted.modes
    eps = library.EPS().create(b.comm)
    eps.setOperators(b, ksp.matrix)
    eps.setProblemType(library.EPS.ProblemType.GHEP)
    eps.setWhichEigenpairs(library.EPS.Which.LARGEST_REAL)
    eps.setDimensions(count, min(vectors, b.size[0] - len(known)))
    eps.setTolerances(_TOLERANCE, _MOST_RESTARTS)
    eps.setType(library.EPS.Type.KRYLOVSCHUR)
    eps.setKrylovSchurRestart(_KEPT)
    eps.setPurify(False)  # K is not singular
    eps.setInitialSpace(start)
    if known:
        eps.setDeflationSpace([vector for _, vector in known])
    solver = eps.getST().getKSP()
    solver.setType("preonly")
    solver.getPC().setType("python")
    solver.getPC().setPythonContext(inverse)
    eps.setMonitor(watch.note)
    eps.setStoppingTest(watch.is_done)
    try:
        eps.solve()
        pairs = []
        for number in range(min(eps.getConverged(), count)):
            vector = b.createVecRight()
            pairs.append((eps.getEigenpair(number, vector).real, vector))
    except petsc.Error as error:
        raise inverse.error or ComputationError(f"SLEPc failed: {str(error).strip().splitlines()[-1]}.") from error
    finally:
        # PETSc loses track of objects that are dropped while it frees others, so the context must not own our solver.
        del inverse.ksp
        eps.destroy()
    above = [pair for pair in pairs if pair[0] > watch.floor(pairs[0][0])]
    return None if len(above) == len(pairs) < count and not watch.rest_is_below_floor else above


def largest_eigenpairs(
    equation: Equation, system: System, forms: Sequence[Form], unknown: FieldSymbol, wanted: Wanted
) -> Eigenpairs:
    """For the B of these forms. All ranks call this together."""
    ksp, b = system.solver_of(equation), system.matrix_beside(equation, forms, unknown)
    random = np.random.default_rng(0)  # by function, so that any number of ranks starts alike

    def search(wanted: Wanted, known: Pairs, glancing: bool = False) -> Pairs:
        start = system.vector(np.where(equation.held, 0.0, random.normal(size=equation.held.shape)))
        sizes = [wanted.modes + max(wanted.modes, spare) for spare in _SPARE_VECTORS]
        for vectors in [_GLANCE, *sizes] if glancing else sizes:
            if (found := _attempt(ksp, b, _Watch(wanted, glancing), start.copy(), known, vectors)) is not None:
                return found
        raise ComputationError("The search for modes does not converge, since the last ones crowd. Ask for fewer.")

    count = min(wanted.modes, int((~equation.held).sum()) // 2)
    pairs = search(wanted._replace(modes=count), [])
    # One starting vector holds only one mode of each double eigenvalue, so another looks for what was missed.
    while pairs and count > 1:
        least = pairs[-1][0] * (1 + _TOLERANCE**0.5) if len(pairs) == count else wanted.share * pairs[0][0]
        if not (missed := search(Wanted(1, floor=max(least, wanted.floor)), pairs, glancing=wanted.share > 0)):
            break
        pairs = sorted([*pairs, *missed], key=lambda pair: -pair[0])[:count]
    b.destroy()

    diagonal = ksp.matrix.getDiagonal().array_r
    vectors = np.array([system.values_of(vector) for _, vector in pairs]).reshape(-1, *equation.held.shape)
    gross_energies = parallel.total(np.array([vector.array_r**2 @ diagonal for _, vector in pairs]))
    values = np.array([value for value, _ in pairs])
    return Eigenpairs(values, np.where(equation.held, 0.0, vectors), np.finfo(float).eps * gross_energies)
