"""Fair, or smooth, the rim of a region of pixels: remove its stairs and ripples, but keep its corners.

A curve x(s) near the rim y(s) minimizes ∫ |x − y|² + w L⁴ |x″|² ds, which damps the waves shorter than 2πL.
The weight w falls where a first, gentler pass finds a tight bend. Unlike a blur, this spares thin members.
"""

from typing import Any

import contourpy
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from bimat_iga.runtime.arrays import Floats, Mask

# Lengths are in knot spans.
_SPACING = 1 / 10  # The points on a curve lie so far apart.
_SMOOTHING_LENGTHS = 0.4, 0.8, 0.8  # This is L in each pass. The first only finds corners; ripples are 2 to 3 long.
_CORNER_RADIUS = 2.0  # The weight w has halved at a bend this tight.
_MOST_MOVE = 0.5  # Fairing moves a rim less than this, so a pixel that is farther from it stays on its side.
_FEWEST_POINTS = 8  # A shorter curve is a speck, which the level set cannot draw.


def _resampled(line: Floats, closed: bool) -> Floats:
    """Place (n, 2) evenly spaced points along a polyline. Those of a closed one do not repeat the first."""
    arc_lengths = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
    even = np.linspace(0, arc_lengths[-1], round(arc_lengths[-1] / _SPACING) + 1, endpoint=not closed)
    return np.stack([np.interp(even, arc_lengths, coordinate) for coordinate in line.T], axis=1)


def _second_derivative(count: int, closed: bool) -> sparse.csr_array:
    """Build the matrix of central second differences, with a row for each of `count` points that has two neighbours."""
    middles = np.arange(count) if closed else np.arange(1, count - 1)
    columns = (middles[:, None] + [-1, 0, 1]) % count
    values = np.tile([1.0, -2.0, 1.0], len(middles))
    row_starts = 3 * np.arange(len(middles) + 1)
    return sparse.csr_array((values, columns.ravel(), row_starts), (len(middles), count)) / _SPACING**2


def _faired(rim: Floats, closed: bool) -> Floats:
    """Solve for the fair curve near (n, 2) evenly spaced points. Each pass takes its weights from the last one's."""
    second_derivative = _second_derivative(len(rim), closed)
    curve, weights = rim, np.ones(second_derivative.shape[0])
    for length in _SMOOTHING_LENGTHS:
        bending = second_derivative.T @ sparse.diags_array(weights * length**4) @ second_derivative
        curve = spsolve(sparse.csc_array(sparse.eye_array(len(rim)) + bending), rim)
        curvatures = np.hypot(*(second_derivative @ curve).T)
        weights = 1 / (1 + (_CORNER_RADIUS * curvatures) ** 4)
    return curve


def fair_distance(region: Mask, pixel_size: Floats, reach: float) -> Floats:
    """Measure each pixel's signed distance from the faired rim of a (rows, columns) region. It is negative within.

    Distances are cut off at `reach`. They, the reach and a pixel's (2,) width and height are in knot spans.
    """
    rows, columns = region.shape
    x, y = (np.arange(columns) + 0.5) * pixel_size[0], (np.arange(rows) + 0.5) * pixel_size[1]
    # Each line has the higher values, which are the region, on its left.
    lines: Any = contourpy.contour_generator(x, y, region.astype(float), line_type="Separate").lines(0.5)
    curves = []
    for line in lines:
        closed = np.array_equal(line[0], line[-1])
        rim = _resampled(line, closed)
        if len(rim) >= _FEWEST_POINTS:
            curves.append(_faired(rim, closed))
    points = np.concatenate([np.empty((0, 2)), *curves])
    tangents = np.concatenate([np.empty((0, 2)), *(np.gradient(curve, axis=0) for curve in curves)])

    centers = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    distances, nearest = KDTree(points).query(centers, distance_upper_bound=reach)
    signed = np.where(region.ravel(), -1, 1) * np.minimum(distances, reach)
    # A pixel near a curve may have changed sides. Its distance is measured to the right of the nearest tangent.
    near = distances < _MOST_MOVE
    offsets, along = centers[near] - points[nearest[near]], tangents[nearest[near]]
    signed[near] = (offsets[:, 0] * along[:, 1] - offsets[:, 1] * along[:, 0]) / np.hypot(*along.T)
    return signed.reshape(region.shape)
