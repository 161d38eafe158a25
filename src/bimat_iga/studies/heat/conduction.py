"""The discrete equation of steady heat conduction on one mesh, built from the problem's [[heat]] entries.

An entry fixes the temperature of an edge, gives an edge a flux or convection, or gives a material a source. The edge
"interface" means the walls of the designed holes. The one solution serves every load case.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from bimat_iga.analysis.body import pieces_of
from bimat_iga.analysis.conditions import Boundary, hole_walls, sides_under
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase, fixed_on
from bimat_iga.forms.batch import Constants
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import InputError, LoadPathError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.heat.forms import CONDUCTION


def heat_sides(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> list[Ints]:
    """List, for each [[heat]] entry, the sides of elements on which it acts. A source has none."""
    return [
        hole_walls(mesh) if entry.edge == INTERFACE else sides_under(mesh, ranges)
        for entry, ranges in zip(problem.heat, boundary.ranges_of("heat"), strict=True)
    ]


def heated_pieces(problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Iterator[tuple[str, Ints]]:
    """List the entries that need solid under them, each with the pieces that it heats.

    These are the fluxes on the outline, and the sources that heat only some of the solids. `pieces` numbers the
    (elements,) by their connected piece of solid.
    """
    for index, (entry, ranges) in enumerate(zip(problem.heat, boundary.ranges_of("heat"), strict=True)):
        if entry.flux and ranges:
            yield f"heat[{index}]", pieces[sides_under(whole, ranges) // 4]
        elif entry.source and entry.material:
            heats = np.array([entry.heats(name) for name in problem.materials.names])
            if heats.sum() < len(problem.materials.solids):
                yield f"heat[{index}]", pieces[heats[whole.materials]]


def refuse_trapped_heat(problem: Problem, boundary: Boundary, mesh: SplineMesh) -> None:
    """Refuse a piece of solid with no way out for its heat, and an edge that is fixed at two temperatures."""
    pieces = pieces_of(mesh)
    sides = heat_sides(problem, boundary, mesh)
    # Heat leaves where an entry has an outside temperature: a fixed one, or the ambient of a film.
    outlets = np.concatenate([own for entry, own in zip(problem.heat, sides, strict=True) if entry.outside is not None])
    if len(trapped := np.flatnonzero(~np.isin(pieces, pieces[outlets // 4]))):
        x, y = mesh.nets[trapped[0]].mean(axis=0)
        walls = any(entry.edge == INTERFACE for entry in problem.heat) and not len(hole_walls(mesh))
        cure = "The design has no hole whose wall could cool it: give it one, or optimize." if walls else "Give it one."
        raise LoadPathError(
            f"heat has no way out of the solid at ({x:.4g}, {y:.4g}), which reaches no edge with a temperature or a "
            f"film. {cure}"
        )
    fixed = [number for number, entry in enumerate(problem.heat) if entry.temperature is not None]
    for one, other in combinations(fixed, 2):
        if problem.heat[one].temperature != problem.heat[other].temperature and np.isin(sides[one], sides[other]).any():
            raise InputError(
                f"heat[{one}] and heat[{other}] hold the same stretch of edge at different temperatures. "
                "Part them with range."
            )


def state_conduction(problem: Problem, boundary: Boundary, mesh: SplineMesh, constants: Constants) -> DiscreteEquation:
    """Build the equation. A point at which two fixed temperatures meet takes their mean."""
    counts, sums = np.zeros((2, len(mesh.control_points), 1))
    edges = []
    for entry, sides in zip(problem.heat, heat_sides(problem, boundary, mesh), strict=True):
        if entry.temperature is not None:
            fixed = fixed_on(mesh, sides)
            counts, sums = counts + fixed, sums + fixed * entry.temperature
        elif len(sides):
            given = {"flux": entry.flux or 0.0, "film": entry.film or 0.0, "ambient": entry.ambient or 0.0}
            edges.append(EdgeCondition("exchange", sides, given))
    return DiscreteEquation(CONDUCTION, mesh, counts > 0, [LoadCase(constants, edges, sums / np.maximum(counts, 1))])
