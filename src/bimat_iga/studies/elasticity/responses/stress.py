"""Stress measures: three p-norms, their two means, and the true largest value.

Kosta and Amir's equations 6 to 8 take (Σ σᵖ)^(1/p) over the elements' centres, over the area, and over the interface.
The means divide the integral by the area or the length, so that they do not depend on the mesh or on the units.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms import quadrature
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import sample
from bimat_iga.forms.symbols import constant
from bimat_iga.problem.rules import option
from bimat_iga.problem.shapes import Shape
from bimat_iga.problem.tables.stress import INTERFACE_MEASURES, Stress
from bimat_iga.responses.aggregate import aggregate
from bimat_iga.responses.algebra import Extreme, Linearization, Smoothed, Term, chain
from bimat_iga.responses.fields import NORMAL_TRACTION, SHEAR_TRACTION, VON_MISES_SQUARED
from bimat_iga.responses.geometric import surface, volume
from bimat_iga.responses.ignored import COUNTED, with_clearance
from bimat_iga.responses.peaks import Peak, Samples, find_peak
from bimat_iga.responses.selection import elements_of, interface_of, materials_named
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import InputError

# Squares are smooth where the stress is zero.
SQUARES = {
    "von_mises": VON_MISES_SQUARED,
    "normal_traction": ufl.max_value(NORMAL_TRACTION, 0) ** 2,
    "shear_traction": SHEAR_TRACTION**2,
}
_RULES = {
    "centers": quadrature.CENTERS,
    "domain": quadrature.AREA,
    "interface": quadrature.MIDPOINTS,
    "domain_mean": quadrature.AREA,
    "interface_mean": quadrature.FINE_LENGTH,
}


@cache
def _square(quantity: str, fading: bool) -> Expr:
    return SQUARES[quantity] * COUNTED**2 if fading else SQUARES[quantity]


@cache
def _sampled(quantity: str, fading: bool) -> Expr:
    return ufl.as_vector([_square(quantity, fading), 1.0])


@cache
def _power(quantity: str, fading: bool) -> Expr:
    return (_square(quantity, fading) / constant("stress_scale") ** 2) ** (constant("p") / 2)


@dataclass(frozen=True)
class StressNorm(Smoothed):
    """A p-norm of the von Mises stress, or on the interface of the tensile or the shear traction.

    `measure` is "centers", "domain" or "interface" (the paper's I, II and III), or "domain_mean" or
    "interface_mean". `quantity` is "von_mises", "normal_traction" or "shear_traction".
    """

    is_local = True

    measure: str = "interface_mean"
    material: str = "all"
    p: float = 8.0
    quantity: str = "von_mises"

    def __post_init__(self) -> None:
        clean = Stress(self.measure, self.material, self.p)
        for name in ("measure", "material", "p"):
            object.__setattr__(self, name, getattr(clean, name))
        object.__setattr__(self, "quantity", option("quantity", self.quantity, *SQUARES))
        if self.quantity != "von_mises" and not self.on_interface:
            raise InputError(f'measure is {self.measure!r}, but tractions live on the interface. Use "interface_mean".')

    @property
    def on_interface(self) -> bool:
        return self.measure in INTERFACE_MEASURES

    def batch(self, solution: Solution, case: int) -> ElementBatch:
        if self.on_interface:
            return solution.sides(self._sides(solution), case)
        return solution.elements(elements_of(solution, materials_named(solution, self.material)), case)

    def _sides(self, solution: Solution) -> Ints:
        """Those on the interface that count. Where solids are bonded, tractions are taken between them alone."""
        sides = interface_of(solution, materials_named(solution, self.material))
        if self.quantity == "von_mises" or len(solution.problem.materials.solids) == 1:
            return sides
        return sides[np.isin(sides, solution.mesh.connectivity.bonded)]

    def _size(self, solution: Solution, batch: ElementBatch) -> Linearization:
        """The length or the area by which a mean divides."""
        materials = materials_named(solution, self.material)
        if solution.problem.stress.ignore:
            term = Term(COUNTED, _RULES[self.measure], batch, None if self.on_interface else 0)
            return Linearization(term.value(solution), (term,))
        return surface(solution, batch) if self.on_interface else volume(solution, materials)

    def linearize(self, solution: Solution) -> Linearization:
        rule, fading = _RULES[self.measure], bool(solution.problem.stress.ignore)
        where = [self.batch(solution, case) for case in solution.cases]
        if fading:
            where = [with_clearance(solution, batch, solution.problem.stress.ignore) for batch in where]
        sampled = [sample(_sampled(self.quantity, fading), rule, solution.share(batch)) for batch in where]
        weighted, sizes = np.concatenate(sampled, axis=1)
        squares = weighted / sizes
        # Dividing by the largest value keeps any power in range, in any units.
        largest = max(parallel.gather(float(squares.max(initial=0))))
        if largest == 0:
            return Linearization(0.0)
        total = sum(parallel.gather(float((((squares / largest) ** (self.p / 2) * sizes) @ rule.weights).sum())))
        power, scale = _power(self.quantity, fading), {"stress_scale": largest**0.5, "p": self.p}
        terms = [Term(power, rule, batch.with_constants(**scale), case) for case, batch in enumerate(where)]
        # The paper's integral over the area is per unit of thickness, and its sums over points have no weight.
        size, count = Linearization(solution.mesh.measure.thickness if rule.over == "area" else 1.0), 1
        if self.measure.endswith("_mean"):
            size, count = self._size(solution, where[0]), len(where)
        value = largest**0.5 * (total / (count * size.value)) ** (1 / self.p)
        slope = value / self.p
        return chain(value, (slope / total, Linearization(total, tuple(terms))), (-slope / size.value, size))

    def largest(
        self, solution: Solution, outside: Sequence[Shape] | None = None, cases: Sequence[int] | None = None
    ) -> Peak | None:
        """The true largest value where this measure looks, sampled densely; None if that is nowhere.

        By default it is taken outside the shapes of `stress.ignore`, and over all load cases.
        """
        shapes = solution.problem.stress.ignore if outside is None else outside
        place = StressNorm("interface" if self.on_interface else "domain", self.material, quantity=self.quantity)
        return solution.once(_search, place, tuple(shapes), tuple(cases or solution.cases))

    def peak(self, solution: Solution) -> float | None:
        found = self.largest(solution)
        return found.value if found else None


def _search(solution: Solution, place: StressNorm, outside: Sequence[Shape], cases: Sequence[int]) -> Peak | None:
    sides = place._sides(solution)
    samples = [Samples(quadrature.DENSE_SIDE, solution.sides(sides, case), case) for case in cases]
    if not place.on_interface:
        samples += [Samples(quadrature.DENSE, place.batch(solution, case), case) for case in cases]
    return find_peak(solution, SQUARES[place.quantity], samples, outside)


@dataclass(frozen=True)
class MaxStress(Extreme):
    """The true largest von Mises stress in a material, outside the shapes of `stress.ignore`.

    Its gradient is that of the place where it is found. As an objective or a limit, its aggregate steers for it.
    """

    is_local = True

    material: str = "all"

    def __post_init__(self) -> None:
        object.__setattr__(self, "material", StressNorm(material=self.material).material)

    @property
    def place(self) -> StressNorm:
        """A measure of the same quantity in the same place."""
        return StressNorm("domain", self.material)

    def left_out(self, solution: Solution) -> Sequence[Shape]:
        return solution.problem.stress.ignore

    def largest(self, solution: Solution) -> Peak | None:
        return self.place.largest(solution, self.left_out(solution))

    def linearize(self, solution: Solution) -> Linearization:
        found = self.largest(solution)
        return found.linearization if found else Linearization(0.0)

    def smoothed(self, p: float) -> "StressAggregate":
        return StressAggregate(self, p)


@dataclass(frozen=True)
class MaxOnInterface(MaxStress):
    """The true largest von Mises stress, or tensile or shear traction, on the interface alone."""

    quantity: str = "von_mises"

    @property
    def place(self) -> StressNorm:
        return StressNorm("interface", self.material, quantity=self.quantity)


@dataclass(frozen=True)
class StressAggregate(Smoothed):
    """The p-norm of `aggregate.py`, which steers for a largest stress."""

    maximum: MaxStress
    p: float

    def peak(self, solution: Solution) -> float | None:
        found = self.maximum.largest(solution)
        return found.value if found else None

    def border(self, solution: Solution) -> Ints:
        """The sides along which the norm is taken."""
        place = self.maximum.place
        if place.on_interface:
            return place._sides(solution)
        connectivity, materials = solution.mesh.connectivity, materials_named(solution, place.material)
        on_outline = connectivity.boundary[np.isin(connectivity.materials[connectivity.boundary // 4], materials)]
        return np.r_[place._sides(solution), on_outline]

    def elements(self, solution: Solution) -> Ints:
        """The elements over which the norm is taken."""
        place = self.maximum.place
        return elements_of(solution, () if place.on_interface else materials_named(solution, place.material))

    def linearize(self, solution: Solution) -> Linearization:
        if not (peak := self.maximum.largest(solution)) or not peak.value:
            return Linearization(0.0)
        square, left_out = SQUARES[self.maximum.place.quantity], self.maximum.left_out(solution)
        return aggregate(solution, square, self.border(solution), self.elements(solution), left_out, peak, self.p)


def stated_norm(stress: Stress) -> StressNorm:
    """The measure that a problem's [stress] table names."""
    return StressNorm(stress.measure, stress.material, stress.p)
