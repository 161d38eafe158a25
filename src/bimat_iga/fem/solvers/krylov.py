"""One search for the lowest positive eigenvalues of K φ = λ B φ, by SLEPc's Krylov-Schur method.

A shift σ below all of them leaves A = K − σ B positive definite. The method works on A⁻¹B in the inner product of A,
and finds the largest eigenvalues θ = 1 / (λ − σ). It may miss some, and rounding may spoil others, so eigen.py verifies
what it returns.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.fem.solvers.ksp import Ksp
from bimat_iga.runtime import backend
from bimat_iga.runtime.errors import ComputationError

_MOST_RESTARTS = 40
_KEPT_AT_RESTART = 0.75  # This share of the vectors. SLEPc stops one restart late, so a restart should be short.
_LEAST_SHARE = 1e-5  # The rounding of the largest θ swamps those below this share of it. They need another search.


class SearchError(ComputationError):
    """The search broke down, or what it found failed a check."""


class Pair(NamedTuple):
    value: float
    """The eigenvalue λ."""
    vector: Any
    """The PETSc vector φ, with φᵀ A φ = 1."""


@dataclass(eq=False)
class _Inverse:
    """Our own solver as a preconditioner of PETSc. An error waits here, since PETSc would put it in its own words."""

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
class _StoppingTest:
    """Ends a search once enough values of θ have converged, or the estimate of the next one is too small to matter."""

    floor: float
    share: float
    rest_is_too_small: bool = False

    def least(self, largest: float) -> float:
        """Return the least θ that matters beside the largest one."""
        return max(self.floor, self.share * largest)

    def note(self, _: Any, __: int, converged: int, values: list[complex], residuals: list[float]) -> None:
        if converged < len(values):
            estimate = values[converged].real
            upper_bound = estimate + abs(estimate) * residuals[converged]
            self.rest_is_too_small |= upper_bound < self.least(np.real(values).max())

    def is_done(self, _: Any, restarts: int, most: int, converged: int, count: int) -> bool:
        return converged >= count or self.rest_is_too_small or restarts >= most


@dataclass(frozen=True, eq=False)
class KrylovSchur:
    """The method with one shift and one effort."""

    ksp: Ksp
    """The solver of A."""
    b: Any
    """The PETSc matrix B."""
    shift: float
    tolerance: float
    """The relative residual at which a pair has converged."""
    spare_vectors: int
    """The least number of vectors in the basis beyond one for each pair."""
    left_out: Sequence[Pair] = ()
    """No search returns these pairs, such as those of rigid motions."""

    def search(self, count: int, start: Any, known: Sequence[Pair], ceiling: float, share: float) -> list[Pair]:
        """Return up to `count` pairs apart from the known ones, beginning with the PETSc vector `start`.

        The search leaves out each λ above the ceiling, and each θ below this share of the largest.
        """
        test = _StoppingTest(1 / (ceiling - self.shift), max(share, _LEAST_SHARE))
        inverse = _Inverse(self.ksp)
        eps = self._eigensolver(count, [*self.left_out, *known], inverse)
        eps.setInitialSpace(start)
        eps.setMonitor(test.note)
        eps.setStoppingTest(test.is_done)
        failures = backend.petsc().Error, SystemError  # slepc4py 3.23 wraps PETSc's error in the second.
        try:
            eps.solve()
            vectors = [self.b.createVecRight() for _ in range(min(eps.getConverged(), count))]
            thetas = [eps.getEigenpair(number, vector).real for number, vector in enumerate(vectors)]
        except failures as error:
            raise inverse.error or SearchError("SLEPc broke down") from error
        finally:
            # PETSc loses track of objects that are dropped while it frees others, so it must not own our solver.
            del inverse.ksp
            with suppress(*failures):  # After a breakdown, SLEPc may refuse to free a basis that is half built.
                eps.destroy()
        least = test.least(max(thetas, default=0.0))
        converged = zip(thetas, vectors, strict=True)
        return [Pair(self.shift + 1 / theta, vector) for theta, vector in converged if theta > least]

    def _eigensolver(self, count: int, known: Sequence[Pair], inverse: _Inverse) -> Any:
        slepc = backend.slepc()
        eps = slepc.EPS().create(self.b.comm)
        eps.setOperators(self.b, self.ksp.matrix)
        eps.setProblemType(slepc.EPS.ProblemType.GHEP)
        eps.setWhichEigenpairs(slepc.EPS.Which.LARGEST_REAL)
        basis_size = count + max(count, self.spare_vectors)
        eps.setDimensions(count, min(basis_size, self.b.size[0] - len(known)))
        eps.setTolerances(self.tolerance, _MOST_RESTARTS)
        eps.setType(slepc.EPS.Type.KRYLOVSCHUR)
        eps.setKrylovSchurRestart(_KEPT_AT_RESTART)
        eps.setPurify(False)  # A is not singular.
        if known:
            eps.setDeflationSpace([pair.vector for pair in known])
        solver = eps.getST().getKSP()
        solver.setType("preonly")
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(inverse)
        return eps
