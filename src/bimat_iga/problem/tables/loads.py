"""`[[loads]]`: what acts on the part, in one or more load cases."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.places import EDGE_KEYS, edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, case_name, finite, key, positive
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.runtime.arrays import Floats

DEFAULT_CASE = "default"
_ON_EDGES = ("traction", "pressure", "force", "bearing")
_EVERYWHERE = ("body_force", "gravity", "temperature_change", "spin")
_PLACES = (*EDGE_KEYS, "range", "point", "width")


def case_fault(name: str | None, cases: Sequence[str]) -> str | None:
    """Say why a name picks none of the load cases, or return None. An absent name picks the only or default case."""
    if name is None and len(cases) > 1 and DEFAULT_CASE not in cases:
        return f"case is missing, and the problem has several. Name one of: {', '.join(cases)}."
    if name is not None and name not in cases:
        return f"case is {name!r}. {rules.nearest(name, cases)}"
    return None


def _traction(value: Any) -> Any:
    return value if callable(value) else rules.point(value)


@dataclass(frozen=True)
class Load(Record):
    """A load acts on an edge, at a point or on all solid, in one load case."""

    edge: str | None = key(edge_name, None)
    """The load acts on the edge of this name. A pressure may act on "interface", the walls of the designed holes."""
    range: Point | None = key(rules.interval, None)
    """The load acts only between these two lengths along its edge, counted from its left or lower end."""
    traction: Point | Callable[[Floats], Sequence[float]] | None = key(_traction, None)
    """A traction is a force per area of the edge's face. It may be a function from one point (x, y) to (tx, ty)."""
    pressure: float | None = key(finite, None)
    """A pressure is a normal force per area of the edge's face. A positive one pushes inward."""
    body_force: Point | None = key(rules.point, None)
    """A body force is a force per volume, on all solid."""
    temperature_change: float | None = key(finite, None)
    """The whole part is this much warmer than in its stress-free state."""
    case: str = key(case_name, DEFAULT_CASE)
    """Loads of one case act together."""
    near: Point | None = key(rules.point, None)
    """The load acts on the smooth edge, from corner to corner, that is nearest this point."""
    force: Point | None = key(rules.point, None)
    """This total force is distributed evenly over the edge, or around `point`."""
    point: Point | None = key(rules.point, None)
    """The `force` acts at this point, and not on an edge. Inside the domain it is a true point force."""
    width: float | None = key(positive, None)
    """This length of the outline around `point` takes the force. The default is a fiftieth of the part's size."""
    bearing: Point | None = key(rules.point, None)
    """A pin pushes on a round hole with this total force, as a cosine pressure on half of the hole."""
    gravity: Point | None = key(rules.point, None)
    """This acceleration acts on each material in proportion to its density."""
    spin: float | None = key(finite, None)
    """An axisymmetric part rotates about its axis with this angular velocity, in radians per time."""
    segment: Point | None = key(rules.point, None)
    """The load acts on the one line, arc or spline that is nearest this point."""

    @property
    def has_force(self) -> bool:
        """This is true if the entry applies a force that is not zero. A change of temperature does not count."""
        if self.pressure or self.spin or callable(self.traction):
            return True
        vectors = self.traction, self.body_force, self.force, self.bearing, self.gravity
        return any(any(vector) for vector in vectors if vector is not None)

    def _conflicts(self) -> Iterator[str]:
        kinds, places = self._given(_ON_EDGES), self._given(_PLACES)
        if not kinds and not self._given(_EVERYWHERE):
            yield f"traction is missing. Give one of: {', '.join(_ON_EDGES + _EVERYWHERE)}."
        elif not kinds:
            if places:
                yield f"{places[0]} goes with traction, pressure or force. Remove it: this load acts everywhere."
        elif not self._given((*EDGE_KEYS, "point")):
            yield 'edge is missing. Name one, such as "right", or give near, segment or point.'
        elif self.edge == INTERFACE:
            if others := [name for name in kinds + places if name not in ("pressure", "edge")]:
                yield f'{others[0]} does not go with edge = "{INTERFACE}", which takes only a pressure. Remove it.'
        else:
            yield from place_conflicts(self, self.point)
            if self.point is not None and kinds != ["force"]:
                yield "point goes with force alone. Give the total force there, or an edge instead of the point."
            if self.width is not None and self.point is None:
                yield "width goes with point. Remove it, or limit an edge with range."
            if self.bearing is not None and len(kinds) > 1:
                yield f"bearing acts on half of the hole, and {kinds[0]} on all of it. Give each its own [[loads]]."
            if self.bearing == (0, 0):
                yield "bearing is zero, so it has no half of the hole to push on. Give a force, or remove the load."
