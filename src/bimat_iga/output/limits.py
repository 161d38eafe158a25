"""Each limit of a problem beside the value that a design has."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bimat_iga.analysis.solution import Solution
from bimat_iga.optimization.goals import Goals, PeakLimit
from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.responses.width import stated_widths


@dataclass(frozen=True)
class LimitCheck:
    name: str
    """Its key in the problem, such as "max_stress.matrix"."""
    bound: float
    sign: float
    """1 for an upper bound, and -1 for a lower one."""
    value: float | None
    """None if the design has nothing that it bounds."""
    slack: float
    """The excess that still counts as met."""

    @property
    def room(self) -> float | None:
        """How far the value is on the allowed side."""
        return None if self.value is None else self.sign * (self.bound - self.value)

    @property
    def met(self) -> bool:
        return self.room is None or self.room >= -self.slack

    @property
    def margin(self) -> float | None:
        """The room as a share of the bound. A temperature has none, since its scale has no natural zero."""
        is_share = self.bound and self.name != "max_temperature"
        return self.room / abs(self.bound) if self.room is not None and is_share else None

    def as_table(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("bound", "value", "margin", "met")}


def _widths(solution: Solution) -> Iterator[LimitCheck]:
    for name, least, width in stated_widths(solution):
        yield LimitCheck(name, least, -1.0, width, SETTINGS.measured_width_tolerance * least)


def check_limits(goals: Goals, solution: Solution, scales: Sequence[float] = ()) -> list[LimitCheck]:
    """All ranks call this together. A run has its own scales for the limits, which differ for a bound of zero."""
    limits = goals.limits(solution.problem.stress.p)
    checks = []
    for limit, scale in zip(limits, scales or [abs(limit.bound) for limit in limits], strict=True):
        value = (
            limit.response.peak(solution) if isinstance(limit, PeakLimit) else limit.response.linearize(solution).value
        )
        checks.append(LimitCheck(limit.name, limit.bound, limit.sign, value, SETTINGS.feasible * scale))
    return [*checks, *_widths(solution)]
