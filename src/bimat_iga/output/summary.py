"""The figures of one solved design, as result.json holds them. All MPI ranks compute them together.

The figures of the geometry and the mesh are found here. Each study, or kind of physics, adds its own. Those of a study
that the problem does not use are null, so that the file always has the same keys.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.output.reshaped import reshape_figures
from bimat_iga.responses.geometric import InterfaceLength, Mass, VolumeFraction
from bimat_iga.responses.width import measured_widths
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.splines.control import MATRIX
from bimat_iga.studies.registry import STUDIES, standard_responses, studies_of

FORMAT = 1


def _hot_spots(solution: Solution) -> list[list[float]]:
    """List the x, y and cell size of each adaptive refinement, so that `export` can repeat the mesh without a solve."""
    rows = [np.column_stack([spots.points, spots.cell_sizes]) for spots in solution.model.hot_spots]
    if not rows:
        return []
    smallest_first = np.unique(np.concatenate(rows), axis=0)
    _, first_at_point = np.unique(smallest_first[:, :2], axis=0, return_index=True)
    return smallest_first[first_at_point].tolist()


def summarize(solution: Solution) -> dict[str, Any]:
    problem = solution.problem
    whole = solution.meshing.fitted.mesh.connectivity
    of_studies = {name: blank for study in STUDIES for name, blank in study.blank_figures(problem).items()}
    for study in studies_of(problem):
        of_studies |= study.figures(solution)
    return {
        "format": FORMAT,
        "title": problem.title,
        "volume_fraction": VolumeFraction().linearize(solution).value,
        "volume_fractions": {name: VolumeFraction(name).linearize(solution).value for name in problem.materials.names},
        "area": solution.model.boundary.chart.area,
        "mass": None if problem.materials.without_density else Mass().linearize(solution).value,
        **of_studies,
        "reshape": reshape_figures(solution),
        "inclusions": int(whole.components(whole.materials != MATRIX).max()) + 1,
        "interface_length": InterfaceLength().linearize(solution).value,
        "min_width": measured_widths(solution),
        "elements": len(solution.mesh.materials),
        "refine": solution.model.boundary.mesher.refine,
        "hot_spots": _hot_spots(solution),
        "unknowns": max(state.equation.fixed.size for state in solution.fields),
        "elements_per_rank": np.bincount(solution.numbering.owners, minlength=parallel.size()).tolist(),
        "engine": problem.solver.engine,
        "solver": max(solution.fields, key=lambda state: state.equation.fixed.size).system.solved_by,
        "min_jacobian": solution.meshing.min_jacobian,
        "interface_error": solution.meshing.interface_error,
    }


def headline(summary: Mapping[str, Any]) -> dict[str, float]:
    """Pick the figures that the console prints first, under their names in words."""
    figures = {name: value for study in STUDIES for name, value in study.headline(summary).items()}
    return {name: value for name, value in figures.items() if value is not None}


def standard_gradients(solution: Solution) -> tuple[dict[str, Any], list[str]]:
    """Return the gradients of the standard responses, and a warning for each that the problem's method cannot give.

    A gradient has the shape of a level set's coefficients. With several level sets, it is a table of those by material.
    """
    gradients: dict[str, Any] = {}
    warnings, designed = [], solution.problem.materials.names[1:]
    responses = standard_responses(solution.problem)
    for study in studies_of(solution.problem):
        responses |= study.further_gradients(solution)
    for name, response in responses.items():
        try:
            arrays = design_gradient(solution, response.linearize(solution)).tolist()
            gradients[name] = dict(zip(designed, arrays, strict=True)) if len(designed) > 1 else arrays
        except InputError as error:
            gradients[name] = None
            warnings.append(f"There is no gradient of {name}. {error}")
    return gradients, warnings
