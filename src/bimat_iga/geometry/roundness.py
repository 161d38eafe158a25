"""Recognize circles that were saved as splines, as rows of short lines, or as arcs that do not quite agree."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bimat_iga.geometry.arrangement import require_simple
from bimat_iga.geometry.curves import arc
from bimat_iga.geometry.edges import EdgeRange, total_length
from bimat_iga.geometry.outline import TOUCH, Outline, standard_outline
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_ROUND = 0.005  # of the radius: curves that stay this near a circle, on either side of it, are that circle
_SAMPLES = 256  # at least, along all the curves together


class Circle(NamedTuple):
    center: Floats
    radius: float


def circle_along(outline: Outline, ranges: Sequence[EdgeRange]) -> Circle | None:
    """Fit a circle to parts of an outline by least squares. Return None if they stray from it by more than 0.5%."""
    length = total_length(ranges)
    curves, places, weights = [], [], []
    for part in ranges:
        # An odd count samples both the ends and the middle, which are a facet's farthest and nearest points.
        count = 2 * math.ceil(_SAMPLES / 2 * (part.end - part.start) / length) + 1
        curves += [part.edge] * count
        places += np.linspace(part.start, part.end, count).tolist()
        weights += [(part.end - part.start) / count] * count
    points = outline.at(curves, places).points
    mean = np.average(points, axis=0, weights=weights)
    offsets = (points - mean) / length

    # The circle |p - c|² = r² is linear in c and in k = r² - |c|², as 2 p·c + k = |p|².
    row_scales = np.sqrt(np.divide(weights, length))
    matrix = np.column_stack([2 * offsets, np.ones(len(offsets))]) * row_scales[:, None]
    center = mean + length * np.linalg.lstsq(matrix, (offsets**2).sum(axis=1) * row_scales, rcond=None)[0][:2]
    radii = np.linalg.norm(points - center, axis=1)
    radius = float(radii.max() + radii.min()) / 2
    return Circle(center, radius) if radii.max() - radius <= _ROUND * radius else None


def with_round_holes(outline: Outline) -> Outline:
    """Replace each hole that is nearly round by the circle of the same area, unless it has several named edges."""
    outer, *holes = outline.loops
    areas = -np.bincount(outline.loop_of, outline.curve_set.swept_areas)
    changed = False
    for number, hole in enumerate(holes, 1):
        is_circle = len(hole) == 1 and hole[0].radius
        if is_circle or len({curve.name for curve in hole}) > 1:
            continue
        rim = [EdgeRange(curve, 0.0, outline.lengths[curve]) for curve in np.flatnonzero(outline.loop_of == number)]
        if circle := circle_along(outline, rim):
            radius = math.sqrt(areas[number] / math.pi)
            holes[number - 1] = (arc(circle.center, radius, sweep=-math.tau, name=hole[0].name),)
            changed = True
    if not changed:
        return outline
    try:
        require_simple([outer, *holes], TOUCH * outline.size)
    except InputError:  # A circle would cut through a very thin wall, so the holes stay as they were drawn.
        return outline
    return standard_outline(outer, holes)
