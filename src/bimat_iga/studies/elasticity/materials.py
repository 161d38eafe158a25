"""This module chooses the form of elasticity that a problem needs, and gives that form its materials' constants."""

import numpy as np

from bimat_iga.analysis.constants import ByMaterial, Mixing, tabulated
from bimat_iga.geometry.chart import center_of
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.forms.axisymmetry import AXISYMMETRIC
from bimat_iga.studies.elasticity.forms.hooke import ISOTROPIC, PLANE, Kinematics, MaterialLaw
from bimat_iga.studies.elasticity.forms.orthotropy import ORTHOTROPIC

_MIXING = {
    **dict.fromkeys(("density", "body_x", "body_y", "body_z", "centrifugal", "per_thickness"), Mixing.AMOUNT),
    **{name + axes: Mixing.RATIO for name in ("thermal_strain", "expansion") for axes in ("", "_xx", "_yy", "_xy")},
    **dict.fromkeys(("confined", "top", "bottom"), Mixing.RATIO),
}
"""The optimizer's first stage blends the materials in each element by these rules. Any other constant is a modulus."""


def kinematics_of(problem: Problem) -> Kinematics:
    return AXISYMMETRIC if problem.domain.revolved else PLANE


def law_of(problem: Problem) -> MaterialLaw:
    """Choose the one law for all materials. The orthotropic law serves isotropic solids too."""
    return ORTHOTROPIC if any(material.orthotropic for material in problem.materials.listed) else ISOTROPIC


def solid_moduli(problem: Problem) -> list[float]:
    """List Young's moduli of all solids, along both of their axes."""
    return [modulus for number in problem.materials.solids for modulus in problem.materials.listed[number].moduli]


def stiffness_of_square(problem: Problem, size: float) -> float:
    """Return the force per displacement of a square of the softest solid. A revolved one is `size` thick."""
    return min(solid_moduli(problem)) * (size if problem.domain.revolved else min(problem.thicknesses))


def spin_in(problem: Problem, case: str) -> tuple[float, Floats]:
    """Return the sum of a load case's spins, and the (2,) point about which they turn."""
    spinning = [load for load in problem.loads if load.spin and load.acts_in(case)]
    spin = sum(load.spin or 0.0 for load in spinning)
    if not spinning or problem.domain.revolved:
        return spin, np.zeros(2)
    return spin, center_of(problem.domain, spinning[0].center or problem.design.center)


def solid_constants(problem: Problem, number: int, case: str) -> dict[str, float]:
    """Return the constants of one solid in one load case: those of its law, and the loads that act on its volume."""
    solid = problem.materials.listed[number]
    loads = [load for load in problem.loads if load.acts_in(case)]
    warming = sum(load.temperature_change or 0.0 for load in loads) - (problem.domain.stress_free_temperature or 0.0)
    spin, center = spin_in(problem, case)
    body_force = sum((np.array(load.body_force[:2]) for load in loads if load.body_force), np.zeros(2))
    gravity = sum((np.array(load.gravity[:2]) for load in loads if load.gravity), np.zeros(2))

    density = solid.density or 0.0
    body_x, body_y = body_force + density * (gravity - spin**2 * center)
    per_volume = {"density": density, "body_x": body_x, "body_y": body_y, "centrifugal": density * spin**2}
    return law_of(problem).constants(solid, problem.domain.model, warming) | per_volume


def elastic_constants(problem: Problem, of_solids: dict[int, dict[str, float]]) -> ByMaterial:
    """Collect the constants of all materials, from those of each solid by its number. A hole's are zero."""
    rows = [of_solids.get(number, {}) for number in range(len(problem.materials.names))]
    return tabulated(rows, _MIXING)
