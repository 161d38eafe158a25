"""SVG: each piece of a material as a filled path, and the interface as a line.

The exact design consists of the mesh's cubic Bézier curves. A simplified one also has lines and arcs.
"""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from bimat_iga.geometry.curves import Curve
from bimat_iga.geometry.segments import as_pairs, elevated, segments_of
from bimat_iga.output.cad.face_graph import FaceGraph
from bimat_iga.output.colors import COLORS, material_colors
from bimat_iga.output.outlines import bounding_sides, interface_curves
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import METRES
from bimat_iga.problem.wording import plain
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, bernstein
from bimat_iga.splines.mesh import SplineMesh

_LONGEST_ARC = 3.0  # An arc of more radians is written as several.


def _path_data(pieces: Floats) -> str:
    """Write a chain of (pieces, 4, 2) Bézier curves as SVG's commands: a move to its start, and then each curve."""
    points = [[f"{x!r},{y!r}" for x, y in piece] for piece in pieces.tolist()]
    curves = ["C" + " ".join(piece[1:]) for piece in points]
    return " ".join([f"M{points[0][0]}", *curves])


def _commands(curve: Curve) -> str:
    """Write a curve as SVG's commands, from its start on. SVG has no rational splines, so cubics interpolate those."""
    if curve.straight:
        return f"L{curve.end.real!r},{curve.end.imag!r}"
    if curve.sweep:  # One command cannot draw a whole circle, and is ill-conditioned for half of one.
        pieces = curve.pieces[-1:] if abs(curve.sweep) < _LONGEST_ARC else curve.pieces
        ends = pieces[:, -1, :2].tolist()
        return " ".join(f"A{curve.radius!r},{curve.radius!r} 0 0 {int(curve.sweep > 0)} {x!r},{y!r}" for x, y in ends)
    if curve.pieces.shape[1] <= len(NODES) and not np.ptp(curve.pieces[..., 2]):
        pieces = elevated(curve.pieces, 3)[..., :2]
    else:
        flat = segments_of([curve.pieces])
        at_nodes = flat.frames(np.arange(len(flat.curve))[:, None], 2 * NODES - 1).points
        pieces = np.linalg.solve(bernstein(NODES), as_pairs(at_nodes))
    return _path_data(pieces).partition(" ")[2]


def _path_along(curves: list[Curve]) -> str:
    return " ".join([f"M{curves[0].start.real!r},{curves[0].start.imag!r}", *map(_commands, curves)])


def _paths(design: SplineMesh | FaceGraph, problem: Problem) -> tuple[list[tuple[str, list[str]]], list[str]]:
    """Return each piece's material with the paths of its loops, and the paths of the interface."""
    if isinstance(design, FaceGraph):
        pieces = [(face.material, [_path_along(design.curves(loop)) for loop in face.loops]) for face in design.faces]
        return pieces, [_path_along([edge.curve]) for edge in design.edges if edge.on_interface]
    pieces = []
    for material, loops in bounding_sides(design):
        pieces.append((problem.materials.names[material], [_path_data(design.curves(loop)) for loop in loops]))
    return pieces, [_path_data(run) for run in interface_curves(design)]


def write_svg(
    path: Path, mesh: SplineMesh, problem: Problem, metres: float | None, simplified: FaceGraph | None = None
) -> None:
    """Write the design in the problem's coordinates. It is to scale if `metres`, the length of their unit, is known."""
    (left, bottom), extent = mesh.node_points.min(axis=0), np.ptp(mesh.node_points, axis=0)
    margin = extent.max() / 50
    width, height = extent + 2 * margin
    # SVG's y points down, so the paths are mirrored, and the view begins at minus the part's top.
    view = " ".join(f"{x:.9g}" for x in (left - margin, -bottom - extent[1] - margin, width, height))
    root = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=view)
    if metres:
        root.set("width", f"{width * metres / METRES['mm']:.9g}mm")
        root.set("height", f"{height * metres / METRES['mm']:.9g}mm")
    ElementTree.SubElement(root, "title").text = plain(problem.title)
    mirrored = ElementTree.SubElement(root, "g", transform="scale(1,-1)")

    colors = material_colors(problem.materials.names)
    pieces, interface = _paths(simplified or mesh, problem)
    for name, loops in pieces:
        closed_paths = " ".join(loop + " Z" for loop in loops)
        ElementTree.SubElement(mirrored, "path", {"class": name, "fill": colors[name], "d": closed_paths})
    stroke = {"class": "interface", "fill": "none", "stroke": COLORS["interface"], "stroke-width": f"{margin / 10:.4g}"}
    for data in interface:
        ElementTree.SubElement(mirrored, "path", stroke, d=data)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
