"""This module keeps the mesh's boundary on the curved edges of the domain's exact outline.

Smoothing and subdivision keep a straight edge straight, but shrink a curved one. So after each of them,
`CurvedBoundary` snaps the vertices to their feet, the nearest points of the curve. At the end, `HermiteBoundary` gives
the elements' sides the Bézier points of Hermite's interpolant, which meets the curve and its tangent at every knot and
converges at fourth order. A joint is where two curves of the outline meet.

Both steps also return their pull-back, the transposed derivative. In it, `by_x` is the gradient by x. This goes beyond
Kosta and Amir, whose domain is a rectangle.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.place.trace import Traced, derived
from bimat_iga.runtime.arrays import Floats, Ints, Pullback
from bimat_iga.splines.control import ControlMesh, sparse_from
from bimat_iga.splines.mesh import Connectivity

_FOLLOWING = 0.5  # An inner neighbour makes this fraction of a vertex's motion, as the middle of Coons's patch does.


def curves_under_boundary(mesh: ControlMesh, vertices: Ints, starting_curves: Ints) -> Ints:
    """Return the index of the outline's curve under each boundary half-edge.

    The curve starting_curves[k] starts at the vertex vertices[k], unless its index is -1.
    """
    is_joint = starting_curves >= 0
    curve_from = np.full(mesh.vertex_count, -1)
    curve_from[vertices[is_joint]] = starting_curves[is_joint]

    # Each boundary vertex points to the one before it, and a joint to itself. Pointer jumping finds the last joint.
    start, end = mesh.origin[mesh.boundary], mesh.target[mesh.boundary]
    behind = np.arange(mesh.vertex_count)
    behind[end] = np.where(curve_from[end] < 0, start, end)
    for _ in range(len(start).bit_length()):  # Each round looks twice as far back.
        behind = behind[behind]
    return curve_from[behind[start]]


@dataclass(frozen=True, eq=False)
class CurvedBoundary:
    """These n vertices of one control mesh slide along curved edges of the outline."""

    outline: Outline
    vertices: Ints
    curves: Ints
    """The vertex vertices[k] lies on the outline's curve curves[k]."""
    to_mesh_motion: sparse.coo_array
    """This (all vertices, n) matrix gives each of them its own motion, and its inner neighbours a part of it."""

    def snapped(self, points: Floats) -> Floats:
        """Return the points that `snap` gives, without the pull-back."""
        snapped, _ = self.snap(points)
        return snapped

    def snap(self, points: Floats) -> tuple[Floats, Pullback]:
        """Return the mesh's (vertices, 2) points with the n at their feet on the outline, and the pull-back."""
        feet = self.outline.foot(points[self.vertices], self.curves)
        motion = feet.points - points[self.vertices]
        heights = -(motion * feet.normals).sum(axis=1)

        def pull_back(by_snapped: Floats) -> Floats:
            # A point x at the height h over a curve of curvature κ moves its foot by t (t·dx) / (1 - κ h).
            by_motion = self.to_mesh_motion.T @ by_snapped
            along = (by_motion * feet.tangents).sum(axis=1) / (1 - feet.curvatures * heights)
            by_points = by_snapped.copy()
            by_points[self.vertices] += along[:, None] * feet.tangents - by_motion
            return by_points

        return points + self.to_mesh_motion @ motion, pull_back


def find_curved_boundary(
    mesh: ControlMesh, half_edges: Ints, curves: Ints, outline: Outline | None
) -> CurvedBoundary | None:
    """Find the sliding vertices, given the boundary's half-edges and the curves under them. Return None without any."""
    if outline is None:
        return None
    slides = ~outline.straight[curves] & ~mesh.fixed[mesh.origin[half_edges]]
    vertices = mesh.origin[half_edges[slides]]
    if not len(vertices):
        return None
    columns = np.arange(len(vertices))
    column_of = np.full(mesh.vertex_count, -1)
    column_of[vertices] = columns

    # An inner vertex follows the mean motion of the sliding vertices beside it.
    inward = np.flatnonzero((column_of[mesh.origin] >= 0) & mesh.smooth[mesh.target])
    leader, follower = mesh.origin[inward], mesh.target[inward]
    weights = _FOLLOWING / np.bincount(follower)[follower]
    shape = mesh.vertex_count, len(vertices)
    to_mesh_motion = sparse_from(shape, (vertices, columns, 1.0), (follower, column_of[leader], weights))
    return CurvedBoundary(outline, vertices, curves[slides], to_mesh_motion)


@dataclass(frozen=True, eq=False)
class HermiteBoundary:
    """This step places the two inner Bézier points of each curved boundary edge. Its arrays run over those points.

    The arc lengths s of the vertices along the curve X are taken as the control points of a cubic B-spline in one
    dimension. That gives each Bézier point an arc length b, and the knot beside it an arc length k. The point goes onto
    the tangent at that knot, to X(k) + (b - k) X'(k).
    """

    outline: Outline
    functions: Ints
    """Each Bézier point is this control point of the spline mesh."""
    vertices: Ints
    """Each lies beside this vertex of the finest control mesh."""
    curves: Ints
    """Each belongs to this curve of the outline."""
    at_joints: Floats
    """A vertex at a joint has this fixed arc length along that curve. The others have NaN."""
    to_bezier: sparse.coo_array
    """This matrix gives b = (2 s + s ahead) / 3, where the vertex ahead is the other end of the edge."""
    to_knots: sparse.coo_array
    """This matrix gives k = (s behind + 4 s + s ahead) / 6, or k = s at a vertex that the spline interpolates."""

    def __call__(self, control_points: Traced, vertices: Traced) -> Traced:
        """Return the (control points, 2) with those on curved edges placed, given the finest (vertices, 2) points."""
        feet = self.outline.foot(vertices.value[self.vertices], self.curves)
        slides = np.isnan(self.at_joints)
        s = np.where(slides, feet.places, self.at_joints)
        b, k = self.to_bezier @ s, self.to_knots @ s
        knots = self.outline.at(self.curves, k)
        placed = control_points.value.copy()
        placed[self.functions] = knots.points + (b - k)[:, None] * knots.tangents

        def pull_back(by_placed: Floats) -> tuple[Floats, Floats]:
            # A point moves by X' db + (b - k) X'' dk, and X'' is the curvature times the normal.
            by_bezier_points = by_placed[self.functions]
            by_b = (by_bezier_points * knots.tangents).sum(axis=1)
            by_k = (by_bezier_points * knots.normals).sum(axis=1) * knots.curvatures * (b - k)
            by_s = np.where(slides, self.to_bezier.T @ by_b + self.to_knots.T @ by_k, 0.0)
            by_vertices = np.zeros(vertices.value.shape)
            np.add.at(by_vertices, self.vertices, by_s[:, None] * feet.tangents)
            by_control_points = by_placed.copy()
            by_control_points[self.functions] = 0
            return by_control_points, by_vertices

        return derived(placed, pull_back, control_points, vertices)


def build_hermite_boundary(
    connectivity: Connectivity, finest: ControlMesh, joints: Ints, outline: Outline
) -> HermiteBoundary:
    """Prepare the step for the elements of the finest control mesh. The outline's curve c starts at joints[c]."""
    curved = ~outline.straight[connectivity.boundary_edges]
    nodes = connectivity.curve_nodes(connectivity.boundary[curved])
    curves, edge_count = connectivity.boundary_edges[curved], len(nodes)
    start, end = nodes[:, 0], nodes[:, 3]  # A corner's node has its vertex's number.

    # The first half of each array is for the points beside the edges' starts, and the second for those at their ends.
    vertices = np.r_[start, end]
    functions = connectivity.own_functions(np.r_[nodes[:, 1], nodes[:, 2]])
    starts_curve = start == joints[curves]
    ends_curve = end == joints[outline.following[curves]]
    at_joints = np.r_[np.where(starts_curve, 0, np.nan), np.where(ends_curve, outline.lengths[curves], np.nan)]

    # `ahead` is the row at the other end of the same edge, and `behind` the row at the far end of the adjoining edge.
    rows = np.arange(2 * edge_count)
    ahead = np.roll(rows, edge_count)
    row_leaving, row_arriving = np.zeros((2, finest.vertex_count), int)
    row_leaving[start], row_arriving[end] = rows[:edge_count], rows[edge_count:]
    behind = ahead[np.r_[row_arriving[start], row_leaving[end]]]

    shape = len(rows), len(rows)
    to_bezier = sparse_from(shape, (rows, rows, 2 / 3), (rows, ahead, 1 / 3))
    outer = np.where(finest.sharp[vertices], 0, 1 / 6)
    to_knots = sparse_from(shape, (rows, rows, 1 - 2 * outer), (rows, ahead, outer), (rows, behind, outer))
    return HermiteBoundary(outline, functions, vertices, np.tile(curves, 2), at_joints, to_bezier, to_knots)
