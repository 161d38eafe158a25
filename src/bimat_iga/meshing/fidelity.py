"""This module measures how closely the interface, a spline curve of the mesh, follows the level set's contour φ = 0.

It measures both ways. From the interface to the contour gives the interface's error, and from the contour to the
interface reveals features that the mesh has dropped. Points and lengths are those of the chart, the rectangle on which
φ is defined. Kosta and Amir accept that the two curves differ (the end of section 2.2.2), and do not measure it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.meshing.pipeline import FittedMesh
from bimat_iga.runtime.arrays import Floats

EXACT = 1e-3  # An interface within this fraction of a coarse cell of the contour counts as exact.
_ERROR_SAMPLES = np.arange(4) / 4  # Each edge is measured at these parameters. Its end is the next edge's start.
_NEWTON_RANGE = 1 / 100  # Beyond this fraction of a cell, Newton's method may pass the contour's nearest branch.
_SEARCH_SAMPLES = 8  # The search for dropped features takes this many points on each edge of the interface.
_CORNER_MARGIN = 1 / 25  # The interface may round off a corner by this fraction of a cell without having dropped it.


@dataclass(frozen=True, eq=False)
class Meshing:
    """A meshing is the mesh of one design, with the measures of its quality."""

    fitted: FittedMesh
    min_jacobian: float
    """No element has a smaller scaled Jacobian than this."""
    cell: float
    """A coarse cell of the background mesh has this longer side."""
    contour: Floats
    """These (n, 2) samples of the visible contours were found without any mesh."""

    @cached_property
    def interface_errors(self) -> Floats:
        """Return the distance from the contour at four points on every edge of the interface."""
        points = self.fitted.interface_points(_ERROR_SAMPLES)
        contours = np.repeat(self.fitted.contours, len(_ERROR_SAMPLES))
        errors = np.empty(len(points))
        for levelset, own in self.fitted.levelsets.groups(contours):
            errors[own] = levelset.distances(points[own])
        if errors.max(initial=0) > _NEWTON_RANGE * self.cell and len(self.contour):
            to_samples, _ = KDTree(self.contour).query(points)
            errors = np.minimum(errors, to_samples)
        return errors

    @property
    def interface_error(self) -> float:
        """Return the largest distance of the interface from the contour."""
        return float(self.interface_errors.max(initial=0))

    @property
    def off_contour_points(self) -> Floats:
        """Return the (n, 2) points at which the interface is inexact, if its last projection had to stop short."""
        relaxation = self.fitted.plan.relaxation  # Each level's factors are 1 where the projection was completed.
        if not relaxation or relaxation[-1].min() == 1:
            return np.empty((0, 2))
        points = self.fitted.interface_points(_ERROR_SAMPLES)
        return points[self.interface_errors > EXACT * self.cell]

    def dropped(self, tolerance: float) -> Floats:
        """Return the (n, 2) samples of the contour that have no interface near them, even if it may be this far off."""
        points = self.fitted.interface_points(np.arange(_SEARCH_SAMPLES) / _SEARCH_SAMPLES)
        if not len(points) or not len(self.contour):
            return self.contour
        by_edge = points.reshape(-1, _SEARCH_SAMPLES, 2)
        spacing = np.hypot(*(by_edge[:, 1] - by_edge[:, 0]).T)
        distance, nearest = KDTree(points).query(self.contour)
        nearest_edge = nearest // _SEARCH_SAMPLES
        allowed = 2 * tolerance + _CORNER_MARGIN * self.cell + spacing[nearest_edge]
        return self.contour[distance > allowed]
