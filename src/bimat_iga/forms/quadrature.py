"""Sums of an integrand over points of many elements, and their derivatives by the Bézier nodes."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr
from bimat_iga.forms.tape import Input, Tape, tape_of
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import bernstein, gauss, shape_functions, square_grid, tensor_product

_POINTS_PER_PASS = 8192  # keeps the tape's arrays in the processor's cache


@dataclass(frozen=True, eq=False)
class Rule:
    """Points of the reference square, and what their weights measure: "area", "length" or "points"."""

    points: Floats
    weights: Floats
    over: str
    on_side: bool

    @cached_property
    def tables(self) -> Floats:
        """(4, points, 16) the shape functions, then their derivatives by ξ, by η, and twice by ξ."""
        xi, eta = self.points.T
        bends = 6 * bernstein(xi, 1) @ np.diff(np.eye(4), 2, axis=0)
        return np.concatenate([shape_functions(self.points), [tensor_product(bends, bernstein(eta))]])


def inside(t: Floats, weights: Floats | None = None) -> Rule:
    """The tensor rule on these parameters; without weights it only samples."""
    if weights is None:
        return Rule(square_grid(t), np.ones(len(t) ** 2), "points", False)
    return Rule(square_grid(t), np.outer(weights, weights).ravel(), "area", False)


def on_side(t: Floats, weights: Floats | None = None) -> Rule:
    """The rule on these parameters of the side η = 0; without weights it only samples."""
    points = np.stack([t, np.zeros_like(t)], axis=1)
    if weights is None:
        return Rule(points, np.ones(len(t)), "points", True)
    return Rule(points, weights, "length", True)


AREA, LENGTH = inside(*gauss(4)), on_side(*gauss(4))
"""The rules that the forms are assembled with."""
FINE_LENGTH = on_side(*gauss(6))
"""For responses along a curve, whose integrands are of a higher degree."""
CLOSED_LENGTH = on_side(np.linspace(0, 1, 7), np.array([1, 4, 2, 4, 2, 4, 1]) / 18)
"""Simpson's rule, for a norm that must not miss a peak at the end of a side."""
COARSE_AREA = inside(*gauss(3))
"""For responses that only steer."""
CENTERS, MIDPOINTS = inside(np.array([0.5])), on_side(np.array([0.5]))
DENSE, DENSE_SIDE = inside(np.linspace(0, 1, 5)), on_side(np.linspace(0, 1, 13))
"""Where true maxima are looked for. Both reach the ends of the element."""


def assembly_rule(batch: ElementBatch) -> Rule:
    return LENGTH if batch.on_sides else AREA


def tape_on(integrand: Expr, rule: Rule, batch: ElementBatch) -> Tape:
    return tape_of(batch.written_out(integrand, rule.over), rule.over, rule.on_side)


def _forward(tape: Tape, batch: ElementBatch, tables: Floats) -> list[Any]:
    """The values of all the tape's steps, as (points, elements) arrays.

    `tables` is (derivatives, points, 16), or (derivatives, 1, 16, elements) where each element has its own point.
    """
    nets = {name: np.ascontiguousarray(batch.net(name).T) for name in tape.fields}

    def read(source: Input) -> Floats:
        net, table = nets[source.name][source.component], tables[source.derivative]
        return (table * net).sum(axis=1) if table.ndim == 3 else table @ net

    return tape.forward(read, batch.constant)


def _passes(tape: Tape, rule: Rule, batch: ElementBatch) -> Iterator[tuple[slice, list[Any]]]:
    step = max(1, _POINTS_PER_PASS // len(rule.points))
    for start in range(0, len(batch), step):
        part = slice(start, start + step)
        yield part, _forward(tape, batch[part], rule.tables)


def sample(integrand: Expr, rule: Rule, batch: ElementBatch) -> Floats:
    """(components, n, points) values of the integrand, times the rule's area or length element."""
    tape = tape_on(integrand, rule, batch)
    found = np.empty((len(tape.outputs), len(rule.points), len(batch)))
    for part, values in _passes(tape, rule, batch):
        for row, slot in enumerate(tape.outputs):
            found[row, :, part] = values[slot]
    return found.transpose(0, 2, 1)


def integrate(integrand: Expr, rule: Rule, batch: ElementBatch) -> Floats:
    """(components,) the rule's sum over the batch."""
    return (sample(integrand, rule, batch) @ rule.weights).sum(axis=1)


def sample_each(integrand: Expr, points: Floats, batch: ElementBatch) -> Floats:
    """(n, components) values at one (n, 2) reference point per element."""
    tape = tape_on(integrand, CENTERS, batch)
    values = _forward(tape, batch, shape_functions(points).transpose(0, 2, 1)[:, None])
    return np.stack([np.broadcast_to(values[slot], (1, len(points)))[0] for slot in tape.outputs], axis=1)


def differentiate(integrand: Expr, rule: Rule, batch: ElementBatch, names: tuple[str, ...]) -> dict[str, Floats]:
    """For each named field, the (n, 16, components) derivative of the sum by its Bézier coefficients."""
    tape = tape_on(integrand, rule, batch)
    gradients = {name: np.zeros((batch.fields[name].shape[-1], len(batch), 16)) for name in names}
    for part, values in _passes(tape, rule, batch):
        seed = np.broadcast_to(rule.weights[:, None], (len(rule.weights), len(batch.elements[part])))
        for source, adjoint in tape.backward(values, seed, names).items():
            gradients[source.name][source.component, part] += adjoint.T @ rule.tables[source.derivative]
    return {name: gradient.transpose(1, 2, 0) for name, gradient in gradients.items()}


def differentiate_each(
    integrand: Expr, points: Floats, batch: ElementBatch, names: tuple[str, ...]
) -> dict[str, Floats]:
    """Differentiate the value at one (n, 2) reference point per element by each named field's Bézier coefficients.

    Each derivative is (n, 16, components).
    """
    rule = Rule(points, np.ones(len(points)), "points", batch.on_sides)
    tape = tape_on(integrand, rule, batch)
    values = _forward(tape, batch, rule.tables.transpose(0, 2, 1)[:, None])
    gradients = {name: np.zeros((len(batch), 16, batch.fields[name].shape[-1])) for name in names}
    for source, adjoint in tape.backward(values, np.ones((1, len(batch))), names).items():
        gradients[source.name][:, :, source.component] += adjoint.T * rule.tables[source.derivative]
    return gradients


def differentiate_form(integrand: Expr, batch: ElementBatch, name: str) -> Floats:
    """Differentiate an integral that is linear in the test function, by that and by a field.

    The result is (test's components, field's components, n, 16, 16): a matrix for each element.
    """
    rule = assembly_rule(batch)
    tape = tape_on(integrand, rule, batch)
    matrices = np.zeros((batch.fields["test"].shape[-1], batch.fields[name].shape[-1], len(batch), 16, 16))
    if any(kind == "CellAvg" for kind, _ in tape.steps):
        # A mean couples the element's points, so each of the element's test functions needs a pass of its own.
        for component, node in np.ndindex(len(matrices), 16):
            test = np.zeros((len(batch), 16, len(matrices)))
            test[:, node, component] = 1
            by_field = differentiate(integrand, rule, batch.with_fields(test=test), (name,))[name]
            matrices[component, :, :, node] = by_field.transpose(2, 0, 1)
        return matrices

    # Otherwise one pass serves for each value or derivative of the test function that the integrand reads.
    inputs = [source for kind, source in tape.steps if kind == "field"]
    nets = {field: np.ascontiguousarray(batch.net(field).T) for field in tape.fields - {"test"}}
    known = {one: rule.tables[one.derivative] @ nets[one.name][one.component] for one in inputs if one.name != "test"}
    tests = [source for source in inputs if source.name == "test"]
    seed = np.broadcast_to(rule.weights[:, None], (len(rule.weights), len(batch)))
    for unit in tests:
        fields = known | {source: float(source == unit) for source in tests}
        values = tape.forward(fields.__getitem__, batch.constant)
        for source, adjoint in tape.backward(values, seed, (name,)).items():
            products = rule.tables[unit.derivative][:, :, None] * rule.tables[source.derivative][:, None, :]
            matrices[unit.component, source.component] += np.tensordot(adjoint.T, products, 1)
    return matrices


def differentiate_constants(
    integrand: Expr, rule: Rule, batch: ElementBatch, names: tuple[str, ...]
) -> dict[str, Floats]:
    """For each of the named constants that the integrand reads, the (n,) derivative of the sum by its values."""
    tape = tape_on(integrand, rule, batch)
    read = tuple(name for name in names if ("constant", name) in tape.steps)
    gradients = {name: np.zeros(len(batch)) for name in read}
    for part, values in _passes(tape, rule, batch) if read else ():
        seed = np.broadcast_to(rule.weights[:, None], (len(rule.weights), len(batch.elements[part])))
        for name, adjoint in tape.backward(values, seed, read).items():
            gradients[name][part] = adjoint.sum(axis=0)
    return gradients
