"""The C++ loops of this folder and DOLFIN's kernels, compiled on first use, and the structures that they take."""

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

_SOURCES = "lanes.cpp", "sparsity.cpp", "dissection.cpp", "elements.cpp"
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
def _toolchain() -> tuple[str, float]:
    """UFL's version, and FFC's date: FFC is slow to import, and its packages all bear one version."""
    ffc = find_spec("ffc")
    return ufl.__version__, Path(ffc.origin).stat().st_mtime if ffc and ffc.origin else 0.0


@cache
def loops() -> Any:
    source = "\n".join(files(__package__).joinpath(name).read_text() for name in _SOURCES)
    name = "bimat_iga_" + hashlib.sha1(str((source, flags(), _toolchain())).encode()).hexdigest()

    def build() -> Any:
        backend.dolfin()
        import dijitso
        import ffc

        options = {"include_dirs": (ffc.get_include_path(),), "cxxflags_opt": (*flags(), "-std=c++17")}
        return dijitso.jit(source, name, {"build": options}, generate=lambda *_: ("", source, []))[0]

    return library(name, build)


def form_address(form: Any, optimization: str) -> int:
    """Of the ufc::form that DOLFIN's compiler makes of a UFL form, with these flags.

    A script's `dolfin.parameters` have no say, since later runs load the same library.
    """

    def build() -> Any:
        backend.dolfin()
        import ffc

        parameters = {"cpp_optimize_flags": optimization, "representation": "uflacs", "log_level": logging.ERROR}
        return ffc.jit(form, ffc.default_jit_parameters() | parameters)[1]

    compiled = library(str((form.signature(), optimization, _toolchain())), build)
    create = compiled[f"create_{Path(compiled._name).stem.removeprefix('libdijitso-')}_form_main"]
    create.restype = ctypes.c_void_p
    return int(create())


# Each structure keeps alive the arrays that it points to.
_INT, _POINTER = ctypes.c_int, ctypes.c_void_p


class Lists(ctypes.Structure):
    """Lists of numbers, one after the other: list k is members[starts[k] : starts[k + 1]]."""

    _fields_ = [("count", _INT), ("_starts", _POINTER), ("_members", _POINTER)]

    def __init__(self, starts: Ints, members: Ints) -> None:
        self.starts, self.members = (np.ascontiguousarray(array, np.int32) for array in (starts, members))
        super().__init__(len(starts) - 1, self.starts.ctypes.data, self.members.ctypes.data)


class Extraction(ctypes.Structure):
    """Elements by their (n, 16) Bézier nodes, and the (nodes, functions) matrix."""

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
        self.kept = nodes, at_nodes, weights
        super().__init__(len(nodes), to_nodes.shape[1], nodes.ctypes.data, at_nodes, weights.ctypes.data)


class Kernel(ctypes.Structure):
    """The address of a compiled ufc::form, and its coefficients as (elements, ...) arrays."""

    _fields_ = [("form", _POINTER), ("data", _POINTER), ("sizes", _POINTER)]

    def __init__(self, form: int, coefficients: list[Floats]) -> None:
        coefficients = [np.ascontiguousarray(array, float) for array in coefficients]
        data = np.array([array.ctypes.data for array in coefficients], np.uintp)
        sizes = np.array([np.prod(array.shape[1:]) for array in coefficients], np.int32)
        self.kept = coefficients, data, sizes
        super().__init__(form, data.ctypes.data, sizes.ctypes.data)


class Bilinear(ctypes.Structure):
    """The kernel of a form's factors, with (16, kinds, 16) `shapes` and (16, 16) `duals`; see elements.cpp."""

    _fields_ = [("moments", Kernel), ("components", _INT), ("kinds", _INT), ("shapes", _POINTER), ("duals", _POINTER)]

    def __init__(self, moments: Kernel, components: int, shapes: Floats, duals: Floats) -> None:
        shapes, duals = np.ascontiguousarray(shapes), np.ascontiguousarray(duals)
        self.kept = moments, shapes, duals
        super().__init__(moments, components, shapes.shape[1], shapes.ctypes.data, duals.ctypes.data)


class Rows(ctypes.Structure):
    """The rows of a range of functions: their neighbours, the CSR starts of their unknowns, and the values."""

    _fields_ = [
        *((name, _INT) for name in ("first", "last", "triangle")),
        ("neighbours", Lists),
        ("starts", _POINTER),
        ("values", _POINTER),
    ]

    def __init__(self, rows: range, triangle: bool, neighbours: Lists, starts: Ints, values: Floats) -> None:
        self.kept = neighbours, starts, values
        super().__init__(rows.start, rows.stop, triangle, neighbours, starts.ctypes.data, values.ctypes.data)
