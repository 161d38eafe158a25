"""This module defines the spline mesh, which is all that the analysis knows of the geometry.

It is the mechanical model of Kosta and Amir (section 2.2.2), and its control points are their Pᴹ.

    control points ── to_nodes ──→ Bézier nodes ── nodes ──→ 16 points of each element

Each spline function has one control point. A node is a Bézier point, counted once for all the elements that share it.
A side is an edge as one element sees it: side k of element e has the number 4 e + k, and has its element on the left.
`bezier.py` shows how an element's points and sides are numbered. The interface is the set of edges between two
materials. Once the elements of a hole are removed, -1 takes the place of their sides and nodes.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import CORNERS, TURNS, bernstein, bernstein_slopes, gauss
from bimat_iga.splines.control import sparse_from
from bimat_iga.splines.indexing import component_labels, linked_chains, runs
from bimat_iga.splines.measure import Measure

_POINTS, _WEIGHTS = gauss(3)  # This rule is exact for x dy, which is a quintic.
_GREEN = bernstein(_POINTS).T @ (_WEIGHTS[:, None] * bernstein_slopes(_POINTS))
"""With this matrix G, xᵀ G y is ∫ x dy along the cubic Bézier curve whose points have the coordinates x and y."""


def _distinct(numbers: Ints) -> Ints:
    """Return the distinct numbers in rising order. Counting is ten times as quick as the sort of `np.unique`."""
    return np.flatnonzero(np.bincount(numbers.ravel()))


@dataclass(frozen=True, eq=False)
class Connectivity:
    """The connectivity is the part of a spline mesh that stays the same while its control points move."""

    to_nodes: sparse.csr_array
    """The (nodes, control points) extraction matrix holds each spline function's coefficient at each node."""
    nodes: Ints
    """Row e of this (elements, 16) table lists the nodes of element e."""
    materials: Ints
    """Element e has the material materials[e]: 0 is the matrix, 1 the inclusion, and so on."""
    interface: Ints
    """Each of the (interface edges, 2) rows has an edge's two sides, first that in the material of the lower index."""
    boundary: Ints
    """These (boundary edges,) sides lie on the domain's boundary."""
    boundary_edges: Ints
    """Boundary side k lies on the outline's curve boundary_edges[k]. A rectangle's are bottom, right, top and left."""
    hard_points: Ints
    """These are the nodes at the hard points, the points at which the mesher had to put a vertex."""
    places: Floats
    """The elements have these (elements, 2) centres in the unsmoothed background mesh, in units of its coarse cells."""
    between: Ints
    """Each of the (interface edges, 2) rows has the indices of an edge's two materials, even if one is a hole."""
    refinements: tuple[sparse.sparray, ...]
    """The product of these matrices takes values at the coarsest control mesh's vertices to a smooth spline's
    coefficients. The finest comes first. Multigrid finds its levels among them."""

    @cached_property
    def from_nodes(self) -> sparse.csc_array:
        """Return the transpose of `to_nodes`."""
        return self.to_nodes.T

    @cached_property
    def corners(self) -> Ints:
        """Return the (elements, 4) nodes at the elements' corners."""
        return self.nodes[:, CORNERS]

    def matches(self, other: "Connectivity") -> bool:
        """Tell whether both have the same elements, materials and places. Released programs may call this."""
        compared = "nodes", "materials", "places"
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in compared)

    def side_nodes(self, sides: Ints) -> Ints:
        """Return the (n, 16) nodes of each side's element, rotated so that the first four lie on the side."""
        return self.nodes[sides[:, None] // 4, TURNS[sides % 4]]

    def curve_nodes(self, sides: Ints) -> Ints:
        """Return the (n, 4) nodes along each side, with its element on the left."""
        return self.nodes[sides[:, None] // 4, TURNS[sides % 4, :4]]

    def end_nodes(self, sides: Ints) -> Ints:
        """Return the (n, 2) nodes at which each side starts and ends."""
        return self.curve_nodes(sides)[:, [0, -1]]

    def interface_sides(self, material: int) -> Ints:
        """Return the sides of one material's elements that lie on the interface."""
        sides = self.interface[self.between == material]
        return sides[sides >= 0]

    @property
    def interface_once(self) -> Ints:
        """Return one side for each edge of the interface: the lower material's, unless that is a hole."""
        return np.where(self.interface[:, 0] >= 0, self.interface[:, 0], self.interface[:, 1])

    @property
    def interface_in_solid(self) -> Ints:
        """Return all sides on the interface: two for an edge between solids, and one for an edge of a hole."""
        return self.interface[self.interface >= 0]

    @property
    def bonded(self) -> Ints:
        """Return the sides on the interface that have solid across them."""
        return self.interface[(self.interface >= 0).all(axis=1)].ravel()

    def outline(self, material: int) -> Ints:
        """Return all sides that bound a material, on the interface and on the boundary."""
        on_boundary = self.boundary[self.materials[self.boundary // 4] == material]
        return np.concatenate([self.interface_sides(material), on_boundary])

    def functions_on(self, nodes: Ints) -> Ints:
        """Return the control points whose functions do not vanish at these nodes."""
        starts = self.to_nodes.indptr[nodes.ravel()]
        counts = self.to_nodes.indptr[nodes.ravel() + 1] - starts
        return _distinct(self.to_nodes.indices[runs(starts, counts)])

    def own_functions(self, nodes: Ints) -> Ints:
        """Return the one function at each of these nodes. The inner nodes of boundary and interface sides have one."""
        return self.to_nodes.indices[self.to_nodes.indptr[nodes]]

    def grow(self, elements: Mask) -> Mask:
        """Extend an (elements,) mask by the elements that share a corner with a marked one."""
        touched = np.zeros(self.to_nodes.shape[0], bool)
        touched[self.corners[elements]] = True
        return touched[self.corners].any(axis=1)

    def components(self, elements: Mask) -> Ints:
        """Label each marked element with the index of its connected component, and the other elements with -1."""
        corners, count = self.corners[elements], self.to_nodes.shape[0]
        # Link each element's first corner to its other three.
        links = np.column_stack([np.repeat(corners[:, 0], 3), corners[:, 1:].ravel()])
        piece_of_node = component_labels(links, count)
        labels = np.full(len(elements), -1)
        _, labels[elements] = np.unique(piece_of_node[corners[:, 0]], return_inverse=True)
        return labels

    def chains(self, sides: Ints) -> list[Ints]:
        """Join the sides head to tail into chains, which stop at an end or a fork. Open chains precede closed ones."""
        start, end = self.end_nodes(sides).T
        node_count = self.to_nodes.shape[0]
        leaving = np.bincount(start, minlength=node_count)
        arriving = np.bincount(end, minlength=node_count)
        passes_through = (leaving == 1) & (arriving == 1)
        side_from = np.full(node_count, -1)
        side_from[start] = np.arange(len(sides))
        continued = np.flatnonzero(passes_through[end])
        successor = dict(zip(continued.tolist(), side_from[end[continued]].tolist(), strict=True))
        return [sides[chain] for chain in linked_chains(range(len(sides)), successor)]

    def interface_curves(self) -> list[Ints]:
        """Group the interface's edges into chains between two materials, with the one of higher index on the left."""
        sides = self.interface_once
        edge_of = np.zeros(4 * len(self.materials), int)
        edge_of[sides] = np.arange(len(sides))
        curves = []
        for pair in np.unique(self.between, axis=0):
            edges = np.flatnonzero((self.between == pair).all(axis=1))
            lower_on_left = self.interface[edges[0], 0] >= 0
            for chain in self.chains(sides[edges]):
                curves.append(edge_of[chain[::-1] if lower_on_left else chain])
        return curves

    def select(self, elements: Mask) -> tuple["Connectivity", Ints, Mask]:
        """Return the connectivity of the marked elements, their control points, and a mask of their boundary edges."""
        used = _distinct(self.nodes[elements])
        functions = self.functions_on(used)
        # These tables give the new numbers, with -1 for what is removed. A spare last entry maps an old -1 to -1.
        new_node = np.full(self.to_nodes.shape[0] + 1, -1, np.int32)
        new_node[used] = np.arange(len(used))
        kept_sides = np.flatnonzero(np.repeat(elements, 4))
        new_side = np.full(4 * len(elements) + 1, -1)
        new_side[kept_sides] = np.arange(len(kept_sides))

        interface, boundary = new_side[self.interface], new_side[self.boundary]
        interface_stays, boundary_stays = (interface >= 0).any(axis=1), boundary >= 0
        selection = sparse_from((len(functions), self.to_nodes.shape[1]), (np.arange(len(functions)), functions, 1.0))
        kept = Connectivity(
            to_nodes=self.to_nodes[used][:, functions],
            nodes=new_node[self.nodes[elements]],
            materials=self.materials[elements],
            interface=interface[interface_stays],
            boundary=boundary[boundary_stays],
            boundary_edges=self.boundary_edges[boundary_stays],
            hard_points=new_node[self.hard_points],
            places=self.places[elements],
            between=self.between[interface_stays],
            refinements=(selection, *self.refinements),
        )
        return kept, functions, boundary_stays

    def mirrored(self) -> "Connectivity":
        """Return the connectivity with ξ and η exchanged, which reverses the orientation of every element."""
        transposed = np.arange(16).reshape(4, 4).T.ravel()
        # Side k becomes side 3 - k, which flips the last two bits of 4 e + k.
        return replace(
            self,
            nodes=np.ascontiguousarray(self.nodes[:, transposed]),
            interface=self.interface ^ 3,
            boundary=self.boundary ^ 3,
        )


@dataclass(frozen=True, eq=False)
class SplineMesh:
    """A spline mesh consists of bicubic Bézier elements that share one spline space."""

    connectivity: Connectivity
    control_points: Floats
    """The geometry has these (control points, 2) coefficients."""
    boundary_places: Floats
    """The middle of boundary edge k lies at the arc length boundary_places[k] along its curve of the outline."""
    measure: Measure = Measure()
    """The measure turns an integral over the mesh into one over the part."""
    mixed_thickness: Mapping[str, float | Floats] | None = None
    """Where each element mixes materials of several thicknesses, these constants hold its thickness and derivatives."""

    @cached_property
    def thickness(self) -> Mapping[str, float | Floats]:
        """Return the constant "thickness" that the forms read: one number, or (elements,) numbers."""
        if not self.measure.steps:
            return {"thickness": self.measure.thickness}
        return self.mixed_thickness or {"thickness": np.take(self.measure.steps, self.materials)}

    @property
    def materials(self) -> Ints:
        """Return the (elements,) indices of the materials: 0 is the matrix, 1 the inclusion, and so on."""
        return self.connectivity.materials

    @property
    def extraction(self) -> sparse.csr_array:
        """Return the (16 × elements, control points) matrix from spline coefficients to Bézier coefficients."""
        return self.connectivity.to_nodes[self.connectivity.nodes.ravel()]

    @cached_property
    def node_points(self) -> Floats:
        """Return the (nodes, 2) positions of the Bézier nodes."""
        return self.connectivity.to_nodes @ self.control_points

    @property
    def nets(self) -> Floats:
        """Return the (elements, 16, 2) Bézier points of the elements."""
        return self.node_points.take(self.connectivity.nodes, axis=0)

    def curves(self, sides: Ints) -> Floats:
        """Return the (n, 4, 2) Bézier points of the sides, each with its element on the left."""
        return self.node_points[self.connectivity.curve_nodes(sides)]

    def enclosed_area(self, sides: Ints) -> float:
        """Return the area ∮ x dy within sides that form closed loops. A clockwise loop counts as negative."""
        curves = self.curves(sides) - self.control_points[0]  # A nearby origin avoids cancellation.
        return float(((curves[..., 0] @ _GREEN) * curves[..., 1]).sum())
