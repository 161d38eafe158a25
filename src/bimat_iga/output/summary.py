"""The figures of one design, as result.json holds them. All ranks compute them together."""

from dataclasses import replace
from typing import Any

import numpy as np

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.problem.materials import MATERIALS
from bimat_iga.responses.basic import Compliance, InterfaceLength
from bimat_iga.responses.stress import StressNorm, standard_responses
from bimat_iga.responses.width import measured_widths
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.splines.control import INCLUSION

FORMAT = 1


def _stresses(solution: Solution) -> dict[str, dict[str, float | None]]:
    return {
        name: {
            "max": StressNorm("domain", name).peak(solution),
            "interface_max": StressNorm("interface", name).peak(solution),
        }
        for name in MATERIALS
    }


def _error_estimate(solution: Solution, compliance: float, stresses: dict[str, Any]) -> dict[str, Any]:
    """Relative changes when every element is split into four."""
    problem = solution.problem
    finer = Model(replace(problem, mesh=replace(problem.mesh, refine=problem.mesh.refine + 1))).solve(
        solution.coefficients
    )

    def change(fine: float | None, coarse: float | None) -> float | None:
        return fine / coarse - 1 if fine is not None and coarse else None

    return {
        "elements": len(finer.mesh.materials),
        "compliance": change(Compliance().linearize(finer).value, compliance),
        "stress": {
            name: {key: change(value, stresses[name][key]) for key, value in peaks.items()}
            for name, peaks in _stresses(finer).items()
        },
    }


def summarize(solution: Solution) -> dict[str, Any]:
    values = {
        name: response.linearize(solution).value for name, response in standard_responses(solution.problem).items()
    }
    whole, stresses = solution.meshing.fitted.mesh.connectivity, _stresses(solution)
    summary = {
        "format": FORMAT,
        "title": solution.problem.title,
        **values,
        "inclusions": int(whole.components(whole.materials == INCLUSION).max()) + 1,
        "interface_length": InterfaceLength().linearize(solution).value,
        "min_width": measured_widths(solution),
        "stress": stresses,
        **{f"max_{name}": StressNorm(quantity=name).peak(solution) for name in ("normal_traction", "shear_traction")},
        "elements": len(solution.mesh.materials),
        "unknowns": solution.mesh.control_points.size,
        "elements_per_rank": np.bincount(
            solution.displacement.system.numbering.owners, minlength=parallel.size()
        ).tolist(),
        "engine": solution.problem.solver.engine,
        "min_jacobian": solution.meshing.min_jacobian,
        "interface_error": solution.meshing.interface_error,
    }
    if solution.problem.mesh.estimate_error:
        summary["error_estimate"] = _error_estimate(solution, values["compliance"], stresses)
    return summary


def standard_gradients(solution: Solution) -> tuple[dict[str, Any], list[str]]:
    """Gradients by the problem's method, laid out like the design, and a warning for each that it lacks."""
    gradients: dict[str, Any] = {}
    warnings = []
    for name, response in standard_responses(solution.problem).items():
        try:
            gradients[name] = design_gradient(solution, response.linearize(solution)).tolist()
        except InputError as error:
            gradients[name] = None
            warnings.append(f"There is no gradient of {name}. {error}")
    return gradients, warnings
