"""This module describes the rim of a plate as its bending sees it, for the search for singular points.

Near a corner, the slopes θ obey the equations of plane stress, and the moments are their stress. A clamp fixes both
slopes and a plane of symmetry the normal one, while a hinge leaves them free. So the same wedges serve.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.studies.elasticity.rim import Rim
from bimat_iga.studies.elasticity.wedge import NORMAL, SLACK, TANGENTIAL

_FIXED_SLOPES = {"clamped": (NORMAL, TANGENTIAL), "symmetric": (NORMAL,), "hinged": (), "free": ()}


@dataclass(frozen=True, eq=False)
class BentRim(Rim):
    def _supported(self, kind: str) -> Mask:
        """Mark the sides that a support of this kind holds out of the plane."""
        placed = zip(self.solution.problem.supports, self.solution.model.boundary.ranges_of("supports"), strict=True)
        return self.under(tuple(part for support, ranges in placed if support.across == kind for part in ranges))

    def _fixed_directions(self) -> list[tuple[Mask, Ints]]:
        return [
            (self._supported(kind), np.full(self.nodes.shape, direction))
            for kind, directions in _FIXED_SLOPES.items()
            for direction in directions
        ]

    @property
    def singular_on_hinges(self) -> Ints:
        """List the vertices at which a hinge ends or bends, in a wedge that is wider than a right angle.

        The moments of a thin plate have no bound there (Williams). Only the shear within a thickness limits them.
        """
        is_hinged = self._supported("hinged")
        runs_on = is_hinged & is_hinged[self.previous] & self.is_smooth
        return self.vertices[(is_hinged | is_hinged[self.previous]) & ~runs_on & (self.angles > 90 + SLACK)]
