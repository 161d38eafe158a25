"""Which rank owns which elements and which rows of the stiffness matrix, and those rows' pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga import parallel
from bimat_iga.arrays import Floats, Ints, Mask
from bimat_iga.geometry.mesh import SplineMesh


@dataclass(frozen=True, eq=False)
class Partition:
    """The functions are renumbered so that each rank's are consecutive."""

    owners: Ints
    """(elements,) rank of each."""
    order: Ints
    """(functions,) the mesh's control point behind each number."""
    rows: slice
    """The numbers of this rank's functions."""
    assembled: Ints
    """The elements on which those functions live. Ranks overlap by a rim, and exchange no entries."""
    to_nodes: sparse.csr_array
    """(nodes, functions) in the new numbering."""
    pattern: sparse.csr_array
    """(this rank's functions, functions): pairs that share an element."""

    @cached_property
    def mine(self) -> Mask:
        return self.owners == parallel.rank()

    @cached_property
    def csr(self) -> tuple[Ints, Ints]:
        """Row starts and columns of this rank's unknowns; 2 f + c is component c of function f."""
        doubled = self.pattern[np.repeat(np.arange(self.pattern.shape[0]), 2)]
        columns = np.repeat(2 * doubled.indices.astype(np.int32, copy=False), 2)
        columns[1::2] += 1
        return (2 * doubled.indptr).astype(np.int32), columns


def _bisect(centers: Floats, parts: int) -> Ints:
    """Split (n, 2) points into equal parts, by cuts across the longer extent."""
    owners = np.zeros(len(centers), int)
    if parts > 1 and len(centers):
        order = np.argsort(centers[:, np.ptp(centers, axis=0).argmax()], kind="stable")
        low, high = np.split(order, [len(order) * (parts // 2) // parts])
        owners[low] = _bisect(centers[low], parts // 2)
        owners[high] = parts // 2 + _bisect(centers[high], parts - parts // 2)
    return owners


def _incidence(nodes: Ints, to_nodes: sparse.csr_array) -> sparse.csr_array:
    """(elements, functions): which functions live on which element."""
    starts = np.arange(0, nodes.size + 1, 16, dtype=np.int32)
    elements = sparse.csr_array((np.ones(nodes.size, bool), nodes.ravel(), starts), (len(nodes), to_nodes.shape[0]))
    return elements @ sparse.csr_array((np.ones(to_nodes.nnz, bool), to_nodes.indices, to_nodes.indptr), to_nodes.shape)


def partition(mesh: SplineMesh) -> Partition:
    nodes, to_nodes = mesh.connectivity.nodes, mesh.connectivity.to_nodes
    count = to_nodes.shape[1]
    owners, order, rows, assembled = np.zeros(len(nodes), int), np.arange(count), slice(0, count), np.arange(len(nodes))
    if parallel.size() > 1:
        owners = _bisect(mesh.node_points[nodes[:, 5]], parallel.size())
        of_nodes, of_functions = np.zeros(to_nodes.shape[0], int), np.zeros(count, int)
        of_nodes[nodes] = owners[:, None]
        of_functions[to_nodes.indices] = np.repeat(of_nodes, np.diff(to_nodes.indptr))
        order = np.argsort(of_functions, kind="stable")
        rows = slice(*np.searchsorted(of_functions[order], [parallel.rank(), parallel.rank() + 1]))
        assembled = np.flatnonzero((abs(to_nodes) @ (of_functions == parallel.rank()) > 0)[nodes].any(axis=1))
        number = np.argsort(order).astype(np.int32)
        to_nodes = sparse.csr_array((to_nodes.data, number[to_nodes.indices], to_nodes.indptr), to_nodes.shape)
    incidence = _incidence(nodes[assembled], to_nodes)
    own = incidence[:, rows] if parallel.size() > 1 else incidence
    # The product comes by columns; turning it into rows sorts each of them.
    return Partition(owners, order, rows, assembled, to_nodes, sparse.csr_array(own.T @ incidence))
