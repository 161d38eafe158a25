"""This module orders a mesh's spline functions as the rows of its matrices, and divides them among the MPI ranks.

The order is a nested dissection, which `native/dissection.cpp` computes: the functions that straddle a cut through the
mesh, its separator, come after those on either side, so a factorization fills in little. Consecutive rows form a
compact piece of the mesh, so each rank simply takes an equal range of them. The order follows from the connectivity
alone, so a resumed run has the same rounding errors as an unbroken one.
"""

from ctypes import byref
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bimat_iga.fem.native import compiled
from bimat_iga.runtime import parallel
from bimat_iga.runtime.arrays import Ints, Mask
from bimat_iga.splines.mesh import Connectivity

_LARGEST_KEY = 2**28  # This is well within the 32-bit integers of the C++ loops.


@dataclass(frozen=True, eq=False)
class Numbering:
    """A numbering gives each spline function one row, whatever the number of a field's components."""

    connectivity: Connectivity
    order: Ints
    """Row r belongs to the function order[r]."""
    row_of: Ints
    """Function f has the row row_of[f]."""
    of_elements: compiled.Lists
    """List e holds the rows of the functions that do not vanish on element e."""
    later_in_separator: Ints
    """This many of the rows after each row belong to the same separator. Only large separators count."""

    def extraction(self) -> sparse.csr_array:
        """Build the (Bézier nodes, rows) extraction matrix. It is not cached, since it is large."""
        to_nodes = self.connectivity.to_nodes
        # The weights are copied, since SciPy sorts a matrix's entries in place whenever an operation needs them sorted.
        weights, rows = to_nodes.data.copy(), self.row_of.take(to_nodes.indices)
        return sparse.csr_array((weights, rows, to_nodes.indptr), to_nodes.shape)

    @cached_property
    def rows(self) -> range:
        """Return the rows of this rank."""
        return parallel.share(len(self.order))

    @cached_property
    def functions(self) -> Ints:
        """Return the functions in this rank's rows."""
        return self.order[self.rows.start : self.rows.stop]

    @cached_property
    def assembled(self) -> Mask:
        """Mark the elements that add to this rank's rows. These overlap between ranks, so no entries are exchanged."""
        rows = self.of_elements.members
        is_local = (rows >= self.rows.start) & (rows < self.rows.stop)
        return np.logical_or.reduceat(is_local, self.of_elements.starts[:-1])

    @cached_property
    def owners(self) -> Ints:
        """Return the one rank that integrates over each element. The ranks get equally many, in the rows' order."""
        count = self.of_elements.count
        owners = np.zeros(count, int)
        if parallel.size() > 1:
            first_rows = np.minimum.reduceat(self.of_elements.members, self.of_elements.starts[:-1])
            by_first_row = np.argsort(first_rows, kind="stable")
            owners[by_first_row] = np.arange(count) * parallel.size() // count
        return owners

    @cached_property
    def owned(self) -> Mask:
        """Mark the elements that this rank integrates over."""
        return self.owners == parallel.rank()


def _functions_of_elements(connectivity: Connectivity) -> compiled.Lists:
    """List the functions that do not vanish on each element."""
    nodes, to_nodes = connectivity.nodes, connectivity.to_nodes
    functions_per_node = np.diff(to_nodes.indptr)
    capacity = int(functions_per_node.take(nodes).sum()) + 1
    starts, functions = np.empty(len(nodes) + 1, np.int32), np.empty(capacity, np.int32)
    compiled.loops().list_functions(byref(compiled.Extraction(nodes, to_nodes)), starts.ctypes, functions.ctypes)
    return compiled.Lists(starts, functions[: starts[-1]])


def _dissection_keys(connectivity: Connectivity) -> Ints:
    """Return the (elements, 3) integers by which the dissection may cut: x, y, and the material.

    The material makes a good cut, since few functions straddle an interface. The coordinates are those of the
    background grid, scaled by a power of two so that its lines stay round numbers in binary.
    """
    centers = connectivity.places
    scale = 2 ** np.floor(np.log2(_LARGEST_KEY / (centers.max() + 1)))
    return np.column_stack([centers * scale, connectivity.materials]).astype(np.int32)


def number_functions(connectivity: Connectivity) -> Numbering:
    """Order the mesh's spline functions by nested dissection."""
    of_elements, count = _functions_of_elements(connectivity), connectivity.to_nodes.shape[1]
    keys = _dissection_keys(connectivity)
    order, row_of, later_in_separator = np.empty((3, count), np.int32)
    compiled.loops().order_functions(byref(of_elements), count, keys.ctypes, order.ctypes, later_in_separator.ctypes)
    row_of[order] = np.arange(count)
    rows_of_elements = compiled.Lists(of_elements.starts, row_of.take(of_elements.members))
    return Numbering(connectivity, order, row_of, rows_of_elements, later_in_separator)
