"""This module samples the zero contour φ = 0 of a level set, and estimates the size of its features there.

φ is a bicubic Bézier piece on each knot span. Such a piece lies within the range of its 16 coefficients, so one whose
coefficients share a sign holds no zero. Quartering the others again and again finds even the smallest closed contour.

Kosta and Amir sketch the contour on the control mesh (section 2.2.1, step 2). Here it is first found without any mesh,
so that the background mesh can be sized to it. That goes beyond the paper.
"""

from dataclasses import dataclass

import numpy as np

from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import LevelSet

_FIRST_HALF = np.array([[8, 0, 0, 0], [4, 4, 0, 0], [2, 4, 2, 0], [1, 3, 3, 1]]) / 8
"""By de Casteljau's rule, this matrix takes a cubic's Bézier coefficients to those of its first half."""
_HALVES = _FIRST_HALF, _FIRST_HALF[::-1, ::-1]
_QUARTERS = np.stack([np.kron(up, along) for up in _HALVES for along in _HALVES], axis=1).reshape(64, 16)
"""This (16 coefficients × 4 quarters, 16) matrix takes a bicubic's coefficients to those of its quarters."""
_UNIT_CORNERS = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])  # A square's quarters are in the order of these corners.
_CORNER_COEFFICIENTS = [0, 3, 12, 15]  # These Bézier coefficients are the values at those corners.
_EXTRA_HALVINGS = 6  # Features down to 1/64 of the spacing are found.

_NOISE_SLOPE = 1e-8
"""This is added to |∇φ|, in largest coefficients per span. At the edge of a patch of zeros all derivatives vanish, and
their ratios would be rounding noise."""
_FLAT = 1e-3  # A curvature counts as at least this over the reach, which keeps the lengths finite.
_PROBES = (2.2, 1.5, 1.05)
"""The sign of φ is read at these multiples of another branch's predicted distance. The nearest change counts."""
_PROBE_SLACK = 1.5  # A prediction stands if a probe up to this multiple confirms it. A farther one stretches it.
_WIDTH_PER_SADDLE_DISTANCE = 3  # Near a saddle, a feature counts as this many times as wide as the saddle is far.


def sample_contour(levelset: LevelSet, spacing: float) -> Floats:
    """Return (n, 2) points near the zero contour, in no order, and at most about `spacing` apart.

    A piece of that size gives one point if its corners differ in sign. If only its other coefficients do, it is halved
    further, which reveals features far smaller than the spacing.
    """
    pieces, size = levelset.pieces.reshape(16, -1), levelset.span_size  # Each column is one piece.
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
    """Mark the columns that hold both a negative entry and one that is not."""
    return (columns.min(axis=0) < 0) & (columns.max(axis=0) >= 0)


def _zero_between(corners: Floats) -> Floats:
    """Interpolate a zero between the lowest and the highest of (4, n) corner values, as (n, 2) in the unit square."""
    low, high = corners.min(axis=0), corners.max(axis=0)
    start = _UNIT_CORNERS[corners.argmin(axis=0)]
    end = _UNIT_CORNERS[corners.argmax(axis=0)]
    fraction = low / (low - high)
    return start + fraction[:, None] * (end - start)


@dataclass(frozen=True, eq=False)
class FeatureSizes:
    """These lengths describe the contour at n points. They are large or infinite where nothing small is near."""

    radius: Floats
    """The contour has these (n,) radii of curvature."""
    width: Floats
    """Its next branch lies at these (n,) distances."""
    normals: Floats
    """Its (n, 2) unit normals point toward rising φ."""


def feature_sizes(levelset: LevelSet, points: Floats, reach: float) -> FeatureSizes:
    """Estimate the sizes at (n, 2) points of the contour from φ's derivatives. No branch is sought beyond `reach`."""
    _, px, py, pxx, pxy, pyy = levelset.derivatives(points, 2)
    slope = np.maximum(np.hypot(px, py), TINY)
    nx, ny = px / slope, py / slope
    normals = np.stack([nx, ny], axis=1)
    slope += _NOISE_SLOPE * np.abs(levelset.coefficients).max() / levelset.span

    # The second derivatives of φ along the tangent t and the normal n.
    phi_tt = pxx * ny * ny - 2 * pxy * nx * ny + pyy * nx * nx
    phi_nn = pxx * nx * nx + 2 * pxy * nx * ny + pyy * ny * ny
    phi_nt = (pyy - pxx) * nx * ny + pxy * (nx * nx - ny * ny)
    floor = slope * _FLAT / reach

    radius = slope / np.maximum(np.abs(phi_tt), floor)
    across = _width_across(levelset, points, normals, slope, phi_nn, reach)
    # Where two branches cross, slope / |φ_nt| is the distance to the saddle.
    at_saddle = _WIDTH_PER_SADDLE_DISTANCE * slope / np.maximum(np.abs(phi_nt), floor)
    return FeatureSizes(radius=radius, width=np.minimum(across, at_saddle), normals=normals)


def _width_across(
    levelset: LevelSet, points: Floats, normals: Floats, slope: Floats, phi_nn: Floats, reach: float
) -> Floats:
    """Return the (n,) distances along the normal to the next branch of the contour, or infinity.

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
        # Up to the next branch φ has the sign of s, and beyond it the opposite one.
        confirmed = levelset(np.clip(probes, 0, levelset.size)) * root < 0
        width[thin[confirmed]] = np.abs(root[confirmed]) * max(1.0, multiple / _PROBE_SLACK)
    return width
