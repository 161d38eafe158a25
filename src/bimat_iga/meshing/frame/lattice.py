"""This module defines the lattice, the background mesh that the contours cut, and the frame from which it is refined.

The frame is a coarse mesh of the domain that is made once for a problem: a `GridFrame` on a four-sided domain, and a
`ForestFrame` on any other. Each of its cells is the root of a quadtree, and the lattice of a design is the trees'
leaves. It takes the place of the level set's own control mesh in Kosta and Amir (section 2.2.1, step 1).

The trees are 2:1 balanced, so a side has at most one hanging node, which is one more vertex of the larger cell:

    +-------+---+
    |       |   |
    |       h---+       The cell on the left is a pentagon, with the hanging node h.
    |       |   |
    +-------+---+

Points and lengths are those of the chart, the rectangle on which the level set is defined. A hard point is a point at
which the mesh must have a vertex: a corner, a point support, or the end of a loaded or supported range.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from bimat_iga.geometry.outline import Outline
from bimat_iga.meshing.frame.walls import Clearance
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.splines.indexing import following


@dataclass(frozen=True, eq=False)
class CellEdges:
    """These arrays list the edges around every cell, counter-clockwise. An edge between two cells appears twice."""

    start: Ints  # The edge starts at this vertex.
    end: Ints  # The edge ends at this vertex.
    cell: Ints  # The edge belongs to this cell.
    next: Ints  # This edge follows it in the same cell.


@dataclass(frozen=True, eq=False)
class Lattice:
    """A lattice fills the domain with polygons. Those that one contour's cut leaves are the lattice of the next."""

    points: Floats
    """The vertices have these (vertices, 2) positions."""
    sign_points: Floats
    """The sign of φ is read at these points. They differ from `points` on an earlier cut, by lying on its spline."""
    unstretched: Floats
    """The vertices have these (vertices, 2) coordinates before any stretching or smoothing, in coarse cells."""
    cell_vertices: Ints
    """This flat array lists the vertices of each cell, counter-clockwise, one cell after the other."""
    sizes: Ints
    """Cell c has sizes[c] vertices."""
    hanging: Mask
    """This mask marks the entries of `cell_vertices` that are hanging nodes of their cell."""
    centers: Floats
    """The cells have these (cells, 2) centres."""
    levels: Ints
    """Cell c is as large as a coarse cell that is halved levels[c] times."""
    materials: Ints
    """Cell c has the material materials[c], which is the background until a cut gives it another."""
    hard_points: Ints
    """Hard point k is the vertex hard_points[k]."""
    fan_centers: Ints
    """The cells around these vertices are so uneven that subdivision must keep the directions of the edges there."""

    @cached_property
    def edges(self) -> CellEdges:
        successor = following(self.sizes)
        cell = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return CellEdges(self.cell_vertices, self.cell_vertices[successor], cell, successor)


class Frame(Protocol):
    """A frame is the coarse mesh of a domain, and can refine itself into a lattice."""

    @property
    def cell(self) -> float:
        """Return the longer side of a coarse cell, where no detail of the outline needs a smaller one."""

    @property
    def hard_points(self) -> Floats:
        """Return the (n, 2) hard points: first those that were asked for, and then the joints of the outline."""

    @property
    def starting_curves(self) -> Ints:
        """Return the outline's curve that begins at each hard point, or -1 where none does."""

    @property
    def is_inner(self) -> Mask:
        """Mark the hard points that are off the boundary."""

    @property
    def outline(self) -> Outline | None:
        """Return the curves on which the boundary must be kept, or None if it is the chart's own straight sides."""

    @property
    def seam(self) -> int | None:
        """Return the axis along which the chart closes to a ring, if any. Both ends then have the same vertices."""

    def contains(self, points: Floats) -> Mask:
        """Mark the (n, 2) points that lie in the domain."""

    def clearances(self, points: Floats) -> list[Clearance]:
        """Measure how far (n, 2) points are from the boundary, which may come in several parts."""

    def lattice(self, points: Floats, levels: Ints) -> Lattice:
        """Build the coarsest balanced lattice that is at least levels[k] deep around each of the (n, 2) points[k]."""
