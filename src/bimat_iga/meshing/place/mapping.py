"""This module maps a spline mesh from the chart, the rectangle in which it was made, to the domain.

For most domains that is a shift. For a NURBS patch, control points P that were only mapped would miss the patch by
O(h²). So each element interpolates the patch by a bicubic, whose Bézier points are the targets X of the mesh's nodes.
With T the extraction from control points to nodes, and R an approximate left inverse of T, the points are corrected:

    P ← P + R (X - T P)

That brings the boundary to O(h⁴). This goes beyond Kosta and Amir, whose domain is a rectangle.
"""

import numpy as np
from scipy import sparse

from bimat_iga.geometry.chart import Chart
from bimat_iga.meshing.place.trace import DifferentiableMap
from bimat_iga.runtime.arrays import Floats, Mask, Pullback
from bimat_iga.splines.bezier import FROM_NODES, TO_NODES
from bimat_iga.splines.mesh import Connectivity

_CORRECTIONS = 2  # R only nearly inverts T, so the correction is repeated.
_NEARLY_ONE = 1 - 1e-12


def _left_inverse(to_nodes: sparse.csr_array, used_nodes: Mask) -> sparse.csr_array:
    """Build R, as (functions, nodes), from the marked nodes alone.

    A function with the weight 1 at a node reads its coefficient there. Any other takes the weighted mean of its nodes.
    """
    entries = sparse.coo_array(sparse.diags_array(used_nodes.astype(float)) @ to_nodes)
    is_one = entries.data > _NEARLY_ONE
    function_has_a_one = np.isin(entries.col, entries.col[is_one])
    keep = is_one | ~function_has_a_one
    functions, nodes, weights = entries.col[keep], entries.row[keep], entries.data[keep]
    normalized = weights / np.bincount(functions, weights)[functions]
    return sparse.csr_array((normalized, (functions, nodes)), to_nodes.shape[::-1])


def map_to_domain(chart: Chart, connectivity: Connectivity) -> DifferentiableMap:
    """Return the map of the (control points, 2), which gives their images and its transposed derivative."""

    def shift(points: Floats) -> tuple[Floats, Pullback]:
        return points + chart.origin, lambda gradient: gradient

    if chart.surface is None:
        return shift

    to_nodes, nodes = connectivity.to_nodes, connectivity.nodes
    # This (nodes, elements × 16) matrix adds up what the elements have at each node.
    entries = np.ones(nodes.size), (nodes.ravel(), np.arange(nodes.size))
    add_at_nodes = sparse.csr_array(entries, (to_nodes.shape[0], nodes.size))
    element_counts = add_at_nodes.sum(axis=1)
    from_nodes = _left_inverse(to_nodes, element_counts > 0)
    from_elements = from_nodes @ sparse.diags_array(1 / np.maximum(element_counts, 1)) @ add_at_nodes

    def map_and_correct(points: Floats) -> tuple[Floats, Pullback]:
        mapped, jacobians_at_points = chart.map(points)
        samples = TO_NODES @ (to_nodes @ points)[nodes]  # Each element is sampled on an even 4 × 4 grid.
        images, jacobians_at_samples = chart.map(samples.reshape(-1, 2))
        interpolants = FROM_NODES @ images.reshape(-1, 16, 2)
        target = from_elements @ interpolants.reshape(-1, 2)  # This is R X.
        for _ in range(_CORRECTIONS):
            mapped = mapped + target - from_nodes @ (to_nodes @ mapped)

        def pull_back(by_mapped: Floats) -> Floats:
            """Run the same steps backward. Each `by_x` is the gradient by x."""
            by_target = np.zeros_like(by_mapped)
            for _ in range(_CORRECTIONS):
                by_target += by_mapped
                by_mapped = by_mapped - to_nodes.T @ (from_nodes.T @ by_mapped)
            by_images = FROM_NODES.T @ (from_elements.T @ by_target).reshape(-1, 16, 2)
            by_samples = np.einsum("ni,nij->nj", by_images.reshape(-1, 2), jacobians_at_samples)
            by_bezier_points = (TO_NODES.T @ by_samples.reshape(-1, 16, 2)).reshape(-1, 2)
            through_samples = to_nodes.T @ (add_at_nodes @ by_bezier_points)
            return np.einsum("ni,nij->nj", by_mapped, jacobians_at_points) + through_samples

        return mapped, pull_back

    return map_and_correct
