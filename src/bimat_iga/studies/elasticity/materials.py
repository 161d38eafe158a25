"""Which form of elasticity a problem needs, and the constants that its materials give to that form."""

import numpy as np

from bimat_iga.analysis.constants import ByMaterial, Mixing, tabulated
from bimat_iga.problem.problem import Problem
from bimat_iga.studies.elasticity.forms.axisymmetry import AXISYMMETRIC
from bimat_iga.studies.elasticity.forms.hooke import ISOTROPIC, PLANE, Kinematics, MaterialLaw
from bimat_iga.studies.elasticity.forms.orthotropy import ORTHOTROPIC

_MIXING = {
    **dict.fromkeys(("density", "body_x", "body_y", "centrifugal"), Mixing.AMOUNT),
    **{name + axes: Mixing.RATIO for name in ("thermal_strain", "expansion") for axes in ("", "_xx", "_yy", "_xy")},
    "confined": Mixing.RATIO,
}
"""How the constants mix that are no moduli."""


def kinematics_of(problem: Problem) -> Kinematics:
    return AXISYMMETRIC if problem.domain.revolved else PLANE


def law_of(problem: Problem) -> MaterialLaw:
    return ORTHOTROPIC if any(material.orthotropic for material in problem.materials.listed) else ISOTROPIC


def solid_constants(problem: Problem, number: int, case: str) -> dict[str, float]:
    """Return the constants of the solid of this number, in one load case."""
    loads, solid = [load for load in problem.loads if load.case == case], problem.materials.listed[number]
    warming = sum(load.temperature_change or 0.0 for load in loads) - (problem.domain.stress_free_temperature or 0.0)
    spin = sum(load.spin or 0.0 for load in loads)
    body_force = sum((np.array(load.body_force) for load in loads if load.body_force), np.zeros(2))
    gravity = sum((np.array(load.gravity) for load in loads if load.gravity), np.zeros(2))

    density = solid.density or 0.0
    body_x, body_y = body_force + density * gravity
    by_volume = {"density": density, "body_x": body_x, "body_y": body_y, "centrifugal": density * spin**2}
    return law_of(problem).constants(solid, problem.domain.model, warming) | by_volume


def elastic_constants(problem: Problem, of_solids: dict[int, dict[str, float]]) -> ByMaterial:
    """Collect the constants of all materials, from those of each solid by its number. A hole's are zero."""
    return tabulated([of_solids.get(number, {}) for number in range(len(problem.materials.names))], _MIXING)
