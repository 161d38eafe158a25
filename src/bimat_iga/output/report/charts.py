"""The report's charts, and the designs through which a run went."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import shapely
from matplotlib.figure import Figure

from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.progress import Progress
from bimat_iga.output.pictures import plots
from bimat_iga.output.pictures.canvas import Axes
from bimat_iga.output.pictures.layout import contour_loops, rim_loops
from bimat_iga.output.report.verdict import LimitRow
from bimat_iga.output.report.viewer import data_address
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import Units
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats

_INCHES = 5.2, 2.7
_MARGINS = {"left": 0.15, "right": 0.97, "bottom": 0.17, "top": 0.89}
_MOST_LIMITS = 24  # with a chart; history.csv has all
_WIDE_RANGE = 20  # a history that spans more than this factor is drawn on a logarithmic scale
_FRAME = 1000  # the longer side of a design's frame, in the units of its paths
_PIXEL = 0.25  # in those units: a path may stray this far


class ReportChart(NamedTuple):
    title: str
    caption: str
    image: str


def _drawn(draw: Callable[[Axes], None]) -> str:
    figure = Figure(_INCHES)
    ax = figure.subplots(gridspec_kw=_MARGINS)
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax)
    return data_address(figure)


def interface_charts(solution: Solution, views: Sequence[View]) -> Iterator[ReportChart]:
    """ReportChart the stress and the tractions along the interface, if the report shows any stress."""
    connectivity = solution.mesh.connectivity
    if not any(view.quantity == "stress" for view in views):
        return
    if len(connectivity.interface):
        caption = "The von Mises stress on each side, in the worst load case. interface.csv holds the numbers."
        yield ReportChart(
            "Stress along the interface", caption, _drawn(partial(plots.plot_interface, solution=solution))
        )
    if len(connectivity.bonded):
        caption = "The force per area that the bond carries: across it, and along it."
        yield ReportChart(
            "Tractions along the interface", caption, _drawn(partial(plots.plot_tractions, solution=solution))
        )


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
    terms = [goal.figure.replace("_", " "), *["stress"] * bool(goal.stress_weight)]
    terms += ["the interface's length"] * bool(goal.length_weight)
    return f"What the run minimizes, scaled by the start. The problem asks to {goal.sense} {' with '.join(terms)}."


def history_charts(problem: Problem, progress: Progress, limits: Sequence[LimitRow]) -> Iterator[ReportChart]:
    """Of the objective and of each limit. The columns of a volume fraction and of the compliance have shorter names."""
    draw, units = partial(_history, history=progress.log.rows), Units(problem.domain.units)
    stages = " In the grey stage, densities found the layout." * bool(progress.log.layout_history)
    yield ReportChart(
        "Objective", _goal(problem) + stages, _drawn(partial(draw, column="objective", unit="", row=None))
    )
    for row in limits[:_MOST_LIMITS]:
        name = row.check.name
        if column := next((own for own in (name, name.partition("_")[2]) if own in progress.log.history[-1]), None):
            image = _drawn(partial(draw, column=column, unit=units.of(row.caption.quantity), row=row))
            yield ReportChart(row.caption.name, f"The dashed line is the limit, {row.bound}.", image)


def design_frames(solution: Solution, progress: Progress) -> dict[str, Any]:
    """SVG paths of the domain, and of each level set's region at each kept iteration and in the result."""
    chart = solution.model.boundary.chart
    (left, _), (_, top) = chart.outline.bounds
    scale = _FRAME / chart.outline.size

    def path(loops: Sequence[Floats]) -> str:
        lines = (shapely.linestrings((loop - (left, top)) * (scale, -scale)).simplify(_PIXEL) for loop in loops)
        return "".join("M" + " ".join(f"{x:.1f},{y:.1f}" for x, y in line.coords) + "Z" for line in lines)

    caption = "Iteration {iteration}: objective {objective:.5g}, volume fraction {volume_fraction:.4g}"
    rows = {row["iteration"]: row for row in progress.log.rows}
    labels = [*(caption.format(**rows[iteration]) for iteration in progress.log.frame_iterations), "The result"]
    frames = [
        {"label": label, "paths": list(map(path, contour_loops(chart, coefficients)))}
        for label, coefficients in zip(labels, [*progress.log.frames, solution.coefficients], strict=True)
    ]
    width, height = scale * np.ptp(chart.outline.bounds, axis=0)
    return {
        "frames": frames,
        "domain": path(rim_loops(chart.outline)),
        "box": f"-5 -5 {width + 10:.0f} {height + 10:.0f}",
    }
