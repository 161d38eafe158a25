"""The options for PETSc's linear solver. The user's `solver.petsc_options` override the defaults that are set here.

The direct method uses Cholesky factors for a symmetric matrix, and LU otherwise. CHOLMOD computes Cholesky factors on
one rank, and MUMPS does all else. The iterative method is CG or GMRES with algebraic multigrid.
"""

from typing import Any

from bimat_iga.problem.tables.solver import Solver
from bimat_iga.runtime import parallel

Options = dict[str, Any]
_FACTORIZATIONS = "cholesky", "lu"

_MULTIGRID: Options = {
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


def petsc_options(solver: Solver, symmetric: bool, components: int) -> Options:
    given = dict(solver.petsc_options)
    if solver.method == "direct" and given.get("pc_type", "cholesky") in _FACTORIZATIONS:
        return _factorization(given, symmetric, components) | given
    return _MULTIGRID | {"ksp_type": "cg" if symmetric else "gmres"} | given


def factored_by(options: Options) -> str | None:
    """Name the package that factors the matrix, or return None for an iterative solver."""
    return options.get("pc_factor_mat_solver_type", "petsc") if options["pc_type"] in _FACTORIZATIONS else None


def reads_a_triangle(options: Options) -> bool:
    """Tell whether the solver reads only the upper triangle of the matrix, so that the rest need not be assembled."""
    return options["pc_type"] == "cholesky" and factored_by(options) in ("cholmod", "mumps")
