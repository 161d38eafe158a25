"""Which entries this rank's rows of a matrix have. Unknown C f + c is component c of the function in row f."""

from ctypes import byref
from dataclasses import dataclass

import numpy as np

from bimat_iga.fem.native import compiled
from bimat_iga.fem.numbering import Numbering
from bimat_iga.runtime.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Sparsity:
    numbering: Numbering
    components: int
    triangle: bool
    """Whether it has only the entries from the diagonal on, as a symmetric matrix needs."""
    neighbours: compiled.Lists
    """For each function of this rank, the rows of those that share an element with it."""
    columns: compiled.Lists
    """For each unknown of this rank, the unknowns that it couples to."""

    @property
    def first_unknown(self) -> int:
        return self.components * self.numbering.rows.start

    @property
    def entry_rows(self) -> Ints:
        """(entries,) the unknown in whose row each stands."""
        return self.first_unknown + np.repeat(np.arange(self.columns.count), np.diff(self.columns.starts))

    def hold(self, values: Floats, held: Mask) -> None:
        """Uncouple the marked (functions, components) from all others, in the (entries,) values."""
        by_row = np.ascontiguousarray(held[self.numbering.order])
        compiled.loops().hold_unknowns(byref(self.columns), self.first_unknown, by_row.ctypes, values.ctypes)


def find_sparsity(numbering: Numbering, components: int, triangle: bool, join_cuts: bool = False) -> Sparsity:
    """With `join_cuts`, a triangle also couples many of the functions across each wide cut, as its factor will.

    PETSc cannot pass an order to MUMPS. These zeros make MUMPS's quick minimum degree find ours, which takes under
    half the arithmetic of the one that it finds alone.
    """
    loops, rows, of_elements = compiled.loops(), numbering.rows, numbering.of_elements
    joined = numbering.later_in_cut * np.int32(triangle and join_cuts)
    room = int((np.diff(of_elements.starts).astype(np.int64) ** 2).sum() + joined.sum()) + 1
    starts, members = np.empty(len(rows) + 1, np.int32), np.empty(room, np.int32)
    loops.list_neighbours(
        byref(of_elements), len(joined), rows.start, rows.stop, triangle, joined.ctypes, starts.ctypes, members.ctypes
    )
    neighbours = compiled.Lists(starts, members[: starts[-1]].copy())

    starts = np.empty(components * len(rows) + 1, np.int32)
    members = np.empty(components**2 * len(neighbours.members), np.int32)
    loops.expand_pattern(byref(neighbours), components, triangle, starts.ctypes, members.ctypes)
    return Sparsity(numbering, components, triangle, neighbours, compiled.Lists(starts, members[: starts[-1]]))
