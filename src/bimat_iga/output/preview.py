"""Write the pictures of `bimat-iga show`, for which nothing is meshed or solved."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bimat_iga.analysis.solution import Model
from bimat_iga.geometry.build import completed, outline_of, parts_to_pick
from bimat_iga.output.folder import require_writable, write
from bimat_iga.output.pictures.parts import parts_picture
from bimat_iga.output.pictures.sheet import domain_picture, problem_picture
from bimat_iga.problem.problem_file import read_tables
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.domain import Domain
from bimat_iga.problem.wording import Units
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

_FORMATS = ("png", "svg", "pdf")


def picture_format(path: Path) -> str:
    """Return the format that the path's extension names. Refuse another extension, or a folder that is not writable."""
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(f"{path}: the extension names no picture's format. Use .{', .'.join(_FORMATS)}.")
    parallel.on_root(lambda: require_writable(path.parent))
    return suffix


def _write(path: Path, draw: Callable[[str], bytes]) -> None:
    format = picture_format(path)
    parallel.on_root(lambda: write(path, draw(format)))


def show_problem(model: Model, start: Floats, path: Path) -> None:
    boundary = model.boundary  # All ranks find it, and only the first one draws.
    _write(path, lambda format: problem_picture(model.problem, boundary, start, format))


def show_parts(domain: Domain, path: Path) -> bool:
    """Draw the parts of a drawing that is refused because none of them is picked, and tell whether that is the case."""
    parts = parts_to_pick(domain)
    if parts:
        _write(path, lambda format: parts_picture(parts, Units(domain.units), format))
    return bool(parts)


def show_domain(stated: Domain, path: Path) -> list[str]:
    """Draw a domain alone, with the edges' names that are needed to finish its problem. Return its warnings."""
    domain, warnings = completed(stated)
    outline = outline_of(domain)
    _write(path, lambda format: domain_picture(outline, domain.units, format))
    return warnings


def _tables(source: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    tables, _ = read_tables(source, overrides)
    return {name.lower(): table for name, table in tables.items()}


def is_unfinished(source: Path, overrides: Mapping[str, Any]) -> bool:
    """Tell whether a problem file has a domain, but no support, load or heat yet."""
    tables = _tables(source, overrides)
    return "domain" in tables and tables.keys().isdisjoint(("supports", "loads", "heat"))


def domain_in(source: Path, overrides: Mapping[str, Any]) -> Domain:
    """Read only the domain of a problem file, whose other tables may be missing or faulty."""
    table = _tables(source, overrides).get("domain")
    if not isinstance(table, dict):
        raise InputError("domain is missing.")
    with under("domain."):
        return Domain.from_table(table)
