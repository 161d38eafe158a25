"""The reduced problem, for an optimizer of your own: the objective and the constraints as functions of the design.

The state is eliminated, so each function solves it, and each gradient solves an adjoint. All are in SciPy's terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bimat_iga.accuracy.refinement import refine_to_tolerance
from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.run import prepare_run
from bimat_iga.optimization.stages import first_layout
from bimat_iga.preparation import goals_of, prepare
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Limit, Linearization, Response, chain
from bimat_iga.responses.width import MinWidth
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.calls import computing
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.state import State


class Reduced:
    """This class offers a problem as functions of a flat vector x, with exact gradients.

    `objective` and `constraints` are those of `optimize`. The variables are the level sets' coefficients that reach
    into the domain, and mirror images share one. Under MPI, all ranks make the same calls.
    """

    x0: Floats
    """This is the problem's start, or without one the first stage's layout. It respects the kept regions."""
    bounds: list[tuple[float, float]]
    """Each variable lies between these two values."""
    constraints: list[dict[str, Any]]
    """Each limit, each least width and the kept regions give an inequality with `fun(x) >= 0` and `jac(x)`."""

    @computing()
    def __init__(self, problem: Problem, objective: Response | None = None, constraints: Sequence[Limit] = ()) -> None:
        model, start, self._notes = prepare(problem, optimizing=True)
        goals = goals_of(model.problem, objective, constraints)
        run = self._run = prepare_run(model, goals, start)
        design, warnings = run.admissible(first_layout(run, start))
        self._notes += warnings

        # `ties` has a column for each variable, which marks its coefficients. A variable starts at their mean.
        self.x0 = design.ravel() @ run.ties / run.ties.sum(axis=0)
        self.bounds = [(-1.0, 1.0)] * len(self.x0)
        self._others = np.where(run.ties.sum(axis=1) > 0, 0.0, design.ravel())
        """These flat coefficients hold the values that no variable changes, and zeros elsewhere."""

        # The figure is the quantity that is optimized. A run minimizes weight · (figure − origin) / scale, plus any
        # other terms. The weight is negative for a maximum, and the origin is zero but for a temperature. This
        # objective undoes the scale and the origin, so that it is in the figure's own units.
        scales, origin = goals.scales(self._solve(self.x0)), goals.figure.origin(goals.problem)
        main = None if goals.has_norm else goals.figure  # A stated stress norm takes the run's last exponent.
        scaled = goals.objective(goals.last_exponent, scales, main)
        self._objective = scales.figure * scaled + goals.weight * origin

        margins = [  # A margin is the fraction by which a limit is met, and is negative if it is violated.
            limit.sign / scale * (limit.bound - limit.response)
            for limit, scale in zip(goals.limits, scales.limits, strict=True)
        ]
        design_table = model.problem.design
        for name in model.problem.materials.names:
            if width := design_table.width_of(name):
                margins.append(_WidthMargin(name, width))
        self.constraints = [
            {"type": "ineq", "fun": partial(self._value, margin), "jac": partial(self._gradient, margin)}
            for margin in margins
        ]
        if len(run.regions.lower_bounds):
            self.constraints.append(self._kept_regions())

    def _kept_regions(self) -> dict[str, Any]:
        """Return the kept regions, which fix the sign of φ at their samples, as linear inequalities."""
        regions = self._run.regions
        regions = regions.without_rings(regions.unused_rings(self._run.ties @ self.x0 + self._others))
        rows = (regions.rows @ self._run.ties).toarray()
        # Mirror images give the same inequality twice, which would make the constraints' Jacobian singular.
        distinct = np.unique(np.c_[rows, regions.slack(self._others)].round(12), axis=0)
        rows, offsets = distinct[:, :-1], distinct[:, -1]
        return {"type": "ineq", "fun": lambda x: rows @ x + offsets, "jac": lambda _: rows}

    def _solve(self, x: ArrayLike) -> Solution:
        """Check the variables, expand them into all coefficients, and solve that design. The last one is cached."""
        x = np.asarray(x, float)
        if x.shape != self.x0.shape or not np.isfinite(x).all():
            raise InputError(
                f"x has the shape {x.shape}. Give {len(self.x0)} finite numbers in a flat vector, like x0."
            )
        return self._run.solve(self._run.ties @ x + self._others, self._run.model)

    @computing()
    def _value(self, response: Response, x: ArrayLike) -> float:
        return response.linearize(self._solve(x)).value

    @computing()
    def _gradient(self, response: Response, x: ArrayLike) -> Floats:
        solution = self._solve(x)
        return design_gradient(solution, response.linearize(solution)).ravel() @ self._run.ties

    def value(self, x: ArrayLike) -> float:
        """Return the objective, in its own units. It is negated for a figure that the problem maximizes."""
        return self._value(self._objective, x)

    def gradient(self, x: ArrayLike) -> Floats:
        """Return the gradient of `value` by the variables."""
        return self._gradient(self._objective, x)

    @computing()
    def state(self, x: ArrayLike) -> State:
        """Analyse the design of these variables."""
        solution, estimate, inexact = refine_to_tolerance(self._solve(x))
        return State(solution, self._notes + inexact, estimate=estimate)


@dataclass(frozen=True)
class _WidthMargin(Response):
    """This response is the fraction by which a material is wider than it has to be."""

    material: str
    least: float

    def linearize(self, solution: Solution) -> Linearization:
        width = MinWidth(self.material).linearize(solution)
        if np.isinf(width.value):  # Nothing bounds the material, so only the domain's size does.
            width = Linearization(solution.outline.size)
        return chain(width.value / self.least - 1, (1 / self.least, width))
