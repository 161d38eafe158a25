"""The default engine: DOLFIN compiles the forms, and our loops apply the extraction to each element."""

from ctypes import byref
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np

from bimat_iga.fem import compiled, forms
from bimat_iga.fem.quadrature import AREA, ElementBatch, add_at
from bimat_iga.fem.rows import Rows
from bimat_iga.physics.language import Expr, substitute, ufl
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.backend import fenics
from bimat_iga.splines.bezier import NODES, TO_NODES, square_grid

_ELEMENTS_PER_BATCH = 20_000


@cache
def to_nodal() -> Floats:
    """(16, 16): from Bézier coefficients to the degrees of freedom of DOLFIN's cubic element."""
    fenics()
    from ffc.fiatinterface import create_element

    element = create_element(forms.CUBICS.ufl_element().sub_elements()[0])
    return np.ascontiguousarray(np.round(element.tabulate(0, square_grid(NODES))[0, 0]) @ TO_NODES)


@cache
def _tables() -> Floats:
    """(16, 3, 16) at the Gauss points: the two derivatives of each Bernstein polynomial, and the
    dual of each of DOLFIN's functions, which turns moments back into weighted values."""
    values, *slopes = AREA.tables
    return np.stack([*(slope.T for slope in slopes), np.linalg.inv(values @ np.linalg.inv(to_nodal()))], axis=1).copy()


@dataclass(frozen=True)
class _Kernel:
    address: int
    """Of the compiled ufc::form."""
    inputs: list[str]
    """The field, or "numbers", for each of its coefficients."""

    def on(self, batch: ElementBatch) -> compiled.Form:
        def nodal(name: str) -> Floats:
            return (batch.net(name).transpose(0, 2, 1).reshape(-1, 16) @ to_nodal().T).reshape(-1, 32)

        return compiled.Form(
            self.address, [batch.numbers if name == "numbers" else nodal(name) for name in self.inputs]
        )


def _compile(integrand: Expr, on_side: bool, flags: str) -> _Kernel:
    dolfin = fenics()[0]
    form = integrand * (ufl.ds if on_side else ufl.dx)(forms.SQUARE, degree=forms.QUADRATURE_DEGREE)
    parameters = {"cpp_optimize_flags": flags, "representation": "uflacs", "log_level": 40}
    address = dolfin.jit.jit.ffc_jit(form, parameters, mpi_comm=dolfin.MPI.comm_self)[0]
    names = {symbol: name for name, symbol in forms.FIELDS.items()}
    return _Kernel(address, [names.get(symbol, "numbers") for symbol in form.coefficients()])


@lru_cache(maxsize=64)
def linear_kernel(integrand: forms.Integrand, on_side: bool) -> _Kernel:
    pulled = forms.on_reference(integrand, "length" if on_side else "area", on_side)
    return _compile(substitute(pulled, {forms.FIELDS["test"]: ufl.TestFunction(forms.CUBICS)}), on_side, "-O1")


@cache
def _moduli() -> _Kernel:
    """The stiffness form with unit gradients of both fields, as moments that fix its values at the Gauss points.

    The form is bilinear in those gradients, so these values are all of it. The loop multiplies them
    with the splines' own derivatives, in a tenth of the time that DOLFIN's element matrix takes.
    """
    pulled, unit = forms.on_reference(forms.stiffness, "area", False), ufl.unit_matrices(2)
    trial, test = ufl.grad(forms.FIELDS["u"]), ufl.grad(forms.FIELDS["test"])
    factors = [
        substitute(pulled, {trial: unit[2 * c + i], test: unit[2 * d + j]}) for c, d, j, i in product((0, 1), repeat=4)
    ]
    values = ufl.TestFunction(
        ufl.FunctionSpace(forms.SQUARE, ufl.VectorElement("DQ", ufl.quadrilateral, 3, len(factors)))
    )
    return _compile(ufl.dot(ufl.as_vector(factors), values), False, " ".join(compiled.flags()))


def start() -> None:
    """Both kinds of load are compiled in the first run, so that a later one with other loads waits for neither."""
    fenics()
    linear_kernel(forms.body_work, False)
    linear_kernel(forms.edge_work, True)


def stiffness_arguments(batch: ElementBatch, to_nodes: Any) -> list[Any]:
    """The extraction, the moduli and the tables, from which the loops make element matrices."""
    return [byref(compiled.Extraction(batch.nodes, to_nodes)), byref(_moduli().on(batch)), _tables().ctypes]


def assemble_matrix(batch: ElementBatch, rows: Rows) -> Floats:
    """The stiffness in this rank's rows, as the data of their CSR pattern."""
    values = np.zeros(4 * rows.pattern.nnz)
    numbers = np.arange(rows.to_nodes.shape[1], dtype=np.int32)
    pattern = [np.ascontiguousarray(array, np.int32) for array in (rows.pattern.indptr, rows.pattern.indices)]
    compiled.loops().assemble_matrix(
        *stiffness_arguments(batch, rows.to_nodes),
        numbers.ctypes,
        int(rows.own.start),
        int(rows.own.stop),
        *(array.ctypes for array in pattern),
        values.ctypes,
    )
    return values


def assemble_vector(integrand: forms.Integrand, on_side: bool, batch: ElementBatch, to_nodes: Any) -> Floats:
    """(functions, 2): a linear form on the batch, through the (nodes, functions) extraction."""
    at_nodes = np.zeros((to_nodes.shape[0], 2))
    kernel = linear_kernel(integrand, on_side)
    for start in range(0, len(batch), _ELEMENTS_PER_BATCH):
        batch = batch[start : start + _ELEMENTS_PER_BATCH]
        vectors = np.zeros((len(batch), 2, 16))
        compiled.loops().tabulate_vectors(byref(kernel.on(batch)), len(batch), vectors.ctypes)
        add_at(at_nodes, batch.nodes, (vectors @ to_nodal()).transpose(0, 2, 1))
    return to_nodes.T @ at_nodes
