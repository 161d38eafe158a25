"""The chain rule for the mesher's stages: dPᴹ/dz in equation 13 of Kosta and Amir, applied from the left.

A stage returns its result together with its pull-back. A `Traced` array remembers the stages that
made it, so `gradient` can run their pull-backs in reverse, and no stage knows of another:

    def doubled(points):
        return 2 * points, lambda gradient: 2 * gradient

    points = points.then(doubled)
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Pullback

Stage = Callable[[Floats], tuple[Floats, Pullback]]
"""Takes an array, and returns the result and its pull-back."""
JointPullback = Callable[[Floats], Sequence[Floats]]
"""The pull-back of a stage with several inputs. It returns a gradient for each."""


@dataclass(frozen=True, eq=False)
class Traced:
    """An array, and how it came about. `Traced(array)` is a constant."""

    value: Floats
    depth: int = 0
    """0 for a constant, 1 for the variable, and otherwise one more than the deepest input."""
    inputs: tuple["Traced", ...] = ()
    pull_back: JointPullback | None = None

    def then(self, stage: Stage) -> "Traced":
        """The result of one more stage."""
        value, pull_back = stage(self.value)
        return derived(value, lambda gradient: [pull_back(gradient)], self)

    def gradient(self, of_value: Floats, variable: "Traced") -> Floats:
        """From a gradient with respect to this array to the one with respect to the variable."""
        pending = {variable: np.zeros(variable.value.shape), self: of_value}
        while True:
            # Whatever uses the deepest array is deeper still, so that array's gradient is complete.
            deepest = max(pending, key=lambda traced: traced.depth)
            if deepest.pull_back is None:
                return pending[variable]
            parts = deepest.pull_back(pending.pop(deepest))
            for source, part in zip(deepest.inputs, parts, strict=True):
                pending[source] = pending[source] + part if source in pending else part


def variable(value: Floats) -> Traced:
    """The one array with respect to which gradients are taken."""
    return Traced(value, depth=1)


def derived(value: Floats, pull_back: JointPullback, *inputs: Traced) -> Traced:
    """The result of a stage with these inputs. It is a constant if they all are."""
    depth = max(source.depth for source in inputs)
    return Traced(value, depth + 1, inputs, pull_back) if depth else Traced(value)


def linear(matrix: sparse.sparray) -> Stage:
    """The stage that multiplies by a matrix."""
    return lambda points: (matrix @ points, lambda gradient: matrix.T @ gradient)


def stacked(parts: Sequence[Traced]) -> Traced:
    """The arrays one below the other."""
    values = [part.value for part in parts]
    seams = np.cumsum([len(value) for value in values[:-1]], dtype=int)
    return derived(np.concatenate(values), lambda gradient: np.split(gradient, seams), *parts)
