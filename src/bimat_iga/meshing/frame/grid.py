"""This module builds the background mesh of a four-sided domain: a regular grid, refined by 2:1 balanced quadtrees.

The grid covers the chart, the rectangle on which the level set is defined. A hard point, such as a point support, must
be a vertex. So each axis is stretched, piecewise linearly, until a line of some level passes through every hard point.
Grid coordinates are those before the stretch, in coarse cells. The trees are built in integers, so that equal points
compare equal. If the chart closes to a ring, its two ends meet at the seam, and get the same vertices.

    6---5---4---+
    |       |   |       A cell has eight slots for vertices. The even ones are its corners.
    7       3---+       An odd one holds a hanging node where the neighbour is finer,
    |       |   |       as slot 3 does here.
    0---1---2---+
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.meshing.frame.walls import SLIVER, Clearance
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import MATRIX

_DEEPEST = 18  # No tree is deeper than this.
_CELL = 1 << (_DEEPEST + 1)  # A coarse cell has this side in integers, so even the deepest cell has whole midpoints.
_ROW = 1 << 31  # A pair of integers is kept as one key, y × _ROW + x. Keys add and scale as the pairs do.
_SLOTS = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]])  # These are in half cells.
_CHILDREN = np.array([0, 1, _ROW, _ROW + 1])  # A cell's children have these keys, plus twice its own.
_ITSELF_AND_NEIGHBOURS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
_HALO = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 8
"""A point splits every cell within an eighth of a cell, so that one on a grid line refines both sides."""
_SAME_LINE = 4  # Hard points within this many of the deepest cells of each other share a grid line.
_ON_SEAM = 8  # A hard point within this many of the deepest cells of a seam lies on it.
_CELLS_BETWEEN_LINES = 1.99  # Coordinates two cells apart round to different lines. The 0.01 allows for rounding.


@dataclass(frozen=True, eq=False)
class _Stretch:
    """A stretch is the piecewise linear map of one axis. Its breakpoints are the two ends and the hard points."""

    in_grid: Floats
    in_chart: Floats


@dataclass(frozen=True, eq=False)
class GridFrame:
    """This is the `Frame` of a four-sided domain. That protocol, in `lattice.py`, describes the remaining members."""

    size: tuple[float, float]  # The chart has this width and height.
    counts: Ints  # The grid has these numbers of coarse cells along x and y.
    stretches: tuple[_Stretch, _Stretch]
    hard_points: Floats
    hard_point_levels: Ints  # Each hard point becomes a vertex on this level of the trees.
    starting_curves: Ints
    seam: int | None
    outline: None = None

    @property
    def cell(self) -> float:
        return float((np.array(self.size) / self.counts).max())

    @property
    def is_inner(self) -> Mask:
        return ((self.hard_points > 0) & (self.hard_points < self.size)).all(axis=1)

    def contains(self, points: Floats) -> Mask:
        return np.ones(len(points), bool)

    def clearances(self, points: Floats) -> list[Clearance]:
        """Measure the (n, 2) points' gaps to the nearer of the left and right sides, and to that of the other two."""
        gaps = np.minimum(points, self.size - points)
        inward = np.where(gaps == points, 1.0, -1.0)
        if self.seam is not None:  # The strip along a seam goes on beyond it, and must not be dropped as a sliver.
            gaps[:, self.seam] = np.maximum(gaps[:, self.seam], SLIVER * self.cell)
        return [Clearance(gaps[:, axis], inward * np.eye(2)[axis]) for axis in (0, 1)]

    def lattice(self, points: Floats, levels: Ints) -> Lattice:
        """Refine the grid to at least levels[k] around each of the (n, 2) points[k], and return the trees' leaves."""
        hard_points = self._to_grid(self.hard_points)
        all_points = np.concatenate([self._to_grid(points), hard_points])
        all_levels = np.concatenate([levels, self.hard_point_levels])
        splits = _cells_to_split(self.counts, all_points, all_levels, self.seam)
        cell_keys, cell_levels = _leaves(self.counts, splits)

        # The vertices are the cells' corners. An odd slot is filled if it is the corner of another cell.
        half_cell = _CELL >> (cell_levels + 1)
        slot_keys = (2 * cell_keys[:, None] + _key(_SLOTS)) * half_cell[:, None]  # (cells, 8)
        vertex_keys = np.unique(slot_keys[:, ::2])
        slot_vertices = np.minimum(np.searchsorted(vertex_keys, slot_keys), len(vertex_keys) - 1)
        filled = vertex_keys[slot_vertices] == slot_keys
        _, filled_slots = np.nonzero(filled)

        unstretched = _unkey(vertex_keys) / _CELL
        vertices = self._to_chart(unstretched)
        hard_point_keys = _key(np.round(hard_points * _CELL).astype(np.int64))
        return Lattice(
            points=vertices,
            sign_points=vertices,
            unstretched=unstretched,
            cell_vertices=slot_vertices[filled],
            sizes=filled.sum(axis=1),
            hanging=filled_slots % 2 == 1,
            centers=(vertices[slot_vertices[:, 0]] + vertices[slot_vertices[:, 4]]) / 2,
            levels=cell_levels,
            materials=np.full(len(cell_keys), MATRIX),
            hard_points=np.searchsorted(vertex_keys, hard_point_keys),
            fan_centers=np.empty(0, int),
        )

    def _to_grid(self, points: Floats) -> Floats:
        columns = [np.interp(points[:, k], axis.in_chart, axis.in_grid) for k, axis in enumerate(self.stretches)]
        return np.stack(columns, axis=1)

    def _to_chart(self, points: Floats) -> Floats:
        columns = [np.interp(points[:, k], axis.in_grid, axis.in_chart) for k, axis in enumerate(self.stretches)]
        return np.stack(columns, axis=1)


def cell_counts(size: tuple[float, float], cells: int) -> Ints:
    """Return the (2,) numbers of nearly square cells along x and y, with `cells` of them along the longer side."""
    return np.maximum(1, np.round(np.array(size) * cells / max(size))).astype(int)


def grid_frame(chart: Chart, cells: int, hard_points: Floats) -> GridFrame:
    """Fit a grid through the (n, 2) hard points. The chart's corners are added to them at the end."""
    size, seam = chart.size, chart.seam
    if seam is not None:  # A hard point on the seam needs a copy at the chart's other end.
        to_seam = np.minimum(hard_points[:, seam], size[seam] - hard_points[:, seam])
        copies = hard_points[to_seam < _ON_SEAM * size[seam] / cells / 2**_DEEPEST]
        copies[:, seam] = size[seam] - copies[:, seam]
        hard_points = np.concatenate([hard_points, copies])
    corners, curves_at_corners = chart.corners
    starting_curves = np.concatenate([np.full(len(hard_points), -1), curves_at_corners])
    hard_points = np.concatenate([hard_points, corners])

    counts = cell_counts(size, cells)
    x_stretch, x, x_levels = _fit_stretch(size[0], counts[0], hard_points[:, 0])
    y_stretch, y, y_levels = _fit_stretch(size[1], counts[1], hard_points[:, 1])
    on_lines, levels = np.stack([x, y], axis=1), np.maximum(x_levels, y_levels)
    return GridFrame(size, counts, (x_stretch, y_stretch), on_lines, levels, starting_curves, seam)


def _fit_stretch(length: float, count: int, coordinates: Floats) -> tuple[_Stretch, Floats, Ints]:
    """Stretch an axis of `count` cells to put a line at each coordinate, and also give each line's place and level."""
    close = _SAME_LINE * length / count / 2**_DEEPEST
    inner = np.unique(coordinates[(coordinates > close) & (coordinates < length - close)])
    distinct = inner[np.diff(inner, prepend=0.0) > close]
    in_chart = np.r_[0.0, distinct, length]

    # Each coordinate takes the nearest line of the first level on which its neighbours are two cells away.
    in_cells = in_chart * count / length
    gaps = np.diff(in_cells)
    to_neighbour = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    halvings = np.ceil(np.log2(_CELLS_BETWEEN_LINES / to_neighbour))
    levels = np.clip(halvings, 0, _DEEPEST).astype(int)
    levels[[0, -1]] = 0
    in_grid = np.round(in_cells * 2.0**levels) / 2.0**levels

    nearest = np.abs(coordinates[:, None] - in_chart).argmin(axis=1)
    return _Stretch(in_grid, in_chart), in_chart[nearest], levels[nearest]


def _cells_to_split(counts: Ints, points: Floats, levels: Ints, seam: int | None) -> list[Ints]:
    """List for each level the keys of the cells to split, so that levels[k] is reached at the grid's points[k]."""
    deepest = int(levels.max(initial=0))
    splits: list[Ints] = [np.empty(0, np.int64)] * (deepest + 1)
    for level in reversed(range(deepest)):
        need_deeper = points[levels > level] * 2**level
        requested = np.floor(need_deeper[:, None] + _HALO).astype(np.int64)
        # For the balance, a split cell of the next level and its four neighbours must exist, so their parents split.
        parents = (_unkey(splits[level + 1])[:, None] + _ITSELF_AND_NEIGHBOURS) // 2
        cells = np.concatenate([requested.reshape(-1, 2), parents.reshape(-1, 2)])
        last = counts * 2**level - 1
        cells = np.clip(cells, 0, last)
        if seam is not None:
            across_seam = cells[(cells[:, seam] == 0) | (cells[:, seam] == last[seam])]
            across_seam[:, seam] = last[seam] - across_seam[:, seam]
            cells = np.concatenate([cells, across_seam])
        splits[level] = np.unique(_key(cells))
    return splits


def _leaves(counts: Ints, splits: list[Ints]) -> tuple[Ints, Ints]:
    """Return the key of each cell that is not split, in units of its own size, and its level."""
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
