"""Coefficients of the level set for the shapes that a user draws."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from bimat_iga.domain.chart import Chart
from bimat_iga.problem.design import Design
from bimat_iga.problem.shapes import Shape
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.levelset import basis

RAMP = 3.0
"""Knot spans over which a well-scaled level set rises from 0 to 1."""


def _local(shape: Shape, points: Floats) -> Floats:
    """Points in the frame of a shape's own axes."""
    c, s = np.cos(np.radians(shape.angle)), np.sin(np.radians(shape.angle))
    return (points - np.array(shape.center)) @ np.array([[c, -s], [s, c]])


def _radii(shape: Shape) -> Floats:
    return np.array(shape.radii or (shape.radius, shape.radius))


def _polygon_distance(corners: Floats, points: Floats) -> Floats:
    distance, inside = np.full(len(points), np.inf), np.zeros(len(points), bool)
    for start, end in zip(corners, np.roll(corners, -1, axis=0), strict=True):
        side, offset = end - start, points - start
        foot = np.clip(offset @ side / max(side @ side, 1e-300), 0, 1)
        distance = np.minimum(distance, np.hypot(*(offset - foot[:, None] * side).T))
        straddles = (start[1] > points[:, 1]) != (end[1] > points[:, 1])
        inside ^= straddles & ((side[0] * offset[:, 1] - side[1] * offset[:, 0]) * side[1] > 0)
    return np.where(inside, -distance, distance)


def signed_distance(shape: Shape, chart: Chart, points: Floats) -> Floats:
    """(n,) distance of chart points from the shape's outline, negative inside; near it for an ellipse."""
    images = chart.map(points)[0]
    if shape.kind == "grid":
        count = np.array(shape.count)
        pitch = np.array(chart.size) / count
        centers = (np.clip(np.floor(points / pitch), 0, count - 1) + 0.5) * pitch
        return np.hypot(*(images - chart.map(centers)[0]).T) - shape.radius
    if shape.kind == "polygon":
        return _polygon_distance(np.array(shape.points), images)
    local = _local(shape, images)
    if shape.kind == "rectangle":
        beyond = np.abs(local) - np.array(shape.size) / 2
        return np.hypot(*np.maximum(beyond, 0).T) + np.minimum(beyond.max(axis=1), 0)
    radii = _radii(shape)
    scaled, steepness = np.hypot(*(local / radii).T), np.hypot(*(local / radii**2).T)
    return (scaled - 1) * np.where(scaled > 1e-12, scaled / np.maximum(steepness, 1e-300), radii.min())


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
    radius = _radii(shape).min()
    return np.where(
        distance < min(span, radius),
        distance + distance**2 / (2 * radius),
        distance * (1 + min(span, radius) / (2 * radius)),
    )


def starting_design(design: Design, chart: Chart) -> tuple[Floats, list[str]]:
    """The (spans in y + 3, spans in x + 3) starting coefficients, and warnings about the fit."""
    if design.values is not None:
        return np.array(design.values), []
    if not design.shapes:
        return np.ones((design.spans[1] + 3, design.spans[0] + 3)), []
    points, along, up = sample_grid(chart, design.spans, int(np.clip(400 // max(design.spans), 3, 12)))
    grid, span = (len(up), len(along)), float((np.array(chart.size) / design.spans).max())
    to_x, to_y = np.linalg.pinv(along), np.linalg.pinv(up)
    first = design.shapes[0]
    if len(design.shapes) == 1 and first.kind in ("circle", "ellipse") and chart.surface is None:
        quadratic = ((_local(first, points) / _radii(first)) ** 2).sum(axis=1) - 1
        coefficients = to_y @ quadratic.reshape(grid) @ to_x.T
        outside = coefficients.min() > 0
        return normalize(coefficients), ["design.shapes[0] lies outside the domain."] * bool(outside)

    bumps = [_outline_bump(shape, chart, points, span).reshape(grid) for shape in design.shapes]
    target = np.min(bumps, axis=0)
    coefficients = _weighted_fit(target, 1 / (1 + (4 * target / span) ** 2) + 0.01, along, up)
    fitted = up @ coefficients @ along.T
    wrong = ((fitted < 0) != (target < 0)) & (np.abs(target) > 0.02 * span)
    owner = np.argmin(bumps, axis=0)
    warnings = [
        f"design.shapes[{index}] is too small or too sharp for the knot spans, or lies outside the "
        "domain, so the start differs from it. Raise design.spans."
        for index, bump in enumerate(bumps)
        if (wrong & (owner == index)).sum() >= 0.1 * (bump < 0).sum()
    ]
    if not warnings and any(ndimage.label(s * fitted < 0)[1] != ndimage.label(s * target < 0)[1] for s in (1, -1)):
        warnings = [
            "design.shapes are too close or too thin for the knot spans: some join or part. Raise design.spans."
        ]
    return normalize(coefficients), warnings


def _weighted_fit(target: Floats, weights: Floats, along: Floats, up: Floats) -> Floats:
    """Coefficients that fit (rows, columns) samples in weighted least squares."""
    matrix = sparse.kron(sparse.csr_array(up), sparse.csr_array(along), format="csr")
    weighted = matrix.T @ sparse.diags_array(weights.ravel())
    fitted = spsolve(sparse.csc_array(weighted @ matrix), weighted @ target.ravel(), "MMD_AT_PLUS_A")
    return fitted.reshape(up.shape[1], along.shape[1])
