"""`[[loads]]`: what acts on the part, in one or more load cases."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, case_name, finite, key, positive
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.runtime.arrays import Floats

DEFAULT_CASE = "default"
_ON_EDGES = ("traction", "pressure", "force", "bearing")
_EVERYWHERE = ("body_force", "gravity", "temperature_change", "spin")
_PLACES = ("edge", "near", "range", "point", "width")


def case_fault(name: str | None, cases: Sequence[str]) -> str | None:
    """Why a name does not pick one of the load cases. No name picks the only case, or the one that has none."""
    if name is None and len(cases) > 1 and DEFAULT_CASE not in cases:
        return f"case is missing, and the problem has several. Name one of: {', '.join(cases)}."
    if name is not None and name not in cases:
        return f"case is {name!r}. {rules.nearest(name, cases)}"
    return None


@dataclass(frozen=True)
class Load(Record):
    """A `traction` may be a function that takes one point (x, y) and returns (tx, ty)."""

    edge: str | None = key(edge_name, None)
    """Where the load acts. A pressure may also act on "interface", the walls of the designed holes."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that is loaded, as lengths along it."""
    traction: Point | Callable[[Floats], Sequence[float]] | None = key(
        lambda v: v if callable(v) else rules.point(v), None
    )
    """Force per area of the edge's face."""
    pressure: float | None = key(finite, None)
    """Force per area of the edge's face; positive pushes inward."""
    body_force: Point | None = key(rules.point, None)
    """Force per volume, on all solid."""
    temperature_change: float | None = key(finite, None)
    """Uniform, from the stress-free state."""
    case: str = key(case_name, DEFAULT_CASE)
    """Loads of one case act together."""
    near: Point | None = key(rules.point, None)
    """Instead of `edge`: the smooth edge nearest this point."""
    force: Point | None = key(rules.point, None)
    """A total force, spread evenly over the edge, or around `point`."""
    point: Point | None = key(rules.point, None)
    """Instead of `edge`: where `force` acts. Inside the domain it is a true point force."""
    width: float | None = key(positive, None)
    """The length of boundary around `point` that takes the force; a fiftieth of the longer side if absent."""
    bearing: Point | None = key(rules.point, None)
    """A pin's total force in a round hole: a pressure that varies as the cosine, on the half that it pushes."""
    gravity: Point | None = key(rules.point, None)
    """An acceleration, which acts on each material by its density."""
    spin: float | None = key(finite, None)
    """The angular velocity of an axisymmetric part about its axis, in radians per time."""

    @property
    def has_force(self) -> bool:
        """Whether it holds a load that is not zero, apart from a change of temperature."""
        vectors = self.traction, self.body_force, self.force, self.bearing, self.gravity
        return bool(self.pressure or self.spin) or any(callable(vector) or any(vector or ()) for vector in vectors)

    def _conflicts(self) -> Iterator[str]:
        kinds, places = self._given(_ON_EDGES), self._given(_PLACES)
        if not kinds and not self._given(_EVERYWHERE):
            yield f"traction is missing. Give one of: {', '.join(_ON_EDGES + _EVERYWHERE)}."
        elif not kinds:
            if places:
                yield f"{places[0]} goes with traction, pressure or force. Remove it: this load acts everywhere."
        elif not self._given(("edge", "near", "point")):
            yield 'edge is missing. Name one, such as "right", or give near or point.'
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
