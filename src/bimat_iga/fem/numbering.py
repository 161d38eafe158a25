"""The order of a mesh's functions in its matrices, and the share of each rank.

The order is a nested dissection, so a factorization fills in little. A run of it is a compact piece of the mesh, so
each rank simply takes one run. The order follows from the connectivity alone: a resumed run rounds as an unbroken one.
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

_LARGEST_KEY = 2**28  # well within the loops' integers


@dataclass(frozen=True, eq=False)
class Numbering:
    connectivity: Connectivity
    order: Ints
    """(functions,) the function in each row."""
    row_of: Ints
    """(functions,) the row of each function."""
    of_elements: compiled.Lists
    """The rows of each element's functions."""
    later_in_cut: Ints
    """(rows,) how many of the next rows lie across the same wide cut of the dissection."""

    def extraction(self) -> sparse.csr_array:
        """(nodes, rows) `to_nodes`, with the functions in our order. It is large, and only assembly needs it."""
        to_nodes = self.connectivity.to_nodes
        # A copy, since SciPy sorts a matrix's entries in place whenever an operation needs them sorted.
        weights, rows = to_nodes.data.copy(), self.row_of.take(to_nodes.indices)
        return sparse.csr_array((weights, rows, to_nodes.indptr), to_nodes.shape)

    @cached_property
    def rows(self) -> range:
        """Those of this rank."""
        count, rank, ranks = len(self.order), parallel.rank(), parallel.size()
        return range(count * rank // ranks, count * (rank + 1) // ranks)

    @cached_property
    def functions(self) -> Ints:
        """The functions in this rank's rows."""
        return self.order[self.rows.start : self.rows.stop]

    @cached_property
    def assembled(self) -> Mask:
        """(elements,) those that add to this rank's rows. Ranks overlap by a rim, and exchange no entries."""
        rows = self.of_elements.members
        return np.logical_or.reduceat((rows >= self.rows.start) & (rows < self.rows.stop), self.of_elements.starts[:-1])

    @cached_property
    def owners(self) -> Ints:
        """(elements,) the rank that integrates over each. All ranks have equally many."""
        count = self.of_elements.count
        owners = np.zeros(count, int)
        if parallel.size() > 1:
            first_rows = np.minimum.reduceat(self.of_elements.members, self.of_elements.starts[:-1])
            owners[np.argsort(first_rows, kind="stable")] = np.arange(count) * parallel.size() // count
        return owners

    @cached_property
    def owned(self) -> Mask:
        """(elements,) those of this rank."""
        return self.owners == parallel.rank()


def _functions_of_elements(connectivity: Connectivity) -> compiled.Lists:
    nodes, to_nodes = connectivity.nodes, connectivity.to_nodes
    room = int(np.diff(to_nodes.indptr).take(nodes).sum()) + 1
    starts, functions = np.empty(len(nodes) + 1, np.int32), np.empty(room, np.int32)
    compiled.loops().list_functions(byref(compiled.Extraction(nodes, to_nodes)), starts.ctypes, functions.ctypes)
    return compiled.Lists(starts, functions[: starts[-1]])


def _keys(connectivity: Connectivity) -> Ints:
    """(elements, 3) what the dissection may cut by: both axes, and the material, since few functions span an interface.

    The places are scaled by a power of two, so that the lattice's lines stay round numbers.
    """
    places = connectivity.places
    scale = 2 ** np.floor(np.log2(_LARGEST_KEY / (places.max() + 1)))
    return np.column_stack([places * scale, connectivity.materials]).astype(np.int32)


def number_functions(connectivity: Connectivity) -> Numbering:
    of_elements, count = _functions_of_elements(connectivity), connectivity.to_nodes.shape[1]
    order, row_of, later = np.empty((3, count), np.int32)
    compiled.loops().order_functions(byref(of_elements), count, _keys(connectivity).ctypes, order.ctypes, later.ctypes)
    row_of[order] = np.arange(count)
    rows_of_elements = compiled.Lists(of_elements.starts, row_of.take(of_elements.members))
    return Numbering(connectivity, order, row_of, rows_of_elements, later)
