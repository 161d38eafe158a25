"""`[solver]`: what assembles and solves the linear system. No key changes the problem that is solved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, choice, key
from bimat_iga.runtime.errors import InputError


def _options(value: Any) -> dict[str, Any]:
    """Check `petsc_options`, and put each name in lower case without its dash. PETSc ignores letter case too."""
    if not isinstance(value, Mapping) or not all(isinstance(v, str | int | float) for v in value.values()):
        raise rules.refuse(value, 'a table such as { ksp_rtol = 1e-8, pc_type = "hypre" }')
    options = {}
    for typed, entry in value.items():
        name = str(typed).strip().lstrip("-").lower()
        if name in options:
            raise InputError(f".{name} is given twice, in different spellings. Keep one.")
        options[name] = entry
    return options


@dataclass(frozen=True)
class Solver(Record):
    engine: str = key(choice("dolfin", "tigar"), "dolfin")
    """The engine assembles the stiffness matrix and the loads."""
    method: str = key(choice("auto", "direct", "multigrid", "iterative"), "auto")
    """The direct method is sparse Cholesky. "multigrid" is GMRES with geometric multigrid, and "iterative" is CG with
    algebraic multigrid. "auto" picks one of the first two by the size, the ranks and the physics."""
    petsc_options: Mapping[str, Any] = key(_options, {})
    """These options are passed to PETSc."""
