"""Topology change: the removal of a member, a strip, a hole or an island.

Rule: steps keep every feature at its minimum width, so one that wants to vanish presses against that width. The one
that presses hardest is tried without, and stays out if the merit is no worse. An island that floats in a hole goes
first, since the analysis has dropped it already. New features come from the first stage alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.domain.shapes import sample_grid
from bimat_iga.meshing.widths import value_rows
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.run import Iterate
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.step import Proposal
from bimat_iga.optimization.widths import Narrows
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.control import MATRIX

_ACROSS = 0.85  # of a disc's diameter: a chord this long crosses the material, and a shorter one follows a corner
_NEAR_WIDTH = 1.3  # a feature reaches as far as its discs are within this many widths
_LINK = 0.75  # spans, or widths if more: discs whose centres are this near belong to one feature
_PIXELS = 8  # to a span, in the picture that counts pieces: two across the narrowest feature
_MOST_EXAMINED = 6  # features in one iteration, since each costs a projection


@dataclass(frozen=True, eq=False)
class Feature:
    points: Floats
    """(n, 2) in the chart, along its middle."""
    side: int
    """The sign of φ in it."""
    pressure: float
    """The sum of its widths' multipliers."""
    allowed_cost: float
    """What its removal may add to the merit."""


def _islands(current: Iterate) -> Iterator[Feature]:
    solution = current.solution
    if solution.body.islands:
        fitted = solution.meshing.fitted
        dropped = (fitted.mesh.materials == MATRIX) & ~solution.body.elements
        points = fitted.chart_nodes[fitted.mesh.connectivity.nodes[dropped]].mean(axis=1)
        yield Feature(points, 1, np.inf, SETTINGS.removal_cost)


def _pressed(narrows: Narrows, multipliers: Floats) -> Iterator[Feature]:
    discs, width, interface = narrows.discs, narrows.width, narrows.discs.interface
    across = np.hypot(*discs.chords.T) > _ACROSS * discs.diameters
    chosen = np.flatnonzero(across & (discs.diameters < _NEAR_WIDTH * width.least))
    if not multipliers[chosen].any():
        return
    centers = discs.centers[chosen]
    link = _LINK * max(interface.levelset.span_size.min(), width.least)
    tree = KDTree(centers)
    _, labels = connected_components(sparse.csr_array(tree.sparse_distance_matrix(tree, link)), directed=False)
    widening = multipliers * np.maximum(-narrows.inequalities.slack, 0)
    for label in np.unique(labels[multipliers[chosen] > 0]):
        members = chosen[labels == label]
        # A strip has to go all the way to the outline, so the partners count as well as the centres.
        points = interface.chart.locate(np.r_[discs.centers[members], discs.y.points[members]])
        credit = min(float(widening[members].sum()), SETTINGS.most_widening_cost)
        yield Feature(points, width.side, float(multipliers[members].sum()), SETTINGS.removal_cost + credit)


def _pieces(current: Iterate, designs: list[Floats]) -> list[tuple[int, ...]]:
    """For each flat design, the number of pieces of each material: on its own, and joined by the outside."""
    chart, levelset = current.run.model.boundary.chart, current.solution.meshing.fitted.levelset
    points, along, up = sample_grid(chart, levelset.spans.tolist(), _PIXELS)
    domain = np.pad(chart.outline.contains(chart.map(points)[0]).reshape(len(up), len(along)), 1)
    counts = []
    for x in designs:
        positive = np.pad(up @ x.reshape(levelset.coefficients.shape) @ along.T > 0, 1)
        masks = positive & domain, ~positive & domain, positive | ~domain, ~positive | ~domain
        counts.append(tuple(ndimage.label(mask)[1] for mask in masks))
    return counts


def _without(current: Iterate, feature: Feature) -> Floats | None:
    """The nearest flat design that lacks the feature; None if the kept regions forbid it, or nothing would part."""
    run, levelset = current.run, current.solution.meshing.fitted.levelset
    rows = -feature.side * value_rows(levelset, feature.points)
    x = run.regions.nearest(current.x, run.mirror, rows, np.full(rows.shape[0], SETTINGS.removal_depth))
    if x is None:
        return None
    before, after = _pieces(current, [current.x, x])
    return x if before != after else None


def _place(feature: Feature) -> list[float]:
    return feature.points[np.argmin(((feature.points - feature.points.mean(axis=0)) ** 2).sum(axis=1))].tolist()


def next_removal(proposal: Proposal, progress: Progress) -> tuple[Floats, float] | None:
    """A flat design without one feature, and what it may cost. The feature is noted in `progress` as tried."""
    current, iteration = proposal.start, progress.iteration
    features = [*_islands(current)]
    for narrows, multipliers in zip(current.narrows, proposal.width_multipliers, strict=True):
        features += _pressed(narrows, multipliers)
    progress.removals = [entry for entry in progress.removals if iteration - entry[2] < SETTINGS.refusal_memory]
    tried = KDTree(np.reshape(progress.removals, (-1, 3))[:, :2])
    reach = _LINK * current.solution.meshing.fitted.levelset.span_size.min()
    untried = [f for f in features if f.pressure == np.inf or tried.query(f.points)[0].min() > reach]
    for feature in sorted(untried, key=lambda f: -f.pressure)[:_MOST_EXAMINED]:
        progress.removals.append([*_place(feature), iteration])
        if (x := _without(current, feature)) is not None:
            return x, feature.allowed_cost
    return None
