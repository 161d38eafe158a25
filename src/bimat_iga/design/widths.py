"""Minimum widths as linear inequalities on a step: one for each short piece of interface that is, or may get, narrow.

Each says that the diameter d of the piece's largest disc stays above the width w that is asked there. Toward a junction
with the outline, w falls with the distance from it, so a solid may end there in a wedge of 55° or more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.design.regions import tightest_in_bins
from bimat_iga.design.starts.given import finds_layout
from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.border import Border, CurvePoints
from bimat_iga.meshing.widths import Discs, largest_discs
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, scaled
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.levelset import LevelSets

TOLERANCE = 0.01
"""The share of a stated width that a design may lack at a sample."""
_OF_LAYOUT = 0.6
"""The default width of every material in a run that finds its own layout. A level set breaks what is much thinner."""
_HAIR_AMONG_HOLES, _HAIR_AMONG_SOLIDS = 0.45, 0.25
"""The default width of a solid in a user's own layout. Among holes, a member that breaks cuts a load path."""
_STATED_SAMPLES, _DEFAULT_SAMPLES = 12, 3
"""The samples along one width. A stated width is promised between them too."""
_SPACINGS = 1 / 32, 1 / 4
"""The least and the most between two samples: the first bounds the cost, and the second misses no bend of a cubic."""
_WEDGE = 0.5, 0.95
"""At these distances from a junction, in widths, a width is first asked for, and asked for in full."""


@dataclass(frozen=True)
class Width:
    """What is asked of one material."""

    material: str
    number: int
    solid: bool
    least: float
    stated: bool
    """A stated width is a limit. A default steers the steps, but no design is infeasible for missing it."""

    @property
    def tolerance(self) -> float:
        """The share by which a step may miss it."""
        return TOLERANCE if self.stated else 20 * TOLERANCE

    @property
    def name(self) -> str:
        return f"min_width.{self.material}"


def widths_of(problem: Problem, span: float) -> Iterator[Width]:
    own_start = finds_layout(problem)
    hair = _HAIR_AMONG_SOLIDS if problem.materials.hole is None else _HAIR_AMONG_HOLES
    for number, name in enumerate(problem.materials.names):
        stated, solid = problem.design.width_of(name), not problem.materials.listed[number].void
        default = span * (_OF_LAYOUT if own_start else hair * solid)
        if stated or default:
            yield Width(name, number, solid, stated or default, bool(stated))


@dataclass(frozen=True, eq=False)
class NarrowPlaces:
    """The places at which one material is narrower than its width, or within one step of that."""

    width: Width
    discs: Discs
    asked: Floats
    """(n,) the width at each."""
    shortfall: float
    """The largest share by which a disc misses its width, where that is promised."""

    @cached_property
    def constraints(self) -> Inequalities:
        discs, border = self.discs, self.discs.border
        if not len(discs.x):
            return Inequalities(np.empty(0), sparse.csr_array((0, border.levelsets.coefficients.size)))
        rows = scaled(discs.gradients(), rows=1 / discs.diameters)
        if (on_ramp := self.asked < self.width.least).any():
            distances, nearest = border.to_junctions(discs.x)
            away = (discs.x.points - border.junctions.points[nearest]) * (on_ramp / distances**2)[:, None]
            rows -= border.rates((discs.x, away)) - border.junction_rates(nearest, away)
        # Near a pinch d² is linear in φ, and at a corner 1/d. Each side of d = w takes the more cautious of the two.
        ratios = discs.diameters / self.asked
        slack = np.where(ratios > 1, (1 - ratios**-2) / 2, ratios - 1)
        return Inequalities(-slack, -rows)


def _with_knot_lines(border: Border, span_size: Floats) -> CurvePoints:
    """The border's samples, and its points on the knot lines. There the curvature has a kink, and so often its peak."""
    samples = border.samples
    places, ahead = (border.chart.locate(samples.points + step * samples.tangents) for step in (0, border.spacing))
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = (np.round(places / span_size) * span_size - places) / (ahead - places)
    near, axes = np.nonzero(np.abs(steps) < 1)
    both = samples[np.r_[np.arange(len(samples)), near]]
    along = border.spacing * np.r_[np.zeros(len(samples)), steps[near, axes]]
    return border.project(border.shifted(both, along[:, None] * both.tangents), both.sets)[0]


def find_narrow_places(width: Width, levelsets: LevelSets, chart: Chart, symmetry: str, motion: float) -> NarrowPlaces:
    """The places that a step of this motion could make too narrow, without their mirror images."""
    span = float(levelsets.each[0].span_size.min())
    wanted = width.least / (_STATED_SAMPLES if width.stated else _DEFAULT_SAMPLES)
    border = Border(levelsets, chart, width.number, span * float(np.clip(wanted / span, *_SPACINGS)))
    samples = _with_knot_lines(border, levelsets.each[0].span_size) if width.stated else border.samples
    mirrored = [name in symmetry for name in "xy"]
    samples = samples[(samples.in_chart < np.divide(chart.size, 2) + border.spacing)[:, mirrored].all(axis=1)]
    first, full = _WEDGE
    # A step moves each wall of a wide feature a little, and may lift φ's low ridge out of a narrow one altogether.
    reach = max(width.least + span * motion, np.hypot(width.least, 2 * _OF_LAYOUT * span))
    discs = largest_discs(border, samples[border.to_junctions(samples)[0] > first * width.least], width.solid, reach)
    distances = border.to_junctions(discs.x)[0]
    asked = np.minimum(distances / full, width.least)
    # A wedge widens fast, so the last sample before the promise begins counts too.
    shortfall = 1 - (discs.diameters / asked)[distances > width.least - border.spacing].min(initial=np.inf)
    # The two walls of a member have bins of their own, however thin it is.
    cells = np.c_[discs.x.points / max(_DEFAULT_SAMPLES * border.spacing, span / 4), discs.x.normals]
    chosen = tightest_in_bins(np.round(cells).astype(int), discs.diameters / asked)
    return NarrowPlaces(width, discs[chosen], asked[chosen], float(shortfall))
