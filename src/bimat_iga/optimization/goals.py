"""The objective and the limits that a problem states, as responses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.heat import coldest
from bimat_iga.problem.objective import TRACTIONS
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Extreme, Limit, Linearization, Response, Smoothed
from bimat_iga.responses.basic import Compliance, InterfaceLength, Mass, VolumeFraction
from bimat_iga.responses.displacement import Displacement, MaxDisplacement
from bimat_iga.responses.modes import BucklingFactor, Frequency, SmoothMinimum
from bimat_iga.responses.stress import MaxStress, StressNorm, stated_norm
from bimat_iga.responses.temperature import MaxTemperature, MeanTemperature, TemperatureNorm
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError, InputError, LoadPathError
from bimat_iga.sensitivity.gradient import design_gradient

LIMIT_EXPONENT = 128.0
"""Where the exponent of a true extreme's stand-in ends, unless stress.p_final says otherwise."""
_DOUBLING = 8  # iterations between doublings of the exponent
_LEAST_READING = 1e-3  # of the largest displacement: a probe that reads less gives no scale


@dataclass(frozen=True)
class PeakLimit(Limit):
    """A limit on a true extreme. Its smooth stand-in, scaled to meet that extreme, lends its gradient."""

    response: Smoothed


def figure_named(problem: Problem, name: str) -> Response:
    """What an objective names: one of `FIGURES`, or a probe."""
    if name in TRACTIONS:
        return StressNorm(quantity=name)
    hole = problem.materials.hole
    figures = {
        "compliance": Compliance(),
        "volume": VolumeFraction() if hole is None else 1 - VolumeFraction(problem.materials.names[hole]),
        "stress": MaxStress(problem.stress.material),
        "mass": Mass(),
        "mean_temperature": MeanTemperature(),
        "max_temperature": MaxTemperature(),
        "frequency": Frequency(),
        "buckling_factor": BucklingFactor(),
    }
    return figures.get(name) or Displacement(name)


def _by_material(problem: Problem, key: str) -> Iterator[tuple[str | None, float, str]]:
    """The material, the bound and the name of each limit that this key states, in the order of the materials."""
    materials, bounds = problem.materials, problem.constraints.bounds(key)
    if None in bounds:
        yield None, bounds[None], key
    for number, bound in sorted((materials.number(name), bound) for name, bound in bounds.items() if name):
        yield materials.names[number], bound, f"{key}.{materials.names[number]}"


def _stated_limits(problem: Problem, p: float) -> Iterator[Limit]:
    """In the order that checkpoints count on: a new kind goes last."""
    stated, stress = problem.constraints, problem.stress
    for key, sign in (("max_volume_fraction", 1.0), ("min_volume_fraction", -1.0)):
        for material, bound, name in _by_material(problem, key):
            yield Limit(VolumeFraction(material), bound, sign, name)
    if stated.max_compliance is not None:
        yield Limit(Compliance(), stated.max_compliance, 1.0, "max_compliance")

    measure = "interface_mean" if stated_norm(stress).on_interface else "domain_mean"
    for material, bound, name in _by_material(problem, "max_stress"):
        yield PeakLimit(StressNorm(measure, material or stress.material, p), bound, 1.0, name)
    for quantity in TRACTIONS:
        if traction := getattr(stated, f"max_{quantity}"):
            yield PeakLimit(StressNorm(p=p, quantity=quantity), traction, 1.0, f"max_{quantity}")

    if stated.max_mass:
        yield Limit(Mass(), stated.max_mass, 1.0, "max_mass")
    for probe in problem.probes:
        for key, reading, sign in (("max", probe.max, 1.0), ("min", probe.min, -1.0)):
            if reading is not None:
                yield Limit(Displacement(probe.name), reading, sign, f"probes.{probe.name}.{key}")
    if stated.min_frequency:
        yield Limit(Frequency(), stated.min_frequency, -1.0, "min_frequency")
    if stated.min_buckling_factor:
        yield Limit(BucklingFactor(), stated.min_buckling_factor, -1.0, "min_buckling_factor")
    if stated.max_temperature is not None:
        yield Limit(MaxTemperature(), stated.max_temperature, 1.0, "max_temperature")


def _steerable(limit: Limit, p: float) -> Limit:
    if isinstance(limit.response, Extreme):
        return PeakLimit(limit.response.smoothed(p), limit.bound, limit.sign, limit.name)
    return limit


def _origin(problem: Problem, response: Response) -> float:
    """Where a figure's scale begins. A temperature counts from the surroundings, so that °C and K give the same run."""
    is_temperature = isinstance(response, MeanTemperature | MaxTemperature | TemperatureNorm)
    return coldest(problem.heat) if is_temperature and problem.heat else 0.0


def _size(response: Response, start: Solution) -> float:
    """Of a figure at the start. Symmetry may leave a probe nothing but rounding."""
    size = abs(response.linearize(start).value - _origin(start.problem, response))
    if isinstance(response, Displacement):
        return max(size, _LEAST_READING * MaxDisplacement().linearize(start).value)
    return size


@dataclass(frozen=True)
class Goals:
    problem: Problem
    own_objective: Response | None = None
    """From Python; it takes the place of objective.minimize."""
    own_limits: Sequence[Limit] = ()

    @property
    def figure(self) -> Response:
        """What is minimized or maximized."""
        if self.own_objective is not None:
            return self.own_objective
        return figure_named(self.problem, self.problem.objective.figure)

    @property
    def sign(self) -> float:
        """1 if the figure is minimized, and -1 if it is maximized."""
        if self.own_objective is None and self.problem.objective.maximize:
            return -1.0
        return 1.0

    def require_whole(self, solution: Solution) -> None:
        """Short stubs on the supports vibrate faster than any part that spans them, and no load need object."""
        figure = self.figure.lowest if isinstance(self.figure, SmoothMinimum) else self.figure
        unloaded = self.problem.natural_modes and not (self.problem.is_loaded or self.problem.masses)
        if (isinstance(figure, Frequency) or unloaded) and not solution.body.joins_supports:
            raise LoadPathError(
                "design has no piece of solid that joins all supports, as a run for a frequency needs. Join them."
            )

    def exponents(self, iteration: int) -> tuple[float, float]:
        """p of the objective and of the limits. It depends on the iteration alone, so runs resume."""
        stress, objective = self.problem.stress, self.problem.objective
        risen = stress.p * 2 ** min(iteration // _DOUBLING, 10)
        for_extremes = min(risen, stress.p_final or max(stress.p, LIMIT_EXPONENT))
        for_norms = min(risen, stress.p_final or stress.p)
        of_limits = for_extremes if any(isinstance(limit, PeakLimit) for limit in self.limits(stress.p)) else stress.p
        if isinstance(self.figure, Extreme):
            return for_extremes, of_limits
        return for_norms if objective.stress_weight or objective.figure in TRACTIONS else stress.p, of_limits

    def main(self, p: float) -> Response:
        """The figure, or what steers for it."""
        figure = self.figure
        if isinstance(figure, Extreme):
            return figure.smoothed(p)
        return replace(figure, p=p) if isinstance(figure, StressNorm) and self.own_objective is None else figure

    @cached_property
    def local_measures(self) -> list[Smoothed]:
        """The norms of stress and temperature that steer. They gather at peaks, which move from place to place."""
        stress = self.problem.stress
        weighted = [stated_norm(stress)] if self.problem.objective.stress_weight else []
        steering = [self.main(stress.p), *weighted, *(limit.response for limit in self.limits(stress.p))]
        return [response for response in steering if isinstance(response, StressNorm | TemperatureNorm)]

    def references(self, start: Solution) -> list[float]:
        """What divides the main objective, the stress measure, the length, and then each limit."""
        problem, stress = self.problem, self.problem.stress
        strained = isinstance(self.figure, Compliance | Displacement | MaxStress | StressNorm)
        if strained and problem.natural_modes and not problem.is_loaded:
            raise InputError(
                f"objective.{problem.objective.sense} is {problem.objective.figure!r}, which is zero without loads. "
                'Add [[loads]], or give another objective, such as maximize = "frequency".'
            )
        main, typical = _size(self.main(stress.p), start), 1.0
        if not self.problem.only_heat:
            typical = _size(stated_norm(stress), start) or _size(StressNorm("domain_mean"), start) or 1.0
        if self.own_objective is None and self.problem.objective.figure in TRACTIONS:
            main = main or typical
        limits = [
            abs(limit.bound - _origin(self.problem, limit.response)) or _size(limit.response, start) or 1.0
            for limit in self.limits(stress.p)
        ]
        return [main or 1.0, stress.reference or typical, start.model.boundary.chart.area**0.5, *limits]

    def objective(self, p: float, references: Sequence[float]) -> Response:
        weights = self.problem.objective
        main, origin = self.main(p), _origin(self.problem, self.figure)
        parts = main - origin if origin else main, replace(stated_norm(self.problem.stress), p=p), InterfaceLength()
        factors = self.sign * (1 - weights.stress_weight), weights.stress_weight, weights.length_weight
        first, *rest = (part * (w / r) for part, w, r in zip(parts, factors, references, strict=False) if w)
        return sum(rest, first)

    def limits(self, p: float) -> list[Limit]:
        own = [replace(limit, name=f"constraint_{k}") for k, limit in enumerate(self.own_limits)]
        return [_steerable(limit, p) for limit in (*_stated_limits(self.problem, p), *own)]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The goals at one design. Each limit is scaled to read g ≤ 0, as a share of its bound."""

    solution: Solution
    objective: Linearization
    limits: list[Limit]
    scales: Floats
    parts: list[Linearization]
    measured: Floats
    """(limits,) what each limit bounds; for a PeakLimit, the true maximum."""

    @property
    def violations(self) -> Floats:
        return self.scales * (self.measured - [limit.bound for limit in self.limits])

    @cached_property
    def lifts(self) -> Floats:
        """(limits,) true maximum over p-norm; 1 for the other limits."""
        return np.array(
            [
                limit.response.peak_over_norm(true, part.value) if isinstance(limit, PeakLimit) else 1.0
                for limit, true, part in zip(self.limits, self.measured, self.parts, strict=True)
            ]
        )

    @cached_property
    def gradients(self) -> Floats:
        """(1 + limits, rows, columns): of the objective, then of each g."""
        factors = np.r_[1.0, self.scales * self.lifts]
        parts = zip(factors, (self.objective, *self.parts), strict=True)
        return np.array([factor * design_gradient(self.solution, part) for factor, part in parts])


def evaluate(
    goals: Goals, solution: Solution, exponents: tuple[float, float], references: Sequence[float]
) -> Evaluation:
    goals.require_whole(solution)
    limits = goals.limits(exponents[1])
    parts = [limit.response.linearize(solution) for limit in limits]
    measured = [
        (limit.response.peak(solution) or 0.0) if isinstance(limit, PeakLimit) else part.value
        for limit, part in zip(limits, parts, strict=True)
    ]
    objective = goals.objective(exponents[0], references).linearize(solution)
    if not np.isfinite([objective.value, *measured]).all():
        raise ComputationError("The objective or a constraint is not a finite number. Check its integrand.")
    scales = np.array([limit.sign for limit in limits]) / references[3:]
    return Evaluation(solution, objective, limits, scales, parts, np.array(measured))
