"""Bézier extraction: from a mesh of quads to the blended cubic spline space on it.

This gives the mechanical model of Kosta and Amir (section 2.2.2) its functions. The blending goes beyond the paper.

In the bulk the unknowns belong to vertices, and the space is that of C² bicubic B-splines.
Those alone give first-order stresses beside a crease. So an element that touches the interface,
the boundary or an extraordinary point owns its four inner Bézier points, each crease edge owns
its two, and the vertex functions are truncated there. The spoke of a fan owns the one at its hub.
A mesh that only steers a run can do with fewer such elements; see `Blending`.

Each half-edge h names four of its quad's 16 nodes:

    .    .    .    .        V  origin[h], the node of its vertex
    .    .    .    .        a  near_origin[h], shared with the twin, for which it is b
    .    I    .    .        b  near_target[h]
    V -- a -- b -> .        I  inner[h]

The inner nodes, and the nodes that have a function of their own, are primary. Every other node is
a mean of primary ones, which is what makes the space smooth there.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import TURNS
from bimat_iga.splines.control import ControlMesh, Term, sparse_from

Blending = Literal["full", "creases", "corners"]
"""Where elements own their inner points. The geometry is the same with each.

On a mesh of one level, "creases" leaves three fifths of the unknowns. It does without those at extraordinary points,
where the stress then converges more slowly. "corners" leaves two fifths, and serves integrals over the part alone.
"""


@dataclass(frozen=True, eq=False)
class Space:
    """A spline space. Neighbouring elements share the Bézier nodes on their common side."""

    to_nodes: sparse.csr_array
    """(nodes, functions): the Bézier coefficients of every function."""
    nodes: Ints
    """(elements, 16) the nodes of each element. A corner's node has its vertex's number."""
    faces: Ints
    """(elements,) the face of the finest control mesh, or -1 for a coarser element."""
    materials: Ints
    """(elements,)."""
    placement: sparse.coo_array
    """(functions, vertices): the control points that give the mesh its shape. Its columns are the
    vertices of the finest level, after those of the coarser levels that the space uses."""
    carriers: Ints
    """The vertices, as columns of the placement, whose B-splines are the first functions."""


@dataclass(frozen=True, eq=False)
class _Nodes:
    """The node numbers of the diagram: one per vertex, then two per edge, then one per half-edge."""

    near_origin: Ints
    near_target: Ints
    inner: Ints
    on_creases: Ints
    """The node beside each start in `mesh.both_ways(mesh.creases)`."""
    on_fans: Ints
    """The node beside the hub on each of `mesh.fan_spokes`."""
    count: int


@dataclass(frozen=True, eq=False)
class _Functions:
    """Which functions the space has, and the numbers of each kind."""

    bulk: Ints
    """The half-edges whose inner node comes from the vertices' B-splines."""
    owned: Ints
    """The half-edges whose inner node has a function of its own."""
    carriers: Ints
    """The vertices that have a B-spline: those on an element of the bulk."""
    of_vertex: Ints
    """(vertices,) the function of each carrier."""
    of_owned: Ints
    of_crease_nodes: Ints
    of_loose: Ints
    of_sharp: Ints
    of_fans: Ints
    count: int


def extract(mesh: ControlMesh, blending: Blending = "full") -> Space:
    """The blended space on a mesh of quads."""
    nodes = _number_nodes(mesh)
    functions = _number_functions(mesh, blending)
    to_primary = _primary_nodes(mesh, nodes, functions)
    return Space(
        to_nodes=_averaging(mesh, nodes).tocsr() @ to_primary.tocsr(),
        nodes=_element_nodes(mesh, nodes),
        faces=np.arange(len(mesh.sizes)),
        materials=mesh.materials,
        placement=_placement(mesh, functions),
        carriers=functions.carriers,
    )


def _number_nodes(mesh: ControlMesh) -> _Nodes:
    half_edges = np.arange(len(mesh.origin))
    is_leading = half_edges > mesh.twin
    first_on_edge = mesh.vertex_count + 2 * mesh.edge
    near_origin = first_on_edge + ~is_leading
    near_target = first_on_edge + is_leading
    first_inner = mesh.vertex_count + 2 * len(mesh.leading)
    return _Nodes(
        near_origin=near_origin,
        near_target=near_target,
        inner=first_inner + half_edges,
        on_creases=np.concatenate([near_origin[mesh.creases], near_target[mesh.creases]]),
        on_fans=near_origin[mesh.fan_spokes],
        count=first_inner + len(half_edges),
    )


def _element_nodes(mesh: ControlMesh, nodes: _Nodes) -> Ints:
    """(elements, 16). Side k of quad e is half-edge 4 e + k, and names the points 0, 1, 2 and 5 of the turned quad."""
    table = np.empty((len(mesh.sizes), 16), np.int32)
    for side, turned in enumerate(TURNS):
        table[:, turned[0]] = mesh.origin[side::4]
        table[:, turned[1]] = nodes.near_origin[side::4]
        table[:, turned[2]] = nodes.near_target[side::4]
        table[:, turned[5]] = nodes.inner[side::4]
    return table


def _number_functions(mesh: ControlMesh, blending: Blending) -> _Functions:
    blended = {"full": mesh.irregular, "creases": ~mesh.smooth, "corners": mesh.sharp}[blending].copy()
    blended[mesh.loose] = True
    owning = mesh.faces_at(blended)
    owned = np.flatnonzero(owning[mesh.face])
    carriers = np.flatnonzero(mesh.vertices_of(~owning))

    sharp_count, fan_count = int(mesh.sharp.sum()), len(mesh.fan_spokes)
    counts = [len(carriers), len(owned), 2 * len(mesh.creases), len(mesh.loose), sharp_count, fan_count]
    numbers = np.split(np.arange(sum(counts)), np.cumsum(counts[:-1]))
    of_carriers, of_owned, of_crease_nodes, of_loose, of_sharp, of_fans = numbers
    of_vertex = np.zeros(mesh.vertex_count, int)
    of_vertex[carriers] = of_carriers
    bulk = np.flatnonzero(~owning[mesh.face])
    return _Functions(
        bulk, owned, carriers, of_vertex, of_owned, of_crease_nodes, of_loose, of_sharp, of_fans, sum(counts)
    )


def _inner_terms(
    mesh: ControlMesh, half_edges: Ints, rows: Ints, column_of: Ints, divisor: Floats | int = 1
) -> list[Term]:
    """The inner Bézier point of each half-edge, from the four vertices of its quad, by the B-spline's rule."""
    ahead, behind = mesh.next[half_edges], mesh.previous[half_edges]
    weights = (half_edges, 4 / 9), (ahead, 2 / 9), (behind, 2 / 9), (mesh.next[ahead], 1 / 9)
    return [(rows, column_of[mesh.origin[corner]], weight / divisor) for corner, weight in weights]


def _primary_nodes(mesh: ControlMesh, nodes: _Nodes, functions: _Functions) -> sparse.coo_array:
    """(nodes, functions): the rows of the primary nodes, which come straight from the functions."""
    return sparse_from(
        (nodes.count, functions.count),
        *_inner_terms(mesh, functions.bulk, nodes.inner[functions.bulk], functions.of_vertex),
        (nodes.inner[functions.owned], functions.of_owned, 1.0),
        (nodes.on_creases, functions.of_crease_nodes, 1.0),
        (mesh.loose, functions.of_loose, 1.0),
        (np.flatnonzero(mesh.sharp), functions.of_sharp, 1.0),
        (nodes.on_fans, functions.of_fans, 1.0),
    )


def _averaging(mesh: ControlMesh, nodes: _Nodes) -> sparse.coo_array:
    """(nodes, nodes): every node from the primary ones."""
    primary = np.concatenate([nodes.inner, nodes.on_creases, mesh.loose, np.flatnonzero(mesh.sharp), nodes.on_fans])
    off_creases = mesh.off_creases
    on_edges = np.concatenate([nodes.near_origin[off_creases], nodes.near_target[off_creases]])
    beside = np.concatenate([nodes.inner[off_creases], nodes.inner[mesh.next[off_creases]]])
    if len(nodes.on_fans):
        blended = ~np.isin(on_edges, nodes.on_fans)
        on_edges, beside = on_edges[blended], beside[blended]
    averaged = mesh.smooth.copy()
    averaged[mesh.loose] = False
    spokes = np.flatnonzero(averaged[mesh.origin])
    hub = mesh.origin[spokes]
    on_crease, _ = mesh.both_ways(mesh.creases)
    rounded = ~mesh.sharp[on_crease]
    return sparse_from(
        (nodes.count, nodes.count),
        (primary, primary, 1.0),
        # A node on an edge lies midway between the inner nodes on its two sides.
        (on_edges, beside, 1 / 2),
        # A vertex lies amid the inner nodes around it, or on a crease between its two nodes there.
        (hub, nodes.inner[spokes], 1 / mesh.valence[hub]),
        (on_crease[rounded], nodes.on_creases[rounded], 1 / 2),
    )


def _placement(mesh: ControlMesh, functions: _Functions) -> sparse.coo_array:
    """(functions, vertices): each control point goes where the vertices' B-splines would put its node."""
    vertices = np.arange(mesh.vertex_count)
    near, far = mesh.both_ways(mesh.creases)
    # A loose vertex's point is the mean of the inner points around it.
    spokes = np.flatnonzero(np.isin(mesh.origin, mesh.loose[mesh.smooth[mesh.loose]]))
    hub = mesh.origin[spokes]
    of_hub = functions.of_loose[np.searchsorted(mesh.loose, hub)]
    return sparse_from(
        (functions.count, mesh.vertex_count),
        (functions.of_vertex[functions.carriers], functions.carriers, 1.0),
        *_inner_terms(mesh, functions.owned, functions.of_owned, vertices),
        (functions.of_crease_nodes, near, 2 / 3),
        (functions.of_crease_nodes, far, 1 / 3),
        (functions.of_sharp, np.flatnonzero(mesh.sharp), 1.0),
        (functions.of_fans, mesh.origin[mesh.fan_spokes], 2 / 3),
        (functions.of_fans, mesh.target[mesh.fan_spokes], 1 / 3),
        *_inner_terms(mesh, spokes, of_hub, vertices, divisor=mesh.valence[hub]),
    )
