"""Fair curves from the rim of a region of pixels: without its stairs and ripples, but with its corners.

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
_SPACING = 1 / 10  # of the points on a curve
_REACHES = 0.4, 0.8, 0.8  # L in each pass: the first only finds the corners, and ripples are two or three spans long
_CORNER_RADIUS = 2.0  # w has halved at a bend this tight
_MOST_MOVE = 0.5  # farther than this from the curves, the pixels tell the side
_FEWEST_POINTS = 8  # a shorter curve is a speck, which the level set cannot hold


def _resampled(line: Floats, closed: bool) -> Floats:
    """(n, 2) evenly spaced points. A closed line does not repeat its first."""
    along = np.r_[0, np.cumsum(np.hypot(*np.diff(line, axis=0).T))]
    places = np.linspace(0, along[-1], round(along[-1] / _SPACING) + 1, endpoint=not closed)
    return np.stack([np.interp(places, along, coordinate) for coordinate in line.T], axis=1)


def _faired(rim: Floats, closed: bool) -> Floats:
    count = len(rim)
    middles = np.arange(count) if closed else np.arange(1, count - 1)
    columns = (middles[:, None] + [-1, 0, 1]) % count
    entries = np.tile([1.0, -2.0, 1.0], len(middles)), columns.ravel(), 3 * np.arange(len(middles) + 1)
    bend = sparse.csr_array(entries, (len(middles), count)) / _SPACING**2
    curve, weights = rim, np.ones(len(middles))
    for reach in _REACHES:
        bending = bend.T @ sparse.diags_array(weights * reach**4) @ bend
        curve = spsolve(sparse.csc_array(sparse.eye_array(count) + bending), rim)
        weights = 1 / (1 + (_CORNER_RADIUS * np.hypot(*(bend @ curve).T)) ** 4)
    return curve


def fair_distance(region: Mask, pixel: Floats, reach: float) -> Floats:
    """(rows, columns) distances of the pixels from the region's faired rim: negative within, and up to `reach`.

    The (2,) size of a pixel, the reach and the distances are in knot spans.
    """
    x, y = ((np.arange(count) + 0.5) * size for count, size in zip(region.shape[::-1], pixel, strict=True))
    # Each line has the higher values, which are the region, on its left.
    lines: Any = contourpy.contour_generator(x, y, 1.0 * region, line_type="Separate").lines(0.5)
    points, tangents = [np.empty((0, 2))], [np.empty((0, 2))]
    for line in lines:
        closed = np.array_equal(line[0], line[-1])
        if len(rim := _resampled(line, closed)) >= _FEWEST_POINTS:
            points.append(_faired(rim, closed))
            tangents.append(np.gradient(points[-1], axis=0))
    curves, ahead = np.concatenate(points), np.concatenate(tangents)

    centers = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    distances, nearest = KDTree(curves).query(centers, distance_upper_bound=reach)
    signed = np.where(region.ravel(), -1, 1) * np.minimum(distances, reach)
    near = distances < _MOST_MOVE
    offsets, along = centers[near] - curves[nearest[near]], ahead[nearest[near]]
    signed[near] = (offsets[:, 0] * along[:, 1] - offsets[:, 1] * along[:, 0]) / np.hypot(*along.T)
    return signed.reshape(region.shape)
