"""Restraint: where the whole motion toward the contour would fold the mesh, only a share of it is made.

The shares are discrete choices of the layout, so they have no derivative. This goes beyond Kosta and Amir.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.control import ControlMesh

SAFE_SINE = 0.05
"""A polygon's corner with at least this sine, about 3°, is in no danger of folding."""
_TOLERATED_LOSS = 0.3
"""A corner that was poor before the motion may lose this share of its sine."""
_ROUNDS, _LAST_ROUNDS = 16, 4
"""Attempts to find a motion that folds nothing. The last few stop it wherever it still does."""
_HOLD_BACK = 0.6
"""What each earlier attempt leaves of the motion near a fold."""
_ROUNDS_PER_RING = 3
"""After this many attempts, "near" takes in one more ring of faces."""


@dataclass(frozen=True, eq=False)
class Calm:
    """Discs in which the cut edges stay in four equal parts, unsmoothed and unprojected: inexact, but well shaped.

    They are the last resort where a contour grazes a corner. Smoothing can draw polygons across the corner, and
    projection can squeeze sound ones so flat that their spline folds.
    """

    centers: Floats
    """(n, 2)."""
    radii: Floats
    """(n,)."""

    def shares(self, points: Floats) -> Floats:
        """For (m, 2) points: 0 within the nearest disc, and rising to 1 at twice its radius."""
        distances, nearest = KDTree(self.centers).query(points)
        return np.clip(distances / self.radii[nearest] - 1, 0, 1)


def safe_shares(mesh: ControlMesh, vertices: Ints, most: Floats, sines_after: Callable[[Floats], Floats]) -> Floats:
    """(n,) the share of the motion at each of these vertices, up to the most, that folds no polygon.

    `sines_after` gives the quality of every corner once such shares of the motion are made.
    """
    shares, least_sines = most.copy(), None
    for attempt in range(_ROUNDS):
        sines = sines_after(shares)
        if sines.min() >= SAFE_SINE:
            return shares
        if least_sines is None:
            least_sines = _least_sines(sines_after(0 * shares))
        near_fold = np.zeros(mesh.vertex_count, bool)
        near_fold[mesh.origin[sines < least_sines]] = True
        if not near_fold.any():
            return shares
        near_fold = mesh.widen(near_fold, rings=1 + attempt // _ROUNDS_PER_RING)
        shares[near_fold[vertices]] *= _HOLD_BACK if attempt < _ROUNDS - _LAST_ROUNDS else 0.0
    return 0 * shares


def _least_sines(before: Floats) -> Floats:
    """The least that each corner must keep: a safe sine, or somewhat less than it had before the motion."""
    if_poor = before - _TOLERATED_LOSS * np.abs(before) - SAFE_SINE * (before < 0)
    return np.minimum(SAFE_SINE, if_poor)
