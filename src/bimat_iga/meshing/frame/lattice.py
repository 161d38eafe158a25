"""The lattice that a contour cuts: the leaves of a balanced tree of cells, as polygons.

It stands where Kosta and Amir use the level set's own control mesh (section 2.2.1, step 1). The
local refinement goes beyond the paper. Cells that share a side differ by one split at most, so a
side has at most one hanging node, which is one more vertex of the larger cell's polygon.

    +-------+---+
    |       |   |
    |       h---+       The cell on the left is a pentagon, with the hanging node h.
    |       |   |
    +-------+---+

The trees' roots are the frame, which is made once for a problem: a `Grid` on a four-sided domain,
and a `Forest` on any other.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.frame.walls import Clearance
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.control import following


@dataclass(frozen=True, eq=False)
class RingEdges:
    """The edges around every cell, counter-clockwise, cell after cell. An inner edge appears twice."""

    start: Ints
    end: Ints
    cell: Ints
    next: Ints
    """The edge that follows in the same cell."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Polygons that fill the domain. Once one contour has cut them, they are the lattice of the next."""

    points: Floats
    """(vertices, 2) in the chart."""
    knots: Floats
    """(vertices, 2) where a contour's sign is read: the same, but on an interface the spline curve's own points."""
    places: Floats
    """(vertices, 2) the same in coarse cells, before any stretching or smoothing."""
    rings: Ints
    """The vertices of each cell, counter-clockwise, one cell after the other."""
    sizes: Ints
    """(cells,) number of vertices."""
    hanging: Mask
    """Like `rings`: those that lie amid a side of their cell."""
    centers: Floats
    """(cells, 2)."""
    levels: Ints
    """(cells,) how often a coarse cell is halved to give each one's size."""
    materials: Ints
    """(cells,) the background's number, until a contour gives the cell another."""
    hard_points: Ints
    """(hard_points,) the vertex at each pin."""
    hubs: Ints
    """The hard_points and junctions among cells so uneven that subdivision must keep the directions of their edges."""

    @cached_property
    def edges(self) -> RingEdges:
        successor = following(self.sizes)
        cell = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return RingEdges(self.rings, self.rings[successor], cell, successor)


class Frame(Protocol):
    """The coarsest cells of a domain. Points and lengths are the chart's."""

    @property
    def cell(self) -> float:
        """The longer side of a coarse cell, where nothing asks for a smaller one."""

    @property
    def hard_points(self) -> Floats:
        """(hard_points, 2) points that stay vertices: those that were asked for, and then the joints of the outline."""

    @property
    def curves(self) -> Ints:
        """(hard_points,) the outline's curve that begins at each pin, or -1 where none does."""

    @property
    def inner(self) -> Mask:
        """(hard_points,) those off the boundary."""

    @property
    def outline(self) -> Outline | None:
        """The curves that the boundary must be kept on. None for the chart's own sides, which smoothing keeps."""

    @property
    def seam(self) -> int | None:
        """The axis along which the chart closes to a ring. The lattice is alike on both lips."""

    def contains(self, points: Floats) -> Mask:
        """Whether each of (n, 2) points of the chart is in the domain."""

    def clearances(self, points: Floats) -> list[Clearance]:
        """How far (n, 2) points are from the boundary, or from each of its parts."""

    def lattice(self, points: Floats, levels: Ints) -> Lattice:
        """The coarsest balanced trees that are at least levels[k] deep around the (n, 2) points[k]."""
