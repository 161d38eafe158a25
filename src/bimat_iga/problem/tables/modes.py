"""`[vibration]`, `[buckling]` and `[[masses]]`: the modes that are asked for, and the masses that the part carries."""

from collections.abc import Iterator
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, key, positive, whole

MOST_MODES = 100  # Each mode takes about five solves, and a field in the ParaView file.


@dataclass(frozen=True)
class Vibration(Record):
    modes: int = key(whole(1, MOST_MODES), 6)
    """This many natural frequencies are found, from the lowest."""


@dataclass(frozen=True)
class Buckling(Record):
    modes: int = key(whole(1, MOST_MODES), 6)
    """This many positive buckling factors are found, from the lowest of all load cases."""
    lateral: bool | None = key(rules.flag, None)
    """If this is false, a plane part is not checked for buckling out of its plane, as when walls guide it."""


@dataclass(frozen=True)
class CarriedMass(Record):
    """A carried mass lies evenly along an edge. It vibrates with the part and has weight, but no stiffness."""

    edge: str | None = key(edge_name, None)
    """The mass lies on the edge of this name."""
    range: Point | None = key(rules.interval, None)
    """The mass lies only between these two lengths along its edge."""
    mass: float = key(positive)
    """This is the total mass, and not a mass per length."""
    near: Point | None = key(rules.point, None)
    """The mass lies on the smooth edge, from corner to corner, that is nearest this point."""
    point: Point | None = key(rules.point, None)
    """The mass lies around this point of the outline, on a fiftieth of the part's longer side."""
    segment: Point | None = key(rules.point, None)
    """The mass lies on the one line, arc or spline that is nearest this point."""

    def _conflicts(self) -> Iterator[str]:
        yield from place_conflicts(self, self.point)
