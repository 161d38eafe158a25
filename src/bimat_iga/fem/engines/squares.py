"""The spline mesh as DOLFIN objects: a mesh of separate unit squares, and extraction matrices on it.

Each bicubic Bézier element becomes one square, on which its shape is just another field. The squares do not touch, so
all continuity comes from the extraction. This is the data that tIGAr receives, but nothing here needs tIGAr.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from bimat_iga.forms.batch import Form
from bimat_iga.forms.language import Expr, substitute, ufl
from bimat_iga.forms.pull_back import QUADRATURE_DEGREE, on_reference
from bimat_iga.forms.symbols import ConstantSymbol, FieldSymbol, cubics, symbols_in
from bimat_iga.runtime import backend
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import shape_functions

_SIDE_OF_MIDPOINT = {(1, 0): 0, (2, 1): 1, (1, 2): 2, (0, 1): 3}
"""The number of a square's side, by twice the reference coordinates (ξ, η) of its midpoint."""


@dataclass(frozen=True, eq=False)
class Squares:
    """Square e of the DOLFIN mesh is element e. The squares lie in rows, one unit apart."""

    mesh: Any
    width: int
    """The number of squares in a row."""

    def _place(self, coordinates: Floats) -> tuple[Ints, Floats]:
        """Find the element at each of the DOLFIN mesh's (n, 2) coordinates, and the reference point in it."""
        column, row = np.floor(coordinates / 2 + 0.25).astype(int).T  # The shift parts the squares mid-gap.
        within = coordinates - 2 * np.stack([column, row], axis=1)
        return row * self.width + column, np.round(6 * within) / 6  # Nodes lie at thirds, and midpoints at halves.

    def _dofs(self, space: Any) -> tuple[Ints, Floats, Ints]:
        """Return the element, the reference point and the component of each degree of freedom of a DOLFIN space."""
        components = np.zeros(space.dim(), int)
        for component in range(1, space.num_sub_spaces()):
            components[space.sub(component).dofmap().dofs()] = component
        return *self._place(space.tabulate_dof_coordinates().reshape(-1, 2)), components

    def extraction(self, space: Any, nodes: Ints, to_nodes: sparse.csr_array) -> sparse.csr_array:
        """Build tIGAr's matrix M, from the spline's coefficients to the degrees of freedom of a DOLFIN space.

        `to_nodes` takes one component's coefficients to the Bézier nodes, of which the elements have (elements, 16).
        The Bernstein polynomials then give the values. The columns of M run component by component.
        """
        elements, points, components = self._dofs(space)
        columns = nodes[elements] + to_nodes.shape[0] * components[:, None]
        blocks = sparse.block_diag([to_nodes] * (components.max() + 1), format="csr")
        values = shape_functions(points)[0].ravel()
        at_nodes = sparse.csr_array(
            (values, columns.ravel(), np.arange(0, columns.size + 1, 16)), (space.dim(), blocks.shape[0])
        )
        return sparse.csr_array(at_nodes @ blocks).sorted_indices()

    def field(self, nets: Floats) -> Any:
        """Make the DOLFIN function with these (elements, 16, components) Bézier coefficients."""
        dolfin = backend.dolfin()
        function = dolfin.Function(dolfin.FunctionSpace(self.mesh, cubics(nets.shape[2]).ufl_element()))
        elements, points, components = self._dofs(function.function_space())
        function.vector()[:] = (shape_functions(points)[0] * nets[elements, :, components]).sum(axis=1)
        return function

    @cached_property
    def _constant_space(self) -> tuple[Any, Ints]:
        """The space of functions that are constant on each element, and the element of each degree of freedom."""
        space = backend.dolfin().FunctionSpace(self.mesh, "DQ", 0)
        return space, self._dofs(space)[0]

    def constants(self, values: Floats) -> Any:
        """Make the DOLFIN function with these (elements,) values."""
        space, elements = self._constant_space
        function = backend.dolfin().Function(space)
        function.vector()[:] = values[elements].astype(float)
        return function

    def side_markers(self, labels: Ints) -> Any:
        """Make a DOLFIN facet function from the labels of all sides. Side k of element e has the number 4 e + k."""
        markers = backend.dolfin().MeshFunction("size_t", self.mesh, 1, 0)
        ends = np.reshape(self.mesh.topology()(1, 0)(), (-1, 2))
        elements, midpoints = self._place(self.mesh.coordinates()[ends].mean(axis=1))
        sides = [_SIDE_OF_MIDPOINT[x, y] for x, y in (2 * midpoints).astype(int).tolist()]
        markers.array()[:] = labels[4 * elements + sides]
        return markers

    def form(self, form: Form, **given: Expr) -> Any:
        """Write one of our forms for DOLFIN. `given` replaces fields by name, as with a test function."""
        batch = form.batch
        pulled = on_reference(form.written_out, batch.over, batch.on_sides)

        def function(symbol: FieldSymbol | ConstantSymbol) -> Any:
            if isinstance(symbol, ConstantSymbol):
                return self.constants(batch.constant(symbol.name))
            if symbol.name in given:
                return given[symbol.name]
            return self.field(batch.net(symbol.name)[..., : symbol.components])

        measure = ufl.dx(domain=self.mesh, degree=QUADRATURE_DEGREE)
        if batch.on_sides:  # Such a batch has each side at its square's bottom.
            bottoms = self.side_markers(np.tile([1, 0, 0, 0], len(batch)))
            measure = ufl.ds(1, domain=self.mesh, subdomain_data=bottoms, degree=QUADRATURE_DEGREE)
        return substitute(pulled, {symbol: function(symbol) for symbol in symbols_in(pulled)}) * measure


def squares(count: int) -> Squares:
    """Make a mesh of this many squares, which belongs to this MPI rank alone."""
    dolfin = backend.dolfin()
    mesh, editor, width = dolfin.Mesh(dolfin.MPI.comm_self), dolfin.MeshEditor(), int(np.ceil(np.sqrt(count)))
    editor.open(mesh, "quadrilateral", 2, 2)
    editor.init_vertices(4 * count)
    editor.init_cells(count)
    for element in range(count):
        row, column = divmod(element, width)
        for corner in range(4):
            editor.add_vertex(4 * element + corner, [2.0 * column + corner % 2, 2.0 * row + corner // 2])
        editor.add_cell(element, [4 * element + corner for corner in range(4)])
    editor.close()
    return Squares(mesh, width)
