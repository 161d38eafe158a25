"""Local refinement: truncated hierarchical splines over the subdivision levels.

On the last two levels a face is split only within two rings of the interface, the boundary or an
extraordinary point. That is the rule of Kosta and Amir (section 2.2.2): two levels at the interface
and the boundary, one beside them, none elsewhere. Any levels before those are uniform and add
rings, so that the bulk converges too.

The space is a subspace of the finest level's. A face that is not split stays one element, and the
finer vertices around it are tied: they follow the coarser ones by subdivision.
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.splines.bezier import CORNERS, TURNS
from bimat_iga.splines.control import ControlMesh, Term, sparse_from
from bimat_iga.splines.extract import Space, extract

_LOCAL_LEVELS = 2
"""The paper's two levels of h-refinement."""
_ROUNDING = 1e-12
"""A Bézier coefficient below this is what rounding left of terms that cancel."""
_CORNER_BLOCK = np.array([0, 1, 4, 5])
"""The two by two Bézier points at an element's first corner."""


def extract_locally(levels: list[ControlMesh], subdivisions: list[sparse.coo_array]) -> Space:
    """The subspace of the finest level's blended space that is fine only where it has to be."""
    fine = extract(levels[-1])
    depth = len(subdivisions)
    present = np.ones(len(levels[0].sizes), bool)  # the level's faces whose parents were split
    to_vertices = sparse.eye_array(levels[0].vertex_count, format="csr")
    # The fine nodes keep their numbers, and those of the coarser elements follow.
    from_fine_nodes = [sparse.eye_array(fine.to_nodes.shape[0], format="csr")]
    coarse_nodes, coarse_materials = [], []
    for level, subdivision in enumerate(subdivisions):
        mesh = levels[level]
        split = present & _faces_to_split(mesh, level, depth)
        whole = np.flatnonzero(present & ~split)

        first_node = sum(block.shape[0] for block in from_fine_nodes)
        coarse_nodes.append(_number_coarse_nodes(mesh, whole, first_node))
        coarse_materials.append(mesh.materials[whole])
        from_fine_nodes.append(_coarse_elements(mesh, whole, depth - level, fine))

        present = split[mesh.face]  # half-edge h becomes face h of the next level
        to_vertices = _next_level(to_vertices, subdivision, levels[level + 1], present)

    to_fine_functions, placement = _functions(fine, to_vertices)
    to_fine_nodes = fine.to_nodes @ to_fine_functions
    to_nodes = sparse.csr_array(sparse.vstack(from_fine_nodes, format="csr") @ to_fine_nodes)
    to_nodes.data[np.abs(to_nodes.data) < _ROUNDING] = 0
    to_nodes.eliminate_zeros()
    used = np.unique(to_nodes.indices)  # truncation leaves nothing of the other functions

    finest = np.flatnonzero(present)
    coarse_count = sum(len(nodes) for nodes in coarse_nodes)
    return Space(
        to_nodes=to_nodes[:, used],
        nodes=np.concatenate([fine.nodes[finest], *coarse_nodes], dtype=np.int32),
        faces=np.concatenate([finest, np.full(coarse_count, -1)]),
        materials=np.concatenate([fine.materials[finest], *coarse_materials]),
        placement=placement[used].tocoo(),
        carriers=used[used < to_vertices.shape[1]],
    )


def _faces_to_split(mesh: ControlMesh, level: int, depth: int) -> Mask:
    """(faces,) those that the rule splits on this level, of `depth` subdivisions in all."""
    uniform_levels = max(depth - _LOCAL_LEVELS, 0)
    if level < uniform_levels:
        return np.ones(len(mesh.sizes), bool)
    return mesh.faces_at(mesh.widen(mesh.irregular, rings=2**uniform_levels))


def _number_coarse_nodes(mesh: ControlMesh, faces: Ints, first_node: int) -> Ints:
    """(faces, 16) new nodes for unsplit quads. A corner's node keeps its vertex's number."""
    nodes = first_node + np.arange(16 * len(faces)).reshape(-1, 16)
    nodes[:, CORNERS] = mesh.origin[mesh.first[faces, None] + np.arange(4)]
    return nodes


def _coarse_elements(mesh: ControlMesh, faces: Ints, depth: int, fine: Space) -> sparse.coo_array:
    """(16 faces, fine nodes): Bézier points of unsplit quads, from their descendants `depth` levels down.

    The descendant in a corner is the same polynomial on a square m = 2^depth times smaller, so
    along each direction B₀ = b₀ and B₁ = b₀ + m (b₁ - b₀):

        b₀ b₁ . .|
        B₀          B₁          B₂          B₃
    """
    m = 2.0**depth
    one_way = np.array([[1, 0], [1 - m, m]])
    stretch = np.kron(one_way, one_way)
    first_rows = 16 * np.arange(len(faces))
    terms: list[Term] = []
    for corner, turned in enumerate(TURNS):
        descendants = (mesh.first[faces] + corner) * 4 ** (depth - 1)
        for large, small in zip(*np.nonzero(stretch), strict=True):
            rows = first_rows + turned[_CORNER_BLOCK[large]]
            columns = fine.nodes[descendants, _CORNER_BLOCK[small]]
            terms.append((rows, columns, stretch[large, small]))
    return sparse_from((16 * len(faces), fine.to_nodes.shape[0]), *terms)


def _next_level(
    to_vertices: sparse.csr_array, subdivision: sparse.coo_array, finer: ControlMesh, present: Mask
) -> sparse.csr_array:
    """(finer vertices, vertices of all levels so far): the value at each, from the unknowns of those levels.

    A finer vertex is an unknown of its own if its whole support was split. The others are tied.
    """
    tied = finer.widen(finer.vertices_of(~present), rings=1)
    inherited = sparse.diags_array(tied.astype(float)) @ subdivision @ to_vertices
    own = sparse.diags_array((~tied).astype(float))
    return sparse.hstack([inherited, own], format="csr")


def _functions(fine: Space, to_vertices: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The map from the hierarchy's functions to the fine ones, and the hierarchy's placement.

    Its functions are those of every level's vertices, and then the fine ones that belong to no vertex.
    """
    finest_vertices, all_vertices = to_vertices.shape
    owned = fine.to_nodes.shape[1] - len(fine.carriers)
    to_fine = sparse.block_diag([to_vertices[fine.carriers], sparse.eye_array(owned)], format="csr")

    on_coarser = sparse.csr_array((owned, all_vertices - finest_vertices))
    on_finest = fine.placement.tocsr()[len(fine.carriers) :]
    of_owned = sparse.hstack([on_coarser, on_finest])
    return to_fine, sparse.vstack([sparse.eye_array(all_vertices), of_owned], format="csr")
