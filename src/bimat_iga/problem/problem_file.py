"""The problem file: TOML in, TOML out, and overrides of single keys."""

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
"""Written for a traction that a file cannot hold."""
_TYPOGRAPHY = str.maketrans({"\u201c": '"', "\u201d": '"', "\u00a0": " ", "\u2212": "-", "\u200b": None})
_ALTERNATIVES = {"design": START_KEYS, "domain": REGION_KEYS, "objective": ("minimize", "maximize")}
"""For a table, the keys of which it takes only one. Setting one removes the others."""
_PATH_KEYS = ("design.values", "design.picture", "domain.file")


def _parse(content: str) -> dict[str, Any]:
    try:
        return tomllib.loads(content)
    except (ValueError, RecursionError) as error:
        reason = str(error)
    # A word processor's quotes and a capital True are plain enough to mend.
    mended = re.sub(
        r"(?im)^(\s*[\w.]+\s*=\s*)(true|false)\b", lambda m: m[1] + m[2].lower(), content.translate(_TYPOGRAPHY)
    )
    if mended != content:
        return _parse(mended)
    place = re.search(r"line (\d+)", reason)
    line = content.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
    cure = "Write key = value, with text in quotes and a point for decimals."
    if "\\" in line:
        cure = "Write paths with /, or in 'single quotes'."
    raise InputError(f"this is not valid TOML: {reason}{': ' + line if line else ''}. {cure}")


def _find(entries: dict[str, Any], name: str) -> str:
    """The table's own spelling of a key."""
    return next((known for known in entries if known.strip().lower() == name.lower()), name)


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """Overrides from `key=value` texts. A value is TOML; a bare word is a string."""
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


def _override(entries: dict[str, Any], name: str, value: Any) -> None:
    parts = re.sub(r"\[(\d+)\]", r".\1", name).split(".")
    holder: Any = entries
    for depth, part in enumerate(parts):
        if isinstance(holder, list) and part.isdecimal() and int(part) < len(holder):
            slot: Any = int(part)
        elif isinstance(holder, dict) and not part.isdecimal():
            slot = _find(holder, part)
            holder.setdefault(slot, {})
        else:
            raise InputError(
                f"{name} cannot be set: {'.'.join(parts[:depth])} has no entry {part}. Lists count "
                "from 0, as in loads.0.traction."
            )
        alternatives = _ALTERNATIVES.get(parts[0].lower(), ()) if depth == 1 and isinstance(holder, dict) else ()
        if part.lower() in alternatives and not (isinstance(value, list) and not value):
            for other in set(alternatives) - {part.lower()}:
                holder.pop(_find(holder, other), None)
        if depth == len(parts) - 1:
            holder[slot] = copy.deepcopy(value) if isinstance(value, dict | list) else value
        holder = holder[slot]


def _resolve(name: str, folders: list[Path]) -> Path:
    """The file that a path means, also when it was typed on Windows or macOS."""
    spellings = name, name.strip().replace("\\", "/"), *(unicodedata.normalize(form, name) for form in ("NFC", "NFD"))
    candidates = [folder / spelling for folder in folders for spelling in spellings]
    return next((path for path in candidates if os.path.exists(path)), candidates[0])


def _resolved(value: Any, folders: list[Path]) -> Any:
    """The value with its text, or that of its table's entries, taken for paths."""
    if isinstance(value, dict):
        return {name: _resolved(entry, folders) for name, entry in value.items()}
    return _resolve(value, folders) if isinstance(value, str) else value


def read_tables(path: Path, overrides: Mapping[str, Any]) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The file's tables, with overrides applied and paths resolved, and any warnings."""
    content, guessed = read_text(path)
    entries = _parse(content)
    notes: tuple[str, ...] = ()
    if guessed and not str(entries).isascii():
        notes = (f"{path.name} is not UTF-8 and was read as Windows-1252. If its text looks wrong, save it as UTF-8.",)
    for name, value in overrides.items():
        _override(entries, name, value)
    for path_key in _PATH_KEYS:
        table_name, name = path_key.split(".")
        table = entries.get(_find(entries, table_name))
        if isinstance(table, dict) and (slot := _find(table, name)) in table:
            typed = any(override.lower().startswith(path_key) for override in overrides)
            table[slot] = _resolved(table[slot], [path.parent, Path()] if typed else [path.parent])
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
    """A problem, or any part of it, as the plain tables and lists of its file."""
    if isinstance(value, Record):
        entries = value.entries().items()
        return {name: plain for name, entry in entries if (plain := as_tables(entry)) not in (None, [], {})}
    if isinstance(value, tuple):
        return [as_tables(entry) for entry in value]
    if isinstance(value, Drawing | Picture):
        return value.fingerprint
    return PYTHON_FUNCTION if callable(value) else value


def format_problem(problem: Problem) -> str:
    """The text of a problem file in a run's folder, which reads its start and its drawing from copies beside it."""
    entries = as_tables(problem)
    if "values" in entries["design"]:
        files = design_files("start", problem.materials.names)
        entries["design"]["values"] = files if len(files) > 1 else next(iter(files.values()))
    if problem.design.picture:
        entries["design"]["picture"] = PICTURE_COPIES[problem.design.picture.format]
    if problem.domain.file:
        entries["domain"]["file"] = COPIES[problem.domain.file.format]
    return tomli_w.dumps(entries)
