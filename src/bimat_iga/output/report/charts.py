"""The HTML report's charts: stresses along the interface, the history of a run, and frames of its designs."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.figure import Figure

from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.progress import Progress
from bimat_iga.output.pictures import plots
from bimat_iga.output.pictures.canvas import Axes, label_coordinates
from bimat_iga.output.pictures.layout import contour_loops, rim_loops
from bimat_iga.output.report.verdict import LimitRow
from bimat_iga.output.report.viewer import data_address
from bimat_iga.output.reshaped import before_and_after, stress_column
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import Units
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats

_INCHES = 5.2, 2.7
_MARGINS = {"left": 0.15, "right": 0.97, "bottom": 0.17, "top": 0.89}
_MOST_LIMITS = 24  # At most this many limits get a chart. history.csv has all.
_WIDE_RANGE = 20  # a history that spans more than this factor is drawn on a logarithmic scale
_FRAME = 1000  # the longer side of a design's frame, in the units of its paths
_PIXEL = 0.25  # in those units: a path may stray this far


class ReportChart(NamedTuple):
    title: str
    caption: str
    image: str


def _drawn(draw: Callable[[Axes], None]) -> str:
    """Call `draw` on new axes, and return the image as a data URL."""
    figure = Figure(_INCHES)
    ax = figure.subplots(gridspec_kw=_MARGINS)
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax)
    return data_address(figure)


def _before_and_after(ax: Axes, solution: Solution, stress: bool) -> None:
    """Plot the stress along the reshaped edges, or else their shape, in the drawing and in the design."""
    units, tables = Units(solution.problem.domain.units), before_and_after(solution)
    for (name, table), color in zip(tables.items(), ("#888888", plots.LINE_COLORS[0]), strict=True):
        length, starts = plots.end_to_end(table)
        columns = (length, table[stress_column(solution)]) if stress else (table["x"], table["y"])
        ax.plot(*(np.insert(column, starts, np.nan) for column in columns), color=color, label=name)
    if stress:
        ax.set(xlabel=units.label("length along the edge", "length"), ylabel=units.label("von Mises stress", "stress"))
    else:
        label_coordinates(ax, units)
        ax.set_aspect("equal", "datalim")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def reshape_charts(solution: Solution, summary: Mapping[str, Any]) -> Iterator[ReportChart]:
    """Chart the reshaped edges and the stress along them, before and after."""
    if not (figures := summary["reshape"]) or not solution.coefficients.any():
        return
    units = Units(solution.problem.domain.units)
    inward, outward = (units.text(figures[name], "length", 3) for name in ("inward", "outward"))
    caption = f"They have moved by up to {inward} into the solid, and {outward} out of it."
    image = _drawn(partial(_before_and_after, solution=solution, stress=False))
    yield ReportChart("The reshaped edges", caption, image)
    if figures["stress_before"]:
        before, after = (units.text(figures[name], "stress", 4) for name in ("stress_before", "stress_after"))
        caption = f"In the worst load case, the largest was {before} as drawn, and is now {after}."
        image = _drawn(partial(_before_and_after, solution=solution, stress=True))
        yield ReportChart("Stress along the reshaped edges", caption, image)


def interface_charts(solution: Solution, views: Sequence[View]) -> Iterator[ReportChart]:
    """Chart the stress and the tractions along the interface, if the report shows any stress."""
    connectivity = solution.mesh.connectivity
    if not any(view.quantity == "stress" for view in views):
        return
    if len(connectivity.interface):
        caption = "The von Mises stress on each side, in the worst load case. interface.csv holds the numbers."
        image = _drawn(partial(plots.plot_interface, solution=solution))
        yield ReportChart("Stress along the interface", caption, image)
    if len(connectivity.bonded):
        caption = "The force per area that the bond carries: across it, and along it."
        image = _drawn(partial(plots.plot_tractions, solution=solution))
        yield ReportChart("Tractions along the interface", caption, image)


def _history(ax: Axes, history: Sequence[Mapping[str, float]], column: str, unit: str, row: LimitRow | None) -> None:
    plots.plot_column(ax, history, column)
    plots.shade_first_stage(ax, history)
    ax.set(ylabel=unit)
    if row:
        ax.axhline(row.check.bound, color=plots.LINE_COLORS[1], linestyle="--", linewidth=1)
    low, high = ax.dataLim.intervaly
    if high > _WIDE_RANGE * low > 0:
        ax.set_yscale("log")


def _goal(problem: Problem) -> str:
    goal = problem.objective
    terms = [goal.figure.replace("_", " ")]
    if goal.stress_weight:
        terms.append("stress")
    if goal.length_weight:
        terms.append("the interface's length")
    return f"What the run minimizes, scaled by the start. The problem asks to {goal.sense} {' with '.join(terms)}."


def history_charts(problem: Problem, progress: Progress, limits: Sequence[LimitRow]) -> Iterator[ReportChart]:
    """Chart the objective and each limited figure over the iterations."""
    draw = partial(_history, history=progress.log.rows)
    units = Units(problem.domain.units)
    caption = _goal(problem)
    if progress.log.layout_history:
        caption += " In the grey stage, densities found the layout."
    yield ReportChart("Objective", caption, _drawn(partial(draw, column="objective", unit="", row=None)))
    for row in limits[:_MOST_LIMITS]:
        # The column of a volume fraction or of the compliance lacks the limit's prefix "max_" or "min_".
        names = row.check.name, row.check.name.partition("_")[2]
        if column := next((name for name in names if name in progress.log.history[-1]), None):
            image = _drawn(partial(draw, column=column, unit=units.of(row.caption.quantity), row=row))
            yield ReportChart(row.caption.name, f"The dashed line is the limit, {row.bound}.", image)


def design_frames(solution: Solution, progress: Progress) -> dict[str, Any]:
    """Make SVG paths of the domain, and of each level set's region at each stored iteration and in the result."""
    chart = solution.model.boundary.chart
    designs, box, domain = [*progress.log.frames, solution.coefficients], chart.outline.bounds, rim_loops(chart.outline)
    if edges := solution.model.boundary.movable:  # Each frame covers what lies around its own outline.
        outlines = [edges.outline(np.asarray(design, float))[0] for design in designs]
        corners = np.concatenate([outline.bounds for outline in outlines])
        box = np.array([corners.min(axis=0), corners.max(axis=0)])
        domain = [shapely.get_coordinates(shapely.box(*box.ravel()))]
        covered = [[[*domain, *rim_loops(outline)]] for outline in outlines]
    else:
        covered = [contour_loops(chart, design) for design in designs]
    (left, _), (_, top) = box
    scale = _FRAME / chart.outline.size

    def path(loops: Sequence[Floats]) -> str:
        lines = (shapely.linestrings((loop - (left, top)) * (scale, -scale)).simplify(_PIXEL) for loop in loops)
        return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.coords) + "Z" for line in lines)

    caption = "Iteration {iteration}: objective {objective:.5g}, volume fraction {volume_fraction:.4g}"
    rows = {row["iteration"]: row for row in progress.log.rows}
    labels = [*(caption.format(**rows[iteration]) for iteration in progress.log.frame_iterations), "The result"]
    frames = [{"label": label, "paths": list(map(path, loops))} for label, loops in zip(labels, covered, strict=True)]
    width, height = scale * np.ptp(box, axis=0)
    return {"frames": frames, "domain": path(domain), "box": f"-5 -5 {width + 10:.0f} {height + 10:.0f}"}
