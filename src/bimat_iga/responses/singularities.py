"""Singular points, at which the exact stress has no bound, so that the mesh decides what is computed there.

A study finds the points. This module holds them, and tells which places count as near one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.geometry.chart import Chart
from bimat_iga.problem.rules import Point
from bimat_iga.problem.shapes import Shape

_RADIUS = 0.05  # of the root of the domain's area: two or three elements of the default mesh


class SingularPoint(NamedTuple):
    at: Point
    cause: str
    reach: float
    """How far the elements that touch it extend."""
    imposed: bool
    """Whether a support or a load makes it, and not the shape of the part."""

    def as_table(self) -> dict[str, object]:
        return {"at": list(self.at), "cause": self.cause}


@dataclass(frozen=True)
class Singularities:
    points: list[SingularPoint]
    radius: float
    """Stress counts as away from the points beyond this distance, which does not depend on the mesh."""
    ignored: Sequence[Shape]
    """The shapes of `stress.ignore`."""

    @cached_property
    def left_out(self) -> tuple[Shape, ...]:
        """The ignored shapes, and a disc around each point."""
        return *self.ignored, *self.discs(self.points)

    @property
    def imposed(self) -> list[SingularPoint]:
        """The points that supports and loads make."""
        return [point for point in self.points if point.imposed]

    def discs(self, points: Sequence[SingularPoint]) -> list[Shape]:
        return [Shape(kind="circle", center=point.at, radius=self.radius) for point in points]

    def touch(self, place: Point) -> bool:
        """Whether a value at this place is taken in an element at one of the points."""
        return any(np.hypot(*np.subtract(place, point.at)) <= point.reach for point in self.points)


def reach_of_singular_points(chart: Chart) -> float:
    return _RADIUS * chart.area**0.5


def singularities_at(solution: Solution, points: list[SingularPoint]) -> Singularities:
    radius = reach_of_singular_points(solution.model.boundary.chart)
    return Singularities(points, radius, solution.problem.stress.ignore)
