"""`[domain]`: the region that the part fills, and how it extends across its plane."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.files.drawing_file import Drawing, drawing
from bimat_iga.problem.rules import Point, Record, choice, finite, key, listing, pair, positive, valid, whole
from bimat_iga.problem.shapes import MOST_CORNERS, Shape
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

EDGES = ("bottom", "right", "top", "left")
"""The sides of a rectangle or a patch, counter-clockwise."""
INTERFACE = "interface"
"""The name of the edge that the design makes. No edge of the outline may take it."""
REGION_KEYS = ("size", "patch", "outline", "file")
"""The ways to state the region, of which a domain takes one."""
METRES = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
"""The length of each unit."""
_UNIT_SPELLINGS = {
    "μm": "um",
    "microm": "um",
    "micron": "um",
    "microns": "um",
    "millim": "mm",
    "centim": "cm",
    "inch": "in",
    "inches": "in",
}
_MOST_CUTOUTS = 2500  # a grid of 50 by 50, whose mesh already has some hundred thousand elements
_HIGHEST_DEGREE = 10  # well above the 2 to 5 of CAD surfaces
_MOST_ASPECT = 10_000  # a more slender rectangle is most likely a slip of units
_COINCIDENT = 1e-6  # of a patch's extent: typed points keep about six digits
_FLAT = 1e-12  # of a surface's extent: z may vary by rounding, and no more


def _control_point(value: Any) -> tuple[float, ...]:
    point = listing(finite, "[x, y, weight]", 2, 3)(value)
    if len(point) == 3 and point[2] <= 0:
        raise rules.refuse(value, "[x, y, weight] with a weight above 0")
    return (*point, 1.0)[:3]


def _is_open(knots: Sequence[float], degree: int) -> bool:
    """Whether a spline on these knots begins and ends at a control point, and is continuous between."""
    repeats = np.unique(knots, return_counts=True)[1]
    rising = min(np.diff(knots)) >= 0
    clamped = repeats[0] == repeats[-1] == degree + 1
    return bool(rising and clamped and repeats[1:-1].max(initial=0) <= degree)


@dataclass(frozen=True)
class Patch(Record):
    """A NURBS surface: `points[i][j]` is (x, y, weight), with i along u."""

    degree: tuple[int, int] = key(rules.pair_or_one(whole(1, _HIGHEST_DEGREE)))
    """Along u and v; one number serves for both."""
    knots: Sequence[Sequence[float]] = key(pair(listing(finite, "a list of knots", 4)))
    """The open knot vectors along u and v."""
    points: Sequence[Sequence[Sequence[float]]] = key(
        listing(listing(_control_point, "a list of two or more points", 2), "two or more rows of points", 2)
    )
    """The control points. A missing weight is 1."""

    @property
    def closes_along(self) -> int | None:
        """The parameter at whose two ends the sides coincide, 0 for u and 1 for v; None if there is none."""
        net = np.array(self.points)
        tolerance = _COINCIDENT * np.ptp(net[..., :2], axis=(0, 1)).max()
        for axis in (0, 1):
            first, last = net.take(0, axis), net.take(-1, axis)
            same_points = abs(first[:, :2] - last[:, :2]).max() <= tolerance
            if same_points and np.allclose(first[:, 2] / first[0, 2], last[:, 2] / last[0, 2], rtol=_COINCIDENT):
                return axis
        return None

    def _conflicts(self) -> Iterator[str]:
        if not valid(self.degree, self.knots, self.points):
            return
        if len({len(row) for row in self.points}) > 1:
            yield "points has rows of different lengths. Give each the same number of points."
        counts = len(self.points), len(self.points[0])
        for axis, (degree, knots, count) in enumerate(zip(self.degree, self.knots, counts, strict=True)):
            if len(knots) != count + degree + 1:
                yield f"knots[{axis}] has {len(knots)} entries. Give {count + degree + 1}: points + degree + 1."
            elif not _is_open(knots, degree):
                yield (
                    f"knots[{axis}] is not an open knot vector. Let the knots rise, with the first and "
                    f"the last {degree + 1} times, and no other more than {degree} times."
                )


def sides_of(net: Floats) -> dict[str, Floats]:
    """For each of `EDGES`, its row of an (along u, along v, k) net, in the direction of the rising parameter."""
    return dict(zip(EDGES, (net[:, 0], net[-1], net[:, -1], net[0]), strict=True))


def _patch(value: Any) -> Patch:
    if all(hasattr(value, name) for name in ("knots", "degree", "points", "weights")) and not isinstance(value, Patch):
        points = np.asarray(value.points)  # an igakit NURBS
        if points.ndim != 3 or np.ptp(points[..., 2]) > _FLAT * np.ptp(points):
            raise InputError(" is not a surface in the x-y plane. Give one that is.")
        net = np.dstack([points[..., :2], value.weights])
        value = {"degree": tuple(value.degree), "knots": [list(k) for k in value.knots], "points": net}
    return rules.table(Patch)(value)


def edge_key(name: str) -> str:
    """What two spellings of an edge's name share: letter case, spaces, hyphens and underscores do not matter."""
    return re.sub(r"[\s_\-\u2010-\u2015]+", " ", unicodedata.normalize("NFKC", name).casefold()).strip()


def _new_edge_name(value: Any) -> str:
    name = " ".join(rules.text(value).split())
    if edge_key(name) in ("", INTERFACE):
        raise rules.refuse(value, f'a name other than "{INTERFACE}", which stands for the walls of designed holes')
    return name


@dataclass(frozen=True)
class Corner(Record):
    """A corner of a typed outline, and the edge that starts there."""

    at: Point = key(rules.point)
    """Where the two edges would meet without a fillet."""
    edge: str | None = key(_new_edge_name, None)
    """The name of the edge to the next corner."""
    through: Point | None = key(rules.point, None)
    """A point that makes that edge a circular arc."""
    fillet: float | None = key(rules.not_negative, None)
    """The radius that rounds the corner."""


def _corner(value: Any) -> Corner:
    return rules.table(Corner)(value) if isinstance(value, Mapping | Corner) else Corner(rules.point(value))


_corners = listing(_corner, f"from 2 to {MOST_CORNERS:,} corners, such as [[0, 0], [4, 0], [0, 3]]", 2, MOST_CORNERS)


@dataclass(frozen=True)
class Cutout(Shape):
    """A shape that is removed from the domain for good. A grid covers the domain's bounding box."""

    edge: str | None = key(_new_edge_name, None)
    """The name of its rim."""

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if self.material:
            yield "material does not belong to a cutout, which holds none. To keep a material, use design.keep."


def _units(value: Any) -> str:
    if isinstance(value, str):
        word = re.sub(r"met(er|re)s?$", "m", unicodedata.normalize("NFKC", value).strip().casefold())
        value = _UNIT_SPELLINGS.get(word, word)
    return choice(*METRES)(value)


class _Unstated(float):
    """A default that reads as a number, and can still be told from one that the user gave."""


def _thickness(value: Any) -> float:
    return value if isinstance(value, _Unstated) else positive(value)


@dataclass(frozen=True)
class Domain(Record):
    """A rectangle, a NURBS patch, a typed outline or a drawing, less any cutouts."""

    size: Point | None = key(pair(positive), None)
    """The width and height of a rectangle that starts at (0, 0)."""
    patch: Patch | None = key(_patch, None)
    """Instead: a Patch or an igakit NURBS surface, in the x-y plane."""
    model: str = key(choice("plane_stress", "plane_strain", "axisymmetric"), "plane_stress")
    """Whether the stress or the strain across the plane is zero, or the part is turned about the y-axis."""
    thickness: float = key(_thickness, _Unstated(1.0))
    """Across the plane. If none is given, a STEP plate brings its own."""
    outline: Sequence[Corner] | None = key(_corners, None)
    """Instead of `size`: corners in either sense of rotation, each a Corner or a point."""
    file: Drawing | None = key(drawing, None)
    """Instead of `size`: the name of a DXF drawing, or of a STEP face or plate."""
    cutouts: Sequence[Cutout] = key(rules.tables(Cutout), ())
    """Shapes that are removed. They may cross the outline and each other."""
    units: str | None = key(_units, None)
    """Of length. A drawing in another unit is converted to it."""
    stress_free_temperature: float | None = key(finite, None)
    """The solved temperature, less this, strains the part; 0 if absent."""
    slit: bool = field(default=False, repr=False)
    """Whether a patch's coinciding sides stay apart. The problem sets this if it has a condition on one of them."""

    @property
    def seam(self) -> int | None:
        """The parameter along which a patch is sewn into a ring."""
        return self.patch.closes_along if self.patch and not self.slit else None

    @property
    def revolved(self) -> bool:
        return self.model == "axisymmetric"

    @property
    def thickness_stated(self) -> bool:
        return not isinstance(self.thickness, _Unstated)

    @property
    def four_sided(self) -> bool:
        """Whether it is a whole rectangle or a whole patch."""
        return bool(self.size or self.patch) and not self.cutouts

    def _conflicts(self) -> Iterator[str]:
        if len(self._given(REGION_KEYS)) != 1:
            yield "size or patch or outline or file: give exactly one of them."
        elif self.size and valid(self.size) and max(self.size) > _MOST_ASPECT * min(self.size):
            yield f"size has one side over {_MOST_ASPECT:,} times the other. Give both in the same unit."
        if self.revolved and valid(self.thickness) and self.thickness != 1:
            yield 'thickness does not go with model = "axisymmetric", which takes the full turn. Remove it.'
        if valid(self.cutouts):
            count = sum(math.prod(cutout.count or (1,)) for cutout in self.cutouts)
            if count > _MOST_CUTOUTS:
                yield f"cutouts are {count:,} shapes, and the limit is {_MOST_CUTOUTS:,}. Leave out the small ones."
