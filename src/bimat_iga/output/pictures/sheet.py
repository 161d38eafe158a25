"""Whole pictures: design.png for a result, and the pictures of `bimat-iga show` for a problem or a drawing.

design.png has one panel for the layout, and one for each main field. The panels are arranged in the grid that shows the
part largest on the sheet, whatever its proportions. In this file, a key is an entry of the legend.
"""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.analysis.solution import Solution
from bimat_iga.geometry.edges import EdgeRange
from bimat_iga.geometry.naming import edge_names
from bimat_iga.geometry.outline import Outline
from bimat_iga.geometry.segments import as_pairs
from bimat_iga.output.colors import COLORS
from bimat_iga.output.pictures import layout
from bimat_iga.output.pictures.canvas import Axes, encoded, label_coordinates, legend, padded, set_frame, write_at
from bimat_iga.output.pictures.conditions import draw_conditions, mark_keys, stations_along, write_tags
from bimat_iga.output.pictures.plots import PEAK, SINGULAR, draw_marked_view, draw_problem
from bimat_iga.output.pictures.views import common_frame
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import Units, number, plain
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats

# Lengths on the sheet are in inches.
_SHEET = np.array([12.0, 9.0])
_GAP, _HEADING, _BAR, _NARROWEST = 0.25, 0.3, 0.55, 2.3
_KEY_WIDTH, _LETTERS = 4.2, 14  # a column of the legend, and the letters in an inch of it
_DPI = 130
_MOST_VIEWS = 5
_MOST_NAMES = 60  # of edges: more would cover the part
_NAME_COLOR = "#7a3e00"


@dataclass(frozen=True)
class _Grid:
    """Equal panels, each with a heading above it and room for a colour bar below."""

    count: int
    columns: int
    panel: Floats
    """The (2,) width and height of one panel."""

    @property
    def pitch(self) -> Floats:
        return np.array([max(self.panel[0], _NARROWEST) + _GAP, self.panel[1] + _HEADING + _BAR])

    @property
    def size(self) -> Floats:
        return self.pitch * [self.columns, self.count // self.columns]

    def axes(self, figure: Figure, number: int, blank: float = 0.0) -> tuple[Axes, Any]:
        """Add a panel's axes, and return them with the box of their colour bar in fractions of the figure.

        The bar moves up by `blank`, the fraction of the panel's height that is empty below the field.
        """
        row, column = divmod(number, self.columns)
        middle, foot = self.pitch * [column + 0.5, row + 1]
        bottom, bar_width = self.size[1] - foot + _BAR, min(self.pitch[0] - 2 * _GAP, 4.5)
        panel = [middle - self.panel[0] / 2, bottom, *self.panel]
        bar = [middle - bar_width / 2, bottom + blank * self.panel[1] - 0.16, bar_width, 0.12]
        return figure.add_axes(tuple(panel / np.tile(self.size, 2))), tuple(bar / np.tile(self.size, 2))


def _largest_grid(count: int, extent: Floats) -> _Grid:
    """Choose the rows and columns of panels that show a box of this (2,) extent the largest."""
    grids = []
    for columns in (divisor for divisor in range(1, count + 1) if count % divisor == 0):
        room = _SHEET / [columns, count // columns] - [_GAP, _HEADING + _BAR]
        grids.append(_Grid(count, columns, extent * (room / extent).min()))
    return max(grids, key=lambda grid: grid.panel[0])


def _finished(figure: Figure, title: str, keys: list[Any], drop: float, format: str) -> bytes:
    """Add the title above the sheet and the legend `drop` inches below it, and encode the image."""
    width, height = figure.get_size_inches()
    columns = max(1, int(width // _KEY_WIDTH))
    for key in keys:
        key.set_label(textwrap.fill(key.get_label(), int(_LETTERS * max(width / columns, _KEY_WIDTH)) - 6))
    legend(figure, handles=keys, loc="upper center", bbox_to_anchor=(0.5, -drop / height), ncols=columns)
    if title:
        title = textwrap.fill(plain(title)[:160], max(40, int(9 * width)))
        figure.text(0.5, 1 + 0.08 / height, title, ha="center", va="bottom", fontsize=13, parse_math=False)
    return encoded(figure, format, dpi=_DPI, bbox_inches="tight")


def size_text(problem: Problem, outline: Outline) -> str:
    width, height = np.ptp(outline.bounds, axis=0)
    return f"{number(width)} × {Units(problem.domain.units).text(height, 'length', 4)}"


def _chosen(views: Sequence[View]) -> list[View]:
    """Choose the main views that cover all load cases. The largest deformation makes the number of panels even."""
    chosen = [view for view in views if view.case is None and view.main][:_MOST_VIEWS]
    deformed = [view for view in views if view.magnification and view.case is not None]
    deflected = [view for view in views if view.name == "Deflection" and view.peak]
    if deflected:  # The deformed part would hardly show a plate's bending.
        chosen.append(max(deflected, key=lambda view: abs(view.peak)))
    if deformed and len(chosen) % 2 == 0:
        chosen.append(max(deformed, key=lambda view: view.peak))
    return chosen


def design_picture(solution: Solution, views: Sequence[View], singular: Singularities) -> bytes:
    """Draw design.png: the layout with its supports and loads, and then the main fields."""
    problem, outline = solution.problem, solution.outline
    shown, units = _chosen(views), Units(problem.domain.units)
    # The grid depends on how far the symbols reach. So the layout is drawn first, and then moved into its panel.
    figure = Figure()
    first = figure.add_subplot()
    marks = draw_problem(first, solution)
    box = common_frame(first.dataLim.get_points(), shown)
    under_fields = (common_frame(outline.bounds, shown)[0, 1] - box[0, 1]) / np.ptp(box[:, 1])
    grid = _largest_grid(1 + len(shown), np.ptp(box, axis=0))
    figure.set_size_inches(*grid.size)
    placed, _ = grid.axes(figure, 0)
    first.set_position(placed.get_position())
    placed.remove()

    write_tags(first, marks)
    keys = [*layout.material_keys(problem), *layout.draw_ignored(first, problem, outline), *mark_keys(marks)]
    headings = {first: f"Layout, {size_text(problem, outline)}"}
    for place, view in enumerate(shown, 1):
        ax, bar = grid.axes(figure, place, under_fields)
        field = draw_marked_view(ax, solution, view, singular)
        beyond = "max" if view.top < view.peak else "neither"
        figure.colorbar(
            field,
            figure.add_axes(bar),
            orientation="horizontal",
            extend=beyond,
            ticks=MaxNLocator(4),
            format=FuncFormatter(lambda value, _: number(value)),
        )
        value = view.figure or units.text(view.peak, view.quantity, 4)
        headings[ax] = f"{view.name}: {value} *" if view.singular else f"{view.name}: {value}"
    for ax, heading in headings.items():
        set_frame(ax, box)
        ax.set_axis_off()
        ax.set_title(heading, fontsize=10, pad=3, parse_math=False)

    keys.append(Line2D([], [], linestyle="", label="the largest value, as in the heading", **PEAK))  # type: ignore
    if singular.points:
        starred = "; * a peak at one depends on the mesh" if any(view.singular for view in shown) else ""
        keys.append(Line2D([], [], linestyle="", label=f"singular point{starred}", **SINGULAR))  # type: ignore
    return _finished(figure, problem.title, keys, 0.0, "png")


def _write_edge_names(ax: Axes, outline: Outline) -> None:
    """Write each edge's name just inside the part, along its longest curve, and mark the edge's ends with dots."""
    names_of: dict[int, list[str]] = {}
    for name, curves in edge_names(outline).items():
        for loop in np.unique(outline.loop_of[list(curves)]):
            own = [curve for curve in curves if outline.loop_of[curve] == loop]
            names_of.setdefault(max(own, key=lambda curve: outline.lengths[curve]), []).append(plain(name)[:30])
    for curve, names in list(names_of.items())[:_MOST_NAMES]:
        # Tags stand at the middle of an edge, so names keep to one side.
        thirds = stations_along(outline, (EdgeRange(curve, 0.0, float(outline.lengths[curve])),), np.inf, 3)
        point, normal, _ = (column[0] for column in thirds)
        degrees = (np.degrees(np.angle(1j * normal)) + 89) % 180 - 89  # along the edge, and never upside down
        at = as_pairs(point - 0.014 * outline.size * normal)
        write_at(ax, at, ", ".join(names), _NAME_COLOR, rotation=degrees, fontstyle="italic", zorder=8)
    named = [np.isin(np.arange(len(outline.curves)), curves) for curves in edge_names(outline).values()]
    ends = np.any([on_edge != on_edge[outline.preceding] for on_edge in named], axis=0)
    ax.plot(*outline.joints[ends].T, ".", color=_NAME_COLOR, markersize=6, zorder=3)


def _with_edge_names(ax: Axes, outline: Outline, units: Units, title: str, keys: list[Any], format: str) -> bytes:
    """Finish a picture of `show` with the edges' names, the axes and the legend, and encode it."""
    _write_edge_names(ax, outline)
    label = "end of an edge, whose name is in italics"
    corner = Line2D([], [], linestyle="", marker=".", color=_NAME_COLOR, label=label)
    box = padded(ax.dataLim.get_points(), 0.02)
    ax.figure.set_size_inches(*_largest_grid(1, np.ptp(box, axis=0)).panel)
    set_frame(ax, box)
    label_coordinates(ax, units)
    ax.tick_params(labelsize=8)
    return _finished(ax.figure, title, [corner, *keys], 0.45, format)


def domain_picture(outline: Outline, units: str | None, format: str) -> bytes:
    ax = Figure().add_axes((0, 0, 1, 1))
    layout.draw_outline(ax, outline, COLORS["matrix"])
    return _with_edge_names(ax, outline, Units(units), "", [], format)


def problem_picture(problem: Problem, boundary: Boundary, start: Floats, format: str) -> bytes:
    """Draw the starting design on its domain, with the supports, loads, probes and the names of the edges."""
    outline, ax = boundary.chart.outline, Figure().add_axes((0, 0, 1, 1))
    layout.draw_start(ax, problem, boundary.chart, start)
    marks = draw_conditions(ax, problem, boundary)
    write_tags(ax, marks)
    kept = [*layout.draw_kept(ax, problem, outline), *layout.draw_reshaped(ax, problem, outline)]
    keys = [*layout.material_keys(problem), *kept, *layout.draw_ignored(ax, problem, outline), *mark_keys(marks)]
    return _with_edge_names(ax, outline, Units(problem.domain.units), problem.title, keys, format)
