"""`[[probes]]`: displacements that are reported by name, and that a run may limit or optimize."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name, place_conflicts
from bimat_iga.problem.rules import Point, Record, case_name, finite, key, valid
from bimat_iga.problem.tables.objective import FIGURES, figure_name

MOST_PROBES = 200  # each costs an adjoint solve if it has a limit, and a column of the history


def _name(value: Any) -> str:
    name = rules.identifier(value)
    if figure_name(name) in FIGURES:
        raise rules.refuse(value, "another name: an objective already has this one")
    return name


@dataclass(frozen=True)
class Probe(Record):
    """A probe reads the displacement along a direction: at a point, or as its mean over an edge."""

    name: str = key(_name)
    """The results report the probe under this name, and the objective may name it."""
    direction: tuple[float, ...] = key(rules.direction_in_space)
    """The displacement is read along this vector, whose length does not matter. In a plate it may have a z."""
    edge: str | None = key(edge_name, None)
    """The mean is taken over the edge of this name."""
    range: Point | None = key(rules.interval, None)
    """The mean is taken only between these two lengths along the edge."""
    point: Point | None = key(rules.point, None)
    """The displacement is read at this point, on the boundary or inside, and not over an edge."""
    near: Point | None = key(rules.point, None)
    """The mean is taken over the smooth edge, from corner to corner, that is nearest this point."""
    case: str | None = key(case_name, None)
    """The probe reads this load case. It may be absent if there is only one case, or one without a name."""
    min: float | None = key(finite, None)
    """The optimizer keeps the reading at or above this."""
    max: float | None = key(finite, None)
    """The optimizer keeps the reading at or below this."""
    segment: Point | None = key(rules.point, None)
    """The mean is taken over the one line, arc or spline that is nearest this point."""

    def _conflicts(self) -> Iterator[str]:
        yield from place_conflicts(self, self.point)
        if self.min is not None and self.max is not None and valid(self.min, self.max) and self.min > self.max:
            yield f"min is {self.min:g}, above max. Give {self.max:g} or less."
