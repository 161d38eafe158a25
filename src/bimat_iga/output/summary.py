"""The figures of one design, as result.json holds them. All ranks compute them together."""

from typing import Any

import numpy as np

from bimat_iga.analysis.modes import buckling_modes, natural_modes
from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.responses.basic import InterfaceLength, Mass, VolumeFraction
from bimat_iga.responses.displacement import Displacement, MaxDisplacement
from bimat_iga.responses.modes import BucklingFactor, Frequency
from bimat_iga.responses.reactions import reactions
from bimat_iga.responses.stress import StressNorm, standard_responses
from bimat_iga.responses.temperature import MaxTemperature
from bimat_iga.responses.width import measured_widths
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.splines.control import MATRIX

FORMAT = 1


def _stresses(solution: Solution, material: str) -> dict[str, Any]:
    if solution.problem.only_heat:
        return dict.fromkeys(("max", "interface_max", "at"))
    largest = StressNorm("domain", material).largest(solution)
    return {
        "max": largest and largest.value,
        "interface_max": StressNorm("interface", material).peak(solution),
        "at": largest and list(largest.at),
    }


def _mechanics(solution: Solution) -> dict[str, Any]:
    """What follows from the displacement, besides the stresses."""
    if solution.problem.only_heat:
        tractions = [f"max_{name}" for name in TRACTIONS]
        return dict.fromkeys(["compliance", "stress_norm", "max_displacement", "reactions", *tractions])
    return {
        "max_displacement": MaxDisplacement().linearize(solution).value,
        "reactions": reactions(solution),
        **{f"max_{name}": StressNorm(quantity=name).peak(solution) for name in TRACTIONS},
    }


def _temperature(solution: Solution, mean: float | None) -> dict[str, Any]:
    hottest = MaxTemperature().largest(solution) if solution.problem.heat else None
    return {"max": hottest and hottest.value, "mean": mean, "at": hottest and list(hottest.at)}


def _modes(solution: Solution) -> dict[str, list[Any] | None]:
    problem, natural, buckling = solution.problem, natural_modes(solution), buckling_modes(solution)
    return {
        "frequencies": [mode.frequency for mode in natural] if problem.natural_modes else None,
        "buckling_factors": [mode.factor for mode in buckling] if problem.buckling_modes else None,
        "buckling_cases": [problem.cases[mode.case] for mode in buckling] if problem.buckling_modes else None,
    }


def _hot_spots(solution: Solution) -> list[list[float]]:
    """Rows of x, y and a cell's size. With `refine`, they let `export` repeat the mesh without a solve."""
    rows = [np.column_stack([spots.points, spots.cell_sizes]) for spots in solution.model.hot_spots]
    if not rows:
        return []
    smallest_first = np.unique(np.concatenate(rows), axis=0)
    return smallest_first[np.unique(smallest_first[:, :2], axis=0, return_index=True)[1]].tolist()


def summarize(solution: Solution) -> dict[str, Any]:
    problem = solution.problem
    values = {name: response.linearize(solution).value for name, response in standard_responses(problem).items()}
    whole = solution.meshing.fitted.mesh.connectivity
    temperature = _temperature(solution, values.pop("mean_temperature", None))
    return {
        "format": FORMAT,
        "title": problem.title,
        **values,
        "volume_fractions": {name: VolumeFraction(name).linearize(solution).value for name in problem.materials.names},
        "area": solution.model.boundary.chart.area,
        "mass": None if problem.materials.without_density else Mass().linearize(solution).value,
        "probes": {probe.name: Displacement(probe.name).linearize(solution).value for probe in problem.probes},
        **_mechanics(solution),
        "temperature": temperature,
        **_modes(solution),
        "inclusions": int(whole.components(whole.materials != MATRIX).max()) + 1,
        "interface_length": InterfaceLength().linearize(solution).value,
        "min_width": measured_widths(solution),
        "stress": {name: _stresses(solution, name) for name in problem.materials.names},
        "elements": len(solution.mesh.materials),
        "refine": solution.model.boundary.mesher.refine,
        "hot_spots": _hot_spots(solution),
        "unknowns": max(state.equation.held.size for state in solution.fields),
        "elements_per_rank": np.bincount(solution.numbering.owners, minlength=parallel.size()).tolist(),
        "engine": problem.solver.engine,
        "min_jacobian": solution.meshing.min_jacobian,
        "interface_error": solution.meshing.interface_error,
    }


def standard_gradients(solution: Solution) -> tuple[dict[str, Any], list[str]]:
    """Gradients by the problem's method, and a warning for each that it lacks.

    Each is laid out like the design, but is a table by material where that has a first axis.
    """
    gradients: dict[str, Any] = {}
    warnings, designed = [], solution.problem.materials.names[1:]
    responses = standard_responses(solution.problem)
    if natural_modes(solution):
        responses["frequency"] = Frequency()
    if buckling_modes(solution):
        responses["buckling_factor"] = BucklingFactor()
    for name, response in responses.items():
        try:
            arrays = design_gradient(solution, response.linearize(solution)).tolist()
            gradients[name] = dict(zip(designed, arrays, strict=True)) if len(designed) > 1 else arrays
        except InputError as error:
            gradients[name] = None
            warnings.append(f"There is no gradient of {name}. {error}")
    return gradients, warnings
