"""The lattice that the contour cuts: a balanced quadtree over the chart.

It stands where Kosta and Amir use the level set's own control mesh (section 2.2.1, step 1). The
local refinement goes beyond the paper. Cells that share a side differ by one level at most, so a
side has at most one hanging node, which is one more vertex of the larger cell's polygon.

    6---5---4---+
    |       |   |       A cell's ring has eight places. The even ones are its corners.
    7       3---+       An odd one holds a vertex only where the neighbour is finer,
    |       |   |       as place 3 does here, and -1 otherwise.
    0---1---2---+
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.domain.chart import Chart
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.control import following

DEEPEST = 18
"""The deepest level of the tree."""
RING_SIZE = 8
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
_CELLS_BETWEEN_TICKS = 1.99
"""Ticks two cells apart stay apart when each moves to the nearest line. It is just under 2 to allow for rounding."""


@dataclass(frozen=True, eq=False)
class Axis:
    """A piecewise linear map between one coordinate of the lattice and of the chart."""

    ticks: Floats
    """Lattice coordinates, in coarse cells, of the two ends and the pins."""
    places: Floats
    """Where those ticks lie in the chart."""


@dataclass(frozen=True, eq=False)
class Frame:
    """The coarsest cells, stretched a little along each axis so that every pin is a vertex."""

    counts: Ints
    """(2,) cells along x and y."""
    axes: tuple[Axis, Axis]
    pins: Floats
    """(pins, 2) points that stay vertices."""
    pin_levels: Ints
    """(pins,) quadtree level on which each pin becomes a vertex."""
    curves: Ints
    """(pins,) the outline's curve that leaves each pin counter-clockwise, or -1 where none begins."""

    def to_lattice(self, points: Floats) -> Floats:
        """(n, 2) lattice coordinates of chart points."""
        columns = [np.interp(points[:, k], axis.places, axis.ticks) for k, axis in enumerate(self.axes)]
        return np.stack(columns, axis=1)

    def to_points(self, lattice: Floats) -> Floats:
        """(n, 2) chart points at lattice coordinates."""
        columns = [np.interp(lattice[:, k], axis.ticks, axis.places) for k, axis in enumerate(self.axes)]
        return np.stack(columns, axis=1)


def fit_frame(chart: Chart, cells: int, pins: Floats) -> Frame:
    """Near-square cells, `cells` of them along the longer side, through the (n, 2) pins and then the corners."""
    size, (corners, of_corners) = chart.size, chart.corners
    curves = np.concatenate([np.full(len(pins), -1), of_corners])
    pins = np.concatenate([pins, corners])
    counts = np.maximum(1, np.round(np.array(size) * cells / max(size))).astype(int)
    x_axis, x, x_levels = _fit_axis(size[0], counts[0], pins[:, 0])
    y_axis, y, y_levels = _fit_axis(size[1], counts[1], pins[:, 1])
    return Frame(counts, (x_axis, y_axis), np.stack([x, y], axis=1), np.maximum(x_levels, y_levels), curves)


def _fit_axis(length: float, count: int, pins: Floats) -> tuple[Axis, Floats, Ints]:
    """An axis with a line through each of the (n,) coordinates, and for each its line's place and level."""
    close = _SAME_TICK * length / count / 2**DEEPEST
    inner = np.unique(pins[(pins > close) & (pins < length - close)])
    distinct = inner[np.diff(inner, prepend=0.0) > close]
    places = np.r_[0.0, distinct, length]

    unstretched = places * count / length
    gaps = np.diff(unstretched)
    to_neighbour = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
    halvings = np.ceil(np.log2(_CELLS_BETWEEN_TICKS / to_neighbour))
    levels = np.clip(halvings, 0, DEEPEST).astype(int)
    levels[[0, -1]] = 0
    ticks = np.round(unstretched * 2.0**levels) / 2.0**levels

    nearest = np.abs(pins[:, None] - places).argmin(axis=1)
    return Axis(ticks, places), places[nearest], levels[nearest]


@dataclass(frozen=True, eq=False)
class RingEdges:
    """The edges around every cell, counter-clockwise, cell after cell. An inner edge appears twice."""

    start: Ints
    end: Ints
    cell: Ints
    next: Ints
    """The edge that follows in the same cell."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """The leaves of the quadtree, as polygons."""

    points: Floats
    """(vertices, 2)."""
    rings: Ints
    """(cells, 8) corners and side midpoints, counter-clockwise; -1 where no node hangs."""
    levels: Ints
    """(cells,) depth in the tree."""
    pins: Ints
    """(pins,) the vertex at each pin."""

    @property
    def centers(self) -> Floats:
        """(cells, 2)."""
        return (self.points[self.rings[:, 0]] + self.points[self.rings[:, 4]]) / 2

    @cached_property
    def edges(self) -> RingEdges:
        present = self.rings >= 0
        start, sizes = self.rings[present], present.sum(axis=1)
        successor = following(sizes)
        cell = np.repeat(np.arange(len(sizes)), sizes)
        return RingEdges(start, start[successor], cell, successor)


def build_lattice(frame: Frame, points: Floats, levels: Ints) -> Lattice:
    """The coarsest balanced tree that is at least levels[k] deep around the (n, 2) points[k]."""
    pins = frame.to_lattice(frame.pins)
    where = np.concatenate([frame.to_lattice(points), pins])
    splits = _cells_to_split(frame.counts, where, np.concatenate([levels, frame.pin_levels]))
    cells, depth = _leaves(frame.counts, splits)

    # The vertices are the cells' corners. A midpoint hangs if it is the corner of another cell.
    half_cell = _CELL >> (depth + 1)
    ring_keys = (2 * cells[:, None] + _key(_RING)) * half_cell[:, None]
    vertex_keys = np.unique(ring_keys[:, ::2])
    found = np.minimum(np.searchsorted(vertex_keys, ring_keys), len(vertex_keys) - 1)
    pin_keys = _key(np.round(pins * _CELL).astype(np.int64))
    return Lattice(
        points=frame.to_points(_unkey(vertex_keys) / _CELL),
        rings=np.where(vertex_keys[found] == ring_keys, found, -1),
        levels=depth,
        pins=np.searchsorted(vertex_keys, pin_keys),
    )


def _cells_to_split(counts: Ints, where: Floats, levels: Ints) -> list[Ints]:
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
        splits[level] = np.unique(_key(np.clip(cells, 0, last)))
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
