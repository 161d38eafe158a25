"""Minimum widths as linear inequalities on a step: one for each short piece of interface that is, or may get, narrow.

Each says that the diameter d of the piece's largest disc stays above the width w that is asked there. Toward a junction
with the outline, w falls with the distance from it, so a solid may end there in a wedge of 55° or more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.domain.chart import Chart
from bimat_iga.domain.shapes import RAMP
from bimat_iga.domain.start import finds_layout
from bimat_iga.meshing.border import Border, CurvePoints
from bimat_iga.meshing.widths import Discs, largest_discs
from bimat_iga.optimization.mma import Inequalities, joined
from bimat_iga.optimization.regions import tightest_in_bins
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, scaled
from bimat_iga.splines.levelset import LevelSets


@dataclass(frozen=True)
class Width:
    """What is asked of one material."""

    material: str
    number: int
    solid: bool
    least: float
    stated: bool
    """A stated width is a limit. A default steers the steps, but no design is infeasible for missing it."""


def widths_of(problem: Problem, span: float) -> Iterator[Width]:
    own_start = finds_layout(problem)
    hair = SETTINGS.hair_widths[not any(material.void for material in problem.materials.listed)]
    for number, name in enumerate(problem.materials.names):
        stated, solid = problem.design.width_of(name), not problem.materials.listed[number].void
        default = span * (SETTINGS.own_start_width if own_start else hair * solid)
        if stated or default:
            yield Width(name, number, solid, stated or default, bool(stated))


@dataclass(frozen=True, eq=False)
class Narrows:
    """The places at which one material is narrower than its width, or within one step of that."""

    width: Width
    discs: Discs
    asked: Floats
    """(n,) the width at each."""
    shortfall: float
    """The largest share by which a disc misses its width, where that is promised."""

    @cached_property
    def inequalities(self) -> Inequalities:
        discs, border = self.discs, self.discs.border
        if not len(discs.x):
            return joined([], border.levelsets.coefficients.size)
        rows = scaled(discs.gradients(), rows=1 / discs.diameters)
        if (on_ramp := self.asked < self.width.least).any():
            distances, nearest = border.to_junctions(discs.x)
            away = (discs.x.points - border.junctions.points[nearest]) * (on_ramp / distances**2)[:, None]
            rows -= border.rates((discs.x, away)) - border.junction_rates(nearest, away)
        # Near a pinch d² is linear in φ, and at a corner 1/d. Each side of d = w takes the more cautious of the two.
        ratios = discs.diameters / self.asked
        slack = np.where(ratios > 1, (1 - ratios**-2) / 2, ratios - 1)
        return Inequalities(rows, slack, np.full(len(slack), SETTINGS.width_price))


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


def find_narrows(width: Width, levelsets: LevelSets, chart: Chart, symmetry: str) -> Narrows:
    """The places that one step could make too narrow, without their mirror images."""
    span = float(levelsets.each[0].span_size.min())
    wanted = width.least / SETTINGS.samples_per_width[not width.stated]
    border = Border(levelsets, chart, width.number, span * float(np.clip(wanted / span, *SETTINGS.sample_spacing)))
    samples = _with_knot_lines(border, levelsets.each[0].span_size) if width.stated else border.samples
    mirrored = [name in symmetry for name in "xy"]
    samples = samples[(samples.in_chart < np.divide(chart.size, 2) + border.spacing)[:, mirrored].all(axis=1)]
    first, full = SETTINGS.junction_ramp
    # A step moves each wall of a wide feature a little, and may lift φ's low ridge out of a narrow one altogether.
    reach = max(width.least + 2 * RAMP * span * SETTINGS.late_move, np.hypot(width.least, SETTINGS.fragile * span))
    discs = largest_discs(border, samples[border.to_junctions(samples)[0] > first * width.least], width.solid, reach)
    distances = border.to_junctions(discs.x)[0]
    asked = np.minimum(distances / full, width.least)
    # A wedge widens fast, so the last sample before the promise begins counts too.
    shortfall = 1 - (discs.diameters / asked)[distances > width.least - border.spacing].min(initial=np.inf)
    # The two walls of a member have bins of their own, however thin it is.
    cells = np.c_[discs.x.points / max(SETTINGS.samples_per_row * border.spacing, span / 4), discs.x.normals]
    chosen = tightest_in_bins(np.round(cells).astype(int), discs.diameters / asked)
    return Narrows(width, discs[chosen], asked[chosen], float(shortfall))
