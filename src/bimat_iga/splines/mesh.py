"""The spline mesh: all that mechanics knows of geometry.

It is the mechanical model of Kosta and Amir (section 2.2.2), and its control points are their Pᴹ.

    control points ── to_nodes ──→ Bézier nodes ── nodes ──→ 16 points of each element

A control point has one spline function. A node is a Bézier point, counted once for all the
elements that share it. `bezier.py` shows how an element's points and sides are numbered.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import CORNERS, TURNS, bernstein, bernstein_slopes, gauss
from bimat_iga.splines.control import runs

_POINTS, _WEIGHTS = gauss(3)  # exact for x dy, a quintic
_GREEN = bernstein(_POINTS).T @ (_WEIGHTS[:, None] * bernstein_slopes(_POINTS))
"""xᵀ G y is ∫ x dy along a cubic Bézier curve."""


def _distinct(numbers: Ints) -> Ints:
    """Rising. Counting is ten times as quick as the sort of `np.unique`."""
    return np.flatnonzero(np.bincount(numbers.ravel()))


@dataclass(frozen=True, eq=False)
class Connectivity:
    """What stays the same while the control points move. Side k of element e is numbered 4 e + k."""

    to_nodes: sparse.csr_array
    """(nodes, control points): each spline function's coefficient at the Bézier nodes."""
    nodes: Ints
    """(elements, 16) Bézier nodes of each element."""
    materials: Ints
    """(elements,) the number of each one's material: 0 for the matrix, 1 for the inclusion, and so on."""
    interface: Ints
    """(interface edges, 2) the side in the material of the lower number and in the other, or -1 in a hole."""
    boundary: Ints
    """(boundary edges,) sides on the domain's boundary."""
    boundary_edges: Ints
    """(boundary edges,) the outline's curve under each. A rectangle has 0 to 3: bottom, right, top, left."""
    hard_points: Ints
    """(hard_points,) node at each pin, or -1 in a hole."""
    places: Floats
    """(elements, 2) where each lies on the lattice, in cells. Elements keep to one side of its lines."""
    between: Ints
    """(interface edges, 2) the numbers of those two materials, holes too."""

    @cached_property
    def from_nodes(self) -> sparse.csc_array:
        return self.to_nodes.T

    @cached_property
    def corners(self) -> Ints:
        """(elements, 4) the nodes at the corners."""
        return self.nodes[:, CORNERS]

    def matches(self, other: "Connectivity") -> bool:
        """Whether both have the same elements, with the same materials and in the same places."""
        return all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in ("nodes", "materials", "places")
        )

    def side_nodes(self, sides: Ints) -> Ints:
        """(n, 16) nodes of each side's element, turned so that the side is the first four."""
        return self.nodes[sides[:, None] // 4, TURNS[sides % 4]]

    def curve_nodes(self, sides: Ints) -> Ints:
        """(n, 4) nodes along each side, with its element on the left."""
        return self.nodes[sides[:, None] // 4, TURNS[sides % 4, :4]]

    def end_nodes(self, sides: Ints) -> Ints:
        """(n, 2) nodes at which each side starts and ends."""
        return self.curve_nodes(sides)[:, [0, -1]]

    def interface_sides(self, material: int) -> Ints:
        """The sides of one material's elements that lie on the interface."""
        sides = self.interface[self.between == material]
        return sides[sides >= 0]

    @property
    def interface_once(self) -> Ints:
        """One side for each edge of the interface: the lower material's, unless that is a hole."""
        return np.where(self.interface[:, 0] >= 0, self.interface[:, 0], self.interface[:, 1])

    @property
    def interface_in_solid(self) -> Ints:
        """All sides on the interface: two for an edge between solids, and one for the wall of a hole."""
        return self.interface[self.interface >= 0]

    @property
    def bonded(self) -> Ints:
        """The sides of the interface that have solid across them."""
        return self.interface[(self.interface >= 0).all(axis=1)].ravel()

    def outline(self, material: int) -> Ints:
        """All sides that bound a material."""
        rim = self.boundary[self.materials[self.boundary // 4] == material]
        return np.concatenate([self.interface_sides(material), rim])

    def functions_on(self, nodes: Ints) -> Ints:
        """The control points whose functions do not vanish at these nodes."""
        starts = self.to_nodes.indptr[nodes.ravel()]
        counts = self.to_nodes.indptr[nodes.ravel() + 1] - starts
        return _distinct(self.to_nodes.indices[runs(starts, counts)])

    def own_functions(self, nodes: Ints) -> Ints:
        """The control point that each of these nodes is. The inner nodes of a crease have one each."""
        return self.to_nodes.indices[self.to_nodes.indptr[nodes]]

    def grow(self, elements: Mask) -> Mask:
        """The marked elements and one ring of neighbours."""
        touched = np.zeros(self.to_nodes.shape[0], bool)
        touched[self.corners[elements]] = True
        return touched[self.corners].any(axis=1)

    def components(self, elements: Mask) -> Ints:
        """(elements,) number of the connected piece of each marked element; -1 for the others."""
        corners, count = self.corners[elements], self.to_nodes.shape[0]
        # Link each element's first corner to its other three.
        links = np.repeat(corners[:, 0], 3), corners[:, 1:].ravel()
        graph = sparse.coo_array((np.ones(3 * len(corners)), links), shape=(count, count))
        _, piece_of_node = connected_components(graph, directed=False)
        labels = np.full(len(elements), -1)
        _, labels[elements] = np.unique(piece_of_node[corners[:, 0]], return_inverse=True)
        return labels

    def chains(self, sides: Ints) -> list[Ints]:
        """The sides joined head to tail, up to where they end or fork; open chains come first."""
        start, end = self.end_nodes(sides).T
        leaving, arriving = (np.bincount(nodes, minlength=self.to_nodes.shape[0]) for nodes in (start, end))
        passes = (leaving == 1) & (arriving == 1)
        side_from = np.full(len(passes), -1)
        side_from[start] = np.arange(len(sides))
        successor = np.where(passes[end], side_from[end], -1).tolist()
        unused, chains = set(range(len(sides))), []
        for side in [*np.flatnonzero(~passes[start]).tolist(), *range(len(sides))]:
            chain = []
            while side in unused:
                unused.remove(side)
                chain.append(side)
                side = successor[side]
            if chain:
                chains.append(sides[chain])
        return chains

    def interface_curves(self) -> list[Ints]:
        """The interface's edges in chains between one pair of materials each, with the later material on the left."""
        sides = self.interface_once
        edge_of = np.zeros(4 * len(self.materials), int)
        edge_of[sides] = np.arange(len(sides))
        curves = []
        for pair in np.unique(self.between, axis=0):
            edges = np.flatnonzero((self.between == pair).all(axis=1))
            sense = -1 if self.interface[edges[0], 0] >= 0 else 1
            curves += [edge_of[chain[::sense]] for chain in self.chains(sides[edges])]
        return curves

    def select(self, elements: Mask) -> tuple["Connectivity", Ints, Mask]:
        """The marked elements alone, with the control points and the boundary edges that stay."""
        used = _distinct(self.nodes[elements])
        functions = self.functions_on(used)
        # The new numbers are -1 for what goes. A spare last entry keeps an old -1 as it is.
        new_node = np.full(self.to_nodes.shape[0] + 1, -1, np.int32)
        new_node[used] = np.arange(len(used))
        kept_sides = np.flatnonzero(np.repeat(elements, 4))
        new_side = np.full(4 * len(elements) + 1, -1)
        new_side[kept_sides] = np.arange(len(kept_sides))

        interface, boundary = new_side[self.interface], new_side[self.boundary]
        interface_stays, boundary_stays = (interface >= 0).any(axis=1), boundary >= 0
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
        )
        return kept, functions, boundary_stays

    def mirrored(self) -> "Connectivity":
        """With ξ and η exchanged, which turns every element over."""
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
    """Bicubic Bézier elements that share one spline space."""

    connectivity: Connectivity
    control_points: Floats
    """(control points, 2)."""
    boundary_places: Floats
    """(boundary edges,) the middle of each, as the length along its curve of the outline."""
    revolved: bool = False
    """Whether it stands for the body that it sweeps about the y-axis, so that integrals are over the full turn."""

    @property
    def materials(self) -> Ints:
        """(elements,) 0 for the matrix, 1 for the inclusion, and so on for more materials."""
        return self.connectivity.materials

    @property
    def extraction(self) -> sparse.csr_array:
        """(16 elements, control points): from spline coefficients to each element's Bézier points."""
        return self.connectivity.to_nodes[self.connectivity.nodes.ravel()]

    @cached_property
    def node_points(self) -> Floats:
        """(nodes, 2) where the Bézier nodes lie."""
        return self.connectivity.to_nodes @ self.control_points

    @property
    def nets(self) -> Floats:
        """(elements, 16, 2) Bézier points."""
        return self.node_points.take(self.connectivity.nodes, axis=0)

    def curves(self, sides: Ints) -> Floats:
        """(n, 4, 2) Bézier points of the sides, each with its element on the left."""
        return self.node_points[self.connectivity.curve_nodes(sides)]

    def enclosed_area(self, sides: Ints) -> float:
        """∮ x dy over sides that form closed loops: negative around a hole."""
        curves = self.curves(sides) - self.control_points[0]  # a nearby origin keeps the digits
        return float(((curves[..., 0] @ _GREEN) * curves[..., 1]).sum())
