"""A balanced quadtree over the rectangle. A hanging node is one more vertex of its polygon."""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Floats, Ints

DEEPEST = 18
_CELL = 1 << (DEEPEST + 1)  # integer coordinates; even the deepest cell has midpoints
_ROW = 1 << 31
_RING = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [2, 2], [1, 2], [0, 2], [0, 1]])
_CHILDREN = np.array([0, 1, _ROW, _ROW + 1])
_CROSS = np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])


@dataclass(frozen=True, eq=False)
class Frame:
    """The coarsest cells, stretched a little along each axis so that every pin is a vertex."""

    counts: Ints
    """(2,) cells along x and y."""
    ticks: tuple[Floats, Floats]
    """Per axis, lattice coordinates (in cells) of the ends and the pins."""
    places: tuple[Floats, Floats]
    """Per axis, where those ticks lie."""
    pins: Floats
    """(pins, 2) points that stay vertices."""
    pin_levels: Ints
    """(pins,) quadtree level on which each pin becomes a vertex."""

    def to_lattice(self, points: Floats) -> Floats:
        return np.stack([np.interp(points[:, k], self.places[k], self.ticks[k]) for k in (0, 1)], 1)

    def to_points(self, lattice: Floats) -> Floats:
        return np.stack([np.interp(lattice[:, k], self.ticks[k], self.places[k]) for k in (0, 1)], 1)


def fit_frame(size: tuple[float, float], cells: int, pins: Floats) -> Frame:
    """Near-square cells, `cells` of them along the longer side, through the (n, 2) pins."""
    counts = np.maximum(1, np.round(np.array(size) * cells / max(size))).astype(int)
    ticks, places, levels, snapped = [], [], [], []
    for length, count, wanted in zip(size, counts, pins.T, strict=True):
        close = 4 * length / count / 2**DEEPEST
        inner = np.unique(wanted[(wanted > close) & (wanted < length - close)])
        place = np.r_[0.0, inner[np.diff(inner, prepend=0.0) > close], length]
        exact = place * count / length
        gaps = np.diff(exact)
        room = np.minimum(np.r_[np.inf, gaps], np.r_[gaps, np.inf])
        level = np.clip(np.ceil(np.log2(1.99 / room)), 0, DEEPEST).astype(int)
        level[[0, -1]] = 0
        nearest = np.abs(wanted[:, None] - place).argmin(axis=1)
        ticks.append(np.round(exact * 2.0**level) / 2.0**level)
        places.append(place)
        levels.append(level[nearest])
        snapped.append(place[nearest])
    return Frame(counts, (ticks[0], ticks[1]), (places[0], places[1]), np.stack(snapped, 1), np.maximum(*levels))


@dataclass(frozen=True, eq=False)
class Lattice:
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
        return (self.points[self.rings[:, 0]] + self.points[self.rings[:, 4]]) / 2


def _key(cells: Ints) -> Ints:
    return cells[..., 1] * _ROW + cells[..., 0]


def _unkey(keys: Ints) -> Ints:
    return np.stack([keys % _ROW, keys // _ROW], axis=-1)


def build_lattice(frame: Frame, points: Floats, levels: Ints) -> Lattice:
    """The coarsest balanced tree that is at least levels[k] deep around the (n, 2) points[k]."""
    where = frame.to_lattice(np.concatenate([points, frame.pins]))
    levels = np.concatenate([levels, frame.pin_levels])
    deepest = int(levels.max(initial=0))
    around = 0.125 * (_RING[::2] - 1)
    splits: list[Ints] = [np.empty(0, np.int64)] * (deepest + 1)
    for level in reversed(range(deepest)):
        wanted = np.floor(where[levels > level][:, None] * 2**level + around).astype(np.int64)
        balance = (_unkey(splits[level + 1])[:, None] + _CROSS) // 2
        cells = np.concatenate([wanted.reshape(-1, 2), balance.reshape(-1, 2)])
        splits[level] = np.unique(_key(np.clip(cells, 0, frame.counts * 2**level - 1)))

    leaves = []
    keys = (np.arange(frame.counts[1])[:, None] * _ROW + np.arange(frame.counts[0])).ravel()
    for split in splits:
        leaves.append(np.setdiff1d(keys, split, assume_unique=True))
        keys = (2 * split[:, None] + _CHILDREN).ravel()
    depth = np.repeat(np.arange(deepest + 1), [len(found) for found in leaves])
    ring_keys = (2 * np.concatenate(leaves)[:, None] + _key(_RING)) * (_CELL >> (depth + 1))[:, None]
    vertices = np.unique(ring_keys[:, ::2])
    rings = np.minimum(np.searchsorted(vertices, ring_keys), len(vertices) - 1)
    pins = np.searchsorted(vertices, _key(np.round(where[len(points) :] * _CELL).astype(np.int64)))
    return Lattice(
        frame.to_points(_unkey(vertices) / _CELL),
        np.where(vertices[rings] == ring_keys, rings, -1),
        depth,
        pins,
    )
