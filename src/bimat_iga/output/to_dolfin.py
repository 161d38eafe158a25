"""A solved field as a DOLFIN function on a mesh of the part itself, and an equation's matrix for PETSc.

DOLFIN can neither evaluate nor plot on curved cells. Each element is therefore cut along the lines between its 4 by 4
nodes, into 18 straight triangles, and the field is interpolated on those by quadratics.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.matrix import assemble
from bimat_iga.fem.sparsity import find_sparsity
from bimat_iga.forms.language import expand, nodes_of, ufl
from bimat_iga.forms.quadrature import sample_each
from bimat_iga.forms.symbols import FieldSymbol, symbols_in
from bimat_iga.responses.probe import field_named, reference_points
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import NODES, TO_NODES, square_grid

_CORNERS = np.arange(16).reshape(4, 4)[:3, :3].reshape(-1, 1, 1)
_TRIANGLES = (_CORNERS + np.array([[0, 1, 5], [0, 5, 4]])).reshape(-1, 3)
"""An element has these (18, 3) triangles, by the numbers of its nodes."""


class _Triangulation(NamedTuple):
    mesh: Any
    """The DOLFIN mesh. Triangle t lies in element t // 18."""
    middles: Floats
    """The triangles have these (triangles, 2) centroids in their elements' reference squares."""


def _triangulate(solution: Solution) -> _Triangulation:
    dolfin, nodes = backend.dolfin(), solution.mesh.connectivity.nodes
    _, first, vertices = np.unique(nodes, return_index=True, return_inverse=True)
    points = (TO_NODES @ solution.mesh.nets).reshape(-1, 2)[first]
    cells = vertices.reshape(nodes.shape)[:, _TRIANGLES].reshape(-1, 3)

    mesh, editor = dolfin.Mesh(dolfin.MPI.comm_self), dolfin.MeshEditor()
    editor.open(mesh, "triangle", 2, 2)
    editor.init_vertices(len(points))
    editor.init_cells(len(cells))
    for number, point in enumerate(points.tolist()):
        editor.add_vertex(number, point)
    for number, cell in enumerate(cells.tolist()):
        editor.add_cell(number, cell)
    editor.close()
    mesh.domains().init(2)
    for marker in enumerate(solution.mesh.materials.repeat(len(_TRIANGLES)).tolist()):
        mesh.domains().set_marker(marker, 2)
    return _Triangulation(mesh, np.tile(square_grid(NODES)[_TRIANGLES].mean(axis=1), (len(nodes), 1)))


def dolfin_function(solution: Solution, name: str, case: int) -> Any:
    """Interpolate a field. One that holds a gradient, such as the stress, may jump between triangles."""
    dolfin, expression = backend.dolfin(), field_named(solution, name)
    mesh, middles = solution.once(_triangulate)
    reads_only_fields = all(isinstance(symbol, FieldSymbol) for symbol in symbols_in(expression))
    is_continuous = reads_only_fields and not nodes_of(expand(expression), ufl.classes.Grad)
    element, shape = ufl.FiniteElement("CG" if is_continuous else "DG", ufl.triangle, 2), expression.ufl_shape
    if len(shape) == 1:
        element = ufl.VectorElement(element, dim=shape[0])
    elif shape:
        element = ufl.TensorElement(element, shape=shape)
    space = dolfin.FunctionSpace(mesh, element)

    # A triangle lists its six degrees of freedom for each component in turn, so the first six give the places.
    dofs = np.array([space.dofmap().cell_dofs(cell) for cell in range(mesh.num_cells())]).reshape(len(middles), -1, 6)
    _, first = np.unique(dofs[:, 0], return_index=True)
    triangles, corners = np.divmod(first, 6)
    dofs, elements = dofs[triangles, :, corners], triangles // len(_TRIANGLES)
    points = space.tabulate_dof_coordinates().reshape(-1, 2)[dofs[:, 0]]
    places, _ = reference_points(solution.mesh.nets[elements], points, middles[triangles], overshoot=0.1)

    values = np.empty(space.dim())
    values[dofs] = sample_each(expression, places, solution.elements(elements, case))
    function = dolfin.Function(space, name=name)
    function.vector().set_local(values)
    function.vector().apply("insert")
    return function


def system_matrix(solution: Solution, name: str) -> Any:
    """Assemble the matrix of a field's equation, in the order of the mesh's control points. All ranks call this."""
    read = {symbol.name for symbol in symbols_in(field_named(solution, name))}
    solved = [own for own in solution.fields if own.name in read][-1]
    equation, numbering = solved.equation, solution.numbering
    unknown = equation.physics.unknown
    sparsity = find_sparsity(numbering, unknown.components, triangle=False)
    values = assemble(equation.bilinear, unknown, sparsity, solution.problem.solver.engine)
    sparsity.apply_dirichlet(values, equation.fixed)

    unknowns = np.arange(equation.fixed.size).reshape(equation.fixed.shape)[numbering.order].ravel()
    own = values, unknowns[sparsity.entry_rows], unknowns[sparsity.columns.members]
    entries, rows, columns = map(np.concatenate, zip(*parallel.gather(own), strict=True))
    whole = sparse.csr_array((entries, (rows, columns)), shape=(len(unknowns), len(unknowns)))

    petsc = backend.petsc()
    functions = np.array_split(np.arange(len(equation.fixed)), parallel.size())[parallel.rank()]
    share = whole[unknown.components * functions[0] : unknown.components * (functions[-1] + 1)]
    csr = share.indptr.astype(petsc.IntType), share.indices.astype(petsc.IntType), share.data
    matrix = petsc.Mat().createAIJ((share.shape, share.shape), unknown.components, csr=csr, comm=petsc.COMM_WORLD)
    matrix.assemble()
    return matrix
