"""Integrals over a material in the optimizer's first stage, where each element holds a mixture of all materials.

There is no region of one material to integrate over. So these responses integrate over the whole domain, and weight
each element by the material's share of it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.constants import MaterialConstant, mixing_of
from bimat_iga.analysis.mixture import Mixture
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.quadrature import AREA
from bimat_iga.forms.symbols import constant
from bimat_iga.problem.material_names import number_of
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.fields import AT
from bimat_iga.responses.integral import Integral
from bimat_iga.runtime.arrays import Floats, Ints

SHARE = constant("share")


class Relaxation(NamedTuple):
    """A relaxation holds what a study needs to restate one of its responses for a field of densities."""

    mixture: Mixture
    stressed: Ints
    """The elements in which stress counts."""
    exponent: float
    """The exponent of the p-norms that replace true extremes."""


@dataclass(frozen=True, eq=False)
class Amount(Response):
    """The integral over the domain of a number that each material has."""

    mixture: Mixture
    values: Floats
    """The (materials,) amounts per volume at the domain's thickness, such as the densities."""

    def linearize(self, solution: Solution) -> Linearization:
        batch = solution.elements(np.arange(len(solution.mesh.materials)))
        batch = batch.with_constants(**solution.model.boundary.even_thickness)
        term = Term(SHARE, AREA, batch.with_constants(**self.mixture.amount("share", self.values)), None)
        return Linearization(term.value(solution), (term,))


@dataclass(frozen=True, eq=False)
class SharedIntegral(Response):
    """A user's integral, in which each element counts by its share of the materials that are asked for."""

    mixture: Mixture
    integral: Integral

    def linearize(self, solution: Solution) -> Linearization:
        over, materials = self.integral.over, self.mixture.materials
        over_material = number_of(over, materials.names) is not None
        asked = set(materials.numbers(self.integral.material))
        asked &= set(materials.numbers(over if over_material else "all"))
        counts = np.isin(np.arange(len(materials.names)), list(asked)) & self.mixture.solid
        mixing = mixing_of(self.integral.integrand(AT))
        share = self.mixture.constants({SHARE.name: MaterialConstant(counts.astype(float), mixing)})

        unrestricted = replace(self.integral, over="all" if over_material else over, material="all")
        terms = tuple(
            replace(term, integrand=SHARE * term.integrand, batch=term.batch.with_constants(**share))
            for term in unrestricted.linearize(solution).terms
        )
        return Linearization(sum(term.value(solution) for term in terms), terms)
