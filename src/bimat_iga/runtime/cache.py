"""Where compiled forms are kept: in the first of these folders that can be written.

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
from bimat_iga.runtime.host import environment_kept

VARIABLE = "DIJITSO_CACHE_DIR"
_DIJITSO_FOLDERS = "include", "src", "lib", "log"
_COMPILED = {
    "ffc_form": "weak forms",
    "ffc_": "finite elements",
    "bimat_iga": "the element loops",
    "": "an extension",
}
"""By the start of a library's name, what it holds."""


def _writable(folder: Path) -> bool:
    """Whether files can be made in the folder, which is created if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.R_OK | os.W_OK | os.X_OK)


def _holds_libraries(folder: Path) -> bool:
    """Whether compiled code can be stored there, and then loaded."""
    if not all(_writable(folder / name) for name in _DIJITSO_FOLDERS):
        return False
    return not os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0)


def _in_home(*names: str) -> Path:
    """A user without a home gets a path that cannot be made, and not a folder named ~."""
    home = os.path.expanduser("~")
    return Path(home if os.path.isabs(home) else os.devnull, *names)


@cache
def _private_folder() -> Path:
    """Code is loaded from it, so nobody else may write there. Later runs find it again, unless its name is taken."""
    lasting = Path(tempfile.gettempdir(), f"bimat-iga-{os.geteuid()}")
    with suppress(OSError):
        lasting.mkdir(mode=0o700, exist_ok=True)
        found = lasting.lstat()
        if stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and stat.S_IMODE(found.st_mode) == 0o700:
            return lasting
    passing, maker = tempfile.mkdtemp(prefix="bimat-iga-"), os.getpid()

    @atexit.register
    def remove() -> None:
        if os.getpid() == maker:  # A forked worker ends before its parent does.
            shutil.rmtree(passing, ignore_errors=True)

    return Path(passing)


@cache
def compile_folder() -> Path:
    """The folder for compiled forms. A process keeps to one, because its forms link to each other there."""
    if stated := os.environ.get(VARIABLE):
        if _holds_libraries(folder := Path(os.path.expanduser(stated)).absolute()):
            return folder
        warnings.warn(f"{VARIABLE} is passed over: compiled forms cannot be kept in {folder}.", stacklevel=1)
    if _holds_libraries(folder := _in_home(".cache", "dijitso")):
        return folder
    with suppress(OSError):
        if _holds_libraries(folder := _private_folder() / "dijitso"):
            return folder
    raise ComputationError(
        "Compiled forms can be kept neither in the home folder nor among the temporary files. "
        f"Set {VARIABLE} to a folder where you may write and run programs."
    )


def _announced(build: Callable[..., Any]) -> Callable[..., Any]:
    """The same builder of libraries, which first logs what it compiles. A first run would else seem to hang."""
    latest = ""

    def announcing(signature: str, *rest: Any) -> Any:
        nonlocal latest
        what = next(words for start, words in _COMPILED.items() if signature.startswith(start))
        if what != latest:  # A form needs several elements in a row.
            logging.getLogger(__name__).info("Compiling %s, which later runs reuse.", what)
        latest = what
        return build(signature, *rest)

    return announcing


def direct_compiler() -> None:
    """Send all that FEniCS compiles to `compile_folder`.

    dijitso overwrites the folder in its parameters with one that it takes from the environment, so we correct its
    answer. A host that has compiled forms already keeps its folder, since ours may link to its elements.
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
    """The library that `build` compiles, or finds in FEniCS's cache. The key holds all that it depends on.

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
    """For code that may import Matplotlib or ezdxf, which then store lists of fonts under the home folder.

    Where they cannot, they would complain and list the fonts again in every run, so they get the private folder.
    """
    moved = {}
    for variable, default in (("XDG_CACHE_HOME", ".cache"), ("XDG_CONFIG_HOME", ".config")):
        if not _writable(Path(os.environ.get(variable) or _in_home(default), "matplotlib")):
            with suppress(OSError):
                moved[variable] = str(_private_folder())
    return environment_kept(**moved)
