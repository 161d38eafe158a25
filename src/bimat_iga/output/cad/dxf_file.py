"""DXF: the interface on layer "interface", the outline on "boundary", and each material as hatches on its own."""

import cmath
import math
from pathlib import Path
from typing import Any

import numpy as np
from ezdxf import colors, zoom
from ezdxf.filemanagement import new
from ezdxf.units import InsertUnits

from bimat_iga.geometry.curves import Curve
from bimat_iga.output.cad.section import Section
from bimat_iga.output.drawings import material_colors
from bimat_iga.output.outlines import as_bspline

_UNITS = {
    None: InsertUnits.Unitless,
    "um": InsertUnits.Microns,
    "mm": InsertUnits.Millimeters,
    "cm": InsertUnits.Centimeters,
    "m": InsertUnits.Meters,
    "in": InsertUnits.Inches,
}
_HUES = range(10, 250)  # AutoCAD's palette, without its basic colours and its greys
_VIEW = 1.1  # the opening view's size over the part's


def _pair(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _angles(curve: Curve) -> tuple[float, float]:
    """In degrees, between which an arc runs counter-clockwise, as DXF holds all arcs."""
    assert curve.center and curve.sweep
    if curve.start == curve.end:
        return 0, 360
    first, last = (math.degrees(cmath.phase(end - complex(*curve.center))) % 360 for end in (curve.start, curve.end))
    return (first, last) if curve.sweep > 0 else (last, first)


def _spline(curve: Curve) -> tuple[list[Any], list[float], int, list[float]]:
    """Control points, weights, degree and knots. A polynomial spline has no weights."""
    knots, net = as_bspline(curve.pieces)
    weights = net[:, 2].tolist() if np.ptp(net[:, 2]) else []
    return (net[:, :2] / net[:, 2:]).tolist(), weights, curve.pieces.shape[1] - 1, knots.tolist()


def _draw(space: Any, curve: Curve, layer: str) -> None:
    if curve.straight:
        entity = space.add_line(_pair(curve.start), _pair(curve.end))
    elif curve.center and curve.start == curve.end:
        entity = space.add_circle(curve.center, curve.radius)
    elif curve.center:
        entity = space.add_arc(curve.center, curve.radius, *_angles(curve))
    else:
        points, weights, degree, knots = _spline(curve)
        entity = space.add_open_spline(points, degree, knots)
        entity.weights = weights
        entity.set_flag_state(entity.RATIONAL, bool(weights))
    entity.dxf.layer = layer


def _bound(path: Any, curve: Curve) -> None:
    """Add a curve to a hatch's boundary."""
    if curve.straight:
        path.add_line(_pair(curve.start), _pair(curve.end))
    elif curve.sweep:
        path.add_arc(curve.center, curve.radius, *_angles(curve), ccw=curve.sweep > 0)
    else:
        points, weights, degree, knots = _spline(curve)
        path.add_spline(control_points=points, knot_values=knots, weights=weights or None, degree=degree)


def _nearest_index(rgb: tuple[int, ...]) -> int:
    """The colour in AutoCAD's palette, for programs that read no other."""
    return min(_HUES, key=lambda index: math.dist(colors.aci2rgb(index), rgb))


def write_dxf(path: Path, section: Section) -> None:
    drawing = new("R2010", units=_UNITS[section.problem.domain.units])
    space = drawing.modelspace()
    drawing.layers.add("interface", color=colors.WHITE)
    drawing.layers.add("boundary", color=colors.GRAY)
    for name, color in material_colors(section.problem.materials.names).items():
        if name not in drawing.layers:
            drawing.layers.add(name, color=_nearest_index(tuple(bytes.fromhex(color[1:]))))
    for face in section.faces:
        hatch = space.add_hatch(color=colors.BYLAYER, dxfattribs={"layer": face.material})
        for number, loop in enumerate(face.loops):
            boundary = hatch.paths.add_edge_path(flags=16 if number else 1)  # a hole, or the outer loop
            for curve in section.curves(loop):
                _bound(boundary, curve)
    for curve, on_interface in section.edges:
        _draw(space, curve, "interface" if on_interface else "boundary")

    low, high = section.outline.bounds
    space.reset_extents((*low, 0), (*high, 0))
    space.reset_limits(tuple(low), tuple(high))
    drawing.header["$EXTMIN"], drawing.header["$EXTMAX"] = (*low, 0), (*high, 0)
    zoom.center(space, tuple((low + high) / 2), tuple(_VIEW * (high - low)))
    drawing.saveas(path)
