"""This module linearizes the limits in the offsets h of a fit from the design, after each analysis.

The offsets are small, so a figure is nearly linear in them. A largest stress is not, since its peak jumps from place to
place. Each side of an element on which the stress comes near the limit is therefore a limit of its own.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.quadrature import DENSE_SIDE, sample
from bimat_iga.geometry.segments import as_complex
from bimat_iga.optimization.goals import FEASIBLE
from bimat_iga.output.fitting.fit import PERCENT, LinearLimits
from bimat_iga.output.fitting.morph import Morph
from bimat_iga.output.fitting.samples import InterfaceSamples
from bimat_iga.responses.algebra import Limit
from bimat_iga.responses.ignored import clearance
from bimat_iga.responses.peaks import with_position
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.sensitivity.discrete import discrete_gradient
from bimat_iga.sensitivity.pointwise import PointValues, pointwise_gradients
from bimat_iga.studies.elasticity.responses.stress import SQUARES, MaxStress, StressAggregate

_NEAR = 5.0  # A figure is watched once it is within so many percent of its limit.
_MOST_NEW_SIDES = 90  # One analysis adds at most so many sides. Each takes an adjoint solve.
_MARGIN = 0.02  # A fit aims so many percent within a limit.
_STRESS_MARGIN = 0.2  # The sides aim so many percent below the limit, since a peak may move to one that is not watched.
_FILLET_MARGIN, _FILLET_RADIUS = 1.0, 1 / 30
"""A fillet with a radius up to this share of the part's size aims so many percent lower still, and a gentler bend in
proportion. That takes hardly any material, and a mesh of usual size overstates the stress there by about as much."""


class _Row(NamedTuple):
    """A figure exceeded its limit by so many percent at these offsets, and has this gradient by them."""

    excess: float
    offsets: Floats
    gradient: Floats
    margin: float
    """The fit aims so many percent within the limit."""


def _stress_on_sides(solution: Solution, stress: MaxStress) -> tuple[Ints, list[ElementBatch], Floats]:
    """Return the sides on which a stress counts, their batch in each case, and its (cases × sides, points) squares."""
    border = StressAggregate(stress, 1).border(solution)
    batches = [solution.sides(border, case) for case in solution.cases]
    sampled = with_position(SQUARES[stress.place.quantity])
    squares, *coordinates = np.concatenate([sample(sampled, DENSE_SIDE, batch) for batch in batches], axis=1)
    counts = clearance(stress.left_out(solution), solution.outline.size, np.stack(coordinates, axis=-1)) >= 0
    return border, batches, np.where(counts, squares, 0)


def _stress_margins(solution: Solution, sides: Ints) -> Floats:
    """Return by how many percent the stress on each side should stay below its limit."""
    legs = np.diff(as_complex(solution.mesh.curves(sides)))
    curvatures = abs(np.angle(legs[:, -1] / legs[:, 0])) / abs(legs).sum(axis=1)
    curvatures[np.isin(sides, solution.mesh.connectivity.boundary)] = 0  # The drawing's own edges cannot give way.
    return _STRESS_MARGIN + _FILLET_MARGIN * np.minimum(curvatures * _FILLET_RADIUS * solution.outline.size, 1)


@dataclass(eq=False)
class Watch:
    """A watch collects the linearizations of one limit. All ranks call its methods together."""

    limit: Limit
    scale: float
    """Excesses are in percent of this size."""
    morph: Morph
    excess_by_side: Floats | None = None
    """For a largest stress, this holds the excess on each side of each element in the last analysis."""
    _of_whole: list[_Row] = field(default_factory=list)
    """Each analysis that came near the limit adds one linearization of the whole response."""
    _of_sides: dict[int, _Row] = field(default_factory=dict)
    """The stress on the watched sides is linearized here. Side k of n, in load case c, has the row c · n + k."""

    def excess(self, values: Floats | float) -> Floats:
        """Return by how many percent the values violate the limit. It is negative where they meet it."""
        return self.limit.sign * (np.asarray(values) - self.limit.bound) / (PERCENT * self.scale)

    def lacks_margin(self, solution: Solution) -> bool:
        """Tell whether the stress in a fillet has risen into the upper half of its margin."""
        if self.excess_by_side is None:
            return False
        border, _, squares = solution.once(_stress_on_sides, self.limit.response)
        excesses = self.excess(np.sqrt(squares.max(axis=1))).reshape(-1, len(border))
        return bool((excesses > _STRESS_MARGIN - _stress_margins(solution, border) / 2).any())

    def _watch_sides(self, solution: Solution, offsets: Floats, stress: MaxStress) -> float:
        """Update the sides that are watched, and add those with the highest stress. Return the largest excess."""
        border, batches, squares = solution.once(_stress_on_sides, stress)
        if not len(border):
            return -np.inf
        stresses = np.sqrt(squares.max(axis=1))
        excesses = self.excess(stresses)
        self.excess_by_side = np.full(4 * len(solution.mesh.materials), -np.inf)
        self.excess_by_side[border] = excesses.reshape(len(batches), -1).max(axis=0)
        for row, old in self._of_sides.items():
            self._of_sides[row] = old._replace(excess=excesses[row], offsets=offsets)

        new = self._highest(excesses, solution.mesh.curves(border))
        parts = []
        for case, batch in enumerate(batches):
            in_case = np.flatnonzero(new // len(border) == case)
            if not len(in_case):
                continue
            rows = new[in_case]
            slopes = 1 / (2 * stresses[rows] * PERCENT * self.scale)  # These are d(excess) / d(σ²).
            weights = sparse.csr_array((slopes, (in_case, np.arange(len(rows)))), (len(new), len(rows)))
            peaks = DENSE_SIDE.points[squares[rows].argmax(axis=1)]
            parts.append(PointValues(SQUARES[stress.place.quantity], batch[rows % len(border)], peaks, case, weights))
        if parts:
            margins = _stress_margins(solution, border)
            for row, gradient in zip(new.tolist(), pointwise_gradients(solution, parts, self.morph), strict=True):
                self._of_sides[row] = _Row(excesses[row], offsets, gradient, margins[row % len(border)])
        return float(excesses.max())

    def _highest(self, excesses: Floats, curves: Floats) -> Ints:
        """Choose the rows to add, given the sides' (sides, 4, 2) Bézier points. They keep apart, to cover all peaks."""
        # A fit that nearly meets the limit will change little, so only the sides that are as near need watching.
        watched = min(_NEAR, 3 * (abs(excesses.max()) + _STRESS_MARGIN)) if self._of_sides else _NEAR
        near = np.setdiff1d(np.flatnonzero(excesses > -watched), list(self._of_sides))
        near = near[np.argsort(-excesses[near], kind="stable")]
        cases, sides = np.divmod(near, len(curves))
        chords = curves[sides, -1] - curves[sides, 0]
        lengths = np.hypot(*chords.T)
        # Rows count as far apart if they differ in their load case, or lie on the two walls of a member.
        apart = np.ptp(curves)
        places = np.c_[curves[sides].mean(axis=1), apart / 20 * chords / lengths[:, None], 10 * apart * cases]
        radii, tree = 1.5 * lengths * np.where(excesses[near] > 0, 1, 2), KDTree(places)
        while True:  # Each chosen row covers the lower ones within its radius. The radii grow until few enough remain.
            chosen, covered = [], np.zeros(len(near), bool)
            for number, place in enumerate(places):
                if not covered[number]:
                    chosen.append(number)
                    covered[tree.query_ball_point(place, radii[number])] = True
            if len(chosen) <= _MOST_NEW_SIDES:
                return near[chosen]
            radii *= 1.3

    def update(self, solution: Solution, offsets: Floats) -> None:
        """Linearize the limit at the analysed fit that has these offsets."""
        response = self.limit.response
        linearization = response.linearize(solution)
        if np.any(linearization.by_design):
            raise InputError(
                f"tolerance cannot serve {self.limit.name}, which is measured on the level set and not on the part. "
                "State a width as design.min_width."
            )
        excess = float(self.excess(linearization.value))
        if not np.isfinite(excess):
            return
        on_sides = -np.inf
        if isinstance(response, MaxStress) and self.limit.sign > 0:
            on_sides = self._watch_sides(solution, offsets, response)
        if excess > max(-_NEAR, on_sides + FEASIBLE / PERCENT / 2):  # A peak that lies on a side is watched already.
            by_points = parallel.total(discrete_gradient(solution, linearization))[self.morph.moving]
            gradient = self.morph.pull_back(by_points.reshape(1, -1))[0] * self.limit.sign / (PERCENT * self.scale)
            self._of_whole.append(_Row(excess, offsets, gradient, _MARGIN))

    @property
    def rows(self) -> list[_Row]:
        return [*self._of_whole, *self._of_sides.values()]


def headrooms(watches: list[Watch], samples: InterfaceSamples) -> Floats:
    """Return by how many percent the stress stays below all its limits at each sample."""
    sides = samples.design.mesh.connectivity.interface  # Each edge has two, with -1 for one in a hole.
    excesses = np.full(sides.shape, -np.inf)
    for watch in watches:
        if watch.excess_by_side is not None:
            excesses = np.maximum(excesses, np.where(sides >= 0, watch.excess_by_side[sides], -np.inf))
    return -excesses.max(axis=1).repeat(len(samples.t))


def linear_limits(watches: list[Watch], samples: int) -> LinearLimits:
    """Gather all linearizations. The fit is tightened only where it misses a limit itself, and not just its margin."""
    rows = [row for watch in watches for row in watch.rows]
    values = np.array([row.excess + row.margin - row.gradient @ row.offsets for row in rows])
    slacks = np.array([row.margin + FEASIBLE / PERCENT / 2 for row in rows])
    return LinearLimits(values, np.reshape([row.gradient for row in rows], (-1, samples)), slacks)
