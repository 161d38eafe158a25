"""Which elasticity a problem needs, and the constants that its materials give to the forms."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from bimat_iga.forms.batch import Constants
from bimat_iga.forms.physics import Physics
from bimat_iga.physics.axisymmetry import AXISYMMETRIC
from bimat_iga.physics.elasticity import ISOTROPIC, PLANE, Law, Section, elasticity
from bimat_iga.physics.orthotropy import ORTHOTROPIC, turned
from bimat_iga.physics.rubber import NEARLY_INCOMPRESSIBLE, rubber_elasticity, unlocked
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import SplineMesh

ByMaterial = dict[str, Floats]
"""By name, the (materials,) values of constants. A hole's are zero."""
Spread = Callable[[Mapping[str, Floats]], Constants]
"""Takes those to the elements."""


def by_element(mesh: SplineMesh) -> Spread:
    """Each element takes its own material's values."""
    return lambda constants: {name: values.take(mesh.materials) for name, values in constants.items() if values.any()}


def section_of(problem: Problem) -> Section:
    return AXISYMMETRIC if problem.domain.revolved else PLANE


def _law_of(problem: Problem) -> Law:
    return ORTHOTROPIC if any(material.orthotropic for material in problem.materials.listed) else ISOTROPIC


def rubbers_of(problem: Problem) -> list[int]:
    """The numbers of the nearly incompressible materials. In plane stress they thin freely, and need no care."""
    listed = problem.materials.listed if problem.domain.model != "plane_stress" else ()
    return [k for k, solid in enumerate(listed) if not solid.void and (solid.poisson or 0) > NEARLY_INCOMPRESSIBLE]


def elasticity_of(problem: Problem) -> Physics:
    if rubbers_of(problem):
        return rubber_elasticity(section_of(problem), bool(problem.heat))
    return elasticity(section_of(problem), _law_of(problem), bool(problem.heat))


def _tabulated(rows: Sequence[Mapping[str, float]]) -> ByMaterial:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, 0.0) for row in rows]) for name in names}


def elastic_constants(problem: Problem, case: str) -> ByMaterial:
    """In one load case."""
    loads, law, rubbers = [load for load in problem.loads if load.case == case], _law_of(problem), rubbers_of(problem)
    warming = sum(load.temperature_change or 0.0 for load in loads) - (problem.domain.stress_free_temperature or 0.0)
    spin = sum(load.spin or 0.0 for load in loads)
    body_force = sum((np.array(load.body_force) for load in loads if load.body_force), np.zeros(2))
    gravity = sum((np.array(load.gravity) for load in loads if load.gravity), np.zeros(2))

    def row(number: int) -> dict[str, float]:
        solid = problem.materials.listed[number]
        elastic, density = law.constants(solid, problem.domain.model, warming), solid.density or 0.0
        body_x, body_y = body_force + density * gravity
        by_volume = {"density": density, "body_x": body_x, "body_y": body_y, "centrifugal": density * spin**2}
        return (unlocked(elastic) if number in rubbers else elastic) | by_volume

    return _tabulated([{} if material.void else row(k) for k, material in enumerate(problem.materials.listed)])


def _coolant(problem: Problem, depth: float) -> dict[str, float]:
    """A hole's constants in a mixture, which has no walls.

    The hole conducts h δ and sheds h / δ per volume. Heat then enters it as through a film h, and is gone within the
    depth δ. A fixed temperature counts as the film that a layer of solid of that depth would make.
    """
    best = max(max(solid.conductivities) for solid in problem.materials.listed)
    film = heat = 0.0
    for entry in (entry for entry in problem.heat if entry.edge == INTERFACE):
        if entry.outside is not None:
            own = entry.film or best / depth
            film, heat = film + own, heat + own * entry.outside + (entry.flux or 0.0)
    conductivity = {"conductivity_xx": film * depth, "conductivity_yy": film * depth}
    return conductivity | {"wall_cooling": film / depth, "wall_heat": heat / depth} if film else {}


def thermal_constants(problem: Problem, wall_depth: float | None = None) -> ByMaterial:
    """With a `wall_depth` they are for a mixture, in which the holes' own constants stand for their walls."""
    hole = _coolant(problem, wall_depth) if wall_depth else {}

    def row(number: int) -> dict[str, float]:
        solid, name = problem.materials.listed[number], problem.materials.names[number]
        source = sum(entry.source or 0.0 for entry in problem.heat if entry.heats(name))
        return turned("conductivity", solid.conductivities, solid) | {"source": source}

    return _tabulated([hole if material.void else row(k) for k, material in enumerate(problem.materials.listed)])
