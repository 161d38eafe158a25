"""A discrete equation: a weak form on a spline mesh, with its constants, edge conditions and Dirichlet values.

The equation is a(u, v) = l(v), with one right-hand side for each load case. This module lists the integrals of both
sides as `Form`s, and leaves out those that vanish. `solve.py` assembles and solves them. In the shapes of arrays,
"functions" counts the spline functions, and "nodes" the Bézier nodes that the elements share.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.fem.means import AveragedForm, where_it_acts
from bimat_iga.forms.batch import Constants, ElementBatch, Follows, Form, add_at, on_elements, on_sides
from bimat_iga.forms.physics import Physics, WeakForm
from bimat_iga.forms.properties import is_symmetric, vanishes
from bimat_iga.forms.quadrature import assembly_rule, differentiate
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class EdgeCondition:
    """An edge condition is a Neumann or Robin term, such as a traction, on some sides of the mesh."""

    kind: str
    """The name of the condition's weak form, which is a key of the physics' `edges`."""
    sides: Ints
    constants: Constants = field(default_factory=dict)
    """The condition's own constants, which join those of the load case."""
    fields: Mapping[str, Floats] = field(default_factory=dict)
    """The (sides, 16, components) Bézier coefficients of the data that vary along the edge."""
    follows: Follows = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class LoadCase:
    """A load case holds the data of one right-hand side."""

    constants: Constants
    edges: Sequence[EdgeCondition] = ()
    fixed_values: float | Floats = 0.0
    """The Dirichlet values: one number, or (functions, components). They count only where the field is fixed."""
    concentrated: float | Floats = 0.0
    """The (functions, components) entries that point loads add to the load vector."""
    fields: Mapping[str, Floats] = field(default_factory=dict)
    """The (nodes, components) Bézier coefficients of the fields that were solved before this one."""


@dataclass(frozen=True, eq=False)
class DiscreteEquation:
    physics: Physics
    mesh: SplineMesh
    fixed: Mask
    """The (functions, components) mask of the unknowns that have a Dirichlet condition."""
    cases: Sequence[LoadCase]
    """The load cases share a(u, v), which is taken from the first."""
    coupling: sparse.csr_array | None = field(default=None, kw_only=True)
    """This symmetric matrix on the flattened unknowns adds to that of a(u, v). It may join any two functions."""

    def edge_batch(self, case: LoadCase, edge: EdgeCondition) -> ElementBatch:
        """Make the batch of an edge condition's sides, with the data of the condition and of the load case."""
        batch = on_sides(self.mesh, edge.sides).with_fields(**case.fields, **edge.fields).following(**edge.follows)
        return batch.with_constants(**{**case.constants, **edge.constants})

    def load_corrections(self, case: int, test: Floats) -> Iterator[Form]:
        """List the terms to subtract from the shape derivative of l(v), for loads that are scaled by the geometry.

        A total force is such a load: its traction falls as its edge grows. Each term is a form, whose batch has
        the test function at which it is taken. `test` holds the (nodes, components) coefficients of v.
        Subclasses with such loads override this.
        """
        return iter(())

    def _area_batch(self, case: LoadCase) -> ElementBatch:
        return on_elements(self.mesh).with_fields(**case.fields).with_constants(**case.constants)

    def _integrals(self, case: LoadCase) -> Iterator[tuple[WeakForm, ElementBatch]]:
        yield self.physics.area, self._area_batch(case)
        for edge in case.edges:
            yield self.physics.edges[edge.kind], self.edge_batch(case, edge)

    @cached_property
    def bilinear(self) -> list[Form]:
        """The terms of a(u, v)."""
        integrals = self._integrals(self.cases[0])
        forms = [Form(weak.bilinear, batch) for weak, batch in integrals if weak.bilinear is not None]
        for averaged in self.physics.averaged:
            batch = where_it_acts(averaged, self._area_batch(self.cases[0]))
            forms.append(AveragedForm(averaged.weak_form.bilinear, batch, averaged))
        return _not_zero(forms)

    def _linear_in(self, case: LoadCase) -> list[Form]:
        forms = [Form(weak.linear, batch) for weak, batch in self._integrals(case) if weak.linear is not None]
        for averaged in self.physics.averaged:
            forms.append(Form(averaged.weak_form.linear, where_it_acts(averaged, self._area_batch(case))))
        return _not_zero(forms)

    @cached_property
    def linear(self) -> list[list[Form]]:
        """The terms of l(v) in each load case."""
        return [self._linear_in(case) for case in self.cases]

    @cached_property
    def symmetric(self) -> bool:
        """Whether the matrix is known to be symmetric and positive definite."""
        unknown = self.physics.unknown
        return self.physics.definite and all(
            is_symmetric(form.integrand, form.batch.on_sides, unknown) for form in self.bilinear
        )

    def act_on(self, values: Floats, elements: Mask, transposed: bool = False) -> Floats:
        """Multiply (functions, components) values by K or Kᵀ, summed over the marked (elements,) only.

        K u is the derivative of a(u, v) by v, and Kᵀ u that of a(w, u) by w. This forms the strains first and needs no
        matrix, so a large rigid motion loses far fewer digits to rounding. It leaves out the `coupling`.
        """
        connectivity, name = self.mesh.connectivity, self.physics.unknown.name
        at_nodes = connectivity.to_nodes @ values
        forces = np.zeros(at_nodes.shape)
        varied = name if transposed else "test"
        for form in self.bilinear:
            batch = form.within(elements).batch.with_fields(**{name: at_nodes}, test=at_nodes)
            element_forces = differentiate(form.integrand, assembly_rule(batch), batch, (varied,))[varied]
            add_at(forces, batch.nodes, element_forces)
        return connectivity.from_nodes @ forces


def _not_zero(forms: Iterable[Form]) -> list[Form]:
    return [form for form in forms if len(form.batch) and not vanishes(form)]


def fixed_on(mesh: SplineMesh, sides: Ints, components: int = 1) -> Mask:
    """Return the (functions, components) mask of the unknowns that determine a field's values on these sides."""
    connectivity = mesh.connectivity
    fixed = np.zeros((len(mesh.control_points), components), bool)
    fixed[connectivity.functions_on(connectivity.curve_nodes(sides))] = True
    return fixed
