"""The contact conditions of Signorini, condensed to the m places that can touch. This module works on arrays alone.

The unknowns are the contact forces λ, and the motions a that strain nothing: first the rigid motions of the body, and
then the slides of obstacles that are free to move. They solve

    g = g₀ + S λ + H a,      g ≥ 0,    λ ≥ 0,    g·λ = 0,      Hᵀλ + e = 0.

Here g are the gaps, S is the body's flexibility at those places, and e is the loads' work on each motion. These are the
optimality conditions of a convex quadratic program in λ. Lawson and Hanson's nonnegative least squares finds which
places touch, with the equilibrium as a heavily weighted row. The equations on those places are then solved exactly.

A rigid motion that no touching place resists is set to zero, and the loads must do no work on it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import ComputationError

_UNRESISTED = 1e-4  # A motion of size 1 that changes the gaps by less is free. No drawing is more exact than this.
_EQUILIBRIUM_WEIGHT = 1e5  # The least squares then miss the equilibrium by the inverse square of this.
_ROUNDING = 1e-9  # A gap or a force may be negative by this share of the largest displacement.
_MOST_CORRECTIONS = 30
_UNSETTLED = (
    "The contact on the pins does not settle. Check that no piece is nearly free to move, or far softer than the "
    'rest. With solver.method = "iterative", try "direct".'
)


def _nonnegative_least_squares(matrix: Floats, target: Floats) -> Floats:
    if not matrix.size:
        return np.zeros(matrix.shape[1])
    try:
        return scipy.optimize.nnls(matrix, target, maxiter=_MOST_CORRECTIONS * matrix.shape[1])[0]
    except (RuntimeError, ValueError) as error:
        raise ComputationError(_UNSETTLED) from error


@dataclass(frozen=True, eq=False)
class CondensedContact:
    """The matrices of the contact conditions, which all load cases and adjoints of one design share."""

    flexibility: Floats
    """The (m, m) matrix S gives the gaps that unit contact forces open."""
    by_motions: Floats
    """These (m, rigid motions) columns of H are the gaps that the body's rigid motions open."""
    by_slides: Floats
    """These (m, slides) columns of H are the gaps that the obstacles' slides open."""

    @cached_property
    def openings(self) -> Floats:
        """The whole (m, rigid motions + slides) matrix H."""
        return np.hstack([self.by_motions, self.by_slides])

    def _resisted_slides(self, touching: Mask) -> Mask:
        return np.abs(self.by_slides[touching]).max(axis=0, initial=0) > _UNRESISTED

    def free_motions(self, touching: Mask) -> Floats:
        """Return an orthonormal (rigid motions, k) basis of the rigid motions that open no gap at these places."""
        opened, slides = self.by_motions[touching], self.by_slides[touching][:, self._resisted_slides(touching)]
        opened = opened - slides @ (np.linalg.pinv(slides) @ opened)  # The obstacles follow as far as they can.
        squares, motions = np.linalg.eigh(opened.T @ opened)
        return motions[:, squares <= _UNRESISTED**2 * touching.sum()]

    def _resisted(self, touching: Mask) -> Floats:
        """Return an orthonormal (rigid motions + slides, k) basis of all that these touching places determine."""
        free = self.free_motions(touching)
        motions = np.linalg.svd(free)[0][:, free.shape[1] :]
        slides = np.eye(self.by_slides.shape[1])[:, self._resisted_slides(touching)]
        return scipy.linalg.block_diag(motions, slides)

    @cached_property
    def _ever_resisted(self) -> Floats:
        return self._resisted(np.ones(len(self.flexibility), bool))

    def _on_all_motions(self, work: Floats) -> Floats:
        """Extend the loads' (..., rigid motions) work to the slides, on which they do none."""
        return np.concatenate([work, np.zeros((*work.shape[:-1], self.by_slides.shape[1]))], axis=-1)

    def closed(self, touching: Mask, gaps: Floats, work: Floats) -> tuple[Floats, Floats]:
        """Close the gaps at the touching places, with forces of either sign. This is linear, and serves the adjoints.

        `gaps` is g₀, as (n, m) rows, and `work` is e, as (n, rigid motions) rows. The results are λ and a, as rows.
        """
        resisted, count = self._resisted(touching), touching.sum()
        scale = self._typical_flexibility
        border = self.openings[touching] @ resisted
        corner = np.zeros((border.shape[1], border.shape[1]))
        matrix = np.block([[self.flexibility[np.ix_(touching, touching)] / scale, border], [border.T, corner]])
        right_sides = np.hstack([gaps[:, touching], scale * self._on_all_motions(work) @ resisted])
        solved = np.linalg.solve(matrix, -right_sides.T).T
        forces = np.zeros(gaps.shape)
        forces[:, touching] = solved[:, :count] / scale
        return forces, solved[:, count:] @ resisted.T

    @cached_property
    def _typical_flexibility(self) -> float:
        return float(np.median(self.flexibility.diagonal())) if len(self.flexibility) else 1.0

    @cached_property
    def _root(self) -> Floats:
        """The lower triangular factor L of S = L Lᵀ."""
        try:
            return np.linalg.cholesky(self.flexibility)
        except np.linalg.LinAlgError as error:
            raise ComputationError(_UNSETTLED) from error

    def carried(self, work: Floats) -> Floats:
        """Return the part of the loads' (rigid motions,) work that forces which only push can balance."""
        resisted = self._ever_resisted
        # The slides weigh more, so that what is left over falls to the body alone.
        weights = np.where(resisted[: len(work)].any(axis=0), 1.0, 1 / _UNRESISTED)
        rows = resisted.T @ self.openings.T
        target = -weights * (self._on_all_motions(work) @ resisted)
        forces = _nonnegative_least_squares(weights[:, None] * rows, target)
        return -(resisted @ rows @ forces)[: len(work)]

    def _first_guess(self, gaps: Floats, work: Floats) -> Mask:
        """Mark the places that touch if equilibrium is a penalty. ½ λᵀSλ + g₀·λ is ½ |Lᵀλ + L⁻¹g₀|² less a constant."""
        resisted = self._ever_resisted
        weight = _EQUILIBRIUM_WEIGHT * self._typical_flexibility**0.5
        matrix = np.vstack([weight * (self.openings @ resisted).T, self._root.T])
        elastic_target = scipy.linalg.solve_triangular(self._root, gaps, lower=True)
        target = -np.concatenate([weight * self._on_all_motions(work) @ resisted, elastic_target])
        unit = self.flexibility.diagonal() ** 0.5
        return _nonnegative_least_squares(matrix / unit, target / (np.abs(elastic_target).max() or 1.0)) > 0

    def touching(self, gaps: Floats, work: Floats) -> Mask:
        """Find the (m,) places that touch, for the (m,) gaps g₀ and loads of this work, which must be `carried`."""
        if not len(gaps):
            return np.zeros(0, bool)
        touching = self._first_guess(gaps, work)
        for _ in range(_MOST_CORRECTIONS):
            (forces,), (motions,) = self.closed(touching, gaps[None], work[None])
            opened = self.flexibility @ forces
            rounding = _ROUNDING * max(np.abs(gaps).max(), np.abs(opened).max())
            pulls = forces * self.flexibility.diagonal() < -rounding
            overlaps = ~touching & (gaps + opened + self.openings @ motions < -rounding)
            if not (pulls.any() or overlaps.any()):
                return touching
            touching = (touching & ~pulls) | overlaps
        raise ComputationError(_UNSETTLED)
