"""This module finds junctions, the points at which a contour φ = 0 ends on a curved wall, and their derivatives.

The wall is the domain's outline, or the interface of a material that covers the contour's own. It is the zero set of a
function ψ: the signed distance from the outline, or that material's level set. Newton's method solves φ(x) = ψ(x) = 0,
and the implicit function theorem gives the junction's motion as the level sets change:

    [∇φ; ∇ψ] dx = -[dφ; dψ]

This goes beyond Kosta and Amir, who have one level set in a rectangle.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.place.roots import REACH
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import LevelSets

OUTLINE = -1  # This takes the place of a level set's index where the wall is the outline.
_ITERATIONS = 12  # Six of the longest changes cover the reach, and the rest converge.
_LONGEST_CHANGE = 0.25  # An iteration moves by at most this many chords, so that it does not leap to another junction.
_TOLERANCE = 1e-9  # Newton's method has converged once it moves by less than this many chords.


@dataclass(frozen=True, eq=False)
class Junctions:
    """These (n,) arrays name the two curves that meet at each of a mesh's n junctions."""

    contours: Ints
    """The contour of the level set contours[k] ends at junction k."""
    walls: Ints
    """It ends on the contour of the level set walls[k], unless that is OUTLINE."""
    curves: Ints
    """If it ends on the outline, it does so on the curve curves[k]."""
    outline: Outline | None

    def find(self, levelsets: LevelSets, starts: Floats, chords: Floats) -> tuple[Floats, Mask]:
        """Return the (n, 2) junctions near the starts, and mark those that were found. The others keep their starts.

        The (n, 2) chords of the walls give the unit of length, and the direction in which φ must rise at the junction.
        """
        points, lengths = starts.copy(), np.hypot(*chords.T)
        for _ in range(_ITERATIONS):
            residuals, jacobians = self._equations(levelsets, points)
            change = (np.linalg.pinv(jacobians) @ residuals[:, :, None])[:, :, 0]
            size = np.hypot(*change.T) / lengths
            damping = _LONGEST_CHANGE / np.maximum(size, _LONGEST_CHANGE)
            points -= change * damping[:, None]
            if size.max() < _TOLERANCE:
                break
        # Along the wall, φ rises in the chord's direction if ∇φ and the chord lie on the same side of ∇ψ.
        chord_and_wall_normal = np.stack([chords, jacobians[:, 1]], axis=1)
        rises = np.linalg.det(jacobians) * np.linalg.det(chord_and_wall_normal) > 0
        within_reach = np.hypot(*(points - starts).T) < REACH * lengths
        found = (size < _TOLERANCE) & rises & within_reach
        return np.where(found[:, None], points, starts), found

    def pull_back(self, levelsets: LevelSets, points: Floats, by_points: Floats) -> Floats:
        """Carry an (n, 2) gradient by the junctions at these points back to the gradient by the coefficients."""
        _, jacobians = self._equations(levelsets, points)
        by_phi, by_psi = -(by_points[:, None] @ np.linalg.pinv(jacobians))[:, 0].T
        through_contours = levelsets.pull_back(levelsets.stencils(self.contours, points), by_phi)
        on_interface = self.walls != OUTLINE  # The outline does not depend on the design.
        wall_stencils = levelsets.stencils(self.walls[on_interface], points[on_interface])
        return through_contours + levelsets.pull_back(wall_stencils, by_psi[on_interface])

    def _equations(self, levelsets: LevelSets, points: Floats) -> tuple[Floats, Floats]:
        """Return the (n, 2) values [φ, ψ] at the points, and the (n, 2, 2) Jacobians, whose rows are ∇φ and ∇ψ."""
        values, jacobians = np.empty((len(points), 2)), np.empty((len(points), 2, 2))
        values[:, 0], jacobians[:, 0] = levelsets.slopes(self.contours, points)
        on_outline = self.walls == OUTLINE
        walls = self.walls[~on_outline]
        values[~on_outline, 1], jacobians[~on_outline, 1] = levelsets.slopes(walls, points[~on_outline])
        if self.outline and on_outline.any():
            feet = self.outline.foot(points[on_outline], self.curves[on_outline])
            values[on_outline, 1] = ((points[on_outline] - feet.points) * feet.normals).sum(axis=1)
            jacobians[on_outline, 1] = feet.normals
        return values, jacobians
