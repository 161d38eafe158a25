"""The relaxed stress, by which the optimizer's first stage treats a limit on the von Mises stress.

Each element then holds a share of every material. A solid's stress is taken with its full moduli at the element's
strain, and is multiplied by √share. This is the qp-relaxation: the root lets the stress of a vanishing member fall to
zero, where the solid's own would stay finite and keep the member from vanishing.
"""

from dataclasses import dataclass, replace

import numpy as np

from bimat_iga.analysis.mixture import HOLE, Mixture
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.quadrature import CENTERS, sample
from bimat_iga.forms.symbols import constant
from bimat_iga.responses.algebra import Linearization, Response, Smoothed, Term, chain
from bimat_iga.responses.fields import VON_MISES_SQUARED
from bimat_iga.responses.of_mixtures import SHARE, Relaxation
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import TINY
from bimat_iga.studies.elasticity.responses.stress import MaxStress, StressAggregate, StressNorm
from bimat_iga.studies.elasticity.statics import statics_of

PEAK_OVER_MEAN = 1.1
"""A finished shape's largest stress is about this many times the mean stress of the first stage."""
_LEAST_SHARE = TINY**0.1  # A share divides the stress, and the fourth power of the quotient must stay finite.
_RELAXED_SQUARE = SHARE * VON_MISES_SQUARED
_RELAXED_POWER = (_RELAXED_SQUARE / constant("stress_scale") ** 2) ** (constant("p") / 2)


def _efficiency(mixture: Mixture) -> Floats:
    """Return the (elements,) ratio of the penalized stiffness to the stiffness that linear mixing would give."""
    moduli = np.array([0.0 if material.void else max(material.moduli) for material in mixture.materials.listed])
    moduli = moduli * mixture.thicknesses
    return moduli @ mixture.penalized_shares / (moduli @ mixture.shares + HOLE * moduli.max())


@dataclass(frozen=True, eq=False)
class RelaxedStress(Smoothed):
    """The p-norm of the relaxed stress, over the centres of these elements, these materials and all load cases."""

    mixture: Mixture
    materials: list[int]
    p: float
    elements: Ints

    @property
    def _solids(self) -> list[int]:
        return [number for number in self.materials if self.mixture.solid[number]]

    def _terms(self, solution: Solution) -> list[Term]:
        """Make one term for each solid and load case, with that solid's own constants in every element."""
        terms = []
        for number in self._solids:
            share = self.mixture.amount("share", np.eye(len(self.mixture.solid))[number])
            for case, by_material in enumerate(statics_of(solution).by_material):
                pure = {name: own.values[number] for name, own in by_material.items()}
                batch = replace(solution.elements(self.elements, case), constants=pure | share)
                terms.append(Term(_RELAXED_POWER, CENTERS, batch, case))
        return terms

    def _squares(self, solution: Solution) -> Floats:
        """Return the (elements,) square of the relaxed stress, in the worst solid and load case."""
        squares = [sample(_RELAXED_SQUARE, CENTERS, term.batch).ravel() for term in self._terms(solution)]
        return np.max([np.zeros(len(self.elements)), *squares], axis=0)

    def peak(self, solution: Solution) -> float:
        """Estimate the largest stress that the finished shape will have.

        With holes, the exact stage evens the stress out, while the densities' own peak is an accident of the grid. So
        the estimate is a mean of the eighth power over the solid. It is taken at the strain that the same forces would
        cause without a penalty.
        """
        shares = np.maximum(self.mixture.shares[self._solids].sum(axis=0)[self.elements], _LEAST_SHARE)
        squares = self._squares(solution) / shares * _efficiency(self.mixture)[self.elements] ** 2
        if self.mixture.materials.hole is None:
            return float((squares * shares).max(initial=0) ** 0.5)
        return PEAK_OVER_MEAN * float(shares @ squares**4 / (shares.sum() + TINY)) ** (1 / 8)

    def linearize(self, solution: Solution) -> Linearization:
        peak = self._squares(solution).max(initial=0) ** 0.5
        if not peak:
            return Linearization(0.0)
        scaled = {"stress_scale": peak, "p": self.p}
        terms = tuple(replace(term, batch=term.batch.with_constants(**scaled)) for term in self._terms(solution))
        total = sum(term.value(solution) for term in terms)
        value = peak * total ** (1 / self.p)
        return chain(value, (value / (self.p * total), Linearization(total, terms)))


def relaxed(response: Response, relaxation: Relaxation) -> Response | None:
    """Return the response that replaces a stress response in the first stage, or None for any other response."""
    mixture, stressed, exponent = relaxation
    if isinstance(response, MaxStress):
        response = response.smoothed(exponent)
    if isinstance(response, StressAggregate):
        response = replace(response.maximum.place, p=response.p)
    if not isinstance(response, StressNorm):
        return None
    if response.quantity != "von_mises":
        return response  # A mixture has no interface, so a traction on that is zero.
    return RelaxedStress(mixture, list(mixture.materials.numbers(response.material)), response.p, stressed)
