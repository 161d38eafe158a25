"""The start that a problem gives, and the knot spans of one that leaves them open."""

import numpy as np

from bimat_iga.domain.chart import Chart
from bimat_iga.domain.pixels import picture_design
from bimat_iga.domain.shapes import starting_design
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats

_SPANS_IN_DOMAIN = 800  # 40 by 20 hold the field's standard trusses, and an iteration takes under a second
_SPAN_PER_WIDTH = 1.25  # a member or a hole of the minimum width is then as fine as the spline can draw well
_ADJUSTMENT = 0.8, 1.5  # the bounds on what min_width does to a span's length: the lower one limits the cost
_SPAN_COUNTS = 4, 120  # the bounds on each direction, for a slender part or a thin frame


def finds_layout(problem: Problem) -> bool:
    """Whether a run begins with the first stage: it has no start, or may open new holes in the one it has."""
    return problem.optimizer.nucleate or not problem.design.starts


def fitting_spans(problem: Problem, chart: Chart) -> tuple[int, int]:
    """Near-square knot spans: a fixed number in the domain, or more where `min_width` is small and fewer if large."""
    box = np.array(chart.size)
    span = np.sqrt((box.prod() if chart.surface else chart.area) / _SPANS_IN_DOMAIN)
    if widths := [width for name in problem.materials.names if (width := problem.design.width_of(name))]:
        span *= np.clip(_SPAN_PER_WIDTH * min(widths) / span, *_ADJUSTMENT)
    fewest, most = _SPAN_COUNTS
    along, up = np.maximum(np.round(box / max(span, box.max() / most)), fewest)
    return int(along), int(up)


def given_start(problem: Problem, chart: Chart) -> tuple[Floats, list[str]]:
    """The coefficients of `values`, `shapes` or `picture`, or else of the background alone; and warnings."""
    design = problem.design
    if design.picture:
        return picture_design(design.picture, chart, design.spans, len(problem.materials.names))
    return starting_design(design, chart, problem.materials.names)
