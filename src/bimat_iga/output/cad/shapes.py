"""A section as OpenCASCADE's faces or solids.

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
from bimat_iga.output.cad.section import Section, with_short_splines
from bimat_iga.output.outlines import as_bspline

_TOLERANCE = 1e-7  # OpenCASCADE's least
_PIECES_PER_EDGE = (64, 32, 16, 8, 4, 2, 1)  # its longest Gauss rule has 61 points, so a longer edge never serves
_MEASURED = 1e-7  # relative error of a face's area or a solid's volume, as OpenCASCADE measures it


def _filled(kind: Any, values: list[Any]) -> Any:
    array = kind(1, len(values))
    for number, value in enumerate(values, 1):
        array.SetValue(number, value)
    return array


def _point(point: complex) -> Any:
    return gp_Pnt(point.real, point.imag, 0.0)


def _edge(curve: Curve, start: Any, end: Any) -> Any:
    """The curve as a line, a circle or a B-spline between two vertices."""
    if curve.straight:
        return BRepBuilderAPI_MakeEdge(start, end).Edge()
    if curve.sweep and curve.center:
        center = complex(*curve.center)
        radial = curve.start - center
        frame = gp_Ax2(_point(center), gp_Dir(0, 0, np.sign(curve.sweep)), gp_Dir(radial.real, radial.imag, 0))
        return BRepBuilderAPI_MakeEdge(Geom_Circle(frame, abs(radial)), start, end, 0.0, abs(curve.sweep)).Edge()
    knots, net = as_bspline(curve.pieces)
    breaks, repeats = np.unique(knots, return_counts=True)
    spline = Geom_BSplineCurve(
        _filled(Array1_gp_Pnt, [gp_Pnt(wx / w, wy / w, 0.0) for wx, wy, w in net.tolist()]),
        _filled(Array1_double, net[:, 2].tolist()),
        _filled(Array1_double, breaks.tolist()),
        _filled(Array1_int, repeats.tolist()),
        curve.pieces.shape[1] - 1,
    )
    return BRepBuilderAPI_MakeEdge(spline, start, end, breaks[0], breaks[-1]).Edge()


def _gathered(kind: Any, make: Any, parts: list[Any]) -> Any:
    whole, builder = kind(), BRep_Builder()
    make(builder, whole)
    for part in parts:
        builder.Add(whole, part)
    return whole


def _faces(section: Section, scale: float) -> list[Any]:
    builder, plane = BRep_Builder(), Geom_Plane(gp.Origin_s(), gp.DZ_s())

    @cache
    def vertex(point: complex) -> Any:
        builder.MakeVertex(made := TopoDS_Vertex(), _point(scale * point), _TOLERANCE)
        return made

    edges = [_edge(curve.moved(0, scale), vertex(curve.start), vertex(curve.end)) for curve, _ in section.edges]
    faces = []
    for face in section.faces:
        builder.MakeFace(made := TopoDS_Face(), plane, _TOLERANCE)
        for loop in face.loops:
            directed = [edges[edge] if forward else edges[edge].Reversed() for edge, forward in loop]
            builder.Add(made, _gathered(TopoDS_Wire, BRep_Builder.MakeWire, directed))
        faces.append(made)
    return faces


def _swept(section: Section, face: Any, scale: float) -> Any:
    if not section.revolved:
        return BRepPrimAPI_MakePrism(face, gp_Vec(0, 0, scale * section.problem.domain.thickness)).Shape()
    # A cavity on the axis comes out as part of the outer shell, and must become a shell of its own.
    mending = ShapeFix_Solid(TopoDS.Solid(BRepPrimAPI_MakeRevol(face, gp.OY_s()).Shape()))
    mending.Perform()
    return mending.Solid()


def _measure(shape: Any, solid: bool) -> float:
    properties = GProp_GProps()
    (BRepGProp.VolumeProperties_s if solid else BRepGProp.SurfaceProperties_s)(shape, properties)
    return properties.Mass()


def _shells(section: Section, faces: list[Any]) -> list[Any]:
    """The faces in groups that hang together. Only within a shell does STEP keep edges shared."""
    uses = [(number, use.edge) for number, face in enumerate(section.faces) for loop in face.loops for use in loop]
    incidence = sparse.csr_array((np.ones(len(uses)), tuple(np.transpose(uses))))
    count, group = connected_components(incidence @ incidence.T)
    members = ([faces[k] for k in np.flatnonzero(group == number)] for number in range(count))
    return [_gathered(TopoDS_Shell, BRep_Builder.MakeShell, own) for own in members]


def shapes_of(section: Section, scale: float, solid: bool) -> tuple[Any, list[Any]]:
    """The whole part, and within it a face or a solid for each of the section's faces.

    Programs built on OpenCASCADE measure with one Gauss rule for each edge, which loses digits across many knots.
    Splines are therefore cut into edges, but only as short as those programs need.
    """
    exact = [scale**3 * section.volume(face) if solid else scale**2 * section.area(face) for face in section.faces]
    for most_pieces in _PIECES_PER_EDGE:
        divided = with_short_splines(section, most_pieces)
        regions = [_swept(section, face, scale) if solid else face for face in _faces(divided, scale)]
        if np.allclose([_measure(region, solid) for region in regions], exact, rtol=_MEASURED, atol=0):
            break
    parts = regions if solid else _shells(divided, regions)
    return _gathered(TopoDS_Compound, BRep_Builder.MakeCompound, parts), regions
