"""Symmetric matrices in blocks, with one block for each pair of functions and an entry for each pair of components.

Multigrid keeps its matrices so, since its time goes into reading them, and a block needs only one index. Each MPI rank
has a *half* H in SciPy's block format, of the whole matrix's shape. The matrix is the sum of H + Hᵀ over the ranks.
"""

from ctypes import byref
from typing import Any

import numpy as np
from scipy import sparse

from bimat_iga.fem.native import compiled
from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats, Ints, Mask


def _block_rows(matrix: sparse.bsr_array) -> Ints:
    """Return the (blocks,) row of each block."""
    return np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))


def _selected(matrix: sparse.bsr_array, kept: Mask) -> sparse.bsr_array:
    """Return the matrix with only the marked (blocks,)."""
    starts = np.r_[0, np.cumsum(kept)][matrix.indptr]
    return sparse.bsr_array((matrix.data[kept], matrix.indices[kept], starts), matrix.shape)


def upper_triangle(sparsity: Sparsity, values: Floats) -> sparse.bsr_array:
    """Arrange the (entries,) values of this rank's rows of a triangle in blocks. The diagonal blocks are made whole."""
    columns, size = sparsity.columns, sparsity.components * len(sparsity.numbering.order)
    starts = np.pad(columns.starts, (sparsity.first_unknown, size - sparsity.first_unknown - columns.count), "edge")
    upper = sparse.csr_array((values, columns.members, starts), (size, size)).tobsr((sparsity.components,) * 2)
    diagonal = diagonal_blocks(upper)
    upper.data[diagonal] += np.triu(upper.data[diagonal], 1).transpose(0, 2, 1)
    return upper


def diagonal_blocks(upper: sparse.bsr_array) -> Ints:
    """List the diagonal blocks in this rank's rows of an upper triangle. Each is the first of its row."""
    rows = parallel.share(len(upper.indptr) - 1)
    return upper.indptr[rows.start : rows.stop]


def galerkin_product(half: sparse.bsr_array, prolongation: sparse.csr_array) -> sparse.bsr_array:
    """Return Pᵀ H P, where the (functions, coarse functions) matrix P acts on each component."""
    components, coarse = half.blocksize[0], prolongation.shape[1]
    left, right = compiled.Sparse(prolongation.T.tocsr(), 1), compiled.Sparse(prolongation, 1)
    starts = np.empty(coarse + 1, np.int32)

    def multiply(width: int, *outputs: Any) -> None:
        middle = compiled.Sparse(half, width)
        compiled.loops().galerkin_product(byref(left), byref(middle), byref(right), starts.ctypes, *outputs)

    multiply(0, None, None)  # This only counts the blocks.
    columns, blocks = np.empty(starts[-1], np.int32), np.empty((starts[-1], components, components))
    multiply(components**2, columns.ctypes, blocks.ctypes)
    return sparse.bsr_array((blocks, columns, starts), (components * coarse,) * 2)


def summed_triangle(half: sparse.bsr_array) -> sparse.bsr_array:
    """Return this rank's rows of the upper triangle of the matrix that the ranks' halves make up."""
    own = parallel.share(len(half.indptr) - 1)

    def in_own_rows(matrix: sparse.bsr_array) -> Mask:
        rows = _block_rows(matrix)
        return (rows >= own.start) & (rows < own.stop)

    whole = half + half.T
    is_upper, is_own = whole.indices >= _block_rows(whole), in_own_rows(whole)
    upper = _selected(whole, is_upper & is_own)
    strays = parallel.gather(_selected(whole, is_upper & ~is_own))  # These lie where the ranks' pieces of mesh meet.
    received = [_selected(stray, in_own_rows(stray)) for stray in strays if stray.nnz]
    return upper + sum(received[1:], received[0]) if received else upper


def petsc_triangle(upper: sparse.bsr_array) -> Any:
    """Make PETSc's symmetric block matrix from each rank's rows of the upper triangle."""
    petsc, components = backend.petsc(), upper.blocksize[0]
    own = parallel.share(len(upper.indptr) - 1)
    rows = components * len(own), upper.shape[0]
    csr = upper.indptr[own.start : own.stop + 1].astype(np.int32), upper.indices.astype(np.int32), upper.data
    matrix = petsc.Mat().createSBAIJ((rows, rows), components, csr=csr, comm=petsc.COMM_WORLD)
    matrix.setOption(petsc.Mat.Option.SPD, True)
    return matrix
