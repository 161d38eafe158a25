"""The coarse meshes, on which most of a run's steps are taken.

They have one level of subdivision, and so a quarter of the default mesh's elements, and fewer functions on them.
Integrals over the part converge twice as fast as the stress at a point, so for those the lattice and the space are
coarser still. The interface is always the exact one.
"""

from dataclasses import replace
from functools import cached_property

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Model
from bimat_iga.problem.tables.mesh import Mesh
from bimat_iga.problem.tables.solver import Solver

_ROUGH_CELLS = 0.55
"""The share of the lattice's cells along each side that serves for integrals. Compliance then errs by about 1e-4."""
_ROUGH_TURN = 1.6
"""The angle in radians by which the interface may turn in one of those cells."""
_FEWEST_CELLS = 8
"""Fewer along the longer side save nothing, since the interface then asks for all that they lack."""


class _LeanModel(Model):
    @cached_property
    def boundary(self) -> Boundary:
        usual = self._located()
        return replace(usual, mesher=replace(usual.mesher, blending="creases"))


class _RoughModel(Model):
    @cached_property
    def boundary(self) -> Boundary:
        usual = self._located()
        cells = min(usual.mesher.cells, max(round(_ROUGH_CELLS * usual.mesher.cells), _FEWEST_CELLS))
        return replace(usual, mesher=replace(usual.mesher, cells=cells, turn=_ROUGH_TURN, blending="corners"))


def for_many_adjoints(model: Model) -> Model:
    """The model itself if it is a coarse one with a direct solver, or else such a model of the same problem."""
    problem = model.problem
    if isinstance(model, _LeanModel) and problem.solver == Solver() and problem.mesh.cells is None:
        return model
    return _LeanModel(replace(problem, mesh=Mesh(refine=1), solver=Solver()), model.studies)


def coarsened(model: Model, for_peaks: bool) -> Model:
    """The model itself if it has one level already, or if its interface is the smoothed one, which needs its mesh."""
    problem = model.problem
    if problem.mesh.refine == 1 or problem.mesh.interface != "exact":
        return model
    with_one_level = replace(problem, mesh=replace(problem.mesh, refine=1))
    coarse_model = _LeanModel if for_peaks else _RoughModel
    return coarse_model(with_one_level, model.studies)
