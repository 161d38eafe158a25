"""Regions that stay one material, as linear inequalities on the coefficients.

Each claim (see claims.py) fixes the sign of φ at sample points on its border and within. Bounding the coefficients
instead would keep the interface two spans away. A supported edge is not claimed: it only keeps a foothold of solid.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.domain.chart import Chart
from bimat_iga.domain.outline import place_text
from bimat_iga.domain.shapes import RAMP
from bimat_iga.meshing.border import value_rows
from bimat_iga.optimization.claims import MARGIN, SPACING, Claim, domain_polygon, points_along, settled_claims
from bimat_iga.optimization.corners import corners_to_relieve
from bimat_iga.optimization.goals import Goals
from bimat_iga.optimization.mma import PRICE, Inequalities
from bimat_iga.optimization.projection import nearest_within
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints, Mask, scaled
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.levelset import LevelSet, LevelSets, knot_vector

# Lengths are in knot spans.
_INNER_SPACING = 1 / 4  # of the samples within a claim, where their floors leave φ room
_MOST_INNER = 200  # samples along a side of the chart, which bounds the cost
_BIN = 1 / 3  # the tightest sample in a square of this side stands for the others in a step
_LEAST_SLOPE = 0.05  # share of a well-scaled φ's rise that is asked within a claim, so that no speck opens there
_DEEPEST = 1.0  # from this depth on, the floor stays level
_FOOTHOLD = 0.1  # the depth of solid that a supported edge keeps at one place, and of hole that a corner keeps
_MET = 1e-5  # a sample that lacks no more of its floor counts as met
_ROUNDED = 0.3  # around a corner that the spline cannot follow, the samples within this distance are given up
_MOST_ROUNDINGS = 12  # passes; each gives up the worst corners
_NUDGES = 30
_REGION_PRICE = 10 * PRICE  # regions are never traded for a limit


def tightest_in_bins(cells: Ints, slack: Floats) -> Ints:
    """The number of the sample with the least (n,) slack, for each distinct row of the (n, k) cells."""
    order = np.lexsort((slack.round(12), *cells.T))
    return order[np.diff(cells[order], axis=0, prepend=cells[order[:1]] - 1).any(axis=1)]


def _signs(material: int, count: int) -> dict[int, float]:
    """By number, the signs that `count` level sets must have where the material lies: no later one may cover it."""
    return {number: -1.0 if number < material else 1.0 for number in range(max(material - 1, 0), count)}


def _solid_signs(problem: Problem) -> dict[int, float]:
    """The same for any solid: no hole covers it, and a background of air has the first solid upon it."""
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
    """(samples, 4) each one's bin, its claim and its level set."""
    places: Floats
    """(samples, 2) in the chart."""
    materials: Ints
    """(samples,) the number of the material that is claimed, or −1 for any solid."""
    target: Floats
    """What a well-scaled level set would be in the claims, for each flat coefficient; zero outside them."""
    footholds: list[sparse.csr_array]
    """The rows of the samples of each supported edge, or of a corner in a hole. Once one is positive, one stays so."""
    free: Mask
    """The flat coefficients that reach into the domain. The others are no design variables."""
    warnings: tuple[str, ...] = ()

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.floors

    def __getitem__(self, samples: Mask) -> "Regions":
        names = "rows", "floors", "cells", "places", "materials"
        return replace(self, **{name: getattr(self, name)[samples] for name in names})

    def clear_of_claims(self, points: Floats, material: int, distance: float) -> Mask:
        """Which of (n, 2) chart points lie this far from every claim for another material."""
        return KDTree(self.places[self.materials != material]).query(points)[0] > distance

    def inequalities(self, x: Floats, reach: float) -> Inequalities:
        """Those that a step of this size from x could break."""
        slack = self.slack(x)
        near = np.flatnonzero(slack < reach)
        watched = near[tightest_in_bins(self.cells[near], slack[near])]
        held = [rows[[(rows @ x).argmax()]] for rows in self.footholds if (rows @ x).max() > 0]
        slack = np.r_[slack[watched], [max((row @ x)[0] - _FOOTHOLD / RAMP, 0) for row in held]]
        rows = sparse.csr_array(sparse.vstack([self.rows[watched], *held]))
        return Inequalities(rows, slack, np.full(len(slack), _REGION_PRICE))

    def nudged(self, x: Floats, low: Floats, high: Floats) -> Floats:
        """A step's design, moved within its bounds to mend the samples that the step did not watch."""
        for _ in range(_NUDGES):
            lack = -self.slack(x)
            broken = np.flatnonzero(lack > _MET / 100)
            if not len(broken):
                break
            push = self.rows[broken].T @ lack[broken] ** 2
            x = np.clip(x + push * (lack[broken] ** 3).sum() / (push @ push), low, high)
        return x

    def nearest(self, x: Floats, mirror: sparse.csr_array, rows: sparse.csr_array, floors: Floats) -> Floats | None:
        """The nearest design that also has rows @ x ≥ floors, or None if the regions forbid that."""
        kept = np.minimum(self.floors, self.rows @ x)
        rows, floors = sparse.csr_array(sparse.vstack([self.rows, rows])), np.r_[kept, floors]
        x = nearest_within(x, mirror, rows, floors)
        return x if (rows @ x > floors - _MET).all() else None

    def imposed(self, x: Floats, mirror: sparse.csr_array) -> Floats:
        """The design with every claim met. Where one is broken, φ gets its usual slope and is not just pressed flat."""
        broken = abs(self.rows[self.slack(x) < -_LEAST_SLOPE]).sum(axis=0) > 0
        x = mirror @ np.where(broken & (x * self.target < 0), self.target, x)
        return nearest_within(x, mirror, self.rows, self.floors)


def _depths(shape: shapely.Geometry, points: Floats) -> Floats:
    """(n,) how far the points lie within the shape; zero outside."""
    inside, depths = shapely.contains_xy(shape, points), np.zeros(len(points))
    depths[inside] = shapely.distance(shape.boundary, shapely.points(points[inside]))
    return depths


def _samples(claim: Claim, domain: shapely.Geometry, grid: Floats, span: float) -> Floats:
    """(n, 2) on the border of the claim's part of the domain, and those of the grid that lie within."""
    part = claim.shape.intersection(domain)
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


def _footholds(goals: Goals, boundary: Boundary, levelsets: LevelSets) -> Iterator[sparse.csr_array]:
    problem, chart, spacing = goals.problem, boundary.chart, SPACING * levelsets.each[0].span_size.min()
    if (hole := problem.materials.hole) is None:
        return
    for corner in chart.locate(corners_to_relieve(goals, chart)):
        yield -value_rows(levelsets, hole - 1, corner[None])
    for ranges in boundary.supports:
        if isinstance(ranges, tuple):
            points = np.concatenate([points_along(chart, part, spacing) for part in ranges])
            for number, sign in _solid_signs(problem).items():
                yield sign * value_rows(levelsets, number, chart.locate(points))


def _attainable(regions: Regions, claims: list[Claim], chart: Chart, mirror: sparse.csr_array, span: float) -> Regions:
    """The regions without the samples at corners that are too sharp for the spline, and a warning for those."""
    corners: list[str] = []
    for _ in range(_MOST_ROUNDINGS):
        lack = -regions.slack(nearest_within(mirror @ regions.target, mirror, regions.rows, regions.floors))
        if lack.max(initial=0) <= _MET:
            cure = "Raise design.spans to make it sharper."
            told = [f"The interface rounds off the corner of {corner}. {cure}" for corner in dict.fromkeys(corners)]
            return replace(regions, warnings=tuple(told))
        worst = int(lack.argmax())
        place = place_text(complex(*chart.map(regions.places[[worst]])[0][0]), 1000 * chart.outline.size)
        corners.append(f"{claims[regions.cells[worst, 2]].name} near {place}")
        kept = KDTree(regions.places[lack > lack[worst] / 2]).query(regions.places)[0] > _ROUNDED * span
        if len(np.setdiff1d(regions.cells[:, 2], regions.cells[kept, 2])):
            break
        regions = regions[kept]
    raise InputError(
        f"design.spans are too few to tell {corners[0]} from the region beside it. Raise them, or move the two apart."
    )


def _grid(levelset: LevelSet, chart: Chart) -> Floats:
    """(n, 2) points of the plane, from which the claims take their inner samples."""
    counts = np.minimum(levelset.spans / _INNER_SPACING, np.maximum(_MOST_INNER, 2 * levelset.spans)).astype(int) + 1
    return chart.map(np.stack(np.meshgrid(*map(np.linspace, (0, 0), chart.size, counts)), axis=-1).reshape(-1, 2))[0]


def find_regions(goals: Goals, boundary: Boundary, shape: tuple[int, ...], mirror: sparse.csr_array) -> Regions:
    """For designs of this shape, whose mirror images are averaged by `mirror`."""
    problem, chart, levelsets = goals.problem, boundary.chart, LevelSets(np.zeros(shape), boundary.chart.size)
    levelset, count = levelsets.each[0], len(levelsets.each)
    span = float(levelset.span_size.min())
    claims, domain = settled_claims(problem, boundary, span), domain_polygon(chart, span)
    grid, greville = _grid(levelset, chart), chart.map(levelset.greville_points.reshape(-1, 2))[0]

    target, blocks = np.zeros((count, len(greville))), [np.empty((0, 7))]
    for owner, claim in enumerate(claims):
        points = _samples(claim, domain.buffer(MARGIN * span / 5), grid, span)
        samples = np.c_[chart.locate(points), _depths(claim.shape, points) / span]
        rise = np.minimum(_depths(claim.shape, greville) / (RAMP * span), 1)
        material = -1 if claim.material is None else claim.material
        for number, sign in (_solid_signs(problem) if material < 0 else _signs(material, count)).items():
            target[number] = np.where(rise > np.abs(target[number]), sign * rise, target[number])
            blocks.append(np.c_[samples, np.tile([sign, owner, number, material], (len(samples), 1))])
    places, (depths, signs), numbers = np.split(np.concatenate(blocks).T, [2, 4])
    owners, sets, materials = numbers.astype(int)

    regions = Regions(
        scaled(value_rows(levelsets, sets, places.T), rows=signs),
        _LEAST_SLOPE * np.minimum(depths, _DEEPEST) / RAMP,
        np.c_[np.floor(places.T / (_BIN * span) + 0.5 + MARGIN).astype(int), owners, sets],
        places.T,
        materials,
        target.ravel(),
        [*_footholds(goals, boundary, levelsets)],
        mirror @ np.tile(_free(levelset, chart, domain), count) > 0,
    )
    return _attainable(regions, claims, chart, mirror, span) if len(set(signs)) > 1 else regions
