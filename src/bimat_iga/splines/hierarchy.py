"""This module refines locally, by truncated hierarchical splines over the levels of Catmull-Clark subdivision.

On the last two levels a face is split only within two rings of the interface, the boundary or an extraordinary point.
That is the rule of Kosta and Amir (section 2.2.2): two levels at the interface and the boundary, one beside them, none
elsewhere. Any levels before those are uniform, and widen the refined band, so that the bulk converges too.

The space is built as a subspace of the finest level's. A face that is not split stays one coarse element. The finer
vertices around it are tied: they are no unknowns, but follow from the coarser ones by subdivision. A node is a Bézier
point, counted once for all the elements that share it.
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.splines.bezier import CORNERS, TURNS
from bimat_iga.splines.control import ControlMesh, Triplets, sparse_from
from bimat_iga.splines.extract import Space, extract

_LOCAL_LEVELS = 2  # The paper has two levels of h-refinement.
_ROUNDING = 1e-12  # A Bézier coefficient below this is what rounding left of terms that cancel.
_CORNER_BLOCK = np.array([0, 1, 4, 5])  # These two by two Bézier points lie at an element's first corner.


def extract_locally(levels: list[ControlMesh], subdivisions: list[sparse.coo_array]) -> Space:
    """Build the locally refined space. subdivisions[k] takes the points of levels[k] to those of levels[k + 1]."""
    fine = extract(levels[-1])
    depth = len(subdivisions)
    active = np.ones(len(levels[0].sizes), bool)  # A face is active if its parent was split.
    # to_vertices gives the values at the current level's vertices from the unknowns of all levels so far.
    to_vertices = sparse.eye_array(levels[0].vertex_count, format="csr")
    # The fine nodes keep their numbers, and the nodes of the coarse elements follow, level by level.
    from_fine_nodes = [sparse.eye_array(fine.to_nodes.shape[0], format="csr")]
    coarse_nodes, coarse_materials = [], []
    for level, subdivision in enumerate(subdivisions):
        mesh = levels[level]
        split = active & _faces_to_split(mesh, level, depth)
        unsplit = np.flatnonzero(active & ~split)

        first_node = sum(block.shape[0] for block in from_fine_nodes)
        coarse_nodes.append(_number_coarse_nodes(mesh, unsplit, first_node))
        coarse_materials.append(mesh.materials[unsplit])
        from_fine_nodes.append(_coarse_from_fine_nodes(mesh, unsplit, depth - level, fine))

        active = split[mesh.face]  # Half-edge h becomes face h of the next level.
        to_vertices = _next_level(to_vertices, subdivision, levels[level + 1], active)

    to_fine_functions, placement = _hierarchical_functions(fine, to_vertices)
    to_fine_nodes = fine.to_nodes @ to_fine_functions
    to_nodes = sparse.csr_array(sparse.vstack(from_fine_nodes, format="csr") @ to_fine_nodes)
    to_nodes.data[np.abs(to_nodes.data) < _ROUNDING] = 0
    to_nodes.eliminate_zeros()
    used = np.unique(to_nodes.indices)  # Truncation leaves nothing of the other functions.

    finest = np.flatnonzero(active)
    coarse_count = sum(len(nodes) for nodes in coarse_nodes)
    return Space(
        to_nodes=to_nodes[:, used],
        nodes=np.concatenate([fine.nodes[finest], *coarse_nodes], dtype=np.int32),
        faces=np.concatenate([finest, np.full(coarse_count, -1)]),
        materials=np.concatenate([fine.materials[finest], *coarse_materials]),
        placement=placement[used].tocoo(),
        spline_vertices=used[used < to_vertices.shape[1]],
    )


def local_refinements(subdivisions: list[sparse.coo_array]) -> list[sparse.coo_array]:
    """Return the matrices, finest first, whose product takes the coarsest vertices to those of all levels at once.

    The first starts from the last uniform level. The levels below that have no functions, so their rows are empty.
    """
    uniform_levels = max(len(subdivisions) - _LOCAL_LEVELS, 0)
    uniform, local = subdivisions[:uniform_levels], subdivisions[uniform_levels:]
    count = local[0].shape[1]
    to_levels = [sparse.coo_array((subdivision.shape[1], count)) for subdivision in uniform]
    to_levels.append(sparse.eye_array(count))
    for subdivision in local:
        to_levels.append(subdivision @ to_levels[-1])
    return [sparse.vstack(to_levels, format="coo"), *uniform[::-1]]


def _faces_to_split(mesh: ControlMesh, level: int, depth: int) -> Mask:
    """Mark the faces that are split on this level, when there are `depth` subdivisions in all."""
    uniform_levels = max(depth - _LOCAL_LEVELS, 0)
    if level < uniform_levels:
        return np.ones(len(mesh.sizes), bool)
    return mesh.faces_at(mesh.widen(mesh.irregular, rings=2**uniform_levels))


def _number_coarse_nodes(mesh: ControlMesh, faces: Ints, first_node: int) -> Ints:
    """Number the (faces, 16) nodes of unsplit quads. The node at a corner keeps its vertex's number."""
    nodes = first_node + np.arange(16 * len(faces)).reshape(-1, 16)
    nodes[:, CORNERS] = mesh.origin[mesh.first[faces, None] + np.arange(4)]
    return nodes


def _coarse_from_fine_nodes(mesh: ControlMesh, faces: Ints, depth: int, fine: Space) -> sparse.coo_array:
    """Build the (16 × faces, fine nodes) matrix that gives unsplit quads' Bézier points from their descendants'.

    The descendant in a corner, `depth` levels down, is the same polynomial on a square m = 2^depth times smaller. So
    along each direction, its points b give the quad's points B₀ = b₀ and B₁ = b₀ + m (b₁ - b₀):

        b₀ b₁ . .|
        B₀          B₁          B₂          B₃
    """
    m = 2.0**depth
    one_way = np.array([[1, 0], [1 - m, m]])
    stretch = np.kron(one_way, one_way)
    first_rows = 16 * np.arange(len(faces))
    terms: list[Triplets] = []
    for corner, rotated in enumerate(TURNS):
        descendants = (mesh.first[faces] + corner) * 4 ** (depth - 1)
        for coarse_point, fine_point in zip(*np.nonzero(stretch), strict=True):
            rows = first_rows + rotated[_CORNER_BLOCK[coarse_point]]
            columns = fine.nodes[descendants, _CORNER_BLOCK[fine_point]]
            terms.append((rows, columns, stretch[coarse_point, fine_point]))
    return sparse_from((16 * len(faces), fine.to_nodes.shape[0]), *terms)


def _next_level(
    to_vertices: sparse.csr_array, subdivision: sparse.coo_array, finer: ControlMesh, active: Mask
) -> sparse.csr_array:
    """Extend `to_vertices` to the finer level, as (finer vertices, vertices of all levels so far).

    A finer vertex is an unknown of its own if its whole support was split. The others are tied.
    """
    tied = finer.widen(finer.vertices_of(~active), rings=1)
    inherited = sparse.diags_array(tied.astype(float)) @ subdivision @ to_vertices
    own = sparse.diags_array((~tied).astype(float))
    return sparse.hstack([inherited, own], format="csr")


def _hierarchical_functions(fine: Space, to_vertices: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the matrices from hierarchical coefficients to fine ones, and from all vertices to control points.

    The hierarchical functions are the B-splines of every level's vertices, and then the fine space's functions that
    belong to a single node.
    """
    finest_vertices, all_vertices = to_vertices.shape
    spline_count = len(fine.spline_vertices)
    nodal_count = fine.to_nodes.shape[1] - spline_count
    to_fine = sparse.block_diag([to_vertices[fine.spline_vertices], sparse.eye_array(nodal_count)], format="csr")

    # A B-spline's control point is its vertex. That of a nodal function is placed from the finest vertices alone.
    from_coarser = sparse.csr_array((nodal_count, all_vertices - finest_vertices))
    from_finest = fine.placement.tocsr()[spline_count:]
    nodal_placement = sparse.hstack([from_coarser, from_finest])
    return to_fine, sparse.vstack([sparse.eye_array(all_vertices), nodal_placement], format="csr")
