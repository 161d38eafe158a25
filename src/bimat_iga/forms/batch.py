"""A batch is a set of elements, together with the values that an integrand's symbols take on them.

An integrand names its fields and constants, but holds no numbers. The batch supplies them. It stores a field as its net
on each element: the 16 coefficients of the bicubic Bézier patch. The geometry is the field "x". A `Form` pairs an
integrand with the batch over which it is integrated.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from bimat_iga.forms.language import Expr
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.pull_back import in_plane_terms, not_solved
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.measure import Measure
from bimat_iga.splines.mesh import SplineMesh

Constants = Mapping[str, float | Floats]
"""Constants map a name to one number, or to (elements,) numbers of the whole mesh. A missing constant is zero."""
Follows = Mapping[str, Callable[["ElementBatch", Floats], Floats]]
"""Some fields are functions of the position, and so change when the mesh moves. This maps the name of each to its chain
rule: a function that turns a gradient by the field's net into a gradient by the geometry's net."""


@dataclass(frozen=True, eq=False)
class ElementBatch:
    """A batch holds n elements of a mesh, or n sides of elements, with their fields and constants."""

    elements: Ints
    """The (n,) numbers of the elements in the mesh."""
    nodes: Ints
    """The (n, 16) numbers of each element's Bézier nodes."""
    on_sides: bool
    """Whether the integrals run over one side of each element. The nodes are then rotated to put it at η = 0."""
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
        """The batch integrates over "length" if it holds sides, and otherwise over "area"."""
        return "length" if self.on_sides else "area"

    def net(self, name: str) -> Floats:
        """Return the (n, 16, components) Bézier coefficients of a field on each element."""
        if name not in self.fields:
            raise not_solved(f"the field {name}")
        values = self.fields[name]
        return values if values.ndim == 3 else values.take(self.nodes, axis=0)

    def constant(self, name: str) -> Floats:
        """Return the (n,) values of a constant on each element."""
        values = np.asarray(self.constants.get(name, 0.0), float)
        return values.take(self.elements) if values.ndim else np.full(len(self), values)

    def written_out(self, integrand: Expr, over: str) -> Expr:
        """Replace each named quantity, such as the stress, by its formula in fields and constants.

        Over "area" or "length", the result includes the thickness or the factor 2π x. Over "points" it does not.
        """
        return in_plane_terms(integrand, self.chain, None if over == "points" else self.measure)

    def unweighted(self) -> "ElementBatch":
        """Return the batch for integrals over the plane itself, with no thickness and no revolution."""
        return replace(self, measure=None)

    def with_fields(self, **fields: Floats) -> "ElementBatch":
        return replace(self, fields={**self.fields, **fields})

    def with_constants(self, **constants: float | Floats) -> "ElementBatch":
        return replace(self, constants={**self.constants, **constants})

    def following(self, **follows: Callable[["ElementBatch", Floats], Floats]) -> "ElementBatch":
        """Return the batch with a chain rule for each of these fields, which depend on the position."""
        return replace(self, follows={**self.follows, **follows})


def _on_mesh(mesh: SplineMesh, elements: Ints, nodes: Ints, on_sides: bool) -> ElementBatch:
    return ElementBatch(elements, nodes, on_sides, {"x": mesh.node_points}, mesh.thickness, measure=mesh.measure)


def on_elements(mesh: SplineMesh, elements: Ints | None = None) -> ElementBatch:
    """Make a batch of these elements, or of all, that holds only their geometry."""
    nodes = mesh.connectivity.nodes
    if elements is None:
        return _on_mesh(mesh, np.arange(len(nodes)), nodes, on_sides=False)
    return _on_mesh(mesh, elements, nodes.take(elements, axis=0), on_sides=False)


def on_sides(mesh: SplineMesh, sides: Ints) -> ElementBatch:
    """Make a batch of these sides. Side k of element e has the number 4 e + k."""
    return _on_mesh(mesh, sides // 4, mesh.connectivity.side_nodes(sides), on_sides=True)


def uniform(vector: ArrayLike, batch: ElementBatch | Ints) -> Floats:
    """Return the (n, 16, 2) Bézier coefficients of a field that equals this vector on all n elements."""
    return np.broadcast_to(np.asarray(vector, float), (len(batch), 16, 2))


@dataclass(frozen=True, eq=False)
class Form:
    """A form is an integrand that holds a test function, with the elements or sides over which it is integrated."""

    integrand: Expr
    batch: ElementBatch

    @property
    def written_out(self) -> Expr:
        return self.batch.written_out(self.integrand, self.batch.over)

    def within(self, elements: Mask) -> "Form":
        """Restrict the integral to the elements that are marked in an (elements,) mask of the whole mesh."""
        chosen = elements[self.batch.elements]
        return self if chosen.all() else replace(self, batch=self.batch[chosen])


def add_at(sums: Floats, nodes: Ints, values: Floats) -> None:
    """Add (n, 16, components) values to the (nodes, components) sums at their (n, 16) nodes."""
    for component in range(sums.shape[1]):
        np.add.at(sums[:, component], nodes.ravel(), values[..., component].ravel())


def rows_at(nodes: Ints, values: Floats, node_count: int) -> sparse.csr_array:
    """Scatter (n, k, components) values at their (n, k) nodes into a sparse (n, nodes × components) matrix."""
    count, width, components = values.shape
    columns = components * nodes[:, :, None] + np.arange(components)
    starts = width * components * np.arange(count + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (count, components * node_count))


def per_component(matrix: sparse.sparray, components: int) -> sparse.csr_array:
    """Expand a matrix for scalars into one that acts on each component of flattened (points, components) values."""
    return sparse.csr_array(sparse.kron(matrix, sparse.eye_array(components), format="csr"))
