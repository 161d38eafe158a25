"""This module finds the loads that strain nothing, because the supports take them whole or they cancel each other."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import add_at
from bimat_iga.forms.quadrature import LENGTH, differentiate
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.statics import statics_of
from bimat_iga.studies.elasticity.supports import unrestrained_part

_ROUNDING = 1e-10  # What remains of a load is rounding, if it is below this share of the load's own size.


def _nodal_forces(solution: Solution) -> dict[int, Floats]:
    """Return the (nodes, 2 or 3) forces at the Bézier nodes of each load on an edge or at a point, by its number."""
    equation, mesh = statics_of(solution), solution.mesh
    zero = np.zeros((len(mesh.node_points), equation.physics.unknown.components))
    forces: dict[int, Floats] = {}
    for number, hard_point in solution.model.boundary.hard_points_of("loads").items():
        forces[number] = zero.copy()
        force = solution.problem.loads[number].force or ()
        forces[number][mesh.connectivity.hard_points[hard_point], : len(force)] = force
    first_cases: dict[int, int] = {}
    for load in equation.edge_loads:
        if first_cases.setdefault(load.number, load.case) != load.case:  # A load is the same in its further cases.
            continue
        if solution.problem.loads[load.number].travel:  # It may stand on a support at some of its positions.
            continue
        sides = equation.edge_batch(equation.cases[load.case], load.condition).with_fields(test=zero)
        work = equation.physics.edges[load.condition.kind].linear
        by_test = differentiate(work, LENGTH, sides, ("test",))["test"]
        add_at(forces.setdefault(load.number, zero.copy()), sides.nodes, by_test)
    return {number: forces[number][:, :3] for number in sorted(forces)}


def _strain_nothing(solution: Solution, loads: list[Floats]) -> bool:
    """Tell whether these nodal forces are not zero, yet their sum acts along no direction that can move."""
    size = sum(np.abs(forces).sum() for forces in loads)
    if not size:
        return False
    applied = statics_of(solution).supports
    paired = zip(solution.problem.supports, applied.restraints, strict=True)
    rigid = [restraint for support, restraint in paired if support.is_glued]
    total = np.sum(loads, axis=0)
    nodes = np.flatnonzero(total.any(axis=1))
    acting = unrestrained_part([*rigid, applied.axis], nodes, total[nodes])
    return bool(np.abs(acting).sum() < _ROUNDING * size)


def _idle_cases(solution: Solution, forces: dict[int, Floats]) -> Iterator[str]:
    """List the names of the load cases in which nothing is strained, although they have loads."""
    problem = solution.problem
    for case, forms in zip(problem.cases, statics_of(solution).linear, strict=True):
        has_moving_support = any(support.moves and any(support.shift(case)) for support in problem.supports)
        has_volume_load = not all(form.batch.on_sides for form in forms)
        loads = [own for number, own in forces.items() if problem.loads[number].acts_in(case)]
        is_fixed = case.position is None
        if is_fixed and not has_moving_support and not has_volume_load and _strain_nothing(solution, loads):
            yield case


def is_unloaded(solution: Solution) -> bool:
    """Tell whether the loads of every case strain nothing."""
    return set(_idle_cases(solution, _nodal_forces(solution))) == set(solution.problem.cases)


def idle_loads(solution: Solution) -> list[str]:
    """Write a warning for each load that the supports take whole, and for each other case whose loads cancel."""
    forces = _nodal_forces(solution)
    warnings, explained_cases = [], set()
    for number, own in forces.items():
        if _strain_nothing(solution, [own]):
            explained_cases |= set(filter(solution.problem.loads[number].acts_in, solution.problem.cases))
            warnings.append(
                f"loads[{number}] strains nothing: it acts where and in the direction that the part is fixed, so the "
                "supports take all of it. Move the load or the support."
            )
    for case in _idle_cases(solution, forces):
        if case not in explained_cases:
            warnings.append(f"loads of the case {case!r} cancel each other. Check their signs.")
    return warnings
