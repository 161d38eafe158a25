"""The start that a problem gives, and the knot spans of one that leaves them open."""

import numpy as np

from bimat_iga.design.starts.pixels import picture_design
from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.geometry.chart import Chart
from bimat_iga.problem.material_names import number_of
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats

_SPANS_IN_DOMAIN = 800  # 40 by 20 hold the field's standard trusses, and an iteration takes under a second
_SPAN_PER_WIDTH = 1.25  # a member or a hole of the minimum width is then as fine as the spline can draw well
_ADJUSTMENT = 0.8, 1.5  # the bounds on what min_width does to a span's length: the lower one limits the cost
_SCARCITY = (0.15, 0.3), (0.5, 1.0)  # as the solid falls to the first share, a span's area halves with its members
_SPAN_COUNTS = 4, 120  # the bounds on each direction, for a slender part or a thin frame


def finds_layout(problem: Problem) -> bool:
    """Whether a run begins with the first stage: it has no start, or may open new holes in the one it has."""
    return problem.optimizer.nucleate or not problem.design.starts


def _most_solid(problem: Problem) -> float:
    """The largest share of the domain that the limits on volume leave to the solids."""
    materials, bounds = problem.materials, problem.constraints.bounds
    if materials.hole is None:
        return 1.0
    # One plain number bounds all but the background, which with two materials is the hole.
    plain = materials.hole if len(materials.names) == 2 else None
    lowest = {
        number_of(name, materials.names) if name else plain: low for name, low in bounds("min_volume_fraction").items()
    }
    highest = {name and number_of(name, materials.names): high for name, high in bounds("max_volume_fraction").items()}
    return min(1 - lowest.get(materials.hole, 0.0), sum(highest.get(number, 1.0) for number in materials.solids))


def fitting_spans(problem: Problem, chart: Chart) -> tuple[int, int]:
    """Near-square knot spans: a fixed number in the domain, or more where `min_width` is small and fewer if large."""
    box = np.array(chart.size)
    span = np.sqrt((box.prod() if chart.surface else chart.area) / _SPANS_IN_DOMAIN)
    span *= np.sqrt(np.interp(_most_solid(problem), *_SCARCITY))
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
