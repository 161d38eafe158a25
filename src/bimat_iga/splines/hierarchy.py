"""Local refinement: truncated hierarchical splines over the subdivision levels.

On the last two levels a face is split only within two rings of the interface, the boundary or an
extraordinary point. That is the paper's rule: two levels at the interface and the boundary, one
beside them, none elsewhere. Any levels before those are uniform and add rings, so that the
bulk converges too.
"""

import numpy as np
from scipy import sparse

from bimat_iga.runtime.arrays import Ints
from bimat_iga.splines.bezier import TURNS
from bimat_iga.splines.control import ControlMesh, sparse_from
from bimat_iga.splines.extract import Space, extract


def _coarse_elements(mesh: ControlMesh, faces: Ints, depth: int, fine: Space) -> sparse.coo_array:
    """(16 faces, fine nodes): Bézier points of unsplit quads, from their corner descendants."""
    m = 2.0**depth
    stretch = np.kron(*[np.array([[1, 0], [1 - m, m]])] * 2)
    first = (np.cumsum(mesh.sizes) - mesh.sizes)[faces]
    block = [0, 1, 4, 5]
    terms = [
        (
            16 * np.arange(len(faces)) + turn[block[a]],
            fine.nodes[(first + k) * 4 ** (depth - 1), block[b]],
            stretch[a, b],
        )
        for k, turn in enumerate(TURNS)
        for a, b in zip(*np.nonzero(stretch), strict=True)
    ]
    return sparse_from((16 * len(faces), fine.to_nodes.shape[0]), *terms)


def extract_locally(levels: list[ControlMesh], subdivisions: list[sparse.coo_array]) -> Space:
    """The subspace of the finest level's blended space that is fine only where it has to be."""
    fine, carriers = extract(levels[-1])
    present = np.ones(len(levels[0].sizes), bool)
    values = sparse.eye_array(levels[0].vertex_count, format="csr")
    node_maps = [sparse.eye_array(fine.to_nodes.shape[0], format="csr")]
    nodes, materials = [], []
    for level, (mesh, subdivision) in enumerate(zip(levels, subdivisions, strict=False)):
        near = mesh.irregular
        for _ in range(2 ** max(len(subdivisions) - 2, 0)):
            near = mesh.vertices_of(mesh.faces_at(near))
        split = present & (mesh.faces_at(near) | (level < len(subdivisions) - 2))
        whole = np.flatnonzero(present & ~split)
        own_nodes = sum(m.shape[0] for m in node_maps) + np.arange(16 * len(whole)).reshape(-1, 16)
        first = (np.cumsum(mesh.sizes) - mesh.sizes)[whole]
        own_nodes[:, TURNS[:, 0]] = mesh.origin[first[:, None] + np.arange(4)]
        nodes.append(own_nodes)
        materials.append(mesh.materials[whole])
        node_maps.append(_coarse_elements(mesh, whole, len(subdivisions) - level, fine))

        # A finer vertex is an unknown of its own if its whole support was split.
        finer, present = levels[level + 1], split[mesh.face]
        tied = finer.vertices_of(finer.faces_at(finer.vertices_of(~present)))
        inherited = sparse.diags_array(tied * 1.0) @ subdivision @ values
        values = sparse.hstack([inherited, sparse.diags_array(~tied * 1.0)], format="csr")

    owned = fine.to_nodes.shape[1] - len(carriers)
    to_fine = sparse.block_diag([values[carriers], sparse.eye_array(owned)], format="csr")
    to_nodes = sparse.csr_array(sparse.vstack(node_maps, format="csr") @ (fine.to_nodes @ to_fine))
    to_nodes.data[np.abs(to_nodes.data) < 1e-12] = 0
    to_nodes.eliminate_zeros()
    used = np.unique(to_nodes.indices)
    coarser = values.shape[1] - levels[-1].vertex_count
    of_owned = sparse.hstack([sparse.csr_array((owned, coarser)), fine.placement.tocsr()[len(carriers) :]])
    placement = sparse.vstack([sparse.eye_array(values.shape[1]), of_owned], format="csr")
    finest = np.flatnonzero(present)
    return Space(
        to_nodes[:, used],
        np.concatenate([fine.nodes[finest], *nodes], dtype=np.int32),
        np.concatenate([finest, np.full(sum(map(len, nodes)), -1)]),
        np.concatenate([fine.materials[finest], *materials]),
        placement[used].tocoo(),
    )
