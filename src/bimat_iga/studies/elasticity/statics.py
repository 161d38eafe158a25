"""This module states equilibrium on one mesh, with the problem's materials, loads and supports in every load case."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.constants import ByMaterial, MaterialConstant, Mixing
from bimat_iga.analysis.revolution import ON_AXIS
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase
from bimat_iga.fem.solve import DOUBTFUL, SolvedField
from bimat_iga.forms.batch import Constants, Form
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.pull_back import not_solved
from bimat_iga.forms.quadrature import AREA, integrate
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.contact.balance import LEFT_OVER, LEFT_OVER_IN_MIXTURES, Balance
from bimat_iga.studies.contact.motions import RigidMotions, anchors_for, linear_fields
from bimat_iga.studies.contact.rims import PinnedRims
from bimat_iga.studies.contact.solving import ContactMethod
from bimat_iga.studies.elasticity.load_path import AppliedSupports, apply_supports
from bimat_iga.studies.elasticity.loads import EdgeLoad, edge_loads, point_forces
from bimat_iga.studies.elasticity.materials import stiffness_of_square
from bimat_iga.studies.elasticity.supports import fixed_values, weak_support

_STIFF_SPRING = 1e3  # Up to this many times the solid's stiffness, a spring rounds no worse than the elements do.
_MIXTURE_STRIDE = 3  # The densities do not resolve a rim, and every vertex would double the time of an iteration.
_ROUNDING = 10 * np.finfo(float).eps  # A sum over the Gauss points of an edge has about this relative error.


@dataclass(frozen=True, eq=False)
class Statics(DiscreteEquation):
    """This is the equation of equilibrium, with the parts of it that reactions, gradients and mixtures need."""

    supports: AppliedSupports
    by_material: Sequence[ByMaterial]
    """Each load case has these constants of the pure materials."""
    edge_loads: list[EdgeLoad]
    weak_supports: list[dict[int, list[EdgeCondition]]]
    """Each load case has these conditions of springs and sliding edges, by the numbers of their supports."""

    def load_corrections(self, case: int, test: Floats) -> Iterator[Form]:
        """List what l(v) loses as an edge grows, since the traction of a given total force or torque then falls.

        The loss is that traction's work on the mean rigid motion of the test function over the edge.
        """
        for load in self.edge_loads:
            if load.case == case and load.mean_motion:
                work = self.physics.edges[load.condition.kind].linear
                yield Form(work, load.mean_motion(self.edge_batch(self.cases[case], load.condition), test))


def displacement_of(solution: Solution) -> SolvedField:
    """Pick the displacement from the solved fields. A problem that has none is refused."""
    for solved in solution.fields:
        if isinstance(solved.equation, Statics):
            return solved
    raise not_solved("the displacement")


def statics_of(solution: Solution) -> Statics:
    return cast(Statics, displacement_of(solution).equation)


def moving_weak_supports(solution: Solution, case: int) -> dict[int, list[EdgeCondition]]:
    """Return the springs and the sliding edges that move in a load case, by the numbers of their supports."""
    supports, name = solution.problem.supports, solution.problem.cases[case]
    weak = statics_of(solution).weak_supports[case]
    return {number: own for number, own in weak.items() if any(supports[number].shift(name))}


def state_statics(chain: Chain, physics: Physics, by_material: Sequence[ByMaterial], of_mesh: Constants) -> Statics:
    """State equilibrium with each load case's material constants, and with those of the mesh, which all cases share."""
    problem, boundary, mesh = chain.problem, chain.boundary, chain.mesh
    supports = chain.body.once(apply_supports, problem, boundary, mesh)
    shared = {**of_mesh, "axis_width": ON_AXIS * boundary.chart.outline.size}
    on_edges = list(edge_loads(problem, boundary, physics, mesh))

    cases, weak_supports = [], []
    for case, name in enumerate(problem.cases):
        loads = [load.condition for load in on_edges if load.case == case]
        weak = {
            number: weak_support(problem, boundary, number, restraint.weak_sides, name, loads)
            for number, restraint in enumerate(supports.restraints)
            if len(restraint.weak_sides)
        }
        weak_supports.append(weak)
        cases.append(
            LoadCase(
                constants={**chain.per_element(by_material[case]), **shared},
                edges=[*loads, *(condition for own in weak.values() for condition in own)],
                fixed_values=fixed_values(problem, supports.restraints, name),
                concentrated=sum(forces[:, :2] for forces in point_forces(problem, boundary, mesh, name)),
                fields=chain.known(case),
            )
        )
    return Statics(physics, mesh, supports.fixed, cases, supports, by_material, on_edges, weak_supports)


def solve_statics(chain: Chain, statics: Statics, out_of_plane: Floats | None = None) -> SolvedField:
    """Solve the equilibrium, with the contact on any pins and without any rigid motions that are left free.

    `out_of_plane` holds the further rigid motions of a plate, in the array form that `linear_fields` returns.
    """
    supports, mesh, unknown = statics.supports, statics.mesh, statics.physics.unknown
    is_free = out_of_plane is not None or any(freedom.motions for freedom in supports.without_pins)
    if not supports.pins and not is_free:
        return chain.solve(statics)
    origin = chain.boundary.chart.outline.bounds.mean(axis=0)
    is_solid = np.array([0.0 if material.void else 1.0 for material in chain.problem.materials.listed])
    solid = chain.per_element({"solid": MaterialConstant(is_solid, Mixing.MODULUS)})
    fields = linear_fields(supports.without_pins, origin, unknown.components)
    if out_of_plane is not None:
        fields = np.concatenate([fields, out_of_plane])
    motions = RigidMotions(mesh, unknown, supports.pieces, origin, fields, solid)
    anchors = chain.body.once(anchors_for, motions.stated, statics.fixed)
    rims = PinnedRims(mesh, supports.pins, unknown, _MIXTURE_STRIDE if chain.is_mixture else 1)
    balance = Balance(chain.problem, supports.freedoms, LEFT_OVER_IN_MIXTURES if chain.is_mixture else LEFT_OVER)
    return chain.solve(statics, ContactMethod(balance, rims, motions, anchors))


def _work_in_solid(displacement: SolvedField, case: int) -> float:
    """Return ∫ σ(u) : ε(u) over the solid, in one load case."""
    u = displacement.at_nodes[case]
    forms = [form for form in displacement.equation.bilinear if not form.batch.on_sides]
    return sum(integrate(form.integrand, AREA, form.batch.with_fields(u=u, test=u))[0] for form in forms)


def refuse_rigid_moving_springs(chain: Chain, displacement: SolvedField) -> None:
    """Refuse a spring whose far end moves, if it is so stiff that rounding would show in the figures.

    Its force k (ū − u) is a difference of nearly equal numbers, with a rounding error in proportion to k ū. The work of
    that error is compared with the work that strains the solid.
    """
    problem = chain.problem
    stiff = _STIFF_SPRING * stiffness_of_square(problem, chain.boundary.chart.outline.size)
    for number, support in enumerate(problem.supports):
        if not support.stiffness or support.stiffness <= stiff or not support.moves:
            continue
        for case, name in enumerate(problem.cases):
            force_error = _ROUNDING * support.stiffness * np.hypot(*support.shift(name))
            work_error = force_error * np.hypot(*displacement.values[case, :, :2].T).max()
            if work_error and work_error > DOUBTFUL * _work_in_solid(displacement, case):
                raise InputError(
                    f"supports[{number}].stiffness = {support.stiffness:g} is as good as rigid, and with a "
                    "displacement its force is lost in rounding. Remove stiffness, so that the support is rigid."
                )
