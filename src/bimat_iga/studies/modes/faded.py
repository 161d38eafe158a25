"""The buckling factors in the optimizer's first stage, where each element holds a mixture of solid and hole.

Elements that are nearly void are so soft that they would buckle first, in spurious modes. So the stress in the
geometric stiffness fades to zero with the share of solid. The elastic stiffness stays as it is.
"""

from dataclasses import dataclass, field, fields

from bimat_iga.analysis.mixture import Mixture
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.responses.algebra import Linearization, Smoothed
from bimat_iga.studies.elasticity.statics import statics_of
from bimat_iga.studies.modes.responses import SmoothMinimum


@dataclass(frozen=True, eq=False)
class _Faded(Solution):
    """A solution whose batches of elements hold the faded moduli, from which the buckling search takes its stress."""

    mixture: Mixture

    def everywhere(self, case: int | None = None) -> ElementBatch:
        batch = super().everywhere(case)
        if case is None:
            return batch
        faded = self.mixture.constants(statics_of(self).by_material[case], fading=True)
        return batch.with_constants(**faded)


@dataclass(frozen=True, eq=False)
class FadedBuckling(Smoothed):
    """The smooth minimum of the buckling factors, computed with the faded stress."""

    mixture: Mixture
    minimum: SmoothMinimum
    _solutions: dict[Solution, _Faded] = field(default_factory=dict)
    """The faded copy of each solution is cached, so that `peak` and `linearize` share its modes."""

    def _faded(self, solution: Solution) -> Solution:
        parts = {part.name: getattr(solution, part.name) for part in fields(solution) if part.init}
        return self._solutions.setdefault(solution, _Faded(**parts, mixture=self.mixture))

    def peak(self, solution: Solution) -> float:
        return self.minimum.peak(self._faded(solution))

    def linearize(self, solution: Solution) -> Linearization:
        return self.minimum.linearize(self._faded(solution))
