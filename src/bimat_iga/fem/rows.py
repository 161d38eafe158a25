"""This rank's rows of the whole stiffness matrix, and their pattern."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Ints
from bimat_iga.splines.mesh import Connectivity


@dataclass(frozen=True, eq=False)
class Rows:
    """The functions are renumbered so that each rank's are consecutive."""

    order: Ints
    """(functions,) the mesh's control point behind each number."""
    own: slice
    """The numbers of this rank's functions."""
    assembled: Ints
    """The elements on which those functions live. Ranks overlap by a rim, and exchange no entries."""
    to_nodes: sparse.csr_array
    """(nodes, functions) in the new numbering."""
    pattern: sparse.csr_array
    """(this rank's functions, functions): pairs that share an element."""

    @cached_property
    def csr(self) -> tuple[Ints, Ints]:
        """Row starts and columns of this rank's unknowns; 2 f + c is component c of function f."""
        doubled = self.pattern[np.repeat(np.arange(self.pattern.shape[0]), 2)]
        columns = np.repeat(2 * doubled.indices.astype(np.int32, copy=False), 2)
        columns[1::2] += 1
        return (2 * doubled.indptr).astype(np.int32), columns


def _incidence(nodes: Ints, to_nodes: sparse.csr_array) -> sparse.csr_array:
    """(elements, functions): which functions live on which element."""
    starts = np.arange(0, nodes.size + 1, 16, dtype=np.int32)
    elements = sparse.csr_array((np.ones(nodes.size, bool), nodes.ravel(), starts), (len(nodes), to_nodes.shape[0]))
    return elements @ sparse.csr_array((np.ones(to_nodes.nnz, bool), to_nodes.indices, to_nodes.indptr), to_nodes.shape)


def matrix_rows(connectivity: Connectivity, owners: Ints) -> Rows:
    """Each function goes to the rank of one of its elements, whose (elements,) ranks are given."""
    nodes, to_nodes = connectivity.nodes, connectivity.to_nodes
    count = to_nodes.shape[1]
    order, own, assembled = np.arange(count), slice(0, count), np.arange(len(nodes))
    if parallel.size() > 1:
        of_nodes, of_functions = np.zeros(to_nodes.shape[0], int), np.zeros(count, int)
        of_nodes[nodes] = owners[:, None]
        of_functions[to_nodes.indices] = np.repeat(of_nodes, np.diff(to_nodes.indptr))
        order = np.argsort(of_functions, kind="stable")
        own = slice(*np.searchsorted(of_functions[order], [parallel.rank(), parallel.rank() + 1]))
        assembled = np.flatnonzero((abs(to_nodes) @ (of_functions == parallel.rank()) > 0)[nodes].any(axis=1))
        number = np.argsort(order).astype(np.int32)
        to_nodes = sparse.csr_array((to_nodes.data, number[to_nodes.indices], to_nodes.indptr), to_nodes.shape)
    incidence = _incidence(nodes[assembled], to_nodes)
    mine = incidence[:, own] if parallel.size() > 1 else incidence
    # The product comes by columns; turning it into rows sorts each of them.
    return Rows(order, own, assembled, to_nodes, sparse.csr_array(mine.T @ incidence))
