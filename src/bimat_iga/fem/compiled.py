"""The C++ loops of this folder, compiled on first use, and the structures that they take."""

import ctypes
import hashlib
import platform
from contextlib import suppress
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.backend import fenics

_SOURCES = "lanes.cpp", "elements.cpp", "dissection.cpp", "dense.cpp", "fronts.cpp"
"""Compiled as one text; each builds on those before it."""


@cache
def flags() -> tuple[str, ...]:
    """Vector instructions by name, so that a cache shared between machines keeps builds apart."""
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
def loops() -> Any:
    fenics()
    import dijitso
    import ffc

    source = "\n".join(files(__package__).joinpath(name).read_text() for name in _SOURCES)
    name = "bimat_iga_" + hashlib.sha1((source + str(flags())).encode()).hexdigest()
    build = {"include_dirs": (ffc.get_include_path(),), "cxxflags_opt": (*flags(), "-std=c++17")}
    library = dijitso.jit(source, name, {"build": build}, generate=lambda *_: ("", source, []))[0]
    library.create_plan.restype, library.condense.restype = ctypes.c_void_p, ctypes.c_double
    return library


class Extraction(ctypes.Structure):
    """Elements by their (n, 16) Bézier nodes, and the (nodes, functions) matrix."""

    _fields_ = [(name, ctypes.c_int) for name in ("elements", "functions")] + [
        (name, ctypes.c_void_p) for name in ("nodes", "node_start", "node_functions", "node_weights")
    ]

    def __init__(self, nodes: Ints, to_nodes: sparse.csr_array) -> None:
        self.arrays = [np.ascontiguousarray(array, np.int32) for array in (nodes, to_nodes.indptr, to_nodes.indices)]
        self.arrays.append(np.ascontiguousarray(to_nodes.data))
        super().__init__(len(nodes), to_nodes.shape[1], *(array.ctypes.data for array in self.arrays))


class Form(ctypes.Structure):
    """The address of a compiled ufc::form, and its coefficients as (elements, ...) arrays."""

    _fields_ = [(name, ctypes.c_void_p) for name in ("form", "data", "sizes")]

    def __init__(self, form: int, coefficients: list[Floats]) -> None:
        self.coefficients = [np.ascontiguousarray(array, float) for array in coefficients]
        self.tables = (
            np.array([array.ctypes.data for array in self.coefficients], np.uintp),
            np.array([np.prod(array.shape[1:]) for array in self.coefficients], np.int32),
        )
        super().__init__(form, *(table.ctypes.data for table in self.tables))


@cache
def linked() -> Any:
    """PETSc's library and those it links to. Their BLAS starts with one thread, however SciPy's did."""
    return ctypes.CDLL(fenics()[1].__file__)


def cholesky(matrix: Floats) -> bool:
    """Turn the upper half of a C-ordered (n, n) matrix into U, with UᵀU = matrix. False if it is not definite."""
    size, failed = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.c_int()
    linked().dpotrf_(b"L", size, matrix.ctypes, size, ctypes.byref(failed), ctypes.c_size_t(1))
    return not failed.value


@cache
def blas() -> Any:
    names = "syrk", "gemm"
    return (ctypes.c_void_p * len(names))(*(ctypes.cast(linked()[f"d{name}_"], ctypes.c_void_p) for name in names))
