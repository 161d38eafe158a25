"""The table `[objective]`. A run minimizes ± (1 − ω) f / f₀ + ω σ / f* + w L / √A.

Here f is the chosen figure, such as the compliance, and f₀ is its size at the start. The sign is minus if f is
maximized. σ is the stress measure and f* its scale, L is the interface's length, and A is the domain's area.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, Unstated, between, key

TRACTIONS = ("normal_traction", "shear_traction")
TEMPERATURES = ("mean_temperature", "max_temperature")
OF_GEOMETRY = ("volume", "mass")
_OF_MODES = ("frequency", "buckling_factor", "lateral_buckling_factor")
FIGURES = ("compliance", *OF_GEOMETRY, *TRACTIONS, "stress", *TEMPERATURES, *_OF_MODES)
"""What an objective may name, besides a probe."""


def figure_name(value: Any) -> str:
    """Normalize the spelling of one of `FIGURES`. Any other name may be a probe's, and stays as it was typed."""
    if isinstance(value, Unstated):
        return value
    name = rules.text(value).strip()
    word = re.sub(r"[\s-]+", "_", name.lower())
    return word if word in FIGURES else name


@dataclass(frozen=True)
class Objective(Record):
    minimize: str | None = key(lambda value: None if value is None else figure_name(value), Unstated("compliance"))
    """The figure f: one of `FIGURES`, or a probe's name."""
    stress_weight: float = key(between(0, 1), 0.0)
    """The share ω of the stress measure."""
    length_weight: float = key(rules.not_negative, 0.0)
    """The weight w of the interface's length."""
    maximize: str | None = key(figure_name, None)
    """The figure f, if it is to be maximized. This key replaces `minimize`."""

    def __post_init__(self) -> None:
        if self.maximize is not None and isinstance(self.minimize, Unstated):
            object.__setattr__(self, "minimize", None)
        super().__post_init__()

    @property
    def figure(self) -> str:
        """The name of f."""
        return self.maximize or self.minimize or ""

    @property
    def figure_stated(self) -> bool:
        return not isinstance(self.minimize, Unstated)

    @property
    def sense(self) -> str:
        """The key that names f: "minimize" or "maximize"."""
        return "minimize" if self.maximize is None else "maximize"

    def _conflicts(self) -> Iterator[str]:
        if (self.minimize is None) == (self.maximize is None):
            yield "minimize or maximize: give exactly one of them."
