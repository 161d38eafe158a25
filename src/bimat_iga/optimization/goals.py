"""The goals of a run: the objective and the limits, from the problem and from the caller, as responses.

The objective is a weighted sum of a main figure, a stress norm and the interface's length, each over its scale. An
extreme, such as the largest stress, is not smooth, so the steps use its p-norm, called its aggregate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Solution
from bimat_iga.design.corners import sharp_corners
from bimat_iga.optimization.progress import Scales
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import AT_LEAST, AT_MOST, Extreme, Limit, Response
from bimat_iga.responses.geometric import InterfaceLength, Mass, VolumeFraction
from bimat_iga.responses.selection import bounds_by_material
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.elasticity.responses.stress import MaxStress, StressNorm, stated_norm
from bimat_iga.studies.registry import studies_of

FEASIBLE = 1e-4
"""A limit counts as met within this share of its bound."""
OWN_LIMIT = "constraint_"
"""A limit that is given in Python has this name, followed by its number."""
NOT_FINITE = "The objective or a constraint is not a finite number. Check its integrand."


def _stated_limits(problem: Problem) -> Iterator[Limit]:
    """Yield the limits of the problem's [constraints] table."""
    for key, sign in (("max_volume_fraction", AT_MOST), ("min_volume_fraction", AT_LEAST)):
        for material, bound, name in bounds_by_material(problem, key):
            yield Limit(VolumeFraction(material), bound, sign, name)
    if problem.constraints.max_mass:
        yield Limit(Mass(), problem.constraints.max_mass, AT_MOST, "max_mass")
    for study in studies_of(problem):
        yield from study.limits(problem)


def named_figures(problem: Problem) -> dict[str, Response]:
    """Name all that the problem's objective may choose."""
    figures = {name: own for study in studies_of(problem) for name, own in study.objectives(problem).items()}
    hole = problem.materials.hole
    volume = VolumeFraction() if hole is None else 1 - VolumeFraction(problem.materials.names[hole])
    if problem.is_stepped:  # Each solid counts with its thickness, as a share of the thickest.
        names, shares = problem.materials.names, np.divide(problem.thicknesses, max(problem.thicknesses))
        first, *others = (float(shares[number]) * VolumeFraction(names[number]) for number in problem.materials.solids)
        volume = sum(others, first)
    return figures | {"volume": volume, "mass": Mass()}


def smoothed(response: Response, p: float) -> Response:
    """Return an extreme's aggregate with the exponent p, and any other response as it is."""
    return response.smoothed(p) if isinstance(response, Extreme) else response


def _size(response: Response, start: Solution) -> float:
    """Return the magnitude of a figure at the start. It has a floor, since symmetry may make a probe read zero."""
    size = abs(response.linearize(start).value - response.origin(start.problem))
    return max(size, SETTINGS.least_size * response.natural_scale(start))


@dataclass(frozen=True)
class Goals:
    """The goals join the problem's objective and limits with the caller's own."""

    problem: Problem
    own_objective: Response | None = None
    """An objective that is given in Python takes the place of objective.minimize."""
    own_limits: Sequence[Limit] = ()
    tightenings: Sequence[float] = ()
    """The bounds of the limits are stricter by these amounts, if any are given."""

    @cached_property
    def figure(self) -> Response:
        """Return the response that is minimized or maximized."""
        if self.own_objective is not None:
            return self.own_objective
        figures = named_figures(self.problem)
        if self.problem.objective.figure not in figures:
            raise InputError(
                "objective is missing, and this problem has no compliance to minimize. Pass one, as in "
                'objective=Integral(u**2), or set objective.minimize = "volume".'
            )
        return figures[self.problem.objective.figure]

    @property
    def weight(self) -> float:
        """Return the figure's weight in the objective, which is negative if the figure is maximized."""
        objective = self.problem.objective
        maximized = self.own_objective is None and objective.maximize
        return (-1 if maximized else 1) * (1 - objective.stress_weight)

    @property
    def has_norm(self) -> bool:
        """Tell whether the objective holds the problem's own stress norm, whose exponent may rise to stress.p_final."""
        return bool(self.problem.objective.stress_weight) or (
            self.own_objective is None and isinstance(self.figure, StressNorm)
        )

    @cached_property
    def limits(self) -> list[Limit]:
        own = [replace(limit, name=f"{OWN_LIMIT}{k}") for k, limit in enumerate(self.own_limits)]
        limits = [*_stated_limits(self.problem), *own]
        for number, amount in enumerate(self.tightenings):
            limits[number] = replace(limits[number], bound=limits[number].bound - limits[number].sign * amount)
        return limits

    @property
    def responses(self) -> list[Response]:
        """List the main figure, and then the response that each limit bounds."""
        return [self.figure, *(limit.response for limit in self.limits)]

    @property
    def are_largest_stresses(self) -> Mask:
        """This mask tells which entries of `responses` are largest stresses."""
        return np.array([isinstance(response, MaxStress) for response in self.responses])

    @cached_property
    def stresses(self) -> list[StressNorm]:
        """Each stress that a goal reads is listed as a norm, which tells where in the part it is read."""
        measures = [response.place if isinstance(response, MaxStress) else response for response in self.responses]
        if self.problem.objective.stress_weight:
            measures.append(stated_norm(self.problem.stress))
        return [measure for measure in measures if isinstance(measure, StressNorm)]

    @property
    def may_read_peaks(self) -> bool:
        """Tell whether a goal may read the solution at a point, and not only integrals over the part."""
        reads_extreme = any(isinstance(response, Extreme) and response.is_pointwise for response in self.responses)
        return bool(self.stresses or reads_extreme or self.own_limits or self.own_objective)

    def corners_to_relieve(self, boundary: Boundary) -> Floats:
        """Return the (n, 2) sharp corners that a hole should cut away. There are none unless a goal reads a stress."""
        if self.problem.materials.hole is None or not self.stresses:
            return np.empty((0, 2))
        return sharp_corners(self.problem, boundary)

    def require_whole(self, solution: Solution) -> None:
        """Raise a LoadPathError for a design that a run must not take, although it can be solved."""
        for study in studies_of(self.problem):
            study.require_whole(solution, self.figure)

    @property
    def last_exponent(self) -> float:
        """Return the exponent p in which a run ends. It starts from stress.p."""
        stress = self.problem.stress
        if any(isinstance(response, Extreme) for response in self.responses):
            return stress.p_final or max(stress.p, SETTINGS.last_exponent)
        return self._norm_exponent(np.inf) if self.has_norm else stress.p

    def _norm_exponent(self, p: float) -> float:
        """Cap p at the last exponent that the problem states for its stress norm."""
        return min(p, self.problem.stress.p_final or self.problem.stress.p)

    def main(self, p: float) -> Response:
        """Return the main figure as a smooth response, with the exponent p if it is a norm or an extreme."""
        if isinstance(self.figure, StressNorm) and self.own_objective is None:
            return replace(self.figure, p=self._norm_exponent(p))
        return smoothed(self.figure, p)

    def _typical_stress(self, start: Solution) -> float:
        """Return the start's stress norm, or if that is zero its mean stress, or else 1."""
        return _size(stated_norm(self.problem.stress), start) or _size(StressNorm("domain_mean"), start) or 1.0

    def scales(self, start: Solution) -> Scales:
        """Take the scales of the goals from a run's first analysis. A run that could find nothing is refused."""
        problem = self.problem
        for study in studies_of(problem):
            study.require_sensible_run(start, self.figure)
        figure = _size(self.figure if isinstance(self.figure, MaxStress) else self.main(problem.stress.p), start)
        typical_stress = self._typical_stress(start) if self.has_norm else 1.0
        if self.own_objective is None and isinstance(self.figure, StressNorm):
            figure = figure or typical_stress  # A start may have no tension across its interface.
        limits = [  # A limit's scale is its bound, or if that is zero its figure's size at the start.
            abs(limit.bound - limit.response.origin(problem)) or _size(limit.response, start) or 1.0
            for limit in self.limits
        ]
        length = start.model.boundary.chart.area**0.5
        return Scales(figure or 1.0, problem.stress.reference or typical_stress, length, limits)

    def objective(self, p: float, scales: Scales, main: Response | None = None) -> Response:
        """Build the weighted sum that is minimized. `main` takes the place of the figure's aggregate in it."""
        weights, zero = self.problem.objective, self.figure.origin(self.problem)
        main = main or self.main(p)
        stress_norm = replace(stated_norm(self.problem.stress), p=self._norm_exponent(p))
        terms = [
            (self.weight / scales.figure, main - zero if zero else main),
            (weights.stress_weight / scales.stress, stress_norm),
            (weights.length_weight / scales.length, InterfaceLength()),
        ]
        first, *rest = (response * weight for weight, response in terms if weight)
        return sum(rest, first)
