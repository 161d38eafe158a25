"""Points of the zero contour φ = 0, and the size of its features there.

Kosta and Amir sketch the contour on the control mesh (section 2.2.1, step 2). Here it is first
found without any mesh, so that the lattice can be sized to it. That goes beyond the paper.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSet

_FIRST_HALF = np.array([[8, 0, 0, 0], [4, 4, 0, 0], [2, 4, 2, 0], [1, 3, 3, 1]]) / 8
"""De Casteljau's rule: from a cubic's Bézier coefficients to those of its first half."""
_HALVES = _FIRST_HALF, _FIRST_HALF[::-1, ::-1]
_QUARTERS = np.stack([np.kron(up, along) for up in _HALVES for along in _HALVES], axis=1).reshape(64, 16)
"""(16 coefficients × 4 quarters, 16): the same for a bicubic."""
_UNIT_CORNERS = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
"""The corners of a square, in the order of its quarters."""
_CORNER_COEFFICIENTS = [0, 3, 12, 15]
"""The Bézier coefficients that are the values at those corners."""
_EXTRA_HALVINGS = 6
"""Features down to 1/64 of the spacing are found."""

_NOISE_SLOPE = 1e-8
"""Added to |∇φ|, in largest coefficients per span. At the rim of a patch of zeros all derivatives
vanish, and their ratios would be rounding noise."""
_FLAT = 1e-3
"""Curvatures count as at least this over the reach, which keeps the lengths finite."""
_PROBES = (2.2, 1.5, 1.05)
"""Where φ is asked to confirm another branch, in multiples of its predicted distance. The nearest that does counts."""
_PROBE_SLACK = 1.5
"""A prediction stands if a probe up to this multiple confirms it. A farther one stretches it."""
_WIDTH_PER_SADDLE_DISTANCE = 3
"""Near a saddle, a feature counts as this many times as wide as the saddle is far."""


def sample_contour(levelset: LevelSet, spacing: float) -> Floats:
    """(n, 2) points on the zero contour, at most about `spacing` apart.

    A Bézier piece whose coefficients share a sign holds no zero, so only the others are halved.
    Those that show no change of sign at their corners are halved further, which reveals
    features far smaller than the spacing.
    """
    pieces, size = levelset.pieces.reshape(16, -1), levelset.span_size
    row, column = np.divmod(np.arange(pieces.shape[1]), levelset.spans[0])
    origins = np.stack([column, row], axis=1) * size
    depth = max(0, int(np.ceil(np.log2(size.max() / spacing))))
    found = [np.empty((0, 2))]
    for level in range(depth + _EXTRA_HALVINGS + 1):
        to_halve = _has_both_signs(pieces)
        if level >= depth:
            corners = pieces[_CORNER_COEFFICIENTS]
            crossed = _has_both_signs(corners)
            found.append(origins[crossed] + size * _zero_between(corners[:, crossed]))
            to_halve &= ~crossed
        if not to_halve.any():
            break
        size = size / 2
        pieces = (_QUARTERS @ pieces[:, to_halve]).reshape(16, -1)
        origins = (origins[to_halve] + (_UNIT_CORNERS * size)[:, None]).reshape(-1, 2)
    return np.concatenate(found)


def _has_both_signs(columns: Floats) -> Mask:
    return (columns.min(axis=0) < 0) & (columns.max(axis=0) >= 0)


def _zero_between(corners: Floats) -> Floats:
    """(n, 2) in the unit square, the linear zero between the lowest and the highest of (4, n) corner values."""
    low, high = corners.min(axis=0), corners.max(axis=0)
    start = _UNIT_CORNERS[corners.argmin(axis=0)]
    end = _UNIT_CORNERS[corners.argmax(axis=0)]
    fraction = low / (low - high)
    return start + fraction[:, None] * (end - start)


@dataclass(frozen=True, eq=False)
class FeatureSizes:
    """Two (n,) lengths at points of the contour, which are infinite or large where harmless, and its normals."""

    radius: Floats
    """The radius of curvature."""
    width: Floats
    """The distance to the contour's next branch."""
    normals: Floats
    """(n, 2) toward rising φ."""


def feature_sizes(levelset: LevelSet, points: Floats, reach: float) -> FeatureSizes:
    """The sizes at (n, 2) points of the contour, from φ's derivatives. Branches beyond `reach` are not sought."""
    _, px, py, pxx, pxy, pyy = levelset.derivatives(points, 2)
    slope = np.maximum(np.hypot(px, py), TINY)
    nx, ny = px / slope, py / slope
    normals = np.stack([nx, ny], axis=1)
    slope += _NOISE_SLOPE * np.abs(levelset.coefficients).max() / levelset.span_size.min()

    # The second derivatives of φ along the tangent t and the normal n.
    phi_tt = pxx * ny * ny - 2 * pxy * nx * ny + pyy * nx * nx
    phi_nn = pxx * nx * nx + 2 * pxy * nx * ny + pyy * ny * ny
    phi_nt = (pyy - pxx) * nx * ny + pxy * (nx * nx - ny * ny)
    least = slope * _FLAT / reach

    radius = slope / np.maximum(np.abs(phi_tt), least)
    across = _width_across(levelset, points, normals, slope, phi_nn, reach)
    # Where two branches cross, slope / |φ_nt| is the distance to the saddle.
    at_saddle = _WIDTH_PER_SADDLE_DISTANCE * slope / np.maximum(np.abs(phi_nt), least)
    return FeatureSizes(radius=radius, width=np.minimum(across, at_saddle), normals=normals)


def _width_across(
    levelset: LevelSet, points: Floats, normals: Floats, slope: Floats, phi_nn: Floats, reach: float
) -> Floats:
    """(n,) distance along the normal to the next branch, or infinity.

    Across a thin feature φ is close to the parabola slope s + φ_nn s² / 2. Its second root counts
    once φ confirms it by changing sign.
    """
    width = np.full(len(points), np.inf)
    thin = np.flatnonzero(2 * slope < reach * np.abs(phi_nn))
    if not len(thin):
        return width
    root = -2 * slope[thin] / phi_nn[thin]
    for multiple in _PROBES:
        probes = points[thin] + (multiple * root)[:, None] * normals[thin]
        confirmed = levelset(np.clip(probes, 0, levelset.size)) * root < 0
        width[thin[confirmed]] = np.abs(root[confirmed]) * max(1.0, multiple / _PROBE_SLACK)
    return width
