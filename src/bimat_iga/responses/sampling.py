"""Fields at the points that the result files list: along the interface, and at the nodes of every element."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import Expr
from bimat_iga.forms.quadrature import inside, on_side, sample
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.bezier import NODES, bernstein

_STATIONS = np.linspace(0, 1, 5)
"""The places on each edge of the interface at which it is sampled."""


@dataclass(frozen=True, eq=False)
class InterfaceCurve:
    """One curve of the interface between two materials. It has the material with the higher number on its left."""

    solution: Solution
    edges: Ints
    """The curve's edges in order, as rows of the connectivity's `interface`."""

    @cached_property
    def _sides(self) -> dict[int, tuple[Ints, int]]:
        """This maps each solid at the curve to its sides and their sense: 1 along the curve, −1 against it."""
        connectivity = self.solution.mesh.connectivity
        both_sides, materials = connectivity.interface[self.edges].T, connectivity.between[self.edges[0]]
        senses = zip(materials.tolist(), both_sides, (-1, 1), strict=True)
        return {material: (sides, sense) for material, sides, sense in senses if sides[0] >= 0}

    @property
    def solids(self) -> list[int]:
        """The numbers of the one or two solids at the curve."""
        return list(self._sides)

    def _in_order(self, values: Floats, sense: int) -> Floats:
        """Turn (..., edges, stations) values into (..., points), with a point that two edges share taken once."""
        once = np.ones(values.shape[-2:], bool)
        once[:-1, -1] = False
        return values[..., ::sense][..., once]

    @cached_property
    def points(self) -> Floats:
        """The (2, points) coordinates of the samples."""
        sides, sense = self._sides[self.solids[-1]]
        return self._in_order(np.moveaxis(bernstein(_STATIONS) @ self.solution.mesh.curves(sides), 2, 0), sense)

    def sample(self, values: Expr, solid: int, case: int) -> Floats:
        """Return the (components, points) values of an expression, on the side of one solid."""
        sides, sense = self._sides[solid]
        return self._in_order(sample(values, on_side(_STATIONS), self.solution.sides(sides, case)), sense)


def at_element_nodes(solution: Solution, values: Expr, case: int) -> Floats:
    """Return the (components, 16 × elements) values of an expression, on a grid of 4 by 4 points in each element."""
    found = sample(values, inside(NODES), solution.everywhere(case))
    return found.reshape(len(found), -1)


def case_suffix(solution: Solution, case: int) -> str:
    """Return the end of a field's name for ParaView: the load case's number from 1, if there are several cases."""
    return f"_{case + 1}" if len(solution.cases) > 1 else ""


def in_space(x: Floats, y: Floats) -> Floats:
    """Stack two (n,) components into the (n, 3) vectors that ParaView expects."""
    return np.column_stack([x, y, np.zeros_like(x)])
