"""Compliance, volume fraction, mass, interface length, and the integrals that users write."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from bimat_iga.analysis.conditions import sides_under
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import ufl
from bimat_iga.forms.quadrature import AREA, FINE_LENGTH, LENGTH, integrate
from bimat_iga.forms.symbols import field
from bimat_iga.geometry.edges import select as select_edge
from bimat_iga.problem.material_names import ALL, MATERIALS, material_name, material_or_all, number_of
from bimat_iga.problem.places import edge_name
from bimat_iga.problem.rules import argument
from bimat_iga.problem.tables.materials import Materials
from bimat_iga.responses.algebra import Linearization, Response, Term, chain
from bimat_iga.responses.fields import AT, Integrand
from bimat_iga.responses.selection import case_named, elements_of, interface_of, materials_named
from bimat_iga.responses.work import energy_at_rest
from bimat_iga.runtime.arrays import Ints
from bimat_iga.runtime.errors import ComputationError, InputError

_ONE_LETTER_OFF = 0.85  # as difflib rates a word of six to nine letters


_NORMAL_MOTION = ufl.dot(field("velocity", 2), AT.n)


def area(solution: Solution, materials: tuple[int, ...]) -> Linearization:
    """The materials' area, or if they are revolved their volume, and its change ∫ V·n ds."""
    sides = np.concatenate([solution.mesh.connectivity.outline(k) for k in materials])
    batch = solution.sides(sides).with_fields(velocity=solution.mesh.node_points)
    if batch.revolved:  # The position has a divergence of 3. The radius raises the degree, and so the rule.
        rule, size = FINE_LENGTH, float(integrate(_NORMAL_MOTION, FINE_LENGTH, batch)[0]) / 3
    else:
        rule, size = LENGTH, solution.mesh.enclosed_area(sides)
    return Linearization(size, (Term(_NORMAL_MOTION, rule, batch, None, by="velocity"),))


def length(solution: Solution, sides: ElementBatch) -> Linearization:
    """Of the sides, or if they are revolved the area that they sweep."""
    term = Term(ufl.as_ufl(1.0), FINE_LENGTH, sides, None)
    return Linearization(term.value(solution), (term,))


@dataclass(frozen=True)
class Compliance(Response):
    """The loads' work less the reactions' work, thermal load included, summed over the load cases.

    It is minus twice the potential energy, springs included, so lower is stiffer under forces and displacements alike.
    """

    def linearize(self, solution: Solution) -> Linearization:
        thickness, state = solution.problem.domain.thickness, solution.displacement
        work = float(np.vdot(state.loads, state.values))
        if any(support.moves for support in solution.problem.supports):
            work -= float(np.vdot(state.reactions, state.values))
        terms = tuple(energy_at_rest(solution, -thickness))
        return Linearization(thickness * work + sum(term.value(solution) for term in terms), terms, thickness)


@dataclass(frozen=True)
class VolumeFraction(Response):
    """The share of the domain's area that a material takes; in an axisymmetric part, of its volume."""

    material: str | None = None
    """If absent, all but the background: the inclusions and the holes."""

    def __post_init__(self) -> None:
        if self.material is not None:
            object.__setattr__(self, "material", argument("material", self.material, material_name))

    def counted(self, materials: Materials) -> set[int]:
        """The numbers of the materials that count."""
        return {materials.number(self.material)} if self.material else set(range(1, len(materials.names)))

    def linearize(self, solution: Solution) -> Linearization:
        materials, whole = solution.problem.materials, solution.model.boundary.size
        counted = self.counted(materials)
        # A hole has no elements, so it is what the other materials leave.
        with_hole = materials.hole in counted
        part = area(solution, tuple(sorted(set(materials.solids) - counted if with_hole else counted)))
        slope = (-1 if with_hole else 1) / whole
        return chain(np.clip(with_hole + slope * part.value, 0, 1), (slope, part))


@dataclass(frozen=True)
class Mass(Response):
    """Of all solid."""

    def linearize(self, solution: Solution) -> Linearization:
        materials, thickness = solution.problem.materials, solution.problem.domain.thickness
        for name in materials.without_density:
            raise InputError(f"materials.{name}.density is missing, and a mass needs it. Add it.")
        densities = [(number, density) for number, density in enumerate(materials.densities) if density]
        parts = [(thickness * density, area(solution, (number,))) for number, density in densities]
        return chain(sum(per_area * part.value for per_area, part in parts), *parts)


@dataclass(frozen=True)
class InterfaceLength(Response):
    """Length of all interfaces, the holes' rims among them, in the plane."""

    def linearize(self, solution: Solution) -> Linearization:
        return length(solution, replace(solution.sides(solution.mesh.connectivity.interface_once), revolved=False))


def _place(value: str) -> str:
    """Any name may be an edge's, but a slip in one of our own words is caught at once."""
    name = edge_name(value)
    meant = get_close_matches(name.lower(), [*MATERIALS, "interface"], n=1, cutoff=_ONE_LETTER_OFF)
    if name.isalpha() and meant and meant != [name.lower()]:
        raise InputError(f" is {name!r}. Did you mean {meant[0]}?")
    return name.lower() if name.lower() in (*MATERIALS, "all") else name


@dataclass(frozen=True)
class Integral(Response):
    """The integral of `integrand(fields)`, a scalar UFL expression.

    `over` is a material's name, "all", an edge's name, or "interface". On an edge or the
    interface, `material` picks the side; "all" adds both. Without a `case`, the load cases add.
    In an axisymmetric part the integral is over the full turn.
    """

    integrand: Integrand
    over: str = "all"
    material: str = "all"
    case: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "over", argument("over", self.over, _place))
        argument("material", self.material, material_or_all)
        if not callable(self.integrand) or (expression := ufl.as_ufl(self.integrand(AT))).ufl_shape:
            raise InputError("integrand must be a function that returns a scalar, such as lambda at: at.u[0].")
        # The numbers that the function reads are fixed here and now.
        object.__setattr__(self, "integrand", lambda _: expression)

    def _edge_sides(self, solution: Solution) -> Ints:
        try:
            ranges = select_edge(solution.outline, self.over)
        except InputError as error:
            raise InputError(f"over names no material, so it must name an edge: {error}") from None
        return sides_under(solution.mesh, ranges)

    def linearize(self, solution: Solution) -> Linearization:
        materials, connectivity = materials_named(solution, self.material), solution.mesh.connectivity
        select: Callable[[Ints, int], ElementBatch]
        if self.over == "interface":
            rule, select, where = FINE_LENGTH, solution.sides, interface_of(solution, materials)
        elif self.over != ALL and number_of(self.over, solution.problem.materials.names) is None:
            sides = self._edge_sides(solution)
            of_material = np.isin(connectivity.materials[sides // 4], materials)
            rule, select, where = FINE_LENGTH, solution.sides, sides[of_material]
        else:
            both = tuple(set(materials) & set(materials_named(solution, self.over)))
            rule, select, where = AREA, solution.elements, elements_of(solution, both)
        cases = case_named(solution, self.case)
        terms = tuple(Term(self.integrand(AT), rule, select(where, case), case) for case in cases)
        value = sum(term.value(solution) for term in terms)
        if not np.isfinite(value):
            raise ComputationError(
                f"An integrand is not finite somewhere over {self.over!r}. Guard its roots, logarithms and "
                "divisions with ufl.conditional."
            )
        return Linearization(value, terms)
