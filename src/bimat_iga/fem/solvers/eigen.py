"""The lowest positive eigenvalues of K φ = λ B φ, verified. Callers speak of their reciprocals μ = 1 / λ.

K is the matrix of an equation. B is symmetric, and may be singular or indefinite. A result passes two checks:

1. The inertia of K − τ B counts the eigenvalues below a bound τ just above the last one. Any that are missing are
   searched for (Grimes, Lewis and Simon's Sturm sequence check).
2. Each pair has a small residual K φ − λ B φ, with K φ from the weak form wherever the matrix's rounding matters.

The first attempt has no shift, so the factors that solved the equation serve here too. If it fails, the second one
solves with K − σ B, for a shift σ that is found by bisection on such counts. That one never solves with K alone,
so it also serves a singular K, whose rigid motions it leaves out.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
from scipy import sparse

from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.solvers.krylov import KrylovSchur, Pair, SearchError
from bimat_iga.fem.solvers.ksp import Ksp
from bimat_iga.fem.solvers.pencil import Pencil
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.batch import Form
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError

# These three are relative errors of an eigenvalue.
_NEGLIGIBLE = 1e-12  # A larger one calls for the second attempt, since a gradient's error is about its square root.
_WRONG = 1e-6  # A larger one is refused.
_NOISE = 1e-11  # A larger one from the rounding of K would show in the check of a gradient.

# These two are multiples of trace K / trace B, which is about the highest eigenvalue that the mesh can show.
_INFINITE = 1e10  # A larger eigenvalue belongs to unknowns without mass.
_LEAST_SHIFT = 1e-13  # A smaller shift would vanish in the rounding of K.

_LEAST_GAP = 1e-3  # Eigenvalues that are relatively closer than this are counted together.
_ROUNDING_MARGIN = 10  # A count keeps this many times its estimated rounding away from every known eigenvalue.
_RIGID_MOTIONS = 3  # A body in the plane has so many.
_MOST_CORRECTIONS = 10
_BRACKET_RATIO = 4  # A shift need be no more exact than this factor.


class Wanted(NamedTuple):
    modes: int
    share: float = 0.0
    """Only values of μ above this share of the largest one count."""
    floor: float = 0.0
    """Only values of μ above this floor count."""


class Eigenpairs(NamedTuple):
    values: Floats
    """The (modes,) values of μ, in falling order."""
    vectors: Floats
    """The (modes, functions, components) coefficients of φ, with φᵀ K φ = 1."""


class _RitzPair(NamedTuple):
    value: float
    """The Rayleigh quotient λ."""
    vector: Floats
    """The (functions, components) coefficients of φ, with φᵀ K φ = 1."""
    correction: Floats
    """The (functions, components) solution (K − σ B)⁻¹ r for the residual r = K φ − λ B φ."""
    error: float
    """The work of the residual on its correction estimates the relative error of λ."""


class _Eigenproblem:
    """An equation with a matrix B, and the eigenvalues that are wanted of them."""

    def __init__(self, equation: DiscreteEquation, system: System, b: Any, wanted: Wanted, zeros: Floats) -> None:
        """Set up the problem. `zeros` holds the (k, functions, components) modes whose eigenvalue is zero."""
        self.equation, self.system, self.share = equation, system, wanted.share
        self.ksp = system.solver_of(equation)
        free = ~equation.fixed
        self.zeros = [Pair(0.0, system.vector(motion * free)) for motion in zeros]
        self.pencil = Pencil(self.ksp.matrix, b, system.vector(free).array_r, len(zeros))
        self.modes = min(wanted.modes, int(free.sum()) // 2)
        self.floor = wanted.floor
        self._random = np.random.default_rng(0)

    @property
    def scale(self) -> float:
        """The eigenvalue of a mode that varies from element to element is of this order."""
        return float(self.pencil.trace_of_k / self.pencil.trace_of_b)

    @property
    def ceiling(self) -> float:
        """No λ above this ceiling is wanted."""
        return 1 / max(self.floor, 1 / (_INFINITE * self.scale))

    def solve_unshifted(self) -> Eigenpairs:
        """Make the first attempt, which is quick and serves as a rule."""
        method = KrylovSchur(self.ksp, self.pencil.b, shift=0.0, tolerance=1e-8, spare_vectors=8)
        pairs = method.search(self.modes, self._start(), [], self.ceiling, self.share)
        return self._verified(method, self._completed(method, pairs), corrections=0, tolerance=_NEGLIGIBLE)

    def solve_shifted(self, semidefinite: bool) -> Eigenpairs:
        """Make the second attempt, with a shift, a tighter tolerance, a larger basis and iterative refinement."""
        available = self.pencil.count_below(self.ceiling)
        if not available:
            return self.nothing()
        if semidefinite:
            # A shift of the size of the elastic eigenvalues keeps nearly rigid modes from swamping them.
            shift = -self._lower_bound(min(self.modes + _RIGID_MOTIONS, available))
        else:
            # A shift towards the first eigenvalue keeps the negative ones, of parts in tension, from swamping it.
            shift = self._lower_bound(1) / 2
        ksp = self.ksp.for_matrix(self.pencil.shifted(shift, definite=True))
        try:
            method = KrylovSchur(ksp, self.pencil.b, shift, tolerance=1e-12, spare_vectors=40, left_out=self.zeros)
            pairs = method.search(min(self.modes, available), self._start(), [], self.ceiling, share=0.0)
            return self._verified(method, self._completed(method, pairs), _MOST_CORRECTIONS, _WRONG)
        finally:
            ksp.destroy()

    def nothing(self) -> Eigenpairs:
        return Eigenpairs(np.zeros(0), np.zeros((0, *self.equation.fixed.shape)))

    def _start(self) -> Any:
        """Return a new random PETSc vector, which is the same on any number of ranks."""
        fixed = self.equation.fixed
        return self.system.vector(np.where(fixed, 0.0, self._random.normal(size=fixed.shape)))

    def _lower_bound(self, number: int) -> float:
        """Return a bound just below the eigenvalue of this number, by bisection. The lowest has the number 1."""
        low, high = _LEAST_SHIFT * self.scale, self.ceiling
        while high > _BRACKET_RATIO * low:
            middle = (low * high) ** 0.5
            if self.pencil.count_below(middle) < number:
                low = middle
            else:
                high = middle
        return low

    def _bound_above(self, pairs: Sequence[Pair], shift: float) -> float:
        """Return a bound above all the wanted eigenvalues, which is clear of the rounding of these rising pairs."""
        intervals = []
        for value, vector in pairs:
            uncertainty = (value - shift) * (_LEAST_GAP + _ROUNDING_MARGIN * self.pencil.energy_rounding(vector))
            intervals.append((value - uncertainty, value + uncertainty))
        bound = self.ceiling
        if len(pairs) >= self.modes:
            bound = min(bound, intervals[self.modes - 1][1])
        if pairs and self.share:
            bound = min(bound, intervals[0][1] / self.share)
        for low, high in sorted(intervals):
            if low < bound < high:
                bound = high
        return bound

    def _completed(self, method: KrylovSchur, pairs: list[Pair]) -> list[Pair]:
        """Add pairs to these until the count agrees, and return all that were counted."""
        counted_at, count = np.nan, 0
        while True:
            pairs = sorted(pairs, key=lambda pair: pair.value)
            bound = self._bound_above(pairs, method.shift)
            if bound != counted_at:
                counted_at, count = bound, self.pencil.count_below(bound)
            below = [pair for pair in pairs if pair.value < bound]
            if len(below) == count:
                return below
            more = []
            if len(below) < count and len(pairs) < 2 * self.modes + method.spare_vectors:
                missing = min(count - len(below), self.modes)
                more = method.search(missing, self._start(), pairs, ceiling=np.inf, share=0.0)
            if not more:
                raise SearchError(f"the search finds {len(below)} where a factorization counts {count}")
            pairs = [*pairs, *more]

    def _free_values(self, vector: Any) -> Floats:
        """Return a PETSc vector as (functions, components), without the error that multigrid leaves on fixed ones."""
        return np.where(self.equation.fixed, 0.0, self.system.values_of(vector))

    def _times_b(self, phi: Floats) -> Floats:
        return self._free_values(self.pencil.b * self.system.vector(phi))

    def _times_k(self, phi: Floats) -> Floats:
        """Return K φ. The weak form keeps the digits that the matrix loses in a nearly rigid motion."""
        vector = self.system.vector(phi)
        product = self.pencil.k * vector
        if self.pencil.energy_rounding(vector) < _NOISE * vector.dot(product):
            return self._free_values(product)
        forces = parallel.total(self.equation.act_on(phi, self.system.numbering.owned))
        if self.equation.coupling is not None:
            forces += (self.equation.coupling @ phi.ravel()).reshape(phi.shape)
        return np.where(self.equation.fixed, 0.0, forces)

    def _ritz_pairs(self, basis: Sequence[Floats], ksp: Ksp) -> list[_RitzPair]:
        """Return the best pairs that these vectors span, by rising λ, with their errors (the Rayleigh-Ritz method)."""
        vectors = np.array(basis)
        k_vectors = np.array([self._times_k(phi) for phi in basis])
        b_vectors = np.array([self._times_b(phi) for phi in basis])
        pairs = []
        for weights in _ritz_combinations(vectors, k_vectors, b_vectors):
            phi, k_phi, b_phi = (np.tensordot(weights, array, 1) for array in (vectors, k_vectors, b_vectors))
            energy = np.vdot(phi, k_phi)
            value = float(energy / np.vdot(phi, b_phi))
            norm = np.sqrt(energy)
            residual = (k_phi - value * b_phi) / norm
            correction = self._free_values(ksp.solve(self.system.vector(residual)))
            pairs.append(_RitzPair(value, phi / norm, correction, abs(np.vdot(residual, correction))))
        return sorted(pairs, key=lambda pair: pair.value)

    def _verified(self, method: KrylovSchur, found: Sequence[Pair], corrections: int, tolerance: float) -> Eigenpairs:
        """Correct the pairs at most this many times, and return the wanted ones if their errors are tolerable."""
        if not found:
            return self.nothing()
        pairs = self._ritz_pairs([self._free_values(pair.vector) for pair in found], method.ksp)
        for _ in range(corrections):
            if all(pair.error < _NEGLIGIBLE for pair in pairs[: self.modes]):
                break
            pairs = self._ritz_pairs([pair.vector - pair.correction for pair in pairs], method.ksp)
        for number, pair in enumerate(pairs[: self.modes], 1):
            if not pair.error < tolerance:
                raise SearchError(f"the residual of mode {number} shows a relative error of {pair.error:.1g}")
        least = max(self.floor, self.share / pairs[0].value)
        wanted = [pair for pair in pairs[: self.modes] if 1 / pair.value > least]
        return Eigenpairs(np.array([1 / pair.value for pair in wanted]), np.array([pair.vector for pair in wanted]))


def _ritz_combinations(basis: Floats, k_basis: Floats, b_basis: Floats) -> Floats:
    """Return the (modes, modes) weights that combine the basis into its best eigenvectors, a row for each.

    The arguments are the (modes, functions, components) vectors, and their products with K and with B.
    """
    small_k = np.tensordot(basis, k_basis, axes=([1, 2], [1, 2]))
    small_b = np.tensordot(basis, b_basis, axes=([1, 2], [1, 2]))
    weights = np.eye(len(basis))
    # A dense solve is exact only beside its largest μ. So each one settles that mode, and the next does without it.
    for settled in range(len(basis)):
        rest = weights[settled:]
        try:
            _, columns = scipy.linalg.eigh(rest @ small_b @ rest.T, rest @ small_k @ rest.T)
        except ValueError as error:  # NumPy's LinAlgError is one too.
            raise SearchError("a mode has no stiffness") from error
        largest_first = columns.T[::-1]
        weights[settled:] = largest_first @ rest
    return weights


def _advice(solver: Solver) -> str:
    rounding = (
        "Rounding spoils them if a piece is too slender or too stiff for what holds it. "
        "Make it less so, stiffen the springs of its supports, or ask for fewer modes."
    )
    if solver.petsc_options:
        return f"Tighten solver.petsc_options, or remove them. {rounding}"
    if solver.method == "iterative":
        return f'Use solver.method = "direct". {rounding}'
    return rounding


def largest_eigenpairs(
    equation: DiscreteEquation,
    system: System,
    forms: Sequence[Form],
    unknown: FieldSymbol,
    wanted: Wanted,
    semidefinite: bool,
    coupling: sparse.csr_array | None = None,
    rigid: Floats | None = None,
) -> Eigenpairs:
    """Return the largest μ for the B of these forms, with their vectors. All ranks call this together.

    `semidefinite` says that B has no negative eigenvalue, as a mass matrix has none. A `coupling` adds to B, as an
    equation's does to K. K may leave the (k, functions, components) `rigid` motions free. If B is indefinite, it must
    be negative on those that the equation does not fix.
    """
    system.avoid_multigrid()  # The search takes dozens of solves, and the count of its modes is a factorization.
    b = system.matrix_beside(equation, forms, unknown, coupling)
    is_singular = rigid is not None and len(rigid) > 0
    zero_modes = rigid if rigid is not None and semidefinite else np.zeros(0)
    try:
        problem = _Eigenproblem(equation, system, b, wanted, zero_modes)
        if not problem.modes or not problem.pencil.trace_of_b:
            return problem.nothing()
        if is_singular:
            return problem.solve_shifted(semidefinite)
        try:
            return problem.solve_unshifted()
        except ComputationError:
            try:
                return problem.solve_shifted(semidefinite)
            finally:
                system.release()  # The factorization of K may have failed, and PETSc would remember that.
    except SearchError as error:
        raise ComputationError(f"The modes cannot be verified: {error}. {_advice(system.solver)}") from error
    finally:
        b.destroy()
