"""This module compiles the C++ loops of this folder and DOLFIN's form kernels, and passes NumPy arrays to them.

Both are compiled on first use by FEniCS's own just-in-time compiler, and cached on disk. Later runs load the libraries
through ctypes without importing DOLFIN, which is slow to start. Each structure at the end mirrors the C++ struct of the
same name, member for member. It holds raw pointers, so it also keeps the arrays behind them alive.
"""

import ctypes
import hashlib
import logging
import platform
from contextlib import suppress
from functools import cache
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bimat_iga.forms.language import ufl
from bimat_iga.runtime import backend
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.runtime.cache import library

_SOURCES = "lanes.cpp", "sparsity.cpp", "dissection.cpp", "galerkin.cpp", "elements.cpp"
"""These files are compiled as one text, in which each builds on those before it."""
_VECTOR_EXTENSIONS = "avx2", "fma", "avx512f"


@cache
def flags() -> tuple[str, ...]:
    """Return the compiler's flags. They name each vector extension, so a shared cache keeps machines' builds apart."""
    processor_words: list[str] = []
    if platform.machine() == "x86_64":
        with suppress(OSError):
            first_processor, _, _ = Path("/proc/cpuinfo").read_text().partition("\n\n")
            processor_words = first_processor.split()
    extensions = [f"-m{name}" for name in _VECTOR_EXTENSIONS if name in processor_words]
    return "-O2", "-ftree-vectorize", "-fno-math-errno", *extensions


@cache
def _toolchain() -> tuple[str, float]:
    """Identify the form compiler by UFL's version and FFC's file date. FFC's packages all bear one version."""
    ffc = find_spec("ffc")  # Importing it would be slow.
    return ufl.__version__, Path(ffc.origin).stat().st_mtime if ffc and ffc.origin else 0.0


@cache
def loops() -> Any:
    """Return the ctypes library of the C++ loops, and compile it if the cache does not have it."""
    source = "\n".join(files(__package__).joinpath(name).read_text() for name in _SOURCES)
    name = "bimat_iga_" + hashlib.sha1(str((source, flags(), _toolchain())).encode()).hexdigest()

    def build() -> Any:
        backend.dolfin()
        import dijitso
        import ffc

        options = {"include_dirs": (ffc.get_include_path(),), "cxxflags_opt": (*flags(), "-std=c++17")}
        # `generate` returns a header, the source, and the libraries that it depends on.
        compiled, _ = dijitso.jit(source, name, {"build": options}, generate=lambda *_: ("", source, []))
        return compiled

    return library(name, build)


def form_address(form: Any, optimization: str) -> int:
    """Compile a UFL form with these optimization flags, and return the address of a new C++ `ufc::form` for it.

    A script's `dolfin.parameters` have no say, since later runs load the same library.
    """

    def build() -> Any:
        backend.dolfin()
        import ffc

        parameters = {"cpp_optimize_flags": optimization, "representation": "uflacs", "log_level": logging.ERROR}
        _, compiled, _ = ffc.jit(form, ffc.default_jit_parameters() | parameters)
        return compiled

    compiled = library(str((form.signature(), optimization, _toolchain())), build)
    # FFC names the factory function after the library.
    module_name = Path(compiled._name).stem.removeprefix("libdijitso-")
    create = compiled[f"create_{module_name}_form_main"]
    create.restype = ctypes.c_void_p
    return int(create())


_INT, _POINTER = ctypes.c_int, ctypes.c_void_p


class Lists(ctypes.Structure):
    """These lists are stored like the rows of a CSR matrix: list k is members[starts[k] : starts[k + 1]]."""

    _fields_ = [("count", _INT), ("_starts", _POINTER), ("_members", _POINTER)]

    def __init__(self, starts: Ints, members: Ints) -> None:
        self.starts, self.members = (np.ascontiguousarray(array, np.int32) for array in (starts, members))
        super().__init__(len(starts) - 1, self.starts.ctypes.data, self.members.ctypes.data)


class Sparse(ctypes.Structure):
    """This is a sparse matrix in CSR form. Each of its entries has `width` values: one number, or a block."""

    _fields_ = [("columns", Lists), ("values", _POINTER), ("width", _INT)]

    def __init__(self, matrix: sparse.csr_array | sparse.bsr_array, width: int) -> None:
        columns, values = Lists(matrix.indptr, matrix.indices), np.ascontiguousarray(matrix.data, float)
        self.kept_alive = columns, values
        super().__init__(columns, values.ctypes.data, width)


class Extraction(ctypes.Structure):
    """A Bézier extraction has each element's 16 nodes, and the (nodes, functions) matrix of spline coefficients."""

    _fields_ = [
        ("elements", _INT),
        ("functions", _INT),
        ("nodes", _POINTER),
        ("at_nodes", Lists),
        ("weights", _POINTER),
    ]

    def __init__(self, nodes: Ints, to_nodes: sparse.csr_array) -> None:
        nodes, weights = np.ascontiguousarray(nodes, np.int32), np.ascontiguousarray(to_nodes.data)
        at_nodes = Lists(to_nodes.indptr, to_nodes.indices)
        self.kept_alive = nodes, at_nodes, weights
        super().__init__(len(nodes), to_nodes.shape[1], nodes.ctypes.data, at_nodes, weights.ctypes.data)


class Kernel(ctypes.Structure):
    """A kernel is the address of a compiled linear form, with its coefficients as (elements, ...) arrays."""

    _fields_ = [("form", _POINTER), ("data", _POINTER), ("sizes", _POINTER)]

    def __init__(self, form: int, coefficients: list[Floats]) -> None:
        coefficients = [np.ascontiguousarray(array, float) for array in coefficients]
        data = np.array([array.ctypes.data for array in coefficients], np.uintp)
        sizes = np.array([np.prod(array.shape[1:]) for array in coefficients], np.int32)
        self.kept_alive = coefficients, data, sizes
        super().__init__(form, data.ctypes.data, sizes.ctypes.data)


class Bilinear(ctypes.Structure):
    """A bilinear form is a sum of factors, each times a value or derivative of u and one of v.

    The kernel `moments` integrates each factor against 16 cubics, and the (16, 16) `duals` turn those moments into
    weighted values at the 16 quadrature points. `shapes` holds the Bernstein polynomials' values or derivatives there,
    as (16 polynomials, kinds of derivative, 16 points). In place of the kernel and the duals, the (elements, factors,
    16) weighted `values` may be given, for the factors at these `places` in the kernel's order.
    """

    _fields_ = [
        ("moments", Kernel),
        ("components", _INT),
        ("kinds", _INT),
        ("shapes", _POINTER),
        ("duals", _POINTER),
        ("given", _INT),
        ("places", _POINTER),
        ("values", _POINTER),
    ]

    def __init__(self, components: int, shapes: Floats) -> None:
        self.kept_alive: list[Any] = [np.ascontiguousarray(shapes)]
        super().__init__(components=components, kinds=shapes.shape[1], shapes=self.kept_alive[0].ctypes.data)

    def compiled_as(self, moments: Kernel, duals: Floats) -> "Bilinear":
        duals = np.ascontiguousarray(duals)
        self.kept_alive += [moments, duals]
        self.moments, self.duals = moments, duals.ctypes.data
        return self

    def sampled_as(self, places: Ints, values: Floats) -> "Bilinear":
        places, values = np.ascontiguousarray(places, np.int32), np.ascontiguousarray(values)
        self.kept_alive += [places, values]
        self.given, self.places, self.values = len(places), places.ctypes.data, values.ctypes.data
        return self


class Rows(ctypes.Structure):
    """These are the matrix rows of the spline functions `first` to `last` - 1, in which assembly adds to `values`.

    `neighbours` lists the functions that each couples to, and `starts` has the CSR offset of each unknown's row. With
    `triangle`, only the upper triangle is stored.
    """

    _fields_ = [
        ("first", _INT),
        ("last", _INT),
        ("triangle", _INT),
        ("neighbours", Lists),
        ("starts", _POINTER),
        ("values", _POINTER),
    ]

    def __init__(self, rows: range, triangle: bool, neighbours: Lists, starts: Ints, values: Floats) -> None:
        self.kept_alive = neighbours, starts, values
        super().__init__(rows.start, rows.stop, triangle, neighbours, starts.ctypes.data, values.ctypes.data)
