"""Elements to work on, with the values that the symbols of an integrand take there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from bimat_iga.forms.language import Expr
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.pull_back import in_plane_terms, not_solved
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.measure import Measure
from bimat_iga.splines.mesh import SplineMesh

Constants = Mapping[str, float | Floats]
"""By name, one number or (elements,) numbers for the whole mesh. A constant that is not named is zero."""
Follows = Mapping[str, Callable[["ElementBatch", Floats], Floats]]
"""For each field that is sampled at the elements' points, how a gradient by its net becomes one by their net."""


@dataclass(frozen=True, eq=False)
class ElementBatch:
    elements: Ints
    """(n,) their numbers in the mesh."""
    nodes: Ints
    """(n, 16) their Bézier nodes."""
    on_sides: bool
    """Whether each stands for one of its sides, and is turned so that this side is η = 0."""
    fields: Mapping[str, Floats]
    """Bézier coefficients by name: (nodes, components) for a continuous field, or (n, 16, components)."""
    constants: Constants = field(default_factory=dict)
    follows: Follows = field(default_factory=dict)
    measure: Measure | None = None
    """It turns areas and lengths into the part's volumes and surfaces. Without one, integrals are over the plane."""
    chain: tuple[Physics, ...] = ()
    """The physics that say what an integrand's quantities are."""

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, which: Mask | Ints | slice) -> "ElementBatch":
        fields = {name: values[which] if values.ndim == 3 else values for name, values in self.fields.items()}
        return replace(self, elements=self.elements[which], nodes=self.nodes[which], fields=fields)

    @property
    def over(self) -> str:
        """What an integral over the batch is taken with: "length" or "area"."""
        return "length" if self.on_sides else "area"

    def net(self, name: str) -> Floats:
        """(n, 16, components) Bézier coefficients of a field."""
        if name not in self.fields:
            raise not_solved(f"the field {name}")
        values = self.fields[name]
        return values if values.ndim == 3 else values.take(self.nodes, axis=0)

    def constant(self, name: str) -> Floats:
        """(n,) values of a constant."""
        values = np.asarray(self.constants.get(name, 0.0), float)
        return values.take(self.elements) if values.ndim else np.full(len(self), values)

    def written_out(self, integrand: Expr, over: str) -> Expr:
        """The integrand in fields and constants alone, for a sum over the plane's "area", "length" or "points"."""
        return in_plane_terms(integrand, self.chain, None if over == "points" else self.measure)

    def unweighted(self) -> "ElementBatch":
        """Return the batch for integrals over the plane itself, with no thickness and no revolution."""
        return replace(self, measure=None)

    def with_fields(self, **fields: Floats) -> "ElementBatch":
        return replace(self, fields={**self.fields, **fields})

    def with_constants(self, **constants: float | Floats) -> "ElementBatch":
        return replace(self, constants={**self.constants, **constants})

    def following(self, **follows: Callable[["ElementBatch", Floats], Floats]) -> "ElementBatch":
        return replace(self, follows={**self.follows, **follows})


def _on_mesh(mesh: SplineMesh, elements: Ints, nodes: Ints, on_sides: bool) -> ElementBatch:
    geometry, constants = {"x": mesh.node_points}, {"thickness": mesh.measure.thickness}
    return ElementBatch(elements, nodes, on_sides, geometry, constants, measure=mesh.measure)


def on_elements(mesh: SplineMesh, elements: Ints | None = None) -> ElementBatch:
    """These elements, or all, with their geometry."""
    nodes = mesh.connectivity.nodes
    if elements is None:
        return _on_mesh(mesh, np.arange(len(nodes)), nodes, on_sides=False)
    return _on_mesh(mesh, elements, nodes.take(elements, axis=0), on_sides=False)


def on_sides(mesh: SplineMesh, sides: Ints) -> ElementBatch:
    """Make a batch of the elements at these sides, each turned so that its side is η = 0."""
    return _on_mesh(mesh, sides // 4, mesh.connectivity.side_nodes(sides), on_sides=True)


def uniform(vector: ArrayLike, batch: ElementBatch | Ints) -> Floats:
    """Return the (n, 16, 2) Bézier coefficients of a field that equals this vector on all n elements."""
    return np.broadcast_to(np.asarray(vector, float), (len(batch), 16, 2))


@dataclass(frozen=True, eq=False)
class Form:
    """An integrand that holds a test function, and the elements or sides over which it is integrated."""

    integrand: Expr
    batch: ElementBatch

    @property
    def written_out(self) -> Expr:
        return self.batch.written_out(self.integrand, self.batch.over)

    def within(self, elements: Mask) -> "Form":
        """The part of the integral that lies on the marked (elements,) of the mesh."""
        chosen = elements[self.batch.elements]
        return self if chosen.all() else replace(self, batch=self.batch[chosen])


def add_at(sums: Floats, nodes: Ints, values: Floats) -> None:
    """Add (n, 16, components) values to the (nodes, components) sums at their (n, 16) nodes."""
    for component in range(sums.shape[1]):
        np.add.at(sums[:, component], nodes.ravel(), values[..., component].ravel())
