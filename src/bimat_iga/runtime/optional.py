"""The libraries that may be absent: OpenCASCADE, which is an extra, and tIGAr and igakit, which are not on PyPI."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from bimat_iga.runtime.errors import ComputationError, InputError

HOMES = {"tIGAr": "https://github.com/david-kamensky/tIGAr", "igakit": "https://github.com/dalcinl/igakit"}


def require(package: str, purpose: str) -> None:
    """Raise an error that begins with `purpose` unless the package is installed. Nothing is imported."""
    if package not in sys.modules and find_spec(package) is None:
        raise InputError(
            f"{purpose} needs {package}, which is not installed. Install it into this environment "
            f"from {HOMES[package]}."
        )


def igakit_nurbs() -> Any:
    require("igakit", "Exchanging splines")
    try:
        return import_module("igakit.nurbs").NURBS
    except (ImportError, ValueError) as error:
        raise ComputationError(
            f"igakit does not load ({error}). pip has probably built it against another NumPy than this one. "
            "Install it again from a clean copy, with pip's flag --no-build-isolation. pip then fetches no build "
            "tools, so install meson-python and ninja first."
        ) from error


def opencascade(purpose: str) -> None:
    """Load OpenCASCADE's bindings, or raise an error that begins with `purpose`."""
    try:
        import_module("OCP.collections")  # An older release lacks this module.
    except ImportError as error:
        raise InputError(
            f"{purpose} needs OpenCASCADE, which does not load ({error}). "
            "Run `pip install 'cadquery-ocp-novtk>=8,<9'`. It needs Debian's libgl1 or conda-forge's libgl too."
        ) from None


@contextmanager
def without_exit(package: str) -> Iterator[None]:
    """Raise an exception if the block prints a message and exits, as tIGAr does. Other prints are dropped."""
    printed = io.StringIO()
    try:
        with redirect_stdout(printed):
            yield
    except SystemExit:
        raise ComputationError(f"{package} stopped: {printed.getvalue().strip()}") from None
