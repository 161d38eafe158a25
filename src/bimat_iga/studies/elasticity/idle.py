"""Loads that strain nothing, because the supports take them whole or they cancel each other."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import add_at
from bimat_iga.forms.quadrature import LENGTH, differentiate
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.loads import EdgeLoad, point_force
from bimat_iga.studies.elasticity.statics import statics_of

_ROUNDING = 1e-10  # of a load's own size


def _edge_vector(solution: Solution, entry: EdgeLoad) -> Floats:
    equation, at_nodes = statics_of(solution), np.zeros(solution.mesh.node_points.shape)
    sides = equation.edge_batch(equation.cases[entry.case], entry.condition).with_fields(test=at_nodes)
    work = equation.physics.edges[entry.condition.kind].linear
    add_at(at_nodes, sides.nodes, differentiate(work, LENGTH, sides, ("test",))["test"])
    return solution.mesh.connectivity.from_nodes @ at_nodes


def _load_vectors(solution: Solution) -> dict[int, Floats]:
    """By number, the (control points, 2) vector of each load on an edge or at a point."""
    problem, boundary = solution.problem, solution.model.boundary
    vectors = {
        number: point_force(problem, boundary, solution.mesh, number) for number in boundary.hard_points_of("loads")
    }
    for entry in statics_of(solution).edge_loads:
        vectors[entry.number] = vectors.get(entry.number, 0.0) + _edge_vector(solution, entry)
    return dict(sorted(vectors.items()))


def _is_lost(solution: Solution, vectors: list[Floats]) -> bool:
    """Whether these loads are not zero, yet their sum acts on nothing that can move."""
    size = sum(np.abs(vector).sum() for vector in vectors)
    acting = np.abs(np.sum(vectors, axis=0)[~statics_of(solution).holding.fixed]).sum() if size else 0.0
    return bool(acting < _ROUNDING * size)


def _idle_cases(solution: Solution, vectors: dict[int, Floats]) -> Iterator[str]:
    problem = solution.problem
    for case, forms in zip(problem.cases, statics_of(solution).linear, strict=True):
        moved = any(support.moves and any(support.shift(case)) for support in problem.supports)
        own = [vector for number, vector in vectors.items() if problem.loads[number].case == case]
        if not moved and all(form.batch.on_sides for form in forms) and _is_lost(solution, own):
            yield case


def is_unloaded(solution: Solution) -> bool:
    return set(_idle_cases(solution, _load_vectors(solution))) == set(solution.problem.cases)


def idle_loads(solution: Solution) -> list[str]:
    """A sentence for each load, or else each load case, that strains nothing."""
    vectors = _load_vectors(solution)
    lost = [number for number, vector in vectors.items() if _is_lost(solution, [vector])]
    explained = {solution.problem.loads[number].case for number in lost}
    held = [
        f"loads[{number}] strains nothing: it acts where and in the direction that the part is held, so the "
        "supports take all of it. Move the load or the support."
        for number in lost
    ]
    cancelled = [case for case in _idle_cases(solution, vectors) if case not in explained]
    return held + [f"loads of the case {case!r} cancel each other. Check their signs." for case in cancelled]
