"""`[design]`: the level set, its start, and the bounds on its shape."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bimat_iga.problem import rules
from bimat_iga.problem.files.design_file import read_design
from bimat_iga.problem.files.picture_file import Picture, picture
from bimat_iga.problem.material_names import material_name, number_of, number_or_by_material, unknown
from bimat_iga.problem.rules import Point, Record, choice, finite, flag, key, listing, pair, positive, valid, whole
from bimat_iga.problem.shapes import SHAPE_KEYS, Shape
from bimat_iga.runtime.errors import InputError

_DEGREE = 3  # the level set is bicubic, so n spans have n + 3 coefficients
_MOST_SPANS = 500  # each way: the default mesh then reaches the limit on elements
_LARGEST_COEFFICIENT = 1.01  # the slack lets a finite difference start from a coefficient on its bound of 1
START_KEYS = ("values", "shapes", "picture")
"""The ways to give a start, of which a design takes one at most."""
span_counts = pair(whole(1, _MOST_SPANS))


@dataclass(frozen=True)
class Keep(Shape):
    """A region that stays one material: a shape, or a band along an edge."""

    kind: str = key(choice(*SHAPE_KEYS), None)
    """Which shape it is. A band has none."""
    material: str = key(material_name)
    """What the region holds."""
    edge: str | None = key(rules.text, None)
    """Instead of a shape: the edge along which the band runs."""
    depth: float | None = key(positive, None)
    """How far the band reaches from that edge."""
    near: Point | None = key(rules.point, None)
    """Instead of `edge`: the smooth edge that is nearest this point."""
    range: Point | None = key(rules.interval, None)
    """The part of the edge that has the band, as lengths along it."""

    @property
    def is_band(self) -> bool:
        return self.kind is None

    def _conflicts(self) -> Iterator[str]:
        if len(self._given(("kind", "edge", "near"))) != 1:
            yield "kind or edge or near: give exactly one of them."
            return
        if not self.is_band:
            yield from super()._conflicts()
        elif self.depth is None:
            yield "depth is missing. Say how far the band reaches from its edge."
        of_shapes = dict.fromkeys(name for names in SHAPE_KEYS.values() for name in names)
        for name in (*of_shapes, "angle") if self.is_band else ("depth", "range"):
            if getattr(self, name):
                yield f"{name} does not belong to a {'band along an edge' if self.is_band else 'shape'}. Remove it."


class _Unstated(tuple[int, int]):
    """Spans that the user did not give."""


def _spans(value: Any) -> tuple[int, int]:
    return value if isinstance(value, _Unstated) else span_counts(value)


def _rows(value: Any) -> tuple[tuple[float, ...], ...]:
    source = ""
    if isinstance(value, str | os.PathLike):
        with rules.under(": "):
            source, value = f": {value}", read_design(Path(value))
    rows = listing(listing(finite, "a row of numbers", 1), "a file name or rows of numbers", 1)(value)
    for number, row in enumerate(rows, 1):
        if abs(extreme := max(row, key=abs)) > _LARGEST_COEFFICIENT:
            raise InputError(
                f"{source} holds {extreme:g} in row {number}. Divide all coefficients by the largest, "
                "to lie in [-1, 1]."
            )
    return rows


def _values(value: Any) -> Any:
    """One level set's rows or file, or several: in a table by material, or along the first axis of an array."""
    if isinstance(value, Mapping):
        return rules.by_name(_rows, material_name)(value)
    return (listing(_rows, "an array") if _depth(value) == 3 else _rows)(value)


def _depth(value: Any) -> int:
    """How deeply lists are nested at the beginning of this one."""
    if isinstance(value, np.ndarray):
        return value.ndim
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else 0


@dataclass(frozen=True)
class Design(Record):
    """The level set, its start from `shapes`, `values` or `picture`, and what the optimizer must respect."""

    spans: tuple[int, int] = key(_spans, _Unstated((10, 10)))
    """Knot spans of the bicubic level set, along x and y. If absent, they follow the start and the domain."""
    shapes: Sequence[Shape] = key(rules.tables(Shape), ())
    """The start. The shapes of one material are united."""
    values: Any = key(_values, None)
    """Instead of `shapes`: the coefficients, bottom row first, or the name of their file. With more than two materials,
    a table of them by material, or an array with a first axis."""
    enclosed: bool = key(flag, False)
    """Whether inclusions keep off the boundary."""
    clearance: float | None = key(rules.not_negative, None)
    """By how much they keep off it; half the shorter knot span if absent."""
    symmetry: str = key(choice("none", "x", "y", "xy"), "none")
    """With "x" the left mirrors the right, and with "y" the bottom mirrors the top."""
    keep: Sequence[Keep] = key(rules.tables(Keep), ())
    """Regions that stay one material."""
    picture: Picture | None = key(picture, None)
    """Instead of `shapes`: a PNG, JPEG, CSV or NPY file, or an array, over the bounding box. Dark, or 1, is matrix."""
    min_width: float | Mapping[str, float] | None = key(number_or_by_material(positive), None)
    """The diameter of a disc that fits everywhere in a material: one number, or a table by material."""

    @property
    def spans_stated(self) -> bool:
        return not isinstance(self.spans, _Unstated)

    def with_default_spans(self, spans: tuple[int, int]) -> "Design":
        """With these spans, unless it states its own."""
        return self if self.spans_stated else replace(self, spans=_Unstated(spans))

    @property
    def starts(self) -> list[str]:
        """Those of the keys that give a start which are present."""
        return [name for name in START_KEYS if getattr(self, name)]

    def width_of(self, material: str) -> float | None:
        """The `min_width` that is stated for the material of this name."""
        if not isinstance(self.min_width, Mapping):
            return self.min_width
        return {name.casefold(): width for name, width in self.min_width.items()}.get(material.casefold())

    @property
    def _tables(self) -> dict[str, Any]:
        """The rows of each level set in `values`, by the key that names it in a message."""
        if self.values is None or not valid(self.values):
            return {}
        if isinstance(self.values, Mapping):
            return {f"values.{name}": rows for name, rows in self.values.items()}
        if _depth(self.values) == 3:
            return {f"values[{index}]": rows for index, rows in enumerate(self.values)}
        return {"values": self.values}

    def for_materials(self, names: Sequence[str]) -> "Design":
        """With `values` nested as the design's array is: with a first axis, in their order, for more than two."""
        tables = list(self._tables.values())
        if isinstance(self.values, Mapping):
            tables = [self.values[name] for name in sorted(self.values, key=lambda name: number_of(name, names) or 0)]
        values = tuple(tables) if len(tables) > 1 else next(iter(tables), None)
        return self if values == self.values else replace(self, values=values)

    def material_faults(self, names: Sequence[str]) -> Iterator[str]:
        """What does not fit materials of these names, the background's first."""
        for key_name in ("shapes", "keep"):
            for index, shape in enumerate(getattr(self, key_name)):
                if shape.material and number_of(shape.material, names) is None:
                    yield f"{key_name}[{index}].material{unknown(shape.material, names)}"
        for key_name, known in (("min_width", names), ("values", names[1:])):
            for name in table if isinstance(table := getattr(self, key_name), Mapping) else ():
                if number_of(name, known) is None:
                    fault = "is the background, which has no level set" if number_of(name, names) == 0 else ""
                    yield f"{key_name}.{name} {fault or 'names no material'}. {rules.nearest(name, known)}"
        if self.values is not None and len(self._tables) != len(names) - 1:
            files = ", ".join(f'{name} = "design-{name}.csv"' for name in names[1:])
            yield (
                f"values holds {len(self._tables)} of the {len(names) - 1} level sets that {len(names)} materials "
                f"have. Give one for each but the background, as in values = {{ {files} }}."
            )

    def _conflicts(self) -> Iterator[str]:
        if len(self.starts) > 1:
            yield f"{self.starts[0]} and {self.starts[1]} both give a start. Remove one."
        if self._tables and not self.spans_stated:
            first, *_ = self._tables.values()
            implied = len(first[0]) - _DEGREE, len(first) - _DEGREE
            if 1 <= min(implied) <= max(implied) <= _MOST_SPANS:
                object.__setattr__(self, "spans", _Unstated(implied))
        for name, table in self._tables.items() if valid(self.spans) else ():
            columns, rows = (n + _DEGREE for n in self.spans)
            if len(table) != rows or any(len(row) != columns for row in table):
                yield (
                    f"{name} has {len(table)} rows of {len(table[0])}, but spans = "
                    f"{list(self.spans)} needs {rows} rows of {columns}. Change the file or design.spans."
                )
