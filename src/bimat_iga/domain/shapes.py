"""Coefficients of the level set for the shapes that a user draws.

The level set is fitted by least squares to the distance from the nearest shape, negative inside
as in equation 1 of Kosta and Amir. Drawing the start from shapes goes beyond the paper.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import spsolve

from bimat_iga.domain.chart import Chart
from bimat_iga.problem.design import Design
from bimat_iga.problem.material_names import MATERIALS, number_of
from bimat_iga.problem.shapes import Shape
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.bezier import TINY
from bimat_iga.splines.levelset import basis

RAMP = 3.0
"""Knot spans over which a well-scaled level set rises from 0 to 1."""
_AT_CENTER = 1e-12
"""Within this share of its radii of an ellipse's centre, the distance formula is 0 / 0."""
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


def _local(shape: Shape, points: Floats) -> Floats:
    """Points in the frame of a shape's own axes."""
    c, s = np.cos(np.radians(shape.angle)), np.sin(np.radians(shape.angle))
    return (points - np.array(shape.center)) @ np.array([[c, -s], [s, c]])


def _radii(shape: Shape) -> Floats:
    """(2,) the semi-axes of an ellipse or a circle."""
    return np.array(shape.radii or (shape.radius, shape.radius))


def _polygon_distance(corners: Floats, points: Floats) -> Floats:
    """A point is inside if a ray from it toward +x crosses an odd number of sides."""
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
    beyond_sides = np.abs(local) - size / 2
    if_outside = np.hypot(*np.maximum(beyond_sides, 0).T)
    if_inside = np.minimum(beyond_sides.max(axis=1), 0)
    return if_outside + if_inside


def _ellipse_distance(radii: Floats, local: Floats) -> Floats:
    """(ρ - 1) / |∇ρ| with ρ = |x / radii|: exact for a circle, and to first order for an ellipse."""
    rho = np.hypot(*(local / radii).T)
    rho_times_slope = np.hypot(*(local / radii**2).T)
    inverse_slope = np.where(rho > _AT_CENTER, rho / np.maximum(rho_times_slope, TINY), radii.min())
    return (rho - 1) * inverse_slope


def _grid_centers(count: Floats, chart: Chart, points: Floats) -> Floats:
    """(n, 2) the centre of the tile that holds each point, when the chart is tiled `count` times each way."""
    pitch = np.array(chart.size) / count
    tile = np.clip(np.floor(points / pitch), 0, count - 1)
    return (tile + 0.5) * pitch


def distance_from(shape: Shape, points: Floats) -> Floats:
    """(n,) signed distance of points of the domain from any shape but a grid."""
    if shape.kind == "polygon":
        return _polygon_distance(np.array(shape.points), points)
    if shape.kind == "rectangle":
        return _rectangle_distance(np.array(shape.size), _local(shape, points))
    if shape.radius:  # It is asked at every sample of the stress, and an ellipse's takes five times as long.
        offsets = points - shape.center
        return np.sqrt(np.einsum("ni,ni->n", offsets, offsets)) - shape.radius
    return _ellipse_distance(_radii(shape), _local(shape, points))


def signed_distance(shape: Shape, chart: Chart, points: Floats) -> Floats:
    """(n,) distance of chart points from the shape's outline, negative inside; near it for an ellipse."""
    images, _ = chart.map(points)
    if shape.kind == "grid":
        centers, _ = chart.map(_grid_centers(np.array(shape.count), chart, points))
        return np.hypot(*(images - centers).T) - shape.radius
    return distance_from(shape, images)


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
    quadratic = ((_local(shape, points) / _radii(shape)) ** 2).sum(axis=1) - 1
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
