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
"""The sides of a rectangle or a patch have these names, in counter-clockwise order."""
INTERFACE = "interface"
"""The edge that the design makes has this name, so no edge of the outline may take it."""
REGION_KEYS = ("size", "patch", "outline", "file")
"""Each of these keys states the region, and exactly one must be present."""
METRES = {"um": 1e-6, "mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254}
"""Each unit that a problem may have is this many metres long."""
DRAWING_METRES = METRES | {"ft": 0.3048}
"""A drawing may also be in feet."""
_UNIT_SPELLINGS = {
    "μm": "um",
    "microm": "um",
    "micron": "um",
    "microns": "um",
    "millim": "mm",
    "centim": "cm",
    "inch": "in",
    "inches": "in",
    "foot": "ft",
    "feet": "ft",
}
_MOST_CUTOUTS = 2500  # a grid of 50 by 50, whose mesh already has some hundred thousand elements
_HIGHEST_DEGREE = 10  # well above the 2 to 5 of CAD surfaces
_MOST_ASPECT = 10_000  # a more slender rectangle is most likely a slip of units
_COINCIDENT = 1e-6  # Points within this share of a patch's extent coincide, since typed ones keep about six digits.
_FLAT = 1e-12  # The z of a plane surface may vary by this share of its extent, which is rounding.


def _control_point(value: Any) -> tuple[float, ...]:
    point = listing(finite, "[x, y, weight]", 2, 3)(value)
    if len(point) == 2:
        return (*point, 1.0)
    if point[2] <= 0:
        raise rules.refuse(value, "[x, y, weight] with a weight above 0")
    return point


def _is_open(knots: Sequence[float], degree: int) -> bool:
    """Tell whether a spline on these knots begins and ends at a control point, and is continuous in between."""
    repeats = np.unique(knots, return_counts=True)[1]
    rising = min(np.diff(knots)) >= 0
    clamped = repeats[0] == repeats[-1] == degree + 1
    return bool(rising and clamped and repeats[1:-1].max(initial=0) <= degree)


@dataclass(frozen=True)
class Patch(Record):
    """A patch is a plane NURBS surface with the parameters u and v."""

    degree: tuple[int, int] = key(rules.pair_or_one(whole(1, _HIGHEST_DEGREE)))
    """The patch has these degrees along u and v. One number serves for both."""
    knots: Sequence[Sequence[float]] = key(pair(listing(finite, "a list of knots", 4)))
    """The patch has these open knot vectors along u and v."""
    points: Sequence[Sequence[Sequence[float]]] = key(
        listing(listing(_control_point, "a list of two or more points", 2), "two or more rows of points", 2)
    )
    """The control point `points[i][j]` is (x, y, weight), with i along u. A missing weight is 1."""

    @property
    def closes_along(self) -> int | None:
        """The patch closes into a ring along this parameter, 0 for u or 1 for v. An open patch has None."""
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
    """Map each of `EDGES` to its row of an (along u, along v, k) control net, in the order of the rising parameter."""
    return {"bottom": net[:, 0], "right": net[-1], "top": net[:, -1], "left": net[0]}


def _patch(value: Any) -> Patch:
    """Check `patch`, which is a table, a Patch, or a NURBS surface of igakit."""
    is_igakit = all(hasattr(value, name) for name in ("knots", "degree", "points", "weights"))
    if is_igakit:
        points = np.asarray(value.points)
        if points.ndim != 3 or np.ptp(points[..., 2]) > _FLAT * np.ptp(points):
            raise InputError(" is not a surface in the x-y plane. Give one that is.")
        net = np.dstack([points[..., :2], value.weights])
        value = {"degree": tuple(value.degree), "knots": [list(k) for k in value.knots], "points": net}
    return rules.table(Patch)(value)


def edge_key(name: str) -> str:
    """Normalize a name for comparison: in lower case, with one space for each run of spaces, dashes or underscores."""
    lower_case = unicodedata.normalize("NFKC", name).casefold()
    return re.sub(r"[\s_\-\u2010-\u2015]+", " ", lower_case).strip()


def _new_edge_name(value: Any) -> str:
    name = " ".join(rules.text(value).split())
    if edge_key(name) in ("", INTERFACE):
        raise rules.refuse(value, f'a name other than "{INTERFACE}", which stands for the walls of designed holes')
    return name


@dataclass(frozen=True)
class Corner(Record):
    """A corner of a typed outline also describes the edge that starts there."""

    at: Point = key(rules.point)
    """The two edges meet at this point, or would meet there without a fillet."""
    edge: str | None = key(_new_edge_name, None)
    """The edge to the next corner gets this name."""
    through: Point | None = key(rules.point, None)
    """The edge to the next corner is a circular arc through this point. By default it is straight."""
    fillet: float | None = key(rules.not_negative, None)
    """The corner is rounded with this radius."""


def _corner(value: Any) -> Corner:
    return rules.table(Corner)(value) if isinstance(value, Mapping | Corner) else Corner(rules.point(value))


_corners = listing(_corner, f"from 2 to {MOST_CORNERS:,} corners, such as [[0, 0], [4, 0], [0, 3]]", 2, MOST_CORNERS)


@dataclass(frozen=True)
class Cutout(Shape):
    """A cutout is a shape that is removed from the domain for good. A grid covers the domain's bounding box."""

    edge: str | None = key(_new_edge_name, None)
    """The cutout's rim gets this name."""

    def _conflicts(self) -> Iterator[str]:
        yield from super()._conflicts()
        if self.material:
            yield "material does not belong to a cutout, which holds none. To keep a material, use design.keep."


def _unit_among(units: Mapping[str, float]) -> rules.Rule:
    """Make the rule for a unit of length, which may be spelt out, as in "Millimetres" or "inch"."""

    def rule(value: Any) -> str:
        if isinstance(value, str):
            word = unicodedata.normalize("NFKC", value).strip().casefold()
            word = re.sub(r"met(er|re)s?$", "m", word)
            value = _UNIT_SPELLINGS.get(word, word)
        return choice(*units)(value)

    return rule


def _layers(value: Any) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple | np.ndarray) else [value]
    return listing(rules.text, 'the names of one or more layers, such as ["CUT"]', 1)(names)


class _DefaultThickness(float):
    """This type marks a thickness that the user did not state, and that a STEP plate may therefore replace."""


def _thickness(value: Any) -> float:
    return value if isinstance(value, _DefaultThickness) else positive(value)


@dataclass(frozen=True)
class Domain(Record):
    """The domain is a rectangle, a NURBS patch, a typed outline or a drawing, less any cutouts."""

    size: Point | None = key(pair(positive), None)
    """The region is a rectangle of this width and height, which starts at (0, 0)."""
    patch: Patch | None = key(_patch, None)
    """The region is this Patch or igakit NURBS surface, in the x-y plane."""
    model: str = key(choice("plane_stress", "plane_strain", "axisymmetric", "plate"), "plane_stress")
    """The part is in plane stress or plane strain, a body of revolution about the y-axis, or a plate that bends too."""
    thickness: float = key(_thickness, _DefaultThickness(1.0))
    """The part is this thick across its plane. If no thickness is given, a STEP plate brings its own."""
    outline: Sequence[Corner] | None = key(_corners, None)
    """The region has these corners, in either sense of rotation. Each is a Corner or a point."""
    file: Drawing | None = key(drawing, None)
    """The region is read from the DXF drawing, or the STEP face or plate, of this name."""
    cutouts: Sequence[Cutout] = key(rules.tables(Cutout), ())
    """These shapes are removed. They may cross the outline and each other."""
    units: str | None = key(_unit_among(METRES), None)
    """The problem's lengths are in this unit. A drawing in another unit is converted to it."""
    stress_free_temperature: float | None = key(finite, None)
    """The part has no thermal strain where the solved temperature is this. The default is 0."""
    slit: bool = field(default=False, repr=False)
    """A closed patch stays slit open if this is true. The problem sets it if it names a side that would be sewn."""
    part: Point | None = key(rules.point, None)
    """In a drawing of several parts, the region is the part that holds this point. The point is in `units`."""
    layers: Sequence[str] | None = key(_layers, None)
    """Only these layers of a DXF drawing hold the outline."""
    drawn_in: str | None = key(_unit_among(DRAWING_METRES), None)
    """The drawing's numbers are in this unit, whatever the file says."""
    flush: bool = key(rules.flag, False)
    """The materials of a plate share their bottom face if this is true, and otherwise their mid-plane."""

    @property
    def seam(self) -> int | None:
        """A closed patch is sewn into a ring along this parameter, 0 for u or 1 for v, unless it is slit."""
        return self.patch.closes_along if self.patch and not self.slit else None

    @property
    def revolved(self) -> bool:
        return self.model == "axisymmetric"

    @property
    def is_plate(self) -> bool:
        return self.model == "plate"

    @property
    def has_free_faces(self) -> bool:
        """This is true if the part is free to thin, so that each of its layers is in plane stress."""
        return self.model in ("plane_stress", "plate")

    @property
    def dimensions(self) -> int:
        """A displacement or a force has this many components."""
        return 3 if self.is_plate else 2

    @property
    def thickness_stated(self) -> bool:
        return not isinstance(self.thickness, _DefaultThickness)

    @property
    def four_sided(self) -> bool:
        """This is true of a rectangle or a patch without cutouts."""
        return bool(self.size or self.patch) and not self.cutouts

    def _conflicts(self) -> Iterator[str]:
        if len(self._given(REGION_KEYS)) != 1:
            yield "size or patch or outline or file: give exactly one of them."
        elif self.size and valid(self.size) and max(self.size) > _MOST_ASPECT * min(self.size):
            yield f"size has one side over {_MOST_ASPECT:,} times the other. Give both in the same unit."
        if self.file is None:
            for name in self._given(("part", "layers", "drawn_in")):
                yield f"{name} goes with file, since it says how to read a drawing. Remove it."
        elif self.layers and valid(self.file) and self.file.format == "step":
            yield "layers goes with a DXF drawing, and file is a STEP model. Remove it, and pick a body with part."
        if self.revolved and valid(self.thickness) and self.thickness != 1:
            yield 'thickness does not go with model = "axisymmetric", which takes the full turn. Remove it.'
        if self.flush is True and valid(self.model) and self.model != "plate":
            yield 'flush needs model = "plate", since a part with pockets on one side bends. Set that, or remove flush.'
        if valid(self.cutouts):
            count = sum(math.prod(cutout.count or (1,)) for cutout in self.cutouts)
            if count > _MOST_CUTOUTS:
                yield f"cutouts are {count:,} shapes, and the limit is {_MOST_CUTOUTS:,}. Leave out the small ones."
