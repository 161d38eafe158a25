"""`[solver]`: what assembles and solves the linear system. No key changes the problem that is solved."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, choice, key
from bimat_iga.runtime.errors import InputError


def _options(value: Any) -> dict[str, Any]:
    """PETSc ignores the letter case of an option's name, so each name gets one spelling."""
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
    """What assembles the stiffness and the loads."""
    method: str = key(choice("direct", "iterative"), "direct")
    """Sparse Cholesky, or conjugate gradients with algebraic multigrid."""
    petsc_options: Mapping[str, Any] = key(_options, {})
    """Passed to PETSc, with their names in lower case and without the leading dash."""
