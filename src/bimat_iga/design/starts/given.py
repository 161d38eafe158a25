"""The starting design that a problem gives, and the level set's knot spans for a problem that states none."""

import numpy as np

from bimat_iga.design.starts.pixels import picture_design
from bimat_iga.design.starts.shapes import starting_design
from bimat_iga.design.symmetry import symmetry_of
from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.reshaping.edges import movable_edges
from bimat_iga.problem.material_names import number_of
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.design import Design
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_SPANS_IN_DOMAIN = 800  # 40 by 20 spans draw the field's standard trusses, and an iteration takes under a second.
_WIDTH_FACTORS = 0.8, 1.5  # min_width changes a span's length by a factor between these. The lower limits the cost.
_SOLID_SHARES, _SPAN_AREAS = (0.15, 0.3), (0.5, 1.0)  # Less solid makes thinner members, so a span's area halves.
_FEWEST_SPANS, _MOST_SPANS = 4, 120  # These bound each direction, for a slender part or a thin frame.


def finds_layout(problem: Problem) -> bool:
    """Tell whether a run first finds a layout from densities: it has no start, or may open new holes in its start."""
    return problem.optimizer.nucleate or not (problem.design.starts or problem.design.reshape)


def _most_solid(problem: Problem) -> float:
    """Return the largest share of the domain that the limits on volume fractions leave to the solids."""
    materials, constraints = problem.materials, problem.constraints
    if materials.hole is None:
        return 1.0
    least_hole = 0.0
    for name, bound in constraints.bounds("min_volume_fraction").items():
        # A bound without a name is for all but the background. Of two materials, that leaves the hole.
        bounds_hole = number_of(name, materials.names) == materials.hole if name else len(materials.names) == 2
        if bounds_hole:
            least_hole = bound
    upper_bounds = constraints.bounds("max_volume_fraction").items()
    most_of = {number_of(name, materials.names): bound for name, bound in upper_bounds if name}
    return min(1 - least_hole, sum(most_of.get(solid, 1.0) for solid in materials.solids))


def fitting_spans(problem: Problem, chart: Chart) -> tuple[int, int]:
    """Choose the numbers of near-square knot spans along x and y, from the domain's area and the members' width."""
    box = np.array(chart.size)
    area = box.prod() if chart.surface else chart.area  # A patch fills its whole chart, and an outline may not.
    span = np.sqrt(area / _SPANS_IN_DOMAIN)
    span *= np.sqrt(np.interp(_most_solid(problem), _SOLID_SHARES, _SPAN_AREAS))
    widths = [width for width in map(problem.design.width_of, problem.materials.names) if width]
    if widths:
        # A strut that is narrower than a span comes out wavy.
        span *= np.clip(min(widths) / span, *_WIDTH_FACTORS)
    # Polar splines draw less detail. Making up for all of that triples the mesh, which only a stated width is worth.
    span /= symmetry_of(problem).coarseness ** (1.0 if widths else 0.5)
    span = max(span, box.max() / _MOST_SPANS)
    along_x, along_y = np.maximum(np.round(box / span), _FEWEST_SPANS)
    return int(along_x), int(along_y)


def _edge_start(design: Design, count: int) -> Floats:
    """Return the (1, count) coefficients of the reshaped edges: `values`, or else the drawing's zeros."""
    start = np.zeros((1, count)) if design.values is None else np.array(design.values)
    if start.shape != (1, count):
        raise InputError(
            f"design.values has the shape {start.shape}, but the edges of design.reshape need one row of {count}. "
            "Give the design of a run with the same drawing and the same design.reshape."
        )
    return start


def given_start(problem: Problem, chart: Chart) -> tuple[Floats, list[str]]:
    """Return the coefficients for `values`, `shapes` or `picture`, or else for the background alone; and warnings."""
    design = problem.design
    if design.reshape:
        return _edge_start(design, len(movable_edges(chart, design).points)), []
    if design.picture:
        return picture_design(design.picture, chart, design.spans, len(problem.materials.names))
    return starting_design(design, chart, problem.materials.names)
