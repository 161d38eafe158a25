"""Measure signed distances from the shapes that a user states, such as circles and polygons. Inside is negative."""

import numpy as np

from bimat_iga.geometry.chart import Chart
from bimat_iga.problem.shapes import Shape
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TINY

_AT_CENTER = 1e-12
"""Within this share of its radii of an ellipse's centre, the distance formula is 0 / 0."""


def _from_center(shape: Shape, points: Floats) -> tuple[Floats, Floats]:
    center_x, center_y = np.array(shape.center)
    return points[:, 0] - center_x, points[:, 1] - center_y


def in_own_axes(shape: Shape, points: Floats) -> Floats:
    """Convert (n, 2) points to coordinates from the shape's centre, along its rotated axes."""
    c, s = np.cos(np.radians(shape.angle)), np.sin(np.radians(shape.angle))
    x, y = _from_center(shape, points)
    return np.array([c * x + s * y, c * y - s * x]).T


def semi_axes(shape: Shape) -> Floats:
    """Return the two semi-axes of an ellipse or a circle."""
    return np.array(shape.radii or (shape.radius, shape.radius))


def _polygon_distance(corners: Floats, points: Floats) -> Floats:
    """Measure to the nearest side. A point is inside if a ray from it toward +x crosses an odd number of sides."""
    distance, inside = np.full(len(points), np.inf), np.zeros(len(points), bool)
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        side, offset = end - start, points - start
        foot = np.clip(offset @ side / max(side @ side, TINY), 0, 1)
        from_side = offset - foot[:, None] * side
        distance = np.minimum(distance, np.hypot(*from_side.T))

        straddles = (start[1] > points[:, 1]) != (end[1] > points[:, 1])
        leftness = side[0] * offset[:, 1] - side[1] * offset[:, 0]
        inside ^= straddles & (leftness * side[1] > 0)
    return np.where(inside, -distance, distance)


def _rectangle_distance(size: Floats, local: Floats) -> Floats:
    # This runs at every stress sample, and NumPy is several times faster along the points than across two columns.
    beyond_x, beyond_y = (np.abs(local[:, axis]) - size[axis] / 2 for axis in (0, 1))
    if_outside = np.sqrt(np.maximum(beyond_x, 0) ** 2 + np.maximum(beyond_y, 0) ** 2)
    if_inside = np.minimum(np.maximum(beyond_x, beyond_y), 0)
    return if_outside + if_inside


def _ellipse_distance(radii: Floats, local: Floats) -> Floats:
    """Return (ρ - 1) / |∇ρ| with ρ = |x / radii|. That is exact for a circle, and to first order for an ellipse."""
    rho = np.hypot(*(local / radii).T)
    rho_times_slope = np.hypot(*(local / radii**2).T)
    inverse_slope = np.where(rho > _AT_CENTER, rho / np.maximum(rho_times_slope, TINY), radii.min())
    return (rho - 1) * inverse_slope


def _grid_centers(count: Floats, chart: Chart, points: Floats) -> Floats:
    """Tile the chart `count` times each way, and return the (n, 2) centres of the tiles that hold the points."""
    pitch = np.array(chart.size) / count
    tile = np.clip(np.floor(points / pitch), 0, count - 1)
    return (tile + 0.5) * pitch


def distance_from(shape: Shape, points: Floats) -> Floats:
    """Return the (n,) signed distances of (n, 2) points of the plane from any shape but a grid."""
    if shape.kind == "polygon":
        return _polygon_distance(np.array(shape.points), points)
    if shape.kind == "rectangle":
        return _rectangle_distance(np.array(shape.size), in_own_axes(shape, points))
    if shape.radius:  # A circle is measured at every stress sample, and the ellipse's formula takes five times as long.
        x, y = _from_center(shape, points)
        return np.sqrt(x * x + y * y) - shape.radius
    return _ellipse_distance(semi_axes(shape), in_own_axes(shape, points))


def signed_distance(shape: Shape, chart: Chart, points: Floats) -> Floats:
    """Return the (n,) signed distances from any shape, for (n, 2) points of the level set's chart.

    The chart is the rectangle that carries the level set. Its points are mapped to the plane, and measured there.
    """
    images, _ = chart.map(points)
    if shape.kind == "grid":
        centers, _ = chart.map(_grid_centers(np.array(shape.count), chart, points))
        return np.hypot(*(images - centers).T) - shape.radius
    return distance_from(shape, images)
