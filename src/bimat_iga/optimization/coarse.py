"""The coarse mesh, on which most of a run's steps are taken.

Rule: it has one level of subdivision, and so a quarter of the default mesh's elements, and fewer functions on them.
Where the goals read no stress, its lattice and its space are coarser still, since integrals over the part converge
twice as fast. Its interface is still the exact one.
"""

from dataclasses import replace
from functools import cached_property

from bimat_iga.analysis.conditions import Boundary, locate_conditions
from bimat_iga.analysis.solution import Model
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.problem import Problem

_FEWEST_CELLS = 8  # along the longer side: fewer save nothing, since the interface then asks for all that they lack


class _LeanModel(Model):
    @cached_property
    def boundary(self) -> Boundary:
        usual = locate_conditions(self.problem)
        return replace(usual, mesher=replace(usual.mesher, blending="creases"))


class _RoughModel(Model):
    @cached_property
    def boundary(self) -> Boundary:
        usual = locate_conditions(self.problem)
        cells = min(usual.mesher.cells, max(round(SETTINGS.rough_cells * usual.mesher.cells), _FEWEST_CELLS))
        return replace(usual, mesher=replace(usual.mesher, cells=cells, turn=SETTINGS.rough_turn, blending="corners"))


def _may_read_peaks(goals: Goals) -> bool:
    return bool(goals.local_measures or goals.own_limits) or goals.own_objective is not None


def _with_one_level(problem: Problem) -> Problem:
    return replace(problem, mesh=replace(problem.mesh, refine=1))


def rough_model(problem: Problem) -> Model:
    """The coarse mesh for integrals over the part."""
    return _RoughModel(_with_one_level(problem))


def coarsened(model: Model, goals: Goals) -> Model:
    """The model itself if it has one level already, or if its interface is the smoothed one, which needs its mesh."""
    problem = model.problem
    if problem.mesh.refine == 1 or problem.mesh.interface != "exact":
        return model
    return _LeanModel(_with_one_level(problem)) if _may_read_peaks(goals) else rough_model(problem)
