"""The equation of equilibrium on one mesh: the problem's materials, loads and supports in every load case."""

from dataclasses import dataclass

from bimat_iga.analysis.body import Body
from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.loads import EdgeLoad, edge_loads, material_constants, point_force
from bimat_iga.analysis.supports import held_values, weak_support
from bimat_iga.fem.equation import EdgeCondition, Equation, LoadCase
from bimat_iga.physics.elasticity import ELASTICITY
from bimat_iga.problem.problem import Problem
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class Statics:
    equation: Equation
    """For unit thickness."""
    edge_loads: list[EdgeLoad]
    weak_supports: list[dict[int, EdgeCondition]]
    """For each load case, the springs and the sliding edges by their support's number."""


def state_statics(problem: Problem, boundary: Boundary, body: Body, mesh: SplineMesh) -> Statics:
    on_edges = list(edge_loads(problem, boundary, ELASTICITY, mesh))
    weak_sides = {number: grip.sides for number, grip in enumerate(body.grips) if len(grip.sides)}
    cases, weak_supports = [], []
    for case, name in enumerate(problem.cases):
        constants = material_constants(problem, name)
        weak = {number: weak_support(problem, boundary, number, sides, name) for number, sides in weak_sides.items()}
        at_points = [number for number in boundary.point_forces if problem.loads[number].case == name]
        weak_supports.append(weak)
        cases.append(
            LoadCase(
                constants={key: values.take(mesh.materials) for key, values in constants.items() if values.any()},
                edges=[*(entry.condition for entry in on_edges if entry.case == case), *weak.values()],
                held_values=held_values(problem, body.grips, name),
                concentrated=sum(point_force(problem, boundary, mesh, number) for number in at_points),
            )
        )
    return Statics(Equation(ELASTICITY, mesh, body.held, cases), on_edges, weak_supports)
