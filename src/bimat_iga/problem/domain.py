"""`[domain]`: the region that the part fills, and how it extends across its plane."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Point, Record, choice, finite, key, listing, pair, positive, sound, whole
from bimat_iga.runtime.errors import InputError

EDGES = ("bottom", "right", "top", "left")
"""The sides of a rectangle or a patch, counter-clockwise."""
_HIGHEST_DEGREE = 10  # well above the 2 to 5 of CAD surfaces
_MOST_ASPECT = 10_000  # a more slender rectangle is most likely a slip of units
_FLAT = 1e-12  # of a surface's extent: z may vary by rounding, and no more


def _control_point(value: Any) -> tuple[float, ...]:
    point = listing(finite, "[x, y, weight]", 2, 3)(value)
    if len(point) == 3 and point[2] <= 0:
        raise rules.refuse(value, "[x, y, weight] with a weight above 0")
    return (*point, 1.0)[:3]


@dataclass(frozen=True)
class Patch(Record):
    """A NURBS surface: `points[i][j]` is (x, y, weight), with i along u."""

    degree: tuple[int, int] = key(lambda v: pair(whole(1, _HIGHEST_DEGREE))([v, v] if np.isscalar(v) else v))
    """Along u and v; one number serves for both."""
    knots: Sequence[Sequence[float]] = key(pair(listing(finite, "a list of knots", 4)))
    """The open knot vectors along u and v."""
    points: Sequence[Sequence[Sequence[float]]] = key(
        listing(listing(_control_point, "a list of two or more points", 2), "two or more rows of points", 2)
    )
    """The control points. A missing weight is 1."""

    def _conflicts(self) -> Iterator[str]:
        if not sound(self.degree, self.knots, self.points):
            return
        if len({len(row) for row in self.points}) > 1:
            yield "points has rows of different lengths. Give each the same number of points."
        counts = len(self.points), len(self.points[0])
        for axis, (degree, knots, count) in enumerate(zip(self.degree, self.knots, counts, strict=True)):
            repeats = np.unique(knots, return_counts=True)[1]
            if len(knots) != count + degree + 1:
                yield f"knots[{axis}] has {len(knots)} entries. Give {count + degree + 1}: points + degree + 1."
            elif (
                min(np.diff(knots)) < 0 or {*repeats[[0, -1]]} != {degree + 1} or repeats[1:-1].max(initial=0) > degree
            ):
                yield (
                    f"knots[{axis}] is not an open knot vector. Let the knots rise, with the first and "
                    f"the last {degree + 1} times, and no other more than {degree} times."
                )


def _patch(value: Any) -> Patch:
    if all(hasattr(value, name) for name in ("knots", "degree", "points", "weights")) and not isinstance(value, Patch):
        points = np.asarray(value.points)  # an igakit NURBS
        if points.ndim != 3 or np.ptp(points[..., 2]) > _FLAT * np.ptp(points):
            raise InputError(" is not a surface in the x-y plane. Give one that is.")
        net = np.dstack([points[..., :2], value.weights])
        value = {"degree": tuple(value.degree), "knots": [list(k) for k in value.knots], "points": net}
    return rules.table(Patch)(value)


@dataclass(frozen=True)
class Domain(Record):
    """A rectangle from (0, 0) to `size`, or a `patch`: a Patch or an igakit NURBS surface."""

    size: Point | None = key(pair(positive), None)
    """The rectangle's width and height."""
    patch: Patch | None = key(_patch, None)
    """Instead of `size`: a NURBS surface in the x-y plane."""
    model: str = key(choice("plane_stress", "plane_strain"), "plane_stress")
    """Whether the stress or the strain across the plane is zero."""
    thickness: float = key(positive, 1.0)
    """Across the plane."""

    def _conflicts(self) -> Iterator[str]:
        if (self.size is None) == (self.patch is None):
            yield "size or patch: give exactly one of them."
        elif self.size and sound(self.size) and max(self.size) > _MOST_ASPECT * min(self.size):
            yield f"size has one side over {_MOST_ASPECT:,} times the other. Give both in the same unit."
