"""A user's equation on one mesh: its Dirichlet values, its edges and its load cases.

The chain holds the fields that are solved on the mesh so far, and an equation may read any of them. Dirichlet values
that vary along an edge are first projected on a field of their own, the lifting. The equation then finds that field in
the chain by its name, and solves for the rest of the unknown.

A place is where a condition acts: some ranges of the outline, or the number of a point at which the mesh has a vertex.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from bimat_iga.analysis.body import pieces_of
from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.conditions import Place
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import Expr, nodes_of, ufl
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.pull_back import defined_quantities
from bimat_iga.forms.symbols import QuantitySymbol, symbols_in
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.tables.equations import EquationEdge
from bimat_iga.runtime.arrays import Floats, Mask
from bimat_iga.runtime.errors import ComputationError, InputError, LoadPathError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.equations.forms import lifting_physics, own_constants, own_physics, wall_constants
from bimat_iga.studies.equations.regions import material_number, sides_of
from bimat_iga.studies.equations.statement import WeakStatement

_FREE = 1e-9
"""A constant field is in the null space of K if K times it is below this share of K times a rough field."""
_OTHER_NAMES = "u", "T"
"""The built-in fields have these second names, which a user's unknown may take over."""


class _Projection(DiscreteEquation):
    """The projection of Dirichlet data. It takes the plain length, since the weight 2π x vanishes on the axis."""

    def edge_batch(self, case: LoadCase, edge: EdgeCondition) -> ElementBatch:
        return super().edge_batch(case, edge).unweighted()


class _Dirichlet(NamedTuple):
    """The Dirichlet conditions of an equation on one mesh."""

    fixed: Mask
    """The (functions, components) mask of the unknowns that any condition fixes."""
    by_number: Mask
    """The mask of the unknowns that are fixed at a number. The lifting finds the others."""
    numbers: Floats
    """The (functions, components) values where `by_number` holds, and zeros elsewhere."""
    varying: list[EdgeCondition]
    """The sides of each condition whose value varies, named as in `lifting_physics`."""


def _dirichlet(mesh: SplineMesh, statement: WeakStatement, place_of: Mapping[EquationEdge, Place]) -> _Dirichlet:
    """Put the conditions on the mesh. On a shared side the later one holds, and numbers that meet take their mean."""
    connectivity = mesh.connectivity
    shape = len(mesh.control_points), statement.unknown.components
    fixed, counts, sums = np.zeros(shape, bool), np.zeros(shape), np.zeros(shape)
    is_taken = np.zeros((4 * len(mesh.materials), shape[1]), bool)
    varying = []
    for number, condition in reversed(list(enumerate(statement.fixed))):
        place, component = place_of[condition.place], condition.component
        if isinstance(place, int):
            nodes = connectivity.hard_points[[place]]
            if nodes[0] < 0:
                raise LoadPathError(
                    f"{statement.name} is fixed at the point {condition.place.point}, which lies in a hole. "
                    "Move the point or the hole."
                )
        else:
            sides = sides_of(mesh, condition.place, place)
            sides = sides[~is_taken[sides, component]]
            is_taken[sides, component] = True
            nodes = connectivity.curve_nodes(sides)
        functions = connectivity.functions_on(nodes)
        fixed[functions, component] = True
        if condition.varies:
            varying.append(EdgeCondition(str(number), sides))
        else:
            counts[functions, component] += 1
            sums[functions, component] += condition.value
    return _Dirichlet(fixed, counts > 0, sums / np.maximum(counts, 1), varying)


def _load_cases(chain: Chain, physics: Physics, template: LoadCase) -> list[LoadCase]:
    """Make a case for each load case if the physics reads a field that has several, and else one for all."""
    by_case = {solved.name for solved in chain.fields if len(solved.values) > 1}

    def reads_cases(integrand: Expr | None) -> bool:
        return integrand is not None and any(symbol.name in by_case for symbol in symbols_in(integrand))

    forms = [physics.area, *physics.edges.values()]
    if any(reads_cases(weak.bilinear) for weak in forms):
        raise InputError(
            "a(u, v) reads a field that has several load cases, but all cases share one matrix. "
            "Read that field on the right side alone, or keep one load case."
        )
    count = len(chain.problem.cases) if any(reads_cases(weak.linear) for weak in forms) else 1
    cases = []
    for case in range(count):
        constants: dict[str, float | Floats] = {}
        for solved in chain.fields:
            constants |= solved.equation.cases[solved.own_case(case)].constants
        cases.append(replace(template, constants=constants | dict(template.constants), fields=chain.known(case)))
    return cases


def _refuse_free_constant(equation: DiscreteEquation, name: str) -> None:
    """Refuse an equation to whose solution a constant could be added, on some piece of the solid."""
    connectivity, pieces = equation.mesh.connectivity, pieces_of(equation.mesh)
    for piece, component in np.ndindex(pieces.max() + 1, equation.fixed.shape[1]):
        elements = pieces == piece
        functions = connectivity.functions_on(connectivity.nodes[elements])
        if equation.fixed[functions, component].any():
            continue
        level, rough = np.zeros((2, *equation.fixed.shape))
        level[functions, component] = 1
        rough[functions, component] = (-1) ** functions
        of_level, of_rough = (equation.act_on(values, elements)[~equation.fixed] for values in (level, rough))
        if abs(of_level).max() < _FREE * abs(of_rough).max():
            x, y = equation.mesh.nets[elements][0].mean(axis=0)
            raise LoadPathError(
                f"The equation for {name} has no unique solution: any constant can be added to it in the solid at "
                f"({x:.4g}, {y:.4g}). Fix its value on an edge or at a point of that solid."
            )


def _require_known_names(chain: Chain, statement: WeakStatement) -> None:
    """Refuse an unknown whose name is taken, and an equation that reads a field which is not solved before it."""
    defined = set(defined_quantities(chain.physics))
    if statement.name in defined and statement.name not in _OTHER_NAMES:
        raise InputError(f"{statement.name} is the name of a field that is solved already. Give the unknown another.")
    own_names = [equation.unknown for equation in chain.problem.equations]
    defined -= set(own_names[own_names.index(statement.name) :])  # A later "u" or "T" is not the built-in field.
    parts = [part for _, weak in statement.integrals for part in (weak.bilinear, weak.linear) if part is not None]
    parts += [fixed.value for fixed in statement.fixed]
    for part in parts:
        for symbol in nodes_of(ufl.as_ufl(part), QuantitySymbol):
            if symbol.name not in defined:
                raise InputError(
                    f"The equation for {statement.name} reads {symbol.description}, which is not solved before it. "
                    "Put the equation of that field earlier in problem.equations, or add [[supports]] or [[heat]]."
                )


def solve_equation(chain: Chain, statement: WeakStatement, places: Sequence[Place]) -> None:
    """Add an equation to the chain, after the lifting of its Dirichlet data if it needs one.

    `places` has the place of each of the statement's edges.
    """
    mesh, materials = chain.mesh, chain.problem.materials
    before = chain.physics  # These define the quantities that the user's forms may read.
    _require_known_names(chain, statement)
    place_of = dict(zip(statement.edges, places, strict=True))

    by_material = own_constants(statement, materials)
    if chain.wall_depth:  # In the first stage's mixture of densities, the holes stand in for the walls that they lack.
        by_material |= wall_constants(statement, materials, chain.wall_depth)
    constants = chain.per_element(by_material)

    dirichlet = _dirichlet(mesh, statement, place_of)
    values = dirichlet.numbers
    if any(fixed.varies for fixed in statement.fixed):
        physics = lifting_physics(statement, before)
        cases = _load_cases(chain, physics, LoadCase(constants, dirichlet.varying, values))
        known = dirichlet.by_number | ~dirichlet.fixed  # The lifting takes the fixed numbers, and is zero inside.
        chain.solve(_Projection(physics, mesh, known, cases))
        values = np.zeros(values.shape)  # The rest of the unknown vanishes wherever a value is fixed.

    edges = []
    for number, (region, _) in enumerate(statement.integrals):
        if region.edge:
            ranges = cast(Ranges, place_of[statement.with_condition(region.edge)])
            sides = sides_of(mesh, region.edge, ranges, material_number(region, materials))
            edges.append(EdgeCondition(str(number), sides))  # The physics names each edge's form by its number too.
    holes_stand_for_walls = chain.is_mixture and materials.hole is not None
    physics = own_physics(statement, before, holes_stand_for_walls)
    cases = _load_cases(chain, physics, LoadCase(constants, edges, values))
    equation = DiscreteEquation(physics, mesh, dirichlet.fixed, cases)
    _refuse_free_constant(equation, statement.name)
    try:
        solved = chain.solve(equation)
        if statement.unknown.ufl_shape:
            # A load in balance hides a null space, such as a free rotation, but a random load does not.
            # It is solved for on a copy, which keeps its error out of the field's own.
            replace(solved).solve_adjoint(np.random.default_rng(0).normal(size=equation.fixed.shape))
    except ComputationError as error:
        raise ComputationError(
            f"The equation for {statement.name} could not be solved, so it may have no unique solution. Check that "
            "a(u, v) acts in every solid, that `fixed` leaves no rigid motion, and that it is not at a resonance. "
            f"{error}"
        ) from error
