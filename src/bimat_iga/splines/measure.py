"""The weight w with which an integral over the plane stands for one over the part: ∫ f dV = ∫ f w dA.

A flat part has its thickness for the weight. A body of revolution has w = 2π x, the length of the ring through a point.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Measure:
    thickness: float = 1.0
    """The weight of a flat part."""
    revolved: bool = False
    """Whether the plane is turned about the y-axis. The thickness is then 1."""
