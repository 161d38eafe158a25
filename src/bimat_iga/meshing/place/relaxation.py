"""This module under-relaxes the projection of the interface onto the contour φ = 0, where it would fold the mesh.

Each vertex of the interface gets a relaxation factor: at 1 it makes its whole motion, and at 0 it stays. The factors
are found by backtracking, and the quality of a polygon's corner is the sine of its angle. They are discrete choices of
the mesher, so gradients treat them as constants. This goes beyond Kosta and Amir.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.control import ControlMesh

_SAFE_SINE = 0.05  # A corner with at least this sine, about 3°, is in no danger of folding.
_TOLERATED_LOSS = 0.3  # A corner that was poor before the motion may lose this fraction of its sine.
_ATTEMPTS = 16  # This many attempts are made to find a motion that folds nothing.
_LAST_ATTEMPTS = 4  # This many of them, at the end, stop the motion near a fold altogether.
_BACKTRACKING = 0.6  # Each earlier attempt multiplies the factors near a fold by this.
_ATTEMPTS_PER_RING = 3  # After this many attempts, "near" takes in one more ring of faces.


@dataclass(frozen=True, eq=False)
class FrozenDiscs:
    """Within these discs the cut mesh is neither smoothed nor projected. It is inexact there, but well shaped.

    They are the last resort where a contour grazes a corner of the domain. Smoothing can draw polygons across the
    corner, and projection can squeeze valid ones so flat that their spline folds.
    """

    centers: Floats
    radii: Floats

    def factors(self, points: Floats) -> Floats:
        """Return the relaxation factors at (n, 2) points: 0 in the nearest disc, rising to 1 at twice its radius."""
        distances, nearest = KDTree(self.centers).query(points)
        return np.clip(distances / self.radii[nearest] - 1, 0, 1)


def safe_factors(mesh: ControlMesh, vertices: Ints, largest: Floats, sines_after: Callable[[Floats], Floats]) -> Floats:
    """Return relaxation factors for the (n,) vertices, up to the (n,) largest, with which no polygon folds.

    `sines_after(factors)` gives the quality of the corner at each half-edge's origin after the relaxed motion.
    """
    factors, least_sines = largest.copy(), None
    no_motion = np.zeros(len(vertices))
    for attempt in range(_ATTEMPTS):
        sines = sines_after(factors)
        if sines.min() >= _SAFE_SINE:
            return factors
        if least_sines is None:
            least_sines = _least_sines(sines_after(no_motion))
        at_fold = np.zeros(mesh.vertex_count, bool)
        at_fold[mesh.origin[sines < least_sines]] = True
        if not at_fold.any():
            return factors
        near_fold = mesh.widen(at_fold, rings=1 + attempt // _ATTEMPTS_PER_RING)
        reduction = _BACKTRACKING if attempt < _ATTEMPTS - _LAST_ATTEMPTS else 0.0
        factors[near_fold[vertices]] *= reduction
    return no_motion


def _least_sines(before: Floats) -> Floats:
    """Return the sine that each corner must keep: a safe one, or somewhat less than it had before the motion."""
    extra_if_reflex = np.where(before < 0, _SAFE_SINE, 0.0)
    if_poor = before - _TOLERATED_LOSS * np.abs(before) - extra_if_reflex
    return np.minimum(_SAFE_SINE, if_poor)
