"""Points of the zero contour, and how fine the lattice has to be at each."""

import numpy as np

from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.levelset import LevelSet

_HALVES = np.array(
    [
        [[8, 0, 0, 0], [4, 4, 0, 0], [2, 4, 2, 0], [1, 3, 3, 1]],
        [[1, 3, 3, 1], [0, 2, 4, 2], [0, 0, 4, 4], [0, 0, 0, 8]],
    ]
)
_QUARTERS = np.stack([np.kron(up, along) / 64 for up in _HALVES for along in _HALVES], axis=1)
_UNIT_CORNERS = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
_EXTRA_HALVINGS = 6


def sample_contour(levelset: LevelSet, spacing: float) -> Floats:
    """(n, 2) points on the zero contour, at most about `spacing` apart.

    A Bézier patch whose coefficients share a sign holds no zero, so only the others are halved.
    Those that show no change of sign at their corners are halved further, which reveals
    features far smaller than the spacing.
    """
    patches, size = levelset.pieces.reshape(16, -1), levelset.span_size
    row, column = np.divmod(np.arange(patches.shape[1]), levelset.spans[0])
    origins = np.stack([column, row], axis=1) * size
    depth = max(0, int(np.ceil(np.log2(size.max() / spacing))))
    found = [np.empty((0, 2))]
    for level in range(depth + _EXTRA_HALVINGS + 1):
        keep = (patches.min(axis=0) < 0) & (patches.max(axis=0) >= 0)
        if level >= depth:
            corners = patches[[0, 3, 12, 15]]
            crossed = (corners.min(axis=0) < 0) & (corners.max(axis=0) >= 0)
            values = corners[:, crossed]
            low, high = values.min(axis=0), values.max(axis=0)
            start, end = _UNIT_CORNERS[values.argmin(axis=0)], _UNIT_CORNERS[values.argmax(axis=0)]
            found.append(origins[crossed] + size * (start + (low / (low - high))[:, None] * (end - start)))
            keep &= ~crossed
        if not keep.any():
            break
        size = size / 2
        patches = (_QUARTERS.reshape(64, 16) @ patches[:, keep]).reshape(16, -1)
        origins = (origins[keep] + (_UNIT_CORNERS * size)[:, None]).reshape(-1, 2)
    return np.concatenate(found)


def feature_sizes(levelset: LevelSet, points: Floats, reach: float) -> tuple[Floats, Floats, Floats]:
    """Three (n,) lengths at contour points; each is infinite, or over `reach`, where it is harmless.

    They are the radius of curvature, the distance to the contour's next branch, and the gap to
    a boundary that the contour runs along.
    """
    _, px, py, pxx, pxy, pyy = levelset.derivatives(points, 2)
    slope = np.maximum(np.hypot(px, py), 1e-300)
    nx, ny = px / slope, py / slope
    # At the rim of a patch of zeros all derivatives vanish, and their ratios are rounding noise.
    slope += 1e-8 * np.abs(levelset.coefficients).max() / levelset.span_size.min()
    bend = np.abs(pxx * ny * ny - 2 * pxy * nx * ny + pyy * nx * nx)
    radius = slope / np.maximum(bend, slope * 1e-3 / reach)

    # Across a thin feature φ is close to a parabola. Its second root counts once φ confirms it.
    across = pxx * nx * nx + 2 * pxy * nx * ny + pyy * ny * ny
    width = np.full(len(points), np.inf)
    thin = np.flatnonzero(2 * slope < reach * np.abs(across))
    normals = np.stack([nx, ny], axis=1)
    if len(thin):
        offset = -2 * slope[thin] / across[thin]
        for factor in (2.2, 1.5, 1.05):
            probes = np.clip(points[thin] + (factor * offset)[:, None] * normals[thin], 0, levelset.size)
            beyond = levelset(probes) * offset < 0
            width[thin[beyond]] = np.abs(offset[beyond]) * max(1.0, factor / 1.5)

    # Where two branches cross, this is the distance to the saddle.
    twist = np.abs((pyy - pxx) * nx * ny + pxy * (nx * nx - ny * ny))
    width = np.minimum(width, 3 * slope / np.maximum(twist, slope * 1e-3 / reach))

    gaps = np.minimum(points, np.array(levelset.size) - points)
    gap = np.where(np.abs(normals) > 0.87, np.abs(gaps), np.inf).min(axis=1)
    return radius, width, gap
