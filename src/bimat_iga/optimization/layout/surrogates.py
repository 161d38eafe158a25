"""Responses of a mixture, and their gradients by its densities.

A response that reads only the solved fields, as compliance and the probes do, serves as it is. One that asks where a
material lies gets a surrogate that weighs each element by that material's share. What lives on the interface has none,
and counts as zero.
"""

from dataclasses import dataclass, field, fields, is_dataclass, replace

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.quadrature import AREA, CENTERS, differentiate_constants, sample
from bimat_iga.forms.symbols import constant
from bimat_iga.optimization.layout.mixture import Mixture, slope_name, varying
from bimat_iga.optimization.layout.settings import SETTINGS
from bimat_iga.problem.material_names import number_of
from bimat_iga.responses.algebra import Linearization, Response, Smoothed, Term, chain
from bimat_iga.responses.basic import Integral, Mass, VolumeFraction
from bimat_iga.responses.fields import VON_MISES_SQUARED
from bimat_iga.responses.modes import BucklingFactor, SmoothMinimum
from bimat_iga.responses.stress import MaxStress, StressAggregate, StressNorm
from bimat_iga.responses.temperature import MaxTemperature, MeanTemperature, TemperatureNorm
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.sensitivity.adjoint import equilibrium_terms, is_geometric, solve_adjoint
from bimat_iga.splines.bezier import TINY

_SHARE = constant("share")
_RELAXED_SQUARE = _SHARE * VON_MISES_SQUARED
_RELAXED_POWER = (_RELAXED_SQUARE / constant("stress_scale") ** 2) ** (constant("p") / 2)


@dataclass(frozen=True, eq=False)
class Amount(Response):
    """The integral over the domain of a number that each material has."""

    mixture: Mixture
    values: Floats
    """(materials,)."""

    def linearize(self, solution: Solution) -> Linearization:
        batch = solution.elements(np.arange(len(solution.mesh.materials)))
        term = Term(_SHARE, AREA, batch.with_constants(**self.mixture.amount("share", self.values)), None)
        return Linearization(term.value(solution), (term,))


@dataclass(frozen=True, eq=False)
class RelaxedStress(Smoothed):
    """The p-norm over elements' centres of the stress in each solid, at the mixture's strain, times √share.

    The root lets the stress of a vanishing member fall to zero, where the solid's own would stay finite.
    """

    mixture: Mixture
    materials: list[int]
    p: float
    elements: Ints

    def _terms(self, solution: Solution) -> list[Term]:
        terms = []
        for number in (number for number in self.materials if self.mixture.solid[number]):
            share = self.mixture.amount("share", np.eye(len(self.mixture.solid))[number])
            for case, by_material in enumerate(solution.model.constants):
                pure = {name: values[number] for name, values in by_material.items()}
                batch = replace(solution.elements(self.elements, case), constants=pure | share)
                terms.append(Term(_RELAXED_POWER, CENTERS, batch, case))
        return terms

    def _squares(self, solution: Solution) -> Floats:
        """(elements,) the stress's square, in the worst solid and load case."""
        squares = [sample(_RELAXED_SQUARE, CENTERS, term.batch).ravel() for term in self._terms(solution)]
        return np.max([np.zeros(len(self.elements)), *squares], axis=0)

    def peak(self, solution: Solution) -> float:
        """The peak that the finished shape will have. With holes the exact stage evens the stress out, so this is a
        mean.

        The mixture's own peak is an accident of its elements, and no amount of material would remove it. The mean is of
        the eighth power, over the solid, and at the strain that the same forces would cause without a penalty.
        """
        solids = [number for number in self.materials if self.mixture.solid[number]]
        shares = np.maximum(self.mixture.shares[solids].sum(axis=0)[self.elements], TINY**0.1)
        squares = self._squares(solution) / shares * self.mixture.efficiency[self.elements] ** 2
        if self.mixture.materials.hole is None:
            return float((squares * shares).max(initial=0) ** 0.5)
        return SETTINGS.peak_over_mean * float(shares @ squares**4 / (shares.sum() + TINY)) ** (1 / 8)

    def linearize(self, solution: Solution) -> Linearization:
        if not (peak := self._squares(solution).max(initial=0) ** 0.5):
            return Linearization(0.0)
        scaled = {"stress_scale": peak, "p": self.p}
        terms = tuple(replace(term, batch=term.batch.with_constants(**scaled)) for term in self._terms(solution))
        total = sum(term.value(solution) for term in terms)
        value = peak * total ** (1 / self.p)
        return chain(value, (value / (self.p * total), Linearization(total, terms)))


@dataclass(frozen=True, eq=False)
class SharedIntegral(Response):
    """A user's integral, in which each element counts by its share of the materials that are asked for."""

    mixture: Mixture
    integral: Integral

    def linearize(self, solution: Solution) -> Linearization:
        over, materials = self.integral.over, self.mixture.materials
        names, in_material = materials.names, number_of(over, materials.names) is not None
        asked = set(materials.numbers(self.integral.material)) & set(materials.numbers(over if in_material else "all"))
        share = self.mixture.amount("share", np.isin(np.arange(len(names)), list(asked)) * self.mixture.solid * 1.0)
        whole = replace(self.integral, over="all" if in_material else over, material="all").linearize(solution)
        terms = tuple(
            replace(term, integrand=_SHARE * term.integrand, batch=term.batch.with_constants(**share))
            for term in whole.terms
        )
        return Linearization(sum(term.value(solution) for term in terms), terms)


@dataclass(frozen=True, eq=False)
class _Faded(Solution):
    """A solved mixture whose stress fades toward the holes. Its stiffness stays."""

    mixture: Mixture

    def elements(self, elements: Ints, case: int | None = None) -> ElementBatch:
        batch = super().elements(elements, case)
        return (
            batch if case is None else batch.with_constants(**self.mixture.constants(self.model.constants[case], True))
        )


@dataclass(frozen=True, eq=False)
class FadedBuckling(Smoothed):
    """A smooth minimum of buckling factors, among the modes of the solid."""

    mixture: Mixture
    minimum: SmoothMinimum
    _solutions: dict[Solution, _Faded] = field(default_factory=dict)
    """Each keeps its modes, which the peak and the norm share."""

    def _faded(self, solution: Solution) -> Solution:
        parts = {part.name: getattr(solution, part.name) for part in fields(solution) if part.init}
        return self._solutions.setdefault(solution, _Faded(**parts, mixture=self.mixture))

    def peak(self, solution: Solution) -> float:
        return self.minimum.peak(self._faded(solution))

    def linearize(self, solution: Solution) -> Linearization:
        return self.minimum.linearize(self._faded(solution))


def surrogate(response: Response, mixture: Mixture, boundary: Boundary, stressed: Ints) -> Response:
    """The response for a mixture. Stress counts in the `stressed` elements."""
    match response:
        case VolumeFraction():
            counted = np.isin(np.arange(len(mixture.solid)), list(response.counted(mixture.materials)))
            return Amount(mixture, counted / boundary.size)
        case Mass():
            return Amount(mixture, boundary.chart.domain.thickness * np.array(mixture.materials.densities))
        case MaxStress():
            return surrogate(response.smoothed(SETTINGS.exponent), mixture, boundary, stressed)
        case StressAggregate():
            return surrogate(replace(response.maximum.place, p=response.p), mixture, boundary, stressed)
        case StressNorm(quantity="von_mises"):
            return RelaxedStress(mixture, list(mixture.materials.numbers(response.material)), response.p, stressed)
        case MeanTemperature():
            amounts = (Integral(integrand, response.material) for integrand in (lambda at: at.temperature, lambda _: 1))
            heat, volume = (SharedIntegral(mixture, amount) for amount in amounts)
            return heat / volume
        case MaxTemperature() | TemperatureNorm():
            return replace(response, material="all")  # A hole is no warmer than the solid around it.
        case SmoothMinimum(lowest=BucklingFactor()):
            return FadedBuckling(mixture, response)
        case BucklingFactor():
            return FadedBuckling(mixture, response.smoothed(SETTINGS.exponent))
        case Integral():
            return SharedIntegral(mixture, response)
    if not is_dataclass(response):
        return response
    operands = {part.name: getattr(response, part.name) for part in fields(response)}
    replaced = {
        name: surrogate(operand, mixture, boundary, stressed)
        for name, operand in operands.items()
        if isinstance(operand, Response)
    }
    return replace(response, **replaced) if replaced else response


def density_gradient(solution: Solution, response: Linearization, densities: int) -> Floats:
    """(densities, elements) by the filtered densities: the adjoint gradient, taken by the constants."""
    elements, terms = len(solution.mesh.materials), list(response.terms)
    if not is_geometric(response):
        terms += equilibrium_terms(solution, response, solve_adjoint(solution, response), np.ones(elements, bool))
    gradient = np.zeros((densities, elements))
    for term in terms:
        own = solution.share(term.batch)
        for name, by_constant in differentiate_constants(term.integrand, term.rule, own, tuple(varying(own))).items():
            for density, row in enumerate(gradient):
                np.add.at(row, own.elements, term.weight * by_constant * own.constant(slope_name(name, density)))
    return parallel.total(gradient)
