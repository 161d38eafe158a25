"""The mean and the largest temperature of the solid, and a smooth aggregate for the largest:

    norm = T̄ + (mean of max(T − T̄, 0)ᵖ)^(1/p),    where T̄ is the mean temperature.

Unlike a plain p-norm of T, this does not depend on where the scale has its zero. A mean M = ∫ f dx / V changes with the
design as ∫ (f − M) dx / V does with M fixed, so each term below integrates a function less its mean.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import AREA, DENSE, integrate, sample
from bimat_iga.forms.symbols import constant
from bimat_iga.problem import rules
from bimat_iga.problem.material_names import material_or_all
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.heat import coldest
from bimat_iga.responses.algebra import Extreme, Linearization, Response, Smoothed, Term, chain
from bimat_iga.responses.fields import AT
from bimat_iga.responses.peaks import Peak, Samples, find_peak
from bimat_iga.responses.selection import elements_of, materials_named
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.heat.forms import T

_RISE = AT.temperature - constant("level")
_RISE_AND_ONE = ufl.as_vector([_RISE, 1.0])
_RISE_SQUARED = _RISE**2
_EXCESS = ufl.max_value(_RISE, 0) / constant("largest_rise")
_POWER_LESS_ITS_MEAN = _EXCESS ** constant("p") - constant("mean_power")
_UNIFORM = 1e-9  # A temperature that varies by less than this fraction is uniform, up to rounding.


def _solid(solution: Solution, material: str) -> ElementBatch:
    """Make a batch of the material's elements, or of all solid if the design has none of that material."""
    numbers = materials_named(solution, material)
    if all(solution.problem.materials.listed[number].void for number in numbers):
        raise InputError(f"material is {material!r}, but a hole has no temperature. Name a solid.")
    elements = elements_of(solution, numbers)
    return solution.elements(elements, 0) if len(elements) else solution.everywhere(0)


def _mean(solution: Solution, batch: ElementBatch) -> Linearization:
    """Linearize the mean temperature of a batch. The constant "level" is zero until it is set."""
    total, size = parallel.total(integrate(_RISE_AND_ONE, AREA, solution.share(batch)))
    term = Term(_RISE, AREA, batch.with_constants(level=total / size), 0, 1 / size)
    return Linearization(float(total / size), (term,))


class _Temperature(Response):
    """A temperature's size is counted from the coldest surroundings, so that °C and K give the same run."""

    def origin(self, problem: Problem) -> float:
        return coldest(problem.heat) if problem.heat else 0.0


@dataclass(frozen=True)
class MeanTemperature(_Temperature):
    """The mean temperature over the volume of a material, or of all solid."""

    material: str = "all"

    def __post_init__(self) -> None:
        rules.argument("material", self.material, material_or_all)

    def linearize(self, solution: Solution) -> Linearization:
        return _mean(solution, _solid(solution, self.material))


@dataclass(frozen=True)
class MaxTemperature(_Temperature, Extreme):
    """The true largest temperature of a material, or of all solid. Its gradient is that of the place where it is."""

    material: str = "all"

    def __post_init__(self) -> None:
        rules.argument("material", self.material, material_or_all)

    def smoothed(self, p: float) -> "TemperatureNorm":
        return TemperatureNorm(self.material, rules.argument("p", p, rules.between(1, 1000)))

    def largest(self, solution: Solution) -> Peak:
        batch = _solid(solution, self.material)
        # The search takes a square, so it needs a positive field. The Bézier coefficients bound T from below.
        coefficients = batch.net(T.name)
        level = float(coefficients.min() - (np.ptp(coefficients) or 1.0))
        rise = find_peak(solution, _RISE_SQUARED, [Samples(DENSE, batch.with_constants(level=level), 0)])
        assert rise
        return Peak(chain(level + rise.value, (1.0, rise.linearization)), rise.at)

    def linearize(self, solution: Solution) -> Linearization:
        return self.largest(solution).linearization


@dataclass(frozen=True)
class TemperatureNorm(_Temperature, Smoothed):
    """The smooth aggregate for the largest temperature: the mean, plus the p-norm of the excess over the mean."""

    material: str
    p: float

    def peak(self, solution: Solution) -> float:
        return MaxTemperature(self.material).linearize(solution).value

    def peak_over_norm(self, peak: float, norm: float) -> float:
        return 1.0  # Their ratio would depend on the scale's zero.

    def linearize(self, solution: Solution) -> Linearization:
        batch = _solid(solution, self.material)
        mean = _mean(solution, batch)
        weighted, volumes = sample(_RISE_AND_ONE, AREA, solution.share(batch))
        rises = np.maximum(weighted / volumes - mean.value, 0)
        largest = max(parallel.gather(float(rises.max(initial=0))))
        if largest <= _UNIFORM * abs(mean.value):
            return mean

        def integral(values: Floats | float) -> float:
            return sum(parallel.gather(float(((values * volumes) @ AREA.weights).sum())))

        excess = rises / largest  # It is at most 1, so that its power cannot overflow.
        size = integral(1.0)
        mean_power = integral(excess**self.p) / size
        norm = largest * mean_power ** (1 / self.p)
        # These are the result's partial derivatives. The mean enters directly, and also lowers each excess.
        by_power = norm / (self.p * mean_power)
        by_mean = 1 - by_power * self.p * integral((excess > 0) * excess ** (self.p - 1)) / (size * largest)
        scaled = batch.with_constants(level=mean.value, largest_rise=largest, p=self.p, mean_power=mean_power)
        power = Linearization(mean_power, (Term(_POWER_LESS_ITS_MEAN, AREA, scaled, 0, 1 / size),))
        return chain(mean.value + norm, (by_mean, mean), (by_power, power))
