"""The equation of equilibrium on one mesh: the problem's materials, loads and supports in every load case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.constants import ByMaterial
from bimat_iga.analysis.revolution import ON_AXIS
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase
from bimat_iga.fem.solve import SolvedField
from bimat_iga.forms.batch import Constants, Form
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.pull_back import not_solved
from bimat_iga.runtime.arrays import Floats
from bimat_iga.studies.elasticity.load_path import Holding, find_holding
from bimat_iga.studies.elasticity.loads import EdgeLoad, edge_loads, point_force, work_of_unit_tractions
from bimat_iga.studies.elasticity.supports import fixed_values, weak_support


@dataclass(frozen=True, eq=False)
class Statics(DiscreteEquation):
    """The equation, with what the reactions, the gradients and the first stage need to know of its parts."""

    holding: Holding
    by_material: Sequence[ByMaterial]
    """For each load case, the constants of the pure materials."""
    edge_loads: list[EdgeLoad]
    weak_supports: list[dict[int, EdgeCondition]]
    """For each load case, the springs and the sliding edges by their support's number."""

    def load_corrections(self, case: int, test: Floats) -> Iterator[tuple[Form, Floats]]:
        """A total force's traction falls as its edge grows. That takes away its work on the mean of v."""
        for load in self.edge_loads:
            if load.case == case and load.per_total is not None:
                mean = load.per_total @ work_of_unit_tractions(self.physics, self.mesh, load.condition, test)
                work = self.physics.edges[load.condition.kind].linear
                yield Form(work, self.edge_batch(self.cases[case], load.condition)), mean


def displacement_of(solution: Solution) -> SolvedField:
    for solved in solution.fields:
        if isinstance(solved.equation, Statics):
            return solved
    raise not_solved("the displacement")


def statics_of(solution: Solution) -> Statics:
    return cast(Statics, displacement_of(solution).equation)


def state_statics(chain: Chain, physics: Physics, by_material: Sequence[ByMaterial], of_mesh: Constants) -> Statics:
    """State equilibrium with each load case's material constants, and with those that all cases share."""
    problem, boundary, mesh = chain.problem, chain.boundary, chain.mesh
    holding = chain.body.once(find_holding, problem, boundary, mesh)
    shared = {**of_mesh, "axis_width": ON_AXIS * boundary.chart.outline.size}
    on_edges = list(edge_loads(problem, boundary, physics, mesh))
    weak_sides = {number: own.sides for number, own in enumerate(holding.restraints) if len(own.sides)}
    cases, weak_supports = [], []
    for case, name in enumerate(problem.cases):
        weak = {number: weak_support(problem, boundary, number, sides, name) for number, sides in weak_sides.items()}
        at_points = [number for number in boundary.hard_points_of("loads") if problem.loads[number].case == name]
        weak_supports.append(weak)
        cases.append(
            LoadCase(
                constants={**chain.spread(by_material[case]), **shared},
                edges=[*(load.condition for load in on_edges if load.case == case), *weak.values()],
                fixed_values=fixed_values(problem, holding.restraints, name),
                concentrated=sum(point_force(problem, boundary, mesh, number) for number in at_points),
                fields=chain.known(case),
            )
        )
    return Statics(physics, mesh, holding.fixed, cases, holding, by_material, on_edges, weak_supports)
