"""Minimum widths as linear inequalities on a step: one for each short piece of interface that is, or may get, narrow.

Each says that the diameter d of the piece's largest disc stays above the width w that is asked there. Toward a junction
with the outline, w falls with the distance from it, so a solid may end there in a wedge of 55° or more.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.domain.chart import Chart
from bimat_iga.domain.shapes import RAMP
from bimat_iga.domain.start import finds_layout
from bimat_iga.meshing.widths import Discs, Interface
from bimat_iga.optimization.mma import Inequalities
from bimat_iga.optimization.regions import tightest_in_bins
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.width import side_of
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.levelset import LevelSet


@dataclass(frozen=True)
class Width:
    """What is asked of one material."""

    material: str
    side: int
    solid: bool
    least: float
    stated: bool
    """A stated width is a limit. A default steers the steps, but no design is infeasible for missing it."""


def widths_of(problem: Problem, span: float) -> Iterator[Width]:
    own_start = finds_layout(problem)
    for name in problem.materials.names:
        stated, solid = problem.design.width_of(name), not getattr(problem.materials, name).void
        default = span * (SETTINGS.own_start_width if own_start else SETTINGS.hair_width * solid)
        if stated or default:
            yield Width(name, side_of(problem, name), solid, stated or default, bool(stated))


@dataclass(frozen=True, eq=False)
class Narrows:
    """The places at which one material is narrower than its width, or within one step of that."""

    width: Width
    discs: Discs
    asked: Floats
    """(n,) the width at each."""

    @property
    def shortfall(self) -> float:
        """The largest share by which a disc misses the full width."""
        full = self.asked >= self.width.least
        return 1 - float(self.discs.diameters[full].min(initial=np.inf)) / self.width.least

    @cached_property
    def inequalities(self) -> Inequalities:
        discs, interface = self.discs, self.discs.interface
        rows = sparse.diags_array(1 / discs.diameters) @ discs.gradients()
        if len(interface.junctions):
            distances, nearest = interface.to_junctions(discs.x)
            junctions = interface.junctions[nearest]
            on_ramp = self.asked < self.width.least
            away = (discs.x.points - junctions.points) * (on_ramp / distances**2)[:, None]
            rows -= interface.rates(discs.x, away) - interface.rates(junctions, away)
        # Near a pinch d² is linear in φ, and at a corner 1/d. Each side of d = w takes the more cautious of the two.
        ratios = discs.diameters / self.asked
        slack = np.where(ratios > 1, (1 - ratios**-2) / 2, ratios - 1)
        return Inequalities(sparse.csr_array(rows), slack, np.full(len(slack), SETTINGS.width_price))


def find_narrows(widths: list[Width], levelset: LevelSet, chart: Chart, move: float) -> list[Narrows]:
    """For each of the widths, the places that a step of this size could make too narrow."""
    if not widths:
        return []
    span = float(levelset.span_size.min())
    wanted = min(width.least / SETTINGS.samples_per_width[not width.stated] for width in widths)
    interface = Interface(levelset, chart, span * float(np.clip(wanted / span, *SETTINGS.sample_spacing)))
    samples, (first, full) = interface.samples, SETTINGS.junction_ramp
    from_junctions = interface.to_junctions(samples)[0]
    found = []
    for width in widths:
        reach = width.least + 2 * RAMP * span * move
        discs = interface.discs(samples[from_junctions > first * width.least], width.side, width.solid, reach)
        asked = np.minimum(interface.to_junctions(discs.x)[0] / full, width.least)
        # The two walls of a member have bins of their own, however thin it is.
        cells = np.c_[discs.x.points / (SETTINGS.samples_per_row * interface.spacing), discs.x.normals]
        chosen = tightest_in_bins(np.round(cells).astype(int), discs.diameters / asked)
        found.append(Narrows(width, discs[chosen], asked[chosen]))
    return found
