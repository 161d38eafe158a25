"""The regions that must stay one material, as linear inequalities on the level sets' coefficients.

Level set k is negative where material k + 1 lies, and covers the materials before it. A kept region therefore fixes the
signs of some level sets φ, and it does so at sample points on its border and within. Each value of φ is linear in the
flat coefficients x. Bounding the coefficients themselves would keep the interface two knot spans away from the region.

The constants' lengths are in knot spans. A well-scaled φ rises by 1 over RAMP spans.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.kept import CUSHION, MARGIN, SPACING, Kept, domain_polygon, kept_regions
from bimat_iga.design.projection import nearest_within
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.symmetry import Symmetry, symmetry_of
from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.outline import place_text
from bimat_iga.meshing.border import value_rows
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints, Mask, scaled
from bimat_iga.runtime.errors import InputError
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.levelset import LevelSet, LevelSets, knot_vector

_FINEST_DETAIL = 1 / 3
"""A level set resolves nothing shorter. It is the spacing of a region's inner samples, the side of the bins in which a
step watches one sample each, and the radius within which a corner is rounded if the spline cannot follow it."""
_MOST_INNER_SAMPLES = 200
"""This bound on the inner samples along a side of the chart limits the cost."""
_LEAST_SLOPE = 0.05
"""Over a region's outermost span, |φ| must rise at this share of the well-scaled slope, lest specks open in it."""
_MOST_ROUNDINGS = 12
"""So many passes may each give up the samples around the corners that are most violated."""
_ANY_SOLID = -1
MET = 1e-5
"""An inequality counts as met if it is violated by no more than this."""


def tightest_in_bins(bins: Ints, slack: Floats) -> Ints:
    """Select the sample with the least slack in each bin. Samples with equal rows of the (n, k) `bins` share one."""
    order = np.lexsort((slack.round(12), *bins.T))  # The samples are sorted by bin, and within a bin by slack.
    opens_bin = np.ones(len(order), bool)
    opens_bin[1:] = np.diff(bins[order], axis=0).any(axis=1)
    return order[opens_bin]


def _material_signs(material: int, count: int) -> dict[int, float]:
    """Give the signs that put a material at a point, by the number of the level set, of which there are `count`."""
    own = {material - 1: -1.0} if material > 0 else {}  # The background, material 0, has no level set.
    later = dict.fromkeys(range(material, count), 1.0)
    return own | later


def solid_signs(problem: Problem) -> dict[int, float]:
    """Give the signs that put some solid at a point, by the number of the level set.

    No hole may cover the point. If the background is a hole itself, the first solid must cover that.
    """
    is_void = [material.void for material in problem.materials.listed]
    first_solid = _material_signs(is_void.index(False), len(is_void) - 1)
    return {number: sign for number, sign in first_solid.items() if sign < 0 or is_void[number + 1]}


def occupation_rows(levelsets: LevelSets, material: int, points: Floats) -> sparse.csr_array:
    """Build rows for which rows @ x > 0 says that the material lies at all the (n, 2) chart points."""
    signs = _material_signs(material, len(levelsets.each))
    blocks = [sign * value_rows(levelsets, number, points) for number, sign in signs.items()]
    return sparse.csr_array(sparse.vstack(blocks))


def staying_solid(problem: Problem, levelsets: LevelSets, points: Floats) -> Inequalities:
    """Constrain a change of the design to leave a thin layer of solid around the (n, 2) chart points."""
    x = levelsets.coefficients.ravel()
    if not len(points):
        return Inequalities.stacked([], len(x))
    blocks = []
    for number, sign in solid_signs(problem).items():
        rows = sign * value_rows(levelsets, number, points)
        blocks.append(Inequalities(CUSHION / RAMP - rows @ x, -rows))
    return Inequalities.stacked(blocks, len(x))


class _Samples(NamedTuple):
    """Points of the kept regions. A point is listed once for each level set whose sign is fixed there."""

    places: Floats
    """The (n, 2) points in the chart. The other arrays are (n,)."""
    depths: Floats
    """How many knot spans each lies within its region."""
    signs: Floats
    levelsets: Ints
    regions: Ints
    materials: Ints
    """The number of the material that is kept, or _ANY_SOLID."""


@dataclass(frozen=True, eq=False)
class Regions:
    """The inequalities rows @ x ≥ lower_bounds on the flat coefficients x, with a row for each sample."""

    rows: sparse.csr_array
    lower_bounds: Floats
    samples: _Samples
    bins: Ints
    """The (samples, 4) column and row of each sample's square, its region, and its level set."""
    target: Floats
    """The flat coefficients of well-scaled level sets for the regions. They are zero outside the regions."""
    corner_circles: list[sparse.csr_array]
    """For each sharp corner, rows that are positive if a hole covers a small circle around it. That hole stays."""
    free: Mask
    """Which flat coefficients reach into the domain. The others are no design variables."""
    symmetry: Symmetry
    optional_rims: dict[int, sparse.csr_array]
    """For each ring that a design may do without, by its region, rows that are positive if a hole covers its rim."""
    warnings: tuple[str, ...] = ()

    @staticmethod
    def of_rows(rows: sparse.csr_array, lower_bounds: Floats, symmetry: Symmetry) -> "Regions":
        """Wrap the linear inequalities of a design that has no level set. Each has a bin of its own, and no place."""
        count, coefficients = rows.shape
        zeros, bins = np.zeros(count, int), np.tile(np.arange(count), (4, 1)).T
        samples = _Samples(np.zeros((count, 2)), zeros, zeros, zeros, zeros, zeros)
        target, free = np.zeros(coefficients), np.ones(coefficients, bool)
        return Regions(rows, lower_bounds, samples, bins, target, [], free, symmetry, {})

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.lower_bounds

    def with_samples(self, chosen: Mask) -> "Regions":
        samples = _Samples(*(array[chosen] for array in self.samples))
        rows, lower_bounds, bins = self.rows[chosen], self.lower_bounds[chosen], self.bins[chosen]
        return replace(self, rows=rows, lower_bounds=lower_bounds, samples=samples, bins=bins)

    def unused_rings(self, x: Floats) -> list[int]:
        """List the regions of the optional rings whose rims lie wholly in a hole of the flat design x."""
        return [region for region, rows in self.optional_rims.items() if (rows @ x).min() > 0]

    def without_rings(self, rings: list[int]) -> "Regions":
        """Drop the rings with these region numbers."""
        return self.with_samples(~np.isin(self.samples.regions, rings)) if rings else self

    def clear_of_others(self, points: Floats, material: int, distance: float) -> Mask:
        """Tell which of the (n, 2) chart points lie this far from every region that keeps another material."""
        others = self.samples.places[self.samples.materials != material]
        distances, _ = KDTree(others).query(points)
        return distances > distance

    def constraints(self, x: Floats, reach: float) -> Inequalities:
        """Select the inequalities that a step from x could violate, if it changes φ by up to `reach`."""
        slack, unused = self.slack(x), self.unused_rings(x)
        near = np.flatnonzero((slack < reach) & ~np.isin(self.samples.regions, unused))
        watched = near[tightest_in_bins(self.bins[near], slack[near])]
        # A corner's circle counts once a hole covers it, or nearly does.
        circles = [rows for rows in self.corner_circles if (rows @ x).min() > -CUSHION / RAMP]
        # The solid keeps clear of an unused rim, since a mere touch would use the support without a ring.
        rims = [self.optional_rims[region] for region in unused]
        of_rims = [rows @ x - CUSHION / RAMP for rows in rims]
        slacks = np.concatenate([slack[watched], *(rows @ x for rows in circles), *of_rims])
        return Inequalities(-slacks, -sparse.vstack([self.rows[watched], *circles, *rims], "csr"))

    def nearest(self, x: Floats, rows: sparse.csr_array, lower_bounds: Floats) -> Floats | None:
        """Find the nearest design that also has rows @ x ≥ lower_bounds, or None if the regions forbid that."""
        own_bounds = np.minimum(self.lower_bounds, self.rows @ x)  # What x violates already need only get no worse.
        all_rows, all_bounds = sparse.csr_array(sparse.vstack([self.rows, rows])), np.r_[own_bounds, lower_bounds]
        x = nearest_within(x, self.symmetry, all_rows, all_bounds)
        return x if (all_rows @ x > all_bounds - MET).all() else None

    def imposed(self, x: Floats) -> Floats:
        """Change a design so that it meets every region.

        Projection alone would press φ flat where a region is far from met. So the coefficients of the wrong sign
        there first take their well-scaled values.
        """
        violated_rows = self.rows[self.slack(x) < -_LEAST_SLOPE]
        is_involved = abs(violated_rows).sum(axis=0) > 0
        has_wrong_sign = x * self.target < 0
        x = self.symmetry.nearest(np.where(is_involved & has_wrong_sign, self.target, x))
        return nearest_within(x, self.symmetry, self.rows, self.lower_bounds)


def _depths(shape: shapely.Geometry, points: Floats) -> Floats:
    """Measure how far each of the (n, 2) points lies within the shape. A point outside gets zero."""
    inside, depths = shapely.contains_xy(shape, points), np.zeros(len(points))
    depths[inside] = shapely.distance(shape.boundary, shapely.points(points[inside]))
    return depths


def _inner_grid(levelset: LevelSet, chart: Chart) -> Floats:
    """Lay a grid over the chart, and return its (n, 2) points in the part's coordinates."""
    most = np.maximum(_MOST_INNER_SAMPLES, 2 * levelset.spans)
    columns, rows = np.minimum(levelset.spans / _FINEST_DETAIL, most).astype(int) + 1
    x, y = np.linspace(0, chart.size[0], columns), np.linspace(0, chart.size[1], rows)
    return chart.map(np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))[0]


def _sample_regions(
    problem: Problem, kept: list[Kept], levelsets: LevelSets, chart: Chart, domain: shapely.Geometry
) -> tuple[_Samples, Floats]:
    """Sample each region along its border and within. Also return the flat, well-scaled coefficients for them."""
    levelset, count = levelsets.each[0], len(levelsets.each)
    span, grid = levelset.span, _inner_grid(levelset, chart)
    coefficient_points = chart.map(levelset.greville_points.reshape(-1, 2))[0]
    target = np.zeros((count, len(coefficient_points)))
    no_floats, no_ints = np.empty(0), np.empty(0, int)
    blocks = [_Samples(np.empty((0, 2)), no_floats, no_floats, no_ints, no_ints, no_ints)]
    for region_number, region in enumerate(kept):
        part = region.shape.intersection(domain.buffer(MARGIN * span / 5))
        border = shapely.segmentize(part.simplify(MARGIN * span / 10), SPACING * span)
        points = np.r_[shapely.get_coordinates(border), grid[shapely.contains_xy(part, grid)]]
        places, depths = chart.locate(points), _depths(region.shape, points) / span
        well_scaled = np.minimum(_depths(region.shape, coefficient_points) / (RAMP * span), 1)
        if region.material is None:
            material, signs = _ANY_SOLID, solid_signs(problem)
        else:
            material, signs = region.material, _material_signs(region.material, count)
        for number, sign in signs.items():
            target[number] = np.where(well_scaled > np.abs(target[number]), sign * well_scaled, target[number])
            labels = [np.full(len(points), label) for label in (sign, number, region_number, material)]
            blocks.append(_Samples(places, depths, *labels))
    return _Samples(*map(np.concatenate, zip(*blocks, strict=True))), target.ravel()


def _reaching_domain(levelset: LevelSet, chart: Chart, domain: shapely.Geometry) -> Mask:
    """Tell which of one level set's flat coefficients have a B-spline that reaches into the domain."""
    if chart.domain.four_sided:
        return np.ones(levelset.coefficients.size, bool)
    x, y = (chart.origin[k] + chart.size[k] * knot_vector(int(levelset.spans[k])) for k in (0, 1))
    supports = shapely.box(x[:-4], y[:-4, None], x[4:], y[4:, None])  # A cubic B-spline covers four knot intervals.
    inner = domain.buffer(-MARGIN * levelset.span)
    shapely.prepare(inner)
    return shapely.intersects(inner, supports).ravel()


def _corner_circle(problem: Problem, chart: Chart, levelsets: LevelSets, corner: Floats) -> sparse.csr_array:
    """Build rows that are positive if a hole covers a small circle around the corner. A wider one costs mass."""
    angles, radius = np.linspace(0, 2 * np.pi, 16, endpoint=False), CUSHION / 3 * levelsets.span
    points = chart.locate(corner[None]) + radius * np.c_[np.cos(angles), np.sin(angles)]
    return occupation_rows(levelsets, problem.materials.hole or 0, np.clip(points, 0, chart.size))


def _optional_rims(
    problem: Problem, kept: list[Kept], chart: Chart, levelsets: LevelSets
) -> dict[int, sparse.csr_array]:
    """Build, for each optional ring by its region's number, rows that are positive if a hole covers its whole rim."""
    rims, spacing = {}, _FINEST_DETAIL * levelsets.span
    for number, region in enumerate(kept):
        if rim := region.optional_rim:
            samples = shapely.line_interpolate_point(rim, np.arange(0, rim.length, min(spacing, rim.length / 8)))
            points = chart.locate(shapely.get_coordinates(samples))
            rims[number] = occupation_rows(levelsets, problem.materials.hole or 0, points)
    return rims


def _without_sharp_corners(regions: Regions, names: list[str], chart: Chart, span: float) -> Regions:
    """Drop the samples that no design can meet, and warn. They lie where rival regions touch in a sharp corner."""
    symmetry, corners = regions.symmetry, list[str]()
    for _ in range(_MOST_ROUNDINGS):
        best_design = nearest_within(symmetry.nearest(regions.target), symmetry, regions.rows, regions.lower_bounds)
        violations = -regions.slack(best_design)
        if violations.max(initial=0) <= MET:
            warning = "The interface rounds off the corner of {}. Raise design.spans to make it sharper."
            return replace(regions, warnings=tuple(warning.format(corner) for corner in dict.fromkeys(corners)))
        worst, places, owners = int(violations.argmax()), regions.samples.places, regions.samples.regions
        x, y = chart.map(places[[worst]])[0][0]
        corners.append(f"{names[owners[worst]]} near {place_text(complex(x, y), 1000 * chart.outline.size)}")
        to_violated, _ = KDTree(places[violations > violations[worst] / 2]).query(places)
        stays = to_violated > _FINEST_DETAIL * span
        if len(np.setdiff1d(owners, owners[stays])):  # A whole region would be lost.
            break
        regions = regions.with_samples(stays)
    raise InputError(
        f"design.spans are too few to tell {corners[0]} from the region beside it. Raise them, or move the two apart."
    )


def find_regions(problem: Problem, boundary: Boundary, shape: tuple[int, ...], corners: Floats) -> Regions:
    """State the kept regions for coefficients of this shape. The solid is to stay clear of the (n, 2) sharp corners."""
    chart = boundary.chart
    levelsets = LevelSets(np.zeros(shape), chart.size)
    span = levelsets.span
    kept, domain = kept_regions(problem, boundary, corners, span), domain_polygon(chart, span)
    samples, target = _sample_regions(problem, kept, levelsets, chart, domain)
    # The offset keeps the samples of the inner grid off the bins' sides, where rounding would pick their bin.
    squares = np.floor(samples.places / (_FINEST_DETAIL * span) + 0.5 + MARGIN).astype(int)
    all_kept = shapely.union_all([region.shape for region in kept])
    is_unkept = ~shapely.dwithin(all_kept, shapely.points(corners), CUSHION * span)
    reaching = np.tile(_reaching_domain(levelsets.each[0], chart, domain), len(levelsets.each))
    regions = Regions(
        rows=scaled(value_rows(levelsets, samples.levelsets, samples.places), rows=samples.signs),
        lower_bounds=_LEAST_SLOPE * np.minimum(samples.depths, 1) / RAMP,
        samples=samples,
        bins=np.c_[squares, samples.regions, samples.levelsets],
        target=target,
        corner_circles=[_corner_circle(problem, chart, levelsets, corner) for corner in corners[is_unkept]],
        free=reaching,
        symmetry=symmetry_of(problem),
        optional_rims=_optional_rims(problem, kept, chart, levelsets),
    )
    if len(set(samples.signs)) < 2:  # Inequalities of one sign cannot conflict.
        return regions
    return _without_sharp_corners(regions, [region.name for region in kept], chart, span)
