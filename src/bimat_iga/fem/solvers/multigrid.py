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
from bimat_iga.fem.sparsity import Sparsity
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


def _prolongations(numbering: Numbering, fixed: Mask) -> Iterator[Any]:
    """Yield PETSc's prolongations, finest first. They leave the (functions, components) fixed unknowns at zero."""
    petsc, components = backend.petsc(), fixed.shape[1]
    for number, scalar in enumerate(_scalar_prolongations(numbering)):
        rows, columns = parallel.share(scalar.shape[0]), parallel.share(scalar.shape[1])
        own = sparse.kron(scalar[rows.start : rows.stop], sparse.eye_array(components), "csr")
        if number == 0:
            own = scaled(own, rows=1.0 * ~fixed[numbering.functions].ravel())
        own.eliminate_zeros()
        own.sort_indices()
        sizes = (own.shape[0], components * scalar.shape[0]), (components * len(columns), own.shape[1])
        csr = own.indptr.astype(np.int32), own.indices.astype(np.int32), own.data
        yield petsc.Mat().createAIJ(sizes, csr=csr, comm=petsc.COMM_WORLD)


def _project_triangle(sparsity: Sparsity, values: Floats, prolongation: Any) -> Any:
    """Return Pᵀ K P from K's upper triangle U. With its diagonal halved, K = U + Uᵀ, which halves the work."""
    petsc, columns = backend.petsc(), sparsity.columns
    halved = values.copy()
    halved[columns.starts[:-1]] /= 2
    rows, csr = prolongation.getSizes()[0], (columns.starts, columns.members, halved)
    create = petsc.Mat().createAIJWithArrays if parallel.size() == 1 else petsc.Mat().createAIJ
    upper = create((rows, rows), csr=csr, comm=prolongation.comm)
    half = upper.ptap(prolongation)
    whole = half.transpose(petsc.Mat())
    whole.axpy(1.0, half)
    half.destroy()
    upper.destroy()
    return whole


def coarse_levels(sparsity: Sparsity, values: Floats, fixed: Mask) -> list[Level]:
    """Build the levels below a symmetric matrix, coarsest first. `values` are the (entries,) of its upper triangle."""
    finest, *coarser = _prolongations(sparsity.numbering, fixed)
    levels = [Level(_project_triangle(sparsity, values, finest), finest)]
    for prolongation in coarser:
        levels.append(Level(levels[-1].matrix.ptap(prolongation), prolongation))
    for level in levels:
        level.matrix.setOption(backend.petsc().Mat.Option.SPD, True)
    return levels[::-1]
