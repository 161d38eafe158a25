"""How closely a meshed interface follows the zero contour.

Kosta and Amir accept that the two differ (the end of section 2.2.2). Measuring by how much goes beyond the paper.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.pipeline import FittedMesh
from bimat_iga.runtime.arrays import Floats

EXACT = 1e-3
"""An interface within this share of a cell of the contour counts as exact."""
_ERROR_SAMPLES = np.arange(4) / 4
"""Where each edge of the interface is measured. Its end is the next edge's start."""
_NEWTON_RANGE = 1 / 100
"""Beyond this share of a cell, the contour's samples check Newton's method, which may pass the nearest branch."""
_COVER_SAMPLES = 8
"""Points on each edge of the interface that stand for it in the search for dropped features."""
_COVER_MARGIN = 1 / 25
"""Share of a cell by which the interface may round off a corner without having dropped it."""


@dataclass(frozen=True, eq=False)
class Meshing:
    """A valid mesh of one design, and how faithful it is. Lengths and points are the chart's."""

    fitted: FittedMesh
    min_jacobian: float
    """The smallest scaled Jacobian of any element."""
    cell: float
    """The longer side of a coarsest cell."""
    contour: Floats
    """(n, 2) points on the visible contours, found without the lattice."""

    @cached_property
    def interface_errors(self) -> Floats:
        """Distance from the contour, at four points on every edge of the interface."""
        points = self.fitted.interface_points(_ERROR_SAMPLES)
        contours = np.repeat(self.fitted.mesh.connectivity.between[:, 1] - 1, len(_ERROR_SAMPLES))
        errors = np.empty(len(points))
        for levelset, own in self.fitted.levelsets.groups(contours):
            errors[own] = levelset.distances(points[own])
        if errors.max(initial=0) > _NEWTON_RANGE * self.cell and len(self.contour):
            to_samples, _ = KDTree(self.contour).query(points)
            errors = np.minimum(errors, to_samples)
        return errors

    @property
    def interface_error(self) -> float:
        """The largest distance of the interface from the contour."""
        return float(self.interface_errors.max(initial=0))

    @property
    def strays(self) -> Floats:
        """(n, 2) points at which an exact interface was held back from the contour."""
        shares = self.fitted.layout.shares
        if not shares or shares[-1].min() == 1:
            return np.empty((0, 2))
        points = self.fitted.interface_points(_ERROR_SAMPLES)
        return points[self.interface_errors > EXACT * self.cell]

    def dropped(self, slack: float) -> Floats:
        """(n, 2) points of the contour that the meshed interface misses, even given this slack."""
        points = self.fitted.interface_points(np.arange(_COVER_SAMPLES) / _COVER_SAMPLES)
        if not len(points) or not len(self.contour):
            return self.contour
        by_edge = points.reshape(-1, _COVER_SAMPLES, 2)
        spacing = np.hypot(*(by_edge[:, 1] - by_edge[:, 0]).T)
        distance, nearest = KDTree(points).query(self.contour)
        allowed = 2 * slack + _COVER_MARGIN * self.cell + spacing[nearest // _COVER_SAMPLES]
        return self.contour[distance > allowed]
