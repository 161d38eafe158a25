"""What stays the same throughout a run, and a design as the loop sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.optimization.coarse import coarsened
from bimat_iga.optimization.goals import Evaluation, Goals, PeakLimit, evaluate
from bimat_iga.optimization.regions import Regions
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.widths import Narrows, Width, find_narrows
from bimat_iga.problem.optimizer import Optimizer
from bimat_iga.runtime.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class Run:
    model: Model
    """On the user's mesh."""
    goals: Goals
    regions: Regions
    widths: list[Width]
    mirror: sparse.csr_array
    """(coefficients, coefficients): takes a flat design to the mean of its mirror images."""
    shape: tuple[int, ...]
    """Of a design."""
    _latest: list[Solution] = field(default_factory=list, init=False)
    _latest_narrows: dict[Width, tuple[Floats, Narrows]] = field(default_factory=dict, init=False)

    @property
    def options(self) -> Optimizer:
        return self.model.problem.optimizer

    @property
    def span(self) -> float:
        """The shorter side of a knot span."""
        return float(np.divide(self.model.boundary.chart.size, self.model.problem.design.spans).min())

    @cached_property
    def coarse_model(self) -> Model:
        return coarsened(self.model, self.goals)

    def solve(self, design: Floats, coarse: bool = False) -> Solution:
        """The latest solution is remembered, since the one that ends a run is usually the one that is reported."""
        model = self.coarse_model if coarse else self.model
        if not any(known.model is model and np.array_equal(known.coefficients, design) for known in self._latest):
            self._latest.clear()
            self._latest.append(model.solve(design))
        return self._latest[0]

    def narrows(self, width: Width, x: Floats) -> Narrows:
        """Of a flat design. They need no mesh. The latest are remembered, since a step finds those of its trial."""
        if width not in self._latest_narrows or not np.array_equal(self._latest_narrows[width][0], x):
            boundary, symmetry = self.model.boundary, self.model.problem.design.symmetry
            levelsets = boundary.mesher.levelsets(x.reshape(self.shape))
            self._latest_narrows[width] = x, find_narrows(width, levelsets, boundary.chart, symmetry)
        return self._latest_narrows[width][1]

    def move_limit(self, iteration: int) -> float:
        early = iteration <= SETTINGS.early_iterations
        return self.options.move_limit or (SETTINGS.early_move if early else SETTINGS.late_move)

    def assess(self, solution: Solution, iteration: int, references: Sequence[float]) -> "Iterate":
        return Iterate(self, evaluate(self.goals, solution, self.goals.exponents(iteration), references))


@dataclass(frozen=True, eq=False)
class Iterate:
    """One analysed design: its goals, and its narrow places."""

    run: Run
    evaluation: Evaluation

    @property
    def solution(self) -> Solution:
        return self.evaluation.solution

    @property
    def x(self) -> Floats:
        """The flat coefficients."""
        return self.solution.coefficients.ravel()

    @property
    def peaks(self) -> Mask:
        """(limits,) those on a true extreme."""
        return np.array([isinstance(limit, PeakLimit) for limit in self.evaluation.limits], bool)

    @property
    def objective(self) -> float:
        return self.evaluation.objective.value

    @cached_property
    def narrows(self) -> list[Narrows]:
        return [self.run.narrows(width, self.x) for width in self.run.widths]

    @cached_property
    def violation(self) -> float:
        """The largest share by which a limit or a stated width is missed."""
        stated = self.narrows if any(width.stated for width in self.run.widths) else []
        widths = [narrows.shortfall - SETTINGS.width_tolerance for narrows in stated if narrows.width.stated]
        return float(np.r_[self.evaluation.violations, widths].max(initial=0))

    @property
    def feasible(self) -> bool:
        return self.violation <= SETTINGS.feasible

    @property
    def rank(self) -> list[float]:
        """The violation beyond the tolerance, and then the objective: the smaller, the better."""
        return [max(self.violation - SETTINGS.feasible, 0), self.objective]

    @cached_property
    def gradients(self) -> Floats:
        """(1 + limits, coefficients) symmetric: of the objective, then of each violation."""
        gradients = self.evaluation.gradients.reshape(-1, len(self.x)) @ self.run.mirror
        largest = np.abs(gradients).max(axis=1, keepdims=True)
        return np.where(np.abs(gradients) > SETTINGS.noise * largest, gradients, 0)
