"""The engine that assembles with tIGAr, for `solver.engine = "tigar"`.

tIGAr assembles a matrix A in a discontinuous finite element space, and returns Mᵀ A M. The extraction matrix M writes
each spline function in that space. We give it a mesh of separate unit squares, and M from our Bézier extraction.
"""

import sys
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from bimat_iga.fem.engines.squares import Squares, squares
from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.forms import language
from bimat_iga.forms.batch import Form
from bimat_iga.forms.pull_back import QUADRATURE_DEGREE
from bimat_iga.forms.symbols import FieldSymbol
from bimat_iga.runtime import backend, optional
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import Connectivity


@cache
def tigar() -> Any:
    """Import and return tIGAr. It imports `ufl`, so for that moment this name stands for the UFL that DOLFIN uses."""
    optional.require("tIGAr", "An ExtractedSpline")
    backend.dolfin()  # PETSc starts here, and so never reads sys.argv.

    def modules_of(package: str) -> dict[str, Any]:
        return {name: module for name, module in sys.modules.items() if name.partition(".")[0] == package}

    original = modules_of("ufl")
    for name, module in modules_of(language.NAME).items():
        sys.modules["ufl" + name.removeprefix(language.NAME)] = module
    try:
        with optional.without_exit("tIGAr"):
            import tIGAr
    finally:
        if language.NAME != "ufl":
            for name in modules_of("ufl"):
                del sys.modules[name]
            sys.modules.update(original)
    return tIGAr


def start(area_load: Form | None, test: FieldSymbol) -> None:
    """Prepare the engine, which here only means loading tIGAr. The arguments serve the other engine."""
    tigar()


def extracted_spline(
    nodes: Ints, to_nodes: sparse.csr_array, node_points: Floats, fields: int, zeros: Sequence[int] = ()
) -> tuple[Any, Squares]:
    """Build tIGAr's ExtractedSpline on the elements with these (n, 16) Bézier nodes. Return it and their squares.

    `to_nodes` takes the spline's coefficients to the nodes. The geometry's control points are the nodes themselves.
    The spline has `fields` scalar components, and the unknowns in `zeros` are fixed at zero.
    """
    dolfin, petsc, cells = backend.dolfin(), backend.petsc(), squares(len(nodes))
    used, renumbered = np.unique(nodes, return_inverse=True)
    points = np.column_stack([node_points[used], np.ones(len(used))])  # Each point has the weight 1.

    def extraction(space: Any, functions: sparse.csr_array) -> Any:
        """Return M for a DOLFIN space, and for the functions that have these coefficients at the nodes."""
        matrix = cells.extraction(space, renumbered.reshape(nodes.shape), functions)
        csr = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
        return dolfin.PETScMatrix(petsc.Mat().createAIJ(matrix.shape, csr=csr, comm=petsc.COMM_SELF))

    generator = _generator_class()(dolfin.MPI.comm_self, cells.mesh, fields, points, to_nodes[used], extraction)
    generator.addZeroDofsGlobal(list(zeros))
    # tIGAr makes an index set on PETSc's default communicator, where it would wait for all ranks.
    usual = petsc.Sys.getDefaultComm()
    petsc.Sys.setDefaultComm(petsc.COMM_SELF)
    try:
        with optional.without_exit("tIGAr"):
            return tigar().ExtractedSpline(generator, QUADRATURE_DEGREE, doPermutation=False), cells
    finally:
        petsc.Sys.setDefaultComm(usual)


@cache
def _generator_class() -> Any:
    """Define the class through which tIGAr asks for our data. The methods' names are tIGAr's."""

    class Generator(tigar().AbstractExtractionGenerator):  # type: ignore[misc]
        def customSetup(self, arguments: tuple[Any, ...]) -> None:
            self.squares, self.fields, self.points, self.to_nodes, self.extraction_for = arguments

        def generateMesh(self) -> Any:
            return self.squares

        def extractionElement(self) -> str:
            return "DQ"

        def getNsd(self) -> int:
            return 2

        def getNFields(self) -> int:
            return self.fields

        def getDegree(self, field: int) -> int:
            return 3

        def getNcp(self, field: int) -> int:
            nodes, functions = self.to_nodes.shape
            return nodes if field == -1 else functions  # tIGAr's field -1 is the geometry.

        def getHomogeneousCoordinate(self, node: int, direction: int) -> float:
            return self.points[node, direction]

        def generateM_control(self) -> Any:
            return self.extraction_for(self.V_control, sparse.eye_array(len(self.points), format="csr"))

        def generateM(self) -> Any:
            return self.extraction_for(self.V, self.to_nodes)

    return Generator


def assemble_matrix(form: Form, unknown: FieldSymbol, sparsity: Sparsity, values: Floats) -> None:
    """Add a bilinear form to the (entries,) values of this rank's rows."""
    if not len(form.batch):
        return
    dolfin, batch, to_nodes = backend.dolfin(), form.batch, sparsity.numbering.extraction()
    components, functions = unknown.components, to_nodes.shape[1]
    spline, cells = extracted_spline(batch.nodes, to_nodes, batch.fields["x"], components)
    arguments = {unknown.name: dolfin.TrialFunction(spline.V), "test": dolfin.TestFunction(spline.V)}
    assembled = spline.assembleMatrix(cells.form(form, x=spline.F, **arguments), applyBCs=False)
    row_starts, columns, entries = assembled.mat().getValuesCSR()
    matrix = sparse.csr_array((entries, columns, row_starts), (components * functions, components * functions))

    def in_tigar(unknowns: Ints) -> Ints:
        """Renumber our unknowns, which run function by function, to tIGAr's, which run component by component."""
        function, component = np.divmod(unknowns, components)
        return component * functions + function

    values += np.asarray(matrix[in_tigar(sparsity.entry_rows), in_tigar(sparsity.columns.members)]).ravel()


def assemble_vector(form: Form, test: FieldSymbol, connectivity: Connectivity) -> Floats:
    """Assemble a form that is linear in the test function, as a (functions, components) array."""
    batch, to_nodes = form.batch, connectivity.to_nodes
    if not len(batch):
        return np.zeros((to_nodes.shape[1], test.components))
    spline, cells = extracted_spline(batch.nodes, to_nodes, batch.fields["x"], test.components)
    linear = cells.form(form, x=spline.F, **{test.name: backend.dolfin().TestFunction(spline.V)})
    return spline.assembleVector(linear, applyBCs=False).get_local().reshape(test.components, -1).T
