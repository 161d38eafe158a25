"""`[[equations]]`: what a problem file can hold of an equation that was stated in Python.

A weak form does not fit in the file. Its edges do, since the mesh depends on them. A saved run can therefore be
exported from its folder, but it takes the script to solve it again. `studies/equations` has the class with the form.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from bimat_iga.problem import rules
from bimat_iga.problem.places import edge_name
from bimat_iga.problem.rules import Point, Record, choice, key, tables

DIRICHLET, NEUMANN, ROBIN = "dirichlet", "neumann", "robin"


@dataclass(frozen=True)
class EquationEdge(Record):
    """A place with a boundary condition. Without any key, it is the whole boundary of the solid."""

    edge: str | None = key(edge_name, None)
    range: Point | None = key(rules.interval, None)
    near: Point | None = key(rules.point, None)
    segment: Point | None = key(rules.point, None)
    point: Point | None = key(rules.point, None)
    condition: str = key(choice(DIRICHLET, NEUMANN, ROBIN), ROBIN)
    """A Neumann condition adds to the right side alone. It is a load, so no hole may take its edge away."""


@dataclass(frozen=True)
class EquationEntry(Record):
    unknown: str = key(rules.identifier)
    """The name of the field that it solves for."""
    edges: Sequence[EquationEdge] = key(tables(EquationEdge), ())
