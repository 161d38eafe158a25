"""The levels of geometric multigrid, which are those of the mesher's Catmull-Clark subdivision.

A coarse level has one unknown for each component and each vertex of a coarser control mesh. A prolongation P takes
those to the next level by subdivision, and on the last one to the spline's coefficients. It never averages across an
interface, so a jump of the material costs nothing. The coarse matrices are Pᵀ K P, so the spaces need not be nested.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bimat_iga.fem.numbering import Numbering
from bimat_iga.fem.solvers import blocks
from bimat_iga.fem.sparsity import Sparsity
from bimat_iga.forms.batch import per_component
from bimat_iga.runtime import backend, parallel
from bimat_iga.runtime.arrays import Floats, Ints, Mask, scaled

_LEAST_RATIO = 3  # A level is kept if it has this many times fewer unknowns than the last. A subdivision gives four.


class Level(NamedTuple):
    """A coarse level has its PETSc matrix, and the prolongation to the next finer level."""

    matrix: Any
    prolongation: Any


def _used_columns(matrix: sparse.csr_array) -> Ints:
    """List the columns that have entries, in the order of their first rows. Each rank so keeps its piece of mesh."""
    entries = len(matrix.indices)
    first_entries = np.full(matrix.shape[1], entries)
    first_entries[matrix.indices[::-1]] = np.arange(entries)[::-1]  # The last assignment counts.
    return np.argsort(first_entries)[: np.count_nonzero(first_entries < entries)]


def _scalar_prolongations(numbering: Numbering) -> Iterator[sparse.csr_array]:
    """Yield the (finer, coarser) prolongations of a scalar field, from the matrix's rows down to the coarsest level.

    The vertices in holes have no functions, and are left out.
    """
    finest, *coarser = numbering.connectivity.refinements
    prolongation = sparse.csr_array(finest)[numbering.order]
    for refinement in coarser:
        used = _used_columns(prolongation)
        if _LEAST_RATIO * len(used) > prolongation.shape[0]:
            prolongation = prolongation @ refinement
        else:
            yield prolongation[:, used]
            prolongation = sparse.csr_array(refinement)[used]
    yield prolongation[:, _used_columns(prolongation)]


def _petsc_prolongation(scalar: sparse.csr_array, free: Mask) -> Any:
    """Make PETSc's prolongation of all components. It fills only this rank's (functions, components) free unknowns."""
    petsc, components = backend.petsc(), free.shape[1]
    rows, columns = parallel.share(scalar.shape[0]), parallel.share(scalar.shape[1])
    own = per_component(scalar[rows.start : rows.stop], components)
    own = scaled(own, rows=1.0 * free.ravel())
    own.eliminate_zeros()
    own.sort_indices()
    sizes = (own.shape[0], components * scalar.shape[0]), (components * len(columns), own.shape[1])
    csr = own.indptr.astype(np.int32), own.indices.astype(np.int32), own.data
    return petsc.Mat().createAIJ(sizes, csr=csr, comm=petsc.COMM_WORLD)


def hierarchy(sparsity: Sparsity, values: Floats, fixed: Mask) -> tuple[Any, list[Level]]:
    """Build PETSc's matrix from the (entries,) values of its upper triangle, and the levels below it, coarsest first.

    No coarse level moves the (functions, components) fixed unknowns.
    """
    half = blocks.upper_triangle(sparsity, values)
    matrix = blocks.petsc_triangle(half)
    free = ~fixed[sparsity.numbering.functions]
    half.data[blocks.diagonal_blocks(half)] *= free[:, None] / 2  # A fixed unknown has no other entry.
    levels = []
    for prolongation in _scalar_prolongations(sparsity.numbering):
        half = blocks.galerkin_product(half, prolongation)
        coarse = blocks.petsc_triangle(blocks.summed_triangle(half))
        levels.append(Level(coarse, _petsc_prolongation(prolongation, free)))
        free = np.ones((len(parallel.share(prolongation.shape[1])), sparsity.components), bool)
    return matrix, levels[::-1]
