"""`[vibration]`, `[buckling]` and `[[masses]]`: the modes that are asked for, and the masses that the part carries."""

from collections.abc import Iterator
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, key, positive, whole

MOST_MODES = 100  # each takes about five solves, and a field in the ParaView file


@dataclass(frozen=True)
class Vibration(Record):
    modes: int = key(whole(1, MOST_MODES), 6)
    """How many natural frequencies are found, from the lowest."""


@dataclass(frozen=True)
class Buckling(Record):
    modes: int = key(whole(1, MOST_MODES), 6)
    """How many positive factors of the loads are found, from the lowest of all load cases."""


@dataclass(frozen=True)
class CarriedMass(Record):
    """A mass that is spread evenly along an edge. It vibrates with the part and has weight, but no stiffness."""

    edge: str | None = key(edge_name, None)
    """The edge that carries it."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that does, as lengths along it."""
    mass: float = key(positive)
    """The total."""
    near: Point | None = key(rules.point, None)
    """Instead of `edge`: the smooth edge nearest this point."""
    point: Point | None = key(rules.point, None)
    """Instead of `edge`: a point of the outline, around which a fiftieth of the longer side carries it."""

    def _conflicts(self) -> Iterator[str]:
        yield from place_conflicts(self, self.point)
