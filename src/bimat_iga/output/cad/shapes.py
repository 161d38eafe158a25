"""A design's graph of faces as OpenCASCADE's faces or solids.

OpenCASCADE takes points within 1e-7 for one, whatever the part's size. Shapes are therefore built at a scale at
which the part is some hundred long, and the file's writer scales them back.
"""

from functools import cache
from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge
from OCP.BRepGProp import BRepGProp
from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism, BRepPrimAPI_MakeRevol
from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_int
from OCP.Geom import Geom_BSplineCurve, Geom_Circle, Geom_Plane
from OCP.gp import gp, gp_Ax2, gp_Dir, gp_Pnt, gp_Vec
from OCP.GProp import GProp_GProps
from OCP.ShapeFix import ShapeFix_Solid
from OCP.TopoDS import TopoDS, TopoDS_Compound, TopoDS_Face, TopoDS_Shell, TopoDS_Vertex, TopoDS_Wire
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bimat_iga.geometry.curves import Curve
from bimat_iga.output.cad.face_graph import FaceGraph, with_short_splines
from bimat_iga.output.outlines import as_bspline

_TOLERANCE = 1e-7  # OpenCASCADE allows no smaller distance between distinct points.
_PIECES_PER_EDGE = (64, 32, 16, 8, 4, 2, 1)  # Its longest Gauss rule has 61 points, so a longer edge never serves.
_MEASURING_ERROR = 1e-7  # It must measure each face's area, or each solid's volume, to this relative error.


def _array(array_type: Any, values: list[Any]) -> Any:
    """Copy the values into one of OpenCASCADE's arrays, which count from 1."""
    array = array_type(1, len(values))
    for number, value in enumerate(values, 1):
        array.SetValue(number, value)
    return array


def _point(point: complex) -> Any:
    return gp_Pnt(point.real, point.imag, 0.0)


def _edge(curve: Curve, start: Any, end: Any) -> Any:
    """Make the curve an edge between two vertices: a line, a circular arc or a B-spline."""
    if curve.straight:
        return BRepBuilderAPI_MakeEdge(start, end).Edge()
    if curve.sweep and curve.center:
        center = complex(*curve.center)
        radial = curve.start - center
        # The circle begins at the curve's start, and its axis points down if the curve runs clockwise.
        axes = gp_Ax2(_point(center), gp_Dir(0, 0, np.sign(curve.sweep)), gp_Dir(radial.real, radial.imag, 0))
        return BRepBuilderAPI_MakeEdge(Geom_Circle(axes, abs(radial)), start, end, 0.0, abs(curve.sweep)).Edge()
    knots, weighted_points = as_bspline(curve.pieces)
    distinct_knots, multiplicities = np.unique(knots, return_counts=True)
    spline = Geom_BSplineCurve(
        _array(Array1_gp_Pnt, [gp_Pnt(wx / w, wy / w, 0.0) for wx, wy, w in weighted_points.tolist()]),
        _array(Array1_double, weighted_points[:, 2].tolist()),
        _array(Array1_double, distinct_knots.tolist()),
        _array(Array1_int, multiplicities.tolist()),
        curve.pieces.shape[1] - 1,
    )
    return BRepBuilderAPI_MakeEdge(spline, start, end, knots[0], knots[-1]).Edge()


def _container(container_type: Any, initialize: Any, parts: list[Any]) -> Any:
    """Gather the parts in a wire, a shell or a compound. `initialize` is BRep_Builder's method for that type."""
    container, builder = container_type(), BRep_Builder()
    initialize(builder, container)
    for part in parts:
        builder.Add(container, part)
    return container


def _faces(graph: FaceGraph, scale: float) -> list[Any]:
    """Build the graph's faces in the x-y plane. They share their edges and vertices as in the graph."""
    builder, plane = BRep_Builder(), Geom_Plane(gp.Origin_s(), gp.DZ_s())

    @cache
    def vertex_at(point: complex) -> Any:
        vertex = TopoDS_Vertex()
        builder.MakeVertex(vertex, _point(scale * point), _TOLERANCE)
        return vertex

    edges = [_edge(curve.moved(0, scale), vertex_at(curve.start), vertex_at(curve.end)) for curve, _ in graph.edges]
    shapes = []
    for face in graph.faces:
        shape = TopoDS_Face()
        builder.MakeFace(shape, plane, _TOLERANCE)
        for loop in face.loops:
            directed = [edges[edge] if forward else edges[edge].Reversed() for edge, forward in loop]
            builder.Add(shape, _container(TopoDS_Wire, BRep_Builder.MakeWire, directed))
        shapes.append(shape)
    return shapes


def _solid(graph: FaceGraph, face: Any, scale: float) -> Any:
    """Extrude the face along z, or revolve it about the y-axis."""
    domain = graph.problem.domain
    if not domain.revolved:
        return BRepPrimAPI_MakePrism(face, gp_Vec(0, 0, scale * domain.thickness)).Shape()
    # A cavity on the axis comes out as part of the outer shell, and must become a shell of its own.
    repair = ShapeFix_Solid(TopoDS.Solid(BRepPrimAPI_MakeRevol(face, gp.OY_s()).Shape()))
    repair.Perform()
    return repair.Solid()


def _volume_or_area(shape: Any, solid: bool) -> float:
    properties = GProp_GProps()
    measure = BRepGProp.VolumeProperties_s if solid else BRepGProp.SurfaceProperties_s
    measure(shape, properties)
    return properties.Mass()


def _shells(graph: FaceGraph, faces: list[Any]) -> list[Any]:
    """Group the faces that hang together into shells, because STEP keeps an edge shared only within one shell."""
    has_edge = sparse.lil_array((len(graph.faces), len(graph.edges)))
    for number, face in enumerate(graph.faces):
        has_edge[number, [edge for loop in face.loops for edge, _ in loop]] = 1
    count, shell_of_face = connected_components(has_edge @ has_edge.T)
    groups = [[faces[k] for k in np.flatnonzero(shell_of_face == shell)] for shell in range(count)]
    return [_container(TopoDS_Shell, BRep_Builder.MakeShell, group) for group in groups]


def shapes_of(graph: FaceGraph, scale: float, solid: bool) -> tuple[Any, list[Any]]:
    """Build the whole part as a compound. Return it, and the face or solid in it for each of the graph's faces.

    Programs built on OpenCASCADE measure with one Gauss rule for each edge, which loses digits across many knots.
    Splines are therefore cut into ever shorter edges, until OpenCASCADE finds the exact areas or volumes.
    """
    exact = [scale**3 * graph.volume(face) if solid else scale**2 * graph.area(face) for face in graph.faces]
    for most_pieces in _PIECES_PER_EDGE:
        divided = with_short_splines(graph, most_pieces)
        regions = _faces(divided, scale)
        if solid:
            regions = [_solid(graph, face, scale) for face in regions]
        measured = [_volume_or_area(region, solid) for region in regions]
        if np.allclose(measured, exact, rtol=_MEASURING_ERROR, atol=0):
            break
    parts = regions if solid else _shells(divided, regions)
    return _container(TopoDS_Compound, BRep_Builder.MakeCompound, parts), regions
