"""This module finds where rays meet the zero contour of a level set: the step s with φ(start + s direction) = 0.

Only a root at which φ rises along the ray counts, so that a point finds its own side of a thin feature. Newton's method
finds nearly every root, and a bracketing search finds the rest. Steps are in lengths of the direction. The projection
of the interface onto the contour, which goes beyond Kosta and Amir, makes that about one edge of the interface.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSet

REACH = 1.5  # A root is not followed if it needs a longer step than this.
_NEWTON_ITERATIONS = 7  # Four of the longest changes cover the reach, and three more converge.
_LONGEST_CHANGE = 0.4  # One Newton iteration is limited to this, so that it does not leap to another branch.
_TOLERANCE = 1e-9  # Newton's method converges quadratically, so a change this small leaves only rounding.
_SCAN = np.linspace(-REACH, REACH, 25)  # A bracket is sought between these steps, which are an eighth apart.
_SECTIONS, _ROUNDS = 32, 9  # A bracket is cut into 32 sections nine times, which shrinks it to 2⁻⁴⁸.


@dataclass(frozen=True, eq=False)
class _Rays:
    """These rays have (n, 2) starts and (n, 2) directions."""

    levelset: LevelSet
    starts: Floats
    directions: Floats

    def __getitem__(self, which: Ints) -> "_Rays":
        return _Rays(self.levelset, self.starts[which], self.directions[which])

    def at(self, steps: Floats) -> tuple[Floats, Floats]:
        """Evaluate φ and dφ/ds at one step on each ray, both as (n,)."""
        points = self.starts + steps[:, None] * self.directions
        value, px, py = self.levelset.derivatives(points, 1)
        return value, px * self.directions[:, 0] + py * self.directions[:, 1]

    def negative_at(self, steps: Floats) -> Mask:
        """Mark those of the (n, k) steps, k on each ray, at which φ < 0."""
        points = self.starts[:, None] + steps[:, :, None] * self.directions[:, None]
        return self.levelset(points.reshape(-1, 2)).reshape(steps.shape) < 0


def find_roots(levelset: LevelSet, starts: Floats, directions: Floats) -> tuple[Floats, Floats]:
    """Return the (n,) steps s at which φ(start + s direction) rises through zero, and dφ/ds there.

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

    not_converged = np.abs(change) > _TOLERANCE
    failed = np.flatnonzero(not_converged | (np.abs(steps) > REACH) | (slopes <= 0))
    if len(failed):
        steps[failed], slopes[failed] = _bracketed_roots(rays[failed])
    return steps, slopes


def _bracketed_roots(rays: _Rays) -> tuple[Floats, Floats]:
    """Return steps and slopes as `find_roots` does, by scanning for the nearest rise and shrinking its bracket."""
    count = len(rays.starts)
    steps, slopes = np.zeros(count), np.full(count, np.inf)
    negative = rays.negative_at(np.tile(_SCAN, (count, 1)))
    rises = negative[:, :-1] & ~negative[:, 1:]
    found = np.flatnonzero(rises.any(axis=1))
    if not len(found):
        return steps, slopes

    rays = rays[found]
    middles = (_SCAN[:-1] + _SCAN[1:]) / 2
    nearest = np.where(rises[found], np.abs(middles), np.inf).argmin(axis=1)
    low, width = _SCAN[nearest], _SCAN[1] - _SCAN[0]
    for _ in range(_ROUNDS):
        width /= _SECTIONS
        negative = rays.negative_at(low[:, None] + width * np.arange(1, _SECTIONS))
        sections_before_rise = np.cumprod(negative, axis=1).sum(axis=1)  # This counts the leading negatives.
        low = low + width * sections_before_rise

    _, slope = rays.at(low)
    steps[found], slopes[found] = low, np.where(slope > 0, slope, np.inf)
    return steps, slopes
