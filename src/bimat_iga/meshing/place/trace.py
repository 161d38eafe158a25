"""This module is a small reverse-mode automatic differentiation, which chains the derivatives of the mesher's steps.

It applies dPᴹ/dz, the derivative of the control points by the design in equation 13 of Kosta and Amir, from the left.
Each step is a map that returns its result together with its pull-back. That is the vector-Jacobian product, which takes
a gradient by the result to the gradient by the input. A `Traced` array remembers the maps that made it, so `gradient`
can run their pull-backs in reverse order, and no map needs to know of another:

    def doubled(points):
        return 2 * points, lambda gradient: 2 * gradient

    points = points.then(doubled)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Pullback

DifferentiableMap = Callable[[Floats], tuple[Floats, Pullback]]
"""A differentiable map takes an array, and returns the result and its pull-back."""
JointPullback = Callable[[Floats], Sequence[Floats]]
"""The pull-back of a map with several inputs returns a gradient for each of them."""


@dataclass(frozen=True, eq=False)
class Traced:
    """A traced array is a node of the computational graph. `Traced(array)` is a constant."""

    value: Floats
    depth: int = 0
    """The depth is 0 for a constant, 1 for the variable, and otherwise one more than that of the deepest input."""
    inputs: tuple["Traced", ...] = ()
    pull_back: JointPullback | None = None

    def then(self, function: DifferentiableMap) -> "Traced":
        """Apply one more map to this array."""
        value, pull_back = function(self.value)
        return derived(value, lambda gradient: [pull_back(gradient)], self)

    def gradient(self, by_value: Floats, variable: "Traced") -> Floats:
        """Carry a gradient by this array back to the gradient by the variable."""
        pending = {variable: np.zeros(variable.value.shape), self: by_value}
        while True:
            # Whatever uses the deepest array is deeper still, so that array's gradient is complete.
            deepest = max(pending, key=lambda traced: traced.depth)
            if deepest.pull_back is None:
                return pending[variable]
            by_inputs = deepest.pull_back(pending.pop(deepest))
            for source, by_source in zip(deepest.inputs, by_inputs, strict=True):
                if source in pending:
                    pending[source] = pending[source] + by_source
                else:
                    pending[source] = by_source


def variable(value: Floats) -> Traced:
    """Start a graph at the one array by which gradients are taken."""
    return Traced(value, depth=1)


def derived(value: Floats, pull_back: JointPullback, *inputs: Traced) -> Traced:
    """Record the result of a map with these inputs. It is a constant if they all are."""
    depth = max(source.depth for source in inputs)
    if depth == 0:
        return Traced(value)
    return Traced(value, depth + 1, inputs, pull_back)


def linear(matrix: sparse.sparray) -> DifferentiableMap:
    """Return the map that multiplies by a matrix."""

    def multiply(points: Floats) -> tuple[Floats, Pullback]:
        return matrix @ points, lambda gradient: matrix.T @ gradient

    return multiply


def stacked(parts: Sequence[Traced]) -> Traced:
    """Concatenate traced arrays along their first axis."""
    values = [part.value for part in parts]
    boundaries = np.cumsum([len(value) for value in values[:-1]], dtype=int)
    return derived(np.concatenate(values), lambda gradient: np.split(gradient, boundaries), *parts)
