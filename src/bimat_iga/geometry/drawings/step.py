"""A part from a STEP file, through OpenCASCADE: a flat face, or a plate of even thickness, in any plane.

A body is such a plate if, along some direction, each face is either parallel to it or square to it, and the square
ones lie on just two levels. The curves around one level are the outline.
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
from OCP.collections import Sequence_TCollection_AsciiString as Names
from OCP.Geom import Geom_TrimmedCurve
from OCP.GeomAbs import GeomAbs_CurveType
from OCP.GeomConvert import GeomConvert
from OCP.gp import gp_Pnt, gp_Vec
from OCP.IFSelect import IFSelect_ReturnStatus
from OCP.Message import Message
from OCP.STEPControl import STEPControl_Reader
from OCP.TopAbs import TopAbs_EDGE, TopAbs_FACE, TopAbs_SOLID, TopAbs_VERTEX
from OCP.TopExp import TopExp_Explorer
from OCP.TopoDS import TopoDS

from bimat_iga.geometry.arrangement import MOST_CURVES
from bimat_iga.geometry.curves import Curve, ellipse, line, nurbs
from bimat_iga.geometry.drawings.tracing import Drawn, trace
from bimat_iga.geometry.outline import TOUCH, coordinates_text
from bimat_iga.problem.files.textfile import decode
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_MOST_EDGES = 3 * MOST_CURVES  # a plate has three edges to each curve of its outline
_SQUARE = 1e-4  # radians by which a face may lean; a draft angle is a hundred times more
_MOST_DIRECTIONS = 100  # tried for the normal, the widest faces' first: a plate's sides are among those
_SHARES = (0.13, 0.5, 0.91)  # of a face's parameters, at which it is sampled; uneven, so that symmetry hides nothing
_MILLIMETRES = {"micromet": 1e-3, "millimet": 1.0, "centimet": 10.0, "decimet": 100.0, "kilomet": 1e6, "met": 1e3}
_MILLIMETRES |= {"inch": 25.4, "foot": 304.8, "feet": 304.8}
"""By how a unit's name begins. OpenCASCADE hands over every shape in millimetres."""


class _Face(NamedTuple):
    shape: Any
    points: Floats
    """(samples, 3) on its surface."""
    normals: Floats


@contextmanager
def quiet() -> Iterator[None]:
    """OpenCASCADE prints its remarks on a file; the errors here say what matters."""
    messenger = Message.DefaultMessenger_s()
    printers = list(messenger.Printers())
    messenger.ChangePrinters().Clear()
    try:
        yield
    finally:
        for printer in printers:
            messenger.AddPrinter(printer)


def _parts(shape: Any, kind: Any) -> Iterator[Any]:
    explorer = TopExp_Explorer(shape, kind)
    while explorer.More():
        yield explorer.Current()
        explorer.Next()


def _faults(reader: Any) -> Iterator[str]:
    """Those that may have cost a part of the shape. CAD programs often misstate a colour, a name or a solid angle."""
    checks, model = reader.WS().ModelCheckList(), reader.WS().Model()
    checks.Start()
    while checks.More():
        kind = model.Value(checks.Number()).DynamicType().Name() if checks.Number() else ""
        if not kind.startswith("StepVisual") and "SolidAngle" not in kind:
            faults = (checks.Value().CFail(number) for number in range(1, checks.Value().NbFails() + 1))
            yield from (fault for fault in faults if "not a quoted String" not in fault)
        checks.Next()


def _shape(content: bytes) -> tuple[Any, float]:
    """All that the file holds, in millimetres, and the millimetres in the file's unit."""
    text = decode(content)[0].strip()
    if text.count("EDGE_CURVE") > _MOST_EDGES:
        raise InputError(f" has more than {_MOST_EDGES:,} edges, which is the limit. Export the plate alone.")
    reader = STEPControl_Reader()
    if reader.ReadStream("part", io.BytesIO(text.encode())) != IFSelect_ReturnStatus.IFSelect_RetDone:
        raise InputError(" cannot be read as STEP. Export it again.")
    reader.SetSystemLengthUnit(1.0)
    reader.TransferRoots()
    if any(_faults(reader)):
        raise InputError(" is damaged: some of its entities cannot be read. Export it again.")
    lengths = Names()
    reader.FileUnits(lengths, Names(), Names())
    name = lengths.First().ToCString().lower() if lengths.Length() else "millimetre"
    return reader.OneShape(), next((size for start, size in _MILLIMETRES.items() if name.startswith(start)), 1.0)


def _sampled(shape: Any) -> _Face:
    surface = BRepAdaptor_Surface(TopoDS.Face(shape))
    point, along, up = gp_Pnt(), gp_Vec(), gp_Vec()
    points, normals = [], []
    for u in np.interp(_SHARES, (0, 1), (surface.FirstUParameter(), surface.LastUParameter())):
        for v in np.interp(_SHARES, (0, 1), (surface.FirstVParameter(), surface.LastVParameter())):
            surface.D1(u, v, point, along, up)
            points.append(point.Coord())
            normals.append(along.Crossed(up).Coord())
    return _Face(shape, np.array(points), normals / np.linalg.norm(normals, axis=1, keepdims=True))


def _place(shape: Any, faces: list[_Face], unit: float) -> str:
    """A corner of a face or a solid of the body with these faces, in the file's coordinates."""
    corners = (BRep_Tool.Pnt_s(TopoDS.Vertex(vertex)).Coord() for vertex in _parts(shape, TopAbs_VERTEX))
    size = np.ptp([face.points for face in faces], axis=(0, 1)).max()
    return coordinates_text(np.array(min(corners, default=faces[0].points[0])) / unit, size / unit)


def _one_level(faces: list[_Face], unit: float) -> tuple[list[_Face], Floats, float]:
    """The faces on one side of the plate, their normal, and the thickness; it is zero for a lone face."""
    points, normals = np.array([face.points for face in faces]), np.array([face.normals for face in faces])
    tolerance = 10 * TOUCH * np.ptp(points, axis=(0, 1)).max()
    flat = np.flatnonzero(np.ptp(normals, axis=1).max(axis=1) <= _SQUARE)
    largest = flat[np.argsort(-np.linalg.norm(np.ptp(points[flat], axis=1), axis=1))]
    candidates = largest[np.sort(np.unique(abs(normals[largest, 0]).round(4), axis=0, return_index=True)[1])]
    plates, misfits = [], []
    for normal in normals[candidates[:_MOST_DIRECTIONS], 0]:
        square = (np.linalg.norm(np.cross(normals, normal), axis=2) <= _SQUARE).all(axis=1)
        parallel = (abs(normals @ normal) <= _SQUARE).all(axis=1)
        heights = points[:, 0] @ normal
        # The plate's two sides are its widest square face, and the widest on another level.
        levels = heights[largest[square[largest]]]
        low, high = sorted([levels[0], levels[np.argmax(abs(levels - levels[0]) > tolerance)]])
        on_low, on_high = (square & (abs(heights - level) <= tolerance) for level in (low, high))
        fitting = on_low | on_high | (parallel & (high > low))
        if fitting.all():
            plates.append(([faces[k] for k in np.flatnonzero(on_low)], normal, float(high - low)))
        misfits.append(faces[np.argmin(fitting)])
    if not plates:
        place = _place((misfits or faces)[0].shape, faces, unit)
        raise InputError(
            f" is neither a flat face nor a plate of even thickness, because of a face at {place}. "
            "Remove its pockets, chamfers and bends, or export just the face that is its outline."
        )
    # A block is a plate in three ways. The thinnest is meant, or of equals the one that lies in the x-y plane.
    return min(plates, key=lambda plate: (round(plate[2] / tolerance), -abs(plate[1][2])))


def _plane_axes(normal: Floats) -> Floats:
    """(3, 2) the directions in space of the part's x and y: the two model axes nearest its plane, laid into it."""
    first, second = np.delete(np.eye(3), 2 - np.argmax(abs(normal[::-1]).round(6)), axis=0)
    along = first - (first @ normal) * normal
    along /= np.linalg.norm(along)
    up = np.cross(normal, along)
    return np.column_stack([along, up * np.sign(up @ second)])


def _rim(faces: list[_Face]) -> list[Any]:
    """The edges that belong to just one of the faces."""
    shapes = [face.shape for face in faces]
    if len(shapes) > 1:
        sewing = BRepBuilderAPI_Sewing(TOUCH * np.ptp([face.points for face in faces], axis=(0, 1)).max())
        for shape in shapes:
            sewing.Add(shape)
        sewing.Perform()
        shapes = [sewing.SewedShape()]
    numbers = ShapeNumbers()
    uses = Counter(numbers.Add(edge) for edge in _parts(shapes[0], TopAbs_EDGE))
    edges = (TopoDS.Edge(numbers.FindKey(number)) for number, count in uses.items() if count == 1)
    return [edge for edge in edges if not BRep_Tool.Degenerated_s(edge)]


def _curves(edge: Any, axes: Floats) -> list[Curve]:
    def flat(vector: Any) -> complex:
        return complex(*np.array(vector.Coord()) @ axes)

    curve = BRepAdaptor_Curve(edge)
    low, high, kind = curve.FirstParameter(), curve.LastParameter(), curve.GetType()
    if kind == GeomAbs_CurveType.GeomAbs_Line:
        return [line(flat(curve.Value(low)), flat(curve.Value(high)))]
    if kind in (GeomAbs_CurveType.GeomAbs_Circle, GeomAbs_CurveType.GeomAbs_Ellipse):
        round_ = kind == GeomAbs_CurveType.GeomAbs_Circle
        conic = curve.Circle() if round_ else curve.Ellipse()
        radii = (conic.Radius(),) * 2 if round_ else (conic.MajorRadius(), conic.MinorRadius())
        first, second = flat(conic.XAxis().Direction()), flat(conic.YAxis().Direction())
        if round_:  # it stays a circle, though its plane may lean by rounding
            first /= abs(first)
            second = 1j * first * np.sign((second / first).imag)
        return [ellipse(flat(conic.Location()), radii[0] * first, radii[1] * second, low, high - low)]
    spline = GeomConvert.CurveToBSplineCurve_s(Geom_TrimmedCurve(BRep_Tool.Curve_s(edge, 0.0, 0.0), low, high))
    if spline.IsPeriodic():
        spline.SetNotPeriodic()
    poles = range(1, spline.NbPoles() + 1)
    knots = [spline.Knot(k) for k in range(1, spline.NbKnots() + 1) for _ in range(spline.Multiplicity(k))]
    points = np.array([spline.Pole(k).Coord() for k in poles]) @ axes
    return nurbs(spline.Degree(), knots, points, [spline.Weight(k) for k in poles])


def _figure(content: bytes) -> tuple[list[Curve], float, float]:
    """The outline's curves and the thickness, in the file's unit; and the millimetres in that unit."""
    shape, unit = _shape(content)
    faces = [] if shape.IsNull() else [_sampled(face) for face in _parts(shape, TopAbs_FACE)]
    if not faces:
        raise InputError(" holds no face and no solid. Export the plate itself, or its sketch as DXF.")
    if len(solids := list(_parts(shape, TopAbs_SOLID))) > 1:
        one, other = (_place(solid, faces, unit) for solid in solids[:2])
        raise InputError(f" holds {len(solids)} solids: one at {one}, and another at {other}. Export one plate alone.")
    level, normal, thickness = _one_level(faces, unit)
    axes = _plane_axes(normal)
    return [curve.moved(0, 1 / unit) for edge in _rim(level) for curve in _curves(edge, axes)], thickness / unit, unit


def read_step(content: bytes) -> Drawn:
    try:
        with quiet(), np.errstate(all="ignore"):
            curves, thickness, unit = _figure(content)
    except InputError:
        raise
    except Exception as error:  # OpenCASCADE's failures share no base class in Python.
        raise InputError(f" cannot be read as STEP ({type(error).__name__}). Export it again.") from error
    return trace(curves)._replace(metres=unit / 1000, thickness=thickness or None)
