"""`State.to_tigar`: the analysed mesh as tIGAr's objects, on which a user can solve equations of their own."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bimat_iga.fem.engines.tigar_engine import extracted_spline, tigar
from bimat_iga.fem.equation import fixed_on
from bimat_iga.forms.language import ufl
from bimat_iga.forms.pull_back import QUADRATURE_DEGREE
from bimat_iga.geometry.naming import edge_names
from bimat_iga.geometry.outline import Outline
from bimat_iga.problem.material_names import MATERIALS, number_of, unknown
from bimat_iga.problem.rules import argument, choice, identifier, listing, option, whole
from bimat_iga.problem.tables.domain import EDGES
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import InputError
from bimat_iga.splines.mesh import SplineMesh

_FIRST_INTERFACE_LABEL = 1 + len(EDGES)


@dataclass(frozen=True, eq=False)
class TigarMesh:
    spline: Any
    """The ExtractedSpline. Its `dx` covers all materials."""
    material: Any
    """A DOLFIN function: 0 in the matrix, 1 in the inclusion, and so on for more materials."""
    markers: Any
    """A facet function: 1 to 4 on bottom, right, top and left; from 5 on each material's side of the interface; and
    after those a label for each other curve of the outline. A side of which another name takes only a part has such
    labels instead of its number, so prefer `edge(name)`."""
    edges: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    """The labels of each named edge."""
    names: Sequence[str] = MATERIALS
    """The names of the materials, in the order of their numbers."""

    def _measure(self, label: int | tuple[int, ...]) -> Any:
        ds = ufl.ds(label, domain=self.spline.mesh, subdomain_data=self.markers, degree=QUADRATURE_DEGREE)
        return tigar().tIGArMeasure(self.spline.ds.J, ds)

    def edge(self, name: str) -> Any:
        """Return the measure of length on an edge of the domain."""
        return self._measure(self.edges[option("name", name, *self.edges)])

    def interface(self, material: str | None = None) -> Any:
        """Return the measure of length on one material's side of the interface, by default the background's.

        `spline.n` points out of that material.
        """
        name = self.names[0] if material is None else argument("material", material, identifier)
        if (number := number_of(name, self.names)) is None:
            raise InputError(f"material{unknown(name, self.names)}")
        return self._measure(_FIRST_INTERFACE_LABEL + number)


def _curve_labels(outline: Outline, first_free_label: int) -> Ints:
    """Label the outline's curves: 1 to 4 for those on the bottom, right, top and left, and each other one apart."""
    named = edge_names(outline)
    labels = first_free_label + np.arange(len(outline.curves))
    for label, side in enumerate(EDGES, start=1):
        curves = list(named.get(side, ()))
        # One label serves a whole side of the box, unless another name takes only some of its curves.
        if not any(0 < len(set(curves) & set(others)) < len(curves) for others in named.values()):
            labels[curves] = label
    return labels


def tigar_mesh(
    mesh: SplineMesh, outline: Outline, materials: Sequence[str], fields: int, zero_on: Sequence[str]
) -> TigarMesh:
    """Build the spline with `fields` scalar components, which are all fixed at zero on the edges named in `zero_on`."""
    connectivity, named = mesh.connectivity, edge_names(outline)
    fields = argument("fields", fields, whole(1, 100))
    names = [zero_on] if isinstance(zero_on, str) else zero_on
    names = argument("zero_on", names, listing(choice(*named), "a list of edges"))
    fixed_curves = [curve for name in names for curve in named[name]]
    fixed_sides = connectivity.boundary[np.isin(connectivity.boundary_edges, fixed_curves)]
    # tIGAr numbers all functions of one component, and then those of the next.
    zeros = np.flatnonzero(fixed_on(mesh, fixed_sides, fields).T).tolist()
    spline, cells = extracted_spline(connectivity.nodes, connectivity.to_nodes, mesh.node_points, fields, zeros)

    curve_labels = _curve_labels(outline, _FIRST_INTERFACE_LABEL + len(materials))
    side_labels = np.zeros(4 * len(mesh.materials), int)
    side_labels[connectivity.boundary] = curve_labels[connectivity.boundary_edges]
    for material in range(len(materials)):
        side_labels[connectivity.interface_sides(material)] = _FIRST_INTERFACE_LABEL + material
    edge_labels = {name: tuple(np.unique(curve_labels[list(curves)]).tolist()) for name, curves in named.items()}
    return TigarMesh(spline, cells.constants(mesh.materials), cells.side_markers(side_labels), edge_labels, materials)
