"""`bimat-iga doctor`: what is installed, what is missing, and how to get it.

Each probe is a function that returns a line about what it has found, or raises an error.
"""

import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from importlib import import_module, metadata
from pathlib import Path
from typing import NamedTuple

from bimat_iga.runtime import backend, cache, optional
from bimat_iga.runtime.host import with_own_programs

_CONDA_CURE = "Install it into this environment: conda install -c conda-forge {conda}"
_OTHER_CURE = (
    "On Debian, run `apt install {debian}`, and use a venv of /usr/bin/python3 with --system-site-packages. Elsewhere, "
    "use an environment from `conda create -c conda-forge python=3.12 fenics-dolfin=2019.1.0 slepc4py`."
)
_LIBRARIES = ("numpy", "scipy", "matplotlib", "meshio", "ezdxf", "shapely")
_PIP_CURE = "Install bimat-iga again with pip, which brings it."


class Finding(NamedTuple):
    name: str
    works: bool
    required: bool
    detail: str
    """What the probe has found, or else its error and the cure."""


def _cure(debian: str, conda: str) -> str:
    """Say how to get a compiled library, given its package's names. The answer suits the environment that runs."""
    is_conda = Path(sys.prefix, "conda-meta").is_dir()
    return (_CONDA_CURE if is_conda else _OTHER_CURE).format(debian=debian, conda=conda)


def _version(module: str) -> str:
    with cache.font_lists():
        loaded = import_module(module)
    with suppress(metadata.PackageNotFoundError):
        return str(getattr(loaded, "__version__", None) or metadata.version(module))
    return "of unknown version"


def _petsc() -> str:
    petsc = backend.petsc()
    offered = [name for name in ("suitesparse", "cholmod", "mumps", "hypre") if petsc.Sys.hasExternalPackage(name)]
    return ".".join(map(str, petsc.Sys.getVersion())) + " with " + ", ".join(offered)


def _slepc() -> str:
    return ".".join(map(str, backend.slepc().Sys.getVersion())) + ", for vibration and buckling"


def _ufl() -> str:
    name = import_module("bimat_iga.forms.language").NAME
    return f"{_version(name)} as {name}"


def _patch_test() -> str:
    """Solve a plate of one material under uniform tension, which needs the compiler, the forms and the solver."""
    import bimat_iga as bi

    compliance = bi.analyze(bi.example("plate", {"materials.inclusion.young": 200, "mesh.refine": 1})).compliance
    if abs(compliance - 50) > 1e-8:  # The exact value is σ² A / E, for a stress of 10 on an area of 100.
        raise ArithmeticError(f"the patch test gives a compliance of {compliance}, not 50")
    return "compile, and pass the patch test"


def _cache() -> str:
    return f"{cache.compile_folder()} holds the compiled forms; {cache.VARIABLE} moves it"


def _program(name: str) -> str:
    with with_own_programs():
        if not (path := shutil.which(name)):
            raise FileNotFoundError("not on PATH")
    return path


def _dolfin() -> str:
    return str(backend.dolfin().__version__)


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
    """Run every probe. Each row below has its name, its function, whether it must work, and the cure if it fails."""
    for_fenics = _cure("python3-dolfin", "fenics-dolfin=2019.1.0")
    for_compiler = _cure("g++ pkg-config python3-dev", "gxx")
    probes: list[tuple[str, Callable[[], str], bool, str]] = [
        *((name, partial(_version, name), True, _PIP_CURE) for name in _LIBRARIES),
        ("petsc4py", _petsc, True, for_fenics + " On Debian 12 it needs numpy<2."),
        ("mpi4py", partial(_version, "mpi4py"), True, _cure("python3-mpi4py", "mpi4py")),
        ("dolfin", _dolfin, True, for_fenics),
        ("UFL", _ufl, True, for_fenics),
        ("compiler", partial(_program, "c++"), True, for_compiler),
        ("cache", _cache, True, ""),
        ("forms", _patch_test, True, for_compiler),
        ("mpirun", partial(_program, "mpirun"), False, _cure("openmpi-bin", "mpich")),
        ("slepc4py", _slepc, False, _cure("python3-slepc4py", "slepc4py")),
        ("OpenCASCADE", _opencascade, False, ""),
        ("tIGAr", _tigar, False, ""),
        ("igakit", _igakit, False, ""),
    ]
    for name, probe, required, cure in probes:
        try:
            yield Finding(name, True, required, probe())
        except Exception as error:  # A broken installation can raise anything.
            yield Finding(name, False, required, f"{str(error).rstrip('.')}. {cure}".strip())
