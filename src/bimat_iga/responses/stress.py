"""Stress measures: three p-norms, their two means, and the true largest value.

Kosta and Amir's equations 6 to 8 take (Σ σᵖ)^(1/p) over the elements' centres, over the area, and over the interface.
The means divide the integral by the area or the length, so that they do not depend on the mesh or on the units.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem import quadrature
from bimat_iga.fem.batch import ElementBatch
from bimat_iga.fem.quadrature import sample
from bimat_iga.physics.language import ufl
from bimat_iga.physics.symbols import constant
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import option
from bimat_iga.problem.stress import INTERFACE_MEASURES, Stress
from bimat_iga.responses.algebra import Linearization, Response, Term, chain
from bimat_iga.responses.basic import (
    Compliance,
    VolumeFraction,
    area,
    elements_of,
    interface_of,
    length,
    materials_named,
)
from bimat_iga.responses.fields import NORMAL_TRACTION, SHEAR_TRACTION, VON_MISES_SQUARED
from bimat_iga.runtime import parallel
from bimat_iga.runtime.errors import InputError

# Squares are smooth where the stress is zero.
_SQUARES = {
    "von_mises": VON_MISES_SQUARED,
    "normal_traction": ufl.max_value(NORMAL_TRACTION, 0) ** 2,
    "shear_traction": SHEAR_TRACTION**2,
}
POINT_SUMS = ("centers", "interface")
"""The measures that change with the number of elements."""
_RULES = {
    "centers": quadrature.CENTERS,
    "domain": quadrature.AREA,
    "interface": quadrature.MIDPOINTS,
    "domain_mean": quadrature.AREA,
    "interface_mean": quadrature.FINE_LENGTH,
}


_SAMPLED = {quantity: ufl.as_vector([square, 1.0]) for quantity, square in _SQUARES.items()}
_POWERS = {
    quantity: (square / constant("stress_scale") ** 2) ** (constant("p") / 2) for quantity, square in _SQUARES.items()
}


@dataclass(frozen=True)
class StressNorm(Response):
    """A p-norm of the von Mises stress, or on the interface of the tensile or the shear traction.

    `measure` is "centers", "domain" or "interface" (the paper's I, II and III), or "domain_mean" or
    "interface_mean". `quantity` is "von_mises", "normal_traction" or "shear_traction".
    """

    measure: str = "interface_mean"
    material: str = "all"
    p: float = 8.0
    quantity: str = "von_mises"

    def __post_init__(self) -> None:
        clean = Stress(self.measure, self.material, self.p)
        for name in ("measure", "material", "p"):
            object.__setattr__(self, name, getattr(clean, name))
        object.__setattr__(self, "quantity", option("quantity", self.quantity, *_SQUARES))
        if self.quantity != "von_mises" and not self.on_interface:
            raise InputError(f'measure is {self.measure!r}, but tractions live on the interface. Use "interface_mean".')

    @property
    def on_interface(self) -> bool:
        return self.measure in INTERFACE_MEASURES

    def batch(self, solution: Solution, case: int) -> ElementBatch:
        materials = materials_named(self.material)
        if self.on_interface:
            return solution.sides(interface_of(solution, materials), case)
        return solution.elements(elements_of(solution, materials), case)

    def linearize(self, solution: Solution) -> Linearization:
        rule, materials = _RULES[self.measure], materials_named(self.material)
        where = [self.batch(solution, case) for case in solution.cases]
        weighted, sizes = np.concatenate(
            [sample(_SAMPLED[self.quantity], rule, solution.share(p)) for p in where], axis=1
        )
        squares = weighted / sizes
        # Dividing by the largest value keeps any power in range, in any units.
        largest = max(parallel.gather(float(squares.max(initial=0))))
        if largest == 0:
            return Linearization(0.0)
        total = sum(parallel.gather(float((((squares / largest) ** (self.p / 2) * sizes) @ rule.weights).sum())))
        terms = [
            Term(_POWERS[self.quantity], rule, batch.with_constants(stress_scale=largest**0.5, p=self.p), case)
            for case, batch in enumerate(where)
        ]
        size, count = Linearization(1.0), 1
        if self.measure.endswith("_mean"):
            size = (
                length(solution, interface_of(solution, materials)) if self.on_interface else area(solution, materials)
            )
            count = len(where)
        value = largest**0.5 * (total / (count * size.value)) ** (1 / self.p)
        slope = value / self.p
        return chain(value, (slope / total, Linearization(total, tuple(terms))), (-slope / size.value, size))

    def peak(self, solution: Solution) -> float | None:
        """The true largest value where this measure looks, sampled densely; None if that is nowhere."""
        sides = interface_of(solution, materials_named(self.material))
        found = -1.0
        for case in solution.cases:
            samples = [(quadrature.DENSE_SIDE, solution.sides(sides, case))]
            if not self.on_interface:
                samples.append((quadrature.DENSE, self.batch(solution, case)))
            for rule, batch in samples:
                found = max(found, sample(_SAMPLED[self.quantity], rule, solution.share(batch))[0].max(initial=-1))
        found = max(parallel.gather(found))
        return float(found**0.5) if found >= 0 else None


def stated_norm(stress: Stress) -> StressNorm:
    """The measure that a problem's [stress] table names."""
    return StressNorm(stress.measure, stress.material, stress.p)


def standard_responses(problem: Problem) -> dict[str, Response]:
    """The three that every result and every row of a history reports."""
    return {"compliance": Compliance(), "volume_fraction": VolumeFraction(), "stress_norm": stated_norm(problem.stress)}
