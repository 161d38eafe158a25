"""Cheaper models of a problem, on which the optimizer takes most of its steps.

A coarse model's mesh has one level of subdivision, and so a quarter of the default mesh's elements. It also has fewer
spline functions on them: `blending` says where extra functions are added to the B-splines. Integrals such as the
compliance converge twice as fast as the stress at a point. So a run that needs only integrals also gets larger cells in
the lattice, the background mesh that the interface cuts. Every coarse mesh still follows the exact interface.
"""

from dataclasses import replace
from functools import cached_property

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Model
from bimat_iga.problem.tables.mesh import Mesh
from bimat_iga.problem.tables.solver import Solver

_CELL_RATIO = 0.55
"""For integrals, the lattice has this fraction of the usual cells along each side. Compliance errs by about 1e-4."""
_ANGLE_PER_CELL = 1.6
"""The interface may change its direction by this angle, in radians, within one of those cells."""
_FEWEST_CELLS = 8
"""Fewer cells along the longer side save nothing, since the refinement at the interface would add them again."""


class _ModelForPeaks(Model):
    """A model with the usual lattice, and with extra functions only along the interface and the boundary."""

    @cached_property
    def boundary(self) -> Boundary:
        usual = self._located()
        return replace(usual, mesher=replace(usual.mesher, blending="creases"))


class _ModelForIntegrals(Model):
    """A model with a coarser lattice, and with extra functions only at corners."""

    @cached_property
    def boundary(self) -> Boundary:
        usual = self._located()
        cells = min(usual.mesher.cells, max(round(_CELL_RATIO * usual.mesher.cells), _FEWEST_CELLS))
        mesher = replace(usual.mesher, cells=cells, turning_angle=_ANGLE_PER_CELL, blending="corners")
        return replace(usual, mesher=mesher)


def for_many_adjoints(model: Model) -> Model:
    """Return a coarse model with the direct solver, on which hundreds of adjoint solves are cheap."""
    problem = model.problem
    if isinstance(model, _ModelForPeaks) and problem.solver == Solver() and problem.mesh.cells is None:
        return model
    return _ModelForPeaks(replace(problem, mesh=Mesh(refine=1), solver=Solver()), model.studies)


def coarsened(model: Model, for_peaks: bool) -> Model:
    """Return a coarse model for peak values, or a still coarser one for integrals.

    A model is returned unchanged if it has one level and the exact interface already. The smoothed interface jumps
    with the mesh and does not feel ripples of the level set, so it can finish a design but not find one.
    """
    problem = model.problem
    with_one_level = replace(problem, mesh=replace(problem.mesh, refine=1, interface="exact"))
    if with_one_level.mesh == problem.mesh:
        return model
    coarse_model = _ModelForPeaks if for_peaks else _ModelForIntegrals
    return coarse_model(with_one_level, model.studies)
