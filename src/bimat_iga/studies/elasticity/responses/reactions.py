"""This module finds the forces that the supports put on the part.

Where a support has Dirichlet conditions, its force along a direction e is the residual a(u, v) − l(v) of the test
function that is e on those unknowns and zero on all others. A spring or a sliding edge acts through the weak form, and
its force is its own part of l(v) − a(u, v) for v = e. A pin's force is that of its contact pressure. The spline
functions add up to one, so these forces balance the loads to rounding. A rotation in place of e gives a moment.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bimat_iga.analysis.conditions import sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.fem.equation import fixed_on
from bimat_iga.forms.batch import Form
from bimat_iga.forms.symbols import test_function
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem import rules
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.selection import one_case, unit_vector
from bimat_iga.responses.work import external_work, form_term, internal_work
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.contact.solving import ContactField
from bimat_iga.studies.elasticity.statics import displacement_of, moving_weak_supports, statics_of
from bimat_iga.studies.elasticity.supports import unrestrained_part

_NO_FORCE = 1e-4  # A point support that takes less than this share of all forces only stops a rigid motion.


def _padded(solution: Solution, motion: Floats) -> Floats:
    """Add zeros to the last axis of a motion, for those components of the unknown that it lacks."""
    lacking = displacement_of(solution).values.shape[2] - motion.shape[-1]
    return np.pad(motion, [*[(0, 0)] * (motion.ndim - 1), (0, lacking)])


def _shares(solution: Solution, support: int) -> Floats:
    """Return a support's (control points, components) share of each reaction. Supports that meet split it evenly."""
    fixed_by = [restraint.fixed for restraint in statics_of(solution).supports.restraints]
    return fixed_by[support] / np.maximum(np.sum(fixed_by, axis=0), 1)


def _pressure_terms(solution: Solution, case: int, test: Floats, weight: float) -> Iterator[Term]:
    """List the work of all pins on a field that has these (nodes, 2) coefficients."""
    displacement = displacement_of(solution)
    if isinstance(displacement, ContactField) and len(displacement.rims.sides):
        form = displacement.rims.work(displacement.contact_forces(case), test_function(displacement.rims.unknown))
        yield form_term(displacement, form, case, test, weight)


def _on_ranges(solution: Solution, terms: Iterable[Term], ranges: Ranges) -> Iterator[Term]:
    """Restrict integrals over sides to those that lie on these ranges."""
    inner_nodes = solution.mesh.connectivity.curve_nodes(sides_under(solution.mesh, ranges))[:, 1]
    for term in terms:
        yield replace(term, batch=term.batch[np.isin(term.batch.nodes[:, 1], inner_nodes)])


def _weak_terms(solution: Solution, support: int, case: int, motion: Floats) -> Iterator[Term]:
    """List the integrals whose sum is the work of a spring, a sliding edge or pins on a (nodes, 2) rigid motion."""
    displacement, equation = displacement_of(solution), statics_of(solution)
    if solution.problem.supports[support].pin:
        ranges = solution.model.boundary.ranges_of("supports")[support]
        yield from _on_ranges(solution, _pressure_terms(solution, case, motion, 1.0), ranges)
    for condition in equation.weak_supports[case].get(support, ()):
        weak = equation.physics.edges[condition.kind]
        batch = equation.edge_batch(equation.cases[case], condition)
        yield form_term(displacement, Form(weak.linear, batch), case, motion, 1.0)
        if weak.bilinear is not None:
            yield form_term(displacement, Form(weak.bilinear, batch), case, motion, -1.0)


def reaction_work(solution: Solution, support: int, case: int, motion: Floats, ranges: Ranges = ()) -> float:
    """Return a support's work on a rigid motion of (control points, k) coefficients: all, or that on these ranges."""
    connectivity, motion = solution.mesh.connectivity, _padded(solution, motion)
    at_functions = (_shares(solution, support) * displacement_of(solution).reactions[case] * motion).sum(axis=1)
    terms = _weak_terms(solution, support, case, connectivity.to_nodes @ motion)
    if ranges:
        at_functions = at_functions[fixed_on(solution.mesh, sides_under(solution.mesh, ranges))[:, 0]]
        terms = _on_ranges(solution, terms, ranges)
    return float(at_functions.sum() + sum(term.value(solution) for term in terms))


def reaction(solution: Solution, support: int, case: int, ranges: Ranges = ()) -> Floats:
    """Return the (2 or 3,) force of one support on the part, or of its part on these ranges."""
    ones, axes = np.ones((len(solution.mesh.control_points), 1)), np.eye(solution.problem.domain.dimensions)
    return np.array([reaction_work(solution, support, case, ones * direction, ranges) for direction in axes])


def reactions(solution: Solution) -> dict[str, list[list[float]]]:
    """Return [fx, fy] of each support, or [fx, fy, fz] in a plate, by the name of the load case."""
    supports = range(len(solution.problem.supports))
    return {
        name: [reaction(solution, support, case).tolist() for support in supports]
        for case, name in enumerate(solution.problem.cases)
    }


def _size_of_forces(solution: Solution, case: int) -> float:
    """Estimate how large the forces on the part are in one load case, from its loads and its reactions."""
    displacement, connectivity = displacement_of(solution), solution.mesh.connectivity
    loads = displacement.loads[case, :, :3].copy()
    sizes = [np.linalg.norm(displacement.reactions[case, :, :3], axis=1).sum()]
    for number in moving_weak_supports(solution, case):
        # Here the load vector holds a stiffness times a displacement, which is far more than any real force.
        elements = statics_of(solution).supports.restraints[number].weak_sides // 4
        loads[connectivity.functions_on(connectivity.nodes[elements])] = 0
        sizes.append(np.linalg.norm(reaction(solution, number, case)))
    return max(*sizes, np.linalg.norm(loads, axis=1).sum())


def carries_point_force(solution: Solution, support: int) -> bool:
    """Tell whether a support at a point takes a force, beyond what a rigid edge through that point would take."""
    applied = statics_of(solution).supports
    own = applied.restraints[support]
    if not len(own.nodes):
        return False
    paired = zip(solution.problem.supports, applied.restraints, strict=True)
    edges = [restraint for other, restraint in paired if other.point is None and other.is_glued]
    for case, at_functions in enumerate(displacement_of(solution).reactions):
        force = np.where(own.fixed, at_functions, 0).sum(axis=0)
        concentrated = unrestrained_part(edges, own.nodes[:1], force[None, :3])
        if np.linalg.norm(concentrated) > _NO_FORCE * _size_of_forces(solution, case):
            return True
    return False


@dataclass(frozen=True)
class Reaction(Response):
    """The force along `direction` that a support puts on the part. `support` is its number, from 0."""

    support: int
    direction: tuple[float, ...]
    case: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "support", rules.argument("support", self.support, rules.whole(0, 10**6)))
        object.__setattr__(self, "direction", rules.argument("direction", self.direction, rules.direction_in_space))

    def linearize(self, solution: Solution) -> Linearization:
        problem, connectivity = solution.problem, solution.mesh.connectivity
        if self.support >= len(problem.supports):
            raise InputError(f"support is {self.support}. Give a number from 0 to {len(problem.supports) - 1}.")
        if len(self.direction) > problem.domain.dimensions:
            raise InputError('direction points out of the plane, and only domain.model = "plate" has such a reaction.')
        case, direction = one_case(solution, self.case), _padded(solution, unit_vector(self.direction))
        test = connectivity.to_nodes @ (_shares(solution, self.support) * direction)
        elements_of_test = test.any(axis=1)[connectivity.nodes].any(axis=1)
        terms = (
            *internal_work(displacement_of(solution), case, test, elements_of_test, 1.0),
            *external_work(displacement_of(solution), case, test, elements_of_test, -1.0),
            *_pressure_terms(solution, case, test, -1.0),
            *_weak_terms(solution, self.support, case, np.broadcast_to(direction, test.shape)),
        )
        force = reaction(solution, self.support, case)
        return Linearization(float(force @ direction[: len(force)]), terms)
