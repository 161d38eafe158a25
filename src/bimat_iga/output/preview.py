"""`bimat-iga show`: a picture of a problem, for which nothing is meshed or solved."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bimat_iga.geometry.build import completed, outline_of
from bimat_iga.output.folder import require_writable, write
from bimat_iga.output.pictures.sheet import domain_picture, problem_picture
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.problem_file import read_tables
from bimat_iga.problem.rules import under
from bimat_iga.problem.tables.domain import Domain
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.registry import model_of

_FORMATS = ("png", "svg", "pdf")


def picture_format(path: Path) -> str:
    if (suffix := path.suffix.lower().lstrip(".")) not in _FORMATS:
        raise InputError(f"{path}: the extension names no picture's format. Use .{', .'.join(_FORMATS)}.")
    parallel.on_root(lambda: require_writable(path.parent))
    return suffix


def _write(path: Path, draw: Callable[[str], bytes]) -> None:
    format = picture_format(path)
    parallel.on_root(lambda: write(path, draw(format)))


def show_problem(problem: Problem, start: Floats, path: Path) -> None:
    boundary = model_of(problem).boundary
    _write(path, lambda format: problem_picture(problem, boundary, start, format))


def is_unfinished(source: Path, overrides: Mapping[str, Any]) -> bool:
    """Whether a problem file has a domain, but no support and no load yet."""
    tables = _tables(source, overrides)
    return "domain" in tables and tables.keys().isdisjoint(("supports", "loads", "heat"))


def show_domain(source: Path, overrides: Mapping[str, Any], path: Path) -> list[str]:
    """Draw the domain of a problem file that cannot be used whole: its edges' names are needed to finish the file.

    Returns the warnings about the outline.
    """
    table = _tables(source, overrides).get("domain")
    if not isinstance(table, dict):
        raise InputError("domain is missing.")
    with under("domain."):
        stated = Domain.from_table(table)
    domain, warnings = completed(stated)
    outline = outline_of(domain)
    _write(path, lambda format: domain_picture(outline, domain.units, format))
    return warnings


def _tables(source: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    return {name.lower(): table for name, table in read_tables(source, overrides)[0].items()}
