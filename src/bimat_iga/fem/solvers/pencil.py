"""The matrices K and B of the problem K φ = λ B φ, and the number of its eigenvalues below a bound.

By Sylvester's law of inertia, the factorization L D Lᵀ of K − τ B has one negative pivot for each λ between 0 and τ.
"""

from typing import Any

import numpy as np

from bimat_iga.fem.solvers.ksp import Ksp
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats

_COUNTING = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",  # CHOLMOD cannot pivot, and tells no inertia.
    "mat_mumps_icntl_7": 0,  # Order by minimum degree.
    "mat_mumps_icntl_12": 1,  # Order the graph as it is, without a search for pairs of pivots.
    "mat_mumps_icntl_13": 1,  # Do without ScaLAPACK, whose pivots would not be counted.
    "mat_mumps_icntl_31": 1,  # Discard the factors as they arise, so that a count needs little memory.
}


class Pencil:
    """The PETSc matrices K and B, which share one sparsity. All ranks call each method together."""

    def __init__(self, k: Any, b: Any, free: Floats, zeros: int = 0) -> None:
        """Take the matrices, and this rank's (rows,) flags: 1 for a free unknown, and 0 for a fixed one.

        `zeros` is the number of eigenvalues that are known to be zero. No count includes them.
        """
        self.k, self.b, self._zeros = k, b, zeros
        self._diagonal = free * k.getDiagonal().array_r
        traces = np.array([self._diagonal.sum(), np.abs(b.getDiagonal().array_r).sum()])
        self.trace_of_k, self.trace_of_b = parallel.total(traces)

    def shifted(self, shift: float, definite: bool) -> Any:
        """Return the new PETSc matrix K − shift B, and tell PETSc whether it is positive definite."""
        petsc = backend.petsc()
        matrix = self.k.duplicate(copy=True)
        matrix.axpy(-shift, self.b, petsc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.setOption(petsc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(petsc.Mat.Option.SPD, definite)
        near_null_space = self.k.getNearNullSpace()
        if near_null_space:
            matrix.setNearNullSpace(near_null_space)
        return matrix

    def count_below(self, bound: float) -> int:
        """Count the eigenvalues between 0 and the bound."""
        ksp = Ksp(self.shifted(bound, definite=False), _COUNTING)
        try:
            return ksp.count_negative_pivots() - self._zeros
        finally:
            ksp.destroy()

    def energy_rounding(self, vector: Any) -> float:
        """Estimate what the rounding of K's entries could do to φᵀ K φ, for the PETSc vector φ."""
        gross_energy = parallel.total(np.array([vector.array_r**2 @ self._diagonal]))[0]
        return float(np.finfo(float).eps * gross_energy)
