"""The frame of a domain with any outline: each cell of its cover is the root of a tree.

A cell is split into one quad at each corner, so a triangle has three children and a quad four.
The middle of a side on the outline is put on its exact curve.

    +-----m-----+             +
    |     |     |            / \\          A side that is split keeps its middle m. That is a
    m-----c-----m           m-c-m         hanging node of the cell across it, which is split in
    |     |     |          /  |  \\        turn once a half of that side is.
    +-----m-----+         +---m---+
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.outline import TOUCH, Outline, place_text
from bimat_iga.meshing.frame.cover import Cover, cover_of
from bimat_iga.meshing.frame.grid import cell_counts
from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.meshing.frame.spacing import Division
from bimat_iga.meshing.frame.walls import Clearance, Wall
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.control import MATRIX, following, runs

ON_OUTLINE = 1e-4
"""Of the part's size. A typed point may miss a curved edge by this much."""
_OVERSIZE = 1.25
"""A cell counts as being on a level if its longest side is at most this many times the level's."""
_WALL_SPACING = 1 / 32
"""Between the samples of the outline, in coarse cells."""
_SHARPEST = 0.5
"""Degrees. The elements in a sharper tip would count as folded."""
_NOT_CURVED = -1
_VERTICES = 1 << 31
"""An edge is kept as one key: its lower vertex × _VERTICES + its higher one."""


@dataclass(frozen=True, eq=False)
class _Cells:
    """Triangles and quads. Side k of a cell begins at its corner k."""

    corners: Ints
    """Those of each cell, counter-clockwise, one cell after the other."""
    curves: Ints
    """Like `corners`: the outline's curve under each side, if that is curved."""
    sizes: Ints
    """(cells,) number of corners."""
    centers: Floats
    """(cells, 2)."""
    radii: Floats
    """(cells,) from the centre to the farthest corner."""
    levels: Ints
    """(cells,) how often a coarse cell is halved to give each one's size."""

    @cached_property
    def cell(self) -> Ints:
        """Of each side."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def ends(self) -> Ints:
        """The corner at which each side ends."""
        return self.corners[following(self.sizes)]

    def __getitem__(self, chosen: Mask) -> "_Cells":
        sides = chosen[self.cell]
        by_cell = (column[chosen] for column in (self.sizes, self.centers, self.radii, self.levels))
        return _Cells(self.corners[sides], self.curves[sides], *by_cell)

    def __add__(self, other: "_Cells") -> "_Cells":
        names = self.__dataclass_fields__
        return _Cells(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))


@dataclass(frozen=True, eq=False)
class _Middles:
    """The vertex amid each edge that has been split."""

    keys: Ints
    """In rising order, and ending with one that no edge has."""
    vertices: Ints

    def of(self, start: Ints, end: Ints) -> Ints:
        """For each edge its middle, or -1."""
        keys = _edge_keys(start, end)
        found = np.searchsorted(self.keys, keys)
        return np.where(self.keys[found] == keys, self.vertices[found], -1)

    def with_edges(self, keys: Ints, vertices: Ints) -> "_Middles":
        where = np.searchsorted(self.keys, keys)
        return _Middles(np.insert(self.keys, where, keys), np.insert(self.vertices, where, vertices))


def _edge_keys(start: Ints, end: Ints) -> Ints:
    return np.minimum(start, end) * _VERTICES + np.maximum(start, end)


@dataclass(frozen=True, eq=False)
class Forest:
    """A `Frame` on a cover."""

    cover: Cover
    cell_size: Floats
    """(2,) of the cover's grid."""
    pin_vertices: Ints
    """(hard_points,) the cover's vertex at each."""
    curves: Ints
    seam: None = None

    @property
    def outline(self) -> Outline:
        return self.cover.division.outline

    @property
    def cell(self) -> float:
        return float(self.cell_size.max())

    @property
    def hard_points(self) -> Floats:
        return self.cover.points[self.pin_vertices]

    @property
    def inner(self) -> Mask:
        return self.pin_vertices >= len(self.cover.division.curves)

    @cached_property
    def _hubs(self) -> Ints:
        re_entrant = (self.curves >= 0) & (self.outline.angles[self.curves] > np.pi)
        return self.pin_vertices[re_entrant | (self.cover.mesh.valence[self.pin_vertices] > 2)]

    @cached_property
    def _region(self) -> shapely.Polygon:
        region = self.outline.polygon(ON_OUTLINE * self.cell)
        shapely.prepare(region)
        return region

    @cached_property
    def _wall(self) -> Wall:
        division, spacing = self.cover.division, _WALL_SPACING * self.cell
        counts = np.ceil(division.lengths / spacing).astype(int)
        segments = np.repeat(np.arange(len(counts)), counts)
        shares = (runs(np.zeros_like(counts), counts) + 0.5) / counts[segments]
        places = division.places[segments] + shares * division.lengths[segments]
        samples = self.outline.at(division.curves[segments], places)
        return Wall(samples.points, samples.normals, spacing)

    def contains(self, points: Floats) -> Mask:
        return shapely.contains_xy(self._region, points)

    def clearances(self, points: Floats) -> list[Clearance]:
        return [self._wall.clearance(points, self.cell)]

    @cached_property
    def _roots(self) -> _Cells:
        mesh, division = self.cover.mesh, self.cover.division
        curves = np.full(len(mesh.origin), _NOT_CURVED)
        curves[mesh.boundary] = np.where(division.curved, division.curves, _NOT_CURVED)[mesh.origin[mesh.boundary]]
        return self._measured(self.cover.points, mesh.origin.astype(np.int64), curves, mesh.sizes)

    def _measured(self, points: Floats, corners: Ints, curves: Ints, sizes: Ints) -> _Cells:
        """The cells with these corners among the (vertices, 2) points, with their centres, radii and levels."""
        first, at = np.cumsum(sizes) - sizes, points[corners]
        centers = np.add.reduceat(at, first) / sizes[:, None]
        radii = np.maximum.reduceat(np.hypot(*(at - np.repeat(centers, sizes, axis=0)).T), first)
        longest = np.maximum.reduceat(np.hypot(*(at[following(sizes)] - at).T), first)
        levels = np.floor(np.log2(_OVERSIZE * self.cell / longest)).astype(int)
        return _Cells(corners, curves, sizes, centers, radii, np.maximum(levels, 0))

    def lattice(self, points: Floats, levels: Ints) -> Lattice:
        deeper_than = [KDTree(points[levels > level]) for level in range(levels.max(initial=0))]
        vertices, leaves = self.cover.points, self._roots
        middles = _Middles(np.array([np.iinfo(np.int64).max]), np.array([-1]))
        split = _too_coarse(leaves, deeper_than)
        while split.any():
            vertices, middles, children = self._split(leaves[split], vertices, middles)
            leaves = leaves[~split] + children
            split = _unbalanced(leaves, middles)
            split[-len(children.sizes) :] |= _too_coarse(children, deeper_than)

        rings = np.stack([leaves.corners, middles.of(leaves.corners, leaves.ends)], axis=1)
        present = rings >= 0
        return Lattice(
            points=vertices,
            knots=vertices,
            places=np.maximum(vertices / self.cell_size, 0),
            rings=rings[present],
            sizes=np.bincount(leaves.cell, present.sum(axis=1)).astype(int),
            hanging=np.nonzero(present)[1] == 1,
            centers=leaves.centers,
            levels=leaves.levels,
            materials=np.full(len(leaves.sizes), MATRIX),
            hard_points=self.pin_vertices,
            hubs=self._hubs,
        )

    def _split(self, cells: _Cells, points: Floats, middles: _Middles) -> tuple[Floats, _Middles, _Cells]:
        """The points and the middles with the new ones, and the cells' children."""
        start, end = cells.corners, cells.ends
        whole = np.flatnonzero(middles.of(start, end) < 0)
        keys, first = np.unique(_edge_keys(start[whole], end[whole]), return_index=True)
        on_chords = (points[start] + points[end]) / 2
        on_sides, curved = on_chords.copy(), cells.curves != _NOT_CURVED
        if curved.any():
            on_sides[curved] = self.outline.foot(on_chords[curved], cells.curves[curved]).points
        middles = middles.with_edges(keys, len(points) + np.arange(len(keys)))

        # The centre follows a curved side by half, as in Coons's patch.
        bulges = np.add.reduceat(on_sides - on_chords, np.cumsum(cells.sizes) - cells.sizes)
        centers = len(points) + len(keys) + cells.cell
        points = np.concatenate([points, on_sides[whole[first]], cells.centers + bulges / 2])

        middle, behind = middles.of(start, end), np.argsort(following(cells.sizes))
        inner = np.full(len(start), _NOT_CURVED)
        corners = np.stack([start, middle, centers, middle[behind]], axis=1)
        curves = np.stack([cells.curves, inner, inner, cells.curves[behind]], axis=1)
        return points, middles, self._measured(points, corners.ravel(), curves.ravel(), np.full(len(start), 4))


def _too_coarse(cells: _Cells, deeper_than: list[KDTree]) -> Mask:
    """(cells,) those whose circle holds a demand for a deeper level than theirs."""
    found = np.zeros(len(cells.sizes), bool)
    for level, demands in enumerate(deeper_than):
        chosen = np.flatnonzero(cells.levels == level)
        if len(chosen):
            radii = cells.radii[chosen]
            found[chosen] = demands.query(cells.centers[chosen], distance_upper_bound=radii.max())[0] <= radii
    return found


def _unbalanced(cells: _Cells, middles: _Middles) -> Mask:
    """(cells,) those with more than one hanging node on a side."""
    middle = middles.of(cells.corners, cells.ends)
    sides = np.flatnonzero(middle >= 0)
    halves = [middles.of(corner[sides], middle[sides]) >= 0 for corner in (cells.corners, cells.ends)]
    found = np.zeros(len(cells.sizes), bool)
    found[cells.cell[sides[halves[0] | halves[1]]]] = True
    return found


def _refuse_cusps(outline: Outline) -> None:
    sharpest = int(outline.angles.argmin())
    if outline.angles[sharpest] < np.radians(_SHARPEST):
        raise InputError(
            f"domain runs out in a tip of less than {_SHARPEST:g}° at "
            f"{place_text(outline.curves[sharpest].start, outline.size)}. Cut the tip off with a short edge."
        )


def _divided_at(outline: Outline, hard_points: Floats) -> tuple[Division, Floats]:
    """The outline in pieces between its joints and those of the (n, 2) pins that lie on it; and the other hard_points.

    A pin that repeats a joint or an earlier pin is left out.
    """
    joints = np.arange(len(outline.curves))
    pieces = Division(outline, joints, np.zeros(len(joints)))
    inner_pins = np.empty((0, 2))
    for pin in hard_points[:, None]:
        nearest = outline.nearest(pin)
        on_outline = nearest.distances[0] < ON_OUTLINE * outline.size
        spot = outline.at(nearest.curves, nearest.places).points if on_outline else pin
        if np.hypot(*(np.concatenate([pieces.points, inner_pins]) - spot).T).min() <= TOUCH * outline.size:
            continue
        if on_outline:
            pieces = pieces.with_vertices(nearest.curves, nearest.places)
        else:
            inner_pins = np.concatenate([inner_pins, pin])
    return pieces, inner_pins


def plant_forest(chart: Chart, cells: int, hard_points: Floats, turn: float) -> Forest:
    """The forest through the (n, 2) hard_points of the chart, and then the joints of its outline."""
    _refuse_cusps(chart.outline)
    outline = chart.outline.translated(np.negative(chart.origin))
    pieces, inner_pins = _divided_at(outline, hard_points)
    cell_size = np.array(chart.size) / cell_counts(chart.size, cells)
    cover = cover_of(pieces, inner_pins, cell_size, turn)
    at_pins = KDTree(cover.points).query(hard_points)[1]
    at_joints = np.flatnonzero(cover.division.places == 0)
    curves = np.r_[np.full(len(hard_points), -1), np.arange(len(outline.curves))]
    return Forest(cover, cell_size, np.r_[at_pins, at_joints], curves)
