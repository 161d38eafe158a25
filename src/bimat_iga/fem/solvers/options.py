"""The options for PETSc's linear solver. The user's `solver.petsc_options` override the defaults that are set here.

The direct method uses Cholesky factors for a symmetric matrix, and LU otherwise. CHOLMOD computes Cholesky factors on
one rank, and MUMPS does all else. The multigrid method is GMRES with a V-cycle on the levels of `multigrid.py`.
The iterative method is CG or GMRES with algebraic multigrid.
"""

from typing import Any

from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.problem.tables.solver import Solver
from bimat_iga.runtime import parallel

Options = dict[str, Any]
_FACTORIZATIONS = "cholesky", "lu"

_FEWEST_FOR_MULTIGRID = 200_000
"""Multigrid is the quicker from about so many unknowns on one rank, and from half of that on several."""
_MOST_CYCLES = 60
"""Multigrid takes about ten iterations. After so many, the factorization would have been quicker."""

_GEOMETRIC: Options = {
    "ksp_type": "gmres",  # CG would need a definite cycle, and incomplete factors give none for many real parts.
    "ksp_rtol": 1e-11,
    "ksp_max_it": _MOST_CYCLES,
    "ksp_gmres_restart": _MOST_CYCLES,  # A restart would forget the slow modes of distorted elements.
    "pc_type": "mg",
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_ksp_richardson_scale": 0.8,  # This damping saves a quarter of the iterations at thin members.
    "mg_levels_pc_type": "bjacobi",  # Each rank smooths its own rows,
    "mg_levels_sub_pc_type": "icc",  # with incomplete Cholesky factors. Gauss-Seidel takes thrice the iterations.
    "mg_coarse_pc_type": "cholesky",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
}
_ALGEBRAIC: Options = {
    "ksp_rtol": 1e-11,  # Gradients then agree with the direct solver's to about 1e-8.
    "ksp_max_it": 5000,
    "pc_type": "gamg",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_ksp_type": "chebyshev",
    "pc_gamg_threshold": 0.0,
    "pc_gamg_aggressive_coarsening": 0,  # Cubic splines couple so widely that the coarse levels would be too small.
}
_OUR_ORDER: Options = {
    "pc_factor_mat_ordering_type": "natural",  # The rows already stand in their order of elimination,
    "mat_cholmod_nmethods": 1,  # so CHOLMOD need try no other.
}


def _factorization(given: Options, symmetric: bool, components: int) -> Options:
    """Return the default options of a direct solve, for the factorization and the package that the user has given."""
    kind = given.get("pc_type", "cholesky" if symmetric else "lu")
    usual = "cholmod" if kind == "cholesky" and parallel.size() == 1 else "mumps"
    package = given.get("pc_factor_mat_solver_type", usual)
    options: Options = {"ksp_type": "preonly", "pc_type": kind, "pc_factor_mat_solver_type": package}
    if package == "mumps":
        # ICNTL(7) = 0 orders by minimum degree. ICNTL(15) = −k treats each function's k unknowns as one block.
        blocks = -components if components > 1 else 0
        return options | {"mat_mumps_icntl_7": 0, "mat_mumps_icntl_15": blocks}
    options["mat_cholmod_print"] = 0  # We report a failure ourselves, unless a second attempt makes it good.
    return options if "pc_factor_mat_ordering_type" in given else options | _OUR_ORDER


def method_for(solver: Solver, equation: DiscreteEquation) -> str:
    """Choose the method for an equation: the user's if it can serve, and otherwise the one that should be quicker."""
    if solver.method == "multigrid" and not equation.symmetric:
        return "direct"
    if solver.method != "auto":
        return solver.method
    # The smoother cannot resolve a stiff constraint, such as rubber's constant volume or a thin plate's lack of shear.
    is_suited = equation.symmetric and not equation.physics.averaged and equation.physics.unknown.components <= 2
    is_large = equation.fixed.size * min(parallel.size(), 2) >= _FEWEST_FOR_MULTIGRID
    return "multigrid" if is_suited and is_large and not solver.petsc_options else "direct"


def petsc_options(solver: Solver, method: str, equation: DiscreteEquation) -> Options:
    """Return all options of a method. The user's own serve only the method that they were written for."""
    symmetric, components = equation.symmetric, equation.physics.unknown.components
    given = dict(solver.petsc_options) if solver.method in (method, "auto") else {}
    if method == "multigrid":
        return _GEOMETRIC | given
    if method == "direct" and given.get("pc_type", "cholesky") in _FACTORIZATIONS:
        return _factorization(given, symmetric, components) | given
    return _ALGEBRAIC | {"ksp_type": "cg" if symmetric else "gmres"} | given


def factored_by(options: Options) -> str | None:
    """Name the package that factors the matrix, or return None for an iterative solver."""
    return options.get("pc_factor_mat_solver_type", "petsc") if options["pc_type"] in _FACTORIZATIONS else None


def reads_a_triangle(options: Options) -> bool:
    """Tell whether the solver reads only the upper triangle of the matrix, so that the rest need not be assembled."""
    return options["pc_type"] == "cholesky" and factored_by(options) in ("cholmod", "mumps")
