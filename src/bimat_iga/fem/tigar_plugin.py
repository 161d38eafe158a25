"""Our two-material mesh for a tIGAr user's own equations."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bimat_iga.fem.reference import QUADRATURE_DEGREE
from bimat_iga.fem.tigar_engine import extracted_spline, tigar
from bimat_iga.physics.language import ufl
from bimat_iga.problem.domain import EDGES
from bimat_iga.problem.materials import MATERIALS
from bimat_iga.problem.rules import argument, choice, listing, option, whole
from bimat_iga.splines.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class TigarMesh:
    spline: Any
    """The ExtractedSpline. Its `dx` covers both materials."""
    material: Any
    """A DOLFIN function: 0 in the matrix, 1 in the inclusion."""
    markers: Any
    """A facet function: 1 to 4 on bottom, right, top and left; 5 and 6 on the interface's two sides."""

    def _measure(self, label: int) -> Any:
        ds = ufl.ds(label, domain=self.spline.mesh, subdomain_data=self.markers, degree=QUADRATURE_DEGREE)
        return tigar().tIGArMeasure(self.spline.ds.J, ds)

    def edge(self, name: str) -> Any:
        """The measure of length on an edge of the domain."""
        return self._measure(1 + EDGES.index(option("name", name, *EDGES)))

    def interface(self, material: str = "matrix") -> Any:
        """The measure of length on one material's side of the interface; `spline.n` points out of it."""
        return self._measure(5 + MATERIALS.index(option("material", material, *MATERIALS)))


def tigar_mesh(mesh: SplineMesh, fields: int, zero_on: Sequence[str]) -> TigarMesh:
    connectivity, count = mesh.connectivity, len(mesh.control_points)
    fields = argument("fields", fields, whole(1, 100))
    names = [zero_on] if isinstance(zero_on, str) else zero_on
    edges = [EDGES.index(name) for name in argument("zero_on", names, listing(choice(*EDGES), "a list of edges"))]
    held = connectivity.functions_on(
        connectivity.side_nodes(connectivity.boundary[np.isin(connectivity.boundary_edges, edges)])[:, :4]
    )
    zeros = (held + count * np.arange(fields)[:, None]).ravel().tolist()
    spline, layout = extracted_spline(connectivity.nodes, connectivity.to_nodes, mesh.node_points, fields, zeros)
    labels = np.zeros(4 * len(mesh.materials), int)
    labels[connectivity.boundary] = 1 + connectivity.boundary_edges
    for material in range(len(MATERIALS)):
        labels[connectivity.interface_sides(material)] = 5 + material
    return TigarMesh(spline, layout.constants(mesh.materials), layout.side_markers(labels))
