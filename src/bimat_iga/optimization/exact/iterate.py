"""An analysed design as the optimizer sees it: its objective, its limits, and their derivatives.

A largest or least value, called an extreme, is not differentiable. So each goal has a true value, which ranks designs,
and a smooth one, which steers the steps. In the smooth one a p-norm, called the aggregate, stands for the extreme.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.design import widths
from bimat_iga.design.regions import staying_solid
from bimat_iga.design.widths import NarrowPlaces
from bimat_iga.optimization.exact.curvature import Curvature, stress_curvature
from bimat_iga.optimization.exact.regularization import regularization
from bimat_iga.optimization.goals import FEASIBLE, NOT_FINITE, smoothed
from bimat_iga.optimization.progress import Rank, Scales
from bimat_iga.optimization.run import Run
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses.algebra import Constant, Extreme, Linearization, Response, chain, true_value
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.sensitivity.gradient import design_gradient
from bimat_iga.studies.elasticity.responses.stress import MaxStress


class Measured(NamedTuple):
    """This pair holds a response's true value, and the smooth figure that can be differentiated in its place."""

    value: float
    smooth: Linearization


def measure(response: Response, solution: Solution, p: float) -> Measured:
    """Evaluate a response, and its smooth form with the exponent p."""
    smooth = smoothed(response, p).linearize(solution)
    if isinstance(response, Extreme):
        return Measured(true_value(response, solution) or 0.0, smooth)
    return Measured(smooth.value, smooth)


@dataclass(frozen=True, eq=False)
class Iterate:
    """An iterate is one design with its solution. Each figure is computed when it is first asked for."""

    run: Run
    solution: Solution
    scales: Scales
    p: float
    """The aggregates have this exponent."""

    @property
    def x(self) -> Floats:
        """Return the level sets' coefficients as a flat vector."""
        return self.solution.coefficients.ravel()

    @cached_property
    def smooth_objective(self) -> Linearization:
        """Linearize the objective that the steps lower, in which an aggregate stands for an extreme."""
        return self.run.goals.objective(self.p, self.scales).linearize(self.solution)

    @cached_property
    def objective(self) -> float:
        """Return the objective by which designs are ranked. It has the true extreme, and any norm's last exponent."""
        goals, extreme = self.run.goals, None
        if isinstance(goals.figure, Extreme):
            extreme = Constant(true_value(goals.figure, self.solution) or 0.0)
        elif not goals.has_norm or self.p == goals.last_exponent:
            return self.smooth_objective.value
        return goals.objective(goals.last_exponent, self.scales, extreme).linearize(self.solution).value

    @property
    def size(self) -> float:
        """Return the magnitude of the objective, by which its changes are divided."""
        return self.run.influence * max(abs(self.smooth_objective.value), SETTINGS.least_size)

    @cached_property
    def limits(self) -> list[Measured]:
        """Measure each limit's figure, both true and smooth."""
        return [measure(limit.response, self.solution, self.p) for limit in self.run.goals.limits]

    def _excess(self, number: int, figure: Linearization) -> Linearization:
        """Return by what fraction a figure exceeds the limit of this number.

        A largest stress can be many times too high, so its excess is log(stress / bound).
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
        """The (limits,) true violations are fractions of the bounds, and negative for limits that are met."""
        return np.array([self._excess(k, Linearization(own.value)).value for k, own in enumerate(self.limits)])

    @property
    def smooth_violations(self) -> Floats:
        """The (limits,) smooth violations have the aggregates in place of the extremes."""
        return np.array([excess.value for excess in self._smooth_excesses])

    @cached_property
    def narrow_places(self) -> list[NarrowPlaces]:
        """Find the places that are nearly too thin, for each least width."""
        return self.run.narrow_places(self.x)

    @cached_property
    def kept_points(self) -> Inequalities:
        """Constrain the solid to stay at the points where a largest stress would jump without it."""
        stresses = [response for response in self.run.goals.responses if isinstance(response, MaxStress)]
        points = np.concatenate([np.empty((0, 2)), *(stress.points_to_keep(self.solution) for stress in stresses)])
        in_chart = self.run.model.boundary.chart.locate(np.unique(points, axis=0))
        return staying_solid(self.solution.problem, self.run.levelsets(self.x), in_chart)

    @cached_property
    def violation(self) -> float:
        """Return the largest share by which a limit or a stated width is missed."""
        shortfalls = [places.shortfall for places in self.narrow_places if places.width.stated]
        width_violations = np.subtract(shortfalls, widths.TOLERANCE)
        return float(np.r_[self.violations, width_violations].max(initial=0))

    @property
    def rank(self) -> Rank:
        """Return the key by which designs are compared: first their violation, and then their objective."""
        return Rank(max(self.violation - FEASIBLE, 0), self.objective)

    @cached_property
    def regularization(self) -> Linearization:
        return regularization(self.run.goals, self.solution)

    def shares_mesh_with(self, other: "Iterate") -> bool:
        """Tell whether the two designs' meshes have the same connectivity."""
        return self.solution.meshing.fitted.mesh.connectivity is other.solution.meshing.fitted.mesh.connectivity

    def on_mesh_of(self, other: "Iterate") -> "Iterate | None":
        """Solve this design on the other's mesh, moved to fit. Return None if it is this mesh, or cannot be moved."""
        if self.shares_mesh_with(other):
            return None
        model = self.solution.model
        moved = model.boundary.mesher.follow(other.solution.meshing, self.solution.meshing)
        return replace(self, solution=model.solve_on(moved)) if moved else None

    def changes_from(self, start: "Iterate") -> Floats:
        """Return the (1 + limits,) changes of the regularized objective, as a fraction, and each smooth violation."""
        of_objective = (self.smooth_objective.value - start.smooth_objective.value) / start.size
        of_regularization = self.regularization.value - start.regularization.value
        return np.r_[of_objective + of_regularization, self.smooth_violations - start.smooth_violations]

    @cached_property
    def gradients(self) -> Floats:
        """The (1 + limits, coefficients) gradients belong to the figures of `changes_from`, in the same order."""
        parts = [chain(0.0, (1 / self.size, self.smooth_objective), (1.0, self.regularization))]
        parts += self._smooth_excesses
        gradients = []
        for part, response in zip(parts, self.run.goals.responses, strict=True):
            gradients.append(design_gradient(self.solution, part, self._method_for(response)).ravel())
        return np.array(gradients)

    def _method_for(self, response: Response) -> str | None:
        """Override the problem's sensitivity method where Céa's cannot serve: for the largest stress in a solid."""
        in_solid = isinstance(response, MaxStress) and not response.place.on_interface
        return "discrete" if in_solid and self.run.options.sensitivity == "cea" else None

    def curvature(self, maximum: MaxStress) -> Curvature | None:
        """Return the Hessian of the logarithm of a largest stress's aggregate. A coarse mesh is accurate enough."""
        solution = self.run.solve(self.x, self.run.adjoint_model)
        return solution.once(stress_curvature, maximum.smoothed(self.p), self.run.span)


def assess(run: Run, solution: Solution, scales: Scales, p: float) -> Iterate:
    """Make an iterate of a solution. Raise an error if its load path is cut, or if a goal is not finite."""
    run.goals.require_whole(solution)
    assessed = Iterate(run, solution, scales, p)
    if not np.isfinite([assessed.objective, *assessed.violations]).all():
        raise ComputationError(NOT_FINITE)
    return assessed
