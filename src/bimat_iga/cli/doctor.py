"""What is installed, what is missing, and how to get it."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module, metadata
from typing import NamedTuple

from bimat_iga.runtime import cache, optional

_SYSTEM = (
    "Run `make setup`, or scripts/install-system.sh, and use a venv of /usr/bin/python3 with --system-site-packages."
)
_LIBRARIES = ("numpy", "scipy", "matplotlib", "meshio", "ezdxf", "shapely")
_PIP = "Install bimat-iga again with pip, which brings it."


class Finding(NamedTuple):
    name: str
    works: bool
    required: bool
    detail: str


def _version(module: str) -> str:
    with cache.font_lists():
        loaded = import_module(module)
    with suppress(metadata.PackageNotFoundError):
        return str(getattr(loaded, "__version__", None) or metadata.version(module))
    return "of unknown version"


def _petsc() -> str:
    from bimat_iga.runtime import backend

    petsc = backend.petsc()
    offered = [name for name in ("suitesparse", "cholmod", "mumps", "hypre") if petsc.Sys.hasExternalPackage(name)]
    return ".".join(map(str, petsc.Sys.getVersion())) + " with " + ", ".join(offered)


def _slepc() -> str:
    from bimat_iga.runtime import backend

    return ".".join(map(str, backend.slepc().Sys.getVersion())) + ", for vibration and buckling"


def _ufl() -> str:
    name = import_module("bimat_iga.forms.language").NAME
    return f"{_version(name)} as {name}"


def _patch_test() -> str:
    import bimat_iga as bi

    compliance = bi.analyze(bi.example("plate", {"materials.inclusion.young": 200, "mesh.refine": 1})).compliance
    if abs(compliance - 50) > 1e-8:  # σ² A / E, for a stress of 10 on an area of 100
        raise ArithmeticError(f"the patch test gives a compliance of {compliance}, not 50")
    return "compile, and pass the patch test"


def _cache() -> str:
    return f"{cache.compile_folder()} holds the compiled forms; {cache.VARIABLE} moves it"


def _program(name: str) -> str:
    if not (path := shutil.which(name)):
        raise FileNotFoundError("not on PATH")
    return path


def _tigar() -> str:
    import_module("bimat_iga.fem.engines.tigar_engine").tigar()
    return 'serves solver.engine = "tigar"'


def _igakit() -> str:
    optional.igakit_nurbs()
    return _version("igakit")


def _opencascade() -> str:
    optional.opencascade("A STEP file")
    return _version("OCP")


def examine() -> Iterator[Finding]:
    probes: list[tuple[str, Callable[[], str], bool, str]] = [
        *((name, partial(_version, name), True, _PIP) for name in _LIBRARIES),
        ("petsc4py", _petsc, True, _SYSTEM + " On Debian 12 it needs numpy<2."),
        ("mpi4py", partial(_version, "mpi4py"), True, _SYSTEM),
        ("dolfin", partial(_version, "dolfin"), True, _SYSTEM),
        ("UFL", _ufl, True, _SYSTEM),
        ("compiler", partial(_program, "c++"), True, _SYSTEM),
        ("cache", _cache, True, ""),
        ("forms", _patch_test, True, _SYSTEM),
        ("mpirun", partial(_program, "mpirun"), False, _SYSTEM),
        ("slepc4py", _slepc, False, _SYSTEM),
        ("OpenCASCADE", _opencascade, False, ""),
        ("tIGAr", _tigar, False, ""),
        ("igakit", _igakit, False, ""),
    ]
    for name, probe, required, cure in probes:
        try:
            yield Finding(name, True, required, probe())
        except Exception as error:  # A broken installation can raise anything.
            yield Finding(name, False, required, f"{str(error).rstrip('.')}. {cure}".strip())
