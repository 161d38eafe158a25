"""`[design]`: the level set, its start, and the bounds on its shape."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.design_file import read_design
from bimat_iga.problem.materials import MATERIALS
from bimat_iga.problem.rules import Record, choice, finite, flag, key, listing, pair, sound, whole
from bimat_iga.problem.shapes import Shape
from bimat_iga.runtime.errors import InputError

_DEGREE = 3  # the level set is bicubic, so n spans have n + 3 coefficients
_MOST_SPANS = 500  # each way: the default mesh then reaches the limit on elements
_LARGEST_COEFFICIENT = 1.01  # the slack lets a finite difference start from a coefficient on its bound of 1
span_counts = pair(whole(1, _MOST_SPANS))


@dataclass(frozen=True)
class Keep(Shape):
    """A region that stays one material."""

    material: str = key(choice(*MATERIALS))
    """What the region holds."""


def _values(value: Any) -> tuple[tuple[float, ...], ...]:
    source = ""
    if isinstance(value, str | os.PathLike):
        try:
            source, value = f": {value}", read_design(Path(value))
        except InputError as error:
            raise InputError(*(f": {message}" for message in error.messages)) from None
    rows = listing(listing(finite, "a row of numbers", 1), "a file name or rows of numbers", 1)(value)
    for number, row in enumerate(rows, 1):
        if abs(extreme := max(row, key=abs)) > _LARGEST_COEFFICIENT:
            raise InputError(
                f"{source} holds {extreme:g} in row {number}. Divide all coefficients by the largest, "
                "to lie in [-1, 1]."
            )
    return rows


@dataclass(frozen=True)
class Design(Record):
    """The level set, its start from `shapes` or `values`, and what the optimizer must respect."""

    spans: tuple[int, int] = key(span_counts, (10, 10))
    """Knot spans of the bicubic level set, along x and y."""
    shapes: Sequence[Shape] = key(rules.tables(Shape), ())
    """The starting inclusions, united."""
    values: Any = key(_values, None)
    """Instead of `shapes`: the coefficients, bottom row first, or the name of their file."""
    enclosed: bool = key(flag, False)
    """Whether inclusions keep off the boundary."""
    clearance: float | None = key(rules.not_negative, None)
    """By how much they keep off it; half the shorter knot span if absent."""
    symmetry: str = key(choice("none", "x", "y", "xy"), "none")
    """With "x" the left mirrors the right, and with "y" the bottom mirrors the top."""
    keep: Sequence[Keep] = key(rules.tables(Keep), ())
    """Regions that stay one material."""

    def _conflicts(self) -> Iterator[str]:
        if self.values is not None and self.shapes:
            yield "values and shapes both give a start. Remove one."
        if self.values is not None and sound(self.values, self.spans):
            columns, rows = (n + _DEGREE for n in self.spans)
            if len(self.values) != rows or any(len(row) != columns for row in self.values):
                yield (
                    f"values has {len(self.values)} rows of {len(self.values[0])}, but spans = "
                    f"{list(self.spans)} needs {rows} rows of {columns}. Change the file or design.spans."
                )
