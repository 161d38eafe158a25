"""The motion of the zero contours of the spline level sets φ, in which a step is measured and taken.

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
"""The samples of a contour lie this many knot spans apart, since a cubic piece has four coefficients."""


class _Local(NamedTuple):
    """At n samples: φ, the slope |∇φ|, and the (n, 2) normals. The slope has a floor, since it vanishes at a saddle."""

    values: Floats
    slopes: Floats
    normals: Floats


@dataclass(frozen=True, eq=False)
class Contours:
    """The zero contours of a design are sampled at n points, also where a later level set's material hides them."""

    levelsets: LevelSets
    sets: Ints
    """Each of the n samples belongs to the level set of this number."""
    points: Floats
    """The samples lie at these (n, 2) points, in knot spans."""

    @property
    def span_size(self) -> Floats:
        return self.levelsets.each[0].span_size

    @cached_property
    def local(self) -> _Local:
        values, gradients = self.levelsets.slopes(self.sets, self.points * self.span_size)
        floor = SETTINGS.least_slope / 2 / RAMP  # half of the slope that `steepness` asks for
        slopes = np.maximum(np.hypot(*(gradients * self.span_size).T), floor)
        return _Local(values, slopes, gradients * self.span_size / slopes[:, None])

    @cached_property
    def values(self) -> sparse.csr_array:
        """This (n, coefficients) matrix takes a flat design to φ at the samples."""
        return value_rows(self.levelsets, self.sets, self.points * self.span_size)

    @cached_property
    def velocities(self) -> sparse.csr_array:
        """This (n, coefficients) matrix takes a flat change of the design to the normal motion V."""
        return scaled(self.values, rows=-1 / self.local.slopes)

    def moved(self, along_normals: Floats | float = 0.0, along_tangents: float = 0.0) -> "Contours":
        """Move the samples by these distances, but not out of the level sets' rectangle."""
        normals = self.local.normals
        tangents = normals[:, ::-1] * [-1, 1]
        offsets = np.reshape(along_normals, (-1, 1)) * normals + along_tangents * tangents
        return Contours(self.levelsets, self.sets, np.clip(self.points + offsets, 0, self.levelsets.each[0].spans))

    def thinned(self) -> "Contours":
        """Keep about one sample to a knot span. The two walls of a thin member differ in normal, so both keep one."""
        _, kept = np.unique(np.round(np.c_[self.points, self.local.normals, self.sets]), axis=0, return_index=True)
        return Contours(self.levelsets, self.sets[kept], self.points[kept])

    def gathered(self, places: Floats, amounts: Floats) -> Floats:
        """Sum (n,) amounts at (n, 2) chart points onto the nearest samples. Those on no contour are dropped."""
        _, nearest = KDTree(self.points).query(places / self.span_size, distance_upper_bound=_SPACING)
        return np.bincount(nearest, amounts, len(self.points) + 1)[:-1]

    def projected(self) -> "Contours":
        """Move the samples by one of Newton's steps toward φ = 0."""
        values, slopes, _ = self.local
        return self.moved(np.clip(-values / slopes, -_SPACING, _SPACING))


def steepness(contours: Contours) -> Inequalities:
    """Constrain φ to rise away from its contour by a fraction of what a distance function does.

    Where φ went flat, specks would appear. A distance function is scaled to rise by 1 over RAMP knot spans.
    """
    levelsets, span_size, rows, floors = contours.levelsets, contours.span_size, [], []
    axes = tuple(slice(0, spans, (3 * spans + 1) * 1j) for spans in levelsets.each[0].spans)  # three points to a span
    grid = np.mgrid[axes].reshape(2, -1).T
    for number, levelset in enumerate(levelsets.each):
        values = levelset(grid * span_size)
        low = np.flatnonzero(np.abs(values) < 0.5 / RAMP)  # Half a span's rise is ample.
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
        to_crossing = np.ones(len(points))  # the distance to the nearest point at which the hidden φ has the other sign
        for side in (values < 0, values >= 0):
            to_crossing[side], _ = KDTree(points[~side]).query(points[side], distance_upper_bound=1)
        # The least |φ| is zero within one sample of a crossing, and reaches its full value half a span farther on.
        floors = SETTINGS.least_slope * np.clip(2 * (to_crossing - _SPACING), 0, 1) / RAMP

        # The hidden level set changes at a point of the wall, and that point moves with the wall.
        along_wall_normal = slopes * (normals * contours.local.normals[on_wall]).sum(axis=1)
        rates = beneath.values + scaled(contours.velocities[on_wall], rows=along_wall_normal)
        apart = floors > 0
        parts.append(Inequalities((floors - abs(values))[apart], scaled(rates, rows=-np.sign(values))[apart]))
    return Inequalities.stacked(parts, levelsets.coefficients.size)


def contours_of(levelsets: LevelSets) -> Contours:
    """Sample the zero contours of all level sets. Three of Newton's steps put the samples on them."""
    span_size = levelsets.each[0].span_size
    spacing = _SPACING * span_size.min() * 1.001  # A little more keeps rounding from doubling the samples.
    each = [sample_contour(levelset, spacing) / span_size for levelset in levelsets.each]
    sets = np.repeat(np.arange(len(each)), [len(points) for points in each])
    return Contours(levelsets, sets, np.concatenate(each)).projected().projected().projected()


@dataclass(frozen=True, eq=False)
class Motion:
    """A motion defines the variables of one step, the metric on them, and how a step changes the design."""

    contours: Contours
    ties: sparse.csr_array
    """This (coefficients, groups) matrix holds the changes of the free coefficients that symmetry and a seam allow."""
    sensitivity: Floats
    """The entries of the objective's gradient have these (coefficients,) magnitudes."""
    damping: Floats
    """These (coefficients,) factors raise the metric locally."""
    largest_multiplier: float
    """This is the largest Lagrange multiplier of any limit, or 1 if that is more."""

    @property
    def gain(self) -> float:
        """Estimate the most that the Lagrangian can change if the contours move by a span."""
        return self.largest_multiplier * float(self.weights.sum())

    @cached_property
    def basis(self) -> sparse.csr_array:
        """This (coefficients, variables) matrix has a column for each group of ties that can move a contour."""
        return self.ties[:, (self.contours.values @ self.ties).sum(axis=0) > 0]

    @cached_property
    def weights(self) -> Floats:
        """Each sample's weight w ds is about what the objective changes if that sample alone moves by a span."""
        values = self.contours.values
        density = (values @ self.sensitivity) / (values @ abs(self.contours.velocities).sum(axis=0))
        return density + SETTINGS.least_weight * (density.mean() or 1 / len(density))

    def _velocities_at(self, shift: float) -> sparse.csr_array:
        """Build the (samples, coefficients) matrix of V, this far along the contour from each sample."""
        return self.contours.moved(0, shift).projected().velocities

    @cached_property
    def _derivatives(self) -> list[sparse.csr_array]:
        """Three (samples, variables) matrices give V, and by central differences along the contour V′ and V″."""
        here = self.contours.velocities
        ahead, behind = self._velocities_at(_SPACING), self._velocities_at(-_SPACING)
        terms = [here, (ahead - behind) / (2 * _SPACING), (ahead - 2 * here + behind) / _SPACING**2]
        return [term @ self.basis for term in terms]

    def bending(self, stiffnesses: Floats) -> sparse.csr_array:
        """Return the matrix of the quadratic form Σ stiffness · V″², for (samples,) stiffnesses."""
        return self._derivatives[2].T @ scaled(self._derivatives[2], rows=stiffnesses)

    @cached_property
    def metric(self) -> sparse.csr_array:
        """Return the (variables, variables) matrix of the Sobolev norm ‖d‖²."""
        roots = np.sqrt(self.weights * (self.contours.values @ self.damping))
        weighted = sparse.vstack(
            [scaled(term, rows=SETTINGS.smoothing_length**k * roots) for k, term in enumerate(self._derivatives)]
        )
        return weighted.T @ weighted + self._idle

    @property
    def _idle(self) -> sparse.sparray:
        """Changes that move no contour have this small cost, so that the metric is definite."""
        near = (self.contours.values > 0).T
        local_weights = (near @ self.weights) / np.maximum(near.sum(axis=1), 1)
        # A variable pays for all its coefficients, or one that only grazes a contour could open holes far from it.
        sizes = abs(self.basis)
        mean_weights = (local_weights @ sizes) / ((local_weights > 0) @ sizes)
        return sparse.diags_array(SETTINGS.idle_weight * mean_weights * sizes.sum(axis=0))

    def agreement(self, change: Floats, other: Floats) -> Floats:
        """Compare two flat changes. The (coefficients,) result is 1 where their motions agree, and −1 if opposed."""
        contours = self.contours
        products = (contours.velocities @ change) * (contours.velocities @ other)
        return products @ contours.values / (np.abs(products) @ contours.values + TINY)

    def distance(self, step: Floats) -> float:
        """Return the farthest that a step of the variables moves a contour."""
        return float(np.abs(self.contours.velocities @ (self.basis @ step)).max(initial=0))

    def taken(self, step: Floats, move_limit: float | None) -> Floats:
        """Take a step of the variables, and return the flat design whose contours have moved by it.

        A long step also takes φ toward a signed distance, so that it neither flattens nor roughens.
        """
        contours, change = self.contours, self.basis @ step
        moved = contours.moved(contours.velocities @ change)
        linear = contours.levelsets.coefficients.ravel() + change
        fraction = SETTINGS.reinitialization * min(self.distance(step) / SETTINGS.largest_motion, 1) ** 2
        wanted = fraction * (_signed_distance(moved, linear) - linear)
        if move_limit:  # The other half of the limit is left for the step itself.
            wanted = np.clip(wanted, -move_limit / 2, move_limit / 2)

        # Two least-squares fits correct the linear step. `refit` gives φ its old values at the moved samples, and
        # `reinit` comes near the wanted change while it keeps those values.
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
    """Return the flat coefficients of a signed distance from the contours, with the signs of x and 1 at RAMP spans."""
    levelsets = LevelSets(x.reshape(contours.levelsets.coefficients.shape), contours.levelsets.size)
    each = []
    for number, levelset in enumerate(levelsets.each):
        places = levelset.greville_points / levelset.span_size
        distances, _ = KDTree(contours.points[contours.sets == number]).query(places, distance_upper_bound=RAMP)
        each.append(np.where(levelset.greville_values < 0, -1, 1) * np.minimum(distances / RAMP, 1))
    return np.ravel(each)
