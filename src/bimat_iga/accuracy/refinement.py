"""This module serves `mesh.tolerance`: it refines the mesh where the error is, until the estimate meets the tolerance.

    solve → solve finer → estimate → met? → mark the elements that hold the error → few: refine them alone
      ↑                                                                            many: split every element
      └─────────────────────────────────────────────────────────────────────────────┘

A figure is a number that the result reports, such as the compliance or a peak stress. Its change on the finer mesh
estimates its error.

The mesher starts from a grid of background cells, which it cuts along the interface. To refine locally, it is given hot
spots, around which it makes those cells smaller. That brings extraordinary points: vertices at which other than four
elements meet. They cost accuracy where the solution is smooth. So local refinement pays only where the error is
concentrated, as at a small fillet, or at a singular point, where the exact stress is infinite.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bimat_iga.accuracy.estimate import Estimate, estimate_error, judge_peaks, solve_finer
from bimat_iga.accuracy.positions import at_worst_positions
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr
from bimat_iga.forms.quadrature import element_volumes, inside, sample, sample_each
from bimat_iga.meshing.frame.sizing import HotSpots
from bimat_iga.problem.rules import Point
from bimat_iga.problem.shapes import Shape
from bimat_iga.responses.probe import nearest_in_solid
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.studies.registry import model_of, peak_searches, studies_of
from bimat_iga.studies.study import Key

_SAFETY = 2  # The error is at most this many times the change on the finer mesh.
_DOERFLER_SHARE = 0.7  # The marked elements hold this share of the error's energy.
_FEW_ELEMENTS = 0.03  # Two more levels on this share of the elements add half as many elements again.
_LOCAL_SIZE = 0.3  # A marked element is asked to shrink to this share of its size, which usually takes two halvings.
_PEAK_RINGS = 2  # So many rings of elements around a peak are marked, which is the support of a cubic spline.
_MOST_RIVAL_PEAKS = 8  # This is twice the number of a peak's images in two mirrors.
_LEAST_PROGRESS = 0.7  # A local step is taken back if it leaves more than this share of the worst change.
_MOST_STEPS = 12  # A local step gains a factor of about three, and a split a factor of eight.
_MOST_ELEMENTS = 100_000  # The estimate then takes 400,000 elements, and about 6 GiB.

_QUARTER_POINTS = inside(np.array([0.25, 0.75]))
"""The error in a cubic's slope is largest near these four points of an element."""


class Refined(NamedTuple):
    solution: Solution
    estimate: Estimate | None
    warnings: list[str]


class _Assessed(NamedTuple):
    """This is a solution on one mesh, with what its finer mesh tells of its error."""

    solution: Solution
    finer: Solution
    estimate: Estimate
    unmet: dict[Key, float]
    """These figures still change too much on the finer mesh, by these shares."""

    @property
    def worst(self) -> float:
        return max(self.unmet.values(), default=0.0)

    @property
    def elements(self) -> int:
        return len(self.solution.mesh.materials)


def _release_factors(solution: Solution) -> None:
    for solved in solution.fields:
        solved.system.release()


def _assess(solution: Solution, tolerance: float) -> _Assessed:
    """Estimate a solution's error. To save memory, only one mesh at a time keeps its matrix factors."""
    _release_factors(solution)
    finer = solve_finer(solution)
    estimate = estimate_error(solution, finer)
    _release_factors(finer)
    return _Assessed(solution, finer, estimate, estimate.above(tolerance / _SAFETY))


def _error_energies(solution: Solution, finer: Solution, flux_and_gradient: Expr) -> Floats:
    """Return the (elements,) energy of the difference between the two solutions, summed over the load cases.

    The energy density is the product of the two halves of the given vector, such as the stress and the strain.
    """
    mesh = solution.mesh
    densities = np.zeros(len(mesh.materials))
    for material in np.unique(mesh.materials):
        elements = np.flatnonzero(mesh.materials == material)
        basis_values, control_points = _QUARTER_POINTS.tables[0], mesh.nets[elements]
        points = (basis_values @ control_points).reshape(-1, 2)
        fine_elements, places, _ = nearest_in_solid(finer, points, np.flatnonzero(finer.mesh.materials == material))
        for case in solution.cases:
            coarse = sample(flux_and_gradient, _QUARTER_POINTS, solution.elements(elements, case))
            fine = sample_each(flux_and_gradient, places, finer.elements(fine_elements, case))
            flux_error, gradient_error = np.hsplit(fine - coarse.reshape(len(coarse), -1).T, 2)
            at_points = abs((flux_error * gradient_error).sum(axis=1))
            densities[elements] += at_points.reshape(len(elements), -1).mean(axis=1)
    return densities * element_volumes(solution.everywhere())


def _doerfler_marking(energies: Floats) -> Mask:
    """Mark the fewest elements that hold most of the error's energy."""
    falling = np.sort(energies)[::-1]
    last = np.searchsorted(np.cumsum(falling), _DOERFLER_SHARE * falling.sum())
    return energies >= falling[last]


def _rival_peaks(solution: Solution, key: Key, change: float) -> Iterator[Point]:
    """List where a peak lies, and where the others do that are within its error of it, such as its mirror images.

    Each search leaves out a disc around the peaks found so far. It also leaves out the singular points, since no
    refinement settles a stress there.
    """
    search = peak_searches(solution)[key]
    singular = solution.once(judge_peaks)  # The solution caches its singular points, and the radius of their discs.
    left_out = singular.left_out_of_estimate(key)
    highest = search.largest(solution, left_out)
    for _ in range(_MOST_RIVAL_PEAKS):
        peak = search.largest(solution, left_out)
        if not peak or not highest or peak.value < highest.value * (1 - _SAFETY * change):
            return
        yield peak.at
        left_out += (Shape(kind="circle", center=peak.at, radius=singular.radius),)


def _mark(assessed: _Assessed) -> Mask:
    """Mark the (elements,) around each inexact peak, and for any other figure those that hold the error's energy.

    The places at which a study knows its solution to be rough, such as the ends of a contact arc, count as peaks.
    """
    solution, finer, estimate, unmet = assessed
    peaks: list[Point] = []
    energies: list[Expr] = []  # Each is the expression of a flux and its gradient, whose product is an energy.
    for key, change in unmet.items():
        reading = estimate.readings[key]
        if reading.at:  # Only a peak has a place.
            peaks += _rival_peaks(solution, key, change)
        else:
            energies.append(reading.energy)

    for study in studies_of(solution.problem):
        peaks += study.rough_points(solution).tolist()

    marked = np.zeros(assessed.elements, bool)
    if peaks:
        at_peaks, _, _ = nearest_in_solid(solution, np.array(peaks), np.arange(assessed.elements))
        marked[at_peaks] = True
    for _ in range(_PEAK_RINGS):
        marked = solution.mesh.connectivity.grow(marked)
    for energy in dict.fromkeys(energies):  # Several figures may share one energy.
        marked |= _doerfler_marking(_error_energies(solution, finer, energy))
    return marked


def _refine_locally(solution: Solution, marked: Mask) -> Solution | None:
    """Solve the design with hot spots at the corners of the marked elements. Return None if that cannot be meshed."""
    model, mesh = solution.model, solution.mesh
    corners = mesh.node_points[mesh.connectivity.corners[marked]].reshape(-1, 2)
    element_sizes = np.sqrt(element_volumes(solution.everywhere().unweighted())[marked])
    cell_sizes = _LOCAL_SIZE * element_sizes * 2**model.boundary.mesher.refine  # The mesher halves a cell so often.
    on_grid = model.boundary.chart.locate(corners)  # The chart maps the part to the grid's coordinates.
    hot_spots = (*model.hot_spots, HotSpots(on_grid, np.repeat(cell_sizes, 4)))
    try:  # The new model keeps the earlier steps, both the local ones and the splits of every element.
        return model_of(model.problem, hot_spots, model.splits).solve(solution.coefficients)
    except ComputationError:
        return None


def _refine_once(assessed: _Assessed, tolerance: float) -> _Assessed | None:
    """Refine locally if that is cheap and helps, or else split every element. Return None if that is too large."""
    marked = _mark(assessed)
    if marked.mean() < _FEW_ELEMENTS and (refined := _refine_locally(assessed.solution, marked)):
        local = _assess(refined, tolerance)
        if local.worst < _LEAST_PROGRESS * assessed.worst:
            return local
    if len(assessed.finer.mesh.materials) > _MOST_ELEMENTS:
        return None
    return _assess(assessed.finer, tolerance)


def _shortfall_warning(assessed: _Assessed, tolerance: float) -> str:
    figure = ".".join(max(assessed.unmet, key=lambda key: assessed.unmet[key]))
    return (
        f"mesh.tolerance = {tolerance:g} is not met: on {assessed.elements:,} elements, the error of {figure} may "
        f"still be {_SAFETY * assessed.worst:.2g}. Refinement stops at {_MOST_ELEMENTS:,} elements or {_MOST_STEPS} "
        "steps. Raise the tolerance, or leave out a singular point with stress.ignore."
    )


def refine_to_tolerance(solution: Solution) -> Refined:
    """Solve the design with any travelling load at its worst, and on a mesh that meets the problem's tolerance, if any.

    All ranks call this together.
    """
    solution = at_worst_positions(solution)
    tolerance = solution.problem.mesh.tolerance
    if tolerance is None:
        return Refined(solution, None, [])
    assessed = _assess(solution, tolerance)
    for _ in range(_MOST_STEPS):
        if not assessed.unmet or assessed.elements > _MOST_ELEMENTS:
            break
        better = _refine_once(assessed, tolerance)
        if better is None:
            break
        assessed = better
    warnings = [_shortfall_warning(assessed, tolerance)] if assessed.unmet else []
    return Refined(assessed.solution, assessed.estimate, warnings)
