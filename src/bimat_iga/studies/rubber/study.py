"""This study solves elasticity with nearly incompressible solids, in place of the plain study.

It first solves the displacement with forms that do not lock, and then a smooth pressure in each rubber. `forms.py` has
both equations. All figures, limits and views are those of plain elasticity.

A material's rim is its border: the outline and its interfaces. Most of the bulk stiffness acts on each element's mean
change of volume. In the layers along a rim it also acts on the slopes of that change, since a pressure in steps would
spoil the stress across the interface. The pressure's equation has a term on its rubber's rim too.
"""

import numpy as np

from bimat_iga.analysis.chain import Chain
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase
from bimat_iga.meshing.boundary import coarse_cell
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.materials import NEARLY_INCOMPRESSIBLE
from bimat_iga.runtime.arrays import Mask
from bimat_iga.splines.mesh import Connectivity
from bimat_iga.studies.elasticity.materials import kinematics_of
from bimat_iga.studies.elasticity.study import Elasticity
from bimat_iga.studies.rubber.forms import (
    RIM_LAYERS,
    indicator_name,
    pressure_in,
    rubber_elasticity,
    split_lambda,
)

_FILTER_LENGTH = 2.0
"""The raw pressure is filtered over a length of this many coarsest cells. Any from 0.3 to 10 serves as well."""


def _rubbers_of(problem: Problem) -> list[int]:
    """List the numbers of the nearly incompressible solids. In plane stress they thin freely, and need no care."""
    if problem.domain.has_free_faces:
        return []
    listed = problem.materials.listed
    return [number for number in problem.materials.solids if (listed[number].poisson or 0) > NEARLY_INCOMPRESSIBLE]


def _near_rim(connectivity: Connectivity) -> Mask:
    """Mark the (elements,) in the layers along the outline and the interfaces."""
    sides = np.concatenate([connectivity.boundary, connectivity.interface_in_solid])
    near = np.zeros(len(connectivity.materials), bool)
    near[sides // 4] = True  # Side 4 e + k belongs to element e.
    for _ in range(RIM_LAYERS - 1):
        near = connectivity.grow(near)
    return near


def _pressure_equation(chain: Chain, material: int, statics: DiscreteEquation) -> DiscreteEquation:
    """State the equation of the pressure in one rubber. Outside that rubber the pressure is fixed at zero."""
    problem, mesh, connectivity = chain.problem, chain.mesh, chain.mesh.connectivity
    inside = mesh.materials == material
    fixed = np.ones((len(mesh.control_points), 1), bool)
    fixed[connectivity.functions_on(connectivity.nodes[inside])] = False

    constants = {
        indicator_name(material): inside.astype(float),
        "filter_length": _FILTER_LENGTH * coarse_cell(problem, chain.boundary.chart),
    }
    rim = [EdgeCondition("rim", connectivity.outline(material))]
    cases = [
        LoadCase({**case.constants, **constants}, rim, fields=chain.known(number))
        for number, case in enumerate(statics.cases)
    ]
    # The smooth pressure corrects the stress in this rubber, and keeps the corrections of the rubbers before it.
    physics = pressure_in(material, kinematics_of(problem), statics.physics, previous=chain.physics[-1])
    return DiscreteEquation(physics, mesh, fixed, cases)


class Rubber(Elasticity):
    def applies(self, problem: Problem) -> bool:
        return super().applies(problem) and bool(_rubbers_of(problem))

    def solid_constants(self, problem: Problem, number: int, case: str) -> dict[str, float]:
        constants = super().solid_constants(problem, number, case)
        # In a rubber, a moderate part of Lamé's λ acts at each point, and the rest on the element's mean.
        return split_lambda(constants) if number in _rubbers_of(problem) else constants

    def solve(self, chain: Chain) -> None:
        problem = chain.problem
        physics = rubber_elasticity(kinematics_of(problem), heated=bool(problem.heat))
        at_rim = _near_rim(chain.mesh.connectivity).astype(float)
        displacement = self.solve_displacement(chain, physics, {"at_rim": at_rim})
        if chain.is_mixture:
            return  # The first stage blends the materials, so it has no rubber with a rim of its own.
        for material in _rubbers_of(problem):
            chain.solve(_pressure_equation(chain, material, displacement.equation))
