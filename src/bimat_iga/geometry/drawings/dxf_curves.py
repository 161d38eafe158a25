"""The exact curves of one DXF entity, seen from above."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from ezdxf.math import Matrix44, Vec3
from scipy.interpolate import make_interp_spline

from bimat_iga.geometry.arrangement import require_few
from bimat_iga.geometry.curves import Curve, arc, bulged, ellipse, line, nurbs
from bimat_iga.geometry.outline import TOUCH
from bimat_iga.runtime.errors import InputError

_HIGHEST_DEGREE = 11  # of a spline: the most that AutoCAD writes


def in_plane(point: Vec3) -> complex:
    return complex(point[0], point[1])


def _polyline(points: list[complex], bulges: list[float], closed: bool) -> list[Curve]:
    """A bulge is the tangent of a quarter of its arc's sweep."""
    require_few(len(points))
    sides = zip(points, points[1:] + points[:1] * closed, bulges, strict=False)
    return [bulged(start, end, 4 * math.atan(bulge)) for start, end, bulge in sides if start != end]


def _sweep(start: float, end: float) -> float:
    """Counter-clockwise, in radians. Angles that differ by a whole turn, to a drawing's digits, close the curve."""
    return math.tau if abs(abs(end - start) - math.tau) < 10 * TOUCH else (end - start) % math.tau


def _spline(entity: Any, matrix: Matrix44) -> list[Curve]:
    def flat(points: Iterable[Any]) -> np.ndarray:
        return np.array(list(matrix.transform_vertices(Vec3.generate(points))))[:, :2]

    def meet(points: Any) -> bool:
        points = np.array(points)
        return bool(np.linalg.norm(points[0] - points[-1]) <= 100 * TOUCH * np.ptp(points, axis=0).max())

    require_few(max(len(entity.control_points), len(entity.fit_points)))
    if entity.dxf.degree > _HIGHEST_DEGREE:
        raise InputError(
            f" has a spline of degree {entity.dxf.degree}. Convert it to one of {_HIGHEST_DEGREE} or less."
        )
    if entity.closed and not len(entity.control_points):
        fit = np.array(entity.fit_points)
        fit = np.vstack([fit[:-1] if meet(fit) else fit, fit[:1]])
        chords = np.linalg.norm(np.diff(fit, axis=0), axis=1)
        periodic = make_interp_spline(np.r_[0, np.cumsum(chords)], fit, 3, bc_type="periodic")
        return nurbs(3, periodic.t, flat(periodic.c))
    spline = entity.construction_tool()
    degree, points, weights = spline.degree, flat(spline.control_points), np.array(spline.weights() or [1.0])
    weights = np.broadcast_to(weights, len(points))
    if weights.min() <= 0:
        raise InputError(" has a spline with a weight that is not above 0. Draw it again.")
    first, last = spline.knots()[degree], spline.knots()[-degree - 1]
    if entity.closed and not meet([spline.point(t) for t in np.linspace(first, last, 9)]):
        # Some programs leave it to the reader to wrap a closed spline's control points around.
        wrapped = np.arange(len(points) + degree) % len(points)
        return nurbs(degree, np.arange(len(wrapped) + degree + 1), points[wrapped], weights[wrapped])
    return nurbs(degree, spline.knots(), points, weights)


def curves_of(entity: Any, matrix: Matrix44) -> list[Curve]:
    """An entity's curves, after the matrix, in the x-y plane."""
    kind, dxf = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return [line(in_plane(matrix.transform(dxf.start)), in_plane(matrix.transform(dxf.end)))]
    if kind == "SPLINE":
        return _spline(entity, matrix)
    if kind == "ELLIPSE":
        first, second = (in_plane(matrix.transform_direction(axis)) for axis in (dxf.major_axis, entity.minor_axis))
        sweep = _sweep(dxf.start_param, dxf.end_param) or math.tau
        return [ellipse(in_plane(matrix.transform(dxf.center)), first, second, dxf.start_param, sweep)]
    if kind == "POLYLINE":
        vertices = [
            vertex.dxf for vertex in entity.vertices if not vertex.dxf.flags & vertex.SPLINE_FRAME_CONTROL_POINT
        ]
        if not entity.is_2d_polyline:
            points = [in_plane(matrix.transform(vertex.location)) for vertex in vertices]
            points = points if entity.is_3d_polyline else []  # The other kinds are meshes of faces.
            return _polyline(points, [0.0] * len(points), entity.is_closed)
        curves = _polyline([in_plane(v.location) for v in vertices], [v.bulge for v in vertices], entity.is_closed)
        height = Vec3(dxf.elevation).z
    elif kind == "LWPOLYLINE":
        rows = entity.get_points("xyb")
        curves = _polyline([in_plane(row) for row in rows], [row[2] for row in rows], entity.closed)
        height = dxf.elevation
    else:
        angles = np.radians([dxf.start_angle, dxf.end_angle]) if kind == "ARC" else (0, math.tau)
        sweep, height = _sweep(*angles), dxf.center.z
        curves = [arc(in_plane(dxf.center), abs(dxf.radius), angles[0], sweep)] if sweep and dxf.radius else []
    # These lie in a plane of their own, which is seen from behind if its extrusion is flipped.
    plane = entity.ocs()
    along, up = (in_plane(matrix.transform_direction(axis)) for axis in (plane.ux, plane.uy))
    origin = in_plane(matrix.transform(plane.uz * height))
    return [curve.mapped(origin, along, up) for curve in curves]
