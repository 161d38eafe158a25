"""`[[supports]]`: where the part is held."""

from collections.abc import Iterator
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.domain import EDGES
from bimat_iga.problem.rules import Point, Record, choice, key


@dataclass(frozen=True)
class Support(Record):
    """Holds the `fix` components at zero along an edge, a range of it, or at a point."""

    edge: str | None = key(choice(*EDGES), None)
    """The edge that is held."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that is held, as lengths along it."""
    point: Point | None = key(rules.point, None)
    """Instead of `edge`: a point on the boundary or inside."""
    fix: str = key(choice("x", "y", "xy"))
    """The components of the displacement that are held."""

    def _conflicts(self) -> Iterator[str]:
        if (self.edge is None) == (self.point is None):
            yield "edge or point: give exactly one of them."
        elif self.range is not None and self.edge is None:
            yield "range needs an edge. Remove it from a point support."
