"""The seam of a closed patch, whose opposite sides coincide: a ring, which its chart shows cut open.

The level set takes the same values on both lips of the cut, and the lattice has the same vertices
there. So the mesh is made in the chart as for any patch, and at the end its lips are sewn together.
The splines are continuous across the seam, as across an interface.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import sparse_from
from bimat_iga.splines.mesh import Connectivity


@dataclass(frozen=True, eq=False)
class Sewn:
    connectivity: Connectivity
    to_control_points: sparse.coo_array
    """From the control points of the open mesh. Those that become one are averaged."""


def closed(coefficients: Floats, axis: int | None) -> Floats:
    """The first and the last coefficients along the chart's axis, averaged. This map is its own pull-back."""
    if axis is None:
        return coefficients
    along_last = np.moveaxis(coefficients, -1 - axis, -1).copy()
    along_last[..., [0, -1]] = along_last[..., [0, -1]].mean(axis=-1, keepdims=True)
    return np.moveaxis(along_last, -1, -1 - axis)


def alike_on_lips(inside: Mask, places: Floats, axis: int | None) -> Mask:
    """The signs of a lattice's vertices at these (n, 2) places, with those on the far lip taken from the near one."""
    if axis is None:
        return inside
    order = np.argsort(places[:, 1 - axis])
    across = places[order, axis]
    inside = inside.copy()
    inside[order[across == across.max()]] = inside[order[across == 0]]
    return inside


def sewn(open_mesh: Connectivity, curve_count: int) -> Sewn:
    """Join the two lips, which the boundary numbers as the two curves after the outline's own."""
    near, far = (open_mesh.chains(open_mesh.boundary[open_mesh.boundary_edges == curve_count + k])[0] for k in (0, 1))
    kept_nodes, lost_nodes = open_mesh.curve_nodes(near).ravel(), open_mesh.curve_nodes(far).ravel()[::-1]
    node_count, function_count = open_mesh.to_nodes.shape
    new_node = _merged(node_count, kept_nodes, lost_nodes)

    # A node with one function is that function's control point. The others on a lip are means of such nodes.
    primary = np.diff(open_mesh.to_nodes.indptr)[kept_nodes] == 1
    kept, lost = (open_mesh.own_functions(nodes[primary]) for nodes in (kept_nodes, lost_nodes))
    _, new_function, parts = np.unique(_merged(function_count, kept, lost), return_inverse=True, return_counts=True)
    old = np.arange(function_count)

    on_rim = open_mesh.boundary_edges < curve_count
    connectivity = replace(
        open_mesh,
        to_nodes=sparse.csr_array(open_mesh.to_nodes @ sparse_from((len(old), len(parts)), (old, new_function, 1.0))),
        nodes=new_node[open_mesh.nodes].astype(np.int32),
        boundary=open_mesh.boundary[on_rim],
        boundary_edges=open_mesh.boundary_edges[on_rim],
        hard_points=new_node[open_mesh.hard_points],
    )
    return Sewn(connectivity, sparse_from((len(parts), len(old)), (new_function, old, 1 / parts[new_function])))


def _merged(count: int, kept: Ints, lost: Ints) -> Ints:
    """(count,) each number itself, or for a lost one the one that is kept in its place."""
    numbers = np.arange(count)
    numbers[lost] = kept
    return numbers
