"""`[constraints]`: the limits that a design must meet."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, key, positive, sound


@dataclass(frozen=True)
class StressLimits(Record):
    """A limit on the stress for each material."""

    matrix: float | None = key(positive, None)
    """On the matrix's largest von Mises stress."""
    inclusion: float | None = key(positive, None)
    """On the inclusion's largest von Mises stress."""


def _stress_limit(value: Any) -> Any:
    return (rules.table(StressLimits) if isinstance(value, Mapping | StressLimits) else positive)(value)


@dataclass(frozen=True)
class Constraints(Record):
    max_volume_fraction: float | None = key(rules.number("a number above 0, up to 1", lambda x: 0 < x <= 1), None)
    """The largest share of the domain that inclusions, or holes, may take."""
    min_volume_fraction: float | None = key(rules.number("a number from 0, below 1", lambda x: 0 <= x < 1), None)
    """The smallest such share."""
    max_stress: float | StressLimits | None = key(_stress_limit, None)
    """On the true largest von Mises stress: one number, or one for each material."""
    max_compliance: float | None = key(rules.finite, None)
    """On the compliance, added over the load cases. Only a support that moves can make it negative."""
    max_normal_traction: float | None = key(positive, None)
    """On the largest tension across the interface."""
    max_shear_traction: float | None = key(positive, None)
    """On the largest shear along the interface."""
    max_mass: float | None = key(positive, None)
    """On the mass of all solid."""
    min_frequency: float | None = key(positive, None)
    """On the lowest natural frequency, in cycles per unit of time."""
    min_buckling_factor: float | None = key(positive, None)
    """On the lowest factor of any load case at which the part buckles."""
    max_temperature: float | None = key(rules.finite, None)
    """On the true largest temperature of the solid."""

    def _conflicts(self) -> Iterator[str]:
        low, high = self.min_volume_fraction, self.max_volume_fraction
        if low is not None and high is not None and sound(low, high) and low > high:
            yield f"min_volume_fraction is {low:g}, above max_volume_fraction. Give {high:g} or less."
