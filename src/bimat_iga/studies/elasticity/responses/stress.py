"""This module defines the measures of stress: three p-norms, their two means, and the true largest value.

Kosta and Amir's equations 6 to 8 take (Σ σᵖ)^(1/p) over the elements' centres, over the area, and over the interface.
The means divide the integral by the area or the length, so that they do not depend on the mesh or on the units.

A true largest value is not smooth, so an optimizer steers by an aggregate, which is a p-norm over the same places.
Stress inside the shapes of `stress.ignore` does not count. In a norm it fades out there, by the factor `COUNTED`.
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
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError

# The measures work with each quantity's square, which is smooth where the stress is zero.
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
def _square(quantity: str, fades: bool) -> Expr:
    return SQUARES[quantity] * COUNTED**2 if fades else SQUARES[quantity]


@cache
def _square_and_one(quantity: str, fades: bool) -> Expr:
    """Return a vector whose samples are the square times the element of area or length, and that element alone."""
    return ufl.as_vector([_square(quantity, fades), 1.0])


@cache
def _power(quantity: str, fades: bool) -> Expr:
    """Return the integrand (σ / stress_scale)ᵖ."""
    return (_square(quantity, fades) / constant("stress_scale") ** 2) ** (constant("p") / 2)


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
        checked = Stress(self.measure, self.material, self.p)  # The problem's table checks and normalizes these.
        for name in ("measure", "material", "p"):
            object.__setattr__(self, name, getattr(checked, name))
        object.__setattr__(self, "quantity", option("quantity", self.quantity, *SQUARES))
        if self.quantity != "von_mises" and not self.on_interface:
            raise InputError(f'measure is {self.measure!r}, but tractions live on the interface. Use "interface_mean".')

    @property
    def on_interface(self) -> bool:
        return self.measure in INTERFACE_MEASURES

    def batch(self, solution: Solution, case: int) -> ElementBatch:
        """Return the sides or the elements over which the norm is taken, with the fields of one load case."""
        if self.on_interface:
            return solution.sides(self.interface_sides(solution), case)
        return solution.elements(elements_of(solution, materials_named(solution, self.material)), case)

    def interface_sides(self, solution: Solution) -> Ints:
        """List the material's sides on the interface. With several solids, a traction counts only between two."""
        sides = interface_of(solution, materials_named(solution, self.material))
        if self.quantity == "von_mises" or len(solution.problem.materials.solids) == 1:
            return sides
        return sides[np.isin(sides, solution.mesh.connectivity.bonded)]

    def _extent(self, solution: Solution, batch: ElementBatch) -> Linearization:
        """Return the size of the interface or of the material that counts, by which a mean divides."""
        if solution.problem.stress.ignore:
            term = Term(COUNTED, _RULES[self.measure], batch, None if self.on_interface else 0)
            return Linearization(term.value(solution), (term,))
        if self.on_interface:
            return surface(solution, batch)
        return volume(solution, materials_named(solution, self.material))

    def linearize(self, solution: Solution) -> Linearization:
        rule, ignored = _RULES[self.measure], solution.problem.stress.ignore
        batches = [self.batch(solution, case) for case in solution.cases]
        if ignored:
            batches = [with_clearance(solution, batch, ignored) for batch in batches]

        # Each MPI rank samples its own share of the elements.
        sampled = _square_and_one(self.quantity, bool(ignored))
        weighted, jacobians = np.concatenate([sample(sampled, rule, solution.share(own)) for own in batches], axis=1)
        squares = weighted / jacobians
        # Dividing by the largest value keeps any power in range, in any units.
        largest_square = max(parallel.gather(float(squares.max(initial=0))))
        if largest_square == 0:
            return Linearization(0.0)
        powers = (squares / largest_square) ** (self.p / 2)
        total = sum(parallel.gather(float(((powers * jacobians) @ rule.weights).sum())))
        scale = largest_square**0.5
        power = _power(self.quantity, bool(ignored))
        terms = tuple(
            Term(power, rule, batch.with_constants(stress_scale=scale, p=self.p), case)
            for case, batch in zip(solution.cases, batches, strict=True)
        )

        if self.measure.endswith("_mean"):
            divisor, cases = self._extent(solution, batches[0]), len(batches)
        else:  # The paper's integral over the area is per unit of thickness, and its sums over points have no weight.
            divisor, cases = Linearization(solution.mesh.measure.thickness if rule.over == "area" else 1.0), 1
        value = scale * (total / (cases * divisor.value)) ** (1 / self.p)
        # `chain` applies the chain rule, from the value's partial derivative by each of its parts.
        slope = value / self.p
        return chain(value, (slope / total, Linearization(total, terms)), (-slope / divisor.value, divisor))

    def largest(
        self, solution: Solution, outside: Sequence[Shape] | None = None, cases: Sequence[int] | None = None
    ) -> Peak | None:
        """Find the true largest value where this measure looks, by dense samples. Return None if that is nowhere.

        By default it is taken outside the shapes of `stress.ignore`, and over all load cases.
        """
        shapes = solution.problem.stress.ignore if outside is None else outside
        # All measures of one place have the same peak, so they share one search.
        place = StressNorm("interface" if self.on_interface else "domain", self.material, quantity=self.quantity)
        return solution.once(_find_largest, place, tuple(shapes), tuple(cases or solution.cases))

    def peak(self, solution: Solution) -> float | None:
        found = self.largest(solution)
        return found.value if found else None


def _find_largest(solution: Solution, place: StressNorm, outside: Sequence[Shape], cases: Sequence[int]) -> Peak | None:
    """Search the interface, where most peaks lie, most densely. Search the elements too if the measure covers them."""
    sides = place.interface_sides(solution)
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
        checked = StressNorm(material=self.material)
        object.__setattr__(self, "material", checked.material)

    @property
    def place(self) -> StressNorm:
        """Return a norm of the same quantity over the same place, which says what is searched and where."""
        return StressNorm("domain", self.material)

    def left_out(self, solution: Solution) -> Sequence[Shape]:
        """List the shapes inside which the stress does not count."""
        return solution.problem.stress.ignore

    def points_to_keep(self, solution: Solution) -> Floats:
        """Return the (n, 2) points of the solid at which this stress would jump if a hole took them."""
        return np.empty((0, 2))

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
    """The smooth p-norm by which an optimizer steers for a largest stress. `aggregate.py` has its formula."""

    maximum: MaxStress
    p: float

    def peak(self, solution: Solution) -> float | None:
        found = self.maximum.largest(solution)
        return found.value if found else None

    def border(self, solution: Solution) -> Ints:
        """List the sides along which the norm is taken: those on the interface, and on the outline if that counts."""
        place = self.maximum.place
        on_interface = place.interface_sides(solution)
        if place.on_interface:
            return on_interface
        outline = solution.mesh.connectivity.boundary
        is_own = np.isin(solution.mesh.materials[outline // 4], materials_named(solution, place.material))
        return np.concatenate([on_interface, outline[is_own]])

    def elements(self, solution: Solution) -> Ints:
        """List the elements over which the norm is taken. A maximum on the interface has none."""
        place = self.maximum.place
        return elements_of(solution, () if place.on_interface else materials_named(solution, place.material))

    def linearize(self, solution: Solution) -> Linearization:
        peak = self.maximum.largest(solution)
        if not peak or not peak.value:
            return Linearization(0.0)
        square, left_out = SQUARES[self.maximum.place.quantity], self.maximum.left_out(solution)
        return aggregate(solution, square, self.border(solution), self.elements(solution), left_out, peak, self.p)


def stated_norm(stress: Stress) -> StressNorm:
    """Return the measure that a problem's [stress] table names."""
    return StressNorm(stress.measure, stress.material, stress.p)
