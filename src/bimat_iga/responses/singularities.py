"""This module holds the singular points of a solution, and tells which places count as near one.

At a singular point the exact stress has no bound or no single value, so the mesh decides what is computed there. Each
study finds its own points. Two distances go with a point. Its `reach` is the size of the elements that touch it, and a
peak within that is mesh-dependent. The `radius` does not depend on the mesh, so the stress beyond it converges.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.geometry.chart import Chart
from bimat_iga.problem.rules import Point
from bimat_iga.problem.shapes import Shape

_RADIUS = 0.05  # This share of the root of the domain's area spans two or three elements of the default mesh.


class SingularPoint(NamedTuple):
    at: Point
    cause: str
    reach: float
    """The elements that touch the point extend this far from it."""
    imposed: bool
    """An imposed point is made by a support or a load, and not by the shape of the part."""

    def as_table(self) -> dict[str, object]:
        """Return the point's entry in result.json."""
        return {"at": list(self.at), "cause": self.cause}


@dataclass(frozen=True)
class Singularities:
    points: list[SingularPoint]
    radius: float
    """Beyond this distance from every point, a stress counts as away from them."""
    ignored: Sequence[Shape]
    """These are the shapes of `stress.ignore`, inside which the user wants no stress to count."""
    mesh_dependent: tuple[tuple[str, ...], ...] = ()
    """These are the keys in result.json of the peaks that lie at a point. `judge_peaks` fills them in."""

    @cached_property
    def left_out(self) -> tuple[Shape, ...]:
        """List the ignored shapes, and a disc around each point."""
        return *self.ignored, *self.discs(self.points)

    @property
    def imposed(self) -> list[SingularPoint]:
        return [point for point in self.points if point.imposed]

    def discs(self, points: Sequence[SingularPoint]) -> list[Shape]:
        return [Shape(kind="circle", center=point.at, radius=self.radius) for point in points]

    def left_out_of_estimate(self, key: tuple[str, ...]) -> tuple[Shape, ...]:
        """List the shapes outside which the error of a peak is estimated, by the peak's key in result.json.

        A mesh-dependent peak gives way to the largest value away from the points. Any other is reported as it is,
        however near a point it lies. So only the elements at the points are left out of its search on a finer mesh.
        """
        if key in self.mesh_dependent:
            return self.left_out
        # Discs of one radius are searched together, so each reach is rounded down to a few common sizes.
        discs = []
        for point in sorted(self.points, key=lambda point: point.reach):
            halvings = math.ceil(2 * math.log2(self.radius / point.reach)) / 2
            discs.append(Shape(kind="circle", center=point.at, radius=self.radius / 2**halvings))
        return *self.ignored, *discs

    def touch(self, place: Point) -> bool:
        """Tell whether a place is within the reach of one of the points."""
        return any(np.hypot(*np.subtract(place, point.at)) <= point.reach for point in self.points)


def singular_radius(chart: Chart) -> float:
    """Return the radius of the discs that are left out around the singular points of a domain."""
    return _RADIUS * chart.area**0.5


def singularities_at(solution: Solution, points: list[SingularPoint]) -> Singularities:
    radius = singular_radius(solution.model.boundary.chart)
    return Singularities(points, radius, solution.problem.stress.ignore)
