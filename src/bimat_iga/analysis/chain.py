"""The chain of fields, and the part of a study that states it.

A problem's fields are solved one after another, and the forms of each may read those before it:

    temperature  ->  displacement  ->  the pressure in each rubber  ->  the user's own unknowns

A study is one kind of physics, such as heat conduction. The analysis knows no physics itself. It asks each study to
locate its entries, such as supports and loads, on the domain, and then to add its equations to the chain. `BaseStudy`
is that interface. `studies/study.py` extends it with figures, limits and pictures.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

from bimat_iga.analysis.body import Attached, Body, Loaded, attached_to_edges
from bimat_iga.analysis.conditions import Boundary, Places, Placing
from bimat_iga.analysis.constants import PerElement
from bimat_iga.fem.equation import DiscreteEquation
from bimat_iga.fem.numbering import Numbering
from bimat_iga.fem.solve import SolvedField, solve
from bimat_iga.fem.solvers.system import System
from bimat_iga.forms.physics import Physics
from bimat_iga.problem.problem import Problem
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import SplineMesh

Method = Callable[[DiscreteEquation, System], SolvedField]
"""A method solves an equation with a linear system. The usual one knows no constraints but Dirichlet conditions."""


@dataclass(frozen=True, eq=False)
class Chain:
    """A chain holds one design's mesh, and the fields that are solved on it so far."""

    problem: Problem
    boundary: Boundary
    body: Body
    mesh: SplineMesh
    per_element: PerElement
    """The function that turns constants given per material into constants per element."""
    wall_depth: float | None
    """This is None on a mesh that follows the interface. In the first stage, holes are soft elements and have no
    walls. A condition on the walls then acts within the holes, in a layer of this depth."""
    numbering: Numbering
    systems: dict[str, System]
    """Each field's linear system, which lasts from design to design while the connectivity does."""
    fields: list[SolvedField] = field(default_factory=list)

    @property
    def is_mixture(self) -> bool:
        """Whether each element holds a mixture of the materials, as in the optimizer's first stage."""
        return self.wall_depth is not None

    @property
    def physics(self) -> tuple[Physics, ...]:
        return tuple(solved.equation.physics for solved in self.fields)

    def known(self, case: int) -> dict[str, Floats]:
        """Return the (nodes, components) coefficients of each field so far, in one load case."""
        return {solved.name: solved.at_nodes[solved.own_case(case)] for solved in self.fields}

    def solve(self, equation: DiscreteEquation, method: Method = solve) -> SolvedField:
        """Solve the next field. All ranks call this together."""
        name = equation.physics.unknown.name
        if name not in self.systems:
            self.systems[name] = System(self.mesh.connectivity, self.problem.solver, self.numbering)
        self.fields.append(method(equation, self.systems[name]))
        return self.fields[-1]


class BaseStudy(ABC):
    """What the analysis asks of a study. A study holds no state, so each method is given the problem or the mesh."""

    position: ClassVar[int]
    """The studies add their equations to the chain in the order of this number."""

    @abstractmethod
    def applies(self, problem: Problem) -> bool:
        """Tell whether the problem asks for this study."""

    def place(self, problem: Problem, placing: Placing) -> Places:
        """Place the study's entries on the domain."""
        return {}

    def loaded_pieces(self, problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Loaded:
        """List the entries that need solid under all of them, each with the pieces that lie there.

        `pieces` numbers the (elements,) of the whole mesh by their connected piece of solid, with −1 in holes.
        """
        return {}

    def attached(
        self, problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints, loaded: Loaded
    ) -> Attached:
        """Choose the pieces of solid that belong to the part. Only the first study of a problem is asked."""
        edges = [ranges for table in boundary.places for ranges in boundary.ranges_of(table)]
        return attached_to_edges(whole, pieces, edges, loaded)

    def solve(self, chain: Chain) -> None:  # noqa: B027
        """Add the study's equations to the chain. A study that only reads the fields of others adds none."""
