"""The curvature that the latest steps have met, as a limited-memory BFGS matrix.

MMA curves each coefficient on its own. A stress depends on how neighbours differ, so under MMA alone ripples hold the
step to a length at which the smooth modes crawl. With this matrix in MMA's objective, each mode has its own length.
"""

import numpy as np

from bimat_iga.optimization.settings import SETTINGS
from bimat_iga.optimization.subproblem import Quadratic
from bimat_iga.runtime.arrays import Floats

_POWELL = 0.2  # one step may lower the curvature along it to this share, so the matrix stays positive definite


def remembered(secants: Floats, step: Floats, turn: Floats) -> Floats:
    """(secants, 2, coefficients) the latest steps, each with the change of the Lagrangian's gradient along it."""
    return np.concatenate([secants, [[step, turn]]])[-SETTINGS.secants :] if step.any() else secants


def bfgs_matrix(secants: Floats, mass: Floats) -> Quadratic:
    """It starts from the mass times the typical curvature along the steps, after Barzilai and Borwein."""
    if not len(secants):
        return Quadratic.zero(len(mass))
    mass = mass + SETTINGS.least_mass * (mass.max() or 1.0)
    steps, turns = secants.transpose(1, 0, 2)
    along = (steps * turns).sum(axis=1) / (steps**2 @ mass)
    typical = np.median(along[-SETTINGS.window :])
    if typical <= 0:  # The design slides downhill, and only the move limit holds it.
        return Quadratic.zero(len(mass))
    diagonal, signs = typical * mass, np.tile([1.0, -1.0], len(secants))
    vectors = np.empty((len(signs), len(mass)))
    for done, (step, turn) in zip(range(0, len(vectors), 2), secants, strict=True):
        expected = Quadratic(diagonal, vectors[:done], signs[:done]) @ step
        met, foreseen = step @ turn, step @ expected
        share = 1.0 if met >= _POWELL * foreseen else (1 - _POWELL) * foreseen / (foreseen - met)
        damped = share * turn + (1 - share) * expected
        vectors[done], vectors[done + 1] = damped / np.sqrt(step @ damped), expected / np.sqrt(foreseen)
    return Quadratic(diagonal, vectors, signs)
