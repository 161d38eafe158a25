"""The motion of the contours, in which a step is measured and taken.

Changing the coefficients by d moves a contour along its normal by V = −δφ/|∇φ|. Most changes move it hardly at all, and
where φ is flat a small one moves it far. So a step is measured by the Sobolev norm

    ‖d‖² = ∫ w (V² + ℓ² V′² + ℓ⁴ V″²) ds,

in which ripples are long steps, as they are for the stress. The weight w follows the objective's sensitivity, so that
material which hardly matters moves as freely as the rest. To take a step, each point of the contours moves by V, and φ
is fitted to them anew. A thin member can then slide sideways, which is far from linear in the coefficients.

Lengths are in knot spans.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.meshing.border import value_rows
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.solvers.bfgs import Quadratic
from bimat_iga.runtime.arrays import Floats, Ints, scaled
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSets

_SPACING = 1 / 4
"""Between the samples of a contour. A cubic piece has four coefficients."""


class _Local(NamedTuple):
    values: Floats
    """(n,) φ."""
    slopes: Floats
    """(n,) |∇φ|, with a floor, since at a saddle it vanishes."""
    normals: Floats
    """(n, 2)."""


@dataclass(frozen=True, eq=False)
class Contours:
    """Samples of all zero contours of a design, the hidden ones too."""

    levelsets: LevelSets
    sets: Ints
    """(n,) the number of each one's level set."""
    points: Floats
    """(n, 2)."""

    @property
    def span_size(self) -> Floats:
        return self.levelsets.each[0].span_size

    @cached_property
    def local(self) -> _Local:
        values, gradients = self.levelsets.slopes(self.sets, self.points * self.span_size)
        slopes = np.maximum(np.hypot(*(gradients * self.span_size).T), SETTINGS.least_slope / 2 / RAMP)
        return _Local(values, slopes, gradients * self.span_size / slopes[:, None])

    @cached_property
    def values(self) -> sparse.csr_array:
        """(n, coefficients): from a flat design to φ at the samples."""
        return value_rows(self.levelsets, self.sets, self.points * self.span_size)

    @cached_property
    def velocities(self) -> sparse.csr_array:
        """(n, coefficients): from a flat change of the design to V."""
        return scaled(self.values, rows=-1 / self.local.slopes)

    def moved(self, along_normals: Floats | float = 0.0, along_tangents: float = 0.0) -> "Contours":
        normals = self.local.normals
        offsets = np.reshape(along_normals, (-1, 1)) * normals + along_tangents * normals[:, ::-1] * [-1, 1]
        return Contours(self.levelsets, self.sets, np.clip(self.points + offsets, 0, self.levelsets.each[0].spans))

    def thinned(self) -> "Contours":
        """About one sample to a knot span. The two walls of a thin member both keep theirs."""
        _, kept = np.unique(np.round(np.c_[self.points, self.local.normals, self.sets]), axis=0, return_index=True)
        return Contours(self.levelsets, self.sets[kept], self.points[kept])

    def gathered(self, places: Floats, amounts: Floats) -> Floats:
        """(samples,) the sums of (n,) amounts at (n, 2) chart points. Those that lie on no contour are dropped."""
        _, nearest = KDTree(self.points).query(places / self.span_size, distance_upper_bound=_SPACING)
        return np.bincount(nearest, amounts, len(self.points) + 1)[:-1]

    def projected(self) -> "Contours":
        """The samples after one of Newton's steps toward φ = 0."""
        values, slopes, _ = self.local
        return self.moved(np.clip(-values / slopes, -_SPACING, _SPACING))


def steepness(contours: Contours) -> Inequalities:
    """Away from its contour, φ keeps a share of a distance function's rise. Where it went flat, specks would appear."""
    levelsets, span_size, rows, floors = contours.levelsets, contours.span_size, [], []
    grid = np.mgrid[tuple(slice(0, spans, (3 * spans + 1) * 1j) for spans in levelsets.each[0].spans)].reshape(2, -1).T
    for number, levelset in enumerate(levelsets.each):
        values = levelset(grid * span_size)
        low = np.flatnonzero(np.abs(values) < 0.5 / RAMP)
        own = np.flatnonzero(contours.sets == number)
        distances, nearest = KDTree(contours.points[own]).query(grid[low], distance_upper_bound=RAMP)
        apart = (distances > _SPACING) & (distances < RAMP)
        rises = value_rows(levelsets, number, grid[low[apart]] * span_size) - contours.values[own[nearest[apart]]]
        rows.append(scaled(rises, rows=-np.sign(values[low[apart]])))
        floors.append(SETTINGS.least_slope * np.minimum(distances[apart], 1) / RAMP)
    stacked = sparse.csr_array(sparse.vstack(rows))
    return Inequalities(np.concatenate(floors) + stacked @ levelsets.coefficients.ravel(), stacked)


def separation(contours: Contours) -> Inequalities:
    """Keep each contour clear of the contours that cover it, except where the two cross.

    No goal feels a hidden contour, so it would come to lie along the wall that hides it. The slightest step would then
    open a sliver of another material there.
    """
    levelsets, parts = contours.levelsets, []
    for hidden, covering in combinations(range(len(levelsets.each)), 2):
        on_wall = np.flatnonzero(contours.sets == covering)
        points = contours.points[on_wall]
        beneath = Contours(levelsets, np.full(len(points), hidden), points)
        values, slopes, normals = beneath.local
        to_crossing = np.ones(len(points))
        for side in (values < 0, values >= 0):
            to_crossing[side], _ = KDTree(points[~side]).query(points[side], distance_upper_bound=1)
        floors = SETTINGS.least_slope * np.clip(2 * (to_crossing - _SPACING), 0, 1) / RAMP

        # The hidden level set changes at a point of the wall, and that point moves with the wall.
        along_wall_normal = slopes * (normals * contours.local.normals[on_wall]).sum(axis=1)
        rates = beneath.values + scaled(contours.velocities[on_wall], rows=along_wall_normal)
        apart = floors > 0
        parts.append(Inequalities((floors - abs(values))[apart], scaled(rates, rows=-np.sign(values))[apart]))
    return Inequalities.stacked(parts, levelsets.coefficients.size)


def contours_of(levelsets: LevelSets) -> Contours:
    span_size = levelsets.each[0].span_size
    each = [sample_contour(levelset, _SPACING * span_size.min() * 1.001) / span_size for levelset in levelsets.each]
    sets = np.repeat(np.arange(len(each)), [len(points) for points in each])
    return Contours(levelsets, sets, np.concatenate(each)).projected().projected().projected()


@dataclass(frozen=True, eq=False)
class Motion:
    """The variables of one step, and the metric on them."""

    contours: Contours
    ties: sparse.csr_array
    """(coefficients, groups) for all free groups of tied coefficients."""
    sensitivity: Floats
    """(coefficients,) the size of each entry of the objective's gradient."""
    damping: Floats
    """(coefficients,) factors on the metric."""
    urgency: float
    """The largest multiplier of a limit, or 1 if that is more."""

    @property
    def gain(self) -> float:
        """About the most that the Lagrangian can change if the contours move by a span."""
        return self.urgency * float(self.weights.sum())

    @cached_property
    def basis(self) -> sparse.csr_array:
        """(coefficients, variables). The variables are the groups that reach a contour."""
        return self.ties[:, (self.contours.values @ self.ties).sum(axis=0) > 0]

    @cached_property
    def weights(self) -> Floats:
        """(samples,) w ds: about what the objective changes if the contour moves by a span at this sample alone."""
        values = self.contours.values
        density = (values @ self.sensitivity) / (values @ abs(self.contours.velocities).sum(axis=0))
        return density + SETTINGS.least_weight * (density.mean() or 1 / len(density))

    @cached_property
    def _derivatives(self) -> list[sparse.csr_array]:
        """(samples, variables) V, V′ and V″."""
        here = self.contours.velocities
        ahead, behind = (self.contours.moved(0, way * _SPACING).projected().velocities for way in (1, -1))
        terms = [here, (ahead - behind) / (2 * _SPACING), (ahead - 2 * here + behind) / _SPACING**2]
        return [term @ self.basis for term in terms]

    def bending(self, stiffnesses: Floats) -> sparse.csr_array:
        """The matrix of the sum of V″² times these (samples,) stiffnesses."""
        return self._derivatives[2].T @ scaled(self._derivatives[2], rows=stiffnesses)

    @cached_property
    def metric(self) -> sparse.csr_array:
        roots = np.sqrt(self.weights * (self.contours.values @ self.damping))
        weighted = sparse.vstack(
            [scaled(term, rows=SETTINGS.smoothing_length**k * roots) for k, term in enumerate(self._derivatives)]
        )
        # Changes that move no contour cost a little too, so that the metric is definite.
        near = (self.contours.values > 0).T
        local_weights = (near @ self.weights) / np.maximum(near.sum(axis=1), 1)
        idle = sparse.diags_array(SETTINGS.idle_weight * (local_weights @ self.basis))
        return weighted.T @ weighted + idle

    def agreement(self, change: Floats, other: Floats) -> Floats:
        """Compare two flat changes. The (coefficients,) result is 1 where their motions agree, and −1 if opposed."""
        contours = self.contours
        products = (contours.velocities @ change) * (contours.velocities @ other)
        return products @ contours.values / (np.abs(products) @ contours.values + TINY)

    def distance(self, step: Floats) -> float:
        """How far a step of the variables moves a contour at most."""
        return float(np.abs(self.contours.velocities @ (self.basis @ step)).max(initial=0))

    def taken(self, step: Floats, move_limit: float | None) -> Floats:
        """The flat design whose contours have moved by a step of the variables.

        A long step also takes φ toward a signed distance, so that it neither flattens nor roughens.
        """
        contours, change = self.contours, self.basis @ step
        moved = contours.moved(contours.velocities @ change)
        linear = contours.levelsets.coefficients.ravel() + change
        share = SETTINGS.reinitialization * min(self.distance(step) / SETTINGS.largest_motion, 1) ** 2
        wanted = share * (_signed_distance(moved, linear) - linear)
        if move_limit:
            wanted = np.clip(wanted, -move_limit / 2, move_limit / 2)

        inside = ((moved.points > 0) & (moved.points < contours.levelsets.each[0].spans)).all(axis=1)
        values = moved.values[inside]
        misses = values @ linear - contours.local.values[inside]
        on_groups = values @ self.ties
        on_contours, counts = on_groups.T @ on_groups, self.ties.T @ self.ties
        of_refit, of_reinit = SETTINGS.fidelities
        refit = Quadratic.of(of_refit * on_contours + counts).solve(-of_refit * (on_groups.T @ misses))
        reinit = Quadratic.of(of_reinit * on_contours + counts).solve(self.ties.T @ wanted)
        return linear + self.ties @ (refit + reinit)


def _signed_distance(contours: Contours, x: Floats) -> Floats:
    """Flat coefficients with the signs of the flat design x, which reach 1 at RAMP spans from the contours."""
    levelsets = LevelSets(x.reshape(contours.levelsets.coefficients.shape), contours.levelsets.size)
    each = []
    for number, levelset in enumerate(levelsets.each):
        places = levelset.greville_points / levelset.span_size
        distances, _ = KDTree(contours.points[contours.sets == number]).query(places, distance_upper_bound=RAMP)
        each.append(np.where(levelset.greville_values < 0, -1, 1) * np.minimum(distances / RAMP, 1))
    return np.ravel(each)
