"""The drawing of the layout, which is where each material lies.

A solved design is drawn from the exact Bézier curves of its mesh. One that has not been meshed is drawn from contours
of its level sets on a grid. Kept regions, and regions in which the stress is ignored, are hatched.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import contourpy
import numpy as np
import shapely
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle, Ellipse, Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path

from bimat_iga.analysis.solution import Solution
from bimat_iga.design.starts.shapes import sample_grid
from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.edges import select_place
from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.reshaping.edges import movable_edges
from bimat_iga.output.colors import material_colors
from bimat_iga.output.outlines import bounding_sides, points_along
from bimat_iga.output.pictures.canvas import INK, Axes
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.shapes import Shape
from bimat_iga.problem.tables.design import Keep, Reshape
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TO_NODES, TURNS

_CHORD = 2e-4  # A polyline may stray from its curve by this fraction of the part's size, a quarter of a pixel.
_CONTOUR_SAMPLES = 240  # along the side with more knot spans
_BAND_SAMPLES = 65  # on each curve under a kept band
_FAINT = "#9a9a9a"


def fills(problem: Problem) -> dict[str, str]:
    """Map each material's name to its colour. A hole is white."""
    materials = problem.materials
    colors = material_colors(materials.names)
    return {name: "#ffffff" if own.void else colors[name] for name, own in zip(colors, materials.listed, strict=True)}


def material_keys(problem: Problem) -> list[Patch]:
    """Make an entry of a legend for each material."""
    return [Patch(facecolor=color, edgecolor=_FAINT, label=name) for name, color in fills(problem).items()]


def rim_loops(outline: Outline) -> list[Floats]:
    """Return the outline as closed (n, 2) polylines."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(outline.polygon(_CHORD * outline.size))]


@lru_cache(maxsize=1)
def _contour_grid(chart: Chart, spans: tuple[int, ...]) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a grid's (rows, columns) x and y, and the level set's basis functions along its two directions."""
    points, along, up = sample_grid(chart, spans, max(2, _CONTOUR_SAMPLES // max(spans)))
    x, y = np.ascontiguousarray(chart.map(points)[0].T).reshape(2, len(up), len(along))
    return x, y, along, up


def contour_loops(chart: Chart, coefficients: Floats) -> list[list[Floats]]:
    """Trace, for each level set, closed (n, 2) polylines around where it is negative. They ignore cutouts."""
    rows, columns = coefficients.shape[-2:]
    x, y, along, up = _contour_grid(chart, (columns - 3, rows - 3))  # A cubic has three more coefficients than spans.
    found = []
    for own in coefficients.reshape(-1, *coefficients.shape[-2:]):
        generator = contourpy.contour_generator(x, y, up @ own @ along.T, fill_type="OuterOffset")
        polygons = zip(*generator.filled(-np.inf, -1e-12), strict=True)
        found.append([loop for corners, starts in polygons for loop in np.split(corners, starts[1:-1])])  # type: ignore
    return found


def _polygons(loops: Sequence[Floats]) -> Path:
    return Path.make_compound_path(*(Path(loop, closed=True) for loop in loops))


def _cubics(pieces: Floats) -> Path:
    """Make a path of (pieces, 4, 2) Bézier curves, each of which starts where the one before ends."""
    points = np.concatenate([pieces[0, :1], pieces[:, 1:].reshape(-1, 2)])
    return Path(points, [Path.MOVETO] + [Path.CURVE4] * (3 * len(pieces)))


def draw_domain(ax: Axes, outline: Outline) -> None:
    """Draw a faint line around the domain that the design may fill."""
    ax.add_patch(PathPatch(_polygons(rim_loops(outline)), fill=False, edgecolor=_FAINT, linewidth=0.6, linestyle=":"))


def _region_paths(solution: Solution) -> list[tuple[int, Path]]:
    """List the material and the border of each piece of solid."""
    mesh = solution.mesh
    return [
        (material, Path.make_compound_path(*(_cubics(mesh.curves(loop)) for loop in loops)))
        for material, loops in bounding_sides(mesh)
    ]


def draw_regions(ax: Axes, solution: Solution, colors: Sequence[str] | None, **style: object) -> None:
    """Draw each piece of solid in its material's colour, or without colours as lines alone."""
    for material, path in solution.once(_region_paths):
        look: dict = {"facecolor": colors[material] if colors else "none", "edgecolor": INK, "linewidth": 0.7}
        ax.add_artist(PathPatch(path, **look | style))


def draw_design(ax: Axes, solution: Solution) -> None:
    draw_domain(ax, solution.outline)
    draw_regions(ax, solution, list(fills(solution.problem).values()))


def draw_mesh(ax: Axes, solution: Solution) -> None:
    around = np.append(TURNS[:, :3], 0)  # These nodes lead once around an element.
    ax.add_collection(LineCollection(list(TO_NODES[around] @ solution.mesh.nets), colors="#333333", linewidths=0.15))


def draw_outline(ax: Axes, outline: Outline, color: str) -> Patch:
    """Fill the domain, and return that patch. Its rim stays above whatever is drawn within it."""
    rim = _polygons(rim_loops(outline))
    ax.add_patch(PathPatch(rim, fill=False, edgecolor=INK, linewidth=1, zorder=2))
    return ax.add_patch(PathPatch(rim, facecolor=color, edgecolor="none"))


def draw_start(ax: Axes, problem: Problem, chart: Chart, coefficients: Floats) -> None:
    """Draw a design that has not been meshed. Each material covers those before it."""
    background, *others = fills(problem).values()
    if problem.design.reshape:
        draw_outline(ax, movable_edges(chart, problem.design).outline(coefficients)[0], background)
        return
    domain = draw_outline(ax, chart.outline, background)
    for loops, color in zip(contour_loops(chart, coefficients), others, strict=True):
        if loops:
            region = PathPatch(_polygons(loops), facecolor=color, edgecolor=INK, linewidth=0.6)
            ax.add_artist(region).set_clip_path(domain)


def shape_patch(shape: Shape) -> Patch | None:
    if shape.points:
        return Polygon(shape.points)
    if not shape.center:  # a grid
        return None
    if shape.size:
        corner = tuple(np.subtract(shape.center, np.divide(shape.size, 2)))
        return Rectangle(corner, *shape.size, angle=shape.angle, rotation_point="center")
    if shape.radii:
        return Ellipse(shape.center, *np.multiply(2, shape.radii), angle=shape.angle)
    return Circle(shape.center, shape.radius or 0)


def _band_patch(outline: Outline, keep: Keep | Reshape) -> Patch:
    lines = points_along(outline, select_place(outline, keep), _BAND_SAMPLES)
    band = shapely.orient_polygons(shapely.multilinestrings(lines).buffer(keep.depth, cap_style="flat"))
    return PathPatch(_polygons([shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(band))]))


def _hatch(ax: Axes, outline: Outline, shapes: Iterable[Patch | None], label: str, hatch: str) -> list[Patch]:
    """Hatch the shapes' parts within the domain, and return their entry for a legend if there are any."""
    look: dict = {"fill": False, "edgecolor": "#666666", "linewidth": 0.5, "hatch": hatch}
    patches = list(filter(None, shapes))
    rim = _polygons(rim_loops(outline)) if patches else None
    for patch in patches:
        patch.set(zorder=3, **look)
        ax.add_artist(patch).set_clip_path(rim, ax.transData)
    return [Patch(label=label, **look)] if patches else []


def draw_reshaped(ax: Axes, problem: Problem, outline: Outline) -> list[Patch]:
    """Shade the bands within which the reshaped edges may move, and return their entry for a legend."""
    look: dict = {"facecolor": "#e8c35a", "edgecolor": "none", "alpha": 0.5}
    for entry in problem.design.reshape:
        ax.add_patch(_band_patch(outline, entry)).set(zorder=1.5, **look)
    return [Patch(label="an edge may move within this band", **look)] if problem.design.reshape else []


def draw_ignored(ax: Axes, problem: Problem, outline: Outline) -> list[Patch]:
    return _hatch(ax, outline, map(shape_patch, problem.stress.ignore), "stress is ignored", "xxx")


def draw_kept(ax: Axes, problem: Problem, outline: Outline) -> list[Patch]:
    shapes = [_band_patch(outline, keep) if keep.is_band else shape_patch(keep) for keep in problem.design.keep]
    return _hatch(ax, outline, shapes, "kept by the optimizer", "...")
