"""The check of gradients against central differences (Kosta and Amir, section 4.1), and the Taylor test.

Let R be a response of the level sets' coefficients z, and Rₖ = R(z + k h d) for a direction d and a step h. The slope
of R along d is (8 (R₁ − R₋₁) − R₂ + R₋₂) / 12 h. The remainder |Rₖ − R − k h ∇R·d| of an exact gradient grows four
times from k = 1 to k = 2, which is the order 2.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.responses.algebra import Response
from bimat_iga.runtime.arrays import Floats
from bimat_iga.sensitivity.gradient import design_gradient, method_of
from bimat_iga.splines.bezier import TINY

TOLERANCES = {"discrete": 1e-6, "reduced": 0.1, "cea": 0.1}
"""The error that each method may have, relative to the gradient's norm. The last two methods are approximations."""
_DIRECTIONS = 3  # one along the gradients, and two at random
_RANDOM_PART = 0.01  # This much of a random direction joins the first, in case the gradients vanish or cancel.
_STEP = 1e-3  # A step moves the interface by this many cells in a typical place,
_LONGEST_STEP = 10 * _STEP  # and by at most this many anywhere.
_LEAST_CHANGE = 1e-8  # The level set φ, whose coefficients are of size 1, changes by at least this.
_OTHER_STEPS = 1 / 6, 6  # A check that fails is repeated with these multiples of the step.
_ROUNDING = 1e-11  # This is the relative noise in a response's value.
_VANISHING = 100  # A gradient counts as zero if a step changes the value by less than this many times the noise.
_MEASURABLE = 3  # A remainder of less than this many times the noise has no measurable order.
_LEAST_ORDER = 1.7  # The order of a wrong gradient tends to 1.


@dataclass(frozen=True)
class GradientCheck:
    name: str
    method: str
    value: float
    error: float
    """The largest difference from central differences along unit directions, divided by the gradient's norm."""
    taylor_order: float | None
    """The order is 2 for an exact gradient, and None where the remainder is only rounding."""
    passed: bool

    def __str__(self) -> str:
        order = "-" if self.taylor_order is None else f"{self.taylor_order:.2f}"
        verdict = "ok" if self.passed else "WRONG"
        return (
            f"{self.name:<26}{self.method:<10}value {self.value:<12.6g} error {self.error:.1e}  Taylor "
            f"order {order:<5} {verdict}"
        )


def values_nearby(solution: Solution, responses: Sequence[Response], change: Floats) -> Floats:
    """Evaluate the responses after a small change of the coefficients, on a mesh of the same connectivity."""
    model = solution.model
    coefficients = solution.coefficients + change.reshape(solution.coefficients.shape)
    nearby = model.solve_on(model.boundary.mesher.replay(solution.meshing, coefficients))
    return np.array([response.linearize(nearby).value for response in responses])


def _step_size(solution: Solution) -> float:
    """Choose a change of φ that moves the interface by a small fraction of a cell, also where φ is flat."""
    fitted = solution.meshing.fitted
    ends = fitted.interface_points(np.array([0.0, 1.0]))
    if not len(ends):
        return _STEP
    slopes = np.hypot(*fitted.levelsets.slopes(fitted.contours, ends[::2])[1].T)
    edges = np.hypot(*(ends[1::2] - ends[::2]).T) * 2**solution.problem.mesh.refine
    rises = slopes * edges  # of φ over a cell
    return float(np.clip(_LONGEST_STEP * rises.min(), _LEAST_CHANGE, _STEP * np.median(rises) + _LEAST_CHANGE))


def _directions(solution: Solution, gradients: Floats) -> Floats:
    """Choose (directions, coefficients) unit vectors. The first follows the sum of the normalized gradients."""
    directions = np.random.default_rng(0).normal(size=(_DIRECTIONS, gradients.shape[1]))
    fitted = solution.meshing.fitted
    points = fitted.interface_points(np.array([0.5]))
    if len(points):  # Coefficients that do not reach the interface would only dilute the test.
        stencils = fitted.levelsets.stencils(fitted.contours, points)
        directions *= fitted.levelsets.pull_back(stencils, np.ones(len(points))).ravel() > 0
    unit_gradients = gradients / np.maximum(np.linalg.norm(gradients, axis=1, keepdims=True), TINY)
    directions[0] = _RANDOM_PART * directions[0] + unit_gradients.sum(axis=0)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def check_gradients(
    solution: Solution, responses: Mapping[str, Response], method: str | None, layers: int | str | None
) -> list[GradientCheck]:
    """Check the gradient of each response along a few directions. All ranks call this together."""
    method = method_of(solution, method, layers).sensitivity
    linear = [response.linearize(solution) for response in responses.values()]
    values = np.array([part.value for part in linear])
    gradients = np.array([design_gradient(solution, part, method, layers).ravel() for part in linear])
    norms = np.linalg.norm(gradients, axis=1)
    directions = _directions(solution, gradients)

    def compare(step: float) -> list[GradientCheck]:
        errors, remainders = [], []
        for direction in directions:
            slopes = gradients @ direction
            near = {k: values_nearby(solution, list(responses.values()), k * step * direction) for k in (-2, -1, 1, 2)}
            differences = (8 * (near[1] - near[-1]) - near[2] + near[-2]) / (12 * step)
            errors.append(np.abs(differences - slopes))
            remainder = {k: np.abs(near[k] - values - k * step * slopes) for k in near}
            remainders.append([remainder[1] + remainder[-1], remainder[2] + remainder[-2]])
        small, large = np.linalg.norm(remainders, axis=0)
        # A gradient that vanishes is judged against what rounding alone does to the differences.
        noise = _ROUNDING * np.abs(values) + TINY
        scales = np.where(norms * step < _VANISHING * noise, noise / step / TOLERANCES["discrete"], norms)
        checks = []
        for k, (name, error) in enumerate(zip(responses, np.max(errors, axis=0) / scales, strict=True)):
            order = float(np.log2(large[k] / small[k])) if small[k] > _MEASURABLE * noise[k] else None
            order_is_right = method != "discrete" or order is None or order > _LEAST_ORDER
            passed = error <= TOLERANCES[method] and order_is_right
            checks.append(GradientCheck(name, method, float(values[k]), float(error), order, bool(passed)))
        return checks

    # A wrong gradient fails at every step; a right one can fail by rounding or truncation at one.
    step = _step_size(solution) / np.abs(directions).max()
    checks = compare(step)
    for factor in _OTHER_STEPS:
        if not all(check.passed for check in checks):
            checks = [
                old if old.passed or old.error < new.error else new
                for old, new in zip(checks, compare(factor * step), strict=True)
            ]
    return checks
