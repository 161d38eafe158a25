"""The reduced problem, for an optimizer of your own: the objective and the constraints as functions of the design.

The state is eliminated, so each function solves it, and each gradient solves an adjoint. All are in SciPy's terms.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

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
    into the domain, and mirror images share one. Under a rotational symmetry they describe one sector. Under MPI, all
    ranks make the same calls.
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

        self._all_variables = run.regions.symmetry.variables(design.ravel())
        """These are all the variables of the start. Those that do not reach into the domain keep their values."""
        self.x0 = self._all_variables[run.in_domain]
        highest = max(float(abs(self.x0).max()), 1.0)  # Only those of polar splines may exceed 1.
        self.bounds = [(-highest, highest)] * len(self.x0)
        if problem.design.reshape:
            low, high = (run.regions.symmetry.variables(bound).tolist() for bound in run.bounds)
            self.bounds = list(zip(low, high, strict=True))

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
        """Return the kept regions, which fix the sign of φ at their samples, as inequalities."""
        start, derivative = self._design(self.x0)
        regions = self._run.regions.without_rings(self._run.regions.unused_rings(start))
        # Mirror images give the same inequality twice, which would make the constraints' Jacobian singular.
        both = np.c_[(regions.rows @ derivative).toarray(), regions.slack(start)]
        _, distinct = np.unique(both.round(12), axis=0, return_index=True)
        return {
            "type": "ineq",
            "fun": lambda x: regions.slack(self._design(x)[0])[distinct],
            "jac": lambda x: (regions.rows[distinct] @ self._design(x)[1]).toarray(),
        }

    def _design(self, x: ArrayLike) -> tuple[Floats, sparse.csr_array]:
        """Check the variables. Return their flat coefficients, and the (coefficients, variables) derivative."""
        x = np.asarray(x, float)
        if x.shape != self.x0.shape or not np.isfinite(x).all():
            raise InputError(
                f"x has the shape {x.shape}. Give {len(self.x0)} finite numbers in a flat vector, like x0."
            )
        variables = self._all_variables.copy()
        variables[self._run.in_domain] = x
        design, derivative = self._run.regions.symmetry.design(variables)
        scale = 1.0 if self._run.regions.symmetry.is_exact else max(abs(design).max(), 1.0)  # It moves no contour.
        return design / scale, derivative[:, self._run.in_domain] / scale

    def _solve(self, x: ArrayLike) -> Solution:
        """Solve the design of these variables. The last one is cached."""
        design, _ = self._design(x)
        return self._run.solve(design, self._run.model)

    @computing()
    def _value(self, response: Response, x: ArrayLike) -> float:
        return response.linearize(self._solve(x)).value

    @computing()
    def _gradient(self, response: Response, x: ArrayLike) -> Floats:
        solution = self._solve(x)
        return design_gradient(solution, response.linearize(solution)).ravel() @ self._design(x)[1]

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
