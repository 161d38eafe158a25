"""The default engine of assembly. DOLFIN compiles the integrands, and the loops of elements.cpp run them.

At a Gauss point, a bilinear integrand is a sum of terms C · Dv · D′u, where D and D′ each pick one component's value or
first derivative. We call each C a factor. It is the integrand's value when Dv and D′u are 1, and all else is 0. DOLFIN
compiles the factors, and the C++ loop multiplies them with the spline functions' own values and derivatives. That takes
a tenth of the time of DOLFIN's element matrix.

A plate's five components make 225 factors, which would take minutes to compile. Most of them are zero. So for a field
of more than two components, the tape samples the others.
"""

from collections.abc import Iterator
from ctypes import byref
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import numpy as np

from bimat_iga.fem.native import compiled
from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.forms.batch import ElementBatch, Form, add_at
from bimat_iga.forms.factors import factor_tape
from bimat_iga.forms.language import Expr, substitute, ufl
from bimat_iga.forms.pull_back import QUADRATURE_DEGREE, on_reference
from bimat_iga.forms.quadrature import AREA, LENGTH, assembly_rule, sample_tape
from bimat_iga.forms.symbols import (
    POSITION,
    SQUARE,
    ConstantSymbol,
    FieldSymbol,
    constant_vector,
    cubics,
    test_function,
)
from bimat_iga.forms.tape import tape_of
from bimat_iga.runtime import backend
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TO_NODES
from bimat_iga.splines.mesh import Connectivity

_ELEMENTS_PER_PASS = 20_000  # bounds the memory that the elements' coefficients take
_SAMPLED_PER_PASS = 256  # keeps the tape of the factors near the processor's cache

_ENDS_FIRST = np.array([0, 3, 1, 2])  # DOLFIN's order of the four nodes along an axis
TO_NODAL = TO_NODES[(_ENDS_FIRST[:, None] + 4 * _ENDS_FIRST).ravel()]
"""This (16, 16) matrix takes Bézier coefficients to the dofs of DOLFIN's cubic element, which run along η first."""

_ORIGIN = constant_vector("origin")
"""A kernel gets its geometry relative to this origin, the element's first point. DOLFIN's derivative of a constant is
not quite zero, so absolute coordinates would spoil the Jacobian of a small element far from (0, 0)."""


@dataclass(frozen=True)
class _CompiledForm:
    address: int
    """The memory address of the compiled ufc::form."""
    symbols: tuple[FieldSymbol | ConstantSymbol, ...]
    """The form's coefficients, in the order in which the kernel reads them."""

    def on(self, batch: ElementBatch) -> compiled.Kernel:
        """Bind the compiled form to the values that its symbols take on a batch of elements."""
        nets = batch.net("x")
        origin = {"origin_x": nets[:, 0, 0], "origin_y": nets[:, 0, 1]}
        batch = batch.with_fields(x=nets - nets[:, :1])

        def values(symbol: FieldSymbol | ConstantSymbol) -> Floats:
            if isinstance(symbol, ConstantSymbol):
                return origin[symbol.name] if symbol.name in origin else batch.constant(symbol.name)
            by_component = batch.net(symbol.name)[..., : symbol.components].transpose(0, 2, 1).reshape(-1, 16)
            return (by_component @ TO_NODAL.T).reshape(len(batch), -1)

        return compiled.Kernel(self.address, [values(symbol) for symbol in self.symbols])


def _measure(on_sides: bool) -> str:
    return "length" if on_sides else "area"


def _pulled_back(integrand: Expr, on_sides: bool) -> Expr:
    return on_reference(substitute(integrand, {POSITION: _ORIGIN + POSITION}), _measure(on_sides), on_sides)


def _compile(integrand: Expr, on_sides: bool, flags: str) -> _CompiledForm:
    form = integrand * (ufl.ds if on_sides else ufl.dx)(SQUARE, degree=QUADRATURE_DEGREE)
    return _CompiledForm(compiled.form_address(form, flags), form.coefficients())


@lru_cache(maxsize=64)
def compile_linear(integrand: Expr, on_sides: bool, test: FieldSymbol) -> _CompiledForm:
    """Compile the kernel of a linear form, in which the symbol `test` becomes UFL's test function."""
    pulled = _pulled_back(integrand, on_sides)
    argument = ufl.TestFunction(cubics(test.components))
    return _compile(substitute(pulled, {test: argument}), on_sides, "-O1")  # Loads take little time; -O2 compiles long.


def _unit(symbol: FieldSymbol, component: int, derivative: int) -> dict[Expr, Expr]:
    """Return the substitution that makes one component's value (0) or derivative (1, 2) equal 1, and all else 0."""
    table = np.zeros((symbol.components, 3))
    table[component, derivative] = 1
    table = table.reshape(*symbol.ufl_shape, 3)
    value = ufl.as_tensor(table[:, 0].tolist()) if symbol.ufl_shape else ufl.as_ufl(float(table[0]))
    return {symbol: value, ufl.grad(symbol): ufl.as_tensor(table[..., 1:].tolist())}


@dataclass(frozen=True, eq=False)
class _Factors:
    """The compiled factors of a bilinear form, with the tables that the C++ loop needs beside them."""

    moments: _CompiledForm
    shapes: Floats
    """The (16, kinds, 16 points) values or derivatives of the Bernstein polynomials that the form uses."""
    duals: Floats
    """This (16 moments, 16 points) matrix takes a factor's moments back to its weighted values at the points."""


def _tables(on_sides: bool) -> Floats:
    tables = (LENGTH if on_sides else AREA).tables
    return np.pad(tables, [(0, 0), (0, 16 - tables.shape[1]), (0, 0)])  # A side has only 4 of the 16 points.


@lru_cache(maxsize=64)
def _compile_bilinear(integrand: Expr, on_sides: bool, unknown: FieldSymbol) -> _Factors:
    """Compile the factors of a bilinear form.

    A DOLFIN kernel can integrate, but cannot sample. So it computes each factor's moments against the 16 cubics, from
    which the values at the 16 Gauss points follow.
    """
    test, components = test_function(unknown), range(unknown.components)
    steps = tape_of(integrand, _measure(on_sides), on_sides).steps
    inputs = [argument for kind, argument in steps if kind == "field" and argument.name in (test.name, unknown.name)]
    kinds = sorted({source.derivative for source in inputs})  # The form reads these of the value, ∂/∂ξ and ∂/∂η.

    pulled = _pulled_back(integrand, on_sides)
    factors = [
        substitute(pulled, _unit(test, of_test, test_kind) | _unit(unknown, of_trial, trial_kind))
        for of_test, of_trial, test_kind, trial_kind in product(components, components, kinds, kinds)
    ]
    moments = ufl.TestFunction(cubics(len(factors)))
    paired = ufl.dot(ufl.as_vector(factors), moments) if moments.ufl_shape else factors[0] * moments

    tables = _tables(on_sides)
    duals = np.linalg.pinv(tables[0] @ np.linalg.inv(TO_NODAL))
    return _Factors(_compile(paired, on_sides, " ".join(compiled.flags())), tables[kinds].transpose(2, 0, 1), duals)


def start(area_load: Form | None, test: FieldSymbol) -> None:
    """Start PETSc, and compile the body load even if it is zero, so that a later run finds it in the cache."""
    backend.petsc()
    if area_load:
        compile_linear(area_load.written_out, False, test)


def _compiled_passes(form: Form, unknown: FieldSymbol) -> Iterator[tuple[ElementBatch, compiled.Bilinear]]:
    factors = _compile_bilinear(form.written_out, form.batch.on_sides, unknown)
    for first in range(0, len(form.batch), _ELEMENTS_PER_PASS):
        batch = form.batch[first : first + _ELEMENTS_PER_PASS]
        bilinear = compiled.Bilinear(unknown.components, factors.shapes)
        yield batch, bilinear.compiled_as(factors.moments.on(batch), factors.duals)


def _sampled_passes(form: Form, unknown: FieldSymbol) -> Iterator[tuple[ElementBatch, compiled.Bilinear]]:
    rule, components = assembly_rule(form.batch), unknown.components
    tape, inputs = factor_tape(tape_of(form.written_out, rule.over, rule.on_side), unknown.name)
    if not inputs:
        return
    kinds = sorted({source.derivative for pair in inputs for source in pair})
    indices = [(v.component, u.component, kinds.index(v.derivative), kinds.index(u.derivative)) for v, u in inputs]
    places = np.ravel_multi_index(tuple(np.transpose(indices)), (components, components, len(kinds), len(kinds)))
    shapes = _tables(rule.on_side)[kinds].transpose(2, 0, 1)
    for first in range(0, len(form.batch), _SAMPLED_PER_PASS):
        batch = form.batch[first : first + _SAMPLED_PER_PASS]
        values = np.zeros((len(batch), len(inputs), 16))
        values[..., : len(rule.weights)] = (sample_tape(tape, rule, batch) * rule.weights).transpose(1, 0, 2)
        yield batch, compiled.Bilinear(components, shapes).sampled_as(np.asarray(places), values)


def assemble_matrix(form: Form, unknown: FieldSymbol, sparsity: Sparsity, values: Floats) -> None:
    """Add a bilinear form to the (entries,) values of this rank's rows."""
    numbering, passes = sparsity.numbering, _compiled_passes if unknown.components <= 2 else _sampled_passes
    rows = compiled.Rows(numbering.rows, sparsity.triangle, sparsity.neighbours, sparsity.columns.starts, values)
    to_nodes = numbering.extraction()
    for batch, bilinear in passes(form, unknown):
        extraction = compiled.Extraction(batch.nodes, to_nodes)
        compiled.loops().assemble_matrix(byref(extraction), byref(bilinear), byref(rows))


def assemble_vector(form: Form, test: FieldSymbol, connectivity: Connectivity) -> Floats:
    """Assemble the (functions, components) vector of a form that is linear in the test function."""
    kernel = compile_linear(form.written_out, form.batch.on_sides, test)
    at_nodes = np.zeros((connectivity.to_nodes.shape[0], test.components))
    for first in range(0, len(form.batch), _ELEMENTS_PER_PASS):
        batch = form.batch[first : first + _ELEMENTS_PER_PASS]
        vectors = np.zeros((len(batch), test.components, 16))
        compiled.loops().tabulate_vectors(byref(kernel.on(batch)), len(batch), vectors[0].size, vectors.ctypes)
        add_at(at_nodes, batch.nodes, (vectors @ TO_NODAL).transpose(0, 2, 1))
    return connectivity.from_nodes @ at_nodes
