"""This module builds the background mesh of a domain with any outline, as a forest of 2:1 balanced quadtrees.

The roots are the coarse quads and triangles of `root_mesh.py`. A cell is split into one quad at each corner, so a
triangle has three children and a quad four. The midpoint of a side on the outline is put on the exact curve.

    +-----m-----+             +
    |     |     |            / \\          The midpoint m of a side that is split is a hanging node
    m-----c-----m           m-c-m         of the cell across that side. For the balance, that cell
    |     |     |          /  |  \\        is split too, once a half of the side is split again.
    +-----m-----+         +---m---+

A hard point is a point that must be a vertex, and a joint is where two curves of the outline meet. The roots differ in
size, so a cell's level is not its depth in its tree, but the number of halvings from a full coarse cell to its size.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.outline import TOUCH, Outline, place_text
from bimat_iga.meshing.frame.grid import cell_counts
from bimat_iga.meshing.frame.lattice import Lattice
from bimat_iga.meshing.frame.root_mesh import RootMesh, fill_outline
from bimat_iga.meshing.frame.spacing import Division
from bimat_iga.meshing.frame.walls import Clearance, Wall
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.control import MATRIX
from bimat_iga.splines.indexing import following, numbered_parts

_ON_OUTLINE = 1e-4  # A hard point that is less than this fraction of the part's size inside the outline moves onto it.
_POLYGON_ERROR = 1e-4  # The polygon that tells what lies in the domain is this many coarse cells off the outline.
_OVERSIZE = 1.25  # A cell counts as being on a level if its longest side is at most this many times the level's.
_SAMPLE_SPACING = 1 / 32  # Gaps to the outline are measured to samples of it that are this many coarse cells apart.
_SHARPEST = 0.5  # The elements in a tip of fewer degrees would count as folded.
_NOT_CURVED = -1
_KEY_BASE = 1 << 31  # An edge is kept as one key: its lower vertex × _KEY_BASE + its higher one.


@dataclass(frozen=True, eq=False)
class _Cells:
    """These arrays hold triangles and quads. The first two run over all their sides, and the others over the cells."""

    corners: Ints  # Each side starts at this vertex. A cell's sides follow each other counter-clockwise.
    curves: Ints  # Each side lies on this curved edge of the outline, or has _NOT_CURVED.
    sizes: Ints  # Each cell has this many sides.
    centers: Floats
    radii: Floats  # Each cell's farthest corner lies this far from its centre.
    levels: Ints

    @cached_property
    def cell(self) -> Ints:
        """Return the cell to which each side belongs."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def ends(self) -> Ints:
        """Return the vertex at which each side ends."""
        return self.corners[following(self.sizes)]

    def __getitem__(self, chosen: Mask) -> "_Cells":
        """Select the marked cells."""
        sides = chosen[self.cell]
        by_cell = (column[chosen] for column in (self.sizes, self.centers, self.radii, self.levels))
        return _Cells(self.corners[sides], self.curves[sides], *by_cell)

    def __add__(self, other: "_Cells") -> "_Cells":
        """Append the other cells to these."""
        names = self.__dataclass_fields__
        return _Cells(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))


@dataclass(frozen=True, eq=False)
class _Midpoints:
    """This table maps each edge that has been split to the vertex at its middle."""

    keys: Ints  # The edges' keys are sorted, and end with a sentinel that is larger than any edge's.
    vertices: Ints

    def of(self, start: Ints, end: Ints) -> Ints:
        """Return the midpoint of each edge with these ends, or -1 if it has not been split."""
        keys = _edge_keys(start, end)
        found = np.searchsorted(self.keys, keys)
        return np.where(self.keys[found] == keys, self.vertices[found], -1)

    def with_edges(self, keys: Ints, vertices: Ints) -> "_Midpoints":
        where = np.searchsorted(self.keys, keys)
        return _Midpoints(np.insert(self.keys, where, keys), np.insert(self.vertices, where, vertices))


def _edge_keys(start: Ints, end: Ints) -> Ints:
    return np.minimum(start, end) * _KEY_BASE + np.maximum(start, end)


@dataclass(frozen=True, eq=False)
class ForestFrame:
    """This is the `Frame` of any outline. That protocol, in `lattice.py`, describes the remaining members."""

    root: RootMesh
    cell_size: Floats  # A full coarse cell has this (2,) width and height.
    hard_vertices: Ints  # Hard point k is the root mesh's vertex hard_vertices[k].
    starting_curves: Ints
    seam: None = None

    @property
    def outline(self) -> Outline:
        return self.root.division.outline

    @property
    def cell(self) -> float:
        return float(self.cell_size.max())

    @property
    def hard_points(self) -> Floats:
        return self.root.points[self.hard_vertices]

    @property
    def is_inner(self) -> Mask:
        return self.hard_vertices >= len(self.root.division.curves)  # The vertices on the outline come first.

    @cached_property
    def _fan_centers(self) -> Ints:
        """Return the hard points whose edges subdivision must not rotate: re-entrant ones, and those on three cells."""
        re_entrant = (self.starting_curves >= 0) & (self.outline.angles[self.starting_curves] > np.pi)
        many_cells = self.root.mesh.valence[self.hard_vertices] > 2
        return self.hard_vertices[re_entrant | many_cells]

    @cached_property
    def _region(self) -> shapely.Polygon:
        region = self.outline.polygon(_POLYGON_ERROR * self.cell)
        shapely.prepare(region)
        return region

    @cached_property
    def _outline_samples(self) -> Wall:
        """Sample the outline at the middles of equal parts of each boundary edge."""
        division, spacing = self.root.division, _SAMPLE_SPACING * self.cell
        counts = np.ceil(division.lengths / spacing).astype(int)
        segments, rank = numbered_parts(counts)
        fractions = (rank + 0.5) / counts[segments]
        arc_lengths = division.starts[segments] + fractions * division.lengths[segments]
        samples = self.outline.at(division.curves[segments], arc_lengths)
        return Wall(samples.points, samples.normals, spacing)

    def contains(self, points: Floats) -> Mask:
        return shapely.contains_xy(self._region, points)

    def clearances(self, points: Floats) -> list[Clearance]:
        return [self._outline_samples.clearance(points, self.cell)]

    @cached_property
    def _root_cells(self) -> _Cells:
        mesh, division = self.root.mesh, self.root.division
        curve_of_segment = np.where(division.curved, division.curves, _NOT_CURVED)
        curves = np.full(len(mesh.origin), _NOT_CURVED)
        curves[mesh.boundary] = curve_of_segment[mesh.origin[mesh.boundary]]
        return self._measure(self.root.points, mesh.origin.astype(np.int64), curves, mesh.sizes)

    def _measure(self, points: Floats, corners: Ints, curves: Ints, sizes: Ints) -> _Cells:
        """Complete the cells that have these corners among the (vertices, 2) points with centres, radii and levels."""
        first_side = np.cumsum(sizes) - sizes
        corner_points = points[corners]
        centers = np.add.reduceat(corner_points, first_side) / sizes[:, None]
        from_center = corner_points - np.repeat(centers, sizes, axis=0)
        radii = np.maximum.reduceat(np.hypot(*from_center.T), first_side)
        side_vectors = corner_points[following(sizes)] - corner_points
        longest_side = np.maximum.reduceat(np.hypot(*side_vectors.T), first_side)
        levels = np.floor(np.log2(_OVERSIZE * self.cell / longest_side)).astype(int)
        return _Cells(corners, curves, sizes, centers, radii, np.maximum(levels, 0))

    def lattice(self, points: Floats, levels: Ints) -> Lattice:
        """Refine the roots to at least levels[k] around each of the (n, 2) points[k], and return the trees' leaves."""
        deeper_than = [KDTree(points[levels > level]) for level in range(levels.max(initial=0))]
        vertices, leaves = self.root.points, self._root_cells
        midpoints = _Midpoints(np.array([np.iinfo(np.int64).max]), np.array([-1]))
        to_split = _too_coarse(leaves, deeper_than)
        while to_split.any():
            vertices, midpoints, children = self._split(leaves[to_split], vertices, midpoints)
            leaves = leaves[~to_split] + children
            to_split = _unbalanced(leaves, midpoints)
            to_split[-len(children.sizes) :] |= _too_coarse(children, deeper_than)

        # Each side gives its cell's polygon its start, and then its hanging node if it has one.
        slots = np.stack([leaves.corners, midpoints.of(leaves.corners, leaves.ends)], axis=1)
        filled = slots >= 0
        _, filled_slots = np.nonzero(filled)
        return Lattice(
            points=vertices,
            sign_points=vertices,
            unstretched=np.maximum(vertices / self.cell_size, 0),
            cell_vertices=slots[filled],
            sizes=np.bincount(leaves.cell, filled.sum(axis=1)).astype(int),
            hanging=filled_slots == 1,
            centers=leaves.centers,
            levels=leaves.levels,
            materials=np.full(len(leaves.sizes), MATRIX),
            hard_points=self.hard_vertices,
            fan_centers=self._fan_centers,
        )

    def _split(self, cells: _Cells, points: Floats, midpoints: _Midpoints) -> tuple[Floats, _Midpoints, _Cells]:
        """Split the cells, and return the extended points, the extended table of midpoints, and the children."""
        start, end = cells.corners, cells.ends
        chord_middles = (points[start] + points[end]) / 2
        side_middles = chord_middles.copy()
        curved = cells.curves != _NOT_CURVED
        if curved.any():
            side_middles[curved] = self.outline.foot(chord_middles[curved], cells.curves[curved]).points

        # An edge that has no midpoint yet gets one, only once even if both of its cells are split.
        unsplit = np.flatnonzero(midpoints.of(start, end) < 0)
        new_keys, first = np.unique(_edge_keys(start[unsplit], end[unsplit]), return_index=True)
        midpoints = midpoints.with_edges(new_keys, len(points) + np.arange(len(new_keys)))

        # The centre follows a curved side by half, as in Coons's patch.
        bulges = np.add.reduceat(side_middles - chord_middles, np.cumsum(cells.sizes) - cells.sizes)
        center = len(points) + len(new_keys) + cells.cell
        points = np.concatenate([points, side_middles[unsplit[first]], cells.centers + bulges / 2])

        # Each side gives one child, at its start.
        middle = midpoints.of(start, end)
        previous = np.argsort(following(cells.sizes))
        straight = np.full(len(start), _NOT_CURVED)
        corners = np.stack([start, middle, center, middle[previous]], axis=1)
        curves = np.stack([cells.curves, straight, straight, cells.curves[previous]], axis=1)
        return points, midpoints, self._measure(points, corners.ravel(), curves.ravel(), np.full(len(start), 4))


def _too_coarse(cells: _Cells, deeper_than: list[KDTree]) -> Mask:
    """Mark the cells that have a point of deeper_than[their level] within their radius."""
    found = np.zeros(len(cells.sizes), bool)
    for level, requests in enumerate(deeper_than):
        on_level = np.flatnonzero(cells.levels == level)
        if len(on_level):
            radii = cells.radii[on_level]
            distances, _ = requests.query(cells.centers[on_level], distance_upper_bound=radii.max())
            found[on_level] = distances <= radii
    return found


def _unbalanced(cells: _Cells, midpoints: _Midpoints) -> Mask:
    """Mark the cells that have more than one hanging node on a side."""
    middle = midpoints.of(cells.corners, cells.ends)
    sides = np.flatnonzero(middle >= 0)
    first_half_split = midpoints.of(cells.corners[sides], middle[sides]) >= 0
    second_half_split = midpoints.of(cells.ends[sides], middle[sides]) >= 0
    found = np.zeros(len(cells.sizes), bool)
    found[cells.cell[sides[first_half_split | second_half_split]]] = True
    return found


def _refuse_cusps(outline: Outline) -> None:
    sharpest = int(outline.angles.argmin())
    if outline.angles[sharpest] < np.radians(_SHARPEST):
        raise InputError(
            f"domain runs out in a tip of less than {_SHARPEST:g}° at "
            f"{place_text(outline.curves[sharpest].start, outline.size)}. Cut the tip off with a short edge."
        )


def _divide_at_hard_points(outline: Outline, hard_points: Floats) -> tuple[Division, Floats]:
    """Divide the outline at its joints and at the (n, 2) hard points on it, and return also the inner hard points.

    A hard point that repeats a joint or an earlier hard point is left out.
    """
    curves = np.arange(len(outline.curves))
    pieces = Division(outline, curves, np.zeros(len(curves)))
    inner_points = np.empty((0, 2))
    for point in hard_points[:, None]:  # Each is a (1, 2) array.
        nearest = outline.nearest(point)
        on_outline = nearest.distances[0] < _ON_OUTLINE * outline.size
        vertex = outline.at(nearest.curves, nearest.places).points if on_outline else point
        earlier = np.concatenate([pieces.points, inner_points])
        if np.hypot(*(earlier - vertex).T).min() <= TOUCH * outline.size:
            continue
        if on_outline:
            pieces = pieces.with_vertices(nearest.curves, nearest.places)
        else:
            inner_points = np.concatenate([inner_points, point])
    return pieces, inner_points


def forest_frame(chart: Chart, cells: int, hard_points: Floats, turning_angle: float) -> ForestFrame:
    """Mesh the outline coarsely through the (n, 2) hard points. The outline's joints are added to them at the end."""
    _refuse_cusps(chart.outline)
    outline = chart.outline.translated(np.negative(chart.origin))
    pieces, inner_points = _divide_at_hard_points(outline, hard_points)
    cell_size = np.array(chart.size) / cell_counts(chart.size, cells)
    root = fill_outline(pieces, inner_points, cell_size, turning_angle)
    _, at_hard_points = KDTree(root.points).query(hard_points)
    at_joints = np.flatnonzero(root.division.starts == 0)
    starting_curves = np.r_[np.full(len(hard_points), -1), np.arange(len(outline.curves))]
    return ForestFrame(root, cell_size, np.r_[at_hard_points, at_joints], starting_curves)
