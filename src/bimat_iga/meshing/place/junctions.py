"""Junctions: where a contour ends on a curved wall, be that the outline or the interface of a covering material.

The junction x is a zero of two functions, the contour's level set φ and the wall's ψ. Newton's method
finds it, and the implicit function theorem gives its motion:

    [∇φ; ∇ψ] dx = -[dφ; dψ]

This goes beyond Kosta and Amir, who have one level set in a rectangle.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.place.roots import REACH
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.levelset import LevelSets

OUTLINE = -1
"""Stands for the outline where a level set's number is asked for."""
_ITERATIONS = 12
"""Six of the longest changes cover the reach, and the rest converge."""
_LONGEST_CHANGE = 0.25
"""In lengths of the chord. It keeps Newton's method from leaping to another junction."""
_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Junctions:
    """Arrays run over the junctions of one level."""

    contours: Ints
    """The level set whose contour ends at each."""
    walls: Ints
    """The level set of the interface on which it ends, or OUTLINE."""
    curves: Ints
    """For those on the outline, its curve there."""
    outline: Outline | None

    def find(self, levelsets: LevelSets, starts: Floats, chords: Floats) -> tuple[Floats, Mask]:
        """The (n, 2) junctions near the starts, and which were found. φ must rise along the wall's (n, 2) chords."""
        points, lengths = starts.copy(), np.hypot(*chords.T)
        for _ in range(_ITERATIONS):
            values, gradients = self._equations(levelsets, points)
            change = (np.linalg.pinv(gradients) @ values[:, :, None])[:, :, 0]
            size = np.hypot(*change.T) / lengths
            points -= change * (_LONGEST_CHANGE / np.maximum(size, _LONGEST_CHANGE))[:, None]
            if size.max() < _TOLERANCE:
                break
        across_wall = np.stack([chords, gradients[:, 1]], axis=1)
        rises = np.linalg.det(gradients) * np.linalg.det(across_wall) > 0
        found = (size < _TOLERANCE) & rises & (np.hypot(*(points - starts).T) < REACH * lengths)
        return np.where(found[:, None], points, starts), found

    def pull_back(self, levelsets: LevelSets, points: Floats, gradient: Floats) -> Floats:
        """From an (n, 2) gradient by the junctions at these points to one shaped like the coefficients."""
        _, gradients = self._equations(levelsets, points)
        of_phi, of_psi = -(gradient[:, None] @ np.linalg.pinv(gradients))[:, 0].T
        designed = self.walls != OUTLINE
        by_walls = levelsets.pull_back(levelsets.stencils(self.walls[designed], points[designed]), of_psi[designed])
        return levelsets.pull_back(levelsets.stencils(self.contours, points), of_phi) + by_walls

    def _equations(self, levelsets: LevelSets, points: Floats) -> tuple[Floats, Floats]:
        """(n, 2) values of φ and ψ, and their (n, 2, 2) gradients. The outline's ψ is the distance from it."""
        values, gradients = np.empty((len(points), 2)), np.empty((len(points), 2, 2))
        values[:, 0], gradients[:, 0] = levelsets.slopes(self.contours, points)
        designed = self.walls != OUTLINE
        values[designed, 1], gradients[designed, 1] = levelsets.slopes(self.walls[designed], points[designed])
        if self.outline and not designed.all():
            feet = self.outline.foot(points[~designed], self.curves[~designed])
            values[~designed, 1] = ((points[~designed] - feet.points) * feet.normals).sum(axis=1)
            gradients[~designed, 1] = feet.normals
        return values, gradients
