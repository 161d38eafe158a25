"""This module meshes a ring: a NURBS patch of which two opposite sides coincide, along a line called the seam.

The mesher works in the chart, the patch's parameter rectangle, in which the ring is cut open. The seam appears there
twice: as the near side, where the coordinate along `axis` is 0, and as the far side. The level set takes the same
values on both, and the background mesh has the same vertices there. So the mesh is made as for any patch, and at the
end the two sides are sewn together. The splines are C⁰ across the seam, as across an interface.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import sparse_from
from bimat_iga.splines.mesh import Connectivity


@dataclass(frozen=True, eq=False)
class SewnRing:
    """This is the connectivity of a ring, with the map to its control points from those of the open mesh."""

    connectivity: Connectivity
    to_control_points: sparse.coo_array
    """This matrix averages each pair of control points that become one, and copies the others."""


def closed(coefficients: Floats, axis: int | None) -> Floats:
    """Replace the level sets' coefficients on both sides of the seam by their mean, if the chart has a seam.

    The map is linear and symmetric, so it also carries a gradient back.
    """
    if axis is None:
        return coefficients
    array_axis = -1 - axis  # The coefficients are indexed [..., y, x].
    averaged = np.moveaxis(coefficients, array_axis, -1).copy()
    averaged[..., [0, -1]] = averaged[..., [0, -1]].mean(axis=-1, keepdims=True)
    return np.moveaxis(averaged, -1, array_axis)


def match_signs_across_seam(inside: Mask, points: Floats, axis: int | None) -> Mask:
    """Return `inside`, the mask of φ < 0 at (n, 2) vertices, after the far side's take the near side's signs."""
    if axis is None:
        return inside
    along_seam = np.argsort(points[:, 1 - axis])
    across_seam = points[along_seam, axis]
    near = along_seam[across_seam == 0]
    far = along_seam[across_seam == across_seam.max()]
    inside = inside.copy()
    inside[far] = inside[near]
    return inside


def sew(open_mesh: Connectivity, curve_count: int) -> SewnRing:
    """Merge the nodes and the functions of the seam's two sides. These follow the outline's curves in number."""
    near_nodes = _nodes_along(open_mesh, curve_count)
    far_nodes = _nodes_along(open_mesh, curve_count + 1)[::-1]  # The boundary runs the other way there.
    node_count, function_count = open_mesh.to_nodes.shape
    new_node = _redirect(node_count, far_nodes, near_nodes)

    # A node with a single function is that function's control point. The seam's other nodes are means of such nodes.
    single = np.diff(open_mesh.to_nodes.indptr)[near_nodes] == 1
    near_functions = open_mesh.own_functions(near_nodes[single])
    far_functions = open_mesh.own_functions(far_nodes[single])
    merged = _redirect(function_count, far_functions, near_functions)
    _, new_function, multiplicity = np.unique(merged, return_inverse=True, return_counts=True)
    old_function, new_count = np.arange(function_count), len(multiplicity)
    copy_to_old = sparse_from((function_count, new_count), (old_function, new_function, 1.0))
    mean_of_old = sparse_from((new_count, function_count), (new_function, old_function, 1 / multiplicity[new_function]))

    on_outline = open_mesh.boundary_edges < curve_count
    connectivity = replace(
        open_mesh,
        to_nodes=sparse.csr_array(open_mesh.to_nodes @ copy_to_old),
        nodes=new_node[open_mesh.nodes].astype(np.int32),
        boundary=open_mesh.boundary[on_outline],
        boundary_edges=open_mesh.boundary_edges[on_outline],
        hard_points=new_node[open_mesh.hard_points],
        refinements=(mean_of_old, *open_mesh.refinements),
    )
    return SewnRing(connectivity, mean_of_old)


def _nodes_along(mesh: Connectivity, curve: int) -> Ints:
    """List the four Bézier nodes of each element side on one boundary curve, in order along the curve."""
    sides = mesh.chains(mesh.boundary[mesh.boundary_edges == curve])[0]
    return mesh.curve_nodes(sides).ravel()


def _redirect(count: int, old: Ints, new: Ints) -> Ints:
    """Return the numbers 0 to count - 1, with each old[k] replaced by new[k]."""
    numbers = np.arange(count)
    numbers[old] = new
    return numbers
