"""The ends of interface curves that reach the boundary.

Subdivision gives a curve no curvature at its ends. That costs an order of accuracy just where a
symmetry model has its largest stress, so the curvature is carried on to the end instead.
"""

import numpy as np
from scipy import sparse

from bimat_iga.splines.control import sparse_from
from bimat_iga.splines.mesh import Connectivity

_DECAY = np.sqrt(3) - 2  # ratio of successive curvatures in a cubic spline that is zero at its knots
_EDGES = 10


def end_correction(connectivity: Connectivity, vertices: int, columns: int) -> sparse.coo_array:
    """(control points, columns): the change that gives each open curve a not-a-knot end.

    It acts on points of which the last `vertices` are the finest control mesh's, and it leaves
    the curve's points at the knots where they are.
    """
    to_nodes = connectivity.to_nodes
    terms = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
    for chain in connectivity.chains(connectivity.interface[:, 1]):
        nodes = connectivity.side_nodes(chain)[:, :4]
        if len(chain) < 4 or nodes[0, 0] == nodes[-1, 3]:
            continue
        for walk in (nodes[:_EDGES], nodes[::-1, ::-1][:_EDGES]):
            curvature = np.array([2, -5, 4, -1]) / (1 - _DECAY) ** 2
            shape = -np.outer(_DECAY ** np.arange(len(walk)), [2 + _DECAY, 1 + 2 * _DECAY]) / 18
            shape[-1, 1] = 0
            functions = to_nodes.indices[to_nodes.indptr[walk[:, 1:3].ravel()]]
            polygon = columns - vertices + walk[:4, 0]
            terms.append(
                (np.repeat(functions, 4), np.tile(polygon, len(functions)), np.outer(shape, curvature).ravel())
            )
    return sparse_from((to_nodes.shape[1], columns), *terms)
