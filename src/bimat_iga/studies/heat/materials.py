"""The constants that the materials give to the equation of heat."""

from bimat_iga.analysis.constants import ByMaterial, Mixing, tabulated
from bimat_iga.forms.symbols import turned
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE

_MIXING = {"source": Mixing.AMOUNT, "wall_cooling": Mixing.IN_HOLES, "wall_heat": Mixing.IN_HOLES}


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
        return turned("conductivity", solid.conductivities, solid.angle or 0.0) | {"source": source}

    return tabulated(
        [hole if material.void else row(k) for k, material in enumerate(problem.materials.listed)], _MIXING
    )
