"""Read a table of numbers as people and programs save it: with any separator, decimal mark, title and row labels."""

import csv
import math
import re

from bimat_iga.problem.rules import shown
from bimat_iga.runtime.errors import InputError

_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_MISSING = re.compile(r"[+-]?(nan|inf(inity)?)|#?n/?a|null|none|#[a-z/0]+[!?]", re.IGNORECASE)
"""What programs write in the place of a number that they do not have."""
_FEWEST_COLUMNS = 3  # A title may hold two numbers, such as the table's size.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A).*")  # A spreadsheet's #DIV/0! or #N/A is no comment.
_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u200b": None})
"""Plain characters for typographic minus signs and spaces."""


def _number(cell: str) -> float:
    """Read a number with a decimal point or comma. Anything else gives NaN."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else math.nan


def _is_whole_cell(word: str) -> bool:
    """Tell whether a word between spaces is one entry, with no comma after it."""
    return bool(_NUMBER.fullmatch(word.strip('"')) or _MISSING.fullmatch(word)) and word[-1] != ","


def _cells(line: str) -> list[str]:
    """Split a line into cells. A comma may be a decimal mark, so it separates them only where nothing else does."""
    delimiter = next((mark for mark in ";|\t" if mark in line.strip()), ",")
    words = line.split()
    if delimiter == "\t" and re.search(r",\s*\t|\t\s*,", line):
        delimiter = ","  # The tabs only align what the commas separate.
    if delimiter == "," and len(words) > 1 and all(map(_is_whole_cell, words)):
        cells = words  # Spaces separate the cells, and any commas are decimal marks.
    else:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _are_numbering(cells: list[str]) -> bool:
    """Tell whether the cells count up from 0 or 1, like the row or column numbers of a spreadsheet or pandas."""
    counting = [str(k) for k in range(len(cells) + 1)]
    return len(cells) > 3 and cells in (counting[:-1], counting[1:])


def _starts_table(cells: list[str]) -> bool:
    """Tell whether a line's cells are the table's first row, and not a title or a header."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    if len(numbers) >= _FEWEST_COLUMNS:
        return not _are_numbering([cell for cell in cells if cell])
    # A faulty row must not pass for a title. Most of its words are still missing values, or numbers from −1 to 1.
    words = " ".join(cells).split()
    entries = [word for word in words if abs(_number(word)) <= 1 or _MISSING.fullmatch(word)]
    return len(entries) > len(words) / 2 and len(entries) + cells.count("") >= _FEWEST_COLUMNS


def parse_table(text: str, path: str, entries: str, extent: str) -> list[list[float]]:
    """Parse the text of the file at `path` into rows of numbers.

    For messages, `entries` says what the numbers are, such as "densities", and `extent` their range, such as "0 to 1".
    """
    rows: dict[int, list[str]] = {}  # The keys are the lines' numbers.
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
    first_column = [cells[0] for cells in rows.values()]
    label_columns = 1 if _are_numbering(first_column) or not any(first_column) else 0

    width, table = len(next(iter(rows.values()))), []
    for line_number, cells in rows.items():
        where = f"{path}, line {line_number}"
        values = [_number(cell) for cell in cells]
        for column in range(label_columns, len(cells)):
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
        table.append(values[label_columns:])
    return table
