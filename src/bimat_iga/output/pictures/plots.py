"""The plots of `State.plot`, each on given Matplotlib axes: the design, a field, the interface and the history.

A `plot_` function makes a whole plot, and `State.plot` looks it up by the name of its kind. The `draw_` functions make
parts, which design.png and the report use too.
"""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from bimat_iga.analysis.conditions import hole_walls
from bimat_iga.analysis.solution import Solution
from bimat_iga.output.interface_table import interface_table
from bimat_iga.output.pictures.canvas import Axes, label_coordinates, legend, padded, set_frame
from bimat_iga.output.pictures.conditions import CASE_COLORS, Mark, draw_conditions, mark_keys, write_tags
from bimat_iga.output.pictures.layout import draw_design, draw_ignored, draw_mesh, material_keys
from bimat_iga.output.pictures.views import draw_view
from bimat_iga.problem.wording import Units
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import NODES, bernstein
from bimat_iga.studies.registry import find_singularities

LINE_COLORS = ("#2f6fab", "#c8452a", "#a88410", "#2e7d6b", "#5d4b90", "#6a4a2f")
"""The colours of lines are darker than the materials' fills, and in their order."""
PEAK = {"marker": "o", "markersize": 10, "markerfacecolor": "none", "markeredgecolor": "#e0001b", "markeredgewidth": 2}
SINGULAR = {"marker": "X", "markersize": 7, "markerfacecolor": "#ff8c00", "markeredgecolor": "white"}
_BROKEN = 1e-3  # An iteration that violates a limit by more than this is marked with a cross.
_ABOVE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1)}


def _frame(ax: Axes, solution: Solution, box: Floats | None = None) -> None:
    set_frame(ax, padded(solution.outline.bounds if box is None else box, 0.02))
    label_coordinates(ax, Units(solution.problem.domain.units))


def draw_problem(ax: Axes, solution: Solution) -> list[Mark]:
    """Draw the design with its supports, loads and probes, and return their marks without writing the tags."""
    draw_design(ax, solution)
    walls = bernstein(NODES) @ solution.mesh.curves(hole_walls(solution.mesh))
    return draw_conditions(ax, solution.problem, solution.model.boundary, walls)


def draw_marked_view(ax: Axes, solution: Solution, view: View, singular: Singularities) -> Any:
    """Draw a field with its peak, and for a stress the singular points. Return the artist for a colour bar."""
    field, peak = draw_view(ax, solution, view)
    if view.quantity == "stress" and singular.points:
        ax.plot(*np.transpose([point.at for point in singular.points]), linestyle="", zorder=6, **SINGULAR)
    ax.plot(*peak, zorder=7, clip_on=False, **PEAK)
    return field


def plot_design(ax: Axes, solution: Solution, mesh: bool = False) -> None:
    draw_design(ax, solution)
    if mesh:
        draw_mesh(ax, solution)
    _frame(ax, solution)


def plot_problem(ax: Axes, solution: Solution) -> None:
    marks = draw_problem(ax, solution)
    ignored = draw_ignored(ax, solution.problem, solution.outline)
    write_tags(ax, marks)
    _frame(ax, solution, ax.dataLim.get_points())
    legend(ax, handles=[*material_keys(solution.problem), *ignored, *mark_keys(marks)], **_ABOVE)


def plot_view(ax: Axes, solution: Solution, view: View | None) -> None:
    """Draw a field with its colour bar. A material that the design lacks has no view, and leaves the frame empty."""
    if view:
        ax.figure.colorbar(
            draw_marked_view(ax, solution, view, find_singularities(solution)),
            cax=ax.inset_axes([1.03, 0, 0.035, 1]),
            label=Units(solution.problem.domain.units).label(view.label, view.quantity),
            extend="max" if view.top < view.peak else "neither",
        )
    _frame(ax, solution, ax.dataLim.get_points() if view else None)


def end_to_end(table: Mapping[str, Floats]) -> tuple[Floats, Ints]:
    """Lay the curves of an interface table end to end. Return each row's arc length, and the rows where curves join.

    Inserting a NaN before those rows breaks a plotted line between the curves.
    """
    length = np.cumsum(np.maximum(np.diff(table["s"], prepend=0), 0))
    return length, 1 + np.flatnonzero(np.diff(table["curve"]))


def _along_interface(ax: Axes, solution: Solution, lines: Mapping[str, tuple[str, str]], label: str) -> None:
    """Plot columns of the interface's table over its arc length. `lines` gives each column's label and colour."""
    table, units = interface_table(solution), Units(solution.problem.domain.units)
    length, starts = end_to_end(table)
    for name, (text, color) in lines.items():
        if np.isfinite(table[name]).any():
            ax.plot(np.insert(length, starts, np.nan), np.insert(table[name], starts, np.nan), color=color, label=text)
    for start in length[starts]:
        ax.axvline(start, color="#cccccc", linewidth=0.6)
    along = "length along the interface, curve after curve" if len(starts) else "length along the interface"
    ax.set(xlabel=units.label(along, "length"), ylabel=units.label(label, "stress"))
    if len(length):
        legend(ax, ncols=3, **_ABOVE)


def plot_interface(ax: Axes, solution: Solution) -> None:
    colored = zip(solution.problem.materials.names, cycle(LINE_COLORS))
    lines = {f"von_mises_{name}": (f"{name} side", color) for name, color in colored}
    _along_interface(ax, solution, lines, "von Mises stress")


def plot_tractions(ax: Axes, solution: Solution) -> None:
    lines = {
        "normal_traction": ("normal, tension positive", CASE_COLORS[0]),
        "shear_traction": ("shear", CASE_COLORS[1]),
    }
    _along_interface(ax, solution, lines, "traction")


def plot_column(ax: Axes, history: Sequence[Mapping[str, float]], column: str, color: str = LINE_COLORS[0]) -> None:
    """Plot one column of a history over the iterations."""
    values = [row.get(column, np.nan) for row in history]
    ax.plot([row["iteration"] for row in history], values, color=color, label=column.replace("_", " "))
    ax.set(xlabel="iteration")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))


def shade_first_stage(ax: Axes, history: Sequence[Mapping[str, float]]) -> None:
    """Shade the iterations of the first stage, which have negative numbers."""
    if (first := history[0]["iteration"]) < 0:
        ax.axvspan(first, 0, color="#eeeeee", zorder=0, label="first stage")


def plot_history(ax: Axes, history: Sequence[Mapping[str, float]]) -> None:
    for column, color in zip(("objective", "volume_fraction"), LINE_COLORS, strict=False):
        plot_column(ax, history, column, color)
    if broken := [(row["iteration"], row["objective"]) for row in history if row["violation"] > _BROKEN]:
        ax.plot(*zip(*broken, strict=True), "x", color="#555555", markersize=4, label="a limit is broken")
    shade_first_stage(ax, history)
    legend(ax, ncols=3, **_ABOVE)
