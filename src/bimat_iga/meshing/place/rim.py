"""The rim: the stages that keep the mesh's boundary on the outline's exact curves.

Smoothing and subdivision keep a straight edge straight, but shrink a curved one. So after each of
them its vertices go back to the curve. At the end the Bézier points along it are those of
Hermite's interpolant, which meets the curve and its tangent at every knot and converges at fourth
order. This goes beyond Kosta and Amir, whose domain is a rectangle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.place.trace import Traced, derived
from bimat_iga.runtime.arrays import Floats, Ints, Pullback
from bimat_iga.splines.control import ControlMesh, sparse_from
from bimat_iga.splines.mesh import Connectivity

_CARRY = 0.5
"""A vertex beside the rim follows it by this share, as the middle of Coons's patch follows one side."""


def boundary_curves(mesh: ControlMesh, hard_points: Ints, at_pins: Ints) -> Ints:
    """The outline's curve under each boundary half-edge: the one that last began at a pin."""
    curves = np.full(mesh.vertex_count, -1)
    curves[hard_points[at_pins >= 0]] = at_pins[at_pins >= 0]
    start, end = mesh.origin[mesh.boundary], mesh.target[mesh.boundary]
    behind = np.arange(mesh.vertex_count)
    behind[end] = np.where(curves[end] < 0, start, end)
    for _ in range(len(start).bit_length()):  # Each round looks twice as far back.
        behind = behind[behind]
    return curves[behind[start]]


@dataclass(frozen=True, eq=False)
class Rim:
    """The vertices of one level that slide along curved edges of the outline."""

    outline: Outline
    vertices: Ints
    curves: Ints
    carry: sparse.coo_array
    """(all vertices, those of the rim): each one's own motion, and the share of it that its inner neighbours make."""

    def snapped(self, points: Floats) -> Floats:
        return self.snap(points)[0]

    def snap(self, points: Floats) -> tuple[Floats, Pullback]:
        """The (vertices, 2) points with those of the rim at their feet on the outline, and the pull-back."""
        feet = self.outline.foot(points[self.vertices], self.curves)
        motion = feet.points - points[self.vertices]
        heights = -(motion * feet.normals).sum(axis=1)

        def pull_back(gradient: Floats) -> Floats:
            of_motion = self.carry.T @ gradient
            along = (of_motion * feet.tangents).sum(axis=1) / (1 - feet.curvatures * heights)
            gradient = gradient.copy()
            gradient[self.vertices] += along[:, None] * feet.tangents - of_motion
            return gradient

        return points + self.carry @ motion, pull_back


def rim_of(mesh: ControlMesh, half_edges: Ints, curves: Ints, outline: Outline | None) -> Rim | None:
    """From the boundary's half-edges and the curves under them. None if nothing has to be kept on a curve."""
    if outline is None:
        return None
    slides = ~outline.straight[curves] & ~mesh.pinned[mesh.origin[half_edges]]
    vertices = mesh.origin[half_edges[slides]]
    if not len(vertices):
        return None
    columns, column_of = np.arange(len(vertices)), np.full(mesh.vertex_count, -1)
    column_of[vertices] = columns
    spokes = np.flatnonzero((column_of[mesh.origin] >= 0) & mesh.smooth[mesh.target])
    leader, follower = mesh.origin[spokes], mesh.target[spokes]
    followed = follower, column_of[leader], _CARRY / np.bincount(follower)[follower]
    carry = sparse_from((mesh.vertex_count, len(vertices)), (vertices, columns, 1.0), followed)
    return Rim(outline, vertices, curves[slides], carry)


@dataclass(frozen=True, eq=False)
class HermiteRim:
    """Places the two inner Bézier points of each curved boundary edge. Arrays run over those points.

    The vertices' places s along the curve are the control points of a B-spline in one dimension. That gives a
    point its own place n and the place k of the knot beside it, and the point goes to X(k) + (n - k) X'(k).
    """

    outline: Outline
    functions: Ints
    """The control point that each is."""
    vertices: Ints
    """The vertex beside each."""
    curves: Ints
    at_joints: Floats
    """The place of that vertex if a curve begins or ends there, and else NaN."""
    to_own: sparse.coo_array
    """From the vertices' places to n = (2 s + s ahead) / 3."""
    to_knots: sparse.coo_array
    """From the same to k = (s behind + 4 s + s ahead) / 6, or to s at a sharp vertex."""

    def __call__(self, control_points: Traced, vertices: Traced) -> Traced:
        """The (control points, 2) with those on curved edges placed, from the finest level's (vertices, 2)."""
        feet = self.outline.foot(vertices.value[self.vertices], self.curves)
        slides = np.isnan(self.at_joints)
        places = np.where(slides, feet.places, self.at_joints)
        own, at_knots = self.to_own @ places, self.to_knots @ places
        knots = self.outline.at(self.curves, at_knots)
        placed = control_points.value.copy()
        placed[self.functions] = knots.points + (own - at_knots)[:, None] * knots.tangents

        def pull_back(gradient: Floats) -> tuple[Floats, Floats]:
            of_placed = gradient[self.functions]
            of_own = (of_placed * knots.tangents).sum(axis=1)
            of_knots = (of_placed * knots.normals).sum(axis=1) * knots.curvatures * (own - at_knots)
            of_places = slides * (self.to_own.T @ of_own + self.to_knots.T @ of_knots)
            of_vertices = np.zeros(vertices.value.shape)
            np.add.at(of_vertices, self.vertices, of_places[:, None] * feet.tangents)
            gradient = gradient.copy()
            gradient[self.functions] = 0
            return gradient, of_vertices

        return derived(placed, pull_back, control_points, vertices)


def hermite_rim(connectivity: Connectivity, finest: ControlMesh, joints: Ints, outline: Outline) -> HermiteRim:
    """For the elements of the finest mesh. `joints` holds the vertex at which each curve begins."""
    curved = ~outline.straight[connectivity.boundary_edges]
    nodes = connectivity.curve_nodes(connectivity.boundary[curved])
    curves, count = connectivity.boundary_edges[curved], len(nodes)
    start, end = nodes[:, 0], nodes[:, 3]  # A corner's node has its vertex's number.
    begins, finishes = start == joints[curves], end == joints[outline.following[curves]]
    at_joints = np.r_[np.where(begins, 0, np.nan), np.where(finishes, outline.lengths[curves], np.nan)]

    # The first half of each array is at the edges' starts, and the second at their ends.
    vertices, rows = np.r_[start, end], np.arange(2 * count)
    far = np.roll(rows, count)
    starting, ending = np.zeros((2, finest.vertex_count), int)
    starting[start], ending[end] = rows[:count], rows[count:]
    far_behind = far[np.r_[ending[start], starting[end]]]
    side_weight = np.where(finest.sharp[vertices], 0, 1 / 6)
    shape = 2 * count, 2 * count
    to_own = sparse_from(shape, (rows, rows, 2 / 3), (rows, far, 1 / 3))
    to_knots = sparse_from(
        shape, (rows, rows, 1 - 2 * side_weight), (rows, far, side_weight), (rows, far_behind, side_weight)
    )

    functions = connectivity.own_functions(nodes[:, 1:3].T.ravel())
    return HermiteRim(outline, functions, vertices, np.tile(curves, 2), at_joints, to_own, to_knots)
