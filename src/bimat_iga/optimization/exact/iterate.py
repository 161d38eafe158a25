"""An analysed design as the optimizer sees it: its objective, its limits, and their derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.design import widths
from bimat_iga.design.widths import NarrowPlaces
from bimat_iga.optimization.exact.curvature import Curvature, stress_curvature
from bimat_iga.optimization.exact.regularization import regularization
from bimat_iga.optimization.goals import FEASIBLE, smoothed, true_value
from bimat_iga.optimization.progress import Rank, Scales
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses.algebra import Constant, Extreme, Linearization, Response, chain
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.studies.elasticity.responses.stress import MaxStress


class Measured(NamedTuple):
    value: float
    smooth: Linearization
    """The same figure, or if it is an extreme, its aggregate."""


def measure(response: Response, solution: Solution, p: float) -> Measured:
    smooth = smoothed(response, p).linearize(solution)
    if isinstance(response, Extreme):
        return Measured(true_value(response, solution) or 0.0, smooth)
    return Measured(smooth.value, smooth)


@dataclass(frozen=True, eq=False)
class Iterate:
    run: Run
    solution: Solution
    scales: Scales
    p: float
    """The exponent of the aggregates."""

    @property
    def x(self) -> Floats:
        """The flat coefficients."""
        return self.solution.coefficients.ravel()

    @cached_property
    def smooth_objective(self) -> Linearization:
        """The objective that the steps lower, in which an aggregate stands for an extreme."""
        return self.run.goals.objective(self.p, self.scales).linearize(self.solution)

    @cached_property
    def objective(self) -> float:
        """The objective by which designs are ranked. It has the true extreme, and any norm's last exponent."""
        goals, extreme = self.run.goals, None
        if isinstance(goals.figure, Extreme):
            extreme = Constant(true_value(goals.figure, self.solution) or 0.0)
        elif not goals.has_norm or self.p == goals.last_exponent:
            return self.smooth_objective.value
        return goals.objective(goals.last_exponent, self.scales, extreme).linearize(self.solution).value

    @property
    def size(self) -> float:
        """What a change of the objective is relative to."""
        return max(abs(self.smooth_objective.value), SETTINGS.least_size)

    @cached_property
    def limits(self) -> list[Measured]:
        return [measure(limit.response, self.solution, self.p) for limit in self.run.goals.limits]

    def _excess(self, number: int, figure: Linearization) -> Linearization:
        """How far a figure is beyond that limit.

        For a largest stress, which can be many times too high, it is the logarithm.
        """
        limit, scale = self.run.goals.limits[number], self.scales.limits[number]
        if isinstance(limit.response, MaxStress) and min(limit.sign, limit.bound, figure.value) > 0:
            return chain(np.log(figure.value / limit.bound), (1 / figure.value, figure))
        return chain(limit.sign * (figure.value - limit.bound) / scale, (limit.sign / scale, figure))

    @cached_property
    def _smooth_excesses(self) -> list[Linearization]:
        return [self._excess(number, own.smooth) for number, own in enumerate(self.limits)]

    @property
    def violations(self) -> Floats:
        """(limits,) as shares of their bounds, and negative for those that are met."""
        return np.array([self._excess(k, Linearization(own.value)).value for k, own in enumerate(self.limits)])

    @property
    def smooth_violations(self) -> Floats:
        """(limits,) the violations of the smooth figures."""
        return np.array([excess.value for excess in self._smooth_excesses])

    @cached_property
    def narrow_places(self) -> list[NarrowPlaces]:
        return self.run.narrow_places(self.x)

    @cached_property
    def violation(self) -> float:
        """The largest share by which a limit or a stated width is missed."""
        shortfalls = [places.shortfall for places in self.narrow_places if places.width.stated]
        return float(np.r_[self.violations, np.subtract(shortfalls, widths.TOLERANCE)].max(initial=0))

    @property
    def rank(self) -> Rank:
        return Rank(max(self.violation - FEASIBLE, 0), self.objective)

    @cached_property
    def regularization(self) -> Linearization:
        return regularization(self.run.goals, self.solution)

    def on_mesh_of(self, other: "Iterate") -> "Iterate | None":
        """This design on the other's mesh, if that is another one and can follow it here."""
        model, own, others = self.solution.model, self.solution.meshing, other.solution.meshing
        if own.fitted.mesh.connectivity is others.fitted.mesh.connectivity:
            return None
        moved = model.boundary.mesher.follow(others, own)
        return replace(self, solution=model.solve_on(moved)) if moved else None

    def changes_from(self, start: "Iterate") -> Floats:
        """(1 + limits,) the relative change of the regularized objective, and the change of each smooth violation."""
        of_objective = (self.smooth_objective.value - start.smooth_objective.value) / start.size
        of_regularization = self.regularization.value - start.regularization.value
        return np.r_[of_objective + of_regularization, self.smooth_violations - start.smooth_violations]

    @cached_property
    def gradients(self) -> Floats:
        """(1 + limits, coefficients) the gradients of those changes."""
        parts = [chain(0.0, (1 / self.size, self.smooth_objective), (1.0, self.regularization))]
        parts += self._smooth_excesses
        methods = map(self._method_for, self.run.goals.responses)
        return np.array([design_gradient(self.solution, *both).ravel() for both in zip(parts, methods, strict=True)])

    def _method_for(self, response: Response) -> str | None:
        """Céa's method takes no integral along a border, so the discrete one serves the largest stress in a solid."""
        in_solid = isinstance(response, MaxStress) and not response.place.on_interface
        return "discrete" if in_solid and self.run.options.sensitivity == "cea" else None

    def curvature(self, maximum: MaxStress) -> Curvature | None:
        """The Hessian of the logarithm of a largest stress's aggregate. A coarse mesh is accurate enough for it."""
        solution = self.run.solve(self.x, self.run.adjoint_model)
        return solution.once(stress_curvature, maximum.smoothed(self.p), self.run.span)


def assess(run: Run, solution: Solution, scales: Scales, p: float) -> Iterate:
    run.goals.require_whole(solution)
    assessed = Iterate(run, solution, scales, p)
    if not np.isfinite([assessed.objective, *assessed.violations]).all():
        raise ComputationError("The objective or a constraint is not a finite number. Check its integrand.")
    return assessed
