"""This module holds the connectivity of a control mesh, the polygons whose subdivision gives the spline surface.

Both models of Kosta and Amir (sections 2.2.1 and 2.2.2) have such a mesh. It is a half-edge structure in flat arrays.
An edge is two half-edges, one in each face beside it, and each has its face on its left:

              + <---------------- +
              |                   ↑
  previous[h] |      face[h]      | next[h]
              ↓         h         |
    origin[h] + ----------------> + target[h]
                <----------------
                     twin[h]

A crease is an edge on the boundary or on the interface between two materials; the splines are only C⁰ across it.
A hard point is a point at which the mesh must have a vertex: a corner, a point support, or the end of a loaded range.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.indexing import following, runs

MATRIX = 0  # This is the index of the background material: the paper's phase 1, where φ > 0.

Triplets = tuple[Ints, Ints, Floats | float]
"""Entries of a sparse matrix are given by their rows, their columns, and a weight for each or one for all."""

_STRAIGHT_CORNER_QUALITY = 0.7  # A straight angle that subdivision will round off counts as about 135°, with this sine.


def sparse_from(shape: tuple[int, int], *terms: Triplets) -> sparse.coo_array:
    """Sum the (rows, columns, weights) terms into a COO matrix. Most are applied too seldom to repay sorting."""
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
    """Each face is a consecutive run of half-edges, counter-clockwise. The vertices' positions are kept elsewhere."""

    origin: Ints
    """Half-edge h starts at the vertex origin[h]."""
    sizes: Ints
    """Face f has sizes[f] half-edges."""
    twin: Ints
    """The other half of h's edge is twin[h], which is -1 on the boundary."""
    materials: Ints
    """Face f has the material with the index materials[f]."""
    fixed: Mask
    """This (vertices,) mask marks the hard points that never move."""
    floating: Ints
    """These hard points lie too near the interface to stay fixed. They move, but keep a spline function each."""
    fan_centers: Ints
    """The edges at these vertices keep their directions under subdivision. Averaging would close them like a fan."""

    @property
    def vertex_count(self) -> int:
        return len(self.fixed)

    @property
    def edge_count(self) -> int:
        return len(self.one_per_edge)

    @cached_property
    def first(self) -> Ints:
        """Return the first half-edge of each face."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def face(self) -> Ints:
        """Return the face on the left of each half-edge."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @cached_property
    def next(self) -> Ints:
        """Return the successor of each half-edge in its face."""
        return following(self.sizes)

    @cached_property
    def previous(self) -> Ints:
        """Return the predecessor of each half-edge in its face."""
        previous = np.empty_like(self.next)
        previous[self.next] = np.arange(len(previous))
        return previous

    @cached_property
    def target(self) -> Ints:
        """Return the vertex at which each half-edge ends."""
        return self.origin[self.next]

    @cached_property
    def one_per_edge(self) -> Ints:
        """Return one half-edge for each edge: the one with the higher number, or on the boundary the only one."""
        return np.flatnonzero(np.arange(len(self.twin)) > self.twin)

    @cached_property
    def edge(self) -> Ints:
        """Return the index of each half-edge's edge."""
        edge = np.empty(len(self.twin) + 1, int)  # The spare last entry absorbs the boundary's twin, -1.
        edge[self.one_per_edge] = np.arange(self.edge_count)
        edge[self.twin[self.one_per_edge]] = np.arange(self.edge_count)
        return edge[:-1]

    @cached_property
    def boundary(self) -> Ints:
        """Return the half-edges on the domain's boundary."""
        return np.flatnonzero(self.twin < 0)

    @cached_property
    def interface(self) -> Ints:
        """Return the half-edges between two materials that have the material of the higher index on their left."""
        material = self.materials[self.face]
        return np.flatnonzero((self.twin >= 0) & (material > material[self.twin]))

    @property
    def interface_materials(self) -> Ints:
        """Return the material on the left of each half-edge of `interface`. The edge follows that one's level set."""
        return self.materials[self.face[self.interface]]

    @cached_property
    def creases(self) -> Ints:
        """Return one half-edge for each crease."""
        return np.concatenate([self.boundary, self.interface])

    @cached_property
    def off_creases(self) -> Ints:
        """Return the half-edges that lie on no crease."""
        return np.flatnonzero(~self.creased[self.edge])

    @cached_property
    def creased(self) -> Mask:
        """Mark the edges that are creases."""
        creased = np.zeros(self.edge_count, bool)
        creased[self.edge[self.creases]] = True
        return creased

    @cached_property
    def crease_valence(self) -> Ints:
        """Count the creases that meet at each vertex."""
        ends = np.concatenate([self.origin[self.creases], self.target[self.creases]])
        return np.bincount(ends, minlength=self.vertex_count)

    @property
    def junctions(self) -> Mask:
        """Mark the vertices at which an interface ends, on the boundary or on another interface."""
        return self.crease_valence > 2

    @cached_property
    def smooth(self) -> Mask:
        """Mark the vertices that are neither on a crease nor fixed."""
        return (self.crease_valence == 0) & ~self.fixed

    @cached_property
    def sharp(self) -> Mask:
        """Mark the vertices that the spline interpolates, which are the fixed ones and the junctions."""
        return self.fixed | self.junctions

    @cached_property
    def valence(self) -> Ints:
        """Count the faces around each vertex."""
        return np.bincount(self.origin, minlength=self.vertex_count)

    @cached_property
    def fan_edges(self) -> Ints:
        """Return the half-edges that leave the centre of a fan and lie on no crease."""
        outgoing = np.flatnonzero(np.isin(self.origin, self.fan_centers, kind="table"))
        return outgoing[~self.creased[self.edge[outgoing]]]

    @cached_property
    def irregular(self) -> Mask:
        """Mark the vertices that are hard points, on a crease, extraordinary, or on a face that is no quad."""
        irregular = ~self.smooth | (self.valence != 4) | self.vertices_of(self.sizes != 4)
        irregular[self.floating] = True
        return irregular

    def both_ways(self, half_edges: Ints) -> tuple[Ints, Ints]:
        """Return the (2 n,) start and end vertices of n half-edges, taken first forward and then backward."""
        start, end = self.origin[half_edges], self.target[half_edges]
        return np.concatenate([start, end]), np.concatenate([end, start])

    def centroid_terms(self, rows: Ints, faces: Ints, weights: Floats | float) -> Triplets:
        """Return the matrix entries that add weights[k] times the centroid of faces[k] to rows[k]."""
        sizes = self.sizes[faces]
        corners = runs(self.first[faces], sizes)
        return np.repeat(rows, sizes), self.origin[corners], np.repeat(weights / sizes, sizes)

    def faces_at(self, vertices: Mask) -> Mask:
        """Mark the faces that touch one of the marked vertices."""
        faces = np.zeros(len(self.sizes), bool)
        faces[self.face[vertices[self.origin]]] = True
        return faces

    def vertices_of(self, faces: Mask) -> Mask:
        """Mark the vertices that lie on one of the marked faces."""
        vertices = np.zeros(self.vertex_count, bool)
        vertices[self.origin[faces[self.face]]] = True
        return vertices

    def widen(self, vertices: Mask, rings: int) -> Mask:
        """Extend a (vertices,) mask by this many rings of faces."""
        for _ in range(rings):
            vertices = self.vertices_of(self.faces_at(vertices))
        return vertices

    def corner_quality(self, points: Floats, allow_straight: bool) -> Floats:
        """Return the sine of the polygon's angle at each half-edge's origin, for the (vertices, 2) points.

        A hanging node makes a straight angle, which subdivision will round off. With `allow_straight`, such wide
        corners count as better than they are, except on creases and at fixed vertices.
        """
        dx, dy = (axis.take(self.target) - axis.take(self.origin) for axis in points.T)
        length = np.maximum(np.sqrt(dx * dx + dy * dy), TINY)
        dx, dy = dx / length, dy / length
        before_x, before_y = dx[self.previous], dy[self.previous]
        sines = before_x * dy - before_y * dx
        if allow_straight:
            straightness = np.maximum(before_x * dx + before_y * dy, 0)
            sines += _STRAIGHT_CORNER_QUALITY * self.smooth[self.origin] * straightness
        return sines


def connect(origin: Ints, sizes: Ints, materials: Ints, fixed: Mask, floating: Ints, fan_centers: Ints) -> ControlMesh:
    """Build the control mesh of these polygons, by finding each half-edge's twin among the sorted pairs of ends."""
    target = origin[following(sizes)]
    keys = origin * len(fixed) + target
    twin_keys = target * len(fixed) + origin
    order = np.argsort(keys)
    position = np.searchsorted(keys[order], twin_keys)
    candidate = order[np.minimum(position, len(keys) - 1)]
    twin = np.where(keys[candidate] == twin_keys, candidate, -1)
    return ControlMesh(origin, sizes, twin, materials, fixed, floating, fan_centers)
