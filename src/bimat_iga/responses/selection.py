"""Look-ups that turn the names in a response's arguments into numbers of materials, load cases, elements and sides."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import nearest
from bimat_iga.problem.tables.loads import DEFAULT_CASE, case_fault
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError


def materials_named(solution: Solution, name: str) -> tuple[int, ...]:
    return solution.problem.materials.numbers(name)


def bounds_by_material(problem: Problem, key: str) -> Iterator[tuple[str | None, float, str]]:
    """List the material, the bound and the name of each limit that a key of [constraints] states.

    A bound for all materials comes first, with None for its material. The others are in the order of the materials.
    """
    materials, bounds = problem.materials, problem.constraints.bounds(key)
    if None in bounds:
        yield None, bounds[None], key
    for number, bound in sorted((materials.number(name), bound) for name, bound in bounds.items() if name):
        yield materials.names[number], bound, f"{key}.{materials.names[number]}"


def case_named(solution: Solution, name: str | None) -> list[int]:
    """List the numbers of the load cases of this name, at any position of a travelling load. None names all cases."""
    problem = solution.problem
    numbers = [k for k, case in enumerate(problem.cases) if name in (None, case, case.stated)]
    if name is not None and not numbers:
        raise InputError(f"case is {name!r}. {nearest(name, problem.cases)}")
    return numbers


def weights_of_cases(solution: Solution, name: str | None = None) -> dict[int, float]:
    """Weigh the cases of this name, or all, so that the positions of a travelling load count as their mean."""
    cases = solution.problem.cases
    return {k: 1.0 if name == cases[k] else cases[k].weight for k in case_named(solution, name)}


def one_case(solution: Solution, name: str | None) -> int:
    """Return the number of the named load case. None picks the only case, or the one that has no name."""
    cases: list[str] = list(solution.problem.cases)
    if fault := case_fault(name, cases):
        raise InputError(fault)
    return cases.index(name or DEFAULT_CASE) if len(cases) > 1 else 0


def unit_vector(direction: Sequence[float]) -> Floats:
    return np.array(direction) / math.hypot(*direction)


def elements_of(solution: Solution, materials: tuple[int, ...]) -> Ints:
    return np.flatnonzero(np.isin(solution.mesh.materials, materials))


def interface_of(solution: Solution, materials: tuple[int, ...]) -> Ints:
    """List the sides by which the elements of these materials touch an interface."""
    return np.concatenate([solution.mesh.connectivity.interface_sides(k) for k in materials])
