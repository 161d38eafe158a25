"""`mesh.tolerance`: refine where the error is, until the estimate meets the tolerance.

    solve → solve finer → estimate → met? → mark the elements that hold the error → few: deepen the lattice there
      ↑                                                                            many: split every element
      └─────────────────────────────────────────────────────────────────────────────┘

A deeper lattice brings extraordinary points, which cost accuracy where the solution is smooth. So it pays only where
the error is concentrated, as at a singular point or a small fillet.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bimat_iga.accuracy.estimate import Estimate, estimate_error, solve_finer
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import AREA, inside, sample, sample_each
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.problem.rules import Point
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses.probe import nearest_in_solid
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.studies.registry import find_singularities, model_of, peak_searches
from bimat_iga.studies.study import Key

_SAFETY = 2  # the error is at most this many times the change on the finer mesh
_BULK = 0.7  # Dörfler's share of the error's energy that the marked elements hold
_FEW = 0.03  # of the elements: two levels there add half as many again
_DEEPER = 0.3  # of a marked element's size: two levels, or one where smoothing has stretched it
_PEAK_RINGS = 2  # of elements around a largest stress: the support of a cubic spline
_MOST_RIVALS = 8  # peaks of nearly the same height: twice the images in two mirrors
_PROGRESS = 0.7  # a local step that leaves more of the worst change is taken back
_MOST_STEPS = 12  # local steps gain a factor of three each, and splits a factor of eight
_MOST_ELEMENTS = 100_000  # the estimate then takes 400,000, and about 6 GiB

_QUARTERS = inside(np.array([0.25, 0.75]))
"""The error in a cubic's slope is largest near these points."""


class Refined(NamedTuple):
    solution: Solution
    estimate: Estimate | None
    warnings: list[str]


class _Step(NamedTuple):
    solution: Solution
    finer: Solution
    estimate: Estimate
    unmet: dict[Key, float]
    """The sizes of the changes that are still too large."""

    @property
    def worst(self) -> float:
        return max(self.unmet.values(), default=0.0)

    @property
    def elements(self) -> int:
        return len(self.solution.mesh.materials)


def _sizes(elements: ElementBatch) -> Floats:
    """Return the (elements,) volumes, or for an unweighted batch the areas."""
    return sample(ufl.as_ufl(1.0), AREA, elements)[0] @ AREA.weights


def _error_energies(solution: Solution, finer: Solution, state: Expr) -> Floats:
    """(elements,) the energy of the difference between the two solutions, over all load cases."""
    mesh, densities = solution.mesh, np.zeros(len(solution.mesh.materials))
    for material in np.unique(mesh.materials):
        own = np.flatnonzero(mesh.materials == material)
        points = (_QUARTERS.tables[0] @ mesh.nets[own]).reshape(-1, 2)
        holders, places, _ = nearest_in_solid(finer, points, np.flatnonzero(finer.mesh.materials == material))
        for case in solution.cases:
            coarse = sample(state, _QUARTERS, solution.elements(own, case)).reshape(len(state), -1).T
            flux, gradient = np.hsplit(sample_each(state, places, finer.elements(holders, case)) - coarse, 2)
            densities[own] += abs((flux * gradient).sum(axis=1)).reshape(len(own), -1).mean(axis=1)
    return densities * _sizes(solution.everywhere())


def _bulk(energies: Floats) -> Mask:
    """The fewest elements that hold most of the error."""
    falling = np.sort(energies)[::-1]
    return energies >= falling[np.searchsorted(np.cumsum(falling), _BULK * falling.sum())]


def _rivals(solution: Solution, key: Key, change: float) -> Iterator[Point]:
    """Where a peak lies, and the others that are within its error of it, such as its mirror images."""
    measure, singular = peak_searches(solution)[key], find_singularities(solution)
    left_out, least = singular.left_out, 0.0
    for _ in range(_MOST_RIVALS):
        peak = measure.largest(solution, left_out)
        if not peak or peak.value < least:
            return
        yield peak.at
        least = least or peak.value * (1 - _SAFETY * change)
        left_out += (Shape(kind="circle", center=peak.at, radius=singular.radius),)


def _marked(step: _Step) -> Mask:
    """(elements,) those around each inexact peak, and for any other figure those that hold the error's energy."""
    solution, finer, estimate, unmet = step
    marked = np.zeros(step.elements, bool)
    peaks = [at for key in unmet if estimate.readings[key].at for at in _rivals(solution, key, unmet[key])]
    if peaks:
        marked[nearest_in_solid(solution, np.array(peaks), np.arange(len(marked)))[0]] = True
    for _ in range(_PEAK_RINGS):
        marked = solution.mesh.connectivity.grow(marked)
    for energy in dict.fromkeys(estimate.readings[key].energy for key in unmet if not estimate.readings[key].at):
        marked |= _bulk(_error_energies(solution, finer, energy))
    return marked


def _deepened(solution: Solution, marked: Mask) -> Solution | None:
    """The design on a lattice that is deeper at the marked elements, if it can be meshed."""
    model, mesh = solution.model, solution.mesh
    corners = mesh.node_points[mesh.connectivity.corners[marked]].reshape(-1, 2)
    cell_sizes = _DEEPER * np.sqrt(_sizes(solution.everywhere().unweighted())[marked]) * 2**model.boundary.mesher.refine
    spots = HotSpots(model.boundary.chart.locate(corners), np.repeat(cell_sizes, 4))
    try:
        return model_of(model.problem, (*model.hot_spots, spots), model.splits).solve(solution.coefficients)
    except ComputationError:
        return None


def _shortfall(step: _Step) -> str:
    worst = max(step.unmet, key=step.unmet.__getitem__)
    return (
        f"mesh.tolerance = {step.solution.problem.mesh.tolerance:g} is not met: on {step.elements:,} elements, the "
        f"error of {'.'.join(worst)} may still be {_SAFETY * step.worst:.2g}. Refinement stops at {_MOST_ELEMENTS:,} "
        f"elements or {_MOST_STEPS} steps. Raise the tolerance, or leave out a singular point with stress.ignore."
    )


def _assessed(solution: Solution, tolerance: float) -> _Step:
    _release(solution)
    finer = solve_finer(solution)
    estimate = estimate_error(solution, finer)
    _release(finer)
    return _Step(solution, finer, estimate, estimate.above(tolerance / _SAFETY))


def _release(solution: Solution) -> None:
    """The factors of one mesh at a time save memory."""
    for state in solution.fields:
        state.system.release()


def _next(step: _Step, tolerance: float) -> _Step | None:
    """A local refinement if that is small and helps, or else a split of every element. None if that is too large."""
    marked = _marked(step)
    if marked.mean() < _FEW and (deeper := _deepened(step.solution, marked)):
        local = _assessed(deeper, tolerance)
        if local.worst < _PROGRESS * step.worst:
            return local
    return _assessed(step.finer, tolerance) if len(step.finer.mesh.materials) <= _MOST_ELEMENTS else None


def refine_to_tolerance(solution: Solution) -> Refined:
    """The same design on a mesh that meets the problem's tolerance, if it has one. All ranks call this together."""
    tolerance = solution.problem.mesh.tolerance
    if tolerance is None:
        return Refined(solution, None, [])
    step = _assessed(solution, tolerance)
    for _ in range(_MOST_STEPS):
        if not step.unmet or step.elements > _MOST_ELEMENTS or not (better := _next(step, tolerance)):
            break
        step = better
    return Refined(step.solution, step.estimate, [_shortfall(step)] if step.unmet else [])
