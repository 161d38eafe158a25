"""What all drawings share, and SVG: the interface as splines, and each material as filled regions."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from bimat_iga.output.outlines import Curve, interface_curves, regions
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import METRES
from bimat_iga.problem.wording import plain
from bimat_iga.splines.mesh import SplineMesh

COLORS = {"matrix": "#cfe0f0", "inclusion": "#d9694f", "interface": "#222222"}
_FURTHER_COLORS = ("#e8c35a", "#4f9d8b", "#7d6bb0", "#8a6a4f", "#e6a8c8", "#5d7f3a")


def material_colors(names: Sequence[str]) -> dict[str, str]:
    """By name, as "#rrggbb". A material's colour follows from its number."""
    return dict(zip(names, cycle((COLORS["matrix"], COLORS["inclusion"], *_FURTHER_COLORS)), strict=False))


def _path_data(curves: list[Curve]) -> str:
    pieces = np.concatenate([curve.pieces for curve in curves]).tolist()
    return "M{!r},{!r}".format(*pieces[0][0]) + "".join(
        " C" + " ".join(f"{x!r},{y!r}" for x, y in piece[1:]) for piece in pieces
    )


def write_svg(path: Path, mesh: SplineMesh, problem: Problem) -> None:
    """The paths keep the problem's coordinates; one transform turns y upward."""
    low, extent = mesh.node_points.min(axis=0), np.ptp(mesh.node_points, axis=0)
    margin = extent.max() / 50
    box = low[0] - margin, -low[1] - extent[1] - margin, *(extent + 2 * margin)
    root = ElementTree.Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=" ".join(f"{x:.9g}" for x in box))
    if units := problem.domain.units:
        for name, length in zip(("width", "height"), box[2:], strict=True):
            root.set(name, f"{length * METRES[units] / METRES['mm']:.9g}mm")
    ElementTree.SubElement(root, "title").text = plain(problem.title)
    colors = material_colors(problem.materials.names)
    group = ElementTree.SubElement(root, "g", transform="scale(1,-1)")
    for region in regions(mesh, problem.materials.names):
        outline = " ".join(_path_data(loop) + " Z" for loop in region.loops)
        ElementTree.SubElement(group, "path", {"class": region.material, "fill": colors[region.material], "d": outline})
    stroke = {"class": "interface", "fill": "none", "stroke": COLORS["interface"], "stroke-width": f"{margin / 10:.4g}"}
    for curve in interface_curves(mesh):
        ElementTree.SubElement(group, "path", stroke, d=_path_data([curve]))
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)
