"""Natural frequencies and buckling factors as responses, and a smooth minimum for modes that cross.

A mode φ solves b(φ, v) = μ a(φ, v), where a is the stiffness, and b is the mass or the negated geometric stiffness.
With a(φ, φ) = 1, the eigenvalue changes by δμ = δb(φ, φ) − μ δa(φ, φ), with φ fixed. In buckling b holds the stress,
so its term has an adjoint like that of any other response.

Where two modes coincide, neither has a derivative. But (Σ f⁻ᵖ)^(−1/p) is symmetric in them, so it has one, and that
does not depend on which two shapes the solver picks.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.quadrature import assembly_rule
from bimat_iga.problem import rules
from bimat_iga.problem.tables.modes import MOST_MODES
from bimat_iga.responses.algebra import Extreme, Linearization, Smoothed, Term, chain
from bimat_iga.studies.modes.search import Mode, buckling_modes, highest_factor, natural_modes

_NEGLIGIBLE_WEIGHT = 1e-4
"""The smooth minimum leaves out modes whose weight, relative to the lowest mode's, is below this. To find them would
take most of an iteration's time, and one that drops out changes the minimum by only this over p."""


def mode_number(mode: int) -> int:
    return rules.argument("mode", mode, rules.whole(1, MOST_MODES))


def _eigenvalue(mode: Mode) -> Linearization:
    """Linearize a mode's eigenvalue μ, by the terms of b(φ, φ) − μ a(φ, φ)."""
    terms = [
        Term(form.integrand, assembly_rule(form.batch), form.batch, mode.case, weight, is_work=True)
        for forms, weight in ((mode.driving, 1.0), (mode.resisting, -mode.eigenvalue))
        for form in forms
    ]
    return Linearization(mode.eigenvalue, tuple(terms))


@dataclass(frozen=True)
class _OfMode(Extreme):
    """A figure that is `scale` · μ^`power` for the mode of this number."""

    mode: int = 1

    is_pointwise = False
    scale: ClassVar[float]
    power: ClassVar[float]
    least_aggregated: ClassVar[int]
    """The least number of modes in the smooth minimum."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "mode", mode_number(self.mode))

    @abstractmethod
    def modes(self, solution: Solution, least: int, share: float = 0.0) -> list[Mode]:
        """Find the modes that the problem asks for, and at least `least`. Skip those with μ below share · μ₁."""

    def beyond_reach(self, solution: Solution) -> float:
        """Return the value that the optimizer uses in place of the figure while no such mode exists."""
        return np.inf

    def figure(self, mode: Mode) -> float:
        return self.scale * mode.eigenvalue**self.power

    def linearize(self, solution: Solution) -> Linearization:
        modes = self.modes(solution, self.mode)[self.mode - 1 :]
        if not modes:
            return Linearization(np.inf)
        value = self.figure(modes[0])
        return chain(value, (self.power * value / modes[0].eigenvalue, _eigenvalue(modes[0])))

    def smoothed(self, p: float) -> "SmoothMinimum":
        return SmoothMinimum(self, rules.argument("p", p, rules.positive))


@dataclass(frozen=True)
class Frequency(_OfMode):
    """A natural frequency in cycles per unit of time. `mode` counts from 1, the lowest."""

    favours_gray = True
    scale, power = 1 / (2 * np.pi), -0.5
    least_aggregated = 4  # At an optimum two modes meet as a rule, and seldom three.

    def modes(self, solution: Solution, least: int, share: float = 0.0) -> list[Mode]:
        return natural_modes(solution, least, share)


@dataclass(frozen=True)
class BucklingFactor(_OfMode):
    """A factor of the loads at which the part buckles; infinite if there is none. `mode` counts from 1, the lowest."""

    is_local = True
    scale, power = 1.0, -1.0
    least_aggregated = 6  # Each compressed member has a mode of its own.

    def modes(self, solution: Solution, least: int, share: float = 0.0) -> list[Mode]:
        return buckling_modes(solution, least, share)

    def beyond_reach(self, solution: Solution) -> float:
        return highest_factor(solution)


@dataclass(frozen=True)
class SmoothMinimum(Smoothed):
    """The aggregate (Σ f⁻ᵖ)^(−1/p) of one mode's figure f and the next ones. It nears f from below as p grows."""

    lowest: _OfMode
    p: float

    def _modes(self, solution: Solution) -> list[Mode]:
        below = self.lowest.mode - 1
        # A mode's weight is (f / f₁)⁻ᵖ, so it becomes negligible where μ is this share of μ₁.
        share = 0.0 if below else _NEGLIGIBLE_WEIGHT ** (-1 / (self.p * self.lowest.power))
        return self.lowest.modes(solution, below + self.lowest.least_aggregated, share)[below:]

    def peak(self, solution: Solution) -> float:
        modes = self._modes(solution)
        return self.lowest.figure(modes[0]) if modes else self.lowest.beyond_reach(solution)

    def linearize(self, solution: Solution) -> Linearization:
        modes, least = self._modes(solution), self.peak(solution)
        if not modes:
            return Linearization(least)
        powers = (np.array([self.lowest.figure(mode) for mode in modes]) / least) ** -self.p
        value = least * powers.sum() ** (-1 / self.p)
        parts = [
            (share * self.lowest.power * value / mode.eigenvalue, _eigenvalue(mode))
            for share, mode in zip(powers / powers.sum(), modes, strict=True)
        ]
        return chain(value, *parts)
