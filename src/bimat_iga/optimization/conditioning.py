"""Keep the level set from going flat or rough, and symmetric where it has to be."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.domain.chart import Chart
from bimat_iga.domain.shapes import RAMP, sample_grid
from bimat_iga.meshing.border import rim_of, value_rows
from bimat_iga.meshing.contour import sample_contour
from bimat_iga.optimization.mma import Inequalities, joined
from bimat_iga.runtime.arrays import Floats, Ints, Mask, scaled
from bimat_iga.splines.levelset import LevelSet

_WATCHED_PER_SPAN = 3  # points at which specks are watched for, and twice as many along the outline
_APART = 0.5  # knot spans from the interface: farther than a step moves it
_LEAST_VALUE = 0.02  # of |φ| there, an eighth of a well-scaled one. What is lower rises by a tenth of each move
_SPECK_PRICE = 0.1  # of one point, in all that a step can gain: a flat φ must not block a limit
_SPACING = 1 / 8  # knot spans between the contour's samples, from which the distances are taken
_FIDELITY = 1e4  # weight of keeping a span's length of contour, against that of approaching the distance


def mirror_images(shape: tuple[int, ...], symmetry: str) -> Ints:
    """(images, coefficients) where each flat coefficient lies in the design and in each of its mirror images."""
    images = [np.arange(np.prod(shape)).reshape(shape)]
    for name, axis in (("x", -1), ("y", -2)):
        images += [np.flip(image, axis) for image in images if name in symmetry]
    return np.reshape(images, (len(images), -1))


def mirror_matrix(shape: tuple[int, ...], symmetry: str) -> sparse.csr_array:
    """(coefficients, coefficients): takes a flat design to the mean of its mirror images."""
    images = mirror_images(shape, symmetry)
    rows = np.broadcast_to(images[0], images.shape)
    return sparse.csr_array((np.full(images.size, 1 / len(images)), (rows.ravel(), images.ravel())))


def _pieces(solution: Solution) -> tuple[Floats, Ints, Floats]:
    """For each edge of the interface: its start in the chart, its level set, and its length in knot spans."""
    fitted = solution.meshing.fitted
    starts, ends = (fitted.interface_points(np.array([t])) for t in (0.0, 1.0))
    return starts, fitted.contours, np.hypot(*((ends - starts) / fitted.levelsets.each[0].span_size).T)


def interface_mass(solution: Solution) -> Floats:
    """∫ Nᵢ ds over the interface for each flat coefficient, in knot spans."""
    points, sets, lengths = _pieces(solution)
    return lengths @ value_rows(solution.meshing.fitted.levelsets, sets, points)


@lru_cache(maxsize=2)
def _watch_points(chart: Chart, spans: tuple[int, ...]) -> Floats:
    """(n, 2) chart points all over the domain and along its outline."""
    grid = sample_grid(chart, spans, _WATCHED_PER_SPAN)[0]
    rim = rim_of(chart, float(np.divide(chart.size, spans).min()) / (2 * _WATCHED_PER_SPAN))
    return np.r_[grid[chart.outline.contains(chart.map(grid)[0])], rim.in_chart]


def against_specks(solution: Solution, move: float) -> Inequalities:
    """Away from the interface φ keeps its sign in a step of this size, so that no feature appears from nothing."""
    levelsets, (interface, sets, _) = solution.meshing.fitted.levelsets, _pieces(solution)
    parts = []
    for number, levelset in enumerate(levelsets.each):
        points = _watch_points(solution.model.boundary.chart, tuple(levelset.spans))
        values = levelset(points)
        low = np.abs(values) < move + _LEAST_VALUE
        points, values, span = points[low], values[low], levelset.span_size
        apart = KDTree(interface[sets == number] / span).query(points / span, distance_upper_bound=_APART)[0] > _APART
        apart &= levelsets.materials(points) <= number + 1  # A contour is free where a later material covers it.
        rows = scaled(value_rows(levelsets, number, points[apart]), rows=np.sign(values[apart]))
        slack = np.abs(values[apart]) - np.minimum(_LEAST_VALUE, np.abs(values[apart]) + move / 10)
        parts.append(Inequalities(rows, slack, np.full(len(slack), _SPECK_PRICE)))
    return joined(parts, levelsets.coefficients.size)


def _signed_distance(levelset: LevelSet) -> Floats:
    """Coefficients with the level set's signs, which reach 1 at RAMP knot spans from its contour."""
    span = levelset.span_size
    contour = sample_contour(levelset, _SPACING * span.min())
    distance = KDTree(contour / span).query(levelset.greville_points / span, distance_upper_bound=RAMP)[0]
    return np.where(levelset.greville_values < 0, -1, 1) * np.minimum(distance / RAMP, 1)


def toward_distance(solution: Solution, free: Mask) -> Floats:
    """The flat change of the free coefficients that brings φ nearest to a signed distance, and keeps the interface."""
    levelsets, (points, sets, lengths) = solution.meshing.fitted.levelsets, _pieces(solution)
    wanted = np.ravel([_signed_distance(levelset) for levelset in levelsets.each]) - levelsets.coefficients.ravel()
    samples = scaled(value_rows(levelsets, sets, points), rows=(_FIDELITY * lengths) ** 0.5)
    system = samples.T @ samples + sparse.eye_array(len(wanted), format="csc")
    return free * spsolve(sparse.csc_array(system), free * wanted, "MMD_AT_PLUS_A")
