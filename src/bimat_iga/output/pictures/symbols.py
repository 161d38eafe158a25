"""The symbols of mechanics, as polylines. Points of the plane are complex numbers here.

Each symbol starts at 0 and reaches about 1 along the real axis, away from the part:

    clamp   |//        roller  |o|        spring  |-VVV-|        fixed point  <|//        point roller  <|o|
"""

import numpy as np

from bimat_iga.runtime.arrays import Complexes

Symbol = list[Complexes]
_STEPS = np.linspace(0, 1, 25)


def _circle(center: complex, radius: float) -> Complexes:
    return center + radius * np.exp(2j * np.pi * _STEPS)


def _ground(at: float, half_width: float) -> Symbol:
    """Make a wall across the axis, hatched on its far side."""
    feet = at + 1j * np.linspace(-half_width, half_width, 5)
    return [feet[[0, -1]], *(np.array([foot, foot + 0.3 - 0.3j]) for foot in feet)]


_TRIANGLE = np.array([0, 1 + 0.6j, 1 - 0.6j, 0])

HATCH: Symbol = [np.array([0, 0.7 + 0.7j])]
ROLLER: Symbol = [_circle(0.32, 0.32), np.array([0.64 - 0.6j, 0.64 + 0.6j])]
FIXED_AXIS: Symbol = [0.7 * _TRIANGLE]
"""This triangle points along a fixed axis that is not normal to the edge."""
SPRING: Symbol = [
    np.array([0, 0.35, *(0.45 + 0.2 * k + 0.3j * (-1) ** k for k in range(6)), 1.55, 1.9]),
    *_ground(1.9, 0.4),
]
FIXED_POINT: Symbol = [1.2 * _TRIANGLE, _circle(0, 0.2), *_ground(1.2, 0.9)]
POINT_ROLLER: Symbol = [
    _TRIANGLE,
    _circle(0, 0.2),
    *(_circle(1.18 + side, 0.18) for side in (-0.35j, 0.35j)),
    *_ground(1.36, 0.9),
]
PIN: Symbol = [_circle(0, 0.8), np.array([-0.8, 0.8]), np.array([-0.8j, 0.8j])]
"""A pin is drawn about 0, in a hole of radius 1."""
LINKED_PIN: Symbol = [
    _circle(0, 0.8),
    np.array([-0.8, 0.8]),
    *(end * np.array([0.4 + 0.3j, 0.8, 0.4 - 0.3j]) for end in (-1, 1)),
]
"""This pin is held along the real axis alone."""
WAVE: Symbol = [1.3 * _STEPS + 0.15j * np.sin(4 * np.pi * _STEPS)]
"""A wave marks a thermal condition."""
BLOCK: Symbol = [np.array([-0.4j, 0.8 - 0.4j, 0.8 + 0.4j, 0.4j, -0.4j, 0.8 + 0.4j])]
"""A block marks a carried mass."""
GAUGE: Symbol = [0.3 * np.array([1, 1j, -1, -1j, 1]), np.array([0.3, 1.6]), np.array([1.2 + 0.25j, 1.6, 1.2 - 0.25j])]
"""A gauge marks a probe, and points along the direction that is measured."""
TOWARD: Symbol = [_circle(0, 0.45), _circle(0, 0.07)]
AWAY: Symbol = [_circle(0, 0.45), 0.32 * np.array([-1 - 1j, 1 + 1j]), 0.32 * np.array([-1 + 1j, 1 - 1j])]
"""These two are the tip and the feathers of an arrow along z."""


def placed(symbol: Symbol, points: Complexes, headings: Complexes) -> Symbol:
    """Copy a symbol to (n,) points. Multiplying by the complex heading rotates and scales each copy."""
    return [point + heading * line for point, heading in zip(points, headings, strict=True) for line in symbol]
