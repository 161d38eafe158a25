"""The second engine: unmodified tIGAr takes our extraction data, and assembles the same forms."""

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
    """The module tIGAr. It imports plain `ufl`, so for that moment the name means DOLFIN's UFL."""
    optional.require("tIGAr", "An ExtractedSpline")
    backend.dolfin()  # PETSc starts here, and so never reads sys.argv.

    def modules_of(package: str) -> dict[str, Any]:
        return {name: module for name, module in sys.modules.items() if name.partition(".")[0] == package}

    original = modules_of("ufl")
    sys.modules.update(
        {"ufl" + name.removeprefix(language.NAME): module for name, module in modules_of(language.NAME).items()}
    )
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
    tigar()


def extracted_spline(
    nodes: Ints, to_nodes: sparse.csr_array, node_points: Floats, fields: int, zeros: Sequence[int] = ()
) -> tuple[Any, Squares]:
    """tIGAr's ExtractedSpline on the elements with these (n, 16) Bézier nodes, and their squares.

    The geometry's control points are the nodes themselves. `zeros` are unknowns held at zero.
    """
    dolfin, petsc, layout = backend.dolfin(), backend.petsc(), squares(len(nodes))
    used, local = np.unique(nodes, return_inverse=True)
    local, homogeneous = local.reshape(nodes.shape), np.column_stack([node_points[used], np.ones(len(used))])

    def matrix(space: Any, functions: sparse.csr_array) -> Any:
        m = layout.extraction(space, local, functions)
        csr = m.indptr.astype(np.int32), m.indices.astype(np.int32), m.data
        return dolfin.PETScMatrix(petsc.Mat().createAIJ(m.shape, csr=csr, comm=petsc.COMM_SELF))

    generator = _generator_class()(dolfin.MPI.comm_self, layout.mesh, fields, homogeneous, to_nodes[used], matrix)
    generator.addZeroDofsGlobal(list(zeros))
    # tIGAr makes an index set on PETSc's default communicator, where it would wait for all ranks.
    usual = petsc.Sys.getDefaultComm()
    petsc.Sys.setDefaultComm(petsc.COMM_SELF)
    try:
        with optional.without_exit("tIGAr"):
            return tigar().ExtractedSpline(generator, QUADRATURE_DEGREE, doPermutation=False), layout
    finally:
        petsc.Sys.setDefaultComm(usual)


@cache
def _generator_class() -> Any:
    # The method names are tIGAr's. Its field -1 is the geometry.
    class Generator(tigar().AbstractExtractionGenerator):  # type: ignore[misc]
        def customSetup(self, arguments: tuple[Any, ...]) -> None:
            self.squares, self.fields, self.points, self.to_nodes, self.matrix = arguments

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
            return self.to_nodes.shape[0 if field == -1 else 1]

        def getHomogeneousCoordinate(self, node: int, direction: int) -> float:
            return self.points[node, direction]

        def generateM_control(self) -> Any:
            return self.matrix(self.V_control, sparse.eye_array(len(self.points), format="csr"))

        def generateM(self) -> Any:
            return self.matrix(self.V, self.to_nodes)

    return Generator


def assemble_matrix(form: Form, unknown: FieldSymbol, sparsity: Sparsity, values: Floats) -> None:
    """Add a bilinear form to the (entries,) values of this rank's rows."""
    if not len(form.batch):
        return
    dolfin, batch, to_nodes = backend.dolfin(), form.batch, sparsity.numbering.extraction()
    components, functions = unknown.components, to_nodes.shape[1]
    spline, layout = extracted_spline(batch.nodes, to_nodes, batch.fields["x"], components)
    arguments = {unknown.name: dolfin.TrialFunction(spline.V), "test": dolfin.TestFunction(spline.V)}
    assembled = spline.assembleMatrix(layout.form(form, x=spline.F, **arguments), applyBCs=False)
    matrix = sparse.csr_array(assembled.mat().getValuesCSR()[::-1], (components * functions,) * 2)

    def in_tigar(unknowns: Ints) -> Ints:
        """tIGAr numbers all functions of one component, and then those of the next."""
        return unknowns // components + unknowns % components * functions

    values += np.asarray(matrix[in_tigar(sparsity.entry_rows), in_tigar(sparsity.columns.members)]).ravel()


def assemble_vector(form: Form, test: FieldSymbol, connectivity: Connectivity) -> Floats:
    """(functions, components): a form that is linear in the test function."""
    batch, to_nodes = form.batch, connectivity.to_nodes
    if not len(batch):
        return np.zeros((to_nodes.shape[1], test.components))
    spline, layout = extracted_spline(batch.nodes, to_nodes, batch.fields["x"], test.components)
    linear = layout.form(form, x=spline.F, **{test.name: backend.dolfin().TestFunction(spline.V)})
    return spline.assembleVector(linear, applyBCs=False).get_local().reshape(test.components, -1).T
