"""A table of numbers as people and programs save it: with any separator, decimal mark, title and row labels."""

import csv
import math
import re

from bimat_iga.problem.rules import shown
from bimat_iga.runtime.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?)|#?n/?a|null|none|#[a-z/0]+[!?]", re.IGNORECASE)
"""What programs write in the place of a number that they do not have."""
_FEWEST_COLUMNS = 3  # a title may hold two numbers, such as the table's size
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # but not a spreadsheet's #DIV/0!
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})


def _number(cell: str) -> float:
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _is_whole_cell(word: str) -> bool:
    """Whether a word between spaces is one entry, with no comma after it."""
    return bool(_NUMBER.fullmatch(word.strip('"')) or _MISSING.fullmatch(word)) and word[-1] != ","


def _cells(line: str) -> list[str]:
    """A line's cells. A comma separates them only where nothing else does."""
    delimiter = next((mark for mark in ";|\t" if mark in line.strip()), ",")
    words = line.split()
    if delimiter == "\t" and re.search(r",\s*\t|\t\s*,", line):
        delimiter = ","
    if delimiter == "," and len(words) > 1 and all(map(_is_whole_cell, words)):
        cells = words
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _are_numbering(cells: list[str]) -> bool:
    """Whether these are the row or column numbers that a spreadsheet or pandas adds."""
    return len(cells) > 3 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _starts_table(cells: list[str]) -> bool:
    """Whether this is the first row, and no title. A row with faults counts too, or it would be lost without a word."""
    if sum(bool(_NUMBER.fullmatch(cell)) for cell in cells) >= _FEWEST_COLUMNS:
        return not _are_numbering([cell for cell in cells if cell])
    words = " ".join(cells).split()
    entries = sum(abs(_number(word)) <= 1 or bool(_MISSING.fullmatch(word)) for word in words)
    return entries > len(words) / 2 and entries + cells.count("") >= _FEWEST_COLUMNS


def parse_table(text: str, path: str, entries: str, extent: str) -> list[list[float]]:
    """The rows of a table, whichever separator, decimal mark and title it has. The other arguments word its errors."""
    rows: dict[int, list[str]] = {}
    for line_number, line in enumerate(text.translate(_LOOKALIKES).split("\n"), 1):
        cells = _cells(_COMMENT.sub("", line))
        if any(cells) and (rows or _starts_table(cells)):
            while not cells[-1]:
                cells.pop()
            rows[line_number] = cells
    if not rows:
        raise InputError(
            f"{path}: no rows of numbers found. Save the {entries} as CSV, with {_FEWEST_COLUMNS} or more plain "
            "numbers in each row."
        )
    labels = [cells[0] for cells in rows.values()]
    skip = int(_are_numbering(labels) or not any(labels))

    width, table = len(next(iter(rows.values()))), []
    for line_number, cells in rows.items():
        where = f"{path}, line {line_number}"
        values = [_number(cell) for cell in cells]
        for column in range(skip, len(cells)):
            if not math.isfinite(values[column]):
                raise InputError(
                    f"{where}, column {column + 1}: {shown(cells[column])} is not a finite number. "
                    f"Give one from {extent}."
                )
        if len(cells) != width:
            raise InputError(
                f"{where}: {len(cells)} values, where the first row has {width}. Make the rows equally "
                "long; with decimal commas, separate the values by semicolons."
            )
        table.append(values[skip:])
    return table
