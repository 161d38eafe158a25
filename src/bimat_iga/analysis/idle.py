"""Loads that strain nothing, because the supports take them whole or they cancel each other."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.batch import add_at
from bimat_iga.fem.equation import EdgeCondition
from bimat_iga.fem.quadrature import LENGTH, differentiate
from bimat_iga.runtime.arrays import Floats

_ROUNDING = 1e-10  # of a load's own size


def _load_vector(solution: Solution, case: int, condition: EdgeCondition) -> Floats:
    """(control points, 2) of one load on an edge."""
    equation, at_nodes = solution.displacement.equation, np.zeros(solution.mesh.node_points.shape)
    sides = equation.edge_batch(equation.cases[case], condition).with_fields(test=at_nodes)
    work = equation.physics.edges[condition.kind].linear
    add_at(at_nodes, sides.nodes, differentiate(work, LENGTH, sides, ("test",))["test"])
    return solution.mesh.connectivity.from_nodes @ at_nodes


def _is_lost(solution: Solution, vectors: list[Floats]) -> bool:
    """Whether these loads are not zero, yet their sum acts on nothing that can move."""
    size = sum(np.abs(vector).sum() for vector in vectors)
    acting = np.abs(np.sum(vectors, axis=0)[~solution.body.held]).sum() if size else 0.0
    return bool(acting < _ROUNDING * size)


def _idle_cases(solution: Solution) -> Iterator[int]:
    for case, forms in enumerate(solution.displacement.equation.linear):
        vectors = [_load_vector(solution, case, entry.condition) for entry in solution.edge_loads if entry.case == case]
        if all(form.batch.on_sides for form in forms) and _is_lost(solution, vectors):
            yield case


def is_unloaded(solution: Solution) -> bool:
    return len(list(_idle_cases(solution))) == len(solution.cases)


def idle_loads(solution: Solution) -> list[str]:
    """A sentence for each load, or else each load case, that strains nothing."""
    lost = [
        entry
        for entry in solution.edge_loads
        if _is_lost(solution, [_load_vector(solution, entry.case, entry.condition)])
    ]
    cancelled = set(_idle_cases(solution)) - {entry.case for entry in lost}
    return [
        *(
            f"loads[{entry.number}] strains nothing: it acts where and in the direction that the part is held, so the "
            "supports take all of it. Move the load or the support."
            for entry in lost
        ),
        *(
            f"loads of the case {solution.problem.cases[case]!r} cancel each other. Check their signs."
            for case in sorted(cancelled)
        ),
    ]
