"""This module corrects the ends of interface curves, where they reach the boundary or a junction of three materials.

Subdivision gives a curve no curvature at its ends, like a natural spline. That costs an order of accuracy just where a
symmetry model has its largest stress, so the curvature is extrapolated to the end. This goes beyond Kosta and Amir.

The correction is a cubic spline that is zero at every knot. Its second derivatives at the knots
are then M, r M, r² M, … from the end inward, with r = √3 - 2. M is chosen so that the corrected
curve's first three second derivatives lie on a line: the not-a-knot condition.
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats
from bimat_iga.splines.control import Triplets, sparse_from
from bimat_iga.splines.mesh import Connectivity

_DECAY = np.sqrt(3) - 2  # This is r, the ratio of successive second derivatives in the correction.
_EDGES = 10  # The correction stops after this many edges, where it has decayed to two millionths.
_END_CURVATURE = np.array([2, -5, 4, -1]) / (1 - _DECAY) ** 2
"""These weights give M from the first four vertices, by extrapolating their two second differences to the end."""


def end_correction(connectivity: Connectivity, vertices: int, columns: int) -> sparse.coo_array:
    """Build the (control points, columns) matrix from the vertices' positions to the correction of all open curves.

    It acts on `columns` points, of which the last `vertices` are those of the finest control mesh. It moves only the
    two inner Bézier points of each edge, so the curve's points at the knots stay where they are. A curve of fewer than
    four edges is too short to tell its curvature, and is left as it is.
    """
    first_vertex = columns - vertices
    terms: list[Triplets] = [(np.empty(0, int), np.empty(0, int), 0.0)]
    for chain in connectivity.chains(connectivity.interface[:, 1]):
        nodes = connectivity.curve_nodes(chain)  # (edges, 4) Bézier nodes
        closed = nodes[0, 0] == nodes[-1, -1]
        if closed or len(chain) < len(_END_CURVATURE):
            continue
        reversed_nodes = nodes[::-1, ::-1]
        for from_end in (nodes[:_EDGES], reversed_nodes[:_EDGES]):
            inner_points = connectivity.own_functions(from_end[:, 1:3].ravel())
            first_four = first_vertex + from_end[:4, 0]  # A corner's node has its vertex's number.
            weights = np.outer(_unit_correction(len(from_end)), _END_CURVATURE)
            terms.append((np.repeat(inner_points, 4), np.tile(first_four, len(inner_points)), weights.ravel()))
    return sparse_from((connectivity.to_nodes.shape[1], columns), *terms)


def _unit_correction(edges: int) -> Floats:
    """Return the (edges, 2) values of the correction for M = 1, at the two inner Bézier points of each edge.

    A cubic that is zero at both ends, with second derivatives a and b there, has the inner points
    -(2 a + b) / 18 and -(a + 2 b) / 18.
    """
    at_knots = _DECAY ** np.arange(edges)
    inner = -np.outer(at_knots, [2 + _DECAY, 1 + 2 * _DECAY]) / 18
    inner[-1, 1] = 0  # This leaves no kink where the correction stops.
    return inner
