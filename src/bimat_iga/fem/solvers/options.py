"""Our choices for PETSc, with the user's on top."""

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
    "pc_gamg_aggressive_coarsening": 0,  # Cubic splines couple so widely that it would leave too little.
}
_OUR_ORDER: Options = {
    "pc_factor_mat_ordering_type": "natural",  # The rows already stand in their order of elimination,
    "mat_cholmod_nmethods": 1,  # so CHOLMOD need try no other.
}


def _factorization(given: Options, symmetric: bool, components: int) -> Options:
    kind = given.get("pc_type", "cholesky" if symmetric else "lu")
    usual = "cholmod" if kind == "cholesky" and parallel.size() == 1 else "mumps"
    package = given.get("pc_factor_mat_solver_type", usual)
    options: Options = {"ksp_type": "preonly", "pc_type": kind, "pc_factor_mat_solver_type": package}
    if package == "mumps":
        # Minimum degree, on the graph of the functions; see find_sparsity. MUMPS takes a block's size negated.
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
    """The package that factors the matrix, if one does."""
    return options.get("pc_factor_mat_solver_type", "petsc") if options["pc_type"] in _FACTORIZATIONS else None


def reads_a_triangle(options: Options) -> bool:
    return options["pc_type"] == "cholesky" and factored_by(options) in ("cholmod", "mumps")
