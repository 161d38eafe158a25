"""The equation of equilibrium on one mesh: the problem's materials, loads and supports in every load case."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.body import Body
from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.loads import EdgeLoad, edge_loads, point_force
from bimat_iga.analysis.materials import elasticity_of
from bimat_iga.analysis.revolution import ON_AXIS
from bimat_iga.analysis.supports import held_values, weak_support
from bimat_iga.fem.equation import EdgeCondition, Equation, LoadCase
from bimat_iga.forms.batch import Constants
from bimat_iga.physics.rubber import RIM_LAYERS
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.mesh import Connectivity, SplineMesh


@dataclass(frozen=True, eq=False)
class Statics:
    equation: Equation
    """For unit thickness."""
    edge_loads: list[EdgeLoad]
    weak_supports: list[dict[int, EdgeCondition]]
    """For each load case, the springs and the sliding edges by their support's number."""


def _at_rim(connectivity: Connectivity) -> Mask:
    """(elements,) the layers along the outline and the interfaces."""
    sides = np.concatenate([connectivity.boundary, connectivity.interface_in_solid])
    near = np.isin(np.arange(len(connectivity.materials)), sides // 4)
    for _ in range(RIM_LAYERS - 1):
        near = connectivity.grow(near)
    return near


def state_statics(
    problem: Problem,
    boundary: Boundary,
    body: Body,
    mesh: SplineMesh,
    constants: Sequence[Constants],
    known: Mapping[str, Floats],
) -> Statics:
    """With each load case's constants, and the (nodes, components) fields that are already known."""
    physics = elasticity_of(problem)
    of_mesh: dict[str, float | Floats] = {"axis_width": ON_AXIS * boundary.chart.outline.size}
    if physics.averaged:
        of_mesh["at_rim"] = _at_rim(mesh.connectivity) * 1.0
    on_edges = list(edge_loads(problem, boundary, physics, mesh))
    weak_sides = {number: grip.sides for number, grip in enumerate(body.grips) if len(grip.sides)}
    cases, weak_supports = [], []
    for case, name in enumerate(problem.cases):
        weak = {number: weak_support(problem, boundary, number, sides, name) for number, sides in weak_sides.items()}
        at_points = [number for number in boundary.point_forces if problem.loads[number].case == name]
        weak_supports.append(weak)
        cases.append(
            LoadCase(
                constants={**constants[case], **of_mesh},
                edges=[*(entry.condition for entry in on_edges if entry.case == case), *weak.values()],
                held_values=held_values(problem, body.grips, name),
                concentrated=sum(point_force(problem, boundary, mesh, number) for number in at_points),
                fields=known,
            )
        )
    return Statics(Equation(physics, mesh, body.held, cases), on_edges, weak_supports)
