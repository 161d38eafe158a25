"""`[[loads]]`: what acts on the part, in one or more load cases."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.domain import EDGES
from bimat_iga.problem.rules import Point, Record, choice, finite, key
from bimat_iga.runtime.arrays import Floats


@dataclass(frozen=True)
class Load(Record):
    """A `traction` may be a function that takes one point (x, y) and returns (tx, ty)."""

    edge: str | None = key(choice(*EDGES), None)
    """Where `traction` and `pressure` act."""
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
    case: str = key(lambda value: rules.text(value).strip(), "default")
    """Loads of one case act together."""

    def _conflicts(self) -> Iterator[str]:
        on_edge = self.traction is not None or self.pressure is not None
        if not on_edge and self.body_force is None and self.temperature_change is None:
            yield "traction is missing. Give traction, pressure, body_force or temperature_change."
        elif on_edge and self.edge is None:
            yield f"edge is missing. Give one of: {', '.join(EDGES)}."
        elif not on_edge and (self.edge is not None or self.range is not None):
            yield "edge and range go with traction or pressure. Remove them: this load acts everywhere."
