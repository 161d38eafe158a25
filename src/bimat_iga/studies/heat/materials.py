"""The constants that the materials give to the equation of heat."""

from bimat_iga.analysis.constants import ByMaterial, Mixing, tabulated
from bimat_iga.forms.symbols import turned
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE

_MIXING = {"source": Mixing.AMOUNT, "wall_cooling": Mixing.IN_HOLES, "wall_heat": Mixing.IN_HOLES}


def _coolant(problem: Problem, depth: float) -> dict[str, float]:
    """Return the constants with which a hole cools the solid in the first stage, where it has no walls.

    The hole gets the conductivity h δ, and loses h / δ per volume and degree. Heat then enters it as through a film h,
    and is gone within the depth δ. A fixed temperature counts as the film that a layer of solid of that depth would
    make.
    """
    best_conductivity = max(max(solid.conductivities) for solid in problem.materials.listed)
    film = heat = 0.0
    for entry in problem.heat:
        if entry.edge == INTERFACE and entry.outside is not None:
            own_film = entry.film or best_conductivity / depth
            film += own_film
            heat = heat + own_film * entry.outside + (entry.flux or 0.0)
    if not film:
        return {}
    conductivity = {"conductivity_xx": film * depth, "conductivity_yy": film * depth}
    return conductivity | {"wall_cooling": film / depth, "wall_heat": heat / depth}


def thermal_constants(problem: Problem, wall_depth: float | None) -> ByMaterial:
    """Tabulate each material's conductivity and source. The first stage gives a `wall_depth`, to cool its holes."""
    hole = _coolant(problem, wall_depth) if wall_depth else {}

    def row(number: int) -> dict[str, float]:
        solid, name = problem.materials.listed[number], problem.materials.names[number]
        source = sum(entry.source or 0.0 for entry in problem.heat if entry.heats(name))
        return turned("conductivity", solid.conductivities, solid.angle or 0.0) | {"source": source}

    rows = [hole if material.void else row(number) for number, material in enumerate(problem.materials.listed)]
    return tabulated(rows, _MIXING)
