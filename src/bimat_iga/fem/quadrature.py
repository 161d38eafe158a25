"""Sums of an integrand over points of many elements, and their derivatives by the Bézier nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bimat_iga.fem.forms import NUMBERS, Integrand
from bimat_iga.fem.tape import Input, Tape, tape_of
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import gauss, shape_functions, square_grid

_POINTS_PER_BATCH = 8192  # keeps the tape's arrays in the cache


@dataclass(frozen=True, eq=False)
class Rule:
    """Points of the reference square, and what their weights measure: "area", "length" or "points"."""

    points: Floats
    weights: Floats
    over: str
    on_side: bool

    @cached_property
    def tables(self) -> Floats:
        """(3, points, 16) shape functions and their derivatives."""
        return shape_functions(self.points)


def inside(t: Floats, weights: Floats | None = None) -> Rule:
    """The tensor rule on these parameters; without weights it only samples."""
    if weights is None:
        return Rule(square_grid(t), np.ones(len(t) ** 2), "points", False)
    return Rule(square_grid(t), np.outer(weights, weights).ravel(), "area", False)


def on_side(t: Floats, weights: Floats | None = None) -> Rule:
    points = np.stack([t, np.zeros_like(t)], axis=1)
    return Rule(
        points, np.ones(len(t)) if weights is None else weights, "points" if weights is None else "length", True
    )


AREA, LENGTH = inside(*gauss(4)), on_side(*gauss(4))
"""The rules that the forms are assembled with."""
FINE_LENGTH = on_side(*gauss(6))
CENTERS, MIDPOINTS = inside(np.array([0.5])), on_side(np.array([0.5]))
DENSE, DENSE_SIDE = inside(np.linspace(0, 1, 5)), on_side(np.linspace(0, 1, 13))


@dataclass(frozen=True, eq=False)
class ElementBatch:
    """Elements to work on, with all that an integrand reads there. Sides are turned to η = 0."""

    elements: Ints
    """(n,) their numbers in the mesh."""
    nodes: Ints
    """(n, 16)."""
    numbers: Floats
    """(n, len(NUMBERS))."""
    fields: Mapping[str, Floats]
    """Bézier coefficients: (nodes, 2) for a continuous field, or (n, 16, 2)."""

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, which: Mask | Ints | slice) -> "ElementBatch":
        fields = {name: values[which] if values.ndim == 3 else values for name, values in self.fields.items()}
        return ElementBatch(self.elements[which], self.nodes[which], self.numbers[which], fields)

    def net(self, name: str) -> Floats:
        """(n, 16, 2) Bézier coefficients of a field."""
        values = self.fields[name]
        return values if values.ndim == 3 else values.take(self.nodes, axis=0)

    def with_fields(self, **fields: Floats) -> "ElementBatch":
        return replace(self, fields={**self.fields, **fields})

    def with_numbers(self, **numbers: float) -> "ElementBatch":
        changed = self.numbers.copy()
        changed[:, [NUMBERS.index(name) for name in numbers]] = list(numbers.values())
        return replace(self, numbers=changed)


def _run(tape: Tape, rule: Rule, batch: ElementBatch) -> Iterator[tuple[slice, list[Any]]]:
    """Batch by batch, the values of all the tape's steps, as (points, elements) arrays."""
    step = max(1, _POINTS_PER_BATCH // len(rule.points))
    for start in range(0, len(batch), step):
        part = slice(start, start + step)
        yield part, _forward(tape, batch[part], rule.tables)


def _forward(tape: Tape, batch: ElementBatch, tables: Floats) -> list[Any]:
    nets = {name: np.ascontiguousarray(batch.net(name).T) for name in tape.fields - {"numbers"}}

    def read(source: Input) -> Any:
        name, component, derivative = source
        if name == "numbers":
            return np.ascontiguousarray(batch.numbers[:, component])
        if tables.ndim == 4:
            return (tables[derivative] * nets[name][component]).sum(axis=1)
        return tables[derivative] @ nets[name][component]

    return tape.forward(read)


def sample(integrand: Integrand, rule: Rule, batch: ElementBatch) -> Floats:
    """(components, n, points) values of the integrand, times the rule's area or length element."""
    tape = tape_of(integrand, rule.over, rule.on_side)
    found = np.empty((len(tape.outputs), len(rule.points), len(batch)))
    for part, values in _run(tape, rule, batch):
        for row, slot in enumerate(tape.outputs):
            found[row, :, part] = values[slot]
    return found.transpose(0, 2, 1)


def sample_each(integrand: Integrand, points: Floats, batch: ElementBatch) -> Floats:
    """(n, components) values at one (n, 2) reference point per element."""
    tape = tape_of(integrand, "points", False)
    values = _forward(tape, batch, shape_functions(points).transpose(0, 2, 1)[:, None])
    return np.stack([np.broadcast_to(values[slot], (1, len(points)))[0] for slot in tape.outputs], axis=1)


def differentiate(integrand: Integrand, rule: Rule, batch: ElementBatch, names: tuple[str, ...]) -> dict[str, Floats]:
    """For each named field, the (n, 16, 2) derivative of the sum by its Bézier coefficients."""
    tape = tape_of(integrand, rule.over, rule.on_side)
    gradients = {name: np.zeros((2, len(batch), 16)) for name in names}
    for part, values in _run(tape, rule, batch):
        seed = np.broadcast_to(rule.weights[:, None], (len(rule.weights), len(batch.elements[part])))
        for (name, component, derivative), adjoint in tape.backward(values, seed, names).items():
            gradients[name][component, part] += adjoint.T @ rule.tables[derivative]
    return {name: gradient.transpose(1, 2, 0) for name, gradient in gradients.items()}


def add_at(sums: Floats, nodes: Ints, values: Floats) -> None:
    """Add (..., 2) values to the (nodes, 2) sums at their nodes."""
    for k in (0, 1):
        np.add.at(sums[:, k], nodes.ravel(), values[..., k].ravel())


def scatter(nodes: Ints, values: Floats, count: int) -> Floats:
    """(count, 2) sums of the (..., 2) values at their nodes."""
    sums = np.zeros((count, 2))
    add_at(sums, nodes, values)
    return sums
