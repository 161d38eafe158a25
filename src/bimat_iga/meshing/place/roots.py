"""Where rays meet the zero contour: the step s with φ(start + s direction) = 0.

Projection needs this, and so it goes beyond Kosta and Amir. Newton's method finds nearly every
root, and a bracketing search finds the rest. Steps are in lengths of the direction, which
projection makes about one spacing of the interface's points.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSet

REACH = 1.5
"""The longest step. A root farther away is not followed."""
_NEWTON_ITERATIONS = 7
"""Four of the longest changes cover the reach, and three more converge."""
_LONGEST_CHANGE = 0.4
"""Limits one Newton iteration, so that it does not leap to another branch."""
_TOLERANCE = 1e-9
"""Newton's method converges quadratically, so a change this small leaves only rounding."""
_MARCH = np.linspace(-REACH, REACH, 25)
"""The steps, an eighth apart, between which a bracket is sought."""
_SECTIONS, _NARROWINGS = 32, 9
"""A bracket is cut into 32 sections nine times, which narrows it to 2⁻⁴⁸: rounding."""


@dataclass(frozen=True, eq=False)
class _Rays:
    levelset: LevelSet
    starts: Floats
    directions: Floats

    def __getitem__(self, which: Ints) -> "_Rays":
        return _Rays(self.levelset, self.starts[which], self.directions[which])

    def at(self, steps: Floats) -> tuple[Floats, Floats]:
        """φ and dφ/ds after one step on each ray, both (rays,)."""
        points = self.starts + steps[:, None] * self.directions
        value, px, py = self.levelset.derivatives(points, 1)
        return value, px * self.directions[:, 0] + py * self.directions[:, 1]

    def negative_at(self, steps: Floats) -> Mask:
        """Whether φ < 0 after several steps on each ray, both (rays, k)."""
        points = self.starts[:, None] + steps[:, :, None] * self.directions[:, None]
        return self.levelset(points.reshape(-1, 2)).reshape(steps.shape) < 0


def find_roots(levelset: LevelSet, starts: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """The (n,) steps s with φ(start + s direction) = 0 and φ rising there, and that slope.

    Where no such root lies within reach, the step is zero and the slope infinite.
    """
    rays = _Rays(levelset, starts, directions)
    steps = np.zeros(len(starts))
    for _ in range(_NEWTON_ITERATIONS):
        value, slopes = rays.at(steps)
        # Where φ is flat or falls, head for the side on which a rising root would lie.
        safe_slopes = np.maximum(slopes, np.abs(value) + TINY)
        change = np.clip(value / safe_slopes, -_LONGEST_CHANGE, _LONGEST_CHANGE)
        steps -= change
        if np.abs(change).max(initial=0) < _TOLERANCE:
            break

    lost = np.flatnonzero((np.abs(change) > _TOLERANCE) | (np.abs(steps) > REACH) | (slopes <= 0))
    if len(lost):
        steps[lost], slopes[lost] = _bracketed_roots(rays[lost])
    return steps, slopes


def _bracketed_roots(rays: _Rays) -> tuple[Floats, Floats]:
    """The same as `find_roots`: march to the nearest rise through zero, and narrow that bracket."""
    count = len(rays.starts)
    steps, slopes = np.zeros(count), np.full(count, np.inf)
    negative = rays.negative_at(np.tile(_MARCH, (count, 1)))
    rises = negative[:, :-1] & ~negative[:, 1:]
    found = np.flatnonzero(rises.any(axis=1))
    if not len(found):
        return steps, slopes

    rays = rays[found]
    middles = (_MARCH[:-1] + _MARCH[1:]) / 2
    nearest = np.where(rises[found], np.abs(middles), np.inf).argmin(axis=1)
    low, width = _MARCH[nearest], _MARCH[1] - _MARCH[0]
    for _ in range(_NARROWINGS):
        width /= _SECTIONS
        negative = rays.negative_at(low[:, None] + width * np.arange(1, _SECTIONS))
        sections_before_rise = np.cumprod(negative, axis=1).sum(axis=1)
        low = low + width * sections_before_rise

    _, slope = rays.at(low)
    steps[found], slopes[found] = low, np.where(slope > 0, slope, np.inf)
    return steps, slopes
