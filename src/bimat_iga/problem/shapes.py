"""The plane figures with which a problem marks a region."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import material_name
from bimat_iga.problem.rules import Point, Record, choice, finite, key, listing, pair, positive, valid, whole

MOST_CORNERS = 10_000  # far more than a level set can resolve
_MOST_CIRCLES = 100  # each way: five knot spans to a circle on the finest level set
_corners = listing(rules.point, f"from 3 to {MOST_CORNERS:,} points [x, y]", 3, MOST_CORNERS)
SHAPE_KEYS = {
    "circle": ("center", "radius"),
    "ellipse": ("center", "radii"),
    "rectangle": ("center", "size"),
    "polygon": ("points",),
    "grid": ("count", "radius"),
}


@dataclass(frozen=True)
class Shape(Record):
    """A circle, an ellipse, a rectangle, a polygon, or a grid of circles. `angle` is in degrees."""

    kind: str = key(choice(*SHAPE_KEYS))
    """Which shape it is, and so which other keys it takes."""
    center: Point | None = key(rules.point, None)
    """Of a circle, an ellipse or a rectangle."""
    radius: float | None = key(positive, None)
    """Of a circle, or of each circle of a grid."""
    radii: Point | None = key(pair(positive), None)
    """An ellipse's half axes along x and y, before it is turned."""
    size: Point | None = key(pair(positive), None)
    """A rectangle's width and height, before it is turned."""
    angle: float = key(finite, 0.0)
    """Turns an ellipse or a rectangle counter-clockwise about its centre."""
    points: Sequence[Point] | None = key(_corners, None)
    """A polygon's corners."""
    count: tuple[int, int] | None = key(rules.pair_or_one(whole(1, _MOST_CIRCLES)), None)
    """A grid's circles along x and y; one number serves for both."""
    material: str | None = key(material_name, None)
    """What a shape of the start holds; the second material if absent."""

    def _conflicts(self) -> Iterator[str]:
        if not valid(self.kind):
            return
        needed = SHAPE_KEYS[self.kind]
        for name in ("center", "radius", "radii", "size", "points", "count"):
            if (getattr(self, name) is None) == (name in needed):
                fault = "is missing" if name in needed else "does not belong here"
                yield f"{name} {fault}. Kind {self.kind} takes {' and '.join(needed)}."
        if self.angle and self.kind in ("polygon", "grid"):
            yield f"angle does not turn a {self.kind}. Remove it."
