"""`[[loads]]`: what acts on the part, in one or more load cases."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.places import EDGE_KEYS, edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, case_name, finite, flag, key, positive, valid
from bimat_iga.problem.shapes import Shape
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.runtime.arrays import Floats

DEFAULT_CASE = "default"
_ON_EDGES = ("traction", "pressure", "force", "bearing", "torque")
_EVERYWHERE = ("body_force", "gravity", "temperature_change", "spin", "face_pressure")
_PLACES = (*EDGE_KEYS, "range", "point", "width", "travel")
_INTERVALS = 4, 15
"""A travelling load is first solved at positions one width apart, but with this many intervals at least and at most."""
_BAY = 12
"""A layout is found for positions that are about this many member widths apart. Closer ones get a gray fan of faint
members, from which no layout can be cut."""
_LONGEST_TRAVEL = 500  # in widths: the mesh and the search for the worst position both grow with it


class Case(str):
    """A case is the name of one load case that is solved. A travelling load makes one at each of its positions."""

    stated: str
    """The loads and the supports call it by this name, which is the same at all positions."""
    position: float | None = None
    """The middle of the travelling load is at this length along its edge."""
    weight: float = 1.0
    """A sum over the cases counts it with this weight, so that the positions of a load count as their mean."""


def stated_name(case: str) -> str:
    """Return the name by which a problem's entries refer to a load case."""
    return case.stated if isinstance(case, Case) else case


def solved_cases(name: str, loads: Sequence["Load"]) -> Iterator[Case]:
    """List the cases that are solved for one stated name: itself, or one for each position of its travelling load."""
    positions = next((load.positions for load in loads if load.travel and load.acts_in(name)), ())
    if not positions:
        case = Case(name)
        case.stated = name
        yield case
        return
    # The weights are those of the trapezoidal rule: each position counts up to halfway to its neighbours.
    borders = np.convolve([positions[0], *positions, positions[-1]], [0.5, 0.5], "valid")
    for position, length in zip(positions, np.diff(borders), strict=True):
        case = Case(f"{name} at {position:.6g}")
        case.stated, case.position = name, position
        case.weight = length / np.ptp(borders) if length else 1.0
        yield case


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
    """A load acts on an edge, at a point or on all solid, in one load case or in all."""

    edge: str | None = key(edge_name, None)
    """The load acts on the edge of this name. A pressure may act on "interface", the walls of the designed holes."""
    range: Point | None = key(rules.interval, None)
    """The load acts only between these two lengths along its edge, counted from its left or lower end."""
    traction: Point | Callable[[Floats], Sequence[float]] | None = key(_traction, None)
    """A traction is a force per area of the edge's face. It may be a function from one point (x, y) to (tx, ty)."""
    pressure: float | None = key(finite, None)
    """A pressure is a normal force per area of the edge's face. A positive one pushes inward."""
    body_force: tuple[float, ...] | None = key(rules.vector, None)
    """A body force is a force per volume, on all solid."""
    temperature_change: float | None = key(finite, None)
    """The whole part is this much warmer than in its stress-free state."""
    case: str = key(case_name, DEFAULT_CASE)
    """Loads of one case act together."""
    near: Point | None = key(rules.point, None)
    """The load acts on the smooth edge, from corner to corner, that is nearest this point."""
    force: tuple[float, ...] | None = key(rules.vector, None)
    """This total force is distributed evenly over the edge, or around `point`. In a plate it may have a z."""
    point: Point | None = key(rules.point, None)
    """The `force` acts at this point, and not on an edge. Inside the domain it is a true point force."""
    width: float | None = key(positive, None)
    """This length of the outline around `point` takes the force. The default is a fiftieth of the part's size.
    A travelling load must state it."""
    bearing: Point | None = key(rules.point, None)
    """A pin pushes on a round hole with this total force, as a cosine pressure on half of the hole."""
    gravity: tuple[float, ...] | None = key(rules.vector, None)
    """This acceleration acts on each material in proportion to its density."""
    spin: float | None = key(finite, None)
    """The part rotates with this angular velocity, in radians per time: about `center`, or about its own axis."""
    segment: Point | None = key(rules.point, None)
    """The load acts on the one line, arc or spline that is nearest this point."""
    torque: float | None = key(finite, None)
    """This counter-clockwise moment acts on the edge, with no net force. Its traction grows with the distance from the
    edge's centroid."""
    center: Point | None = key(rules.point, None)
    """A plane part spins about this point. The default is `design.center`, or the middle of the bounding box.
    A torque has the same moment about every point, so this does not change it."""
    always: bool = key(flag, False)
    """If this is true, the load acts in every load case."""
    travel: Point | None = key(rules.interval, None)
    """The middle of the `force` may stand anywhere between these two lengths along its edge."""
    solved_positions: tuple[float, ...] = field(default=(), compare=False, repr=False)
    """The search for a travelling load's worst positions sets these. They are no key of the problem."""
    face_pressure: float | None = key(finite, None)
    """This pressure pushes on the face of a plate along −z: on all solid, or on that within `region`."""
    region: Shape | None = key(rules.table(Shape), None)
    """The `face_pressure` acts only within this shape."""

    def along_z(self, name: str) -> float:
        """Return the component along z of the `force`, the `gravity` or the `body_force`."""
        return sum((getattr(self, name) or ())[2:], 0.0)

    def acts_in(self, case: str) -> bool:
        return self.always or self.case == stated_name(case)

    @property
    def positions(self) -> tuple[float, ...]:
        """A travelling load is solved with its middle at these rising lengths along its edge."""
        if not self.travel or not self.width:
            return ()
        first, last = self.travel
        if self.solved_positions and first <= self.solved_positions[0] and self.solved_positions[-1] <= last:
            return self.solved_positions
        intervals = int(np.clip(math.ceil((last - first) / self.width), *_INTERVALS))
        # The inner positions lie a quarter off an even division, so that a symmetric design feels twice as many.
        inner = first + (last - first) * (np.arange(intervals) + 0.75) / (intervals + 1)
        return first, *inner.tolist(), last

    def for_layout(self, member_width: float) -> "Load":
        """Return the load for a first stage whose members have this width. If it travels, it gets few positions."""
        if not self.travel:
            return self
        bays = (self.travel[1] - self.travel[0]) / (_BAY * member_width)
        intervals = 2 * max(math.ceil(bays / 2 - 0.25), 1)  # One position is in the middle.
        return replace(self, solved_positions=tuple(np.linspace(*self.travel, intervals + 1).tolist()))

    @property
    def has_force(self) -> bool:
        """This is true if the entry applies a force that is not zero. A change of temperature does not count."""
        if self.pressure or self.face_pressure or self.spin or self.torque or callable(self.traction):
            return True
        vectors = self.traction, self.body_force, self.force, self.bearing, self.gravity
        return any(any(vector) for vector in vectors if vector is not None)

    def _travel_conflicts(self) -> Iterator[str]:
        if self._given((*_ON_EDGES, *_EVERYWHERE)) != ["force"]:
            yield "travel goes with force alone. Give any other load its own [[loads]]."
        for name in self._given(("range", "point")):
            yield f"{name} does not go with travel, which says where on an edge the load may stand. Remove it."
        if self.width is None:
            yield "width is missing. Say how long a stretch of the edge the travelling force presses on."
        elif self.travel and valid(self.travel, self.width) and np.ptp(self.travel) > _LONGEST_TRAVEL * self.width:
            yield f"width is too small for its travel. Give at least {np.ptp(self.travel) / _LONGEST_TRAVEL:.6g}."

    def _conflicts(self) -> Iterator[str]:
        kinds, places = self._given(_ON_EDGES), self._given(_PLACES)
        if self.always is True and self.case != DEFAULT_CASE:
            yield "case does not go with always = true, which acts in every case. Remove one of them."
        if self.center is not None and not self._given(("spin", "torque")):
            yield "center goes with spin or torque. Remove it."
        if self.region is not None and self.face_pressure is None:
            yield "region goes with face_pressure. Remove it, or place a load on an edge with edge and range."
        elif self.region and valid(self.region) and (self.region.kind == "grid" or self.region.material):
            yield "region is one shape, whatever materials lie in it. Give no grid, and no material."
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
            if self.travel is not None:
                yield from self._travel_conflicts()
            elif self.width is not None and self.point is None:
                yield "width goes with point or travel. Remove it, or limit an edge with range."
            if self.bearing is not None and len(kinds) > 1:
                other = next(kind for kind in kinds if kind != "bearing")
                yield f"bearing acts on half of the hole, and {other} on all of it. Give each its own [[loads]]."
            if self.bearing == (0, 0):
                yield "bearing is zero, so it has no half of the hole to push on. Give a force, or remove the load."
