"""Convert DXF entities to exact curves in the x-y plane. A point of that plane is a complex number x + iy."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely
from ezdxf.math import Matrix44, Vec3
from scipy.interpolate import make_interp_spline

from bimat_iga.geometry.arrangement import arrange, require_few
from bimat_iga.geometry.curves import Curve, arc, bulged, ellipse, line, nurbs
from bimat_iga.geometry.drawings.dxf_document import CURVES
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_HIGHEST_DEGREE = 11  # of a spline: the most that AutoCAD writes


def in_plane(point: Vec3) -> complex:
    return complex(point[0], point[1])


def _sweep(start: float, end: float) -> float:
    """Return the counter-clockwise angle from start to end, in radians. A full turn, to a drawing's digits, is kept."""
    return math.tau if abs(abs(end - start) - math.tau) < 10 * TOUCH else (end - start) % math.tau


def is_curve(entity: Any) -> bool:
    """Tell whether `curves_of` reads the entity. A POLYLINE may be a mesh, and an ARC's angles may say nothing."""
    if entity.dxftype() == "POLYLINE":
        return bool(entity.is_2d_polyline or entity.is_3d_polyline)
    if entity.dxftype() == "ARC":
        return _sweep(math.radians(entity.dxf.start_angle), math.radians(entity.dxf.end_angle)) != 0
    return entity.dxftype() in CURVES


def _polyline(points: list[complex], bulges: list[float], closed: bool) -> list[Curve]:
    """Join the points by lines and arcs. A side's bulge is the tangent of a quarter of its sweep."""
    require_few(len(points))
    ends = points[1:] + points[:1] if closed else points[1:]
    sides = zip(points, ends, bulges, strict=False)
    return [bulged(start, end, 4 * math.atan(bulge)) for start, end, bulge in sides if start != end]


def _projected(points: Iterable[Any], matrix: Matrix44) -> Floats:
    """Transform n points in space by the matrix, and return their (n, 2) x and y."""
    return np.array(list(matrix.transform_vertices(Vec3.generate(points))))[:, :2]


def _ends_meet(points: Any) -> bool:
    points = np.array(points)
    return bool(np.linalg.norm(points[0] - points[-1]) <= 100 * TOUCH * np.ptp(points, axis=0).max())


def _through_fit_points(entity: Any, matrix: Matrix44) -> list[Curve]:
    """Interpolate a spline's fit points as CAD programs do: by a cubic whose parameter is the length of the chords.

    An open end has its stated tangent, or else no curvature.
    """
    points = np.array(entity.fit_points)
    if entity.closed:
        points = np.vstack([points[:-1] if _ends_meet(points) else points, points[:1]])
    parameters = np.r_[0, np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))]
    parameters, distinct = np.unique(parameters, return_index=True)
    end_conditions = []
    for name in ("start_tangent", "end_tangent"):
        tangent = Vec3(entity.dxf.get(name, (0, 0, 0)))
        order, derivative = (2, tangent) if tangent.is_null else (1, tangent.normalize())
        end_conditions.append([(order, np.array(derivative.xyz))])
    spline = make_interp_spline(
        parameters, points[distinct], 3, bc_type="periodic" if entity.closed else end_conditions
    )
    return nurbs(3, spline.t, _projected(spline.c, matrix))


def _spline(entity: Any, matrix: Matrix44) -> list[Curve]:
    require_few(max(len(entity.control_points), len(entity.fit_points)))
    if entity.dxf.degree > _HIGHEST_DEGREE:
        raise InputError(
            f" has a spline of degree {entity.dxf.degree}. Convert it to one of {_HIGHEST_DEGREE} or less."
        )
    if len(entity.fit_points) and not len(entity.control_points):
        return _through_fit_points(entity, matrix)
    spline = entity.construction_tool()
    degree, points = spline.degree, _projected(spline.control_points, matrix)
    weights = np.broadcast_to(spline.weights() or 1.0, len(points))
    if weights.min() <= 0:
        raise InputError(" has a spline with a weight that is not above 0. Draw it again.")
    first, last = spline.knots()[degree], spline.knots()[-degree - 1]
    if entity.closed and not _ends_meet([spline.point(t) for t in np.linspace(first, last, 9)]):
        # Some programs leave it to the reader to wrap a closed spline's control points around.
        wrapped = np.arange(len(points) + degree) % len(points)
        return nurbs(degree, np.arange(len(wrapped) + degree + 1), points[wrapped], weights[wrapped])
    return nurbs(degree, spline.knots(), points, weights)


def _vertices(polyline: Any) -> list[Any]:
    """Return the attributes of the vertices that lie on a POLYLINE, without the control points of a smoothed one."""
    return [vertex.dxf for vertex in polyline.vertices if not vertex.dxf.flags & vertex.SPLINE_FRAME_CONTROL_POINT]


def _in_own_plane(entity: Any) -> tuple[list[Curve], float]:
    """Return the curves of a flat polyline, an arc or a circle in its object coordinate system, and their elevation."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "POLYLINE":
        vertices = _vertices(entity)
        points, bulges = [in_plane(vertex.location) for vertex in vertices], [vertex.bulge for vertex in vertices]
        return _polyline(points, bulges, entity.is_closed), Vec3(dxf.elevation).z
    if kind == "LWPOLYLINE":
        rows = entity.get_points("xyb")
        return _polyline([in_plane(row) for row in rows], [row[2] for row in rows], entity.closed), dxf.elevation
    start, end = np.radians([dxf.start_angle, dxf.end_angle]) if kind == "ARC" else (0, math.tau)
    curves = [arc(in_plane(dxf.center), abs(dxf.radius), start, _sweep(start, end))] if dxf.radius else []
    return curves, dxf.center.z


def curves_of(entity: Any, matrix: Matrix44) -> list[Curve]:
    """Return the curves of an entity, transformed by the matrix and then projected onto the x-y plane."""

    def point(location: Vec3) -> complex:
        return in_plane(matrix.transform(location))

    def vector(direction: Vec3) -> complex:
        return in_plane(matrix.transform_direction(direction))

    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [line(point(dxf.start), point(dxf.end))]
    if kind == "SPLINE":
        return _spline(entity, matrix)
    if kind == "ELLIPSE":
        sweep = _sweep(dxf.start_param, dxf.end_param) or math.tau
        return [ellipse(point(dxf.center), vector(dxf.major_axis), vector(entity.minor_axis), dxf.start_param, sweep)]
    if kind == "POLYLINE" and entity.is_3d_polyline:
        points = [point(vertex.location) for vertex in _vertices(entity)]
        return _polyline(points, [0.0] * len(points), entity.is_closed)
    # The other kinds lie in a plane of their own, which is seen from behind if their extrusion is flipped.
    curves, elevation = _in_own_plane(entity)
    plane = entity.ocs()
    return [curve.mapped(point(plane.uz * elevation), vector(plane.ux), vector(plane.uy)) for curve in curves]


def clipped(curves: Sequence[Curve], corners: list[complex], inverted: bool) -> list[Curve]:
    """Return the parts of the curves on or inside the polygon of these corners, or if `inverted` those outside it."""
    tolerance = TOUCH * np.ptp(as_pairs(corners), axis=0).max()
    curves = [curve for curve in curves if curve.length > tolerance]
    graph = arrange([*curves, *_polyline(corners, [0.0] * len(corners), closed=True)], tolerance)
    inside = shapely.dwithin(shapely.Polygon(as_pairs(corners)), shapely.points(as_pairs(graph.middles)), tolerance)
    shown = (graph.curve < len(curves)) & (inside != inverted)
    return [curves[graph.curve[fragment]].part(*graph.places[fragment]) for fragment in np.flatnonzero(shown)]
