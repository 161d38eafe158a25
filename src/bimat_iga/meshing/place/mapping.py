"""The stage that takes the control points from the chart to the domain.

Control points P that were only mapped would miss a NURBS patch by O(h²). So each element interpolates the patch by a
cubic. With T the extraction and R a map back from the nodes, the points move toward the nodes X of those cubics:

    P ← P + R (X - T P)

That brings the boundary to O(h⁴). This goes beyond Kosta and Amir, whose domain is a rectangle.
"""

import numpy as np
from scipy import sparse

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.place.trace import Stage
from bimat_iga.runtime.arrays import Floats, Pullback
from bimat_iga.splines.bezier import FROM_NODES, TO_NODES
from bimat_iga.splines.mesh import Connectivity

_CORRECTIONS = 2
"""R only nearly inverts T, so the step is repeated."""
_WHOLE = 1 - 1e-12
"""A function whose weight at a node is 1, to rounding, owns that node."""


def _reader(to_nodes: sparse.csr_array, used: Floats) -> sparse.csr_array:
    """(functions, nodes): R, which reads a function's coefficient at a node that it owns, or else averages.

    `used`, (nodes,), is 1 at those that belong to an element and 0 at the others.
    """
    weights = sparse.coo_array(sparse.diags_array(used) @ to_nodes)
    owns = weights.data > _WHOLE
    keep = owns | ~np.isin(weights.col, weights.col[owns])
    functions, nodes, kept = weights.col[keep], weights.row[keep], weights.data[keep]
    shares = kept / np.bincount(functions, kept)[functions]
    return sparse.csr_array((shares, (functions, nodes)), to_nodes.shape[::-1])


def mapper(chart: Chart, connectivity: Connectivity) -> Stage:
    """The stage for (control points, 2). Without a patch it is a shift."""
    if chart.surface is None:
        return lambda points: (points + chart.origin, lambda gradient: gradient)
    to_nodes, nodes = connectivity.to_nodes, connectivity.nodes
    # (nodes, elements × 16): adds up what the elements have at each node.
    entries = np.ones(nodes.size), (nodes.ravel(), np.arange(nodes.size))
    add_at_nodes = sparse.csr_array(entries, (to_nodes.shape[0], nodes.size))
    element_counts = add_at_nodes.sum(axis=1)
    read = _reader(to_nodes, (element_counts > 0) * 1.0)
    read_elements = read @ sparse.diags_array(1 / np.maximum(element_counts, 1)) @ add_at_nodes

    def stage(points: Floats) -> tuple[Floats, Pullback]:
        mapped, slopes_at_points = chart.map(points)
        samples = TO_NODES @ (to_nodes @ points)[nodes]
        images, slopes_at_samples = chart.map(samples.reshape(-1, 2))
        interpolants = FROM_NODES @ images.reshape(-1, 16, 2)
        target = read_elements @ interpolants.reshape(-1, 2)
        for _ in range(_CORRECTIONS):
            mapped = mapped + target - read @ (to_nodes @ mapped)

        def pull_back(gradient: Floats) -> Floats:
            of_target = np.zeros_like(gradient)
            for _ in range(_CORRECTIONS):
                of_target += gradient
                gradient = gradient - to_nodes.T @ (read.T @ gradient)
            of_images = FROM_NODES.T @ (read_elements.T @ of_target).reshape(-1, 16, 2)
            of_samples = np.einsum("ni,nij->nj", of_images.reshape(-1, 2), slopes_at_samples)
            of_nets = (TO_NODES.T @ of_samples.reshape(-1, 16, 2)).reshape(-1, 2)
            return np.einsum("ni,nij->nj", gradient, slopes_at_points) + to_nodes.T @ (add_at_nodes @ of_nets)

        return mapped, pull_back

    return stage
