"""This module states the contact between the pins and the rims of their holes, by a mortar method.

A snug pin with the centre c and the displacement ū leaves the gap (u − ū)·e, where e is the unit vector from c. That is
exactly zero for a rotation about c, however well the mesh follows the circle. The contact pressure p does the work

    ∫ p e·(v − ū) ds.

The pressure is linear along each side of the mesh, and continuous. So each vertex of a rim has one hat function, one
contact force, and one condition: the mean of the gap, weighted by its hat, may not be negative. Those are fewer
conditions than the rim has unknowns, so the hole turns without locking.

Nothing here depends on the elastic law. The first two components of the unknown field are those in the plane.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from bimat_iga.analysis.conditions import sides_under
from bimat_iga.forms.batch import ElementBatch, Form, on_sides, per_component
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import LENGTH, differentiate_form, sample
from bimat_iga.forms.symbols import POSITION, FieldSymbol, constant_vector, field, test_function
from bimat_iga.runtime.arrays import Floats, Ints, scaled
from bimat_iga.splines.bezier import NODES
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.contact.seats import Pin

PRESSURE = field("contact_pressure")
FROM_PIN = POSITION - constant_vector("pin")
RADIUS = ufl.sqrt(ufl.dot(FROM_PIN, FROM_PIN))
RADIAL = FROM_PIN / RADIUS
_HATS = np.array([1 - NODES, NODES])
"""These are the (2, 4) Bézier coefficients, along a side, of the hat functions of its start and of its end."""


def relative_to_pin(displacement: Expr) -> Expr:
    """Return the part in the plane of u − ū."""
    return ufl.as_vector([displacement[0], displacement[1]]) - constant_vector("pin_motion")


@cache
def work_of_pressure(test: FieldSymbol) -> Expr:
    return PRESSURE * ufl.dot(RADIAL, relative_to_pin(test))


@dataclass(frozen=True, eq=False)
class PinnedRims:
    """These are the rims of all pins on one mesh. They can touch at m places, as a rule at all their vertices."""

    mesh: SplineMesh
    pins: Sequence[Pin]
    unknown: FieldSymbol
    stride: int = 1
    """Only one in so many vertices can touch. Each such place costs a solve."""

    @cached_property
    def _sides_by_pin(self) -> list[Ints]:
        return [sides_under(self.mesh, pin.seat.ranges) for pin in self.pins]

    @cached_property
    def sides(self) -> Ints:
        return np.concatenate([np.zeros(0, int), *self._sides_by_pin])

    @cached_property
    def pin_of_side(self) -> Ints:
        return np.repeat(np.arange(len(self.pins)), [len(sides) for sides in self._sides_by_pin])

    @cached_property
    def vertices(self) -> Ints:
        """List the nodes at the ends of the sides."""
        return np.unique(self.mesh.connectivity.end_nodes(self.sides))

    @cached_property
    def ends(self) -> Ints:
        """Return the (sides, 2) indices among the vertices at which each side starts and ends."""
        return np.searchsorted(self.vertices, self.mesh.connectivity.end_nodes(self.sides))

    @cached_property
    def places(self) -> Ints:
        """List the (m,) indices among the vertices of those that can touch. The ends of an open seat always can."""
        connectivity, nodes = self.mesh.connectivity, [np.zeros(0, int)]
        for chain in connectivity.chains(self.sides):
            starts, ends = connectivity.end_nodes(chain).T
            nodes += [starts[:: self.stride], ends[-1:]]
        return np.searchsorted(self.vertices, np.unique(np.concatenate(nodes)))

    def batch(self, pin_motions: Floats | None = None) -> ElementBatch:
        """Make the batch of the sides, with the centres of their pins, and these (pins, 2) displacements of them."""
        centers = np.reshape([pin.seat.center for pin in self.pins], (-1, 2))
        constants: dict[str, Floats] = {}
        for name, vectors in (("pin", centers), ("pin_motion", 0 * centers if pin_motions is None else pin_motions)):
            of_elements = np.zeros((len(self.mesh.materials), 2))
            of_elements[self.sides // 4] = vectors[self.pin_of_side]
            constants |= {f"{name}_x": of_elements[:, 0], f"{name}_y": of_elements[:, 1]}
        return on_sides(self.mesh, self.sides).with_constants(**constants)

    @cached_property
    def areas(self) -> Floats:
        """Return the (vertices,) integrals of the hat functions over the rims' faces."""
        weights = sample(ufl.as_ufl(1.0), LENGTH, self.batch())[0] * LENGTH.weights
        along = LENGTH.points[:, 0]
        of_ends = weights @ np.column_stack([1 - along, along])
        return np.bincount(self.ends.ravel(), of_ends.ravel(), len(self.vertices))

    @cached_property
    def to_pressure(self) -> sparse.csr_array:
        """Return the (nodes, m) matrix from the contact forces to the Bézier coefficients of the pressure."""
        inner_nodes = self.mesh.connectivity.curve_nodes(self.sides)[:, None, 1:3]
        nodes, vertices, weights = np.broadcast_arrays(inner_nodes, self.ends[:, :, None], _HATS[:, 1:3])
        count = len(self.vertices)
        rows, columns = np.r_[self.vertices, nodes.ravel()], np.r_[np.arange(count), vertices.ravel()]
        entries = np.r_[np.ones(count), weights.ravel()], (rows, columns)
        hats = sparse.csr_array(entries, (len(self.mesh.node_points), count))
        return scaled(hats, columns=1 / self.areas)[:, self.places]

    @cached_property
    def _gaps_by_sides(self) -> Floats:
        """Return the (sides, 2 ends, 4 nodes, components) shares of each side in the gaps at its ends."""
        zeros = np.zeros((len(self.mesh.node_points), self.unknown.components))
        batch = self.batch().with_fields(test=zeros, **{PRESSURE.name: zeros[:, :1]})
        matrices = differentiate_form(work_of_pressure(test_function(self.unknown)), batch, PRESSURE.name)
        integrals = np.einsum("csnp,ep->senc", matrices[:, 0, :, :4, :4], _HATS)
        return integrals / self.areas[self.ends][:, :, None, None]

    @cached_property
    def gaps(self) -> sparse.csr_array:
        """Return the (m, functions × components) matrix G from the flattened field to the gaps that it opens."""
        connectivity, components = self.mesh.connectivity, self.unknown.components
        nodes = connectivity.curve_nodes(self.sides)
        own_unknowns = np.arange(nodes.size * components).reshape(len(nodes), 1, 4, components)
        rows, columns = np.broadcast_arrays(self.ends[:, :, None, None], own_unknowns)
        entries = self._gaps_by_sides.ravel(), (rows.ravel(), columns.ravel())
        by_nodes = sparse.csr_array(entries, (len(self.vertices), own_unknowns.size))
        extraction = per_component(connectivity.to_nodes[nodes.ravel()], components)
        return sparse.csr_array(by_nodes[self.places] @ extraction)

    @cached_property
    def by_pins(self) -> Floats:
        """Return the (m, pins, 2) gaps that a unit displacement of each pin opens."""
        opened = np.zeros((len(self.vertices), len(self.pins), 2))
        np.add.at(opened, (self.ends, self.pin_of_side[:, None]), -self._gaps_by_sides.sum(axis=2)[..., :2])
        return opened[self.places]

    @cached_property
    def slides(self) -> Floats:
        """Return the (slides, pins, 2) unit displacements that the pins which are held along one direction can make."""
        sliding = [number for number, pin in enumerate(self.pins) if pin.slide is not None]
        slides = np.zeros((len(sliding), len(self.pins), 2))
        for slide, number in zip(slides, sliding, strict=True):
            slide[number] = self.pins[number].slide
        return slides

    def work(self, forces: Floats, test: FieldSymbol, pin_motions: Floats | None = None) -> Form:
        """State the work of (m,) contact forces on a field, relative to these (pins, 2) displacements of the pins."""
        pressure = {PRESSURE.name: (self.to_pressure @ forces)[:, None]}
        return Form(work_of_pressure(test), self.batch(pin_motions).with_fields(**pressure))
