"""The connectivity of a control mesh: polygons, as arrays of half-edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints, Mask

MATRIX, INCLUSION = 0, 1


def sparse_from(shape: tuple[int, int], *terms: tuple[Ints, Ints, Floats | float]) -> sparse.coo_array:
    """The sum of the (rows, columns, weights) terms. Most such maps are applied too seldom to repay sorting."""
    rows, columns = (np.concatenate([term[k] for term in terms], dtype=np.int32) for k in (0, 1))
    weights, start = np.empty(len(rows)), 0
    for own, _, weight in terms:
        weights[start : start + len(own)] = weight
        start += len(own)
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

    @property
    def vertex_count(self) -> int:
        return len(self.pinned)

    @cached_property
    def face(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def next(self) -> Ints:
        return following(self.sizes)

    @cached_property
    def previous(self) -> Ints:
        previous = np.empty_like(self.next)
        previous[self.next] = np.arange(len(previous))
        return previous

    @cached_property
    def target(self) -> Ints:
        return self.origin[self.next]

    @cached_property
    def leading(self) -> Ints:
        """(edges,) one half-edge of each edge."""
        return np.flatnonzero(np.arange(len(self.twin)) > self.twin)

    @cached_property
    def edge(self) -> Ints:
        """(half-edges,) index of the edge."""
        edge = np.empty(len(self.twin) + 1, int)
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

    @cached_property
    def creases(self) -> Ints:
        """One half-edge of each edge across which the splines are only continuous."""
        return np.concatenate([self.boundary, self.interface])

    @cached_property
    def crease_valence(self) -> Ints:
        ends = np.concatenate([self.origin[self.creases], self.target[self.creases]])
        return np.bincount(ends, minlength=self.vertex_count)

    @cached_property
    def sharp(self) -> Mask:
        """(vertices,) those that the spline passes through: pins and the interface's ends."""
        return self.pinned | (self.crease_valence > 2)

    @cached_property
    def valence(self) -> Ints:
        """(vertices,) number of faces around each."""
        return np.bincount(self.origin, minlength=self.vertex_count)

    @cached_property
    def irregular(self) -> Mask:
        """(vertices,) those on a crease, pinned, loose, extraordinary, or on a face that is no quad."""
        irregular = (self.crease_valence > 0) | self.pinned | (self.valence != 4)
        irregular[self.origin[self.sizes[self.face] != 4]] = irregular[self.loose] = True
        return irregular

    def both_ways(self, half_edges: Ints) -> tuple[Ints, Ints]:
        """Start and end vertices of the half-edges, followed by those of their reverses."""
        start, end = self.origin[half_edges], self.target[half_edges]
        return np.concatenate([start, end]), np.concatenate([end, start])

    def centroid_terms(self, rows: Ints, faces: Ints, weights: Floats | float) -> tuple[Ints, Ints, Floats]:
        """The term for `sparse_from` that gives each row its weight times the centroid of its face."""
        sizes = self.sizes[faces]
        corners = runs(np.cumsum(self.sizes)[faces] - sizes, sizes)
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

    def corner_quality(self, points: Floats, forgiving: bool) -> Floats:
        """(half-edges,) scaled Jacobian of each polygon at the half-edge's origin.

        A hanging node makes a straight angle, which subdivision will round off. If `forgiving`,
        such wide corners count as better than they are, except on creases and at pins.
        """
        dx, dy = (axis.take(self.target) - axis.take(self.origin) for axis in points.T)
        length = np.maximum(np.sqrt(dx * dx + dy * dy), 1e-300)
        dx, dy = dx / length, dy / length
        before_x, before_y = dx[self.previous], dy[self.previous]
        sines = before_x * dy - before_y * dx
        if forgiving:
            free = ((self.crease_valence == 0) & ~self.pinned)[self.origin]
            sines += 0.7 * free * np.maximum(before_x * dx + before_y * dy, 0)
        return sines


def runs(starts: Ints, counts: Ints) -> Ints:
    """The ranges with these starts and lengths, one after the other."""
    return np.arange(counts.sum()) + np.repeat(starts + counts - np.cumsum(counts), counts)


def following(sizes: Ints) -> Ints:
    """For items stored in cycles of the given sizes, the index of each one's successor."""
    ends = np.cumsum(sizes)
    successor = np.arange(1, int(sizes.sum()) + 1)
    successor[ends - 1] = ends - sizes
    return successor


def connect(origin: Ints, sizes: Ints, materials: Ints, pinned: Mask, loose: Ints) -> ControlMesh:
    """The control mesh of these polygons, with each half-edge's twin looked up."""
    target = origin[following(sizes)]
    keys, reverse = origin * len(pinned) + target, target * len(pinned) + origin
    order = np.argsort(keys)
    match = order[np.minimum(np.searchsorted(keys[order], reverse), len(keys) - 1)]
    return ControlMesh(origin, sizes, np.where(keys[match] == reverse, match, -1), materials, pinned, loose)
