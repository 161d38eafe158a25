"""A user's equation on one mesh: its Dirichlet values, its edges and its load cases."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.conditions import Place
from bimat_iga.fem.equation import DiscreteEquation, EdgeCondition, LoadCase
from bimat_iga.forms.language import Expr, nodes_of, ufl
from bimat_iga.forms.physics import Physics
from bimat_iga.forms.pull_back import defined_quantities
from bimat_iga.forms.symbols import QuantitySymbol, symbols_in
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.tables.equations import ROBIN, EquationEdge
from bimat_iga.runtime.arrays import Floats, Ints, Mask
from bimat_iga.runtime.errors import ComputationError, InputError, LoadPathError
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.equations.forms import lifting_physics, own_constants, own_physics, varies, wall_constants
from bimat_iga.studies.equations.regions import material_number, sides_of
from bimat_iga.studies.equations.statement import Fixed, WeakStatement

_FREE = 1e-9
"""A constant field that costs less than this share of a rough one costs nothing."""
_OTHER_NAMES = "u", "T"
"""The built-in fields have these second names, which a user's unknown may take over."""


def _fixed_functions(mesh: SplineMesh, fixed: Fixed, place: Place, components: int) -> Mask:
    """Mark the (functions, components) that one Dirichlet condition fixes."""
    connectivity = mesh.connectivity
    if isinstance(place, int):
        nodes = connectivity.hard_points[[place]]
    else:
        nodes = connectivity.curve_nodes(sides_of(mesh, fixed.place, place))
    marked = np.zeros((len(mesh.control_points), components), bool)
    marked[connectivity.functions_on(nodes)[:, None], list(fixed.values)] = True
    return marked


def _constant_values(statement: WeakStatement, masks: Sequence[Mask], shape: tuple[int, int]) -> tuple[Mask, Floats]:
    """Return where a number is fixed, and the (functions, components) values. Two that meet take their mean."""
    counts, sums = np.zeros(shape), np.zeros(shape)
    for fixed, mask in zip(statement.fixed, masks, strict=True):
        if not varies(fixed):
            counts += mask
            sums += mask * [fixed.values.get(component, 0.0) for component in range(shape[1])]
    return counts > 0, sums / np.maximum(counts, 1)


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
    cases = []
    for case in range(len(chain.problem.cases) if any(reads_cases(weak.linear) for weak in forms) else 1):
        constants: dict[str, float | Floats] = {}
        for solved in chain.fields:
            constants |= solved.equation.cases[solved.own_case(case)].constants
        cases.append(replace(template, constants=constants | dict(template.constants), fields=chain.known(case)))
    return cases


def _require_unique(equation: DiscreteEquation, name: str) -> None:
    """Refuse an equation to whose solution a constant could be added, on some piece of the solid."""
    connectivity = equation.mesh.connectivity
    pieces = connectivity.components(np.ones(len(connectivity.nodes), bool))
    for piece, component in np.ndindex(pieces.max() + 1, equation.fixed.shape[1]):
        elements = pieces == piece
        functions = connectivity.functions_on(connectivity.nodes[elements])
        if equation.fixed[functions, component].any():
            continue
        level, rough = np.zeros((2, *equation.fixed.shape))
        level[functions, component], rough[functions, component] = 1, (-1) ** functions
        if abs(equation.act_on(level, elements)).max() < _FREE * abs(equation.act_on(rough, elements)).max():
            x, y = equation.mesh.nets[elements][0].mean(axis=0)
            raise LoadPathError(
                f"The equation for {name} has no unique solution: any constant can be added to it in the solid at "
                f"({x:.4g}, {y:.4g}). Fix its value on an edge or at a point of that solid."
            )


def _require_known_names(statement: WeakStatement, defined: Mapping[str, Expr]) -> None:
    if statement.name in defined and statement.name not in _OTHER_NAMES:
        raise InputError(f"{statement.name} is the name of a field that is solved already. Give the unknown another.")
    parts = [part for _, weak in statement.integrals for part in (weak.bilinear, weak.linear)]
    parts += [value for fixed in statement.fixed for value in fixed.values.values()]
    for part in parts:
        for symbol in nodes_of(ufl.as_ufl(0 if part is None else part), QuantitySymbol):
            if symbol.name not in defined:
                raise InputError(
                    f"The equation for {statement.name} reads {symbol.description}, which is not solved before it. "
                    "Put the equation of that field earlier in problem.equations, or add [[supports]] or [[heat]]."
                )


def solve_equation(chain: Chain, statement: WeakStatement, places: Sequence[Place]) -> None:
    """Add an equation to the chain, after the lifting of its Dirichlet data if it needs one.

    `places` has the place of each of the statement's edges.
    """
    mesh, materials, before = chain.mesh, chain.problem.materials, chain.physics
    _require_known_names(statement, defined_quantities(before))
    place_of = {replace(edge, condition=ROBIN): place for edge, place in zip(statement.edges, places, strict=True)}

    def sides(edge: EquationEdge, material: int | None = None) -> Ints:
        return sides_of(mesh, edge, cast(Ranges, place_of[replace(edge, condition=ROBIN)]), material)

    by_material = own_constants(statement, materials)
    if chain.wall_depth:
        by_material |= wall_constants(statement, materials, chain.wall_depth)
    constants = chain.per_element(by_material)

    shape = len(mesh.control_points), statement.unknown.components
    masks = [
        _fixed_functions(mesh, fixed, place, shape[1]) for fixed, place in zip(statement.fixed, places, strict=False)
    ]
    fixed = np.any([np.zeros(shape, bool), *masks], axis=0)
    is_constant, values = _constant_values(statement, masks, shape)
    if any(map(varies, statement.fixed)):
        physics = lifting_physics(statement, before)
        edges = [EdgeCondition(kind, sides(statement.fixed[int(kind)].place)) for kind in physics.edges]
        cases = _load_cases(chain, physics, LoadCase(constants, edges, values))
        chain.solve(DiscreteEquation(physics, mesh, is_constant | ~fixed, cases))
        values = np.zeros(shape)

    physics = own_physics(statement, before, chain.is_mixture and materials.hole is not None)
    edges = [
        EdgeCondition(str(number), sides(region.edge, material_number(region, materials)))
        for number, (region, _) in enumerate(statement.integrals)
        if region.edge
    ]
    equation = DiscreteEquation(physics, mesh, fixed, _load_cases(chain, physics, LoadCase(constants, edges, values)))
    _require_unique(equation, statement.name)
    try:
        chain.solve(equation)
    except ComputationError as error:
        raise ComputationError(
            f"The equation for {statement.name} could not be solved, so it may have no unique solution: check that "
            f"`fixed` leaves no rigid motion, and that it is not at a resonance. {error}"
        ) from error
