"""`[constraints]`: the limits that a design must meet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import MATERIALS, number_of, number_or_by_material
from bimat_iga.problem.rules import Record, key, positive, valid

_ROUNDING = 1e-9  # of shares that are meant to add up to 1


@dataclass(frozen=True)
class StressLimits(Record):
    """A limit on the stress for each of two materials with the usual names. Others take a dict."""

    matrix: float | None = key(positive, None)
    """On the matrix's largest von Mises stress."""
    inclusion: float | None = key(positive, None)
    """On the inclusion's largest von Mises stress."""


def _stress_limit(value: Any) -> Any:
    limit = value if isinstance(value, StressLimits) else number_or_by_material(positive)(value)
    return StressLimits(**limit) if isinstance(limit, dict) and set(limit) <= set(MATERIALS) else limit


_upper_fraction = number_or_by_material(rules.number("a number above 0, up to 1", lambda x: 0 < x <= 1))
_lower_fraction = number_or_by_material(rules.number("a number from 0, below 1", lambda x: 0 <= x < 1))
BY_MATERIAL = ("max_volume_fraction", "min_volume_fraction", "max_stress")
"""The limits that may be tables by material."""


@dataclass(frozen=True)
class Constraints(Record):
    max_volume_fraction: float | Mapping[str, float] | None = key(_upper_fraction, None)
    """The largest share of the domain that all but the background may take, or a table of shares by material."""
    min_volume_fraction: float | Mapping[str, float] | None = key(_lower_fraction, None)
    """The smallest such share."""
    max_stress: float | StressLimits | Mapping[str, float] | None = key(_stress_limit, None)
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

    def bounds(self, name: str) -> dict[str | None, float]:
        """One of the limits `BY_MATERIAL`, by the name of the material. One plain number stands under None."""
        limit = getattr(self, name)
        table = limit.entries() if isinstance(limit, StressLimits) else limit
        entries = table.items() if isinstance(table, Mapping) else [(None, table)]
        return {material: bound for material, bound in entries if bound and valid(bound)}

    def _conflicts(self) -> Iterator[str]:
        lowest = self.bounds("min_volume_fraction")
        highest = {name and name.casefold(): bound for name, bound in self.bounds("max_volume_fraction").items()}
        for name, low in lowest.items():
            if low > (high := highest.get(name and name.casefold(), 1)):
                entry = f".{name}" if name else ""
                yield f"min_volume_fraction{entry} is {low:g}, above max_volume_fraction. Give {high:g} or less."
        if (total := sum(lowest.values())) > 1 + _ROUNDING:
            yield f"min_volume_fraction has shares that add up to {total:g}. Lower them, to add up to 1 or less."

    def material_faults(self, names: Sequence[str]) -> Iterator[str]:
        """What does not fit materials of these names."""
        for limit in BY_MATERIAL:
            for name in self.bounds(limit):
                if name and number_of(name, names) is None:
                    yield f"{limit}.{name} names no material. {rules.nearest(name, names)}"
        highest = self.bounds("max_volume_fraction")
        if len(highest) == len(names) and (total := sum(highest.values())) < 1 - _ROUNDING:
            yield f"max_volume_fraction lets all materials fill only {total:g} of the domain. Raise one of them."
