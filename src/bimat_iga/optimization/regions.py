"""Regions that stay one material, as linear inequalities on the coefficients.

Each claim (see claims.py) fixes the sign of φ at sample points on its border and within. Bounding the coefficients
instead would keep the interface two spans away. A supported edge is not claimed: it only keeps a foothold of solid.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import shapely
from scipy import sparse

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.domain.chart import Chart
from bimat_iga.domain.outline import place_text
from bimat_iga.domain.shapes import RAMP
from bimat_iga.meshing.widths import value_rows
from bimat_iga.optimization.claims import MARGIN, SPACING, Claim, domain_polygon, points_along, settled_claims
from bimat_iga.optimization.mma import PRICE, Inequalities
from bimat_iga.optimization.projection import nearest_within
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.levelset import LevelSet, knot_vector

# Lengths are in knot spans.
_INNER_SPACING = 1 / 4  # of the samples within a claim, where their floors leave φ room
_MOST_INNER = 200  # samples along a side of the chart, which bounds the cost
_BIN = 1 / 3  # the tightest sample in a square of this side stands for the others in a step
_LEAST_SLOPE = 0.05  # share of a well-scaled φ's rise that is asked within a claim, so that no speck opens there
_DEEPEST = 1.0  # from this depth on, the floor stays level
_FOOTHOLD = 0.1  # the depth of solid that a supported edge keeps at one place
_MET = 1e-5  # a sample that lacks no more of its floor counts as met
_ROUNDED = 0.3  # around a corner that the spline cannot follow, the samples within this distance are given up
_MOST_ROUNDINGS = 12  # passes; each gives up the worst corners
_NUDGES = 30
_REGION_PRICE = 10 * PRICE  # regions are never traded for a limit


def tightest_in_bins(cells: Ints, slack: Floats) -> Ints:
    """The number of the sample with the least (n,) slack, for each distinct row of the (n, k) cells."""
    order = np.lexsort((slack.round(12), *cells.T))
    return order[np.diff(cells[order], axis=0, prepend=cells[order[:1]] - 1).any(axis=1)]


@dataclass(frozen=True, eq=False)
class Regions:
    """rows @ x ≥ floors for the flat coefficients x, with a row for each sample."""

    rows: sparse.csr_array
    floors: Floats
    cells: Ints
    """(samples, 3) each one's bin, and its claim."""
    target: Floats
    """What a well-scaled level set would be in the claims, for each flat coefficient; zero outside them."""
    footholds: list[sparse.csr_array]
    """For each supported edge, the rows of its samples. One of them stays positive."""
    free: Mask
    """The flat coefficients that reach into the domain. The others are no design variables."""
    warnings: tuple[str, ...] = ()

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.floors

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


def _footholds(problem: Problem, boundary: Boundary, levelset: LevelSet) -> Iterator[sparse.csr_array]:
    chart, spacing = boundary.chart, SPACING * levelset.span_size.min()
    for ranges in boundary.supports if any(material.void for material in problem.materials.listed) else ():
        if isinstance(ranges, tuple):
            points = np.concatenate([points_along(chart, part, spacing) for part in ranges])
            yield value_rows(levelset, chart.locate(points))


def _attainable(regions: Regions, points: Floats, names: list[str], mirror: sparse.csr_array, span: float) -> Regions:
    """The regions without the (samples, 2) points at corners too sharp for the spline, and a warning for those."""
    places: list[str] = []
    for _ in range(_MOST_ROUNDINGS):
        lack = -regions.slack(nearest_within(mirror @ regions.target, mirror, regions.rows, regions.floors))
        if lack.max(initial=0) <= _MET:
            cure = "Raise design.spans to make it sharper."
            told = [f"The interface rounds off the corner of {place}. {cure}" for place in dict.fromkeys(places)]
            return replace(regions, warnings=tuple(told))
        worst = int(lack.argmax())
        place = place_text(complex(*points[worst]), 1e4 * span)
        places.append(f"{names[regions.cells[worst, 2]]} near {place}")
        corners = shapely.MultiPoint(points[lack > lack[worst] / 2])
        kept = ~shapely.dwithin(corners, shapely.points(points), _ROUNDED * span)
        lost = np.setdiff1d(regions.cells[:, 2], regions.cells[kept, 2])
        if len(lost):
            break
        points = points[kept]
        regions = replace(regions, rows=regions.rows[kept], floors=regions.floors[kept], cells=regions.cells[kept])
    raise InputError(
        f"design.spans are too few to tell {places[0]} from the region beside it. Raise them, or move the two apart."
    )


def find_regions(problem: Problem, boundary: Boundary, shape: tuple[int, ...], mirror: sparse.csr_array) -> Regions:
    """For designs of this shape, whose mirror images are averaged by `mirror`."""
    chart = boundary.chart
    levelset = LevelSet(np.zeros(shape[-2:]), chart.size)
    span = float(levelset.span_size.min())
    claims, domain = settled_claims(problem, boundary, span), domain_polygon(chart, span)
    counts = np.minimum(levelset.spans / _INNER_SPACING, np.maximum(_MOST_INNER, 2 * levelset.spans)).astype(int) + 1
    grid = np.stack(np.meshgrid(*map(np.linspace, (0, 0), chart.size, counts)), axis=-1).reshape(-1, 2)
    grid, greville = chart.map(grid)[0], chart.map(levelset.greville_points.reshape(-1, 2))[0]

    samples = [_samples(claim, domain.buffer(MARGIN * span / 5), grid, span) for claim in claims]
    signs = np.array([-1.0 if claim.material else 1.0 for claim in claims])
    owners = np.repeat(np.arange(len(claims)), [len(points) for points in samples])
    points = np.concatenate([np.empty((0, 2)), *samples])
    depths = np.concatenate([[], *(_depths(claim.shape, own) for claim, own in zip(claims, samples, strict=True))])
    target = np.zeros(len(greville))
    for claim, sign in zip(claims, signs, strict=True):
        within = _depths(claim.shape, greville) / (RAMP * span)
        target = np.where(within > np.abs(target), sign * np.minimum(within, 1), target)

    regions = Regions(
        sparse.csr_array(sparse.diags_array(signs[owners]) @ value_rows(levelset, chart.locate(points))),
        _LEAST_SLOPE * np.minimum(depths / span, _DEEPEST) / RAMP,
        np.c_[np.floor(points / (_BIN * span) + 0.5 + MARGIN).astype(int), owners],
        target,
        [*_footholds(problem, boundary, levelset)],
        mirror @ _free(levelset, chart, domain) > 0,
    )
    contested = len(set(signs)) > 1
    return _attainable(regions, points, [claim.name for claim in claims], mirror, span) if contested else regions
