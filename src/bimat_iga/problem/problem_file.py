"""Read a problem from a TOML file, override single keys as `--set` does, and write a problem back as TOML."""

import copy
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from bimat_iga.problem.files.design_file import design_files
from bimat_iga.problem.files.drawing_file import COPIES, Drawing
from bimat_iga.problem.files.picture_file import PICTURE_COPIES, Picture
from bimat_iga.problem.files.textfile import read_text
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.rules import Record
from bimat_iga.problem.tables.design import START_KEYS
from bimat_iga.problem.tables.domain import REGION_KEYS
from bimat_iga.runtime.errors import InputError

PYTHON_FUNCTION = "a Python function"
"""This text is written in place of a traction that is a function, which a file cannot hold."""
_TYPOGRAPHY = str.maketrans({"\u201c": '"', "\u201d": '"', "\u00a0": " ", "\u2212": "-", "\u200b": None})
_ALTERNATIVES = {"design": START_KEYS, "domain": REGION_KEYS, "objective": ("minimize", "maximize")}
"""Each of these tables takes only one of these keys, so an override of one removes the others."""
_PATH_KEYS = ("design.values", "design.picture", "domain.file")
_BOOLEAN_VALUE = re.compile(r"^(\s*[\w.]+\s*=\s*)(true|false)\b", re.IGNORECASE | re.MULTILINE)


def _parse(content: str) -> dict[str, Any]:
    """Parse TOML. If that fails, mend a word processor's quotes, a Markdown fence and a capital True, and try again."""
    try:
        return tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        reason = str(error)
    mended = re.sub(r"(?m)^```\w*[ \t]*$", "", content.translate(_TYPOGRAPHY))
    mended = _BOOLEAN_VALUE.sub(lambda match: match[1] + match[2].lower(), mended)
    if mended != content:
        return _parse(mended)

    cure = "Write key = value, with text in quotes and a point for decimals."
    if line_number := re.search(r"line (\d+)", reason):
        line = content.split("\n")[int(line_number[1]) - 1].strip()[:80]
        if line:
            reason += f": {line}"
        if "\\" in line:
            cure = "Write paths with /, or in 'single quotes'."
    raise InputError(f"this is not valid TOML: {reason}. {cure}")


def _spelling_in(table: dict[str, Any], name: str) -> str:
    """Return a key as the table spells it, in whatever letter case. An absent key is returned as it is."""
    return next((known for known in table if known.strip().lower() == name.lower()), name)


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Parse the `key=value` texts of `--set`. A value is read as TOML, or else as a string without quotes."""
    overrides = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals or not name.strip():
            raise InputError(f"--set {setting} is not key=value. Write, for example, --set mesh.cells=24.")
        try:
            overrides[name.strip()] = tomllib.loads(f"value = {value}")["value"]
        except ValueError:
            overrides[name.strip()] = value.strip()
    return overrides


def _remove_alternatives(table: dict[str, Any], table_name: str, name: str) -> None:
    """Remove the keys of a table that exclude the key of this name."""
    alternatives = _ALTERNATIVES.get(table_name, ())
    if name in alternatives:
        for other in set(alternatives) - {name}:
            table.pop(_spelling_in(table, other), None)


def _override(entries: dict[str, Any], name: str, value: Any) -> None:
    """Set the value at a path such as `loads.0.force` or `loads[0].force`. Missing tables on the way are created."""
    parts = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    is_empty_list = isinstance(value, list) and not value
    container: Any = entries
    for depth, part in enumerate(parts):
        if isinstance(container, list) and part.isdecimal() and int(part) < len(container):
            slot: Any = int(part)
        elif isinstance(container, dict) and not part.isdecimal():
            slot = _spelling_in(container, part)
            container.setdefault(slot, {})
            if depth == 1 and not is_empty_list:
                _remove_alternatives(container, parts[0].lower(), part.lower())
        else:
            raise InputError(
                f"{name} cannot be set: {'.'.join(parts[:depth])} has no entry {part}. Lists count "
                "from 0, as in loads.0.traction."
            )
        if depth == len(parts) - 1:
            container[slot] = copy.deepcopy(value) if isinstance(value, dict | list) else value
        container = container[slot]


def _find_file(name: str, folders: list[Path]) -> Path:
    """Find a file in one of the folders, also if its name has Windows' backslashes or macOS's decomposed accents."""
    spellings = [name, name.strip().replace("\\", "/")]
    spellings += [unicodedata.normalize(form, name) for form in ("NFC", "NFD")]
    candidates = [folder / spelling for folder in folders for spelling in spellings]
    return next((path for path in candidates if os.path.exists(path)), candidates[0])


def _as_paths(value: Any, folders: list[Path]) -> Any:
    """Replace a file's name, or each name in a table of them, by its path. Any other value is left as it is."""
    if isinstance(value, dict):
        return {name: _as_paths(entry, folders) for name, entry in value.items()}
    return _find_file(value, folders) if isinstance(value, str) else value


def read_tables(path: Path, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """Return the file's unchecked tables, with overrides applied and paths resolved, and any warnings."""
    content, encoding_guessed = read_text(path)
    entries = _parse(content)
    notes: tuple[str, ...] = ()
    if encoding_guessed and not str(entries).isascii():
        notes = (f"{path.name} is not UTF-8 and was read as Windows-1252. If its text looks wrong, save it as UTF-8.",)
    for name, value in overrides.items():
        _override(entries, name, value)
    for path_key in _PATH_KEYS:
        folders = [path.parent]
        if any(override.lower().startswith(path_key) for override in overrides):
            folders.append(Path())  # A path on the command line may also be relative to the working directory.
        table_name, name = path_key.split(".")
        table = entries.get(_spelling_in(entries, table_name))
        if isinstance(table, dict) and (slot := _spelling_in(table, name)) in table:
            table[slot] = _as_paths(table[slot], folders)
    return entries, notes


def load_problem(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file. `overrides` replaces keys, as in `{"mesh.cells": 24}`."""
    try:
        entries, notes = read_tables(Path(path), overrides or {})
        problem = Problem.from_table(entries)
    except InputError as error:
        raise error.within(Path(path)) from None
    return replace(problem, notes=notes) if notes else problem


def as_tables(value: Any) -> Any:
    """Convert a problem, or any part of it, to plain dicts and lists. Absent and empty keys are left out."""
    if isinstance(value, Record):
        table = {name: as_tables(entry) for name, entry in value.entries().items()}
        return {name: entry for name, entry in table.items() if entry not in (None, [], {})}
    if isinstance(value, tuple):
        return [as_tables(entry) for entry in value]
    if isinstance(value, Drawing | Picture):
        return value.fingerprint
    return PYTHON_FUNCTION if callable(value) else value


def format_problem(problem: Problem) -> str:
    """Format the problem file of a run's folder. It names the copies of its start and its drawing in that folder."""
    entries = as_tables(problem)
    if not problem.domain.thickness_stated:  # A stated thickness would ask for the check of lateral buckling.
        del entries["domain"]["thickness"]
    if "values" in entries["design"]:
        files = design_files("start", problem.materials.names)
        entries["design"]["values"] = files if len(files) > 1 else next(iter(files.values()))
    if problem.design.picture:
        entries["design"]["picture"] = PICTURE_COPIES[problem.design.picture.format]
    if problem.domain.file:
        entries["domain"]["file"] = COPIES[problem.domain.file.format]
    return tomli_w.dumps(entries)
