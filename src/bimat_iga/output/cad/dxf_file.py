"""DXF: the interface on layer "interface", the outline on "boundary", and each material as hatches on its own."""

import cmath
import math
from pathlib import Path
from typing import Any

import numpy as np
from ezdxf import colors, zoom
from ezdxf.filemanagement import new
from ezdxf.lldxf.const import BOUNDARY_PATH_EXTERNAL, BOUNDARY_PATH_OUTERMOST

from bimat_iga.geometry.curves import Curve
from bimat_iga.output.cad.face_graph import FaceGraph
from bimat_iga.output.cad.units import file_unit
from bimat_iga.output.colors import material_colors
from bimat_iga.output.outlines import as_bspline

_HUES = range(10, 250)  # These are AutoCAD's palette, without its basic colours and its greys.
_VIEW_SIZE = 1.1  # The drawing opens on a view that is so many times as large as the part.


def _pair(point: complex) -> tuple[float, float]:
    return point.real, point.imag


def _angles(curve: Curve) -> tuple[float, float]:
    """Return the angles in degrees at which an arc starts and ends. In DXF, every arc runs counter-clockwise."""
    assert curve.center and curve.sweep
    if curve.start == curve.end:
        return 0, 360
    center = complex(*curve.center)
    first = math.degrees(cmath.phase(curve.start - center)) % 360
    last = math.degrees(cmath.phase(curve.end - center)) % 360
    return (first, last) if curve.sweep > 0 else (last, first)


def _spline(curve: Curve) -> tuple[list[Any], list[float], int, list[float]]:
    """Return the curve's control points, weights, degree and knots. A polynomial spline gets no weights."""
    knots, weighted_points = as_bspline(curve.pieces)  # Each point is (w x, w y, w).
    points = weighted_points[:, :2] / weighted_points[:, 2:]
    weights = weighted_points[:, 2].tolist() if np.ptp(weighted_points[:, 2]) else []
    return points.tolist(), weights, curve.pieces.shape[1] - 1, knots.tolist()


def _add_entity(space: Any, curve: Curve, layer: str) -> None:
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


def _add_to_hatch_boundary(path: Any, curve: Curve) -> None:
    if curve.straight:
        path.add_line(_pair(curve.start), _pair(curve.end))
    elif curve.sweep:
        path.add_arc(curve.center, curve.radius, *_angles(curve), ccw=curve.sweep > 0)
    else:
        points, weights, degree, knots = _spline(curve)
        path.add_spline(control_points=points, knot_values=knots, weights=weights or None, degree=degree)


def _palette_index(color: str) -> int:
    """Find the colour of AutoCAD's palette that is nearest "#rrggbb". Some programs read no other colours."""
    rgb = tuple(bytes.fromhex(color[1:]))
    return min(_HUES, key=lambda index: math.dist(colors.aci2rgb(index), rgb))


def write_dxf(path: Path, graph: FaceGraph, metres: float | None) -> None:
    """Write the design as a drawing. `metres` is the length of the problem's unit; without it the file names none."""
    unit, scale = file_unit(metres)
    drawing = new("R2010", units=unit.in_dxf if metres else 0)
    space = drawing.modelspace()
    drawing.layers.add("interface", color=colors.WHITE)
    drawing.layers.add("boundary", color=colors.GRAY)
    for name, color in material_colors(graph.problem.materials.names).items():
        if name not in drawing.layers:
            drawing.layers.add(name, color=_palette_index(color))

    for face in graph.faces:
        hatch = space.add_hatch(color=colors.BYLAYER, dxfattribs={"layer": face.material})
        for number, loop in enumerate(face.loops):
            # DXF calls the outer loop external, and the holes directly within it outermost.
            boundary = hatch.paths.add_edge_path(BOUNDARY_PATH_OUTERMOST if number else BOUNDARY_PATH_EXTERNAL)
            for curve in graph.curves(loop):
                _add_to_hatch_boundary(boundary, curve.moved(0, scale))
    for curve, on_interface in graph.edges:
        _add_entity(space, curve.moved(0, scale), "interface" if on_interface else "boundary")

    low, high = scale * graph.outline.bounds
    space.reset_extents((*low, 0), (*high, 0))
    space.reset_limits(tuple(low), tuple(high))
    drawing.header["$EXTMIN"], drawing.header["$EXTMAX"] = (*low, 0), (*high, 0)
    zoom.center(space, tuple((low + high) / 2), tuple(_VIEW_SIZE * (high - low)))
    drawing.saveas(path)
