"""Regions that stay one material, as linear constraints on the coefficients.

They are `design.keep`, the clearance of `design.enclosed`, and with holes the solid under loads
and supports. Bounding the coefficients instead would keep the interface two spans away.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.domain.chart import Chart
from bimat_iga.domain.edges import EdgeRange
from bimat_iga.domain.shapes import RAMP, signed_distance
from bimat_iga.problem.design import Keep
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.levelset import LevelSet

_MARGIN = 0.01  # spans by which each region is widened, for what φ does between the samples
_PER_SPAN = 12
_MOST_WATCHED = 120


@dataclass(frozen=True, eq=False)
class Regions:
    """rows @ coefficients ≥ floors, with one row for each sample point."""

    rows: sparse.csr_array
    floors: Floats
    bins: Ints
    """Samples with one number lie within about half a span."""

    def slack(self, x: Floats) -> Floats:
        return self.rows @ x - self.floors

    def watched(self, x: Floats, reach: float) -> Ints:
        """The tightest sample of each bin, among those that a step of this size could break."""
        slack = self.slack(x)
        near = np.flatnonzero(slack < reach)
        near = near[np.argsort(slack[near].round(12), kind="stable")]
        return near[np.sort(np.unique(self.bins[near], return_index=True)[1])[:_MOST_WATCHED]]

    def repair(self, x: Floats, low: Floats | float = -1.0, high: Floats | float = 1.0, rounds: int = 30) -> Floats:
        """Nearby flat coefficients that satisfy every sample, if these rounds find them."""
        for _ in range(rounds):
            lack = -self.slack(x)
            broken = np.flatnonzero(lack > 1e-9)
            if not len(broken):
                break
            rows = self.rows[broken]
            push = rows.T @ lack[broken] ** 2
            x = np.clip(x + 1.2 * push * (lack[broken] ** 3).sum() / max(push @ push, 1e-300), low, high)
        return x


def _lines(start: float, end: float, spacing: float) -> Floats:
    return np.linspace(start, end, int(np.ceil((end - start) / spacing)) + 1)


def _band(chart: Chart, edge_range: EdgeRange, depths: Floats, span: Floats) -> Floats:
    """(depths, n, 2) chart points at these true distances inward from a range of an edge."""
    places = _lines(edge_range.start, edge_range.end, span.min() / _PER_SPAN)
    rim, tangents, _ = chart.outline.at(edge_range.edge, places)
    points = rim + depths[:, None, None] * (tangents[:, ::-1] * [-1, 1])
    return chart.locate(points.reshape(-1, 2)).reshape(points.shape)


def _kept(keep: Keep, chart: Chart, span: Floats) -> tuple[Floats, Floats]:
    """Points in a kept shape and on its widened outline, and their depth in it."""
    size, step = np.array(chart.size), span.min()
    spacing = np.maximum(span / _PER_SPAN, size / 600)
    grid = np.stack(np.meshgrid(*(_lines(0, size[k], spacing[k]) for k in (0, 1))), axis=-1)

    def depth(points: Floats) -> Floats:
        return _MARGIN * step - signed_distance(keep, chart, points)

    depths = depth(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    rim = grid[np.abs(depths) < spacing.max()]
    for _ in range(3):
        slope = np.stack([depth(rim + 1e-6 * step * unit) - depth(rim) for unit in np.eye(2)], axis=1) / (1e-6 * step)
        rim = np.clip(rim - slope * (depth(rim) / np.maximum((slope**2).sum(axis=1), 0.1))[:, None], 0, size)
    points = np.concatenate([rim, grid[::3, ::3][depths[::3, ::3] > 0]])
    depths = depth(points)
    within = depths > -_MARGIN * step / 2
    return points[within], np.maximum(depths[within], 0)


def find_regions(problem: Problem, boundary: Boundary, start: Floats) -> Regions:
    chart, levelset = boundary.chart, LevelSet(start, boundary.chart.size)
    span = levelset.span_size
    step = float(span.min())
    samples = [(np.empty((0, 2)), np.empty(0), 1.0)]

    def add_band(edge_range: EdgeRange, width: float, only_solid: bool = False) -> None:
        depths = _lines(0, width, step / _PER_SPAN)
        points = _band(chart, edge_range, depths, span)
        points = points[:, levelset(points[0]) > 0] if only_solid else points
        samples.append((points.reshape(-1, 2), np.repeat(width - depths, points.shape[1]), 1.0))

    design = problem.design
    if design.enclosed:
        clearance = step / 2 if design.clearance is None else design.clearance
        if 2 * clearance >= min(chart.size):
            raise InputError(
                f"design.clearance leaves no room for an inclusion. Give less than {min(chart.size) / 2:g}."
            )
        for edge, length in enumerate(chart.outline.lengths):
            add_band(EdgeRange(edge, 0.0, length), clearance + _MARGIN * step)
    for keep in design.keep:
        samples.append((*_kept(keep, chart, span), 1.0 if keep.material == "matrix" else -1.0))
    if problem.materials.inclusion.void:
        for edge_range in (part for ranges in boundary.loads for part in ranges or ()):
            widened = (
                max(edge_range.start - step / 10, 0),
                min(edge_range.end + step / 10, chart.outline.lengths[edge_range.edge]),
            )
            add_band(EdgeRange(edge_range.edge, *widened), step / 10)
        for support, place in zip(problem.supports, boundary.supports, strict=True):
            if not isinstance(place, tuple):
                around = boundary.mesher.pins[place] + step / 10 * np.array(
                    [[0, 0], [1, 1], [1, -1], [-1, 1], [-1, -1]]
                )
                samples.append((np.clip(around, 0, chart.size), np.zeros(5), 1.0))
            elif support.range:
                for part in place:
                    add_band(part, step / 10, only_solid=True)

    points, depths = (np.concatenate([sample[k] for sample in samples]) for k in (0, 1))  # type: ignore[misc]
    signs = np.concatenate([np.full(len(sample[0]), sample[2]) for sample in samples])
    if (
        (signs < 0).any()
        and (signs > 0).any()
        and KDTree(points[signs > 0]).query(points[signs < 0])[0].min() < step / 10
    ):
        raise InputError(
            "design.keep asks for inclusion where matrix must stay: in another kept region, the "
            "clearance, or under a load. Move it."
        )
    indices, weights = levelset.stencils(points)
    rows = sparse.csr_array(
        ((weights * signs[:, None]).ravel(), indices.ravel(), np.arange(0, indices.size + 1, 16)),
        (len(points), start.size),
    )
    cells = np.round(2 * points / span).astype(int)
    return Regions(rows, 0.05 * np.minimum(depths / (RAMP * step), 0.3), cells[:, 1] * 10_000 + cells[:, 0])
