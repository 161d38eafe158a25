"""`[objective]`: the run minimizes (1 - ω) f / f₀ + ω σ / f* + w L / √A.

Here f₀ is f at the start, σ the stress measure, L the interface's length and A the domain's area.
"""

from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, between, choice, key


@dataclass(frozen=True)
class Objective(Record):
    minimize: str = key(choice("compliance", "volume", "normal_traction", "shear_traction"), "compliance")
    """The figure f."""
    stress_weight: float = key(between(0, 1), 0.0)
    """The share ω of the stress measure."""
    length_weight: float = key(rules.not_negative, 0.0)
    """The weight w of the interface's length."""
