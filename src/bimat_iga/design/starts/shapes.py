"""Coefficients of the level set for the shapes that a user draws.

The level set is fitted by least squares to the distance from the nearest shape, negative inside
as in equation 1 of Kosta and Amir. Drawing the start from shapes goes beyond the paper.

The fit is made on a grid of samples. With the B-splines' values there as the matrices `basis_x` and `basis_y`,
the (rows, columns) samples of φ are basis_y @ coefficients @ basis_x.T.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from bimat_iga.geometry.chart import Chart
from bimat_iga.geometry.distances import in_own_axes, semi_axes, signed_distance
from bimat_iga.problem.material_names import MATERIALS, number_of
from bimat_iga.problem.shapes import Shape
from bimat_iga.problem.tables.design import Design
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.levelset import basis

RAMP = 3.0
"""A well-scaled level set rises from 0 to 1 over so many knot spans."""
_SAMPLES_PER_SIDE = 400
"""The side with more spans gets about so many samples, which bounds the cost of the fit."""
_SAMPLES_PER_SPAN = 3, 12
"""These are the fewest and the most. Three give at least one sample to each coefficient."""
_FOCUS = 1 / 4
"""The fit's weight halves this many spans from an outline, since only the contour has to be right."""
_FAR_WEIGHT = 0.01
"""This weight remains far from every outline, where the sign still matters."""
_SIGN_SLACK = 0.02
"""Within this many spans of an outline, a sample with the wrong sign is no fault."""
_WRONG_SHARE = 0.1
"""A shape gets a warning if its wrong samples come to this share of its area."""


def sample_grid(chart: Chart, spans: Sequence[int], per_span: int) -> tuple[Floats, Floats, Floats]:
    """Return (rows × columns, 2) chart points, `per_span` of them to a span, and `basis_x` and `basis_y` there."""
    x, y = (np.linspace(0, 1, per_span * n + 1) for n in spans)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) * chart.size
    return points, basis(spans[0], x), basis(spans[1], y)


def normalize(coefficients: Floats) -> Floats:
    """Scale a level set's coefficients into [-1, 1], as steeply as that allows without moving its contour.

    Only the coefficients of spans that hold both signs can move the contour; the rest are clipped.
    """
    by_span = np.lib.stride_tricks.sliding_window_view(coefficients, (4, 4))
    has_both_signs = (by_span.min(axis=(2, 3)) < 0) & (by_span.max(axis=(2, 3)) >= 0)
    scale = np.abs(by_span[has_both_signs] if has_both_signs.any() else coefficients).max()
    return np.clip(coefficients / (scale or 1.0), -1, 1)


def _smooth_distance(shape: Shape, chart: Chart, points: Floats, span: float) -> Floats:
    """Return the points' signed distances from a shape, rounded off inside an ellipse so that a spline can fit them."""
    distance = signed_distance(shape, chart, points)
    if shape.kind in ("polygon", "rectangle"):
        return distance
    radius = semi_axes(shape).min()
    # For a circle the parabola is (r² - radius²) / (2 radius), which has no cone at the centre.
    parabola = distance + distance**2 / (2 * radius)
    # Farther out it would grow too steep, and goes on as the straight line that meets it at the transition.
    transition = min(span, radius)
    line = distance * (1 + transition / (2 * radius))
    return np.where(distance < transition, parabola, line)


def starting_design(design: Design, chart: Chart, names: Sequence[str] = MATERIALS) -> tuple[Floats, list[str]]:
    """Return the coefficients for a design's `values` or `shapes`, and warnings about the fit.

    Each of the named materials has a level set, except the first, which is the background. The coefficients are
    (level sets, rows, columns), or (rows, columns) if there is only one.
    """
    if design.values is not None:
        return np.array(design.values), []
    levelsets, warnings = [], []
    for material in range(1, len(names)):
        shapes: dict[int, Shape] = {}
        erasers = set()
        for index, shape in enumerate(design.shapes):
            number = number_of(shape.material or names[1], names)
            if number == material:
                shapes[index] = shape
            elif number == 0 and shapes:  # A shape of the background erases what was drawn before it.
                shapes[index] = shape
                erasers.add(index)
        coefficients, own_warnings = _fit_shapes(shapes, erasers, design.spans, chart)
        levelsets.append(coefficients)
        warnings += own_warnings
    return np.array(levelsets) if len(levelsets) > 1 else levelsets[0], list(dict.fromkeys(warnings))


def _fit_shapes(
    shapes: dict[int, Shape], erasers: set[int], spans: Sequence[int], chart: Chart
) -> tuple[Floats, list[str]]:
    """Fit one level set to shapes, given by their indices in `design.shapes`. Each adds to those before, or erases."""
    if not shapes:
        return np.ones((spans[1] + 3, spans[0] + 3)), []
    per_span = int(np.clip(_SAMPLES_PER_SIDE // max(spans), *_SAMPLES_PER_SPAN))
    points, basis_x, basis_y = sample_grid(chart, spans, per_span)

    (index, first), *others = shapes.items()
    if not others and first.kind in ("circle", "ellipse") and chart.surface is None:
        coefficients = _exact_ellipse(first, chart.map(points)[0], basis_x, basis_y)
        warnings = [f"design.shapes[{index}] lies outside the domain."] if coefficients.min() > 0 else []
        return normalize(coefficients), warnings

    span = float((np.array(chart.size) / spans).max())
    target, distances = np.full((len(basis_y), len(basis_x)), np.inf), {}
    for index, shape in shapes.items():
        distances[index] = _smooth_distance(shape, chart, points, span).reshape(target.shape)
        target = np.maximum(target, -distances[index]) if index in erasers else np.minimum(target, distances[index])
    coefficients = fit_distance(target, span, basis_x, basis_y)
    return normalize(coefficients), _fit_warnings(basis_y @ coefficients @ basis_x.T, target, distances, span)


def _exact_ellipse(shape: Shape, points: Floats, basis_x: Floats, basis_y: Floats) -> Floats:
    """Return the coefficients of |x / radii|² - 1. It is a quadratic, which the spline holds exactly."""
    quadratic = ((in_own_axes(shape, points) / semi_axes(shape)) ** 2).sum(axis=1) - 1
    return np.linalg.pinv(basis_y) @ quadratic.reshape(len(basis_y), len(basis_x)) @ np.linalg.pinv(basis_x).T


def _fit_warnings(fitted: Floats, target: Floats, distances: dict[int, Floats], span: float) -> list[str]:
    """Warn where the fit's (rows, columns) samples differ from the target, which combines the shapes' distances."""
    has_wrong_sign = ((fitted < 0) != (target < 0)) & (np.abs(target) > _SIGN_SLACK * span)
    warnings = []
    for index, distance in distances.items():
        sets_target = np.abs(distance) == np.abs(target)
        if (has_wrong_sign & sets_target).sum() >= _WRONG_SHARE * (distance < 0).sum():
            warnings.append(
                f"design.shapes[{index}] is too small or too sharp for the knot spans, or lies outside the "
                "domain, so the start differs from it. Raise design.spans."
            )
    if not warnings and _piece_counts(fitted) != _piece_counts(target):
        return ["design.shapes are too close or too thin for the knot spans: some join or part. Raise design.spans."]
    return warnings


def _piece_counts(samples: Floats) -> tuple[int, int]:
    """Count the connected pieces of inclusion and of matrix."""
    _, inclusions = ndimage.label(samples < 0)
    _, matrix_pieces = ndimage.label(samples > 0)
    return inclusions, matrix_pieces


def fit_distance(target: Floats, span: float, basis_x: Floats, basis_y: Floats) -> Floats:
    """Fit coefficients to (rows, columns) samples of a signed distance, by least squares that weigh its zeros most."""
    weights = 1 / (1 + (target / (_FOCUS * span)) ** 2) + _FAR_WEIGHT
    to_samples = sparse.kron(sparse.csr_array(basis_y), sparse.csr_array(basis_x), format="csr")
    weighted = to_samples.T @ sparse.diags_array(weights.ravel())
    fitted = spsolve(sparse.csc_array(weighted @ to_samples), weighted @ target.ravel(), "MMD_AT_PLUS_A")
    return fitted.reshape(basis_y.shape[1], basis_x.shape[1])
