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
    """The mean displacement along a direction, over an edge or at a point."""

    name: str = key(_name)
    """Its name in the results, and for the objective."""
    direction: Point = key(rules.direction)
    """Its length does not matter."""
    edge: str | None = key(edge_name, None)
    """The edge over which the mean is taken."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that counts, as lengths along it."""
    point: Point | None = key(rules.point, None)
    """Instead of `edge`: a point on the boundary or inside."""
    near: Point | None = key(rules.point, None)
    """Instead of `edge`: the smooth edge nearest this point."""
    case: str | None = key(case_name, None)
    """The load case. It may be absent if there is only one, or one without a name."""
    min: float | None = key(finite, None)
    """The least that a run allows."""
    max: float | None = key(finite, None)
    """The most that a run allows."""

    def _conflicts(self) -> Iterator[str]:
        yield from place_conflicts(self, self.point)
        if self.min is not None and self.max is not None and valid(self.min, self.max) and self.min > self.max:
            yield f"min is {self.min:g}, above max. Give {self.max:g} or less."
