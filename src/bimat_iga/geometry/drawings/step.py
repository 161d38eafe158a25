"""Read a part from a STEP file, through OpenCASCADE: a flat face, or a plate of even thickness, in any plane.

A body is such a plate if, along some direction, each face is either a wall parallel to it or a cap perpendicular to it,
and the caps lie on just two levels. The curves around the caps of one level are the outline. OpenCASCADE hands over
every shape in millimetres. Every message continues the name of the file.
"""

import io
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from OCP.BRep import BRep_Tool
from OCP.BRepAdaptor import BRepAdaptor_Curve, BRepAdaptor_Surface
from OCP.BRepBuilderAPI import BRepBuilderAPI_Sewing
from OCP.collections import IndexedMap_TopoDS_Shape_TopTools_ShapeMapHasher as ShapeNumbers
from OCP.Geom import Geom_TrimmedCurve
from OCP.GeomAbs import GeomAbs_CurveType
from OCP.GeomConvert import GeomConvert
from OCP.gp import gp_Pnt, gp_Vec
from OCP.IFSelect import IFSelect_ReturnStatus
from OCP.Message import Message
from OCP.STEPConstruct import STEPConstruct_UnitContext
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SHAPE, TopAbs_SOLID, TopAbs_VERTEX
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS

from bimat_iga.geometry.arrangement import MOST_CURVES
from bimat_iga.geometry.curves import Curve, ellipse, line, nurbs
from bimat_iga.geometry.drawings.parts import ReadOptions, holding_point, not_picked
from bimat_iga.geometry.drawings.tracing import Drawn, trace
from bimat_iga.geometry.outline import TOUCH, coordinates_text
from bimat_iga.problem.files.textfile import decode
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_MOST_EDGES = 3 * MOST_CURVES  # A plate has three edges for each curve of its outline.
_LEAN = 1e-4  # A face may lean by this many radians. A draft angle is a hundred times more.
_MOST_DIRECTIONS = 100  # The normals of this many of the widest faces are tried, since a plate's caps are among those.
_SHARES = (0.13, 0.5, 0.91)  # A face is sampled at these uneven shares each way, so that symmetry hides nothing.


class _SampledFace(NamedTuple):
    """A face is sampled at (samples, 3) points of its surface, which has these unit normals there."""

    shape: Any
    points: Floats
    normals: Floats


class _Plate(NamedTuple):
    """A plate has these faces on its lower level. A lone face is a plate of zero thickness."""

    caps: list[_SampledFace]
    normal: Floats
    thickness: float


@contextmanager
def quiet() -> Iterator[None]:
    """Keep OpenCASCADE from printing its remarks on a file. Our errors say what matters."""
    messenger = Message.DefaultMessenger_s()
    printers = list(messenger.Printers())
    messenger.ChangePrinters().Clear()
    try:
        yield
    finally:
        for printer in printers:
            messenger.AddPrinter(printer)


def _subshapes(shape: Any, kind: Any, outside: Any = TopAbs_SHAPE) -> Iterator[Any]:
    """Yield the shape's faces, edges or other kind of subshape. With `outside`, skip those within that other kind."""
    explorer = TopExp_Explorer(shape, kind, outside)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _has_lost_geometry(checks: Any, model: Any) -> bool:
    """Tell whether a list of checks holds a failure, apart from a misstated colour, name or solid angle."""
    checks.Start()
    while checks.More():
        kind = model.Value(checks.Number()).DynamicType().Name() if checks.Number() else ""
        failures = [checks.Value().CFail(number) for number in range(1, checks.Value().NbFails() + 1)]
        is_harmless_kind = kind.startswith("StepVisual") or "SolidAngle" in kind
        if not is_harmless_kind and any("not a quoted String" not in failure for failure in failures):
            return True
        checks.Next()
    return False


def _millimetres_in_unit(model: Any) -> float:
    """Return the length of the file's unit. A unit may have any name, so its conversion factor decides."""
    for number in range(1, model.NbEntities() + 1):
        entity = model.Value(number)
        if hasattr(entity, "GlobalUnitAssignedContext"):
            units = STEPConstruct_UnitContext()
            units.ComputeFactors(entity.GlobalUnitAssignedContext())
            if units.LengthDone():
                return float(units.LengthFactor())
    return 1.0


def _whole_shape(content: bytes) -> tuple[Any, float]:
    """Return all that the file holds as one shape, and the length of the file's unit in millimetres."""
    text = decode(content)[0].strip()
    if text.count("EDGE_CURVE") > _MOST_EDGES:
        raise InputError(f" has more than {_MOST_EDGES:,} edges, which is the limit. Export the plate alone.")
    reader = STEPControl_Reader()
    if reader.ReadStream("part", io.BytesIO(text.encode())) != IFSelect_ReturnStatus.IFSelect_RetDone:
        raise InputError(" cannot be read as STEP. Export it again.")
    reader.SetSystemLengthUnit(1.0)
    reader.TransferRoots()
    session = reader.WS()
    of_parsing = session.ModelCheckList()
    of_building = session.TransferReader().TransientProcess().CheckList(True)
    if _has_lost_geometry(of_parsing, session.Model()) or _has_lost_geometry(of_building, session.Model()):
        raise InputError(" is damaged: some of its entities cannot be read. Export it again.")
    return reader.OneShape(), _millimetres_in_unit(session.Model())


def _sampled(shape: Any) -> _SampledFace:
    surface = BRepAdaptor_Surface(TopoDS.Face(shape))
    point, along, up = gp_Pnt(), gp_Vec(), gp_Vec()
    points, normals = [], []
    for u in np.interp(_SHARES, (0, 1), (surface.FirstUParameter(), surface.LastUParameter())):
        for v in np.interp(_SHARES, (0, 1), (surface.FirstVParameter(), surface.LastVParameter())):
            surface.D1(u, v, point, along, up)
            points.append(point.Coord())
            normals.append(along.Crossed(up).Coord())
    return _SampledFace(shape, np.array(points), normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _size(faces: list[_SampledFace]) -> float:
    return float(np.ptp([face.points for face in faces], axis=(0, 1)).max())


def _not_a_plate(misfit: _SampledFace, size: float, unit: float) -> InputError:
    """Make the refusal that names a corner of the face at fault, in the file's coordinates."""
    corners = [BRep_Tool.Pnt_s(TopoDS.Vertex(vertex)).Coord() for vertex in _subshapes(misfit.shape, TopAbs_VERTEX)]
    place = coordinates_text(np.array(min(corners, default=misfit.points[0])) / unit, size / unit)
    return InputError(
        f" is neither a flat face nor a plate of even thickness, because of a face at {place}. "
        "Remove its pockets, chamfers and bends, or export just the face that is its outline."
    )


def _as_plate(faces: list[_SampledFace], unit: float) -> _Plate:
    """Find the direction in which the faces form a plate. The normals of the flat faces are the candidates."""
    points, normals = np.array([face.points for face in faces]), np.array([face.normals for face in faces])
    tolerance = 10 * TOUCH * _size(faces)
    flat = np.flatnonzero(np.ptp(normals, axis=1).max(axis=1) <= _LEAN)
    diagonals = np.linalg.norm(np.ptp(points[flat], axis=1), axis=1)
    widest_first = flat[np.argsort(-diagonals)]
    _, first_of_direction = np.unique(abs(normals[widest_first, 0]).round(4), axis=0, return_index=True)
    candidates = widest_first[np.sort(first_of_direction)][:_MOST_DIRECTIONS]

    plates, misfits = [], []
    for normal in normals[candidates, 0]:
        is_cap = (np.linalg.norm(np.cross(normals, normal), axis=2) <= _LEAN).all(axis=1)
        is_wall = (abs(normals @ normal) <= _LEAN).all(axis=1)
        heights = points[:, 0] @ normal
        # The two levels are those of the widest cap, and of the widest cap at another height, if there is one.
        levels = heights[widest_first[is_cap[widest_first]]]
        other_level = levels[np.argmax(abs(levels - levels[0]) > tolerance)]
        low, high = sorted([levels[0], other_level])
        on_low = is_cap & (abs(heights - low) <= tolerance)
        on_high = is_cap & (abs(heights - high) <= tolerance)
        fitting = on_low | on_high | (is_wall & (high > low))
        if fitting.all():
            plates.append(_Plate([faces[k] for k in np.flatnonzero(on_low)], normal, float(high - low)))
        else:
            misfits.append(faces[np.argmin(fitting)])
    if not plates:
        raise _not_a_plate((misfits or faces)[0], _size(faces), unit)
    # A block is a plate in three ways. The thinnest is meant, or of equals the one that lies in the x-y plane.
    return min(plates, key=lambda plate: (round(plate.thickness / tolerance), -abs(plate.normal[2])))


def _plane_axes(normal: Floats) -> Floats:
    """Return the (3, 2) directions in space of the part's x and y: the two model axes nearest its plane."""
    across = max((2, 1, 0), key=lambda axis: round(abs(float(normal[axis])), 6))  # In a tie z goes first, and then y.
    first, second = np.delete(np.eye(3), across, axis=0)
    along = first - (first @ normal) * normal
    along /= np.linalg.norm(along)
    up = np.cross(normal, along)
    return np.column_stack([along, up * np.sign(up @ second)])


def _rim_edges(faces: list[_SampledFace]) -> list[Any]:
    """Sew the faces together, and return the edges that belong to just one of them."""
    sewn = faces[0].shape
    if len(faces) > 1:
        sewing = BRepBuilderAPI_Sewing(TOUCH * _size(faces))
        for face in faces:
            sewing.Add(face.shape)
        sewing.Perform()
        sewn = sewing.SewedShape()
    numbers = ShapeNumbers()
    uses = Counter(numbers.Add(edge) for edge in _subshapes(sewn, TopAbs_EDGE))
    edges = [TopoDS.Edge(numbers.FindKey(number)) for number, count in uses.items() if count == 1]
    return [edge for edge in edges if not BRep_Tool.Degenerated_s(edge)]


def _curves(edge: Any, axes: Floats) -> list[Curve]:
    """Convert an edge to exact curves in the plane of the (3, 2) axes."""

    def in_plane(vector: Any) -> complex:
        return complex(*np.array(vector.Coord()) @ axes)

    curve = BRepAdaptor_Curve(edge)
    low, high, kind = curve.FirstParameter(), curve.LastParameter(), curve.GetType()
    if kind == GeomAbs_CurveType.GeomAbs_Line:
        return [line(in_plane(curve.Value(low)), in_plane(curve.Value(high)))]
    if kind in (GeomAbs_CurveType.GeomAbs_Circle, GeomAbs_CurveType.GeomAbs_Ellipse):
        is_circle = kind == GeomAbs_CurveType.GeomAbs_Circle
        conic = curve.Circle() if is_circle else curve.Ellipse()
        first, second = in_plane(conic.XAxis().Direction()), in_plane(conic.YAxis().Direction())
        if is_circle:  # Its axes are made perpendicular and equal again, since its plane may lean by rounding.
            first = conic.Radius() * (first / abs(first))
            second = 1j * first * np.sign((second / first).imag)
        else:
            first, second = conic.MajorRadius() * first, conic.MinorRadius() * second
        return [ellipse(in_plane(conic.Location()), first, second, low, high - low)]
    spline = GeomConvert.CurveToBSplineCurve_s(Geom_TrimmedCurve(BRep_Tool.Curve_s(edge, 0.0, 0.0), low, high))
    if spline.IsPeriodic():
        spline.SetNotPeriodic()
    poles = range(1, spline.NbPoles() + 1)
    knots = [spline.Knot(k) for k in range(1, spline.NbKnots() + 1) for _ in range(spline.Multiplicity(k))]
    points = np.array([spline.Pole(k).Coord() for k in poles]) @ axes
    return nurbs(spline.Degree(), knots, points, [spline.Weight(k) for k in poles])


def _traced(faces: list[Any], unit: float, options: ReadOptions) -> Drawn:
    """Trace the outline of the plate that has these faces, in the file's unit of so many millimetres."""
    plate = _as_plate([_sampled(face) for face in faces], unit)
    axes = _plane_axes(plate.normal)
    curves = [curve.moved(0, 1 / unit) for edge in _rim_edges(plate.caps) for curve in _curves(edge, axes)]
    return trace(curves, options)._replace(thickness=plate.thickness / unit or None)


def _picked_solid(solids: list[Any], unit: float, options: ReadOptions) -> Drawn:
    """Return the plate that `domain.part` picks among several solids. Those that are no plates cannot be picked."""
    plates, refusals = [], []
    for solid in solids:
        try:
            plates.append(_traced(list(_subshapes(solid, TopAbs_FACE)), unit, options._replace(part=None)))
        except InputError as error:
            refusals.append(error)
    if not plates:
        raise InputError(f" holds {len(solids)} solids, and no plate among them. The first{refusals[0]}")
    shapes = [plate.outline.polygon(100 * TOUCH * plate.outline.size) for plate in plates]
    if options.part is None:
        others = f", of which {len(refusals)} cannot be read as a plate" if refusals else ""
        raise not_picked(f" holds {len(solids)} solids{others}.", shapes, options)
    picked, *also_there = holding_point(shapes, options)
    for other in also_there:
        is_copy = shapes[other].hausdorff_distance(shapes[picked]) <= 200 * TOUCH * plates[picked].outline.size
        if not (is_copy and np.isclose(plates[other].thickness or 0, plates[picked].thickness or 0, atol=0)):
            reason = " has several solids behind each other at domain.part. If no point tells them apart, export one."
            raise not_picked(reason, shapes, options)
    return plates[picked]


def _part_in(content: bytes, options: ReadOptions) -> Drawn:
    shape, unit = _whole_shape(content)
    options = options._replace(file_metres=unit / 1000)
    faces = [] if shape.IsNull() else list(_subshapes(shape, TopAbs_FACE))
    if not faces:
        raise InputError(" holds no face and no solid. Export the plate itself, or its sketch as DXF.")
    solids = list(_subshapes(shape, TopAbs_SOLID))
    loose = list(_subshapes(shape, TopAbs_EDGE, outside=TopAbs_FACE))
    if len(solids) > 1:
        part = _picked_solid(solids, unit, options)
        loose += _subshapes(shape, TopAbs_FACE, outside=TopAbs_SOLID)
    else:
        part = _traced(faces, unit, options)
    if loose:
        note = f" has loose curves or faces, which are left out: {len(loose)} in all. Cut any holes into the plate."
        part = part._replace(notes=[*part.notes, note])
    return part


def read_step(content: bytes, options: ReadOptions) -> Drawn:
    """Read the part in a STEP file, in the file's own unit."""
    try:
        with quiet(), np.errstate(all="ignore"):
            return _part_in(content, options)
    except InputError:
        raise
    except Exception as error:  # OpenCASCADE's failures share no base class in Python.
        raise InputError(f" cannot be read as STEP ({type(error).__name__}). Export it again.") from error
