"""SVG: each piece of a material as a filled path, and the interface as a line of cubic Bézier curves."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from bimat_iga.output.drawings import COLORS, material_colors
from bimat_iga.output.outlines import bounding_sides, interface_curves
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import METRES
from bimat_iga.problem.wording import plain
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.mesh import SplineMesh


def _path_data(pieces: Floats) -> str:
    """Write a chain of (pieces, 4, 2) Bézier curves as SVG's commands: a move to its start, and then each curve."""
    points = [[f"{x!r},{y!r}" for x, y in piece] for piece in pieces.tolist()]
    curves = ["C" + " ".join(piece[1:]) for piece in points]
    return " ".join([f"M{points[0][0]}", *curves])


def write_svg(path: Path, mesh: SplineMesh, problem: Problem, metres: float | None) -> None:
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
    for material, loops in bounding_sides(mesh):
        name = problem.materials.names[material]
        closed_paths = " ".join(_path_data(mesh.curves(loop)) + " Z" for loop in loops)
        ElementTree.SubElement(mirrored, "path", {"class": name, "fill": colors[name], "d": closed_paths})
    stroke = {"class": "interface", "fill": "none", "stroke": COLORS["interface"], "stroke-width": f"{margin / 10:.4g}"}
    for pieces in interface_curves(mesh):
        ElementTree.SubElement(mirrored, "path", stroke, d=_path_data(pieces))
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
