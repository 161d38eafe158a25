"""The frame of a four-sided domain: a regular grid over the chart, each cell the root of a balanced quadtree.

6---5---4---+
|       |   |       A cell's ring has eight places. The even ones are its corners.
7       3---+       An odd one holds a vertex only where the neighbour is finer,
|       |   |       as place 3 does here.
0---1---2---+
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.meshing.frame.walls import SLIVER, Clearance
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import MATRIX

DEEPEST = 18
"""The deepest level of the tree."""
_CELL = 1 << (DEEPEST + 1)
"""The side of a coarsest cell in integer coordinates. Even the deepest cell has whole midpoints."""
_ROW = 1 << 31
"""A pair of integer coordinates is kept as one key, y × _ROW + x. Keys add and scale as the pairs do."""
_RING = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]])
"""The places of a ring, in half cells."""
_CHILDREN = np.array([0, 1, _ROW, _ROW + 1])
"""The keys of a cell's four children, less twice its own."""
_ITSELF_AND_NEIGHBOURS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_HALO = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 8
"""A point splits every cell within an eighth of a cell, so that one on a lattice line refines both sides."""
_SAME_TICK = 4
"""Pins within this many of the deepest cells of each other share a lattice line."""
_ON_LIP = 8
"""A pin within this many of the deepest cells of a seam lies on it."""
_CELLS_BETWEEN_TICKS = 1.99
"""Ticks two cells apart stay apart when each moves to the nearest line. It is just under 2 to allow for rounding."""


@dataclass(frozen=True, eq=False)
class Axis:
    """A piecewise linear map between one coordinate of the lattice and of the chart."""

    ticks: Floats
    """Lattice coordinates, in coarse cells, of the two ends and the hard_points."""
    places: Floats
    """Where those ticks lie in the chart."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A `Frame` whose cells are stretched a little along each axis, so that every pin is a vertex."""

    size: tuple[float, float]
    counts: Ints
    """(2,) cells along x and y."""
    axes: tuple[Axis, Axis]
    hard_points: Floats
    pin_levels: Ints
    """(hard_points,) quadtree level on which each pin becomes a vertex."""
    curves: Ints
    seam: int | None
    outline: None = None

    @property
    def cell(self) -> float:
        return float((np.array(self.size) / self.counts).max())

    @property
    def inner(self) -> Mask:
        return ((self.hard_points > 0) & (self.hard_points < self.size)).all(axis=1)

    def contains(self, points: Floats) -> Mask:
        return np.ones(len(points), bool)

    def clearances(self, points: Floats) -> list[Clearance]:
        """From the nearer of the left and right sides, and from the nearer of the other two."""
        gaps = np.minimum(points, self.size - points)
        inward = np.where(gaps == points, 1.0, -1.0)
        if self.seam is not None:  # The strip along a seam goes on beyond it, and is no sliver.
            gaps[:, self.seam] = np.maximum(gaps[:, self.seam], SLIVER * self.cell)
        return [Clearance(gaps[:, axis], inward * np.eye(2)[axis]) for axis in (0, 1)]

    def lattice(self, points: Floats, levels: Ints) -> Lattice:
        hard_points = self._in_cells(self.hard_points)
        where = np.concatenate([self._in_cells(points), hard_points])
        splits = _cells_to_split(self.counts, where, np.concatenate([levels, self.pin_levels]), self.seam)
        cells, depth = _leaves(self.counts, splits)

        # The vertices are the cells' corners. A midpoint hangs if it is the corner of another cell.
        half_cell = _CELL >> (depth + 1)
        ring_keys = (2 * cells[:, None] + _key(_RING)) * half_cell[:, None]
        vertex_keys = np.unique(ring_keys[:, ::2])
        rings = np.minimum(np.searchsorted(vertex_keys, ring_keys), len(vertex_keys) - 1)
        present = vertex_keys[rings] == ring_keys
        places = _unkey(vertex_keys) / _CELL
        vertices = self._in_chart(places)
        return Lattice(
            points=vertices,
            knots=vertices,
            places=places,
            rings=rings[present],
            sizes=present.sum(axis=1),
            hanging=np.nonzero(present)[1] % 2 == 1,
            centers=(vertices[rings[:, 0]] + vertices[rings[:, 4]]) / 2,
            levels=depth,
            materials=np.full(len(cells), MATRIX),
            hard_points=np.searchsorted(vertex_keys, _key(np.round(hard_points * _CELL).astype(np.int64))),
            hubs=np.empty(0, int),
        )

    def _in_cells(self, points: Floats) -> Floats:
        columns = [np.interp(points[:, k], axis.places, axis.ticks) for k, axis in enumerate(self.axes)]
        return np.stack(columns, axis=1)

    def _in_chart(self, places: Floats) -> Floats:
        columns = [np.interp(places[:, k], axis.ticks, axis.places) for k, axis in enumerate(self.axes)]
        return np.stack(columns, axis=1)


def cell_counts(size: tuple[float, float], cells: int) -> Ints:
    """(2,) near-square cells along x and y, `cells` of them along the longer side."""
    return np.maximum(1, np.round(np.array(size) * cells / max(size))).astype(int)


def fit_grid(chart: Chart, cells: int, hard_points: Floats) -> Grid:
    """The grid through the (n, 2) hard_points and then the chart's corners."""
    size, (corners, of_corners) = chart.size, chart.corners
    if (seam := chart.seam) is not None:  # A pin on one lip needs its twin on the other.
        to_lip = np.minimum(hard_points[:, seam], size[seam] - hard_points[:, seam])
        twins = hard_points[to_lip < _ON_LIP * size[seam] / cells / 2**DEEPEST]
        twins[:, seam] = size[seam] - twins[:, seam]
        hard_points = np.concatenate([hard_points, twins])
    curves = np.concatenate([np.full(len(hard_points), -1), of_corners])
    hard_points = np.concatenate([hard_points, corners])
    counts = cell_counts(size, cells)
    x_axis, x, x_levels = _fit_axis(size[0], counts[0], hard_points[:, 0])
    y_axis, y, y_levels = _fit_axis(size[1], counts[1], hard_points[:, 1])
    return Grid(size, counts, (x_axis, y_axis), np.stack([x, y], axis=1), np.maximum(x_levels, y_levels), curves, seam)


def _fit_axis(length: float, count: int, hard_points: Floats) -> tuple[Axis, Floats, Ints]:
    """An axis with a line through each of the (n,) coordinates, and for each its line's place and level."""
    close = _SAME_TICK * length / count / 2**DEEPEST
    inner = np.unique(hard_points[(hard_points > close) & (hard_points < length - close)])
    distinct = inner[np.diff(inner, prepend=0.0) > close]
    places = np.r_[0.0, distinct, length]

    unstretched = places * count / length
    gaps = np.diff(unstretched)
    to_neighbour = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    halvings = np.ceil(np.log2(_CELLS_BETWEEN_TICKS / to_neighbour))
    levels = np.clip(halvings, 0, DEEPEST).astype(int)
    levels[[0, -1]] = 0
    ticks = np.round(unstretched * 2.0**levels) / 2.0**levels

    nearest = np.abs(hard_points[:, None] - places).argmin(axis=1)
    return Axis(ticks, places), places[nearest], levels[nearest]


def _cells_to_split(counts: Ints, where: Floats, levels: Ints, seam: int | None) -> list[Ints]:
    """Per level, the keys of the cells that have children, for demands at (n, 2) lattice coordinates."""
    deepest = int(levels.max(initial=0))
    splits: list[Ints] = [np.empty(0, np.int64)] * (deepest + 1)
    for level in reversed(range(deepest)):
        demands = where[levels > level] * 2**level
        wanted = np.floor(demands[:, None] + _HALO).astype(np.int64)
        # Balance: a split cell and its four neighbours must exist, so their parents are split.
        parents = (_unkey(splits[level + 1])[:, None] + _ITSELF_AND_NEIGHBOURS) // 2
        cells = np.concatenate([wanted.reshape(-1, 2), parents.reshape(-1, 2)])
        last = counts * 2**level - 1
        cells = np.clip(cells, 0, last)
        if seam is not None:
            twins = cells[(cells[:, seam] == 0) | (cells[:, seam] == last[seam])]
            twins[:, seam] = last[seam] - twins[:, seam]
            cells = np.concatenate([cells, twins])
        splits[level] = np.unique(_key(cells))
    return splits


def _leaves(counts: Ints, splits: list[Ints]) -> tuple[Ints, Ints]:
    """The key of each cell without children, in units of its own size, and its level."""
    columns, rows = counts
    keys = (np.arange(rows)[:, None] * _ROW + np.arange(columns)).ravel()
    leaves = []
    for split in splits:
        leaves.append(np.setdiff1d(keys, split, assume_unique=True))
        keys = (2 * split[:, None] + _CHILDREN).ravel()
    levels = np.repeat(np.arange(len(splits)), [len(found) for found in leaves])
    return np.concatenate(leaves), levels


def _key(pairs: Ints) -> Ints:
    return pairs[..., 1] * _ROW + pairs[..., 0]


def _unkey(keys: Ints) -> Ints:
    return np.stack([keys % _ROW, keys // _ROW], axis=-1)
