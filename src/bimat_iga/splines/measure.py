"""The weight w with which an integral over the plane stands for one over the part: ∫ f dV = ∫ f w dA.

A flat part has the thickness of the material there for the weight. A body of revolution has w = 2π x, the length of the
ring through a point.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    thickness: float = 1.0
    """The thickness of a flat domain."""
    revolved: bool = False
    """Whether the plane is turned about the y-axis. The thickness is then 1."""
    steps: tuple[float, ...] = ()
    """Each material's own thickness. There are none if all have the domain's."""

    def thickness_of(self, material: int) -> float:
        return self.steps[material] if self.steps else self.thickness
