"""The plane figures with which a problem marks a region."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import material_name
from bimat_iga.problem.rules import Point, Record, choice, finite, key, listing, pair, positive, valid, whole

MOST_CORNERS = 10_000  # far more than a level set can resolve
_MOST_CIRCLES = 100  # A grid of so many each way has five knot spans to a circle on the finest level set.
_corners = listing(rules.point, f"from 3 to {MOST_CORNERS:,} points [x, y]", 3, MOST_CORNERS)
SHAPE_KEYS = {
    "circle": ("center", "radius"),
    "ellipse": ("center", "radii"),
    "rectangle": ("center", "size"),
    "polygon": ("points",),
    "grid": ("count", "radius"),
}
DIMENSION_KEYS = ("center", "radius", "radii", "size", "points", "count")


@dataclass(frozen=True)
class Shape(Record):
    """A shape is a circle, an ellipse, a rectangle, a polygon, or a grid of circles."""

    kind: str = key(choice(*SHAPE_KEYS))
    """The kind of shape decides which other keys it needs, as `SHAPE_KEYS` lists."""
    center: Point | None = key(rules.point, None)
    """A circle, an ellipse or a rectangle has its centre here."""
    radius: float | None = key(positive, None)
    """A circle, or each circle of a grid, has this radius."""
    radii: Point | None = key(pair(positive), None)
    """An ellipse has these semi-axes along x and y, before it is rotated."""
    size: Point | None = key(pair(positive), None)
    """A rectangle has this width and height, before it is rotated."""
    angle: float = key(finite, 0.0)
    """An ellipse or a rectangle is rotated counter-clockwise about its centre by this many degrees."""
    points: Sequence[Point] | None = key(_corners, None)
    """A polygon has these corners."""
    count: tuple[int, int] | None = key(rules.pair_or_one(whole(1, _MOST_CIRCLES)), None)
    """A grid has this many circles along x and y. One number serves for both."""
    material: str | None = key(material_name, None)
    """A shape of the starting design holds this material, by default the second one."""

    def _conflicts(self) -> Iterator[str]:
        if not valid(self.kind):
            return
        needed = SHAPE_KEYS[self.kind]
        cure = f"Kind {self.kind} takes {' and '.join(needed)}."
        given = self._given(DIMENSION_KEYS)
        for name in DIMENSION_KEYS:
            if name in needed and name not in given:
                yield f"{name} is missing. {cure}"
            elif name in given and name not in needed:
                yield f"{name} does not belong here. {cure}"
        if self.angle and self.kind in ("polygon", "grid"):
            yield f"angle does not turn a {self.kind}. Remove it."
