"""Keep the level set from going flat or rough, and symmetric where it has to be."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from bimat_iga.analysis.solution import Solution
from bimat_iga.domain.shapes import RAMP
from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.levelset import LevelSet

_FIDELITY = 1e4  # weight of keeping a span's length of contour, against that of approaching the distance


def symmetrize(coefficients: Floats, symmetry: str) -> Floats:
    """The mean of an array, laid out like the design in its last two axes, and its mirror images."""
    if "x" in symmetry:
        coefficients = (coefficients + coefficients[..., ::-1]) / 2
    if "y" in symmetry:
        coefficients = (coefficients + coefficients[..., ::-1, :]) / 2
    return coefficients


def interface_chords(solution: Solution) -> Floats:
    """(2, interface edges, 2) where each edge starts and ends, in the chart."""
    fitted = solution.meshing.fitted
    connectivity = fitted.mesh.connectivity
    return fitted.chart_nodes[connectivity.side_nodes(connectivity.interface[:, 0])[:, [0, 3]].T]


def interface_mass(levelset: LevelSet, chords: Floats) -> Floats:
    """∫ Nᵢ ds over the interface for each coefficient, in knot spans."""
    starts, ends = chords
    return levelset.pull_back(
        levelset.stencils((starts + ends) / 2), np.hypot(*((ends - starts) / levelset.span_size).T)
    )


def toward_distance(solution: Solution, chords: Floats) -> Floats:
    """The change that brings φ nearest to a signed distance while it keeps the interface in place.

    Distances count in knot spans, and φ reaches 1 at RAMP of them. Islands that the analysis
    dropped are not kept in place, but sink into their holes.
    """
    fitted = solution.meshing.fitted
    levelset, whole = fitted.levelset, fitted.mesh.connectivity
    coefficients, span = levelset.coefficients, levelset.span_size
    places, inside = levelset.greville_points / span, levelset.greville_values < 0
    interface, ahead = chords
    if solution.body.islands:
        kept = solution.body.elements[whole.interface[:, 0] // 4]
        inside |= ~kept[KDTree(interface / span).query(places)[1]]
        interface, ahead = interface[kept], ahead[kept]
    distance = KDTree(interface / span).query(places, distance_upper_bound=RAMP)[0]
    change = (np.where(inside, -1, 1) * np.minimum(distance / RAMP, 1) - coefficients).ravel()

    indices, weights = levelset.stencils(interface)
    weights *= np.hypot(*((ahead - interface) / span).T)[:, None] ** 0.5
    touched, columns = np.unique(indices, return_inverse=True)
    starts = np.arange(0, weights.size + 1, 16)
    samples = sparse.csr_array((weights.ravel(), columns.ravel(), starts), (len(weights), len(touched)))
    system = samples.T @ samples
    system.data *= _FIDELITY
    system.setdiag(system.diagonal() + 1)
    change[touched] = spsolve(system, change[touched], "MMD_AT_PLUS_A")
    return change.reshape(coefficients.shape)
