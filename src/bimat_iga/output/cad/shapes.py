"""A design's graph of faces as OpenCASCADE's faces or solids.

OpenCASCADE takes points within 1e-7 for one, whatever the part's size. Shapes are therefore built at a scale at
which the part is some hundred long, and the file's writer scales them back.
"""

from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from OCP.BRep import BRep_Builder
from OCP.BRepBuilderAPI import BRepBuilderAPI_MakeEdge, BRepBuilderAPI_Sewing, BRepBuilderAPI_Transform
from OCP.BRepGProp import BRepGProp
from OCP.BRepPrimAPI import BRepPrimAPI_MakePrism, BRepPrimAPI_MakeRevol
from OCP.collections import Array1_double, Array1_gp_Pnt, Array1_int
from OCP.Geom import Geom_BSplineCurve, Geom_Circle, Geom_Plane
from OCP.gp import gp, gp_Ax2, gp_Dir, gp_Pnt, gp_Trsf, gp_Vec
from OCP.GProp import GProp_GProps
from OCP.ShapeFix import ShapeFix_Solid
from OCP.ShapeUpgrade import ShapeUpgrade_UnifySameDomain
from OCP.TopoDS import TopoDS, TopoDS_Compound, TopoDS_Face, TopoDS_Shell, TopoDS_Vertex, TopoDS_Wire

from bimat_iga.geometry.curves import Curve
from bimat_iga.output.cad.bodies import bodies_of, heights, touching
from bimat_iga.output.cad.face_graph import FaceGraph, with_short_splines
from bimat_iga.output.outlines import as_bspline
from bimat_iga.runtime.errors import ComputationError

_TOLERANCE = 1e-7  # OpenCASCADE allows no smaller distance between distinct points.
_PIECES_PER_EDGE = (64, 32, 16, 8, 4, 2, 1)
"""Edges of at most so many Bézier pieces are tried in turn. OpenCASCADE's longest Gauss rule has 61 points."""
_MEASURING_ERROR = 1e-7  # OpenCASCADE must measure each face's area, or each solid's volume, to this relative error.
_EDITABLE_ERROR = 1e-3  # This is enough for a simplified part, whose splines should stay whole to be edited.
_SEWING_ERROR = 1e-5  # A sewn solid whose volume is further off than this has lost or flipped a face.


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


def _edges(graph: FaceGraph, scale: float) -> list[Any]:
    """Build the graph's edges in the x-y plane. They share their vertices as in the graph."""
    builder = BRep_Builder()

    @cache
    def vertex_at(point: complex) -> Any:
        vertex = TopoDS_Vertex()
        builder.MakeVertex(vertex, _point(scale * point), _TOLERANCE)
        return vertex

    return [_edge(curve.moved(0, scale), vertex_at(curve.start), vertex_at(curve.end)) for curve, _ in graph.edges]


def _faces(graph: FaceGraph, edges: list[Any]) -> list[Any]:
    """Build the graph's faces in the x-y plane, from its edges."""
    builder, plane = BRep_Builder(), Geom_Plane(gp.Origin_s(), gp.DZ_s())
    shapes = []
    for face in graph.faces:
        shape = TopoDS_Face()
        builder.MakeFace(shape, plane, _TOLERANCE)
        for loop in face.loops:
            directed = [edges[edge] if forward else edges[edge].Reversed() for edge, forward in loop]
            builder.Add(shape, _container(TopoDS_Wire, BRep_Builder.MakeWire, directed))
        shapes.append(shape)
    return shapes


def _raised(shape: Any, z: float) -> Any:
    """Copy a shape of the x-y plane to the height z."""
    if not z:
        return shape
    motion = gp_Trsf()
    motion.SetTranslation(gp_Vec(0, 0, z))
    return BRepBuilderAPI_Transform(shape, motion, True).Shape()


def _extruded(shape: Any, bottom: float, top: float) -> Any:
    return BRepPrimAPI_MakePrism(_raised(shape, bottom), gp_Vec(0, 0, top - bottom)).Shape()


def _solid(graph: FaceGraph, material: str, face: Any, scale: float) -> Any:
    """Extrude the face over its material's thickness, or revolve it about the y-axis."""
    if not graph.problem.domain.revolved:
        return _extruded(face, *(scale * z for z in heights(graph.problem, material)))
    # A cavity on the axis comes out as part of the outer shell, and must become a shell of its own.
    repair = ShapeFix_Solid(TopoDS.Solid(BRepPrimAPI_MakeRevol(face, gp.OY_s()).Shape()))
    repair.Perform()
    return repair.Solid()


def _volume_or_area(shape: Any, solid: bool) -> float:
    properties = GProp_GProps()
    measure = BRepGProp.VolumeProperties_s if solid else BRepGProp.SurfaceProperties_s
    measure(shape, properties)
    return properties.Mass()


def _stepped_solid(graph: FaceGraph, edges: list[Any], faces: dict[int, Any], scale: float) -> Any:
    """Sew one solid from the bottom and top of each of these faces, by their numbers, and from the walls between.

    A boolean union of prisms would have to find that their curved walls coincide, which is slow and may fail.
    """
    sewing = BRepBuilderAPI_Sewing(_TOLERANCE)
    heights_at_edge: dict[int, list[float]] = {}
    for number, shape in faces.items():
        face = graph.faces[number]
        for z in heights(graph.problem, face.material):
            sewing.Add(_raised(shape, scale * z))
            for edge, _ in chain(*face.loops):
                heights_at_edge.setdefault(edge, []).append(scale * z)
    for edge, ends in heights_at_edge.items():
        # A wall stands where only one side has solid: between the two bottoms, and between the two tops.
        for bottom, top in np.sort(ends).reshape(-1, 2).tolist():
            if top > bottom:
                sewing.Add(_extruded(edges[edge], bottom, top))
    sewing.Perform()
    solid = ShapeFix_Solid().SolidFromShell(TopoDS.Shell(sewing.SewedShape()))
    # Faces that lie in one plane, as those of a flush bottom do, become one.
    merging = ShapeUpgrade_UnifySameDomain(solid, UnifyEdges=False, UnifyFaces=True)
    merging.Build()
    exact = scale**3 * sum(graph.volume(graph.faces[number]) for number in faces)
    allowed = _EDITABLE_ERROR if graph.simplified else _SEWING_ERROR
    if sewing.NbFreeEdges() or abs(_volume_or_area(merging.Shape(), solid=True) / exact - 1) > allowed:
        raise ComputationError("OpenCASCADE cannot close this stepped solid. Export it as 3MF, or without --solid.")
    return merging.Shape()


def shapes_of(graph: FaceGraph, scale: float, solid: bool) -> tuple[Any, list[Any]]:
    """Build the whole part as a compound. Return it, and in it each of the graph's faces, or else each of its bodies.

    Programs built on OpenCASCADE measure with one Gauss rule for each edge, which loses digits across many knots.
    Splines are therefore cut into ever shorter edges, until OpenCASCADE finds the exact areas or volumes.
    """
    exact = [scale**3 * graph.volume(face) if solid else scale**2 * graph.area(face) for face in graph.faces]
    for most_pieces in _PIECES_PER_EDGE:
        divided = with_short_splines(graph, most_pieces)
        edges = _edges(divided, scale)
        regions = flat = _faces(divided, edges)
        if solid:
            regions = [_solid(graph, face.material, own, scale) for face, own in zip(graph.faces, flat, strict=True)]
        measured = [_volume_or_area(region, solid) for region in regions]
        if np.allclose(measured, exact, rtol=_EDITABLE_ERROR if graph.simplified else _MEASURING_ERROR, atol=0):
            break
    if not solid:  # STEP keeps an edge shared only within one shell.
        groups = [[flat[number] for number in group] for group in touching(divided, range(len(flat)))]
        shells = [_container(TopoDS_Shell, BRep_Builder.MakeShell, group) for group in groups]
        return _container(TopoDS_Compound, BRep_Builder.MakeCompound, shells), flat
    solids = []
    for _, own in bodies_of(graph):
        faces = {number: flat[number] for number in own}
        solids.append(_stepped_solid(divided, edges, faces, scale) if len(own) > 1 else regions[own[0]])
    return _container(TopoDS_Compound, BRep_Builder.MakeCompound, solids), solids
