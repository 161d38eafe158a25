"""Keep the level set from going flat or rough, and symmetric where it has to be."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from bimat_iga.arrays import Floats
from bimat_iga.geometry.levelset import LevelSet, basis, greville
from bimat_iga.geometry.shapes import RAMP

_FIDELITY = 3e3  # weight of keeping the contour, against that of approaching the distance


def symmetrize(coefficients: Floats, symmetry: str) -> Floats:
    """The mean of an array, laid out like the design in its last two axes, and its mirror images."""
    if "x" in symmetry:
        coefficients = (coefficients + coefficients[..., ::-1]) / 2
    if "y" in symmetry:
        coefficients = (coefficients + coefficients[..., ::-1, :]) / 2
    return coefficients


def toward_distance(levelset: LevelSet, interface: Floats) -> Floats:
    """The change that brings φ nearest to a signed distance while it keeps the (n, 2) points zeros.

    Distances count in knot spans, and φ reaches 1 at RAMP of them.
    """
    coefficients, span = levelset.coefficients, levelset.span_size
    along, up = (basis(int(n), greville(int(n))) for n in levelset.spans)
    distance = KDTree(interface / span).query(levelset.greville_points / span, distance_upper_bound=RAMP)[0]
    target = np.where(up @ coefficients @ along.T < 0, -1, 1) * np.minimum(distance / RAMP, 1)
    change = (target - coefficients).ravel()

    indices, weights = levelset.stencils(interface)
    touched, columns = np.unique(indices, return_inverse=True)
    rows = sparse.csr_array((weights.ravel(), columns.ravel(), np.arange(0, indices.size + 1, 16)))
    system = _FIDELITY * (rows.T @ rows) + sparse.eye_array(len(touched))
    change[touched] = spsolve(sparse.csc_array(system), change[touched], "MMD_AT_PLUS_A")
    return change.reshape(coefficients.shape)
