"""The pictures of a result, each on Matplotlib axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.quadrature import inside, sample
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.output.drawings import COLORS, plain
from bimat_iga.output.outlines import Curve, interface_curves, regions
from bimat_iga.problem.loads import Load
from bimat_iga.responses.basic import elements_of, materials_named
from bimat_iga.responses.probe import FIELD_VALUES, interface_table
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, TO_NODES, TURNS

Axes = Any
_LINES = {"matrix": "#2f6fab", "inclusion": "#c8452a"}
_CASE_COLORS = ("#1b7f3b", "#8e44ad", "#b8860b", "#008b8b")


def _path(curves: list[Curve]) -> Path:
    pieces = np.concatenate([curve.pieces for curve in curves])
    return Path(
        np.concatenate([pieces[0, :1], pieces[:, 1:].reshape(-1, 2)]), [Path.MOVETO] + [Path.CURVE4] * (3 * len(pieces))
    )


def _frame(ax: Axes, solution: Solution, margin: float = 0.02) -> None:
    points = solution.meshing.fitted.mesh.node_points
    low, high = points.min(axis=0), points.max(axis=0)
    pad = margin * (high - low).max()
    ax.set(
        xlim=(low[0] - pad, high[0] + pad), ylim=(low[1] - pad, high[1] + pad), aspect="equal", xlabel="x", ylabel="y"
    )


def _outline(ax: Axes, solution: Solution, color: str) -> None:
    for curve in interface_curves(solution.mesh):
        ax.add_artist(PathPatch(_path([curve]), fill=False, edgecolor=color, linewidth=0.8))


def _legend(ax: Axes, **options: Any) -> None:
    for text in ax.legend(frameon=False, fontsize="small", **options).get_texts():
        text.set_parse_math(False)


def plot_design(ax: Axes, solution: Solution, mesh: bool = False) -> None:
    for region in regions(solution.mesh):
        outline = Path.make_compound_path(*map(_path, region.loops))
        ax.add_artist(PathPatch(outline, facecolor=COLORS[region.material], edgecolor="#555555", linewidth=0.5))
    if mesh:
        rim = np.append(TURNS[:, :3], 0)
        ax.add_collection(LineCollection(list(TO_NODES[rim] @ solution.mesh.nets), colors="#333333", linewidths=0.15))
    _outline(ax, solution, COLORS["interface"])
    _frame(ax, solution)


def _along(solution: Solution, ranges: Ranges) -> tuple[Floats, Floats]:
    """Evenly spread (n, 2) points of the ranges, and the outward normals there."""
    outline = solution.model.boundary.chart.outline
    places = [
        np.linspace(part.start, part.end, 2 + int(12 * (part.end - part.start) / outline.size)) for part in ranges
    ]
    curves = np.repeat([part.edge for part in ranges], [len(along) for along in places])
    points, tangents, _ = outline.at(curves, np.concatenate(places))
    return points, tangents[:, ::-1] * [1, -1]


def _draw_load(ax: Axes, solution: Solution, load: Load, edge_range: Ranges, length: float, color: str) -> str:
    """Draws the arrows, and returns the largest traction as text."""
    points, normals = _along(solution, edge_range)
    forces = (
        np.array([load.traction(x) if callable(load.traction) else load.traction or (0, 0) for x in points])
        - (load.pressure or 0) * normals
    )
    largest = np.hypot(*forces.T).max()
    arrows = forces * length / (largest or 1)
    tails = points + 0.15 * length * normals - arrows * ((arrows * normals).sum(axis=1) < -1e-9 * length)[:, None]
    ax.quiver(*tails.T, *arrows.T, color=color, angles="xy", scale_units="xy", scale=1, width=0.004)
    return f"traction {largest:.4g}"


def plot_problem(ax: Axes, solution: Solution) -> None:
    """The design with its supports and loads. A triangle points along each fixed direction."""
    plot_design(ax, solution)
    problem, boundary = solution.problem, solution.model.boundary
    length = 0.09 * np.ptp(solution.mesh.node_points, axis=0).max()
    for support, place in zip(problem.supports, boundary.supports, strict=True):
        points = _along(solution, place)[0] if isinstance(place, tuple) else np.array([support.point])
        for axis in support.fix:
            ax.plot(*points.T, linestyle="", marker={"x": 5, "y": 6}[axis], markersize=8, color="#333333")
    handles = [
        Patch(color=COLORS[name], label=name)
        for name in ("matrix", "inclusion")[: 2 - problem.materials.inclusion.void]
    ]
    for load, edge_range in zip(problem.loads, boundary.loads, strict=True):
        color = _CASE_COLORS[problem.cases.index(load.case) % len(_CASE_COLORS)]
        parts = [_draw_load(ax, solution, load, edge_range, length, color)] if edge_range else []
        parts += ["body force ({:g}, {:g})".format(*load.body_force)] if load.body_force else []
        parts += [f"temperature change {load.temperature_change:g}"] if load.temperature_change else []
        handles.append(Patch(color=color, label=f"{plain(load.case)}: " * (len(problem.cases) > 1) + ", ".join(parts)))
    _frame(ax, solution, 0.12)
    _legend(ax, handles=handles[:8], loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2 + (len(handles) == 3))


def plot_stress(ax: Axes, solution: Solution, material: str = "all") -> None:
    """The von Mises stress, worst of all cases, element by element: nothing is smeared over the interface."""
    elements = elements_of(solution, materials_named(solution, material))
    stations = NODES if len(elements) < 6000 else NODES[::3]
    rule, n = inside(stations), len(stations)
    values = np.max(
        [sample(FIELD_VALUES, rule, solution.elements(elements, case))[5] for case in solution.cases], axis=0
    ).ravel()
    points = (rule.tables[0] @ solution.mesh.nets[elements]).reshape(-1, 2)
    corners = np.arange(len(points)).reshape(-1, n, n)[:, :-1, :-1].reshape(-1, 1, 1)
    if len(elements):
        # A singular corner must not take the whole colour scale.
        top = min(values.max(), 2 * np.quantile(values, 0.9))
        triangles = (corners + np.array([[0, 1, n + 1], [0, n + 1, n]])).reshape(-1, 3)
        field = ax.tripcolor(
            *points.T,
            triangles,
            values,
            shading="gouraud",
            cmap="viridis",
            vmin=min(values.min(), 0.99 * top),
            vmax=top,
            rasterized=True,
        )
        ax.figure.colorbar(
            field,
            cax=ax.inset_axes([1.03, 0, 0.035, 1]),
            label="von Mises stress",
            extend="max" if top < values.max() else "neither",
        )
    _outline(ax, solution, "white")
    _frame(ax, solution)


def _along_interface(ax: Axes, solution: Solution, columns: Mapping[str, tuple[str, str]], label: str) -> None:
    table = interface_table(solution)
    starts = 1 + np.flatnonzero(np.diff(table["curve"]))
    length = np.cumsum(np.maximum(np.diff(table["s"], prepend=0), 0))
    for name, (legend, color) in columns.items():
        if np.isfinite(table[name]).any():
            ax.plot(
                np.insert(length, starts, np.nan), np.insert(table[name], starts, np.nan), color=color, label=legend
            )
    for start in length[starts]:
        ax.axvline(start, color="#cccccc", linewidth=0.6)
    ax.set(xlabel="length along the interface" + ", curve after curve" * bool(len(starts)), ylabel=label)
    if len(length):
        _legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def plot_interface(ax: Axes, solution: Solution) -> None:
    _along_interface(
        ax,
        solution,
        {f"von_mises_{name}": (f"{name} side", color) for name, color in _LINES.items()},
        "von Mises stress",
    )


def plot_tractions(ax: Axes, solution: Solution) -> None:
    columns = {
        "normal_traction": ("normal, tension positive", _CASE_COLORS[0]),
        "shear_traction": ("shear", _CASE_COLORS[1]),
    }
    _along_interface(ax, solution, columns, "traction")


def plot_history(ax: Axes, history: Sequence[Mapping[str, float]]) -> None:
    iterations = [row["iteration"] for row in history]
    for name, color in (("objective", _LINES["matrix"]), ("volume_fraction", _LINES["inclusion"])):
        ax.plot(iterations, [row[name] for row in history], color=color, label=name.replace("_", " "))
    if broken := [(row["iteration"], row["objective"]) for row in history if row["violation"] > 1e-3]:
        ax.plot(*zip(*broken, strict=True), "x", color="#555555", markersize=4, label="a limit is broken")
    if iterations[0] < 0:
        ax.axvspan(iterations[0], 0, color="#eeeeee", zorder=0, label="first stage")
    ax.set(xlabel="iteration")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    _legend(ax, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
