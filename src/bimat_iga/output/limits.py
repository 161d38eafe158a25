"""The final check of a design against each limit of its problem, and the value of its objective.

The optimizer works with smooth aggregates. Here each limit is judged by the true value, such as the largest stress.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from bimat_iga.analysis.solution import Solution
from bimat_iga.design import widths
from bimat_iga.optimization.goals import FEASIBLE, Goals
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.problem.tables.stress import EVERYWHERE, INTERFACE
from bimat_iga.responses.algebra import Response, true_value
from bimat_iga.responses.singularities import SingularPoint
from bimat_iga.responses.width import stated_widths
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.responses.stress import MaxOnInterface, MaxStress, StressNorm, stated_norm
from bimat_iga.studies.elasticity.singular import MaxStressAway
from bimat_iga.studies.registry import find_singularities

_CURES = {
    "infeasible": " The limits cannot all be met from this start; relax one.",
    "load_path": " The solid that joins the loads and the supports cannot get thinner; raise design.spans.",
    "": " The run was not finished; raise optimizer.max_iterations and resume it.",
}
"""The advice for a missed limit, by the reason for which the run stopped. The empty reason is an unfinished run."""


@dataclass(frozen=True)
class LimitCheck:
    """One limit, beside the value that the design has."""

    name: str
    """The limit's key in the problem, such as "max_stress.matrix"."""
    bound: float
    sign: float
    """1 for an upper bound, and -1 for a lower one."""
    value: float | None
    """The design's value, or None if the design has nothing that the limit bounds."""
    slack: float
    """The excess that still counts as met."""
    where: str | None = None
    """Where a limit on a stress is judged: "everywhere" or "interface"."""
    multiplier: float | None = None
    """After a run, the scaled Lagrange multiplier: the objective's relative gain per relative easing of the bound."""
    anywhere: float | None = None
    """If the limit holds on the interface alone, the largest stress anywhere in the same materials."""
    left_out: Sequence[SingularPoint] = ()
    """The singular points of supports and loads, near which the limit does not hold."""

    @property
    def room(self) -> float | None:
        """How far the value is on the allowed side."""
        return None if self.value is None else self.sign * (self.bound - self.value)

    @property
    def met(self) -> bool:
        return self.room is None or self.room >= -self.slack

    @property
    def margin(self) -> float | None:
        """The room as a fraction of the bound. A temperature has none, since its scale has no natural zero."""
        is_share = self.bound and self.name != "max_temperature"
        return self.room / abs(self.bound) if self.room is not None and is_share else None

    def as_table(self) -> dict[str, Any]:
        table = {name: getattr(self, name) for name in ("bound", "value", "margin", "met")}
        for name in ("where", "multiplier", "anywhere"):
            if getattr(self, name) is not None:
                table[name] = getattr(self, name)
        if self.left_out:
            table["left_out"] = [point.as_table() for point in self.left_out]
        return table


def _widths(solution: Solution) -> Iterator[LimitCheck]:
    """Check the minimum widths. A run enforces them only at samples, so the check allows twice the run's tolerance."""
    for name, least, width in stated_widths(solution):
        yield LimitCheck(name, least, -1.0, width, 2 * widths.TOLERANCE * least)


def _where_it_applies(response: Response, solution: Solution) -> dict[str, Any]:
    """Return the fields of a `LimitCheck` that tell where a limit on a stress applies."""
    if not isinstance(response, MaxStress):
        return {}
    if isinstance(response, MaxStressAway):
        return {"where": EVERYWHERE, "left_out": solution.once(find_singularities).imposed}
    if not response.place.on_interface:
        return {"where": EVERYWHERE}
    if response.place.quantity != "von_mises":
        return {"where": INTERFACE}
    return {"where": INTERFACE, "anywhere": StressNorm("domain", response.material).peak(solution)}


def check_limits(
    goals: Goals, solution: Solution, scales: Sequence[float] = (), multipliers: Sequence[float] | Floats = ()
) -> list[LimitCheck]:
    """Check every limit. All ranks call this together.

    A run passes its multipliers, and the scales of its limits, which also give a tolerance to a bound of zero.
    """
    checks = []
    for limit, scale, multiplier in zip_longest(goals.limits, scales, map(float, multipliers)):
        value = true_value(limit.response, solution)
        slack = FEASIBLE * (scale or abs(limit.bound))
        where = _where_it_applies(limit.response, solution)
        checks.append(LimitCheck(limit.name, limit.bound, limit.sign, value, slack, multiplier=multiplier, **where))
    return [*checks, *_widths(solution)]


def own_figure(goals: Goals, solution: Solution) -> dict[str, Any]:
    """Name the goal of a run, such as "least mass", and give its value in the problem's units."""
    objective, units = goals.problem.objective, goals.problem.domain.units
    name, response = objective.figure.replace("_", " "), goals.figure
    if goals.own_objective is not None:
        name = "objective"
    elif objective.stress_weight == 1:
        name, response = "stress norm", stated_norm(goals.problem.stress)
    elif objective.figure in TRACTIONS:
        response = MaxOnInterface(quantity=objective.figure)
    elif objective.figure == "volume":
        name = "share of solid" if goals.problem.materials.hole is not None else "volume fraction"
    elif objective.figure == "mass" and units == "mm":
        name = "mass in tonnes"
    return {
        "goal": f"{'greatest' if goals.weight < 0 else 'least'} {name}",
        "value": true_value(response, solution) or 0.0,
    }


def missed_limits(checks: Sequence[LimitCheck], stop: str) -> list[str]:
    """Write a warning for each limit that a run's result misses. `stop` is the reason for which the run stopped."""
    warnings = []
    for check in checks:
        if not check.met:
            where = f" on the interface, and {check.anywhere:.5g} anywhere" if check.anywhere else ""
            closest = f"the design that comes closest has {check.value:.5g}{where}"
            warnings.append(f"The limit {check.name} = {check.bound:g} is not met: {closest}.{_CURES.get(stop, '')}")
    return warnings
