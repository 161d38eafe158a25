"""This module meshes a part whose edges move. Each design's outline is meshed anew, with a vertex at each knot.

The boundary is then relabelled, since supports and loads refer to the drawn outline. The sides on a moving edge become
the walls of a hole, which the analysis and the output handle already. The others get their curves and arc lengths on
the drawn outline.

For gradients, and for nearby designs, the mesh moves linearly with the design. The elements' sides follow the edge, and
the control points behind them follow its nearest point, by a share that falls to zero within a few knot spans.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.edges import EdgeRange
from bimat_iga.geometry.outline import TOUCH, Outline
from bimat_iga.geometry.segments import as_complex, as_pairs
from bimat_iga.meshing.fidelity import Meshing
from bimat_iga.meshing.mesher import MIN_JACOBIAN, Mesher
from bimat_iga.meshing.pipeline import FittedMesh
from bimat_iga.meshing.reshaping.edges import MovableEdges
from bimat_iga.runtime.arrays import Floats, Ints, scaled
from bimat_iga.runtime.errors import ComputationError, InputError
from bimat_iga.splines.bezier import NODES, TINY, bernstein, scaled_jacobians
from bimat_iga.splines.levelset import LevelSets
from bimat_iga.splines.mesh import SplineMesh

_FOLLOWING_SPANS = 3  # The mesh follows an edge up to this many knot spans from it.
_NO_HOLES = np.ones((4, 4))  # A level set with these coefficients is positive everywhere.


@dataclass(frozen=True, eq=False)
class _MovedChart(Chart):
    """This chart is the bounding box of one design's outline, which takes the place of the drawn one."""

    moved: Outline = field(kw_only=True)
    four_sided = False

    @cached_property
    def outline(self) -> Outline:
        return self.moved


@dataclass(frozen=True, eq=False)
class ReshapedMesh(FittedMesh):
    """This is the mesh of the edges' design x. Its level set is positive everywhere, and plays no part."""

    edges: MovableEdges
    x: Floats
    motion: sparse.csr_array
    """This (control points × 2, coefficients) matrix takes a change of the design to the motion of the mesh."""

    @property
    def design(self) -> Floats:
        return self.x

    @property
    def span(self) -> float:
        return float(self.edges.span_lengths.min())

    @property
    def contours(self) -> Ints:
        return np.empty(0, int)


def _with_walls(mesh: SplineMesh, sources: list[EdgeRange | None]) -> SplineMesh:
    """Relabel the boundary. Curve k of the mesh's outline is the drawn range sources[k], or with None a hole's wall."""
    connectivity = mesh.connectivity
    curves = np.array([source.edge if source else -1 for source in sources])[connectivity.boundary_edges]
    starts = np.array([source.start if source else 0.0 for source in sources])[connectivity.boundary_edges]
    stays, walls = curves >= 0, connectivity.boundary[curves < 0]
    with_walls = replace(
        connectivity,
        boundary=connectivity.boundary[stays],
        boundary_edges=curves[stays],
        interface=np.column_stack([walls, np.full(len(walls), -1)]),
        between=np.tile([0, 1], (len(walls), 1)),
    )
    return SplineMesh(with_walls, mesh.control_points, (starts + mesh.boundary_places)[stays])


def _motion(mesh: SplineMesh, edges: MovableEdges, x: Floats, anchors: int) -> sparse.csr_array:
    """Build the matrix from a change of the design to the motion of the control points.

    The drawn boundary does not move. Nor do the first `anchors` hard points, which are those of supports and loads.
    """
    connectivity, points = mesh.connectivity, mesh.control_points
    walls = connectivity.interface_once
    places, distances = edges.nearest(x, as_complex(points))
    staying = np.r_[connectivity.curve_nodes(connectivity.boundary).ravel(), connectivity.hard_points[:anchors]]
    shares = np.maximum(1 - distances / (_FOLLOWING_SPANS * edges.span_lengths[places.spans]), 0) ** 2
    if len(staying):
        to_staying, _ = KDTree(points[connectivity.functions_on(staying)]).query(points)
        shares *= to_staying / (to_staying + distances + TINY)

    # The two inner Bézier points of each wall's side move so that the side interpolates the edge's motion.
    inner = connectivity.own_functions(connectivity.curve_nodes(walls)[:, 1:3].ravel())
    shares[inner] = 0
    on_walls, _ = edges.nearest(x, as_complex(bernstein(NODES) @ mesh.curves(walls)).ravel())
    to_inner = sparse.kron(sparse.eye_array(len(walls)), np.linalg.inv(bernstein(NODES))[1:3])
    to_points = sparse.eye_array(len(points), format="csc")[:, inner] @ to_inner
    weights = sparse.coo_array(scaled(edges.basis(places), rows=shares) + to_points @ edges.basis(on_walls))

    # The weights multiply the rays. Control point p has the row 2 p for its motion in x, and 2 p + 1 for that in y.
    values = weights.data[:, None] * as_pairs(edges.rays)[weights.col]
    rows, columns = 2 * weights.row[:, None] + np.arange(2), weights.col.repeat(2)
    motion = sparse.csr_array((values.ravel(), (rows.ravel(), columns)), (points.size, x.size))
    motion.eliminate_zeros()
    return motion


@dataclass(eq=False)
class EdgeMesher(Mesher):
    """This mesher takes the (1, control points) design of the movable edges, in place of a level set's coefficients."""

    edges: MovableEdges = field(kw_only=True)

    def __call__(self, coefficients: Floats) -> Meshing:
        x = np.reshape(coefficients, (1, -1))
        outline, sources = self.edges.outline(x)
        if not outline.polygon(100 * TOUCH * self.edges.span_lengths.min()).is_valid:
            raise ComputationError("A reshaped edge crosses the outline. Lower design.reshape's depth.")
        (left, bottom), (right, top) = outline.bounds.tolist()
        chart = _MovedChart(self.chart.domain, (right - left, top - bottom), origin=(left, bottom), moved=outline)

        def in_chart(points: Floats) -> Floats:
            return self.chart.map(points)[0] - chart.origin

        # A plain mesher with the same settings meshes the moved outline.
        options: dict[str, Any] = {own.name: getattr(self, own.name) for own in fields(Mesher) if own.init} | {
            "chart": chart,
            "hard_points": in_chart(self.hard_points),
            "hot_spots": tuple(replace(spots, points=in_chart(spots.points)) for spots in self.hot_spots),
        }
        try:
            plain = Mesher(**options)(_NO_HOLES)
        except InputError as error:
            if not x.any():  # The fault is the drawing's.
                raise
            raise ComputationError(f"The reshaped part cannot be meshed: {error}") from None
        mesh = _with_walls(plain.fitted.mesh, sources)
        motion = _motion(mesh, self.edges, x, len(self.hard_points))
        parts: dict[str, Any] = vars(plain.fitted) | {
            "mesh": mesh,
            "levelsets": self.levelsets(x),
            "pull_back": lambda gradient: (gradient.ravel() @ motion).reshape(x.shape),
        }
        return replace(plain, fitted=ReshapedMesh(**parts, edges=self.edges, x=x, motion=motion))

    def levelsets(self, coefficients: Floats) -> LevelSets:
        return LevelSets(_NO_HOLES, self.chart.size)

    def replay(self, meshing: Meshing, coefficients: Floats) -> Meshing:
        fitted = meshing.fitted
        assert isinstance(fitted, ReshapedMesh)
        moves = fitted.motion @ (coefficients - fitted.x).ravel()
        mesh = replace(fitted.mesh, control_points=fitted.mesh.control_points + moves.reshape(-1, 2))
        worst = float(scaled_jacobians(mesh.nets).min())
        return replace(meshing, fitted=replace(fitted, mesh=mesh, x=coefficients), min_jacobian=worst)

    def follow(self, meshing: Meshing, fresh: Meshing) -> Meshing | None:
        moved = self.replay(meshing, fresh.fitted.design)
        return moved if moved.min_jacobian > MIN_JACOBIAN else None
