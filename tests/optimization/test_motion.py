"""The inequalities that keep a design's level sets in good order."""

import numpy as np
from cases import fitted

from bimat_iga.optimization.exact.motion import contours_of, separation
from bimat_iga.splines.levelset import LevelSets


def two_level_sets(hidden, covering):
    """Each function is a distance, which `fitted` scales to reach 1 at the plate's rim."""
    return LevelSets(np.array([fitted(hidden), fitted(covering)]), (10.0, 10.0))


def test_a_hidden_contour_may_cross_a_wall_but_not_lie_along_it():
    crossing = two_level_sets(lambda x, y: x - 5, lambda x, y: y - 5)
    crossing = LevelSets(3 * crossing.coefficients, crossing.size)
    assert separation(contours_of(crossing)).values.max() < 0

    alongside = two_level_sets(lambda x, y: y - 4.95, lambda x, y: y - 5)
    assert separation(contours_of(alongside)).values.min() > 0


def test_the_separation_follows_the_motion_of_both_contours():
    before = two_level_sets(lambda x, y: y - 4.5, lambda x, y: y - 5)
    change = np.array([0.001, -0.002])[:, None, None] * np.ones(before.coefficients.shape)
    predicted = separation(contours_of(before)).after(change.ravel())
    found = separation(contours_of(LevelSets(before.coefficients + change, before.size))).values
    assert abs(np.median(predicted) - np.median(found)) < 1e-5
