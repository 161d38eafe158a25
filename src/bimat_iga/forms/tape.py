"""A UFL expression as a tape: a list of scalar NumPy operations, for reverse-mode differentiation.

`tape_of` unrolls the tensor expression into steps. A step's slot is its index in the list, and it reads only earlier
slots. `forward` computes the value of each step. `backward` then computes each step's adjoint, which is the derivative
of the output by that step's value.

Responses are evaluated this way, at any points and with no compiler. So a new integrand costs milliseconds, and its
derivatives need no derivation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.operations import OPERATIONS, SELECTIONS
from bimat_iga.forms.pull_back import on_reference
from bimat_iga.forms.symbols import ConstantSymbol, FieldSymbol
from bimat_iga.runtime.errors import InputError


class Input(NamedTuple):
    """An input is one component of a field, or a derivative of it in the reference square."""

    name: str
    component: int
    derivative: int
    """0 for the value, 1 and 2 for ∂/∂ξ and ∂/∂η, 3 for ∂²/∂ξ²."""


class Instruction(NamedTuple):
    kind: str
    """The name of an operation, or else "number", "constant" or "field"."""
    argument: Any
    """The number, the constant's name, an Input, or the slots of the steps that the operation takes."""


@dataclass(eq=False)
class Tape:
    """A tape lists the scalar steps of an expression, each after those that it reads."""

    steps: list[Instruction] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)
    """The slot of each component of the expression."""

    @cached_property
    def fields(self) -> set[str]:
        return {argument.name for kind, argument in self.steps if kind == "field"}

    @cached_property
    def takes_means(self) -> bool:
        return any(kind == "CellAvg" for kind, _ in self.steps)

    @cached_property
    def _selected(self) -> set[int]:
        """The slots of the selections, and of all steps that lead to one."""
        slots: set[int] = set()
        for slot, (kind, argument) in reversed(list(enumerate(self.steps))):
            if kind in SELECTIONS or (slot in slots and kind in OPERATIONS):
                slots.update((slot, *argument))
        return slots

    @np.errstate(all="ignore")  # A branch that is not taken may be undefined. Callers check what comes out.
    def forward(self, read_field: Callable[[Input], Any], read_constant: Callable[[str], Any]) -> list[Any]:
        """Return the value of every step. The two functions supply the values of the fields and of the constants."""
        values: list[Any] = []
        for kind, argument in self.steps:
            if kind == "number":
                values.append(argument)
            elif kind == "constant":
                values.append(read_constant(argument))
            elif kind == "field":
                values.append(read_field(argument))
            else:
                values.append(OPERATIONS[kind][0](*[values[slot] for slot in argument]))
        return values

    @np.errstate(all="ignore")
    def backward(self, values: list[Any], seed: Any, names: tuple[str, ...]) -> dict[Any, Any]:
        """Differentiate seed · (first output) by the named fields and constants, given the values from `forward`.

        The result has an entry for each `Input` of those fields, and for each of those constants' names.
        """
        active = _active(self, names)
        derivatives = {}
        adjoints = {self.outputs[0]: seed} if active[self.outputs[0]] else {}
        for slot in reversed(range(len(self.steps))):
            if (adjoint := adjoints.pop(slot, None)) is None:
                continue
            kind, argument = self.steps[slot]
            if kind in ("field", "constant"):
                derivatives[argument] = adjoint
                continue
            arguments = [values[source] for source in argument]
            for source, rule in zip(argument, OPERATIONS[kind][1:], strict=False):
                if rule and active[source]:
                    part = rule(adjoint, values[slot], *arguments)
                    if slot in self._selected:  # Where a step is not used, it adds nothing, even if it is NaN.
                        part = np.where(adjoint == 0, 0.0, part)
                    adjoints[source] = adjoints[source] + part if source in adjoints else part
        return derivatives


@lru_cache(maxsize=1024)
def _active(tape: Tape, names: tuple[str, ...]) -> list[bool]:
    """Mark the steps that depend on the named fields and constants. Only those need an adjoint."""
    active: list[bool] = []
    for kind, argument in tape.steps:
        if kind in OPERATIONS:
            active.append(any(active[slot] for slot in argument))
        else:
            active.append((argument.name if kind == "field" else argument) in names)
    return active


_ZERO, _ONE, _TWO = (Instruction("number", value) for value in (0.0, 1.0, 2.0))
Component = tuple[int, ...]
Indices = dict[int, int]
"""The value that each of UFL's free indices has at the moment."""


class Recorder:
    """The recorder unrolls a tensor expression into scalar steps. It records equal steps only once."""

    def __init__(self) -> None:
        self.steps: list[Instruction] = []
        self._slots: dict[Instruction, int] = {}
        """Each step that is recorded has this slot."""
        self._seen: dict[tuple[Any, ...], int] = {}
        """Each component of a subexpression has this slot, for given values of its free indices."""

    def emit(self, kind: str, argument: Any) -> int:
        """Record a step and return its slot, after simplifying a + 0, a · 1, a · 0 and a²."""
        if kind in ("Sum", "Product"):
            argument = tuple(sorted(argument))
            for own, other in (argument, argument[::-1]):
                if self.steps[own] == (_ONE if kind == "Product" else _ZERO):
                    return other
                if kind == "Product" and self.steps[own] == _ZERO:
                    return own
        if kind == "Power" and self.steps[argument[1]] == _TWO:
            return self.emit("Product", (argument[0], argument[0]))
        step = Instruction(kind, argument)
        if step not in self._slots:
            self._slots[step] = len(self.steps)
            self.steps.append(step)
        return self._slots[step]

    def scalar(self, node: Expr, component: Component, indices: Indices) -> int:
        """Record one component of a subexpression, and return its slot."""
        key = id(node), component, *(indices[index] for index in getattr(node, "ufl_free_indices", ()))
        if key not in self._seen:
            self._seen[key] = self._translate(node, component, indices)
        return self._seen[key]

    def _field(self, node: Expr, component: Component) -> int:
        """Record the input of a field or of its derivative. `component` ends in the directions of the derivatives."""
        while isinstance(node, ufl.classes.Grad):
            node = node.ufl_operands[0]
        if not isinstance(node, FieldSymbol):
            raise _unsupported("function of another mesh")
        rank = len(node.ufl_shape)
        derivative = [(), (0,), (1,), (0, 0)].index(component[rank:])
        return self.emit("field", Input(node.name, component[0] if rank else 0, derivative))

    def _translate(self, node: Expr, component: Component, indices: Indices) -> int:
        """Record one component of a node, by the rule for its UFL class."""
        kind, operands = node._ufl_class_.__name__, node.ufl_operands
        match kind:
            case "Zero":
                return self.emit(*_ZERO)
            case "FloatValue" | "IntValue":
                return self.emit("number", float(node))
            case "Identity":
                return self.emit("number", float(component[0] == component[1]))
            case "Coefficient" if isinstance(node, ConstantSymbol):
                return self.emit("constant", node.name)
            case "Coefficient" | "Grad":
                return self._field(node, component)
            case "Variable" | "Conj" | "Real":
                return self.scalar(operands[0], component, indices)
            case "ListTensor":
                return self.scalar(operands[component[0]], component[1:], indices)
            case "Indexed":
                chosen = (int(i) if isinstance(i, ufl.classes.FixedIndex) else indices[i.count()] for i in operands[1])
                return self.scalar(operands[0], tuple(chosen), indices)
            case "ComponentTensor":
                bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
                return self.scalar(operands[0], (), indices | bound)
            case "IndexSum":
                summed = self.emit(*_ZERO)
                for value in range(node.dimension()):
                    term = self.scalar(operands[0], component, indices | {operands[1][0].count(): value})
                    summed = self.emit("Sum", (summed, term))
                return summed
            case _ if kind in OPERATIONS:
                slots = (self.scalar(operand, component if operand.ufl_shape else (), indices) for operand in operands)
                return self.emit(kind, tuple(slots))
        raise _unsupported(kind)


def _unsupported(kind: str) -> InputError:
    return InputError(
        f"An integrand holds a UFL {kind}, which is not supported. Build it from numbers, the solved fields and the "
        "position at.x, as in ufl.sin(at.x[0])."
    )


@lru_cache(maxsize=256)
def tape_of(integrand: Expr, over: str, on_side: bool) -> Tape:
    """Record the tape of an integrand, after pulling it back to the unit square."""
    expression, recorder = on_reference(integrand, over, on_side), Recorder()
    outputs = [recorder.scalar(expression, component, {}) for component in np.ndindex(expression.ufl_shape)]
    return Tape(recorder.steps, outputs)
