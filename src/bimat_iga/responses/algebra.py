"""What a response is, and how responses combine. Each reduces to a weighted sum of integrals."""

from abc import ABC, abstractmethod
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


@dataclass(frozen=True, eq=False)
class Term:
    """weight · Σ integrand, over the rule's points on the batch."""

    integrand: Expr
    rule: Rule
    batch: ElementBatch
    case: int | None
    """The load case, or None for a term of the geometry alone."""
    weight: float = 1.0
    by: str = "x"
    """The field by which the term is differentiated to give its change with the geometry."""
    is_work: bool = False
    """Whether it is the work of a load, a support or a probe's unit force. Céa's method takes those on any edge."""

    def value(self, solution: Solution) -> float:
        own = integrate(self.integrand, self.rule, solution.share(self.batch))
        return self.weight * float(parallel.total(own)[0])


@dataclass(frozen=True)
class Linearization:
    """A response's value. Its change is that of the terms, plus `work` times that of 2 l(u) − a(u, u)."""

    value: float
    terms: tuple[Term, ...] = ()
    work: float = 0.0
    by_design: Floats | float = 0.0
    """The gradient of what depends on the level sets' coefficients directly, and not through the mesh."""


def chain(value: float, *parts: tuple[float, Linearization]) -> Linearization:
    """The linearization of a function of other responses, from its value and its slope by each."""
    terms = tuple(replace(term, weight=slope * term.weight) for slope, part in parts if slope for term in part.terms)
    by_design = sum(slope * part.by_design for slope, part in parts)
    return Linearization(float(value), terms, sum(slope * part.work for slope, part in parts), by_design)


class Response(ABC):
    """A number that depends on the design. Responses add, multiply, divide and take powers, and
    `response <= bound` is a constraint."""

    __array_ufunc__ = None  # lets a NumPy number stand on the left

    is_local: ClassVar[bool] = False
    """Whether it sees too little of the part to lay that out from gray, as a stress or a buckling factor does."""
    favours_gray: ClassVar[bool] = False
    """Whether a mixture without the full penalty gains most by falling apart, as it does for a frequency."""

    @abstractmethod
    def linearize(self, solution: Solution) -> Linearization: ...

    def origin(self, problem: Problem) -> float:
        """Return the value from which the response's size is counted."""
        return 0.0

    def natural_scale(self, solution: Solution) -> float:
        """Return a size of its kind, for a response that may be zero by chance, as by symmetry."""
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
        return _limit(self, bound, 1.0)

    def __ge__(self, bound: "Response | float") -> "Limit":
        return _limit(self, bound, -1.0)


class Smoothed(Response):
    """A smooth aggregate for a largest or a smallest value, which lends it a steady gradient."""

    @abstractmethod
    def peak(self, solution: Solution) -> float | None:
        """The true extreme, or None if there is nothing to take it of."""

    def peak_over_norm(self, peak: float, norm: float) -> float:
        """How many times as fast the extreme changes as this aggregate, given the values of both."""
        return peak / norm if norm else 1.0


class Extreme(Response):
    """A largest or a smallest value. It has a kink where two tie, so a run steers by its aggregate."""

    is_pointwise: ClassVar[bool] = True
    """Whether it is a field's value at one point, which takes a finer mesh than an integral does."""

    @abstractmethod
    def smoothed(self, p: float) -> Smoothed:
        """The aggregate, which comes closer as the exponent p grows."""


@dataclass(frozen=True)
class Limit:
    """sign · response ≤ sign · bound."""

    response: Response
    bound: float
    sign: float
    name: str = ""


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
        return chain(value, (self.exponent * value / base.value if base.value else float(self.exponent == 1), base))
