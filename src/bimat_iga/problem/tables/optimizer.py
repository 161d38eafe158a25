"""`[optimizer]`: how gradients are found, how far a step goes, and when a run ends."""

from dataclasses import dataclass
from typing import Any

from bimat_iga.problem import rules
from bimat_iga.problem.rules import Record, between, choice, flag, key, whole

METHODS = ("discrete", "cea", "reduced")
_MOST_LAYERS = 1000  # With more rings of elements, the reduced gradient would save nothing.
_MOST_ITERATIONS = 10**6  # far beyond the hundreds that a run takes


def _layers(value: Any) -> int | str:
    rule = choice("interface") if isinstance(value, str) else whole(0, _MOST_LAYERS)
    return rule(value)


@dataclass(frozen=True)
class Optimizer(Record):
    sensitivity: str = key(choice(*METHODS), "discrete")
    """Gradients are exact for the discrete problem, Céa's shape derivative, or discrete on a reduced domain."""
    layers: int | str = key(_layers, 3)
    """The reduced domain is this many rings of elements around the interface, or with "interface" its points alone."""
    max_iterations: int = key(whole(0, _MOST_ITERATIONS), 150)
    """The run stops after this many iterations at the latest."""
    tolerance: float = key(between(0, 1), 1e-4)
    """A feasible run stops once the objective keeps changing by less than this share; 0 never stops it."""
    move_limit: float | None = key(rules.number("a number above 0, up to 2", lambda x: 0 < x <= 2), None)
    """A step changes each coefficient by at most this much. Coefficients lie in [-1, 1], so 2 allows any change."""
    nucleate: bool = key(flag, False)
    """If this is true, the start goes through the first stage, in which new inclusions may appear."""
