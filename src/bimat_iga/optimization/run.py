"""What stays the same throughout a run, and a design as the loop sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.optimization.goals import Evaluation, Goals, evaluate
from bimat_iga.optimization.regions import Regions
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.widths import Narrows, Width, find_narrows
from bimat_iga.problem.optimizer import Optimizer
from bimat_iga.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Run:
    model: Model
    """On the user's mesh."""
    goals: Goals
    regions: Regions
    widths: list[Width]
    mirror: sparse.csr_array
    """(coefficients, coefficients): takes a flat design to the mean of its mirror images."""

    @property
    def options(self) -> Optimizer:
        return self.model.problem.optimizer

    @cached_property
    def coarse_model(self) -> Model:
        """With one level of subdivision, and so a quarter of the default mesh's elements."""
        problem = self.model.problem
        return self.model if problem.mesh.refine == 1 else Model(replace(problem, mesh=replace(problem.mesh, refine=1)))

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
    def objective(self) -> float:
        return self.evaluation.objective.value

    @cached_property
    def narrows(self) -> list[Narrows]:
        levelset, chart = self.solution.meshing.fitted.levelset, self.run.model.boundary.chart
        return find_narrows(self.run.widths, levelset, chart, SETTINGS.late_move)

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
