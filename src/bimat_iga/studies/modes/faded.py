"""The buckling factors of a mixture. Its stress fades toward the holes, so that no mode hides in what is nearly air."""

from dataclasses import dataclass, field, fields

from bimat_iga.analysis.mixture import Mixture
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.responses.algebra import Linearization, Smoothed
from bimat_iga.runtime.arrays import Ints
from bimat_iga.studies.elasticity.statics import statics_of
from bimat_iga.studies.modes.responses import SmoothMinimum


@dataclass(frozen=True, eq=False)
class _Faded(Solution):
    """A solved mixture whose stress fades toward the holes. Its stiffness stays."""

    mixture: Mixture

    def elements(self, elements: Ints, case: int | None = None) -> ElementBatch:
        batch = super().elements(elements, case)
        return (
            batch
            if case is None
            else batch.with_constants(**self.mixture.constants(statics_of(self).by_material[case], True))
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
