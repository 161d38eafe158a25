"""Where a support, a load or a probe acts: on an edge, on a range of it, or at a point."""

from collections.abc import Iterator
from typing import Any, Protocol

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Point, nearest, shown
from bimat_iga.problem.tables.domain import EDGES, INTERFACE, Domain, edge_key

OFF_DOMAIN = "point lies outside the domain. Move it inside, or onto the boundary."
NO_WALLS = (
    f'edge is "{INTERFACE}", the walls of designed holes, but no material is a hole. '
    "Give one void = true, or name an edge of the outline."
)
_ROUNDING = 1e-9  # of a side of a rectangle


class OnEdge(Protocol):
    """The keys with which an entry names a part of the outline."""

    @property
    def edge(self) -> str | None: ...
    @property
    def near(self) -> Point | None: ...
    @property
    def range(self) -> Point | None: ...


def edge_name(value: Any) -> str:
    """The built-in names get one spelling. A user's name stays as it was typed."""
    name = " ".join(rules.text(value).split())
    if not edge_key(name):
        raise rules.refuse(value, 'the name of an edge, such as "left"')
    return edge_key(name) if edge_key(name) in (*EDGES, INTERFACE) else name


def on_outline(entry: OnEdge) -> bool:
    return entry.near is not None or entry.edge not in (None, INTERFACE)


def place_conflicts(entry: OnEdge, point: Point | None) -> Iterator[str]:
    """The faults of an entry that needs one fixed place."""
    if sum(key is not None for key in (entry.edge, entry.near, point)) != 1:
        yield "edge or point or near: give exactly one of them."
    elif entry.range is not None and point is not None:
        yield "range needs an edge. Remove it, or give edge instead of point."
    elif entry.edge == INTERFACE:
        yield f'edge is "{INTERFACE}", which moves with the design and takes only a pressure. Name a fixed edge.'


def placement_faults(domain: Domain, name: str, entry: OnEdge, point: Point | None = None) -> Iterator[str]:
    """What can be told at once on a whole rectangle or patch. The rest is checked when the outline is known."""
    if not domain.four_sided:
        return
    if entry.edge and entry.edge not in (*EDGES, INTERFACE):
        yield f"{name}.edge is {shown(entry.edge)}. {nearest(entry.edge, EDGES)}"
    if not domain.size:
        return
    if entry.edge in EDGES and entry.range:
        length = domain.size[EDGES.index(entry.edge) % 2]
        if entry.range[1] > length * (1 + _ROUNDING):
            yield f"{name}.range runs off the {entry.edge} edge. Keep it between 0 and {length:.10g}."
    if point and not all(abs(x / side - 0.5) <= 0.5 + _ROUNDING for x, side in zip(point, domain.size, strict=True)):
        yield f"{name}.{OFF_DOMAIN}"
