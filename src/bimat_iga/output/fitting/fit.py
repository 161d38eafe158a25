"""This module fits a sketch to the design, within the tolerance and the limits.

    divide the motifs into primitives → solve for their variables → does a constraint still fail?
                    ↑                                                          │
                    └──────────────── halve the tolerance there ───────────────┘

The solve minimizes the squares of the offsets h between the sketch and the design, by Gauss and Newton's method with
penalties on the constraints. Those bound h, the widths and the jumps of curvature. The limits that need an analysis
come from the sign-off, linearized in h. That holds for any sketch, so dividing anew needs no new analysis.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bimat_iga.geometry.segments import as_pairs
from bimat_iga.output.fitting.penalty import minimize_penalized
from bimat_iga.output.fitting.samples import LEFT, RIGHT, InterfaceSamples
from bimat_iga.output.fitting.segmentation import MotifStations, Primitive
from bimat_iga.output.fitting.sketch import Linearized, Sketch, SpanPoints, sketch_of
from bimat_iga.output.fitting.widths import SketchWidth
from bimat_iga.runtime.arrays import Complexes, Floats, Mask, scaled
from bimat_iga.runtime.inequalities import Inequalities

PERCENT = 0.01
_FIRST_DAMPING, _DAMPING_GROWTH = 0.1, 1.4
"""In a step, changing a variable costs as much as an offset of this share of the change. Otherwise the joints and the
control points would slide along the curve at no cost. The share grows from step to step, so that the steps settle."""
_FAIRING = 30.0
"""A change of a spline's curvature, times the stations' spacing, costs as much as so many tolerances of offset."""
_EQUATION_WEIGHT = 1e4  # The residuals of the sketch's equations count so many times as much as offsets.
_CLOSING_STEPS = 6  # At most so many steps of Newton's method close the joints to rounding.
_CLOSED = 1e-6  # An equation is met within this share of the tolerance.
_ROUNDING = 1e-10  # The last closing aims at this share.
_MOST_STEPS = 7  # A solve takes at most so many steps.
_SETTLED = 0.02  # It ends once a step changes no offset by this share of the tolerance.
_PENALTY = 100.0
"""A constraint that is violated by its slack pushes back this hard. An offset of the tolerance in one interval between
two stations pushes with 1."""
_SOFT_STEPS, _PENALTY_GROWTH = 3, 30.0
"""The penalty grows by this factor in each of so many first steps. In full, it would throw a first guess far off."""
_SHORTEST = 0.3  # A line or an arc keeps at least this share of its first length.
_WATCHED_WIDTH = 1.08  # A place is constrained if it is narrower than so many times the stated width.
_WIDTH_SLACK = 0.2  # A width aims half of so many percent higher, and may miss that aim by all of it.
_JUMP_LEVER = 1 / 150
"""Where the curvature jumps, a mesh of usual size overstates the stress, by about the jump times this share of the
part's size. So the jumps are bounded where the stress is near its limit, and the part passes in other programs too."""
_STRESS_RISE = 5.0  # A fit may raise the design's stress by about so many percent, where the limit leaves room.
_JUMP_SLACK = 0.2
"""A jump that overstates the stress by so many percent is always allowed. The tolerance is tightened only where a jump
passes its bound by thrice that."""
_NEIGHBOURS = 2  # The tolerance is also halved so many stations to either side of a fault.
_LEAST_TOLERANCE = 2.0**-9  # It is never lowered below this share.
_INFLUENTIAL = 0.3  # A limit is blamed on the places where its gradient exceeds this share of the largest.


class LinearLimits(NamedTuple):
    """These m limits ask for values + gradients @ h ≤ 0, in percent, where h holds the offsets at the n samples."""

    values: Floats
    gradients: Floats
    slacks: Floats
    """The (m,) violations that are no reason to tighten the fit."""

    def at(self, h: Floats) -> Floats:
        return self.values + self.gradients @ h

    def blamed(self, h: Floats) -> Mask:
        """Mark the samples that bear most on the limits which these offsets miss."""
        influences = abs(self.gradients[self.at(h) > self.slacks])
        return (influences > _INFLUENTIAL * influences.max(axis=1, keepdims=True)).any(axis=0)


class Fit(NamedTuple):
    """A fit is a sketch with the values of its variables."""

    sketch: Sketch
    values: Floats
    feet: SpanPoints
    """These points of the sketch lie beside the samples."""
    offsets: Floats
    is_closed: bool
    """All the sketch's equations are met, so that its curves join tangentially."""


class _Constraint(NamedTuple):
    """These inequalities on a step of the variables act at these points. They may be violated by `slack`."""

    at: SpanPoints
    excesses: Floats
    rows: sparse.csr_array
    slack: float


def _shortened(change: Floats, sketch: Sketch) -> Floats:
    """Scale a change of the variables down, so that none is longer than the stations' spacing."""
    return change / max(1, abs(change).max() / sketch.station_spacing)


def _stacked(parts: Sequence[Linearized]) -> Linearized:
    return np.concatenate([values for values, _ in parts]), sparse.vstack([rows for _, rows in parts], "csr")


@dataclass(eq=False)
class Fitter:
    """A fitter fits sketches to one design. It remembers where it has had to tighten the tolerance."""

    samples: InterfaceSamples
    widths: Sequence[SketchWidth]
    headrooms: Floats
    """At each sample, the design's stress is so many percent below its limit."""
    _divided: dict[tuple[int, bytes], list[Primitive]] = field(default_factory=dict)
    """This caches the primitives of a motif, by its number and its tolerances."""
    _last: tuple[list[list[Primitive]], Fit] | None = None
    """The last division and its fit serve as a warm start."""

    @property
    def tolerance(self) -> float:
        return self.samples.strokes.tolerance

    @property
    def _percent_per_jump(self) -> float:
        return _JUMP_LEVER * self.samples.design.outline.size / PERCENT

    def _allowed_jumps(self, points: Complexes) -> Floats:
        """Return by how much the curvature may jump at (n,) points, without a false peak of stress above the limit."""
        _, nearest = self.samples.tree.query(as_pairs(points))
        return np.maximum(self.headrooms[nearest] - _STRESS_RISE, _JUMP_SLACK) / self._percent_per_jump

    @cached_property
    def _stations(self) -> list[MotifStations]:
        strokes = self.samples.strokes
        return [MotifStations(strokes, motif, self._allowed_jumps) for motif in strokes.motifs]

    @cached_property
    def _tolerances(self) -> Floats:
        """Each interval between two stations has this tolerance, motif after motif. `tighten` lowers them."""
        return np.full(sum(stations.count for stations in self._stations), self.tolerance)

    def _division(self) -> list[list[Primitive]]:
        """Divide each motif into primitives, for the current tolerances."""
        motifs = []
        each = np.split(self._tolerances, np.cumsum([stations.count for stations in self._stations])[:-1])
        for number, (stations, tolerances) in enumerate(zip(self._stations, each, strict=True)):
            key = number, tolerances.tobytes()
            if key not in self._divided:
                self._divided[key] = stations.primitives(tolerances)
            motifs.append(self._divided[key])
        return motifs

    def _offsets(self, sketch: Sketch, values: Floats, guess: SpanPoints) -> tuple[SpanPoints, Linearized]:
        """Return the samples' feet on a sketch, and the offsets there."""
        feet = sketch.feet(values, self.samples.points, guess)
        return feet, sketch.offsets(values, self.samples.points, feet)

    def _equations(self, sketch: Sketch, values: Floats) -> tuple[SpanPoints, Linearized]:
        """Return all equations of a sketch, and the points at which they hold."""
        points, parts = zip(*sketch.equations(values), strict=True)
        at = SpanPoints(np.concatenate([own.spans for own in points]), np.concatenate([own.t for own in points]))
        return at, _stacked(parts)

    def _closed(self, sketch: Sketch, values: Floats, metric: sparse.sparray, accuracy: float) -> Floats:
        """Meet the equations by Newton's method, with the least change of the variables in this metric."""
        for _ in range(_CLOSING_STEPS):
            _, (residuals, jacobian) = self._equations(sketch, values)
            if abs(residuals).max() < accuracy * self.tolerance:
                break
            normal_matrix = sparse.csc_array(metric / _EQUATION_WEIGHT**2 + jacobian.T @ jacobian)
            values = values - _shortened(splu(normal_matrix).solve(jacobian.T @ residuals), sketch)
        return values

    def _constraints(
        self, sketch: Sketch, values: Floats, feet: SpanPoints, offsets: Linearized
    ) -> Iterator[_Constraint]:
        """Yield the inequalities of the geometry. Offsets count in tolerances, and widths in percent."""
        h, by_variables = offsets
        for side, sign in ((LEFT, 1), (RIGHT, -1)):
            excesses = (sign * h - self.samples.room[side]) / self.tolerance
            yield _Constraint(feet, excesses, sign / self.tolerance * by_variables, _SETTLED)
        middles, (shares, rows) = sketch.lengths(values)
        yield _Constraint(middles, _SHORTEST - shares, -rows, _SHORTEST / 2)
        joints, (jumps, rows) = sketch.curvature_jumps(values)
        allowed = np.concatenate([stations.jumps for stations in self._stations])[sketch.intervals(joints)]
        factor = self._percent_per_jump
        for sign in (1, -1):
            yield _Constraint(joints, factor * (sign * jumps - allowed), factor * sign * rows, 3 * _JUMP_SLACK)
        for width in self.widths:
            for at, ratios, rows in width.tightness(sketch, values, _WATCHED_WIDTH * width.least):
                yield _Constraint(at, (ratios - 1) / PERCENT + _WIDTH_SLACK / 2, rows / PERCENT, _WIDTH_SLACK)

    def _step(
        self,
        squares: list[tuple[Linearized, Floats | float]],
        damping: sparse.sparray,
        constraints: list[_Constraint],
        limits: LinearLimits,
        penalty: float,
    ) -> Floats:
        """Return the change of the variables that minimizes weighted squares, of which the first are the offsets."""
        hessian, gradient = damping, np.zeros(damping.shape[0])
        for (residuals, jacobian), weights in squares:
            weighted = scaled(jacobian, rows=np.broadcast_to(weights, len(residuals)))
            hessian, gradient = hessian + weighted.T @ jacobian, gradient + weighted.T @ residuals
        # Each inequality is scaled to push back equally hard once it is violated by its slack.
        local = []
        for _, excesses, rows, slack in constraints:
            factor = self.tolerance * np.sqrt(penalty / slack)
            local.append(Inequalities(factor * excesses, factor * rows))
        (h, by_variables), _ = squares[0]
        factors = self.tolerance * np.sqrt(penalty / limits.slacks)
        dense_rows = factors[:, None] * (by_variables.T @ limits.gradients.T).T
        stacked = Inequalities.stacked(local, len(gradient))
        return minimize_penalized(hessian, gradient, stacked, factors * limits.at(h), dense_rows)

    def _solve(self, division: list[list[Primitive]], limits: LinearLimits) -> tuple[Fit, Mask]:
        """Fit a sketch of these primitives. Return it, and a mask of the intervals in which it fails."""
        if self._last and self._last[0] == division:
            sketch, values, first_step = self._last[1].sketch, self._last[1].values, _SOFT_STEPS - 1
        else:
            motifs = list(zip(self._stations, division, strict=True))
            (sketch, values), first_step = sketch_of(self.samples.strokes, motifs, self._tolerances), 0
        feet, (h, by_variables) = self._offsets(sketch, values, sketch.near_places(*self.samples.on_strokes))
        intervals = sketch.intervals(feet)
        weights = 1 / np.bincount(intervals)[intervals]  # Each interval between two stations has the same weight.
        stiffness = sparse.diags_array(sketch.stiffnesses**2)
        metric = by_variables.T @ scaled(by_variables, rows=weights) + _FIRST_DAMPING**2 * stiffness
        values = self._closed(sketch, values, metric, _SETTLED)

        for step in range(first_step, _MOST_STEPS + 1):
            previous = h
            feet, (h, by_variables) = self._offsets(sketch, values, feet)
            constraints = list(self._constraints(sketch, values, feet, (h, by_variables)))
            if step == _MOST_STEPS or (step > _SOFT_STEPS and abs(h - previous).max() < _SETTLED * self.tolerance):
                break
            squares: list[tuple[Linearized, Floats | float]] = [
                ((h, by_variables), weights),
                (self._equations(sketch, values)[1], _EQUATION_WEIGHT**2),
                (sketch.ripples(values), (_FAIRING * self.tolerance) ** 2),
            ]
            damping = (_FIRST_DAMPING * _DAMPING_GROWTH**step) ** 2 * stiffness
            penalty = _PENALTY * _PENALTY_GROWTH ** min(step - _SOFT_STEPS, 0)
            change = self._step(squares, damping, constraints, limits, penalty)
            metric = by_variables.T @ scaled(by_variables, rows=weights) + damping
            values = self._closed(sketch, values + _shortened(change, sketch), metric, _SETTLED)

        values = self._closed(sketch, values, metric, _ROUNDING)
        at, (residuals, _) = self._equations(sketch, values)
        open_joints = at.take(~(abs(residuals) < _CLOSED * self.tolerance))
        feet, (h, _) = self._offsets(sketch, values, feet)
        violations = [own.at.take(own.excesses > own.slack) for own in constraints]
        failing = np.zeros(len(self._tolerances), bool)
        for faults in (open_joints, feet.take(limits.blamed(h)), *violations):
            failing[sketch.intervals(faults)] = True
        fit = Fit(sketch, values, feet, h, is_closed=not len(open_joints.spans))
        self._last = division, fit
        return fit, failing

    def tighten(self, intervals: Mask) -> bool:
        """Halve the tolerance in and beside the marked intervals. Return whether any could still be lowered."""
        widened = np.convolve(intervals, np.ones(2 * _NEIGHBOURS + 1), "same") > 0
        widened &= self._tolerances > _LEAST_TOLERANCE * self.tolerance
        self._tolerances[widened] /= 2
        return bool(widened.any())

    def tighten_at(self, fit: Fit, at: SpanPoints) -> None:
        """Halve the tolerance at these points of a fit."""
        self.tighten(np.bincount(fit.sketch.intervals(at), minlength=len(self._tolerances)) > 0)

    def fit(self, limits: LinearLimits, attempts: int) -> Fit:
        """Return a fit that meets all constraints, or else the last of so many attempts."""
        for _ in range(attempts):
            fit, failing = self._solve(self._division(), limits)
            if not self.tighten(failing):
                break
        return fit
