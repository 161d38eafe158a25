"""The keys that say where an entry such as a support or a load acts, and the checks on them that need no outline."""

from collections.abc import Iterator
from typing import Any, Protocol

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Point, nearest, shown
from bimat_iga.problem.tables.domain import EDGES, INTERFACE, Domain, edge_key

EDGE_KEYS = ("edge", "near", "segment")
"""An entry picks its edge with one of these keys."""
OFF_DOMAIN = "point lies outside the domain. Move it inside, or onto the boundary."
NO_WALLS = (
    f'edge is "{INTERFACE}", the walls of designed holes, but no material is a hole. '
    "Give one void = true, or name an edge of the outline."
)
_ROUNDING = 1e-9  # A place may lie beyond a rectangle by this share of its side.


class OnEdge(Protocol):
    """An entry that picks an edge of the outline with one of `EDGE_KEYS`, and may limit it to a `range`."""

    @property
    def edge(self) -> str | None: ...
    @property
    def near(self) -> Point | None: ...
    @property
    def segment(self) -> Point | None: ...
    @property
    def range(self) -> Point | None: ...


def edge_name(value: Any) -> str:
    """Check the value of an `edge` key. A built-in name gets its one spelling, and a user's name stays as typed."""
    name = " ".join(rules.text(value).split())
    if not edge_key(name):
        raise rules.refuse(value, 'the name of an edge, such as "left"')
    return edge_key(name) if edge_key(name) in (*EDGES, INTERFACE) else name


def on_outline(entry: OnEdge) -> bool:
    """Tell whether the entry picks an edge of the outline, and not a point, the designed holes or the whole solid."""
    return entry.near is not None or entry.segment is not None or entry.edge not in (None, INTERFACE)


def place_conflicts(entry: OnEdge, point: Point | None) -> Iterator[str]:
    """Yield the faults of an entry that needs exactly one place, which does not move with the design."""
    given = [place for place in (entry.edge, entry.near, entry.segment, point) if place is not None]
    if len(given) != 1:
        yield "edge or point or near or segment: give exactly one of them."
    elif entry.range is not None and point is not None:
        yield "range needs an edge. Remove it, or give edge instead of point."
    elif entry.edge == INTERFACE:
        yield f'edge is "{INTERFACE}", which moves with the design and takes only a pressure. Name a fixed edge.'


def placement_faults(domain: Domain, name: str, entry: OnEdge, point: Point | None) -> Iterator[str]:
    """Yield the faults of a place on a whole rectangle or patch. Other domains are checked once their outline is built.

    `name` is the entry's key in messages, such as "loads[0]".
    """
    if not domain.four_sided:
        return
    if entry.edge and entry.edge not in (*EDGES, INTERFACE):
        yield f"{name}.edge is {shown(entry.edge)}. {nearest(entry.edge, EDGES)}"
    if not domain.size:
        return
    if entry.edge in EDGES and entry.range:
        width, height = domain.size
        length = width if entry.edge in ("bottom", "top") else height
        if entry.range[1] > length * (1 + _ROUNDING):
            yield f"{name}.range runs off the {entry.edge} edge. Keep it between 0 and {length:.10g}."
    if point:
        shares = [coordinate / side for coordinate, side in zip(point, domain.size, strict=True)]
        if min(shares) < -_ROUNDING or max(shares) > 1 + _ROUNDING:
            yield f"{name}.{OFF_DOMAIN}"
