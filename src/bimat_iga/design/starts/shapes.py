"""Coefficients of the level set for the shapes that a user draws.

The level set is fitted by least squares to the distance from the nearest shape, negative inside
as in equation 1 of Kosta and Amir. Drawing the start from shapes goes beyond the paper.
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
"""Knot spans over which a well-scaled level set rises from 0 to 1."""
_SAMPLES = 400
"""Samples along the side with more spans, which bounds the cost of the fit."""
_LEAST_DENSITY, _MOST_DENSITY = 3, 12
"""Limits on the samples to a span. Three give at least a sample to each coefficient."""
_FOCUS = 1 / 4
"""The fit's weight halves this many spans from an outline, since only the contour has to be right."""
_FAR_WEIGHT = 0.01
"""The weight that remains far from every outline, where the sign still matters."""
_SIGN_SLACK = 0.02
"""Within this many spans of an outline, a sample with the wrong sign is no fault."""
_WRONG_SHARE = 0.1
"""A shape gets a warning if its wrong samples come to this share of its area."""


def sample_grid(chart: Chart, spans: Sequence[int], density: int) -> tuple[Floats, Floats, Floats]:
    """(rows × columns, 2) chart points, `density` to a span, and the bases along x and along y."""
    x, y = (np.linspace(0, 1, density * n + 1) for n in spans)
    points = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2) * chart.size
    return points, basis(spans[0], x), basis(spans[1], y)


def normalize(coefficients: Floats) -> Floats:
    """The same contour with coefficients in [-1, 1], as steep as that allows.

    Only the coefficients of spans that hold both signs can move the contour; the rest are clipped.
    """
    windows = np.lib.stride_tricks.sliding_window_view(coefficients, (4, 4))
    mixed = (windows.min(axis=(2, 3)) < 0) & (windows.max(axis=(2, 3)) >= 0)
    scale = np.abs(windows[mixed] if mixed.any() else coefficients).max()
    return np.clip(coefficients / (scale or 1.0), -1, 1)


def _outline_bump(shape: Shape, chart: Chart, points: Floats, span: float) -> Floats:
    """The signed distance, rounded off inside a circle or an ellipse so that a spline can fit it."""
    distance = signed_distance(shape, chart, points)
    if shape.kind in ("polygon", "rectangle"):
        return distance
    radius = semi_axes(shape).min()
    # For a circle the parabola is (r² - radius²) / (2 radius), which has no cone at the centre.
    parabola = distance + distance**2 / (2 * radius)
    seam = min(span, radius)
    line = distance * (1 + seam / (2 * radius))
    return np.where(distance < seam, parabola, line)


def starting_design(design: Design, chart: Chart, names: Sequence[str] = MATERIALS) -> tuple[Floats, list[str]]:
    """The starting coefficients for materials of these names, laid out like the design, and warnings about the fit."""
    if design.values is not None:
        return np.array(design.values), []
    holds = [number_of(shape.material or names[1], names) for shape in design.shapes]
    levelsets, warnings = [], []
    for material in range(1, len(names)):
        # A shape of the background clears what was drawn before it.
        first = holds.index(material) if material in holds else len(holds)
        shapes = {k: shape for k, shape in enumerate(design.shapes) if k >= first and holds[k] in (material, 0)}
        coefficients, found = _drawn(shapes, [holds[k] == 0 for k in shapes], design.spans, chart)
        levelsets.append(coefficients)
        warnings += found
    return np.array(levelsets) if len(levelsets) > 1 else levelsets[0], list(dict.fromkeys(warnings))


def _drawn(shapes: dict[int, Shape], clear: list[bool], spans: Sequence[int], chart: Chart) -> tuple[Floats, list[str]]:
    """One level set for the shapes, by their numbers. Each adds to those before it, or else clears them."""
    if not shapes:
        return np.ones((spans[1] + 3, spans[0] + 3)), []
    density = int(np.clip(_SAMPLES // max(spans), _LEAST_DENSITY, _MOST_DENSITY))
    points, along, up = sample_grid(chart, spans, density)

    (number, first), *others = shapes.items()
    if not others and first.kind in ("circle", "ellipse") and chart.surface is None:
        coefficients = _exact_ellipse(first, chart.map(points)[0], along, up)
        warnings = [f"design.shapes[{number}] lies outside the domain."] if coefficients.min() > 0 else []
        return normalize(coefficients), warnings

    span = float((np.array(chart.size) / spans).max())
    bumps = {k: _outline_bump(shape, chart, points, span).reshape(len(up), len(along)) for k, shape in shapes.items()}
    target = np.full((len(up), len(along)), np.inf)
    for bump, clears in zip(bumps.values(), clear, strict=True):
        target = np.maximum(target, -bump) if clears else np.minimum(target, bump)
    coefficients = fit_distance(target, span, along, up)
    return normalize(coefficients), _fit_warnings(up @ coefficients @ along.T, target, bumps, span)


def _exact_ellipse(shape: Shape, points: Floats, along: Floats, up: Floats) -> Floats:
    """The coefficients of |x / radii|² - 1. It is a quadratic, which the spline holds exactly."""
    quadratic = ((in_own_axes(shape, points) / semi_axes(shape)) ** 2).sum(axis=1) - 1
    return np.linalg.pinv(up) @ quadratic.reshape(len(up), len(along)) @ np.linalg.pinv(along).T


def _fit_warnings(fitted: Floats, target: Floats, bumps: dict[int, Floats], span: float) -> list[str]:
    """Where the (rows, columns) samples of the fit differ from the target, which is made of the shapes' bumps."""
    wrong = ((fitted < 0) != (target < 0)) & (np.abs(target) > _SIGN_SLACK * span)
    warnings = [
        f"design.shapes[{index}] is too small or too sharp for the knot spans, or lies outside the "
        "domain, so the start differs from it. Raise design.spans."
        for index, bump in bumps.items()
        if (wrong & (np.abs(bump) == np.abs(target))).sum() >= _WRONG_SHARE * (bump < 0).sum()
    ]
    if not warnings and _piece_counts(fitted) != _piece_counts(target):
        return ["design.shapes are too close or too thin for the knot spans: some join or part. Raise design.spans."]
    return warnings


def _piece_counts(samples: Floats) -> tuple[int, int]:
    """The numbers of connected pieces of inclusion and of matrix."""
    _, inclusions = ndimage.label(samples < 0)
    _, matrix_pieces = ndimage.label(samples > 0)
    return inclusions, matrix_pieces


def fit_distance(target: Floats, span: float, along: Floats, up: Floats) -> Floats:
    """Coefficients that fit (rows, columns) samples of a signed distance in least squares, best near its zeros."""
    weights = 1 / (1 + (target / (_FOCUS * span)) ** 2) + _FAR_WEIGHT
    matrix = sparse.kron(sparse.csr_array(up), sparse.csr_array(along), format="csr")
    weighted = matrix.T @ sparse.diags_array(weights.ravel())
    fitted = spsolve(sparse.csc_array(weighted @ matrix), weighted @ target.ravel(), "MMD_AT_PLUS_A")
    return fitted.reshape(up.shape[1], along.shape[1])
