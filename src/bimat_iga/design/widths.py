"""Minimum widths as linear inequalities on a step: one for each short piece of interface that is, or may get, narrow.

A material's width at a point x of its border is the diameter d of the largest disc that touches x and fits inside the
material. Each inequality linearizes d ≥ w, for the width w that is required at x. Toward a junction, where the border
meets the outline or a third material, w falls with the distance, so a solid may end there in a wedge of 55° or more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.design.regions import tightest_in_bins
from bimat_iga.design.starts.given import finds_layout
from bimat_iga.design.symmetry import symmetry_of
from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.border import Border, CurvePoints
from bimat_iga.meshing.widths import Discs, largest_discs
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, scaled
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.levelset import LevelSets

TOLERANCE = 0.01
"""A design may fall short of a stated width by this share."""
_DEFAULT_TOLERANCE = 20 * TOLERANCE
"""A step may miss a default width by this share."""
_DEFAULT_FOR_FOUND_LAYOUT = 0.6
"""If a run finds its own layout, every material has this width in spans. A level set breaks much thinner ones."""
_DEFAULT_AMONG_HOLES, _DEFAULT_AMONG_SOLIDS = 0.45, 0.25
"""In a user's own layout, each solid has this width in spans. Among holes, a member that breaks cuts a load path."""
_STATED_SAMPLES, _DEFAULT_SAMPLES = 12, 3
"""The border has so many samples along one width. A stated width needs more, since it must hold between them too."""
_LEAST_SPACING, _MOST_SPACING = 1 / 32, 1 / 4
"""These bound the spans between two samples. The first limits the cost, and the second misses no bend of a cubic."""
_WEDGE_START, _WEDGE_END = 0.5, 0.95
"""A width is required from the first of these distances from a junction, in widths, and in full from the second."""


@dataclass(frozen=True)
class Width:
    """The minimum width of one material."""

    material: str
    number: int
    """The material's index among the problem's materials."""
    solid: bool
    least: float
    """The width itself, in the part's unit of length."""
    stated: bool
    """A width that the user has stated is a limit. A default steers the steps, but missing it is not infeasible."""

    @property
    def tolerance(self) -> float:
        """The share by which a step may miss the width."""
        return TOLERANCE if self.stated else _DEFAULT_TOLERANCE

    @property
    def name(self) -> str:
        return f"min_width.{self.material}"


def widths_of(problem: Problem, span: float) -> Iterator[Width]:
    """Yield each material's stated or default width, for knot spans of this length. A hole may have neither."""
    materials, span = problem.materials, span * symmetry_of(problem).coarseness
    solid_default = _DEFAULT_AMONG_SOLIDS if materials.hole is None else _DEFAULT_AMONG_HOLES
    for number, name in enumerate(materials.names):
        solid = not materials.listed[number].void
        if stated := problem.design.width_of(name):
            yield Width(name, number, solid, stated, stated=True)
        elif finds_layout(problem):
            yield Width(name, number, solid, span * _DEFAULT_FOR_FOUND_LAYOUT, stated=False)
        elif solid:
            yield Width(name, number, solid, span * solid_default, stated=False)


@dataclass(frozen=True, eq=False)
class NarrowPlaces:
    """The places at which one material is narrower than its width, or within one step of that."""

    width: Width
    discs: Discs
    required: Floats
    """The (discs,) widths w that are required there. They are below the full width near a junction."""
    shortfall: float
    """The largest share by which a disc misses its width, a width or more away from all junctions."""

    @cached_property
    def constraints(self) -> Inequalities:
        """The inequalities slack + ∇log(d / w) · step ≥ 0, with one for each disc."""
        discs, border = self.discs, self.discs.border
        if not len(discs.x):
            return Inequalities(np.empty(0), sparse.csr_array((0, border.levelsets.coefficients.size)))
        gradients = scaled(discs.gradients(), rows=1 / discs.diameters)
        in_wedge = self.required < self.width.least
        if in_wedge.any():
            # There w is proportional to the distance from x to the junction, and the step moves both of those.
            distances, nearest = border.to_junctions(discs.x)
            offsets = discs.x.points - border.junctions.points[nearest]
            log_distance_slopes = offsets * np.where(in_wedge, 1 / distances**2, 0)[:, None]
            by_point = border.rates((discs.x, log_distance_slopes))
            gradients -= by_point - border.junction_rates(nearest, log_distance_slopes)
        # d is far from linear in φ: near a pinch d² is linear, and at a corner 1/d. The slack linearizes d² for a disc
        # that is wide enough, and 1/d for one that is too narrow, which in each case is the more cautious.
        ratios = discs.diameters / self.required
        slack = np.where(ratios > 1, (1 - ratios**-2) / 2, ratios - 1)
        return Inequalities(-slack, -gradients)


def _with_knot_crossings(border: Border, span_size: Floats) -> CurvePoints:
    """Add to the border's samples its points on the knot lines, where the curvature has a kink and so often peaks."""
    samples = border.samples
    here = border.chart.locate(samples.points)
    ahead = border.chart.locate(samples.points + border.spacing * samples.tangents)
    nearest_knots = np.round(here / span_size) * span_size
    with np.errstate(divide="ignore", invalid="ignore"):
        spacings_to_knots = (nearest_knots - here) / (ahead - here)
    near, axes = np.nonzero(np.abs(spacings_to_knots) < 1)
    # Each sample stays, and those near a knot line have a copy that slides onto it.
    with_copies = samples[np.r_[np.arange(len(samples)), near]]
    slides = border.spacing * np.r_[np.zeros(len(samples)), spacings_to_knots[near, axes]]
    slid = border.shifted(with_copies, slides[:, None] * with_copies.tangents)
    on_border, _ = border.project(slid, with_copies.sets)
    return on_border


def find_narrow_places(width: Width, levelsets: LevelSets, chart: Chart, mirrors: str, motion: float) -> NarrowPlaces:
    """Find the places that a step could make too narrow, if it moves the interface by `motion` knot spans."""
    span = levelsets.span
    spacing = width.least / (_STATED_SAMPLES if width.stated else _DEFAULT_SAMPLES)
    spacing = span * float(np.clip(spacing / span, _LEAST_SPACING, _MOST_SPACING))
    border = Border(levelsets, chart, width.number, spacing)
    samples = _with_knot_crossings(border, levelsets.each[0].span_size) if width.stated else border.samples
    # Leave out the mirror images, and the tips of the wedges.
    mirrored_axes = [name in mirrors for name in "xy"]
    in_first_half = samples.in_chart < np.divide(chart.size, 2) + spacing
    samples = samples[in_first_half[:, mirrored_axes].all(axis=1)]
    to_junction, _ = border.to_junctions(samples)
    samples = samples[to_junction > _WEDGE_START * width.least]

    # A step moves each wall of a wide feature a little, and may close a narrow one, where |φ| is low, altogether.
    largest_at_risk = max(width.least + span * motion, np.hypot(width.least, 2 * _DEFAULT_FOR_FOUND_LAYOUT * span))
    discs = largest_discs(border, samples, width.solid, largest_at_risk)
    to_junction, _ = border.to_junctions(discs.x)
    required = np.minimum(to_junction / _WEDGE_END, width.least)
    ratios = discs.diameters / required
    # A wedge widens fast, so the last sample that is less than a width from its junction counts too.
    shortfall = 1 - ratios[to_junction > width.least - spacing].min(initial=np.inf)

    # Keep one disc in each bin. The normal is part of the bin, so the two walls of a thin member are both kept.
    bin_size = max(_DEFAULT_SAMPLES * spacing, span / 4)
    bins = np.round(np.c_[discs.x.points / bin_size, discs.x.normals]).astype(int)
    chosen = tightest_in_bins(bins, ratios)
    return NarrowPlaces(width, discs[chosen], required[chosen], float(shortfall))
