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
from bimat_iga.problem.places import EDGE_KEYS, edge_name
from bimat_iga.problem.rules import Point, Record, choice, finite, flag, key, listing, pair, positive, valid, whole
from bimat_iga.problem.shapes import DIMENSION_KEYS, SHAPE_KEYS, Shape
from bimat_iga.runtime.errors import InputError

_DEGREE = 3  # the level set is bicubic, so n spans have n + 3 coefficients
_MOST_SPANS = 500  # With so many spans each way, the default mesh reaches the limit on elements.
_MOST_SECTORS = 360  # a sector of one degree is narrower than any level set can resolve
_LARGEST_COEFFICIENT = 1.01  # the slack lets a finite difference start from a coefficient on its bound of 1
MOST_EDGE_SPANS = 120
"""A reshaped edge has at most this many knot spans, each of which takes some hundred elements."""
START_KEYS = ("values", "shapes", "picture")
"""Each of these keys gives a starting design, and at most one may be present."""
span_counts = pair(whole(1, _MOST_SPANS))


@dataclass(frozen=True)
class Keep(Shape):
    """A kept region stays one material during the optimization. It is a shape, or a band along an edge."""

    kind: str = key(choice(*SHAPE_KEYS), None)
    """A shape has a kind, and a band has none."""
    material: str = key(material_name)
    """The region holds this material."""
    edge: str | None = key(rules.text, None)
    """The band runs along the edge of this name."""
    depth: float | None = key(positive, None)
    """The band reaches this far from its edge."""
    near: Point | None = key(rules.point, None)
    """The band runs along the smooth edge, from corner to corner, that is nearest this point."""
    range: Point | None = key(rules.interval, None)
    """The band runs only between these two lengths along its edge."""
    segment: Point | None = key(rules.point, None)
    """The band runs along the one line, arc or spline that is nearest this point."""

    @property
    def is_band(self) -> bool:
        return self.kind is None

    def _conflicts(self) -> Iterator[str]:
        if len(self._given(("kind", *EDGE_KEYS))) != 1:
            yield "kind or edge or near or segment: give exactly one of them."
        elif self.is_band:
            if self.depth is None:
                yield "depth is missing. Say how far the band reaches from its edge."
            for name in (*DIMENSION_KEYS, "angle"):
                if getattr(self, name):
                    yield f"{name} does not belong to a band along an edge. Remove it."
        else:
            yield from super()._conflicts()
            for name in self._given(("depth", "range")):
                yield f"{name} does not belong to a shape. Remove it."


@dataclass(frozen=True)
class Reshape(Record):
    """A reshaped edge of the outline moves in the optimization, inward or outward."""

    edge: str | None = key(edge_name, None)
    """The edge has this name."""
    depth: float = key(positive)
    """The edge moves at most this far."""
    near: Point | None = key(rules.point, None)
    """The edge is the smooth one, from corner to corner, that is nearest this point."""
    range: Point | None = key(rules.interval, None)
    """The edge moves only between these two lengths along it."""
    segment: Point | None = key(rules.point, None)
    """The edge is the one line, arc or spline that is nearest this point."""
    spans: int | None = key(whole(4, MOST_EDGE_SPANS), None)
    """The edge's spline has this many knot spans. By default they suit its length and its bends."""

    def _conflicts(self) -> Iterator[str]:
        if len(self._given(EDGE_KEYS)) != 1:
            yield "edge or near or segment: give exactly one of them."


class _DefaultSpans(tuple[int, int]):
    """This type marks knot spans that the user did not state, and that may therefore be replaced."""


def _spans(value: Any) -> tuple[int, int]:
    return value if isinstance(value, _DefaultSpans) else span_counts(value)


def _symmetry(value: Any) -> str | int:
    """Check `symmetry`, which names the mirrored axes or counts the equal sectors."""
    if isinstance(value, str) and not value.strip().isdigit():
        return choice("none", "x", "y", "xy")(value)
    wanted = f'"x", "y", "xy", "none", or a whole number of equal sectors from 1 to {_MOST_SECTORS}'
    return int(rules.number(wanted, lambda count: count in range(1, _MOST_SECTORS + 1))(value))


def _rows(value: Any) -> tuple[tuple[float, ...], ...]:
    """Check the coefficients of one level set, which are rows of numbers or the name of a file of them."""
    source = ""
    if isinstance(value, str | os.PathLike):
        source = f": {value}"
        with rules.under(": "):
            value = read_design(Path(value))
    rows = listing(listing(finite, "a row of numbers", 1), "a file name or rows of numbers", 1)(value)
    for number, row in enumerate(rows, 1):
        extreme = max(row, key=abs)
        if abs(extreme) > _LARGEST_COEFFICIENT:
            raise InputError(
                f"{source} holds {extreme:g} in row {number}. Divide all coefficients by the largest, "
                "to lie in [-1, 1]."
            )
    return rows


def _values(value: Any) -> Any:
    """Check `values`: one level set, or several in a table by material or along the first axis of an array."""
    if isinstance(value, Mapping):
        return rules.by_name(_rows, material_name)(value)
    if _dimensions(value) == 3:
        return listing(_rows, "an array")(value)
    return _rows(value)


def _dimensions(value: Any) -> int:
    """Count the dimensions of an array or of nested lists, by following the first items."""
    if isinstance(value, np.ndarray):
        return value.ndim
    if isinstance(value, list | tuple) and value:
        return 1 + _dimensions(value[0])
    return 0


@dataclass(frozen=True)
class Design(Record):
    """The design has a bicubic level set for each material but the first, which is called the background."""

    spans: tuple[int, int] = key(_spans, _DefaultSpans((10, 10)))
    """A level set has this many knot spans along x and y. By default they follow the start and the domain."""
    shapes: Sequence[Shape] = key(rules.tables(Shape), ())
    """These shapes give the start. The shapes of one material are united."""
    values: Any = key(_values, None)
    """These coefficients give the start: bottom row first, or as the name of their file. With more than two materials
    they are a table by material, or an array with one more axis in front."""
    enclosed: bool = key(flag, False)
    """If this is true, inclusions keep off the boundary."""
    clearance: float | None = key(rules.not_negative, None)
    """Enclosed inclusions keep this far off the boundary. The default is half the shorter knot span."""
    symmetry: str | int = key(_symmetry, "none")
    """With "x" the left mirrors the right, and with "y" the bottom mirrors the top. A number N repeats the design N
    times around `center`."""
    keep: Sequence[Keep] = key(rules.tables(Keep), ())
    """Each of these regions stays one material."""
    picture: Picture | None = key(picture, None)
    """A PNG, JPEG, CSV or NPY file or an array gives the start, over the bounding box. Dark, or 1, is matrix."""
    min_width: float | Mapping[str, float] | None = key(number_or_by_material(positive), None)
    """A disc of this diameter must fit everywhere in a material. It is one number, or a table by material."""
    center: Point | None = key(rules.point, None)
    """A rotational symmetry is about this point. The default is the middle of the bounding box."""
    reshape: Sequence[Reshape] = key(rules.tables(Reshape), ())
    """The domain is the part itself, and only these edges move. The design is then one row of their coefficients."""

    @property
    def mirrors(self) -> str:
        """This names the mirrored axes, as "", "x", "y" or "xy"."""
        return self.symmetry if isinstance(self.symmetry, str) and self.symmetry != "none" else ""

    @property
    def sectors(self) -> int:
        """The design repeats this many times around its centre. Without rotational symmetry, that is once."""
        return self.symmetry if isinstance(self.symmetry, int) else 1

    @property
    def spans_stated(self) -> bool:
        return not isinstance(self.spans, _DefaultSpans)

    def with_default_spans(self, spans: tuple[int, int]) -> "Design":
        """Return the design with these spans, unless the user stated some."""
        return self if self.spans_stated else replace(self, spans=_DefaultSpans(spans))

    @property
    def starts(self) -> list[str]:
        """This lists the `START_KEYS` that are present."""
        return [name for name in START_KEYS if getattr(self, name)]

    def width_of(self, material: str) -> float | None:
        """Return the `min_width` that is stated for the material of this name, if there is one."""
        if not isinstance(self.min_width, Mapping):
            return self.min_width
        widths = {name.casefold(): width for name, width in self.min_width.items()}
        return widths.get(material.casefold())

    @property
    def _level_sets(self) -> dict[str, Any]:
        """This maps the key that names each level set of `values` in a message to its rows of coefficients."""
        if self.values is None or not valid(self.values):
            return {}
        if isinstance(self.values, Mapping):
            return {f"values.{name}": rows for name, rows in self.values.items()}
        if _dimensions(self.values) == 3:
            return {f"values[{index}]": rows for index, rows in enumerate(self.values)}
        return {"values": self.values}

    def for_materials(self, names: Sequence[str]) -> "Design":
        """Return the design with `values` as rows for one level set, or as a tuple of those in the materials' order."""
        if self.values is None:
            return self
        if isinstance(self.values, Mapping):
            in_order = sorted(self.values, key=lambda name: number_of(name, names) or 0)
            level_sets = [self.values[name] for name in in_order]
        else:
            level_sets = list(self._level_sets.values())
        values = level_sets[0] if len(level_sets) == 1 else tuple(level_sets)
        return self if values == self.values else replace(self, values=values)

    def material_faults(self, names: Sequence[str]) -> Iterator[str]:
        """Yield the faults of the keys that name materials, given the problem's names with the background's first."""
        for key_name in ("shapes", "keep"):
            for index, shape in enumerate(getattr(self, key_name)):
                if shape.material and number_of(shape.material, names) is None:
                    yield f"{key_name}[{index}].material{unknown(shape.material, names)}"
        for key_name, allowed in (("min_width", names), ("values", names[1:])):
            by_material = getattr(self, key_name)
            if not isinstance(by_material, Mapping):
                continue
            for name in by_material:
                if number_of(name, allowed) is None:
                    is_background = number_of(name, names) == 0
                    fault = "is the background, which has no level set" if is_background else "names no material"
                    yield f"{key_name}.{name} {fault}. {rules.nearest(name, allowed)}"
        if self.values is not None and len(self._level_sets) != len(names) - 1:
            files = ", ".join(f'{name} = "design-{name}.csv"' for name in names[1:])
            yield (
                f"values holds {len(self._level_sets)} of the {len(names) - 1} level sets that {len(names)} materials "
                f"have. Give one for each but the background, as in values = {{ {files} }}."
            )

    def _conflicts(self) -> Iterator[str]:
        if self.center is not None and isinstance(self.symmetry, str):
            yield "center goes with a number of sectors, such as symmetry = 6. A mirror lies in the middle of the box."
        if len(self.starts) > 1:
            yield f"{self.starts[0]} and {self.starts[1]} both give a start. Remove one."
        if self.reshape:
            for name in ("shapes", "picture", "enclosed", "min_width"):
                if getattr(self, name):
                    yield f"{name} does not go with reshape, which only moves edges of the drawing. Remove one of them."
            return
        if self._level_sets and not self.spans_stated:  # The default spans then follow from the shape of `values`.
            first, *_ = self._level_sets.values()
            implied = len(first[0]) - _DEGREE, len(first) - _DEGREE
            if 1 <= min(implied) <= max(implied) <= _MOST_SPANS:
                object.__setattr__(self, "spans", _DefaultSpans(implied))
        if not valid(self.spans):
            return
        columns, rows = (count + _DEGREE for count in self.spans)
        for name, table in self._level_sets.items():
            if len(table) != rows or any(len(row) != columns for row in table):
                yield (
                    f"{name} has {len(table)} rows of {len(table[0])}, but spans = "
                    f"{list(self.spans)} needs {rows} rows of {columns}. Change the file or design.spans."
                )
