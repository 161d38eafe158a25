"""The objective and the limits that a problem states, as responses."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bimat_iga.accuracy.singular import MaxStressAway
from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Solution
from bimat_iga.design.corners import sharp_corners
from bimat_iga.optimization.progress import Scales
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.heat import coldest
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.problem.tables.stress import INTERFACE
from bimat_iga.responses.algebra import Extreme, Limit, Response
from bimat_iga.responses.basic import Compliance, InterfaceLength, Mass, VolumeFraction
from bimat_iga.responses.displacement import Displacement, MaxDisplacement
from bimat_iga.responses.modes import BucklingFactor, Frequency, SmoothMinimum
from bimat_iga.responses.stress import MaxOnInterface, MaxStress, StressNorm, stated_norm
from bimat_iga.responses.temperature import MaxTemperature, MeanTemperature, TemperatureNorm
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import InputError, LoadPathError

FEASIBLE = 1e-4
"""A limit counts as met within this share of its bound."""


def largest_stress(problem: Problem, material: str) -> MaxStress:
    """The largest stress anywhere in a material, as the problem's [stress] table means it."""
    return MaxStress(material) if problem.stress.counts_singular_points else MaxStressAway(material)


def figure_named(problem: Problem, name: str) -> Response:
    """What an objective names: one of `FIGURES`, or a probe."""
    if name in TRACTIONS:
        return StressNorm(quantity=name)
    hole = problem.materials.hole
    figures = {
        "compliance": Compliance(),
        "volume": VolumeFraction() if hole is None else 1 - VolumeFraction(problem.materials.names[hole]),
        "stress": largest_stress(problem, problem.stress.material),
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


def _stated_limits(problem: Problem) -> Iterator[Limit]:
    """Checkpoints count on this order, so a new kind of limit goes last."""
    stated, stress = problem.constraints, problem.stress
    for key, sign in (("max_volume_fraction", 1.0), ("min_volume_fraction", -1.0)):
        for material, bound, name in _by_material(problem, key):
            yield Limit(VolumeFraction(material), bound, sign, name)
    if stated.max_compliance is not None:
        yield Limit(Compliance(), stated.max_compliance, 1.0, "max_compliance")

    on_interface = stress.limits_hold(with_holes=problem.materials.hole is not None) == INTERFACE
    for material, bound, name in _by_material(problem, "max_stress"):
        within = material or stress.material
        yield Limit(MaxOnInterface(within) if on_interface else largest_stress(problem, within), bound, 1.0, name)
    for quantity in TRACTIONS:
        if traction := getattr(stated, f"max_{quantity}"):
            yield Limit(MaxOnInterface(quantity=quantity), traction, 1.0, f"max_{quantity}")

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


def smoothed(response: Response, p: float) -> Response:
    """The response itself, or if it is an extreme, its aggregate with this exponent."""
    return response.smoothed(p) if isinstance(response, Extreme) else response


def true_value(response: Response, solution: Solution) -> float | None:
    """A response's value, which needs no derivative. It is None for an extreme that is taken over nothing."""
    if isinstance(response, Extreme):
        return response.smoothed(solution.problem.stress.p).peak(solution)
    return response.linearize(solution).value


def origin(problem: Problem, response: Response) -> float:
    """Where a figure's scale begins. A temperature counts from the surroundings, so that °C and K give the same run."""
    is_temperature = isinstance(response, MeanTemperature | MaxTemperature | TemperatureNorm)
    return coldest(problem.heat) if is_temperature and problem.heat else 0.0


def _size(response: Response, start: Solution) -> float:
    """The size of a figure at the start. Symmetry may leave a probe nothing but rounding."""
    size = abs(response.linearize(start).value - origin(start.problem, response))
    if isinstance(response, Displacement):
        return max(size, SETTINGS.least_size * MaxDisplacement().linearize(start).value)
    return size


@dataclass(frozen=True)
class Goals:
    problem: Problem
    own_objective: Response | None = None
    """One that is given in Python takes the place of objective.minimize."""
    own_limits: Sequence[Limit] = ()

    @cached_property
    def figure(self) -> Response:
        """What is minimized or maximized."""
        if self.own_objective is not None:
            return self.own_objective
        return figure_named(self.problem, self.problem.objective.figure)

    @property
    def weight(self) -> float:
        """The figure's weight in the objective, which is negative if the figure is maximized."""
        objective = self.problem.objective
        maximized = self.own_objective is None and objective.maximize
        return (-1 if maximized else 1) * (1 - objective.stress_weight)

    @property
    def has_norm(self) -> bool:
        """Whether the objective holds a norm of the problem's own, whose exponent may rise to stress.p_final."""
        return bool(self.problem.objective.stress_weight) or (
            self.own_objective is None and isinstance(self.figure, StressNorm)
        )

    @cached_property
    def limits(self) -> list[Limit]:
        own = [replace(limit, name=f"constraint_{k}") for k, limit in enumerate(self.own_limits)]
        return [*_stated_limits(self.problem), *own]

    @property
    def responses(self) -> list[Response]:
        """The figure, and then what each limit bounds."""
        return [self.figure, *(limit.response for limit in self.limits)]

    @property
    def are_largest_stresses(self) -> Mask:
        """Which of those responses are largest stresses."""
        return np.array([isinstance(response, MaxStress) for response in self.responses])

    @cached_property
    def stresses(self) -> list[StressNorm]:
        """A measure for each stress that the objective or a limit reads, which tells where it does."""
        measures = [response.place if isinstance(response, MaxStress) else response for response in self.responses]
        if self.problem.objective.stress_weight:
            measures.append(stated_norm(self.problem.stress))
        return [measure for measure in measures if isinstance(measure, StressNorm)]

    @property
    def may_read_peaks(self) -> bool:
        """Whether a goal may read the solution at a point, and not only integrals over the part."""
        reads_temperature = any(isinstance(response, MaxTemperature) for response in self.responses)
        return bool(self.stresses or reads_temperature or self.own_limits or self.own_objective)

    def corners_to_relieve(self, boundary: Boundary) -> Floats:
        """The (n, 2) sharp corners that a hole should cut away. There are none unless a goal reads a stress."""
        if self.problem.materials.hole is None or not self.stresses:
            return np.empty((0, 2))
        return sharp_corners(self.problem, boundary)

    def require_whole(self, solution: Solution) -> None:
        """Refuse stubs on the supports, which vibrate faster than any part that spans them."""
        figure = self.figure.lowest if isinstance(self.figure, SmoothMinimum) else self.figure
        unloaded = self.problem.natural_modes and not (self.problem.is_loaded or self.problem.masses)
        if (isinstance(figure, Frequency) or unloaded) and not solution.body.joins_supports:
            raise LoadPathError(
                "design has no piece of solid that joins all supports, as a run for a frequency needs. Join them."
            )

    @property
    def last_exponent(self) -> float:
        """The exponent p in which a run ends. It starts from stress.p."""
        stress = self.problem.stress
        if any(isinstance(response, Extreme) for response in self.responses):
            return stress.p_final or max(stress.p, SETTINGS.last_exponent)
        return self._norm_exponent(np.inf) if self.has_norm else stress.p

    def _norm_exponent(self, p: float) -> float:
        return min(p, self.problem.stress.p_final or self.problem.stress.p)

    def main(self, p: float) -> Response:
        """The figure, or its aggregate with this exponent."""
        if isinstance(self.figure, StressNorm) and self.own_objective is None:
            return replace(self.figure, p=self._norm_exponent(p))
        return smoothed(self.figure, p)

    def scales(self, start: Solution) -> Scales:
        problem, stress = self.problem, self.problem.stress
        strained = isinstance(self.figure, Compliance | Displacement | MaxStress | StressNorm)
        if strained and problem.natural_modes and not problem.is_loaded:
            raise InputError(
                f"objective.{problem.objective.sense} is {problem.objective.figure!r}, which is zero without loads. "
                'Add [[loads]], or give another objective, such as maximize = "frequency".'
            )
        figure, typical_stress = (
            _size(self.figure if isinstance(self.figure, MaxStress) else self.main(stress.p), start),
            1.0,
        )
        if not problem.only_heat:
            typical_stress = _size(stated_norm(stress), start) or _size(StressNorm("domain_mean"), start) or 1.0
        if self.own_objective is None and problem.objective.figure in TRACTIONS:
            figure = figure or typical_stress
        limits = [
            abs(limit.bound - origin(problem, limit.response)) or _size(limit.response, start) or 1.0
            for limit in self.limits
        ]
        return Scales(figure or 1.0, stress.reference or typical_stress, start.model.boundary.chart.area**0.5, limits)

    def objective(self, p: float, scales: Scales, main: Response | None = None) -> Response:
        """The weighted sum that is minimized. `main` takes the place of the figure's aggregate in it."""
        weights, zero = self.problem.objective, origin(self.problem, self.figure)
        main = main or self.main(p)
        terms = [
            (self.weight / scales.figure, main - zero if zero else main),
            (
                weights.stress_weight / scales.stress,
                replace(stated_norm(self.problem.stress), p=self._norm_exponent(p)),
            ),
            (weights.length_weight / scales.length, InterfaceLength()),
        ]
        first, *rest = (response * weight for weight, response in terms if weight)
        return sum(rest, first)
