"""The design file: a table of level-set coefficients, first row at the bottom."""

from collections.abc import Sequence
from pathlib import Path

from bimat_iga.problem.files.number_table import parse_table
from bimat_iga.problem.files.textfile import read_text
from bimat_iga.runtime.arrays import Floats


def read_design(path: Path) -> list[list[float]]:
    text, _ = read_text(path)
    return parse_table(text, str(path), "coefficients", "-1 to 1")


def format_design(coefficients: Floats) -> str:
    """Write one level set's (rows, columns) coefficients as CSV, at full precision."""
    return "".join(",".join(map(repr, row)) + "\n" for row in coefficients.tolist())


def design_files(stem: str, names: Sequence[str]) -> dict[str, str]:
    """Name the file of each material's level set. The first material is the background, and has none."""
    return {name: f"{stem}.csv" if len(names) == 2 else f"{stem}-{name}.csv" for name in names[1:]}
