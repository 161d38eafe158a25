"""The cache of compiled forms, which FEniCS fills through dijitso. It is the first of these folders that can serve.

1. $DIJITSO_CACHE_DIR
2. ~/.cache/dijitso
3. a folder of this user's alone among the temporary files
"""

import atexit
import ctypes
import hashlib
import logging
import os
import shutil
import stat
import tempfile
import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from bimat_iga.runtime.errors import ComputationError
from bimat_iga.runtime.host import environment_kept, with_own_programs

VARIABLE = "DIJITSO_CACHE_DIR"
_DIJITSO_FOLDERS = "include", "src", "lib", "log"
_LINKER_SYNTAX = ",:$"
"""In the path by which one library finds another, a comma or a colon ends the path, and $ begins a variable."""
_LIBRARY_CONTENTS = {
    "ffc_form": "weak forms",
    "ffc_": "finite elements",
    "bimat_iga": "the element loops",
    "": "an extension",
}
"""What a compiled library holds, by the start of its name. The first match counts."""


def _writable(folder: Path) -> bool:
    """Tell whether files can be made in the folder, which is created if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.R_OK | os.W_OK | os.X_OK)


def _holds_libraries(folder: Path) -> bool:
    """Tell whether compiled code can be stored in the folder, linked, and then loaded."""
    if any(character in str(folder) for character in _LINKER_SYNTAX):
        return False
    if not all(_writable(folder / name) for name in _DIJITSO_FOLDERS):
        return False
    return not os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)


def _in_home(*names: str) -> Path:
    """Return a path in the home folder. A user without one gets a path that cannot be made, and no folder named ~."""
    home = os.path.expanduser("~")
    return Path(home if os.path.isabs(home) else os.devnull, *names)


@cache
def _private_folder() -> Path:
    """Return a temporary folder that only this user can write, since code is loaded from it.

    Its name is the same in every run. If someone else has taken that name, a new folder serves for this run alone.
    """
    lasting = Path(tempfile.gettempdir(), f"bimat-iga-{os.geteuid()}")
    with suppress(OSError):
        lasting.mkdir(mode=0o700, exist_ok=True)
        found = lasting.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and stat.S_IMODE(found.st_mode) == 0o700:
            return lasting
    for_this_run, creator = tempfile.mkdtemp(prefix="bimat-iga-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == creator:  # A forked worker ends before its parent does.
            shutil.rmtree(for_this_run, ignore_errors=True)

    return Path(for_this_run)


@cache
def compile_folder() -> Path:
    """Choose the folder for compiled forms. A process keeps to one, because its forms link to each other there."""
    needs = "a folder where you may write and run programs, with no comma, colon or $ in its path"
    if stated := os.environ.get(VARIABLE):
        folder = Path(os.path.expanduser(stated)).absolute()
        if _holds_libraries(folder):
            return folder
        warnings.warn(f"{VARIABLE} is passed over: {folder} is not {needs}.", stacklevel=1)
    if _holds_libraries(folder := _in_home(".cache", "dijitso")):
        return folder
    with suppress(OSError):
        if _holds_libraries(folder := _private_folder() / "dijitso"):
            return folder
    raise ComputationError(
        "Compiled forms can be kept neither in the home folder nor among the temporary files. "
        f"Set {VARIABLE} to {needs}."
    )


def _announced(build: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap dijitso's builder of libraries so that it logs what it compiles. A first run would else seem to hang."""
    last_announced = ""

    def announce_and_build(signature: str, *rest: Any) -> Any:
        nonlocal last_announced
        content = next(words for start, words in _LIBRARY_CONTENTS.items() if signature.startswith(start))
        if content != last_announced:  # A form needs several elements in a row.
            logging.getLogger(__name__).info("Compiling %s, which later runs reuse.", content)
        last_announced = content
        with with_own_programs():
            return build(signature, *rest)

    return announce_and_build


def direct_compiler() -> None:
    """Send all that FEniCS compiles to `compile_folder`.

    dijitso overwrites the folder in its parameters with one that it takes from the environment, so we correct its
    answer. A calling program that has compiled forms already keeps its folder, since ours may link to its elements.
    """
    if import_module("dijitso.cache")._lib_cache:
        return
    driver: Any = import_module("dijitso.jit")
    validate, folder = driver.validate_params, str(compile_folder())

    def validate_with_our_folder(parameters: Any) -> Any:
        parameters = validate(parameters)
        parameters["cache"]["cache_dir"] = folder
        return parameters

    driver.validate_params = validate_with_our_folder
    driver.build_shared_library = _announced(driver.build_shared_library)


def library(key: str, build: Callable[[], ctypes.CDLL]) -> ctypes.CDLL:
    """Load the library that `build` compiles or finds in FEniCS's cache. The key holds all that it depends on.

    A link named after the key lets later runs find it without loading the compiler.
    """
    link = compile_folder() / "lib" / f"link-{hashlib.sha1(key.encode()).hexdigest()}"
    with suppress(OSError):
        return ctypes.CDLL(os.readlink(link))
    built = build()
    with suppress(OSError):  # Another process was quicker, or this file system has no links.
        link.unlink(missing_ok=True)
        link.symlink_to(built._name)
    return built


def font_lists() -> AbstractContextManager[None]:
    """Return a context in which Matplotlib and ezdxf have a folder for the lists of fonts that they store on import.

    If the home folder is read-only, they would complain and list the fonts in every run, so they get the private one.
    """
    moved = {}
    for variable, default in (("XDG_CACHE_HOME", ".cache"), ("XDG_CONFIG_HOME", ".config")):
        if not _writable(Path(os.environ.get(variable) or _in_home(default), "matplotlib")):
            with suppress(OSError):
                moved[variable] = str(_private_folder())
    return environment_kept(**moved)
