"""The objective and the limits that a problem states, as responses."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.constraints import StressLimits
from bimat_iga.problem.materials import MATERIALS
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import Limit, Linearization, Response
from bimat_iga.responses.basic import Compliance, InterfaceLength, VolumeFraction
from bimat_iga.responses.stress import StressNorm, stated_norm
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.sensitivity.gradient import design_gradient

LIMIT_EXPONENT = 128.0
"""Where the exponent of a limit on a true maximum ends, unless stress.p_final says otherwise."""
_DOUBLING = 8  # iterations between doublings of the exponent


@dataclass(frozen=True)
class PeakLimit(Limit):
    """A limit on a true maximum. The p-norm, scaled to meet that maximum, lends its gradient."""

    response: StressNorm


@dataclass(frozen=True)
class Goals:
    problem: Problem
    own_objective: Response | None = None
    """From Python; it takes the place of objective.minimize."""
    own_limits: Sequence[Limit] = ()

    def exponents(self, iteration: int) -> tuple[float, float]:
        """p of the objective and of the limits. It depends on the iteration alone, so runs resume."""
        stress = self.problem.stress
        risen = stress.p * 2 ** min(iteration // _DOUBLING, 10)
        in_objective = self.problem.objective.stress_weight or "traction" in self.problem.objective.figure
        in_limits = any(isinstance(limit, PeakLimit) for limit in self.limits(stress.p))
        return (
            min(risen, stress.p_final or stress.p) if in_objective else stress.p,
            min(risen, stress.p_final or max(stress.p, LIMIT_EXPONENT)) if in_limits else stress.p,
        )

    def main(self, p: float) -> Response:
        name = self.problem.objective.figure
        if self.own_objective is not None:
            return self.own_objective
        if name == "volume":
            return 1 - VolumeFraction() if self.problem.materials.inclusion.void else VolumeFraction()
        return Compliance() if name == "compliance" else StressNorm(p=p, quantity=name)

    def references(self, start: Solution) -> list[float]:
        """What divides the main objective, the stress measure, the length, and then each limit."""
        stress = self.problem.stress
        main, norm = (abs(r.linearize(start).value) for r in (self.main(stress.p), stated_norm(stress)))
        typical = norm or StressNorm("domain_mean").linearize(start).value or 1.0
        if self.own_objective is None and "traction" in self.problem.objective.figure:
            main = main or typical
        limits = [
            abs(limit.bound) or abs(limit.response.linearize(start).value) or 1.0 for limit in self.limits(stress.p)
        ]
        return [main or 1.0, stress.reference or typical, start.model.boundary.chart.area**0.5, *limits]

    def objective(self, p: float, references: Sequence[float]) -> Response:
        weights = self.problem.objective
        parts = self.main(p), replace(stated_norm(self.problem.stress), p=p), InterfaceLength()
        factors = 1 - weights.stress_weight, weights.stress_weight, weights.length_weight
        first, *rest = (part * (w / r) for part, w, r in zip(parts, factors, references, strict=False) if w)
        return sum(rest, first)

    def limits(self, p: float) -> list[Limit]:
        stated, stress = self.problem.constraints, self.problem.stress
        measure = "interface_mean" if stated_norm(stress).on_interface else "domain_mean"
        limits = [
            Limit(response, bound, sign, name)
            for name, response, sign in (
                ("max_volume_fraction", VolumeFraction(), 1.0),
                ("min_volume_fraction", VolumeFraction(), -1.0),
                ("max_compliance", Compliance(), 1.0),
            )
            if (bound := getattr(stated, name))
        ]
        if isinstance(stated.max_stress, StressLimits):
            by_material = [(name, f"max_stress.{name}", getattr(stated.max_stress, name)) for name in MATERIALS]
        else:
            by_material = [(stress.material, "max_stress", stated.max_stress)]
        limits += [
            PeakLimit(StressNorm(measure, material, p), bound, 1.0, name)
            for material, name, bound in by_material
            if bound
        ]
        for quantity in ("normal_traction", "shear_traction"):
            if bound := getattr(stated, f"max_{quantity}"):
                limits.append(PeakLimit(StressNorm(p=p, quantity=quantity), bound, 1.0, f"max_{quantity}"))
        return limits + [replace(limit, name=f"constraint_{k}") for k, limit in enumerate(self.own_limits)]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The goals at one design. Each limit is scaled to read g ≤ 0, as a share of its bound."""

    solution: Solution
    objective: Linearization
    limits: list[Limit]
    scales: Floats
    parts: list[Linearization]
    measured: Floats
    """(limits,) what each limit bounds; for a PeakLimit, the true maximum."""

    @property
    def violations(self) -> Floats:
        return self.scales * (self.measured - [limit.bound for limit in self.limits])

    @cached_property
    def lifts(self) -> Floats:
        """(limits,) true maximum over p-norm; 1 for the other limits."""
        return np.array(
            [true / part.value if part.value else 1.0 for true, part in zip(self.measured, self.parts, strict=True)]
        )

    @cached_property
    def gradients(self) -> Floats:
        """(1 + limits, rows, columns): of the objective, then of each g."""
        factors = np.r_[1.0, self.scales * self.lifts][:, None, None]
        return factors * [design_gradient(self.solution, part) for part in (self.objective, *self.parts)]


def evaluate(
    goals: Goals, solution: Solution, exponents: tuple[float, float], references: Sequence[float]
) -> Evaluation:
    limits = goals.limits(exponents[1])
    parts = [limit.response.linearize(solution) for limit in limits]
    measured = [
        (limit.response.peak(solution) or 0.0) if isinstance(limit, PeakLimit) else part.value
        for limit, part in zip(limits, parts, strict=True)
    ]
    objective = goals.objective(exponents[0], references).linearize(solution)
    if not np.isfinite([objective.value, *measured]).all():
        raise ComputationError("The objective or a constraint is not a finite number. Check its integrand.")
    scales = np.array([limit.sign for limit in limits]) / references[3:]
    return Evaluation(solution, objective, limits, scales, parts, np.array(measured))
