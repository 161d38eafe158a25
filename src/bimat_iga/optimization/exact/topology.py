"""Topology change: the removal of an island, a thin member or a thin gap.

The optimizer's steps keep every feature at its least width, so the width constraints of one that wants to vanish have
positive Lagrange multipliers. The candidates are those that hardly help, or that cannot keep their width. The one with
the largest multipliers is removed on trial, and stays out if the merit function is hardly worse. The filler is the
material that takes its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.design.features import (
    NEIGHBOURHOOD,
    Feature,
    changes_topology,
    islands,
    lone_rings,
    thin_features,
    without,
)
from bimat_iga.design.regions import occupation_rows
from bimat_iga.optimization.exact.iterate import Iterate
from bimat_iga.optimization.exact.merit import merit_change
from bimat_iga.optimization.exact.step import Step
from bimat_iga.optimization.layout.ranking import ranked
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Removal:
    """A removal is a trial design without one feature, which takes the place of `step` for one iteration."""

    step: Step
    x: Floats
    """These flat coefficients describe the design without the feature."""
    place: list[float]
    allowed_cost: float
    """The removal is accepted if it adds no more than this to the merit."""


def _is_idle(step: Step, feature: Feature) -> bool:
    """Tell whether, to first order, what thinning the feature gains clearly outweighs what it costs.

    Taking out a member costs more than its first order says, since its load has to go round. Filling a gap with
    something stiffer opens a new path, and gains more. So such a gap is always worth a trial.
    """
    current = step.start
    softest_first = ranked(current.solution.problem).tolist()
    if softest_first.index(feature.filler) > softest_first.index(feature.material):
        return True
    # Each row is the change of the coefficients that moves one of the feature's points toward the filler.
    toward_filler = occupation_rows(current.run.levelsets(current.x), feature.filler, feature.points)
    thinning = toward_filler.sum(axis=0)
    # The objective and each limit change at these rates. A limit counts with its Lagrange multiplier.
    effects = step.lagrangian_weights * (current.gradients @ thinning)
    gains, costs = -effects[effects < 0].sum(), effects[effects > 0].sum()
    return bool(gains >= SETTINGS.idle_ratio * costs)


def _candidates(step: Step) -> Iterator[tuple[float, float, Feature]]:
    """Yield (the sum of its multipliers, the cost of widening it, the feature) for each that wants to vanish.

    A width constraint asks that a disc fits into the material at one place, and is positive where none does.
    """
    for places in step.start.narrow_places:
        multipliers = step.multipliers[places.width.name]
        costs = multipliers * np.maximum(places.constraints.values, 0)
        for feature in thin_features(places):
            if multipliers[feature.discs].any() and (feature.is_untenable or _is_idle(step, feature)):
                yield multipliers[feature.discs].sum(), costs[feature.discs].sum(), feature


def next_removal(step: Step, tried: list[list[float]], thin_ones_too: bool) -> Removal | None:
    """Choose the removal to try next, away from the chart points at which one was `tried`. Islands come first."""
    current, run = step.start, step.start.run
    loose = [*lone_rings(current.solution, run.regions), *islands(current.solution)]
    candidates = [(np.inf, 0.0, feature) for feature in loose]
    if thin_ones_too:
        candidates += sorted(_candidates(step), key=lambda candidate: -candidate[0])
    earlier = KDTree(np.reshape(tried, (-1, 2)))
    for _, widening_cost, feature in candidates:
        if earlier.query(feature.points)[0].min() < NEIGHBOURHOOD * run.span:
            continue
        before = run.levelsets(current.x)
        if (x := without(feature, before, run.regions)) is None:
            continue
        if changes_topology(feature, before, run.levelsets(x), run.model.boundary.chart):
            return Removal(step, x, feature.place, SETTINGS.removal_cost + widening_cost)
        # A stub of solid goes only at no cost, since otherwise it would grow back.
        if feature.filler == current.solution.problem.materials.hole and feature.is_slender:
            return Removal(step, x, feature.place, 0.0)
    return None


def is_worthwhile(removal: Removal, trial: Iterate) -> bool:
    """Tell whether the merit rises by no more than is allowed.

    The stress peaks at the feature's stubs will go, so both designs are compared at the p-norms' lowest exponent.
    """
    p = trial.solution.problem.stress.p
    changes = replace(trial, p=p).changes_from(replace(removal.step.start, p=p))
    return merit_change(removal.step, changes) <= removal.allowed_cost
