"""The middle lines of a region of pixels, by the thinning of Zhang and Suen.

Pixels are peeled off the rim, from two opposite sides in turn, unless that would part the region or shorten a line.
"""

import numpy as np
from scipy import ndimage

from bimat_iga.runtime.arrays import Mask

_BITS = 2 ** np.array([[7, 0, 1], [6, 8, 2], [5, 4, 3]]) % 256
"""A pixel's neighbours as the bits of one number, in turn around it."""


def _peelable() -> Mask:
    """(2 passes, 256) whether a pixel with these neighbours may go."""
    around = np.arange(256)[:, None] >> np.arange(8) & 1
    count, runs = around.sum(axis=1), (around > np.roll(around, 1, axis=1)).sum(axis=1)
    north, east, south, west = around[:, ::2].T
    exposed = np.array([east * south * (north | west), north * west * (east | south)]) == 0
    return exposed & (runs == 1) & (count >= 2) & (count <= 6)


def skeleton(region: Mask) -> Mask:
    """(rows, columns) lines one pixel wide, which are joined as the region is."""
    lines, peelable, before = region.copy(), _peelable(), -1
    while lines.sum() != before:
        before = lines.sum()
        for table in peelable:
            lines &= ~table[ndimage.correlate(lines.astype(int), _BITS, mode="constant")]
    return lines
