"""What a result says of the edges of `design.reshape`: the stress along them in the drawing, and in the design."""

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.output.interface_table import interface_table
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.registry import model_of


def before_and_after(solution: Solution) -> dict[str, dict[str, Floats]]:
    """Return the table of interface.csv for the drawing and for the design. All ranks make the first call together."""
    return solution.once(_tables)


def _tables(solution: Solution) -> dict[str, dict[str, Floats]]:
    drawn = solution
    if solution.coefficients.any():
        drawn = model_of(solution.problem, splits=solution.model.splits).solve(0 * solution.coefficients)
    return {"before": interface_table(drawn), "after": interface_table(solution)}


def stress_column(solution: Solution) -> str:
    """Name the column of the stress along the edges."""
    return f"von_mises_{solution.problem.materials.names[0]}"


def reshape_figures(solution: Solution) -> dict[str, float | None] | None:
    """Return `reshape` of result.json: the largest stress along the edges, and how far they have moved."""
    if not (edges := solution.model.boundary.movable):
        return None
    figures: dict[str, float | None] = {}
    tables = before_and_after(solution)
    for name, table in tables.items():
        largest = float(table[stress_column(solution)].max())
        figures[f"stress_{name}"] = largest if np.isfinite(largest) else None
    distances = edges.drawn.nearest(np.c_[tables["after"]["x"], tables["after"]["y"]]).distances
    return figures | {"inward": max(float(distances.max()), 0.0), "outward": max(float(-distances.min()), 0.0)}
