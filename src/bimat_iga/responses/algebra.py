"""Responses, which are the numbers that depend on a design, and the arithmetic that combines them.

On a solved design, a response gives a `Linearization`: its value, and a list of weighted integrals whose total
derivative is the response's. The adjoint method then differentiates only those integrals, whatever the response is.
Sums, products and powers of responses follow by the chain rule, which just scales the weights. Comparing a response
with a bound gives a `Limit`, which is a constraint for the optimizer.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, ufl
from bimat_iga.forms.quadrature import Rule, integrate
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError

AT_MOST, AT_LEAST = 1.0, -1.0
"""These are the signs of an upper and of a lower limit."""


@dataclass(frozen=True, eq=False)
class Term:
    """A term is a weighted integral: weight · Σ integrand, over the rule's points in the batch's elements."""

    integrand: Expr
    rule: Rule
    batch: ElementBatch
    case: int | None
    """The load case, or None for a term of the geometry alone."""
    weight: float = 1.0
    by: str = "x"
    """The field by which the term is differentiated to give its change with the geometry."""
    is_work: bool = False
    """Whether the term is the work of a load, a support or a probe's unit force. Céa's method takes those on edges."""

    def value(self, solution: Solution) -> float:
        own = integrate(self.integrand, self.rule, solution.share(self.batch))
        return self.weight * float(parallel.total(own)[0])


@dataclass(frozen=True)
class Linearization:
    """A linearization holds a response's value, and the terms whose derivative is the response's."""

    value: float
    terms: tuple[Term, ...] = ()
    work: Floats | float = 0.0
    """The (cases,) weights of one more term, the compliance 2 l(u) − a(u, u), which needs no adjoint solve."""
    by_design: Floats | float = 0.0
    """The gradient of what depends on the level sets' coefficients directly, and not through the mesh."""


def chain(value: float, *parts: tuple[float, Linearization]) -> Linearization:
    """Linearize a function of responses by the chain rule. Each part pairs a partial derivative with its response."""
    terms: list[Term] = []
    for slope, part in parts:
        if slope:
            terms += [replace(term, weight=slope * term.weight) for term in part.terms]
    work = sum(slope * part.work for slope, part in parts)
    by_design = sum(slope * part.by_design for slope, part in parts)
    return Linearization(float(value), tuple(terms), work, by_design)


def weighted_sum(parts: Sequence[tuple[float, Linearization]]) -> Linearization:
    """Add up responses. Each part pairs a constant weight with its response."""
    return chain(sum(weight * part.value for weight, part in parts), *parts)


class Response(ABC):
    """A response is a number that depends on the design.

    Responses add, multiply, divide and take powers, and `response <= bound` is a constraint.
    """

    __array_ufunc__ = None  # lets a NumPy number stand on the left

    is_local: ClassVar[bool] = False
    """Whether the response depends on too small a region to guide the first stage alone, as a peak stress does."""
    favours_gray: ClassVar[bool] = False
    """Whether weakly penalized densities improve the response most by disconnecting, as they do a frequency."""

    @abstractmethod
    def linearize(self, solution: Solution) -> Linearization: ...

    def origin(self, problem: Problem) -> float:
        """Return the value from which the response's size is counted."""
        return 0.0

    def natural_scale(self, solution: Solution) -> float:
        """Return a typical size by which to scale a response that may happen to be zero, as by symmetry."""
        return 0.0

    def __add__(self, other: "Response | float") -> "Response":
        return _Sum(self, _response(other))

    def __mul__(self, other: "Response | float") -> "Response":
        return _Product(self, _response(other))

    def __pow__(self, exponent: float) -> "Response":
        return _Power(self, float(exponent))

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Response":
        return self * -1.0

    def __sub__(self, other: "Response | float") -> "Response":
        return self + -other

    def __rsub__(self, other: float) -> "Response":
        return -self + other

    def __truediv__(self, other: "Response | float") -> "Response":
        return self * other**-1.0

    def __rtruediv__(self, other: float) -> "Response":
        return self**-1.0 * other

    def __le__(self, bound: "Response | float") -> "Limit":
        return _limit(self, bound, AT_MOST)

    def __ge__(self, bound: "Response | float") -> "Limit":
        return _limit(self, bound, AT_LEAST)


class Smoothed(Response):
    """A smooth aggregate, such as a p-norm, that approximates a largest or a smallest value."""

    @abstractmethod
    def peak(self, solution: Solution) -> float | None:
        """Return the true extreme, or None if its region is empty."""

    def peak_over_norm(self, peak: float, norm: float) -> float:
        """Estimate the derivative of the extreme by this aggregate, from the values of both."""
        return peak / norm if norm else 1.0


class Extreme(Response):
    """A largest or a smallest value. It has a kink where two candidates tie, so the optimizer uses its aggregate."""

    is_pointwise: ClassVar[bool] = True
    """Whether it is a field's value at one point, which takes a finer mesh than an integral does."""

    @abstractmethod
    def smoothed(self, p: float) -> Smoothed:
        """Return the aggregate, which approaches the extreme as the exponent p grows."""


def true_value(response: Response, solution: Solution) -> float | None:
    """Return a response's value without smoothing. It is None for an extreme that is taken over nothing."""
    if isinstance(response, Extreme):
        return response.smoothed(solution.problem.stress.p).peak(solution)
    return response.linearize(solution).value


@dataclass(frozen=True)
class Limit:
    """A limit is the constraint sign · response ≤ sign · bound, with the sign −1 for a lower bound."""

    response: Response
    bound: float
    sign: float
    name: str = ""

    def __bool__(self) -> bool:
        """Refuse `a <= response <= b`, of which Python would keep only the second limit."""
        raise InputError("A limit is neither true nor false. For a range, give two: [response >= a, response <= b].")


@dataclass(frozen=True)
class Constant(Response):
    value: float

    def linearize(self, solution: Solution) -> Linearization:
        return Linearization(self.value)


def _response(value: Response | float) -> Response:
    if isinstance(value, Response):
        return value
    if isinstance(value, ufl.Form | ufl.core.expr.Expr):
        raise InputError("A response cannot be combined with a UFL expression. Write Integral(expression) for it.")
    return Constant(float(value))


def _limit(response: Response, bound: Response | float, sign: float) -> Limit:
    other = _response(bound)
    if isinstance(other, Constant):
        return Limit(response, other.value, sign)
    return Limit(_Difference(response, other), 0.0, sign)


@dataclass(frozen=True)
class _Difference(Response):
    """The left side of `left - right <= 0`. It is zero where that limit binds, so the right side gives its scale."""

    left: Response
    right: Response

    def linearize(self, solution: Solution) -> Linearization:
        return (self.left - self.right).linearize(solution)

    def natural_scale(self, solution: Solution) -> float:
        return abs(self.right.linearize(solution).value)


@dataclass(frozen=True)
class _Sum(Response):
    left: Response
    right: Response

    def linearize(self, solution: Solution) -> Linearization:
        a, b = self.left.linearize(solution), self.right.linearize(solution)
        return chain(a.value + b.value, (1.0, a), (1.0, b))


@dataclass(frozen=True)
class _Product(Response):
    left: Response
    right: Response

    def linearize(self, solution: Solution) -> Linearization:
        a, b = self.left.linearize(solution), self.right.linearize(solution)
        return chain(a.value * b.value, (b.value, a), (a.value, b))


@dataclass(frozen=True)
class _Power(Response):
    base: Response
    exponent: float

    def linearize(self, solution: Solution) -> Linearization:
        base = self.base.linearize(solution)
        value = np.power(base.value, self.exponent)
        slope = self.exponent * value / base.value if base.value else float(self.exponent == 1)
        return chain(value, (slope, base))
