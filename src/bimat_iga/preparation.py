"""The first step of every public function: from its arguments to a model, a starting design and goals.

A model is a problem made ready for the analysis of many designs. Arguments of the wrong kind are refused here.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bimat_iga.analysis.solution import Model
from bimat_iga.design.starts.given import finds_layout, fitting_spans, given_start
from bimat_iga.geometry.build import completed
from bimat_iga.geometry.chart import chart_of
from bimat_iga.geometry.doubts import doubts
from bimat_iga.optimization.goals import Goals
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Limit
from bimat_iga.runtime import optional
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.equations.functional import as_response
from bimat_iga.studies.registry import model_of


def prepare(problem: Problem, optimizing: bool = False) -> tuple[Model, Floats, list[str]]:
    """Return the problem's model, the coefficients of its starting design, and the warnings about both."""
    if not isinstance(problem, Problem):
        raise InputError("problem is not a Problem. Read a file with load_problem, or build one.")
    if problem.solver.engine == "tigar":
        optional.require("tIGAr", 'solver.engine = "tigar"')
    domain, notes = completed(problem.domain)
    design = problem.design
    runs_from_no_start = optimizing and finds_layout(problem) and not problem.optimizer.nucleate
    # Ten spans would blur a sector's shapes.
    repeats_shapes = optimizing and design.sectors > 1 and not (design.values or design.reshape)
    if design.picture or runs_from_no_start or repeats_shapes:  # The default spans are then chosen to suit the problem.
        design = design.with_default_spans(fitting_spans(replace(problem, domain=domain), chart_of(domain)))
    unchanged = domain is problem.domain and design is problem.design
    model = model_of(problem if unchanged else replace(problem, domain=domain, design=design))
    start, warnings = given_start(model.problem, model.boundary.chart)
    return model, start, notes + doubts(model.problem, model.boundary.chart.outline) + warnings


def with_design(problem: Problem, design: ArrayLike) -> Problem:
    """Make these coefficients the problem's start. They may be flat, as other optimizers keep them."""
    values = np.asarray(design)
    if values.ndim == 1:
        _, start, _ = prepare(problem, optimizing=True)
        if values.size != start.size:
            raise InputError(
                f"design is a flat vector of {values.size} numbers, but this problem has {start.size} coefficients. "
                f"Give an array of the shape {start.shape}, or for the variables of a Reduced use its state(x)."
            )
        values = values.reshape(start.shape)
    return replace(problem, design=replace(problem.design, shapes=(), picture=None, values=values))


def goals_of(problem: Problem, objective: Any, constraints: Sequence[Limit] | Limit) -> Goals:
    """Join the user's own objective and constraints to those of the problem."""
    limits = [constraints] if isinstance(constraints, Limit) else list(constraints)
    if not all(isinstance(limit, Limit) for limit in limits):
        raise InputError("constraints must compare a response with a number, as in [response <= 3.0].")
    return Goals(problem, None if objective is None else as_response(objective, "objective"), limits)
