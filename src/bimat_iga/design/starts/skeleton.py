"""The middle lines of a region of pixels, by the thinning of Zhang and Suen.

Pixels are peeled off the rim, from two opposite sides in turn, unless that would part the region or shorten a line.
"""

import numpy as np
from scipy import ndimage

from bimat_iga.runtime.arrays import Mask

_NEIGHBOUR_BITS = np.array([[128, 1, 2], [64, 0, 4], [32, 16, 8]])
"""These weights encode a pixel's eight neighbours as the bits of one number, clockwise from the north."""


def _peeling_tables() -> list[Mask]:
    """Tabulate, for both passes and each of the 256 neighbourhoods, whether its middle pixel may be peeled off."""
    neighbours = (np.arange(256)[:, None] >> np.arange(8)) & 1
    count = neighbours.sum(axis=1)
    unbroken_groups = (neighbours > np.roll(neighbours, 1, axis=1)).sum(axis=1)
    # A pixel between two groups joins them. One with a single neighbour ends a line, and one with seven is inside.
    is_spare = (unbroken_groups == 1) & (count >= 2) & (count <= 6)
    north, east, south, west = neighbours[:, ::2].T.astype(bool)
    faces_south_east = ~east | ~south | ~(north | west)
    faces_north_west = ~north | ~west | ~(east | south)
    return [is_spare & faces_south_east, is_spare & faces_north_west]


def skeleton(region: Mask) -> Mask:
    """Thin a (rows, columns) region to lines that are one pixel wide, and are joined as the region is."""
    lines, tables, pixels_before = region.copy(), _peeling_tables(), -1
    while lines.sum() != pixels_before:
        pixels_before = lines.sum()
        for may_go in tables:
            neighbourhoods = ndimage.correlate(lines.astype(int), _NEIGHBOUR_BITS, mode="constant")
            lines &= ~may_go[neighbourhoods]
    return lines
