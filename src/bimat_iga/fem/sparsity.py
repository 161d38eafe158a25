"""This module finds the sparsity pattern of one MPI rank's rows of a system matrix, in CSR form.

Two spline functions are neighbours if they share an element. The pattern is found for the functions first, in the order
of their `Numbering`, and then expanded to the unknowns. For a field with C components, unknown C r + c is component c
of the function in row r. The loops are those of `native/sparsity.cpp`.
"""

from ctypes import byref
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bimat_iga.fem.native import compiled
from bimat_iga.fem.numbering import Numbering
from bimat_iga.runtime.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Sparsity:
    """This is the pattern of this rank's rows. A matrix's values are kept apart, as one (entries,) array."""

    numbering: Numbering
    components: int
    triangle: bool
    """If this is set, the pattern has only the upper triangle, which is all that a symmetric matrix needs."""
    neighbours: compiled.Lists
    """List k holds the rows of the neighbours of this rank's function k."""
    columns: compiled.Lists
    """List k holds the unknowns to which this rank's unknown k couples."""

    @property
    def first_unknown(self) -> int:
        """Return the global index of this rank's first unknown."""
        return self.components * self.numbering.rows.start

    @property
    def entry_rows(self) -> Ints:
        """Return the global index of the unknown in whose row each entry stands."""
        entries_per_row = np.diff(self.columns.starts)
        return self.first_unknown + np.repeat(np.arange(self.columns.count), entries_per_row)

    def entries_of(self, matrix: sparse.csr_array | None) -> Floats | float:
        """Return the (entries,) values of a matrix on the flattened unknowns, which must fit this pattern."""
        if matrix is None or not matrix.nnz:
            return 0.0
        unknowns = (self.components * self.numbering.order[:, None] + np.arange(self.components)).ravel()
        return np.asarray(matrix[unknowns[self.entry_rows], unknowns[self.columns.members]]).ravel()

    def apply_dirichlet(self, values: Floats, fixed: Mask) -> None:
        """Zero the off-diagonal values in the rows and columns of the (functions, components) marked unknowns."""
        by_row = np.ascontiguousarray(fixed[self.numbering.order])
        compiled.loops().apply_dirichlet(byref(self.columns), self.first_unknown, by_row.ctypes, values.ctypes)


def find_sparsity(
    numbering: Numbering,
    components: int,
    triangle: bool,
    join_cuts: bool = False,
    coupling: sparse.csr_array | None = None,
) -> Sparsity:
    """Find the pattern for a field with this many components, as a whole or as its upper triangle.

    With `join_cuts`, a triangle also gets explicit zeros between the functions of each large separator of the nested
    dissection, where its factor will fill in anyway. PETSc cannot pass an order to MUMPS, but these zeros lead MUMPS's
    quick minimum degree ordering to ours, which saves a third to a half of the factorization's arithmetic.

    The pattern also gets the entries of a `coupling`, which is a matrix on the flattened unknowns.
    """
    later = numbering.later_in_separator
    joined = later if triangle and join_cuts else np.zeros_like(later)
    groups = numbering.of_elements
    if coupling is not None:  # Each pair of functions that it joins counts as one more element.
        pairs = np.unique(numbering.row_of[np.transpose(coupling.nonzero()) // components], axis=0)
        pairs = pairs[pairs[:, 0] < pairs[:, 1]]
        ends = groups.starts[-1] + 2 * np.arange(1, len(pairs) + 1)
        groups = compiled.Lists(np.r_[groups.starts, ends], np.r_[groups.members, pairs.ravel()])
    neighbours = _list_neighbours(numbering, groups, triangle, joined)

    starts = np.empty(components * len(numbering.rows) + 1, np.int32)
    columns = np.empty(components**2 * len(neighbours.members), np.int32)
    compiled.loops().expand_pattern(byref(neighbours), components, triangle, starts.ctypes, columns.ctypes)
    return Sparsity(numbering, components, triangle, neighbours, compiled.Lists(starts, columns[: starts[-1]]))


def _list_neighbours(numbering: Numbering, of_elements: compiled.Lists, triangle: bool, joined: Ints) -> compiled.Lists:
    """List the neighbours of this rank's functions. Row r also gets some of the joined[r] rows after it."""
    rows = numbering.rows
    functions_per_element = np.diff(of_elements.starts).astype(np.int64)
    capacity = int((functions_per_element**2).sum() + joined.sum()) + 1
    starts, members = np.empty(len(rows) + 1, np.int32), np.empty(capacity, np.int32)
    compiled.loops().list_neighbours(
        byref(of_elements), len(joined), rows.start, rows.stop, triangle, joined.ctypes, starts.ctypes, members.ctypes
    )
    return compiled.Lists(starts, members[: starts[-1]].copy())  # The copy frees the unused capacity.
