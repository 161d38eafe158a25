"""Keep the level set from going flat or rough, and symmetric where it has to be."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.domain.shapes import RAMP
from bimat_iga.meshing.widths import value_rows
from bimat_iga.runtime.arrays import Floats, Ints

_FIDELITY = 1e4  # weight of keeping a span's length of contour, against that of approaching the distance


def symmetrize(coefficients: Floats, symmetry: str) -> Floats:
    """The mean of an array, laid out like the design in its last two axes, and its mirror images."""
    if "x" in symmetry:
        coefficients = (coefficients + coefficients[..., ::-1]) / 2
    if "y" in symmetry:
        coefficients = (coefficients + coefficients[..., ::-1, :]) / 2
    return coefficients


def mirror_images(shape: tuple[int, ...], symmetry: str) -> Ints:
    """(images, coefficients) where each flat coefficient lies in the design and in each of its mirror images."""
    images = [np.arange(np.prod(shape)).reshape(shape)]
    for name, axis in (("x", -1), ("y", -2)):
        images += [np.flip(image, axis) for image in images if name in symmetry]
    return np.reshape(images, (len(images), -1))


def mirror_matrix(shape: tuple[int, ...], symmetry: str) -> sparse.csr_array:
    """`symmetrize` for a flat design."""
    images = mirror_images(shape, symmetry)
    rows = np.broadcast_to(images[0], images.shape)
    return sparse.csr_array((np.full(images.size, 1 / len(images)), (rows.ravel(), images.ravel())))


def _chords(solution: Solution) -> Floats:
    """(2, interface edges, 2) where each edge starts and ends, in the chart."""
    fitted = solution.meshing.fitted
    connectivity = fitted.mesh.connectivity
    return fitted.chart_nodes[connectivity.side_nodes(connectivity.interface[:, 0])[:, [0, 3]].T]


def interface_mass(solution: Solution) -> Floats:
    """∫ Nᵢ ds over the interface for each flat coefficient, in knot spans."""
    levelset, (starts, ends) = solution.meshing.fitted.levelset, _chords(solution)
    lengths = np.hypot(*((ends - starts) / levelset.span_size).T)
    return lengths @ value_rows(levelset, (starts + ends) / 2)


def toward_distance(solution: Solution) -> Floats:
    """The flat change that brings φ nearest to a signed distance while it keeps the interface in place.

    Distances count in knot spans, and φ reaches 1 at RAMP of them.
    """
    levelset, (interface, ahead) = solution.meshing.fitted.levelset, _chords(solution)
    coefficients, span = levelset.coefficients, levelset.span_size
    if not len(interface):
        return np.zeros(coefficients.size)
    distance = KDTree(interface / span).query(levelset.greville_points / span, distance_upper_bound=RAMP)[0]
    signs = np.where(levelset.greville_values < 0, -1, 1)
    change = (signs * np.minimum(distance / RAMP, 1) - coefficients).ravel()

    samples = sparse.diags_array(np.hypot(*((ahead - interface) / span).T) ** 0.5) @ value_rows(levelset, interface)
    system = _FIDELITY * (samples.T @ samples) + sparse.eye_array(len(change))
    return spsolve(sparse.csc_array(system), change, "MMD_AT_PLUS_A")
