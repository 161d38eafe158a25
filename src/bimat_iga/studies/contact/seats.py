"""This module finds the round seats of an edge, in which pins lie, and the separate stretches of any edge.

A seat is a round hole, or a part of one such as a notch. A range is a piece of one curve of the outline.
"""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from bimat_iga.analysis.conditions import Boundary
from bimat_iga.geometry.edges import total_length
from bimat_iga.geometry.outline import TOUCH, Outline, place_text
from bimat_iga.geometry.roundness import circle_along
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

SHORTEST_ARC = 1.0  # Over fewer radians than these, almost any curve lies near some circle.


class Seat(NamedTuple):
    ranges: Ranges
    center: Floats
    radius: float


class Pin(NamedTuple):
    support: int
    """This is the number of the support that puts the pin there."""
    seat: Seat
    held_along: Floats
    """The pin is held along these (1 or 2, 2) orthogonal unit vectors."""

    @property
    def slide(self) -> Floats | None:
        """Return the (2,) unit vector along which the pin is free to move, if there is one."""
        x, y = self.held_along[0]
        return np.array([-y, x]) if len(self.held_along) == 1 else None


def stretches_of(outline: Outline, ranges: Ranges) -> list[Ranges]:
    """Group ranges into those that are joined end to end."""
    curves = [part.edge for part in ranges]
    starts = outline.at(curves, [part.start for part in ranges]).points
    ends = outline.at(curves, [part.end for part in ranges]).points
    is_joined = np.linalg.norm(starts[:, None] - ends, axis=2) <= TOUCH * outline.size
    count, labels = connected_components(is_joined, directed=False)
    return [tuple(ranges[index] for index in np.flatnonzero(labels == label)) for label in range(count)]


def seat_along(outline: Outline, ranges: Ranges) -> Seat | None:
    """Return the seat that these ranges form, or None unless they lie on one circle that has the solid outside it."""
    curves = [part.edge for part in ranges]
    if len(ranges) == 1 and outline.straight[curves[0]]:
        return None
    circle = circle_along(outline, ranges)
    if circle is None:
        return None
    are_arcs = all(outline.curves[curve].radius for curve in curves)
    if not are_arcs and total_length(ranges) < SHORTEST_ARC * circle.radius:
        return None
    middles = outline.at(curves, [(part.start + part.end) / 2 for part in ranges])
    is_concave = ((middles.points - circle.center) * middles.normals).sum() > 0  # The normals point into the solid.
    return Seat(ranges, *circle) if is_concave else None


def seats_of(outline: Outline, ranges: Ranges) -> Iterator[Seat]:
    """List one seat for each round hole or notch of an edge, and refuse an edge that has any other part."""
    by_curve = sorted(ranges, key=lambda part: part.edge)
    for _, parts in groupby(by_curve, key=lambda part: outline.loop_of[part.edge]):
        of_one_loop = tuple(parts)
        if whole := seat_along(outline, of_one_loop):
            yield whole
            continue
        for stretch in stretches_of(outline, of_one_loop):
            seat = seat_along(outline, stretch)
            if seat is None:
                first = stretch[0]
                point = outline.at(first.edge, (first.start + first.end) / 2).points[0]
                raise InputError(
                    f"pin needs a hole or a notch that is round within 0.5% of its radius, and the edge through "
                    f"{place_text(complex(*point), outline.size)} is not one. Name only round holes, or use fix."
                )
            yield seat


def pins_of(problem: Problem, boundary: Boundary) -> list[Pin]:
    """List the pins of all supports, in their order."""
    pins = []
    for number, (support, ranges) in enumerate(zip(problem.supports, boundary.ranges_of("supports"), strict=True)):
        if support.pin:
            link = support.pin
            held_along = np.array([link]) / np.hypot(*link) if isinstance(link, tuple) else np.eye(2)
            pins += [Pin(number, seat, held_along) for seat in seats_of(boundary.chart.outline, ranges)]
    return pins
