"""The shapes of `stress.ignore`, as a field that tells how far outside them each point is.

A true maximum simply leaves out what lies inside. A p-norm must not jump when a Gauss point crosses a shape's rim, so
there the stress fades out smoothly, over a narrow band just inside the rim.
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

_BAND = 0.01  # of the part's size: about an element, so that the Gauss points resolve it
_BAND_OF_SHAPE = 1 / 8  # of a small shape's least width, so that its middle half is ignored whole
_FEW_CIRCLES = 8  # of one radius: for more, a tree finds the nearest faster than a loop
_DIFFERENCE = 1e-7  # of the part's size

_LEFT = ufl.min_value(ufl.max_value(1 + field("clearance"), 0), 1)
COUNTED = _LEFT**3 * (10 - 15 * _LEFT + 6 * _LEFT**2)
"""1 outside the shapes and 0 deep inside them, with two continuous derivatives."""


def _band(shape: Shape, size: float) -> float:
    if shape.points:
        return min(_BAND * size, _BAND_OF_SHAPE * np.ptp(shape.points, axis=0).min() or _BAND * size)
    widths = shape.size or 2 * np.array(shape.radii or shape.radius)
    return min(_BAND * size, _BAND_OF_SHAPE * np.min(widths))


def clearance(shapes: Sequence[Shape], size: float, points: Floats) -> Floats:
    """(...,) the distance of (..., 2) points from the shapes, in widths of their bands; negative inside."""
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
    """(..., 2) its gradient."""
    steps = _DIFFERENCE * size * np.eye(2)
    rises = [clearance(shapes, size, points + step) - clearance(shapes, size, points - step) for step in steps]
    return np.stack(rises, axis=-1) / (2 * _DIFFERENCE * size)


def _pull_back(shapes: Sequence[Shape], size: float, batch: ElementBatch, of_clearance: Floats) -> Floats:
    gradient, in_band = np.zeros((len(batch), 16, 2)), of_clearance.any(axis=(1, 2))
    gradient[in_band] = of_clearance[in_band] * clearance_slope(shapes, size, batch[in_band].net("x"))
    return gradient


def with_clearance(solution: Solution, batch: ElementBatch, shapes: Sequence[Shape]) -> ElementBatch:
    """The batch with the field that `COUNTED` reads. Its Bézier coefficients are its values at the nodes."""
    size = solution.outline.size
    at_nodes, used = np.zeros((len(solution.mesh.node_points), 1)), np.zeros(len(solution.mesh.node_points), bool)
    used[batch.nodes] = True
    at_nodes[used, 0] = clearance(shapes, size, solution.mesh.node_points[used])
    return batch.with_fields(clearance=at_nodes).following(clearance=partial(_pull_back, shapes, size))
