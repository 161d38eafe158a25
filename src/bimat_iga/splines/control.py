"""The connectivity of a control mesh: polygons, as arrays of half-edges.

Both models of Kosta and Amir (sections 2.2.1 and 2.2.2) have such a mesh. An edge is two
half-edges, one in each face beside it, and each has its face on its left:

              + <---------------- +
              |                   ↑
  previous[h] |      face[h]      | next[h]
              ↓         h         |
    origin[h] + ----------------> + target[h]
                <----------------
                     twin[h]

A crease is an edge on the interface or the boundary. A spoke of a vertex is a half-edge that starts there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY

MATRIX = 0
"""The number of the background material: the paper's phase 1, where φ > 0."""

Term = tuple[Ints, Ints, Floats | float]
"""Entries of a sparse matrix: their rows, their columns, and a weight for each or one for all."""

_STRAIGHT_CORNER_QUALITY = 0.7
"""What a straight angle counts as where subdivision will round it off: about the sine of 135°."""


def sparse_from(shape: tuple[int, int], *terms: Term) -> sparse.coo_array:
    """The sum of the (rows, columns, weights) terms. Most such maps are applied too seldom to repay sorting."""
    term_rows, term_columns, term_weights = zip(*terms, strict=True)
    rows = np.concatenate(term_rows, dtype=np.int32)
    columns = np.concatenate(term_columns, dtype=np.int32)
    weights, start = np.empty(len(rows)), 0
    for own_rows, weight in zip(term_rows, term_weights, strict=True):
        weights[start : start + len(own_rows)] = weight
        start += len(own_rows)
    return sparse.coo_array((weights, (rows, columns)), shape=shape)


@dataclass(frozen=True, eq=False)
class ControlMesh:
    """Faces are runs of half-edges, counter-clockwise. The points are kept apart."""

    origin: Ints
    """(half-edges,) vertex at which each starts."""
    sizes: Ints
    """(faces,) number of half-edges."""
    twin: Ints
    """(half-edges,) the opposite one, or -1 on the boundary."""
    materials: Ints
    """(faces,) index of the material."""
    pinned: Mask
    """(vertices,) those that never move: corners, point supports, ends of ranges."""
    loose: Ints
    """The inner point supports that give way to the interface. Each has a function of its own, as a pin has."""
    hubs: Ints
    """Sharp vertices whose spokes keep their directions. Averaged, uneven spokes would close like a fan."""

    @property
    def vertex_count(self) -> int:
        return len(self.pinned)

    @cached_property
    def first(self) -> Ints:
        """(faces,) the first half-edge of each."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def face(self) -> Ints:
        """(half-edges,) the face on its left."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def next(self) -> Ints:
        """(half-edges,) the one that follows in its face."""
        return following(self.sizes)

    @cached_property
    def previous(self) -> Ints:
        """(half-edges,) the one before it in its face."""
        previous = np.empty_like(self.next)
        previous[self.next] = np.arange(len(previous))
        return previous

    @cached_property
    def target(self) -> Ints:
        """(half-edges,) vertex at which each ends."""
        return self.origin[self.next]

    @cached_property
    def leading(self) -> Ints:
        """(edges,) one half-edge of each edge."""
        return np.flatnonzero(np.arange(len(self.twin)) > self.twin)

    @cached_property
    def edge(self) -> Ints:
        """(half-edges,) index of the edge."""
        edge = np.empty(len(self.twin) + 1, int)  # the spare entry takes the boundary's twin, -1
        edge[self.twin[self.leading]] = edge[self.leading] = np.arange(len(self.leading))
        return edge[:-1]

    @cached_property
    def boundary(self) -> Ints:
        """The half-edges on the outer boundary."""
        return np.flatnonzero(self.twin < 0)

    @cached_property
    def interface(self) -> Ints:
        """The half-edges between two materials, on the side of the higher index."""
        material = self.materials[self.face]
        return np.flatnonzero((self.twin >= 0) & (material > material[self.twin]))

    @property
    def interface_materials(self) -> Ints:
        """The material on the left of each of those. Its level set is the one that bounds it there."""
        return self.materials[self.face[self.interface]]

    @cached_property
    def creases(self) -> Ints:
        """One half-edge of each edge across which the splines are only continuous."""
        return np.concatenate([self.boundary, self.interface])

    @cached_property
    def off_creases(self) -> Ints:
        """The half-edges that lie on no crease."""
        return np.flatnonzero(~self.creased[self.edge])

    @cached_property
    def creased(self) -> Mask:
        """(edges,) the creases."""
        creased = np.zeros(len(self.leading), bool)
        creased[self.edge[self.creases]] = True
        return creased

    @cached_property
    def crease_valence(self) -> Ints:
        """(vertices,) number of creases that meet at each."""
        ends = np.concatenate([self.origin[self.creases], self.target[self.creases]])
        return np.bincount(ends, minlength=self.vertex_count)

    @property
    def junctions(self) -> Mask:
        """(vertices,) those at which an interface ends, on the boundary or on another interface."""
        return self.crease_valence > 2

    @cached_property
    def smooth(self) -> Mask:
        """(vertices,) those that are on no crease and not pinned."""
        return (self.crease_valence == 0) & ~self.pinned

    @cached_property
    def sharp(self) -> Mask:
        """(vertices,) those that the spline passes through: hard_points and the interface's ends."""
        return self.pinned | self.junctions

    @cached_property
    def valence(self) -> Ints:
        """(vertices,) number of faces around each."""
        return np.bincount(self.origin, minlength=self.vertex_count)

    @cached_property
    def fan_spokes(self) -> Ints:
        """The spokes of the hubs, but for those on a crease."""
        spokes = np.flatnonzero(np.isin(self.origin, self.hubs, kind="table"))
        return spokes[~self.creased[self.edge[spokes]]]

    @cached_property
    def irregular(self) -> Mask:
        """(vertices,) those on a crease, pinned, loose, extraordinary, or on a face that is no quad."""
        irregular = ~self.smooth | (self.valence != 4) | self.vertices_of(self.sizes != 4)
        irregular[self.loose] = True
        return irregular

    def both_ways(self, half_edges: Ints) -> tuple[Ints, Ints]:
        """Start and end vertices of the half-edges, followed by those of their reverses."""
        start, end = self.origin[half_edges], self.target[half_edges]
        return np.concatenate([start, end]), np.concatenate([end, start])

    def centroid_terms(self, rows: Ints, faces: Ints, weights: Floats | float) -> Term:
        """The term for `sparse_from` that gives each row its weight times the centroid of its face."""
        sizes = self.sizes[faces]
        corners = runs(self.first[faces], sizes)
        return np.repeat(rows, sizes), self.origin[corners], np.repeat(weights / sizes, sizes)

    def faces_at(self, vertices: Mask) -> Mask:
        """(faces,) those that touch one of the marked vertices."""
        faces = np.zeros(len(self.sizes), bool)
        faces[self.face[vertices[self.origin]]] = True
        return faces

    def vertices_of(self, faces: Mask) -> Mask:
        """(vertices,) those on one of the marked faces."""
        vertices = np.zeros(self.vertex_count, bool)
        vertices[self.origin[faces[self.face]]] = True
        return vertices

    def widen(self, vertices: Mask, rings: int) -> Mask:
        """(vertices,) the marked ones, and those within this many rings of faces."""
        for _ in range(rings):
            vertices = self.vertices_of(self.faces_at(vertices))
        return vertices

    def corner_quality(self, points: Floats, forgiving: bool) -> Floats:
        """(half-edges,) scaled Jacobian of each polygon at the half-edge's origin.

        A hanging node makes a straight angle, which subdivision will round off. If `forgiving`,
        such wide corners count as better than they are, except on creases and at hard_points.
        """
        dx, dy = (axis.take(self.target) - axis.take(self.origin) for axis in points.T)
        length = np.maximum(np.sqrt(dx * dx + dy * dy), TINY)
        dx, dy = dx / length, dy / length
        before_x, before_y = dx[self.previous], dy[self.previous]
        sines = before_x * dy - before_y * dx
        if forgiving:
            straightness = np.maximum(before_x * dx + before_y * dy, 0)
            sines += _STRAIGHT_CORNER_QUALITY * self.smooth[self.origin] * straightness
        return sines


def runs(starts: Ints, counts: Ints) -> Ints:
    """The ranges with these starts and lengths, one after the other: [7, 2] and [2, 3] give [7, 8, 2, 3, 4]."""
    starts_in_result = np.cumsum(counts) - counts
    return np.arange(counts.sum()) + np.repeat(starts - starts_in_result, counts)


def following(sizes: Ints) -> Ints:
    """For items stored in cycles of the given sizes, the index of each one's successor."""
    ends = np.cumsum(sizes)
    successor = np.arange(1, int(sizes.sum()) + 1)
    successor[ends - 1] = ends - sizes
    return successor


def connect(origin: Ints, sizes: Ints, materials: Ints, pinned: Mask, loose: Ints, hubs: Ints) -> ControlMesh:
    """The control mesh of these polygons, with each half-edge's twin looked up."""
    target = origin[following(sizes)]
    keys = origin * len(pinned) + target
    twin_keys = target * len(pinned) + origin
    order = np.argsort(keys)
    position = np.searchsorted(keys[order], twin_keys)
    candidate = order[np.minimum(position, len(keys) - 1)]
    twin = np.where(keys[candidate] == twin_keys, candidate, -1)
    return ControlMesh(origin, sizes, twin, materials, pinned, loose, hubs)
