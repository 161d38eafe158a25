"""The warnings about one solved design: an inexact mesh or solve, dropped solid, and what each physics adds."""

from collections.abc import Iterator

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.meshing.fidelity import EXACT
from bimat_iga.meshing.frame.sizing import THIN
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.registry import studies_of

_MOST_PLACES = 4  # named in one warning


def _places(points: Floats, apart: float) -> str:
    """Format the first few of the (n, 2) points as text, skipping those within `apart` of one that is listed."""
    listed: list[str] = []
    while len(points) and len(listed) < _MOST_PLACES:
        x, y = np.round(points[0] / apart, 6) * apart + 0.0  # A zero then prints without noise, and without a sign.
        listed.append(f"({x:.4g}, {y:.4g})")
        points = points[np.hypot(*(points - points[0]).T) > apart]
    return ", ".join(listed) + (" and more" if len(points) else "")


def cautions(solution: Solution) -> Iterator[str]:
    meshing, chart = solution.meshing, solution.model.boundary.chart
    exact, apart = solution.model.boundary.mesher.exact, meshing.cell / 2
    if exact and meshing.interface_error > EXACT * meshing.cell:
        worst = meshing.fitted.interface_points(np.arange(4) / 4)[[meshing.interface_errors.argmax()]]
        yield (
            f"The interface is not exact: it is up to {meshing.interface_error:.2g} off the zero contour, "
            f"near {_places(chart.map(worst)[0], apart)}."
        )
    if len(dropped := meshing.dropped(0.0 if exact else meshing.interface_error)):
        yield (
            f"A feature narrower than {THIN:g} cells was dropped near "
            f"{_places(chart.map(dropped)[0], apart)}. Raise mesh.cells to keep it."
        )
    if unread := set.intersection(*(state.system.unread_options for state in solution.fields)):
        yield (
            f"PETSc did not use these of solver.petsc_options: {', '.join(sorted(unread))}. "
            "Check their spelling, and that they apply to solver.method."
        )
    yield from (state.warning for state in solution.fields if state.warning)
    for study in studies_of(solution.problem):
        yield from study.cautions(solution)
    all_elements = np.ones(len(solution.mesh.materials), bool)
    pieces = solution.mesh.connectivity.components(all_elements).max() + 1
    if pieces > 1:
        yield f"The solid is in {pieces} separate pieces. If it has to be one, join them with design.keep."
    if solution.body.islands:
        yield f"Floating islands of solid were dropped, and count as hole: {solution.body.islands}."
