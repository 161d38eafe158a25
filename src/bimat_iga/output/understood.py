"""Say what a run has understood of its problem: the part's size and unit, and where each support and load acts."""

import numpy as np

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.geometry.build import unit_in_metres, unit_name
from bimat_iga.geometry.edges import total_length
from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.boundary import Ranges, range_ends
from bimat_iga.output.outlines import points_along
from bimat_iga.problem import wording
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import Units, number
from bimat_iga.runtime.arrays import Floats

_SAMPLES = 65  # The box around a range is found from so many of its points.


def _part_text(problem: Problem, outline: Outline) -> str:
    domain = problem.domain
    units = Units(domain.units)
    width, height = np.ptp(outline.bounds, axis=0)
    size = f"{number(width, 6)} × {units.text(height, 'length')}"
    if domain.units is None:
        metres = unit_in_metres(domain)
        size += f" in its drawing's unit ({unit_name(metres) or f'{metres:g} m'})" if metres else " in no stated unit"
    depth = "revolved about the y-axis" if domain.revolved else f"{wording.thickness_text(problem, units)} thick"
    return f"part: {size}, {_span_text(outline.bounds, outline)}, {depth}"


def _span_text(ends: Floats, outline: Outline) -> str:
    first, last = (wording.place(point, outline.size) for point in ends)
    return f"from {first} to {last}"


def _ranges_text(ranges: Ranges, outline: Outline, units: Units) -> str:
    """Give the length of some ranges of the outline, and their two ends or else the box around them."""
    length = f"length {units.text(total_length(ranges), 'length')}"
    ends = range_ends(outline, ranges)
    if len(ends) == 2:
        return f"{length}, {_span_text(ends, outline)}"
    points = np.concatenate(points_along(outline, ranges, _SAMPLES))
    if len(ends):
        pieces = f"in {len(ends) // 2} stretches"
    else:
        rims = len({outline.loop_of[part.edge] for part in ranges})
        pieces = "all around one rim" if rims == 1 else f"all around {rims} rims"
    return f"{length}, {pieces}, in the box {_span_text(np.array([points.min(axis=0), points.max(axis=0)]), outline)}"


def understood_lines(problem: Problem, boundary: Boundary) -> list[str]:
    """Return one line for the part, and one for each support, load, carried mass and heat entry, as it was placed."""
    outline, units = boundary.chart.outline, Units(problem.domain.units)
    lines = [_part_text(problem, outline)]
    for table, texts in wording.entry_texts(problem).items():
        for index, (stated, ranges) in enumerate(zip(texts, boundary.ranges_of(table), strict=True)):
            resolved = f": {_ranges_text(ranges, outline, units)}" if ranges else ""
            lines.append(f"{table}[{index}]: {stated}{resolved}")
    return [line.replace("\u00a0", " ") for line in lines]
