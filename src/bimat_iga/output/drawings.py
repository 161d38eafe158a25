"""DXF and SVG: the interface as splines, and each material as filled regions."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bimat_iga.output.outlines import Curve, interface_curves, regions
from bimat_iga.splines.mesh import SplineMesh

COLORS = {"matrix": "#cfe0f0", "inclusion": "#d9694f", "interface": "#222222"}


def plain(text: str) -> str:
    """The text on one line, without the control characters that no format can hold."""
    return re.sub("[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]", " ", text)


def write_dxf(path: Path, mesh: SplineMesh, _title: str) -> None:
    """Layer "interface" holds splines; "boundary" the domain's outline; each material's, hatches."""
    import ezdxf

    drawing = ezdxf.new("R2010", units=0)  # type: ignore[attr-defined]
    space = drawing.modelspace()
    for name, color in {"matrix": 151, "inclusion": 21, "interface": 7, "boundary": 8}.items():
        drawing.layers.add(name, color=color)
    for region in regions(mesh):
        hatch = space.add_hatch(color=256, dxfattribs={"layer": region.material})
        for number, loop in enumerate(region.loops):
            outline = hatch.paths.add_edge_path(flags=16 if number else 1)  # a hole, or the outer loop
            for curve in loop:
                points = curve.control_points.tolist()
                if curve.straight:
                    outline.add_line(points[0], points[-1])
                else:
                    outline.add_spline(control_points=points, knot_values=curve.knots.tolist(), degree=3)
                if not curve.on_interface:
                    _add_curve(space, curve, "boundary")
    for curve in interface_curves(mesh):
        _add_curve(space, curve, "interface")
    drawing.saveas(path)


def _add_curve(space: Any, curve: Curve, layer: str) -> None:
    points = curve.control_points.tolist()
    if curve.straight:
        space.add_line(points[0], points[-1], dxfattribs={"layer": layer})
    else:
        space.add_open_spline(points, 3, curve.knots.tolist(), dxfattribs={"layer": layer})


def _path_data(curves: list[Curve]) -> str:
    pieces = np.concatenate([curve.pieces for curve in curves]).tolist()
    return "M{!r},{!r}".format(*pieces[0][0]) + "".join(
        " C" + " ".join(f"{x!r},{y!r}" for x, y in piece[1:]) for piece in pieces
    )


def write_svg(path: Path, mesh: SplineMesh, title: str) -> None:
    """The paths keep the problem's coordinates; one transform turns y upward."""
    low, extent = mesh.node_points.min(axis=0), np.ptp(mesh.node_points, axis=0)
    margin = extent.max() / 50
    box = low[0] - margin, -low[1] - extent[1] - margin, *(extent + 2 * margin)
    root = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=" ".join(f"{x:.9g}" for x in box))
    ElementTree.SubElement(root, "title").text = plain(title)
    group = ElementTree.SubElement(root, "g", transform="scale(1,-1)")
    for region in regions(mesh):
        outline = " ".join(_path_data(loop) + " Z" for loop in region.loops)
        ElementTree.SubElement(group, "path", {"class": region.material, "fill": COLORS[region.material], "d": outline})
    stroke = {"class": "interface", "fill": "none", "stroke": COLORS["interface"], "stroke-width": f"{margin / 10:.4g}"}
    for curve in interface_curves(mesh):
        ElementTree.SubElement(group, "path", stroke, d=_path_data([curve]))
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
