"""The body: the elements of a mesh that are analysed.

The mesher covers the whole domain, holes included. The body leaves out the elements in holes, and the islands: pieces
of solid that are connected to nothing, and would make the matrix singular.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np

from bimat_iga.meshing.boundary import Ranges, covered
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.splines.measure import Measure
from bimat_iga.splines.mesh import Connectivity, SplineMesh

T = TypeVar("T")
Loaded = dict[str, Ints]
"""This maps the key of an entry, such as "loads[0]", to the connected pieces of solid that it acts on. A hole is −1."""


class Attached(NamedTuple):
    """The solid that belongs to the part."""

    elements: Mask
    """The (elements,) mask of that solid in the whole mesh."""
    islands: int
    """The number of pieces of solid that do not belong to the part."""


@dataclass(frozen=True, eq=False)
class Body:
    """A body depends on the mesh's connectivity alone, so it serves every design that shares that."""

    connectivity: Connectivity
    measure: Measure
    elements: Mask
    """The mask of the body's elements in the whole mesh."""
    islands: int
    """The number of the pieces of solid that were dropped."""
    functions: Ints | slice
    """The indices of the body's control points in the whole mesh."""
    rim: Mask | slice
    """The mask of the body's boundary edges among those of the whole mesh."""
    _found: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def once(self, find: Callable[..., T], *arguments: Any) -> T:
        """Call find(*arguments) for the first design, and give all later designs of this body the same answer."""
        if find not in self._found:
            self._found[find] = find(*arguments)
        return self._found[find]

    def of(self, whole: SplineMesh) -> SplineMesh:
        """Return the body's part of a design's whole mesh."""
        points, places = whole.control_points[self.functions], whole.boundary_places[self.rim]
        return SplineMesh(self.connectivity, points, places, self.measure)


def body_of(whole: SplineMesh, measure: Measure, attached: Attached | None) -> Body:
    """Make the body of the attached elements. For a problem without holes, `attached` is None and all elements stay."""
    if attached is None:
        return Body(whole.connectivity, measure, np.ones(len(whole.materials), bool), 0, slice(None), slice(None))
    connectivity, functions, rim = whole.connectivity.select(attached.elements)
    return Body(connectivity, measure, attached.elements, attached.islands, functions, rim)


def pieces_of(mesh: SplineMesh) -> Ints:
    """Number the (elements,) of a body's mesh by their connected piece of solid."""
    return mesh.connectivity.components(np.ones(len(mesh.materials), bool))


def require_solid(loaded: Loaded) -> None:
    """Refuse an entry that acts on a hole."""
    for key, pieces in loaded.items():
        if (pieces < 0).any():
            raise LoadPathError(f"{key} acts on a hole. Move the hole, or limit its range.")


def attached_to_edges(whole: SplineMesh, pieces: Ints, edges: Iterable[Ranges], loaded: Loaded) -> Attached:
    """Keep the pieces of solid that touch these edges, or failing that the outline, or failing that all.

    This is the rule of a field that needs no supports. `pieces` numbers the (elements,), with −1 in holes. The pieces
    that are `loaded` stay in any case.
    """
    require_solid(loaded)
    solid = pieces >= 0
    if not solid.any():
        raise LoadPathError("Holes leave no solid. Change the design.")
    on_outline = pieces[whole.connectivity.boundary // 4]
    on_edges = on_outline[covered(whole, [part for ranges in edges for part in ranges])]
    touching = next(choice for choice in (on_edges, on_outline, pieces) if (choice >= 0).any())
    attached = solid & np.isin(pieces, np.concatenate([touching, *loaded.values()]))
    return Attached(attached, len(np.unique(pieces[solid & ~attached])))
