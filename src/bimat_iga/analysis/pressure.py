"""The equation of the pressure in one nearly incompressible material, once the displacement is known."""

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.materials import section_of
from bimat_iga.fem.equation import EdgeCondition, Equation, LoadCase
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.physics import Physics
from bimat_iga.meshing.boundary import coarse_cell
from bimat_iga.physics.rubber import marker, pressure_in
from bimat_iga.problem.problem import Problem

_REACH = 2.0
"""The length ℓ over which the raw pressure is filtered, in coarsest cells. Any from 0.3 to 10 serves as well."""


def state_pressure(
    problem: Problem, boundary: Boundary, material: int, displacement: SolvedField, before: Physics
) -> Equation:
    statics, mesh = displacement.equation, displacement.equation.mesh
    connectivity, inside = mesh.connectivity, mesh.materials == material
    held = np.ones((len(mesh.control_points), 1), bool)
    held[connectivity.functions_on(connectivity.nodes[inside])] = False
    own = {marker(material): inside * 1.0, "reach": _REACH * coarse_cell(problem, boundary.chart)}
    rim = [EdgeCondition("rim", connectivity.outline(material))]
    cases = [
        LoadCase({**case.constants, **own}, rim, fields={**case.fields, displacement.name: at_nodes})
        for case, at_nodes in zip(statics.cases, displacement.at_nodes, strict=True)
    ]
    return Equation(pressure_in(material, section_of(problem), statics.physics, before), mesh, held, cases)
