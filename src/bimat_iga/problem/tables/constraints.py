"""`[constraints]`: the limits that a design must meet."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.material_names import MATERIALS, number_of, number_or_by_material
from bimat_iga.problem.rules import Record, key, positive, valid

_ROUNDING = 1e-9  # Shares that are meant to add up to 1 may miss it by this much.


@dataclass(frozen=True)
class StressLimits(Record):
    """Two materials with the default names may each have a stress limit. Materials with other names take a dict."""

    matrix: float | None = key(positive, None)
    """The largest von Mises stress in the matrix may not exceed this."""
    inclusion: float | None = key(positive, None)
    """The largest von Mises stress in the inclusion may not exceed this."""


def _stress_limit(value: Any) -> Any:
    """Check `max_stress`, which is one number or a table by material."""
    if isinstance(value, StressLimits):
        return value
    limit = number_or_by_material(positive)(value)
    has_default_names = isinstance(limit, dict) and set(limit) <= set(MATERIALS)
    return StressLimits(**limit) if has_default_names else limit


_upper_fraction = number_or_by_material(rules.number("a number above 0, up to 1", lambda x: 0 < x <= 1))
_lower_fraction = number_or_by_material(rules.number("a number from 0, below 1", lambda x: 0 <= x < 1))
BY_MATERIAL = ("max_volume_fraction", "min_volume_fraction", "max_stress")
"""These limits may be tables by material."""


@dataclass(frozen=True)
class Constraints(Record):
    max_volume_fraction: float | Mapping[str, float] | None = key(_upper_fraction, None)
    """All materials but the background may fill at most this share of the domain. A table gives a share for each."""
    min_volume_fraction: float | Mapping[str, float] | None = key(_lower_fraction, None)
    """All materials but the background must fill at least this share. A table gives a share for each."""
    max_stress: float | StressLimits | Mapping[str, float] | None = key(_stress_limit, None)
    """The true largest von Mises stress may not exceed this. A table gives a limit for each material."""
    max_compliance: float | None = key(rules.finite, None)
    """The compliance, summed over the load cases, may not exceed this. Only a moving support makes it negative."""
    max_normal_traction: float | None = key(positive, None)
    """The tension across the interface may nowhere exceed this."""
    max_shear_traction: float | None = key(positive, None)
    """The shear along the interface may nowhere exceed this."""
    max_mass: float | None = key(positive, None)
    """The mass of all solid may not exceed this."""
    min_frequency: float | None = key(positive, None)
    """The lowest natural frequency must be at least this, in cycles per unit of time."""
    min_buckling_factor: float | None = key(positive, None)
    """The lowest buckling factor of any load case must be at least this."""
    max_temperature: float | None = key(rules.finite, None)
    """The temperature of the solid may nowhere exceed this."""
    min_lateral_buckling_factor: float | None = key(positive, None)
    """The lowest factor of any load case at which the part buckles out of its plane must be at least this."""

    def bounds(self, name: str) -> dict[str | None, float]:
        """Return a limit of `BY_MATERIAL` as a dict from material to bound. A plain number has the key None."""
        limit = getattr(self, name)
        if isinstance(limit, StressLimits):
            limit = limit.entries()
        table = limit if isinstance(limit, Mapping) else {None: limit}
        return {material: bound for material, bound in table.items() if bound and valid(bound)}

    def _conflicts(self) -> Iterator[str]:
        lowest = self.bounds("min_volume_fraction")
        highest = {(name or "").casefold(): bound for name, bound in self.bounds("max_volume_fraction").items()}
        for name, low in lowest.items():
            high = highest.get((name or "").casefold(), 1)
            if low > high:
                entry = f".{name}" if name else ""
                yield f"min_volume_fraction{entry} is {low:g}, above max_volume_fraction. Give {high:g} or less."
        if (total := sum(lowest.values())) > 1 + _ROUNDING:
            yield f"min_volume_fraction has shares that add up to {total:g}. Lower them, to add up to 1 or less."

    def material_faults(self, names: Sequence[str]) -> Iterator[str]:
        """Yield the faults of limits by material, given the names of the problem's materials."""
        for limit in BY_MATERIAL:
            for name in self.bounds(limit):
                if name and number_of(name, names) is None:
                    yield f"{limit}.{name} names no material. {rules.nearest(name, names)}"
        highest = self.bounds("max_volume_fraction")
        if len(highest) == len(names) and (total := sum(highest.values())) < 1 - _ROUNDING:
            yield f"max_volume_fraction lets all materials fill only {total:g} of the domain. Raise one of them."
