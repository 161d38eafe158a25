"""A UFL expression as a list of scalar NumPy operations, run forward for values and back for derivatives.

Responses are evaluated this way, at any points and with no compiler, so that a new integrand
costs milliseconds and its derivatives need no derivation.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from bimat_iga.fem.forms import CONSTANTS, FIELDS, Integrand, on_reference
from bimat_iga.physics.language import Expr, ufl
from bimat_iga.runtime.errors import InputError

Input = tuple[str, int, int]
"""A field's name (or "numbers"), a component, and 0 for its value or 1, 2 for ∂/∂ξ, ∂/∂η."""


def _over(top: Any, bottom: Any) -> Any:
    """A quotient that is zero where the divisor is: the derivative of a root at zero stress."""
    return top / np.where(bottom == 0, np.inf, bottom)


# Each operation, then per argument its adjoint from the output's adjoint g, the output y and the arguments.
_OPERATIONS: dict[str, tuple[Any, ...]] = {
    "Sum": (np.add, lambda g, y, a, b: g, lambda g, y, a, b: g),
    "Product": (np.multiply, lambda g, y, a, b: g * b, lambda g, y, a, b: g * a),
    "Division": (np.divide, lambda g, y, a, b: g / b, lambda g, y, a, b: -g * y / b),
    "Power": (
        np.power,
        lambda g, y, a, b: g * (_over(b * y, a) + (b == 1) * (a == 0)),
        lambda g, y, a, b: g * special.xlogy(y, a),
    ),
    "Sqrt": (np.sqrt, lambda g, y, a: _over(g, 2 * y)),
    "Abs": (np.abs, lambda g, y, a: g * np.sign(a)),
    "Exp": (np.exp, lambda g, y, a: g * y),
    "Ln": (np.log, lambda g, y, a: g / a),
    "Sin": (np.sin, lambda g, y, a: g * np.cos(a)),
    "Cos": (np.cos, lambda g, y, a: -g * np.sin(a)),
    "Tan": (np.tan, lambda g, y, a: g * (1 + y * y)),
    "Sinh": (np.sinh, lambda g, y, a: g * np.cosh(a)),
    "Cosh": (np.cosh, lambda g, y, a: g * np.sinh(a)),
    "Tanh": (np.tanh, lambda g, y, a: g * (1 - y * y)),
    "Asin": (np.arcsin, lambda g, y, a: g / np.sqrt(1 - a * a)),
    "Acos": (np.arccos, lambda g, y, a: -g / np.sqrt(1 - a * a)),
    "Atan": (np.arctan, lambda g, y, a: g / (1 + a * a)),
    "Atan2": (np.arctan2, lambda g, y, a, b: g * b / (a * a + b * b), lambda g, y, a, b: -g * a / (a * a + b * b)),
    "Erf": (special.erf, lambda g, y, a: g * np.exp(-a * a) * 2 / np.sqrt(np.pi)),
    "MaxValue": (np.maximum, lambda g, y, a, b: g * (a > b), lambda g, y, a, b: g * (a <= b)),
    "MinValue": (np.minimum, lambda g, y, a, b: g * (a < b), lambda g, y, a, b: g * (a >= b)),
    "Conditional": (np.where, None, lambda g, y, c, a, b: np.where(c, g, 0), lambda g, y, c, a, b: np.where(c, 0, g)),
    "LT": (np.less,),
    "GT": (np.greater,),
    "LE": (np.less_equal,),
    "GE": (np.greater_equal,),
    "EQ": (np.equal,),
    "NE": (np.not_equal,),
    "AndCondition": (np.logical_and,),
    "OrCondition": (np.logical_or,),
    "NotCondition": (np.logical_not,),
}
_NAMES = {symbol: name for name, symbol in FIELDS.items()} | {CONSTANTS: "numbers"}
_SIDE_NORMAL = (0.0, -1.0)  # every side is turned to η = 0


@dataclass(eq=False)
class Tape:
    """Each step is ("constant", value), ("input", Input) or (operation, slots of its arguments)."""

    steps: list[tuple[str, Any]] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)

    @cached_property
    def fields(self) -> set[str]:
        return {argument[0] for kind, argument in self.steps if kind == "input"}

    def forward(self, read: Callable[[Input], Any]) -> list[Any]:
        values: list[Any] = []
        for kind, argument in self.steps:
            if kind == "constant":
                values.append(argument)
            elif kind == "input":
                values.append(read(argument))
            else:
                values.append(_OPERATIONS[kind][0](*[values[slot] for slot in argument]))
        return values

    def backward(self, values: list[Any], seed: Any, names: tuple[str, ...]) -> dict[Input, Any]:
        """Derivatives of seed · (first output) with respect to the inputs from the named fields."""
        active, found = _active(self, names), {}
        adjoints = {self.outputs[0]: seed} if active[self.outputs[0]] else {}
        for slot in reversed(range(len(self.steps))):
            if (adjoint := adjoints.pop(slot, None)) is None:
                continue
            kind, argument = self.steps[slot]
            if kind == "input":
                found[argument] = adjoint
                continue
            arguments = [values[source] for source in argument]
            for source, rule in zip(argument, _OPERATIONS[kind][1:], strict=False):
                if rule and active[source]:
                    part = rule(adjoint, values[slot], *arguments)
                    adjoints[source] = adjoints[source] + part if source in adjoints else part
        return found


@lru_cache(maxsize=1024)
def _active(tape: Tape, names: tuple[str, ...]) -> list[bool]:
    """Which steps depend on the named fields."""
    active: list[bool] = []
    for kind, argument in tape.steps:
        active.append(
            argument[0] in names if kind == "input" else kind != "constant" and any(active[s] for s in argument)
        )
    return active


def _record(expression: Expr) -> Tape:
    tape, slots = Tape(), dict[tuple[str, Any], int]()
    seen: dict[tuple[Any, ...], int] = {}

    def emit(kind: str, argument: Any) -> int:
        if kind in ("Sum", "Product"):
            argument = tuple(sorted(argument))
            for own, other in (argument, argument[::-1]):
                if tape.steps[own] == ("constant", float(kind == "Product")):
                    return other
                if kind == "Product" and tape.steps[own] == ("constant", 0.0):
                    return own
        if kind == "Power" and tape.steps[argument[1]] == ("constant", 2.0):
            return emit("Product", (argument[0], argument[0]))
        if (kind, argument) not in slots:
            slots[kind, argument] = len(tape.steps)
            tape.steps.append((kind, argument))
        return slots[kind, argument]

    def scalar(node: Expr, component: tuple[int, ...], indices: dict[int, int]) -> int:
        key = id(node), component, *(indices[index] for index in getattr(node, "ufl_free_indices", ()))
        if key not in seen:
            seen[key] = translate(node, component, indices)
        return seen[key]

    def translate(node: Expr, component: tuple[int, ...], indices: dict[int, int]) -> int:
        kind, operands = node._ufl_class_.__name__, node.ufl_operands
        match kind:
            case "Zero" | "FloatValue" | "IntValue":
                return emit("constant", 0.0 if kind == "Zero" else float(node))
            case "Identity":
                return emit("constant", float(component[0] == component[1]))
            case "FacetNormal":
                return emit("constant", _SIDE_NORMAL[component[0]])
            case "Coefficient" if node in _NAMES:
                return emit("input", (_NAMES[node], component[0], 0))
            case "Coefficient" if hasattr(node, "values"):  # a dolfin.Constant
                return emit("constant", float(node.values().reshape(node.ufl_shape)[component]))
            case "Grad" if operands[0] in _NAMES:
                return emit("input", (_NAMES[operands[0]], component[0], 1 + component[1]))
            case "Variable" | "Conj" | "Real":
                return scalar(operands[0], component, indices)
            case "ListTensor":
                return scalar(operands[component[0]], component[1:], indices)
            case "Indexed":
                chosen = (int(i) if isinstance(i, ufl.classes.FixedIndex) else indices[i.count()] for i in operands[1])
                return scalar(operands[0], tuple(chosen), indices)
            case "ComponentTensor":
                return scalar(
                    operands[0], (), indices | {i.count(): c for i, c in zip(operands[1], component, strict=True)}
                )
            case "IndexSum":
                summed = emit("constant", 0.0)
                for value in range(node.dimension()):
                    summed = emit(
                        "Sum", (summed, scalar(operands[0], component, indices | {operands[1][0].count(): value}))
                    )
                return summed
            case _ if kind in _OPERATIONS:
                return emit(kind, tuple(scalar(o, component if o.ufl_shape else (), indices) for o in operands))
        raise InputError(
            f"An integrand holds a UFL {kind}, which is not supported. Build it from the fields passed in and numbers."
        )

    tape.outputs = [scalar(expression, component, {}) for component in np.ndindex(expression.ufl_shape)]
    return tape


@lru_cache(maxsize=256)
def tape_of(integrand: Integrand, over: str, on_side: bool) -> Tape:
    return _record(on_reference(integrand, over, on_side))
