"""The shapes in which the stress is ignored, such as those of `stress.ignore`, as a signed distance field.

A true maximum simply leaves out what lies inside the shapes. A p-norm must not jump when a Gauss point crosses a
shape's rim, so there the stress fades out smoothly, over a narrow band just inside the rim. A point's clearance is its
distance from the shapes in widths of that band, and is negative inside. `size` is always the size of the whole part.
"""

from collections.abc import Sequence
from functools import partial
from itertools import groupby

import numpy as np
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.symbols import field
from bimat_iga.geometry.distances import distance_from
from bimat_iga.problem.shapes import Shape
from bimat_iga.runtime.arrays import Floats

_BAND = 0.01
"""The band's width is this fraction of the part's size. That is about an element, so the Gauss points resolve it."""
_BAND_OF_SHAPE = 1 / 8
"""The band takes at most this fraction of a shape's least width, so that its middle is wholly ignored."""
_FEW_CIRCLES = 8
"""Among more circles of one radius than this, a k-d tree finds the nearest faster than a loop."""
_DIFFERENCE = 1e-7
"""The step of the central differences is this fraction of the part's size."""

_RAMP = ufl.min_value(ufl.max_value(1 + field("clearance"), 0), 1)
COUNTED = _RAMP**3 * (10 - 15 * _RAMP + 6 * _RAMP**2)
"""The weight of a point is 1 outside the shapes and 0 deep inside them, with two continuous derivatives."""


def least_width(shape: Shape) -> float:
    """Return the lesser width of a rectangle, an ellipse or a circle, or of the box around a polygon."""
    if shape.points:
        return float(np.ptp(shape.points, axis=0).min())
    return float(np.min(shape.size or 2 * np.array(shape.radii or shape.radius)))


def _band(shape: Shape, size: float) -> float:
    """Return the width of the band over which a shape fades out."""
    return min(_BAND * size, _BAND_OF_SHAPE * least_width(shape) or _BAND * size)


def clearance(shapes: Sequence[Shape], size: float, points: Floats) -> Floats:
    """Return the (...,) clearances of (..., 2) points."""
    flat, least = points.reshape(-1, 2), np.full(points.size // 2, np.inf)
    for radius, alike in groupby(shapes, key=lambda shape: shape.radius):
        group = list(alike)
        if radius and len(group) > _FEW_CIRCLES:  # such as one around each singular point
            nearest, _ = KDTree([circle.center for circle in group]).query(flat)
            least = np.minimum(least, (nearest - radius) / _band(group[0], size))
            continue
        for shape in group:
            least = np.minimum(least, distance_from(shape, flat) / _band(shape, size))
    return least.reshape(points.shape[:-1])


def clearance_slope(shapes: Sequence[Shape], size: float, points: Floats) -> Floats:
    """Return the (..., 2) gradient of the clearance at (..., 2) points, by central differences."""
    steps = _DIFFERENCE * size * np.eye(2)
    rises = [clearance(shapes, size, points + step) - clearance(shapes, size, points - step) for step in steps]
    return np.stack(rises, axis=-1) / (2 * _DIFFERENCE * size)


def _pull_back(shapes: Sequence[Shape], size: float, batch: ElementBatch, of_clearance: Floats) -> Floats:
    """Turn an (n, 16, 1) gradient by the nodes' clearances into an (n, 16, 2) gradient by their positions."""
    gradient, in_band = np.zeros((len(batch), 16, 2)), of_clearance.any(axis=(1, 2))
    gradient[in_band] = of_clearance[in_band] * clearance_slope(shapes, size, batch[in_band].net("x"))
    return gradient


def with_clearance(solution: Solution, batch: ElementBatch, shapes: Sequence[Shape]) -> ElementBatch:
    """Add the field "clearance" to a batch. The clearances of the nodes serve as its Bézier coefficients."""
    size = solution.outline.size
    points = solution.mesh.node_points
    used = np.zeros(len(points), bool)
    used[batch.nodes] = True
    at_nodes = np.zeros((len(points), 1))
    at_nodes[used, 0] = clearance(shapes, size, points[used])
    return batch.with_fields(clearance=at_nodes).following(clearance=partial(_pull_back, shapes, size))
