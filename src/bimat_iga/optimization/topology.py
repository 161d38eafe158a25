"""Topology change: the removal of a member, a strip, a stub, a hole or an island.

Rule: steps keep every feature at its minimum width, so one that wants to vanish presses against that width. Of
those that are nearly idle or far too narrow, the one that presses hardest is tried without. It stays out if the merit
is no worse. An island that floats in a hole goes first, since the analysis has dropped it already.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from bimat_iga.optimization.density.mixture import ranked
from bimat_iga.optimization.progress import Progress
from bimat_iga.optimization.regions import holding
from bimat_iga.optimization.run import Iterate
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.step import Proposal
from bimat_iga.optimization.widths import Narrows
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.levelset import LevelSets

_ACROSS = 0.85  # of a disc's diameter: a chord this long crosses the material, and a shorter one follows a corner
_ROUND = 0.3  # of it: a disc whose far side comes this near the border fills a round speck, and so crosses it too
_NEAR_WIDTH = 1.5  # a feature reaches as far as its discs are within this many widths
_TOO_NARROW = 0.7  # of its width: a feature that is thinner is tried without, whatever it carries
_LINK = 0.75  # spans, or widths if more: discs whose centres are this near belong to one feature
_STUB = 1.5  # widths: a feature that parts nothing is a stub from this length on, and below it a rounded tip
_PIXELS = 4  # to a width, in the picture that counts the pieces around a feature
_AROUND = 2  # spans around the feature that this picture shows
_MOST_PIXELS = 300  # along its side
_BEYOND = 1e-3  # spans: a point this far across the border tells which material lies there
_CLEAR = 0.5  # spans: the part of a feature that lies this near a kept region stays
_MOST_EXAMINED = 4  # features in one iteration, since each costs a projection


@dataclass(frozen=True, eq=False)
class Feature:
    points: Floats
    """(n, 2) in the chart, along its middle."""
    material: int
    filler: int
    """The material that would take its place."""
    width: float
    pressure: float
    """The sum of its widths' multipliers."""
    too_narrow: bool
    allowed_cost: float
    """What its removal may add to the merit."""


def _islands(current: Iterate) -> Iterator[Feature]:
    solution = current.solution
    if solution.body.islands:
        fitted, void = solution.meshing.fitted, np.array([one.void for one in solution.problem.materials.listed])
        dropped = ~void[fitted.mesh.materials] & ~solution.body.elements
        points = fitted.centers(dropped)
        material = _commonest(fitted.mesh.materials[dropped])
        yield Feature(points, material, int(void.argmax()), 0.0, np.inf, True, SETTINGS.removal_cost)


def _commonest(numbers: Ints) -> int:
    return int(np.bincount(numbers).argmax())


def _pressed(narrows: Narrows, multipliers: Floats) -> Iterator[Feature]:
    discs, width, border = narrows.discs, narrows.width, narrows.discs.border
    to_far_wall = border.tree.query(2 * discs.centers - discs.x.points)[0]
    across = (np.hypot(*discs.chords.T) > _ACROSS * discs.diameters) | (to_far_wall < _ROUND * discs.diameters)
    chosen = np.flatnonzero(across & (discs.diameters < _NEAR_WIDTH * width.least))
    if not multipliers[chosen].any():
        return
    tree = KDTree(discs.centers[chosen])
    links = tree.sparse_distance_matrix(tree, _LINK * max(border.span, width.least), output_type="coo_matrix")
    _, labels = connected_components(sparse.csr_array(links), directed=False)
    widening = multipliers * np.maximum(-narrows.inequalities.slack, 0)
    for label in np.unique(labels[multipliers[chosen] > 0]):
        members = chosen[labels == label]
        x, y = discs.x[members], discs.y[members]
        # A strip has to go all the way to the outline, so the walls count as well as the centres.
        points = border.chart.locate(np.r_[discs.centers[members], x.points, y.points])
        filler = _commonest(border.levelsets.materials(border.shifted(x, -_BEYOND * border.span * x.normals)))
        cost = SETTINGS.removal_cost + min(float(widening[members].sum()), SETTINGS.most_widening_cost)
        too_narrow = bool((discs.diameters[members] < _TOO_NARROW * narrows.asked[members]).any())
        pressure = float(multipliers[members].sum())
        yield Feature(points, border.material, filler, width.least, pressure, too_narrow, cost)


def _is_idle(proposal: Proposal, feature: Feature) -> bool:
    """Whether, to first order, what thinning the feature gains clearly outweighs what it costs.

    Taking out a member costs more than its first order says, since its load has to go round. Filling a gap with
    something stiffer opens a new path, and gains more.
    """
    current = proposal.start
    softest_first = ranked(current.solution.problem).tolist()
    if softest_first.index(feature.filler) > softest_first.index(feature.material):
        return True
    thinning = holding(current.solution.meshing.fitted.levelsets, feature.filler, feature.points).sum(axis=0)
    effects = np.r_[1 / proposal.scale, proposal.multipliers] * (current.gradients @ thinning)
    return bool(-effects[effects < 0].sum() >= SETTINGS.idle_ratio * effects[effects > 0].sum())


def _parts_something(current: Iterate, feature: Feature, x: Floats) -> bool:
    """Whether the feature's material, or the rest, has another number of pieces around it in the flat design x."""
    chart, span = current.run.model.boundary.chart, current.run.span
    low, high = feature.points.min(axis=0) - _AROUND * span, feature.points.max(axis=0) + _AROUND * span
    low, high = np.maximum(low, 0), np.minimum(high, chart.size)
    counts = np.minimum(_PIXELS * (high - low) / feature.width, _MOST_PIXELS).astype(int) + 2
    grid = np.stack(np.meshgrid(*map(np.linspace, low, high, counts)), axis=-1)
    points = grid.reshape(-1, 2)
    domain = chart.outline.contains(chart.map(points)[0]).reshape(grid.shape[:2])

    def pieces(design: Floats) -> list[int]:
        levelsets = LevelSets(design.reshape(current.solution.coefficients.shape), chart.size)
        own = levelsets.materials(points).reshape(domain.shape) == feature.material
        return [ndimage.label(mask & domain)[1] for mask in (own, ~own)]

    return pieces(current.x) != pieces(x)


def _without(current: Iterate, feature: Feature) -> Floats | None:
    """The nearest flat design that lacks the feature; None if the kept regions forbid that, or if it is only a tip."""
    run = current.run
    points = feature.points[run.regions.clear_of_claims(feature.points, feature.filler, _CLEAR * run.span)]
    if not len(points):
        return None
    rows = holding(current.solution.meshing.fitted.levelsets, feature.filler, points)
    x = run.regions.nearest(current.x, run.mirror, rows, np.full(rows.shape[0], SETTINGS.removal_depth))
    is_long = np.hypot(*np.ptp(points, axis=0)) > (_STUB + 1) * feature.width
    return x if x is not None and (is_long or _parts_something(current, feature, x)) else None


def _place(feature: Feature) -> list[float]:
    return feature.points[np.argmin(((feature.points - feature.points.mean(axis=0)) ** 2).sum(axis=1))].tolist()


def next_removal(proposal: Proposal, progress: Progress) -> tuple[Floats, float] | None:
    """A flat design without one feature, and what it may cost. The feature is noted in `progress` as tried."""
    current, iteration = proposal.start, progress.iteration
    features: list[Feature] = []
    for narrows, multipliers in zip(current.narrows, proposal.width_multipliers, strict=True):
        features += _pressed(narrows, multipliers)
    progress.removals = [entry for entry in progress.removals if iteration - entry[2] < SETTINGS.refusal_memory]
    tried = KDTree(np.reshape(progress.removals, (-1, 3))[:, :2])
    untried = [feature for feature in features if tried.query(feature.points)[0].min() > _LINK * current.run.span]
    untried += _islands(current)
    promising = [feature for feature in untried if feature.too_narrow or _is_idle(proposal, feature)]
    for feature in sorted(promising, key=lambda feature: -feature.pressure)[:_MOST_EXAMINED]:
        progress.removals.append([*_place(feature), iteration])
        if (x := _without(current, feature)) is not None:
            return x, feature.allowed_cost
    return None
