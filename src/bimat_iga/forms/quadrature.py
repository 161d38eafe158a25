"""Numerical integration of an integrand over many elements at once, and the derivatives of such integrals.

An integral is the sum Σ wₖ f(ξₖ) over the points of a `Rule` in each element of a batch. The integrand f is compiled to
a tape of NumPy operations, which runs forward for values and backward for derivatives. A field's value at a point is Σ
Nᵢ(ξₖ) cᵢ, with the 16 Bernstein polynomials Nᵢ and the element's Bézier coefficients cᵢ. So a derivative by cᵢ is the
tape's derivative by that value, times Nᵢ(ξₖ). The geometry is the field "x", so shape derivatives need no other code.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.tape import Input, Tape, tape_of
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import bernstein, gauss, shape_functions, square_grid, tensor_product

_POINTS_PER_PASS = 8192  # keeps the tape's arrays in the processor's cache


@dataclass(frozen=True, eq=False)
class Rule:
    """A quadrature rule holds (points, 2) points of the reference square, and their weights."""

    points: Floats
    weights: Floats
    over: str
    """What the weights measure: "area", "length", or "points" for a rule that only samples."""
    on_side: bool

    @cached_property
    def tables(self) -> Floats:
        """The (4, points, 16) table of the shape functions, and of their derivatives by ξ, by η, and twice by ξ."""
        xi, eta = self.points.T
        second_derivatives = 6 * bernstein(xi, 1) @ np.diff(np.eye(4), 2, axis=0)
        return np.concatenate([shape_functions(self.points), [tensor_product(second_derivatives, bernstein(eta))]])


def inside(t: Floats, weights: Floats | None = None) -> Rule:
    """Make the tensor-product rule of the parameters t in [0, 1]. Without weights, it only samples."""
    if weights is None:
        return Rule(square_grid(t), np.ones(len(t) ** 2), "points", False)
    return Rule(square_grid(t), np.outer(weights, weights).ravel(), "area", False)


def on_side(t: Floats, weights: Floats | None = None) -> Rule:
    """Make the rule of the parameters t along the side η = 0. Without weights, it only samples."""
    points = np.stack([t, np.zeros_like(t)], axis=1)
    if weights is None:
        return Rule(points, np.ones(len(t)), "points", True)
    return Rule(points, weights, "length", True)


AREA, LENGTH = inside(*gauss(4)), on_side(*gauss(4))
"""The rules that the forms are assembled with."""
FINE_LENGTH = on_side(*gauss(6))
"""The rule for responses along a curve, whose integrands are of a higher degree."""
CLOSED_LENGTH = on_side(np.linspace(0, 1, 7), np.array([1, 4, 2, 4, 2, 4, 1]) / 18)
"""Simpson's rule, for a norm that must not miss a peak at the end of a side."""
COARSE_AREA = inside(*gauss(3))
"""The rule for aggregates that only guide the optimizer, and need little accuracy."""
CENTERS, MIDPOINTS = inside(np.array([0.5])), on_side(np.array([0.5]))
DENSE, DENSE_SIDE = inside(np.linspace(0, 1, 5)), on_side(np.linspace(0, 1, 13))
"""The samples among which true maxima are sought. Both rules include the ends of the element."""


def assembly_rule(batch: ElementBatch) -> Rule:
    return LENGTH if batch.on_sides else AREA


def tape_on(integrand: Expr, rule: Rule, batch: ElementBatch) -> Tape:
    return tape_of(batch.written_out(integrand, rule.over), rule.over, rule.on_side)


def _with_points_of_means(tape: Tape, rule: Rule) -> Rule:
    """Put the element's Gauss points, with no weight, before those of a side's rule if the tape takes a mean."""
    if not rule.on_side or not tape.takes_means:
        return rule
    weights = np.concatenate([np.zeros_like(AREA.weights), rule.weights])
    return Rule(np.concatenate([AREA.points, rule.points]), weights, rule.over, rule.on_side)


def _forward(tape: Tape, batch: ElementBatch, tables: Floats) -> list[Any]:
    """Run the tape forward, and return the value of each of its steps as a (points, elements) array.

    `tables` is (derivatives, points, 16), or (derivatives, 1, 16, elements) where each element has its own point.
    """
    nets = {name: np.ascontiguousarray(batch.net(name).T) for name in tape.fields}

    def read(source: Input) -> Floats:
        net, table = nets[source.name][source.component], tables[source.derivative]
        return (table * net).sum(axis=1) if table.ndim == 3 else table @ net

    return tape.forward(read, batch.constant)


def _passes(tape: Tape, rule: Rule, batch: ElementBatch) -> Iterator[tuple[slice, list[Any]]]:
    """Run the tape forward on one chunk of the batch after another, and yield each chunk's slice and values."""
    step = max(1, _POINTS_PER_PASS // len(rule.points))
    for start in range(0, len(batch), step):
        part = slice(start, start + step)
        yield part, _forward(tape, batch[part], rule.tables)


def sample(integrand: Expr, rule: Rule, batch: ElementBatch) -> Floats:
    """Return the (components, n, points) values of the integrand, times the rule's area or length element."""
    return sample_tape(tape_on(integrand, rule, batch), rule, batch)


def sample_tape(tape: Tape, rule: Rule, batch: ElementBatch) -> Floats:
    """Return the (outputs, n, points) values of a tape."""
    extended = _with_points_of_means(tape, rule)
    found = np.empty((len(tape.outputs), len(extended.points), len(batch)))
    for part, values in _passes(tape, extended, batch):
        for row, slot in enumerate(tape.outputs):
            found[row, :, part] = values[slot]
    return found[:, -len(rule.points) :].transpose(0, 2, 1)


def integrate(integrand: Expr, rule: Rule, batch: ElementBatch) -> Floats:
    """Return the (components,) integral over the whole batch."""
    return (sample(integrand, rule, batch) @ rule.weights).sum(axis=1)


def element_volumes(batch: ElementBatch) -> Floats:
    """Return the (n,) volumes of the elements, or for an unweighted batch their areas."""
    return sample(ufl.as_ufl(1.0), AREA, batch)[0] @ AREA.weights


def sample_each(integrand: Expr, points: Floats, batch: ElementBatch) -> Floats:
    """Return the (n, components) values of the integrand at (n, 2) reference points, one in each element."""
    tape = tape_on(integrand, CENTERS, batch)
    values = _forward(tape, batch, shape_functions(points).transpose(0, 2, 1)[:, None])
    return np.stack([np.broadcast_to(values[slot], (1, len(points)))[0] for slot in tape.outputs], axis=1)


def differentiate(integrand: Expr, rule: Rule, batch: ElementBatch, names: tuple[str, ...]) -> dict[str, Floats]:
    """Differentiate the integral by each named field's Bézier coefficients. Each result is (n, 16, components)."""
    tape = tape_on(integrand, rule, batch)
    rule = _with_points_of_means(tape, rule)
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
    """Return the element matrices of an integral's mixed derivative, by the test function and by the named field.

    The integrand is linear in the test function. The result is (test's components, field's components, n, 16, 16).
    """
    rule = assembly_rule(batch)
    tape = tape_on(integrand, rule, batch)
    test_components, field_components = batch.fields["test"].shape[-1], batch.fields[name].shape[-1]
    matrices = np.zeros((test_components, field_components, len(batch), 16, 16))
    if tape.takes_means:
        # A mean couples the element's points, so each of the element's test functions needs a pass of its own.
        for component, node in np.ndindex(test_components, 16):
            test = np.zeros((len(batch), 16, test_components))
            test[:, node, component] = 1
            by_field = differentiate(integrand, rule, batch.with_fields(test=test), (name,))[name]
            matrices[component, :, :, node] = by_field.transpose(2, 0, 1)
        return matrices

    # Otherwise, set one value or derivative of the test function to 1 and the others to 0, and differentiate that.
    inputs = [source for kind, source in tape.steps if kind == "field"]
    nets = {field: np.ascontiguousarray(batch.net(field).T) for field in tape.fields - {"test"}}
    known = {one: rule.tables[one.derivative] @ nets[one.name][one.component] for one in inputs if one.name != "test"}
    test_inputs = [source for source in inputs if source.name == "test"]
    seed = np.broadcast_to(rule.weights[:, None], (len(rule.weights), len(batch)))
    for unit in test_inputs:
        fields = known | {source: float(source == unit) for source in test_inputs}
        values = tape.forward(fields.__getitem__, batch.constant)
        for source, adjoint in tape.backward(values, seed, (name,)).items():
            shape_products = rule.tables[unit.derivative][:, :, None] * rule.tables[source.derivative][:, None, :]
            matrices[unit.component, source.component] += np.tensordot(adjoint.T, shape_products, 1)
    return matrices


def differentiate_constants(
    integrand: Expr, rule: Rule, batch: ElementBatch, names: tuple[str, ...]
) -> dict[str, Floats]:
    """Differentiate the integral by the (n,) values of each named constant that the integrand reads."""
    tape = tape_on(integrand, rule, batch)
    rule = _with_points_of_means(tape, rule)
    read = tuple(name for name in names if ("constant", name) in tape.steps)
    gradients = {name: np.zeros(len(batch)) for name in read}
    if not read:
        return gradients
    for part, values in _passes(tape, rule, batch):
        seed = np.broadcast_to(rule.weights[:, None], (len(rule.weights), len(batch.elements[part])))
        for name, adjoint in tape.backward(values, seed, read).items():
            gradients[name][part] = adjoint.sum(axis=0)
    return gradients
