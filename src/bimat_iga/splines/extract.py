"""This module builds the blended cubic spline space on a mesh of quads, as a Bézier extraction matrix.

It gives the mechanical model of Kosta and Amir (section 2.2.2) its functions. The blending goes beyond the paper.
A node is a Bézier point, counted once for all the elements that share it. Each half-edge h names four of the 16 nodes
of its quad:

    .    .    .    .        V  origin[h], the node of its vertex
    .    .    .    .        a  near_origin[h], shared with the twin, for which it is b
    .    I    .    .        b  near_target[h]
    V -- a -- b -> .        I  inner[h]

In the bulk each vertex has a C² bicubic B-spline. Those alone give only first-order stresses beside a crease, which is
an edge on the interface or the boundary. So the space also has nodal functions, which each belong to one node:

  - the four inner nodes of a blended element, which touches a crease, a hard point or an extraordinary point;
  - the two inner nodes of each crease;
  - each vertex that the spline interpolates (a sharp one), and each hard point that may move (a floating one);
  - the node beside the centre of a fan, on each edge that must keep its direction there.

The B-splines are truncated to zero at those nodes. The extraction is then a product of two matrices. The first gives
the primary nodes, which are the inner nodes and those with a nodal function. The second makes every other node a mean
of primary ones, and that is what makes the space smooth there.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import TURNS
from bimat_iga.splines.control import ControlMesh, Triplets, sparse_from

Blending = Literal["full", "creases", "corners"]
"""The blending chooses the elements that get nodal functions. It changes the space, and not the geometry.

"creases" has none at extraordinary points, where the stress then converges more slowly. On a truss's mesh of one level
it keeps three fifths of the unknowns. "corners" blends only at hard points and junctions, keeps fewer still, and serves
integrals over the whole part alone.
"""


@dataclass(frozen=True, eq=False)
class Space:
    """A spline space is given by its functions' Bézier coefficients. Neighbouring elements share their common nodes."""

    to_nodes: sparse.csr_array
    """The (nodes, functions) extraction matrix holds each function's coefficient at each node."""
    nodes: Ints
    """Row e of this (elements, 16) table lists the nodes of element e. A corner's node has its vertex's number."""
    faces: Ints
    """Element e is the face faces[e] of the finest control mesh. A coarser element has -1."""
    materials: Ints
    """Element e has the material materials[e]."""
    placement: sparse.coo_array
    """This (functions, vertices) matrix gives the control points from the vertices' positions. If the space uses
    several levels, the coarser levels' vertices come first."""
    spline_vertices: Ints
    """The first functions are the B-splines of these vertices, which are numbered as the placement's columns."""


@dataclass(frozen=True, eq=False)
class _Nodes:
    """The nodes are numbered with one for each vertex, then two for each edge, and then one for each half-edge."""

    near_origin: Ints  # This array and the next two run over the half-edges, as in the module's diagram.
    near_target: Ints
    inner: Ints
    on_creases: Ints  # These nodes lie beside the starts of `mesh.both_ways(mesh.creases)`.
    on_fans: Ints  # These nodes lie beside the starts of `mesh.fan_edges`.
    count: int


@dataclass(frozen=True, eq=False)
class _Functions:
    """The functions are numbered kind by kind. Each `at_` array holds the numbers of one kind of nodal function."""

    bulk: Ints  # The inner nodes of these half-edges come from the vertices' B-splines.
    blended: Ints  # The inner nodes of these half-edges have nodal functions.
    spline_vertices: Ints  # These vertices lie on an element of the bulk, and vertex k of them has the function k.
    at_blended: Ints
    at_creases: Ints
    at_floating: Ints
    at_sharp: Ints
    at_fans: Ints
    count: int


def extract(mesh: ControlMesh, blending: Blending = "full") -> Space:
    """Build the blended spline space on a mesh of quads."""
    nodes = _number_nodes(mesh)
    functions = _number_functions(mesh, blending)
    to_primary = _primary_nodes(mesh, nodes, functions)
    return Space(
        to_nodes=_averaging(mesh, nodes).tocsr() @ to_primary.tocsr(),
        nodes=_element_nodes(mesh, nodes),
        faces=np.arange(len(mesh.sizes)),
        materials=mesh.materials,
        placement=_placement(mesh, functions),
        spline_vertices=functions.spline_vertices,
    )


def _number_nodes(mesh: ControlMesh) -> _Nodes:
    half_edges = np.arange(len(mesh.origin))
    # An edge's two nodes are numbered in the direction of its half-edge with the higher number.
    is_forward = half_edges > mesh.twin
    first_on_edge = mesh.vertex_count + 2 * mesh.edge
    near_origin = np.where(is_forward, first_on_edge, first_on_edge + 1)
    near_target = np.where(is_forward, first_on_edge + 1, first_on_edge)
    first_inner = mesh.vertex_count + 2 * mesh.edge_count
    return _Nodes(
        near_origin=near_origin,
        near_target=near_target,
        inner=first_inner + half_edges,
        on_creases=np.concatenate([near_origin[mesh.creases], near_target[mesh.creases]]),
        on_fans=near_origin[mesh.fan_edges],
        count=first_inner + len(half_edges),
    )


def _element_nodes(mesh: ControlMesh, nodes: _Nodes) -> Ints:
    """Return the (elements, 16) nodes. Half-edge 4 e + k names the points 0, 1, 2 and 5 of quad e, rotated k times."""
    table = np.empty((len(mesh.sizes), 16), np.int32)
    for side, rotated in enumerate(TURNS):
        table[:, rotated[0]] = mesh.origin[side::4]
        table[:, rotated[1]] = nodes.near_origin[side::4]
        table[:, rotated[2]] = nodes.near_target[side::4]
        table[:, rotated[5]] = nodes.inner[side::4]
    return table


def _number_functions(mesh: ControlMesh, blending: Blending) -> _Functions:
    blend_at = {"full": mesh.irregular, "creases": ~mesh.smooth, "corners": mesh.sharp}[blending].copy()
    blend_at[mesh.floating] = True
    blended_faces = mesh.faces_at(blend_at)
    blended = np.flatnonzero(blended_faces[mesh.face])
    bulk = np.flatnonzero(~blended_faces[mesh.face])
    spline_vertices = np.flatnonzero(mesh.vertices_of(~blended_faces))

    nodal_counts = {
        "at_blended": len(blended),
        "at_creases": 2 * len(mesh.creases),
        "at_floating": len(mesh.floating),
        "at_sharp": int(mesh.sharp.sum()),
        "at_fans": len(mesh.fan_edges),
    }
    numbers, total = {}, len(spline_vertices)
    for kind, count in nodal_counts.items():
        numbers[kind] = np.arange(total, total + count)
        total += count
    return _Functions(bulk, blended, spline_vertices, count=total, **numbers)


def _inner_point_rule(
    mesh: ControlMesh, half_edges: Ints, rows: Ints, column_of: Ints, divisor: Floats | int = 1
) -> list[Triplets]:
    """Return the matrix entries that give each half-edge's inner Bézier point from the four vertices of its quad.

    The weights are those of a uniform bicubic B-spline. Vertex v goes into the column column_of[v].
    """
    ahead, behind = mesh.next[half_edges], mesh.previous[half_edges]
    opposite = mesh.next[ahead]
    weights = (half_edges, 4 / 9), (ahead, 2 / 9), (behind, 2 / 9), (opposite, 1 / 9)
    return [(rows, column_of[mesh.origin[corner]], weight / divisor) for corner, weight in weights]


def _primary_nodes(mesh: ControlMesh, nodes: _Nodes, functions: _Functions) -> sparse.coo_array:
    """Build the (nodes, functions) matrix that gives the primary nodes. The rows of the other nodes are empty."""
    function_of_vertex = np.zeros(mesh.vertex_count, int)
    function_of_vertex[functions.spline_vertices] = np.arange(len(functions.spline_vertices))
    return sparse_from(
        (nodes.count, functions.count),
        *_inner_point_rule(mesh, functions.bulk, nodes.inner[functions.bulk], function_of_vertex),
        (nodes.inner[functions.blended], functions.at_blended, 1.0),
        (nodes.on_creases, functions.at_creases, 1.0),
        (mesh.floating, functions.at_floating, 1.0),
        (np.flatnonzero(mesh.sharp), functions.at_sharp, 1.0),
        (nodes.on_fans, functions.at_fans, 1.0),
    )


def _averaging(mesh: ControlMesh, nodes: _Nodes) -> sparse.coo_array:
    """Build the (nodes, nodes) matrix that keeps the primary nodes, and makes every other node a mean of them."""
    primary = np.concatenate([nodes.inner, nodes.on_creases, mesh.floating, np.flatnonzero(mesh.sharp), nodes.on_fans])

    # A node on an edge lies midway between the inner nodes on its two sides.
    off_creases = mesh.off_creases
    on_edges = np.concatenate([nodes.near_origin[off_creases], nodes.near_target[off_creases]])
    beside = np.concatenate([nodes.inner[off_creases], nodes.inner[mesh.next[off_creases]]])
    if len(nodes.on_fans):
        off_fans = ~np.isin(on_edges, nodes.on_fans)
        on_edges, beside = on_edges[off_fans], beside[off_fans]
    edge_means = on_edges, beside, 1 / 2

    # A vertex off the creases is the mean of the inner nodes around it.
    averaged = mesh.smooth.copy()
    averaged[mesh.floating] = False
    outgoing = np.flatnonzero(averaged[mesh.origin])
    center = mesh.origin[outgoing]
    vertex_means = center, nodes.inner[outgoing], 1 / mesh.valence[center]

    # A vertex on a crease lies midway between the two nodes beside it on the crease, unless it is sharp.
    on_crease, _ = mesh.both_ways(mesh.creases)
    not_sharp = ~mesh.sharp[on_crease]
    crease_means = on_crease[not_sharp], nodes.on_creases[not_sharp], 1 / 2
    return sparse_from((nodes.count, nodes.count), (primary, primary, 1.0), edge_means, vertex_means, crease_means)


def _placement(mesh: ControlMesh, functions: _Functions) -> sparse.coo_array:
    """Build the (functions, vertices) matrix that puts each control point where the B-splines alone put its node."""
    vertices = np.arange(mesh.vertex_count)
    near, far = mesh.both_ways(mesh.creases)
    # The control point of a floating vertex is the mean of the inner points around it.
    floating = mesh.floating[mesh.smooth[mesh.floating]]
    outgoing = np.flatnonzero(np.isin(mesh.origin, floating))
    center = mesh.origin[outgoing]
    at_center = functions.at_floating[np.searchsorted(mesh.floating, center)]
    return sparse_from(
        (functions.count, mesh.vertex_count),
        (np.arange(len(functions.spline_vertices)), functions.spline_vertices, 1.0),
        *_inner_point_rule(mesh, functions.blended, functions.at_blended, vertices),
        (functions.at_creases, near, 2 / 3),
        (functions.at_creases, far, 1 / 3),
        (functions.at_sharp, np.flatnonzero(mesh.sharp), 1.0),
        (functions.at_fans, mesh.origin[mesh.fan_edges], 2 / 3),
        (functions.at_fans, mesh.target[mesh.fan_edges], 1 / 3),
        *_inner_point_rule(mesh, outgoing, at_center, vertices, divisor=mesh.valence[center]),
    )
