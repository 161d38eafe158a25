"""The kept regions of `kept.py`, as linear inequalities on the coefficients.

Each fixes the sign of φ at sample points on its border and within. Bounding the coefficients instead would keep the
interface two spans away.
"""

from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.design.kept import CUSHION, MARGIN, SPACING, Kept, domain_polygon, kept_regions
from bimat_iga.design.projection import nearest_within
from bimat_iga.design.starts.shapes import RAMP
from bimat_iga.design.symmetry import mirror_matrix
from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.outline import place_text
from bimat_iga.meshing.border import value_rows
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints, Mask, scaled
from bimat_iga.runtime.errors import InputError
from bimat_iga.runtime.inequalities import Inequalities
from bimat_iga.splines.levelset import LevelSet, LevelSets, knot_vector

_GRAIN = 1 / 3
"""The finest detail of a level set. A region's inner samples lie this far apart, a step watches the tightest sample in
a square of this side, and a corner that the spline cannot follow is rounded within this distance."""
_MOST_INNER = 200
"""The most inner samples along a side of the chart, which bounds the cost."""
_LEAST_SLOPE = 0.05
"""The share of a well-scaled φ's rise that is asked in a region, up to a depth of 1, so that no speck opens there."""
_MOST_ROUNDINGS = 12
"""Each of these passes gives up the worst corners."""
MET = 1e-5
"""A sample that lacks no more of its floor counts as met."""


def tightest_in_bins(cells: Ints, slack: Floats) -> Ints:
    """The number of the sample with the least (n,) slack, for each distinct row of the (n, k) cells."""
    order = np.lexsort((slack.round(12), *cells.T))
    return order[np.diff(cells[order], axis=0, prepend=cells[order[:1]] - 1).any(axis=1)]


def _signs(material: int, count: int) -> dict[int, float]:
    """By number, the signs that `count` level sets must have where the material lies: no later one may cover it."""
    return {number: -1.0 if number < material else 1.0 for number in range(max(material - 1, 0), count)}


def solid_signs(problem: Problem) -> dict[int, float]:
    """The signs that the level sets must have where any solid lies: no hole covers it, and a background of air has the
    first solid upon it."""
    void = [material.void for material in problem.materials.listed]
    first = void.index(False)
    return {number: sign for number, sign in _signs(first, len(void) - 1).items() if sign < 0 or void[number + 1]}


def holding(levelsets: LevelSets, material: int, points: Floats) -> sparse.csr_array:
    """Rows whose products with the flat design are all positive if the material lies at the (n, 2) chart points."""
    signs = _signs(material, len(levelsets.each)).items()
    return sparse.csr_array(sparse.vstack([sign * value_rows(levelsets, number, points) for number, sign in signs]))


@dataclass(frozen=True, eq=False)
class Regions:
    """rows @ x ≥ floors for the flat coefficients x, with a row for each sample."""

    rows: sparse.csr_array
    floors: Floats
    cells: Ints
    """(samples, 4) each one's bin, its region and its level set."""
    places: Floats
    """(samples, 2) in the chart."""
    materials: Ints
    """(samples,) the number of the material that is kept, or −1 for any solid."""
    target: Floats
    """What a well-scaled level set would be in the regions, for each flat coefficient; zero outside them."""
    corners: list[sparse.csr_array]
    """The rows of a small ring of samples around each sharp corner. Once they are in a hole, all stay so."""
    free: Mask
    """The flat coefficients that reach into the domain. The others are no design variables."""
    mirror: sparse.csr_array
    """(coefficients, coefficients): takes a flat design to the mean of its mirror images."""
    warnings: tuple[str, ...] = ()

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.floors

    def __getitem__(self, samples: Mask) -> "Regions":
        names = "rows", "floors", "cells", "places", "materials"
        return replace(self, **{name: getattr(self, name)[samples] for name in names})

    def clear_of_others(self, points: Floats, material: int, distance: float) -> Mask:
        """Which of (n, 2) chart points lie this far from every region for another material."""
        return KDTree(self.places[self.materials != material]).query(points)[0] > distance

    def constraints(self, x: Floats, reach: float) -> Inequalities:
        """The inequalities that a step of this size from x could break."""
        slack = self.slack(x)
        near = np.flatnonzero(slack < reach)
        watched = near[tightest_in_bins(self.cells[near], slack[near])]
        rings = [rows for rows in self.corners if (rows @ x).min() > -CUSHION / RAMP]
        slacks = np.concatenate([slack[watched], *(rows @ x for rows in rings)])
        return Inequalities(-slacks, -sparse.vstack([self.rows[watched], *rings], "csr"))

    def nearest(self, x: Floats, rows: sparse.csr_array, floors: Floats) -> Floats | None:
        """The nearest design that also has rows @ x ≥ floors, or None if the regions forbid that."""
        kept = np.minimum(self.floors, self.rows @ x)
        rows, floors = sparse.csr_array(sparse.vstack([self.rows, rows])), np.r_[kept, floors]
        x = nearest_within(x, self.mirror, rows, floors)
        return x if (rows @ x > floors - MET).all() else None

    def imposed(self, x: Floats) -> Floats:
        """The design with every region met.

        Where one is broken, φ gets its usual slope and is not just pressed flat.
        """
        broken = abs(self.rows[self.slack(x) < -_LEAST_SLOPE]).sum(axis=0) > 0
        x = self.mirror @ np.where(broken & (x * self.target < 0), self.target, x)
        return nearest_within(x, self.mirror, self.rows, self.floors)


def _depths(shape: shapely.Geometry, points: Floats) -> Floats:
    """(n,) how far the points lie within the shape; zero outside."""
    inside, depths = shapely.contains_xy(shape, points), np.zeros(len(points))
    depths[inside] = shapely.distance(shape.boundary, shapely.points(points[inside]))
    return depths


def _samples(region: Kept, domain: shapely.Geometry, grid: Floats, span: float) -> Floats:
    """(n, 2) on the border of the region's part of the domain, and those of the grid that lie within."""
    part = region.shape.intersection(domain)
    border = shapely.get_coordinates(shapely.segmentize(part.simplify(MARGIN * span / 10), SPACING * span))
    return np.r_[border, grid[shapely.contains_xy(part, grid)]]


def _free(levelset: LevelSet, chart: Chart, domain: shapely.Geometry) -> Mask:
    if chart.domain.four_sided:
        return np.ones(levelset.coefficients.size, bool)
    x, y = (chart.origin[k] + chart.size[k] * knot_vector(int(levelset.spans[k])) for k in (0, 1))
    supports = shapely.box(x[:-4], y[:-4, None], x[4:], y[4:, None])
    inner = domain.buffer(-MARGIN * levelset.span_size.min())
    shapely.prepare(inner)
    return shapely.intersects(inner, supports).ravel()


def _ring(problem: Problem, chart: Chart, levelsets: LevelSets, corner: Floats) -> sparse.csr_array:
    """Rows that are positive where a hole covers a ring around the corner. A wider ring would cost mass."""
    angles, radius = np.linspace(0, 2 * np.pi, 16, endpoint=False), CUSHION / 3 * levelsets.each[0].span_size.min()
    points = chart.locate(corner[None]) + radius * np.c_[np.cos(angles), np.sin(angles)]
    return holding(levelsets, problem.materials.hole or 0, np.clip(points, 0, chart.size))


def _attainable(regions: Regions, names: list[str], chart: Chart, span: float) -> Regions:
    """The regions without the samples at corners that are too sharp for the spline, and a warning for those."""
    mirror, corners = regions.mirror, list[str]()
    for _ in range(_MOST_ROUNDINGS):
        lack = -regions.slack(nearest_within(mirror @ regions.target, mirror, regions.rows, regions.floors))
        if lack.max(initial=0) <= MET:
            cure = "Raise design.spans to make it sharper."
            told = [f"The interface rounds off the corner of {corner}. {cure}" for corner in dict.fromkeys(corners)]
            return replace(regions, warnings=tuple(told))
        worst = int(lack.argmax())
        place = place_text(complex(*chart.map(regions.places[[worst]])[0][0]), 1000 * chart.outline.size)
        corners.append(f"{names[regions.cells[worst, 2]]} near {place}")
        kept = KDTree(regions.places[lack > lack[worst] / 2]).query(regions.places)[0] > _GRAIN * span
        if len(np.setdiff1d(regions.cells[:, 2], regions.cells[kept, 2])):
            break
        regions = regions[kept]
    raise InputError(
        f"design.spans are too few to tell {corners[0]} from the region beside it. Raise them, or move the two apart."
    )


def _grid(levelset: LevelSet, chart: Chart) -> Floats:
    """(n, 2) points of the plane, from which the regions take their inner samples."""
    counts = np.minimum(levelset.spans / _GRAIN, np.maximum(_MOST_INNER, 2 * levelset.spans)).astype(int) + 1
    return chart.map(np.stack(np.meshgrid(*map(np.linspace, (0, 0), chart.size, counts)), axis=-1).reshape(-1, 2))[0]


def find_regions(problem: Problem, boundary: Boundary, shape: tuple[int, ...], corners: Floats) -> Regions:
    """Sample the kept regions for designs of this shape. The solid is to stay clear of the (n, 2) corners."""
    chart, mirror = boundary.chart, mirror_matrix(shape, problem.design.symmetry)
    levelsets = LevelSets(np.zeros(shape), chart.size)
    levelset, count = levelsets.each[0], len(levelsets.each)
    span = float(levelset.span_size.min())
    kept, domain = kept_regions(problem, boundary, corners, span), domain_polygon(chart, span)
    grid, greville = _grid(levelset, chart), chart.map(levelset.greville_points.reshape(-1, 2))[0]

    target, blocks = np.zeros((count, len(greville))), [np.empty((0, 7))]
    for owner, region in enumerate(kept):
        points = _samples(region, domain.buffer(MARGIN * span / 5), grid, span)
        samples = np.c_[chart.locate(points), _depths(region.shape, points) / span]
        rise = np.minimum(_depths(region.shape, greville) / (RAMP * span), 1)
        material = -1 if region.material is None else region.material
        for number, sign in (solid_signs(problem) if material < 0 else _signs(material, count)).items():
            target[number] = np.where(rise > np.abs(target[number]), sign * rise, target[number])
            blocks.append(np.c_[samples, np.tile([sign, owner, number, material], (len(samples), 1))])
    places, (depths, signs), numbers = np.split(np.concatenate(blocks).T, [2, 4])
    owners, sets, materials = numbers.astype(int)

    taken = shapely.union_all([region.shape for region in kept])
    is_free = ~shapely.dwithin(taken, shapely.points(corners), CUSHION * span)
    regions = Regions(
        scaled(value_rows(levelsets, sets, places.T), rows=signs),
        _LEAST_SLOPE * np.minimum(depths, 1) / RAMP,
        np.c_[np.floor(places.T / (_GRAIN * span) + 0.5 + MARGIN).astype(int), owners, sets],
        places.T,
        materials,
        target.ravel(),
        [_ring(problem, chart, levelsets, corner) for corner in corners[is_free]],
        mirror @ np.tile(_free(levelset, chart, domain), count) > 0,
        mirror,
    )
    if len(set(signs)) < 2:
        return regions
    return _attainable(regions, [region.name for region in kept], chart, span)
