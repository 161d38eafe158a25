"""Integrals over a material, for the mixtures of the first stage. Each element counts by that material's share."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.mixture import Mixture
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.quadrature import AREA
from bimat_iga.forms.symbols import constant
from bimat_iga.problem.material_names import number_of
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.integral import Integral
from bimat_iga.runtime.arrays import Floats, Ints

SHARE = constant("share")


class Relaxation(NamedTuple):
    """What a study needs to give one of its responses a meaning in a mixture."""

    mixture: Mixture
    stressed: Ints
    """The elements in which stress counts."""
    exponent: float
    """The exponent of the aggregates that stand for true extremes."""


@dataclass(frozen=True, eq=False)
class Amount(Response):
    """The integral over the domain of a number that each material has."""

    mixture: Mixture
    values: Floats
    """(materials,)."""

    def linearize(self, solution: Solution) -> Linearization:
        batch = solution.elements(np.arange(len(solution.mesh.materials)))
        term = Term(SHARE, AREA, batch.with_constants(**self.mixture.amount("share", self.values)), None)
        return Linearization(term.value(solution), (term,))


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
            replace(term, integrand=SHARE * term.integrand, batch=term.batch.with_constants(**share))
            for term in whole.terms
        )
        return Linearization(sum(term.value(solution) for term in terms), terms)
