"""Elasticity with nearly incompressible solids. It takes the place of the plain study; `forms.py` has the method."""

import numpy as np

from bimat_iga.analysis.chain import Chain
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase
from bimat_iga.meshing.boundary import coarse_cell
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Mask
from bimat_iga.splines.mesh import Connectivity
from bimat_iga.studies.elasticity.materials import kinematics_of
from bimat_iga.studies.elasticity.study import Elasticity
from bimat_iga.studies.rubber.forms import (
    NEARLY_INCOMPRESSIBLE,
    RIM_LAYERS,
    marker,
    pressure_in,
    rubber_elasticity,
    unlocked,
)

_REACH = 2.0
"""The length ℓ over which the raw pressure is filtered, in coarsest cells. Any from 0.3 to 10 serves as well."""


def _rubbers_of(problem: Problem) -> list[int]:
    """List the numbers of the nearly incompressible solids. In plane stress they thin freely, and need no care."""
    if problem.domain.model == "plane_stress":
        return []
    listed = problem.materials.listed
    return [number for number in problem.materials.solids if (listed[number].poisson or 0) > NEARLY_INCOMPRESSIBLE]


def _at_rim(connectivity: Connectivity) -> Mask:
    """Mark the (elements,) in the layers along the outline and the interfaces."""
    sides = np.concatenate([connectivity.boundary, connectivity.interface_in_solid])
    near = np.isin(np.arange(len(connectivity.materials)), sides // 4)
    for _ in range(RIM_LAYERS - 1):
        near = connectivity.grow(near)
    return near


def _state_pressure(chain: Chain, material: int, statics: DiscreteEquation) -> DiscreteEquation:
    """State the equation of the pressure in one rubber. Outside that rubber the pressure is fixed at zero."""
    problem, mesh = chain.problem, chain.mesh
    connectivity, inside = mesh.connectivity, mesh.materials == material
    fixed = np.ones((len(mesh.control_points), 1), bool)
    fixed[connectivity.functions_on(connectivity.nodes[inside])] = False
    own = {marker(material): inside * 1.0, "reach": _REACH * coarse_cell(problem, chain.boundary.chart)}
    rim = [EdgeCondition("rim", connectivity.outline(material))]
    cases = [
        LoadCase({**case.constants, **own}, rim, fields=chain.known(number))
        for number, case in enumerate(statics.cases)
    ]
    physics = pressure_in(material, kinematics_of(problem), statics.physics, chain.physics[-1])
    return DiscreteEquation(physics, mesh, fixed, cases)


class Rubber(Elasticity):
    def applies(self, problem: Problem) -> bool:
        return super().applies(problem) and bool(_rubbers_of(problem))

    def solid_constants(self, problem: Problem, number: int, case: str) -> dict[str, float]:
        constants = super().solid_constants(problem, number, case)
        return unlocked(constants) if number in _rubbers_of(problem) else constants

    def solve(self, chain: Chain) -> None:
        problem = chain.problem
        physics = rubber_elasticity(kinematics_of(problem), bool(problem.heat))
        displacement = self.solve_displacement(chain, physics, {"at_rim": 1.0 * _at_rim(chain.mesh.connectivity)})
        if not chain.is_mixture:
            for material in _rubbers_of(problem):
                chain.solve(_state_pressure(chain, material, displacement.equation))
