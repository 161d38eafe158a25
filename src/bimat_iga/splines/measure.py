"""This module defines the weight w that makes an integral over the plane one over the part: ∫ f dV = ∫ f w dA.

A flat part has the thickness of the material there for the weight. A body of revolution has w = 2π x, the length of the
ring through a point.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    """A measure holds what the weight w depends on."""

    thickness: float = 1.0
    """A flat domain has this thickness."""
    revolved: bool = False
    """If this is set, the plane is revolved about the y-axis, and the thickness is 1."""
    steps: tuple[float, ...] = ()
    """Material k has the thickness steps[k]. The tuple is empty if all have the domain's thickness."""

    def thickness_of(self, material: int) -> float:
        return self.steps[material] if self.steps else self.thickness
