"""The default engine: DOLFIN compiles the forms, and our loop applies the extraction to each element."""

import ctypes
import hashlib
import platform
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.arrays import Floats
from bimat_iga.geometry.bezier import NODES, TO_NODES, square_grid
from bimat_iga.mechanics import forms
from bimat_iga.mechanics.backend import fenics
from bimat_iga.mechanics.language import substitute, ufl
from bimat_iga.mechanics.partition import Partition
from bimat_iga.mechanics.quadrature import Patches, scatter

_ELEMENTS_PER_BATCH = 20_000


@cache
def to_nodal() -> Floats:
    """(16, 16): from Bézier coefficients to the degrees of freedom of DOLFIN's cubic element."""
    fenics()
    from ffc.fiatinterface import create_element

    element = create_element(forms.CUBICS.ufl_element().sub_elements()[0])
    return np.ascontiguousarray(np.round(element.tabulate(0, square_grid(NODES))[0, 0]) @ TO_NODES)


@cache
def _flags() -> tuple[str, ...]:
    """Vector instructions by name, so that a cache shared between machines keeps builds apart.

    -O3 unrolls FFC's loops into code that takes twice as long.
    """
    offered: set[str] = set()
    if platform.machine() == "x86_64":
        with suppress(OSError):
            offered = set(Path("/proc/cpuinfo").read_text().partition("\n\n")[0].split())
    return (
        "-O2",
        "-ftree-vectorize",
        "-fno-math-errno",
        *(f"-m{name}" for name in ("avx2", "fma", "avx512f") if name in offered),
    )


@cache
def _loops() -> Any:
    fenics()
    import dijitso
    import ffc

    source = files(__package__).joinpath("kernels.cpp").read_text()
    name = "bimat_iga_" + hashlib.sha1((source + str(_flags())).encode()).hexdigest()
    build = {"include_dirs": (ffc.get_include_path(),), "cxxflags_opt": _flags()}
    return dijitso.jit(source, name, {"build": build}, generate=lambda *_: ("", source, []))[0]


@dataclass(frozen=True)
class _Kernel:
    form: Any
    """Pointer to the compiled ufc::form."""
    inputs: list[str]
    """The field, or "numbers", for each of its coefficients."""


@lru_cache(maxsize=64)
def _compile(integrand: forms.Integrand, on_side: bool, bilinear: bool) -> _Kernel:
    dolfin = fenics()[0]
    arguments = {forms.FIELDS["test"]: ufl.TestFunction(forms.CUBICS)}
    if bilinear:
        arguments[forms.FIELDS["u"]] = ufl.TrialFunction(forms.CUBICS)
    measure = (ufl.ds if on_side else ufl.dx)(forms.SQUARE, degree=forms.QUADRATURE_DEGREE)
    form = substitute(forms.on_reference(integrand, "length" if on_side else "area", on_side), arguments) * measure
    flags = " ".join(_flags()) if bilinear else "-O1"
    parameters = {"cpp_optimize_flags": flags, "representation": "uflacs", "log_level": 40}
    pointer = dolfin.jit.jit.ffc_jit(form, parameters, mpi_comm=dolfin.MPI.comm_self)[0]
    names = {symbol: name for name, symbol in forms.FIELDS.items()}
    return _Kernel(ctypes.c_void_p(pointer), [names.get(symbol, "numbers") for symbol in form.coefficients()])


def _batches(kernel: _Kernel, patches: Patches) -> Iterator[tuple[Patches, list[Any]]]:
    """Patches in batches, each with the count, data and sizes that the loops take."""
    for start in range(0, len(patches), _ELEMENTS_PER_BATCH):
        batch = patches[start : start + _ELEMENTS_PER_BATCH]
        arrays = [
            np.ascontiguousarray(batch.numbers)
            if name == "numbers"
            else batch.net(name).transpose(0, 2, 1).reshape(-1, 16) @ to_nodal().T
            for name in kernel.inputs
        ]
        data = (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
        sizes = (ctypes.c_int * len(arrays))(*(array.size // len(batch) for array in arrays))
        yield batch, [ctypes.c_int64(len(batch)), data, sizes]


def assemble_matrix(patches: Patches, partition: Partition) -> Floats:
    """The stiffness in this rank's rows, as the data of the partition's CSR pattern."""
    kernel, to_nodes, pattern = _compile(forms.stiffness, False, True), partition.to_nodes, partition.pattern
    values = np.zeros(4 * pattern.nnz)
    for batch, coefficients in _batches(kernel, patches):
        extraction = [np.ascontiguousarray(a, np.int32) for a in (batch.nodes, to_nodes.indptr, to_nodes.indices)]
        rows = [np.ascontiguousarray(a, np.int32) for a in (pattern.indptr, pattern.indices)]
        inputs: list[Floats] = [to_nodal(), *extraction, to_nodes.data]
        matrix: list[Floats] = [*rows, values]
        _loops().assemble_matrix(
            kernel.form,
            *coefficients,
            *(array.ctypes for array in inputs),
            *(int(n) for n in (to_nodes.shape[1], partition.rows.start, partition.rows.stop)),
            *(array.ctypes for array in matrix),
        )
    return values


def assemble_vector(integrand: forms.Integrand, on_side: bool, patches: Patches, to_nodes: Any) -> Floats:
    """(functions, 2): a linear form on the patches, through the (nodes, functions) extraction."""
    at_nodes = np.zeros((to_nodes.shape[0], 2))
    kernel = _compile(integrand, on_side, False)
    for batch, coefficients in _batches(kernel, patches):
        vectors = np.zeros((len(batch), 2, 16))
        _loops().tabulate_vectors(kernel.form, on_side, *coefficients, vectors.ctypes)
        at_nodes += scatter(batch.nodes, (vectors @ to_nodal()).transpose(0, 2, 1), len(at_nodes))
    return to_nodes.T @ at_nodes
