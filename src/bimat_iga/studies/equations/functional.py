"""A UFL form without a test function, such as `u**2 * dx`, as a response."""

from dataclasses import dataclass
from typing import Any

from bimat_iga.analysis.constants import MaterialConstant, mixing_of, stated_constants
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.language import nodes_of, ufl
from bimat_iga.geometry.edges import select_place
from bimat_iga.problem.places import on_outline
from bimat_iga.responses.algebra import Linearization, Response
from bimat_iga.responses.integral import stated_term, sum_of_terms
from bimat_iga.responses.of_mixtures import SHARE
from bimat_iga.runtime.errors import InputError
from bimat_iga.studies.equations.language import Region, TestSymbol, integrals_of
from bimat_iga.studies.equations.regions import indicator, material_number, sides_of


def _batch(solution: Solution, region: Region, case: int) -> ElementBatch:
    """Make the batch of a region's sides, or of all elements. The caller confines it to the region's material."""
    if region.edge is None:
        return solution.everywhere(case)
    ranges = select_place(solution.outline, region.edge) if on_outline(region.edge) else ()
    solution.model.boundary.require_staying("A form", ranges)
    if region.edge.range and not any(ranges in places for places in solution.model.boundary.places.values()):
        raise InputError(
            "A form is integrated over a range of an edge, at whose ends the mesh has no vertex. Use a range that an "
            "equation, a load or a probe has too, or make it an edge of its own in the outline."
        )
    material = material_number(region, solution.problem.materials)
    return solution.sides(sides_of(solution.mesh, region.edge, ranges, material), case)


@dataclass(frozen=True, eq=False)
class Functional(Response):
    """A functional is the value of a form. As in an `Integral`, it is per unit of thickness, and load cases add."""

    form: Any

    def linearize(self, solution: Solution) -> Linearization:
        materials, terms = solution.problem.materials, []
        for region, integrand in integrals_of(self.form):
            stated = stated_constants(integrand, materials)
            share = MaterialConstant(indicator(region, materials), mixing_of(integrand))
            constants = solution.per_element({**stated, SHARE.name: share})
            for case in solution.cases:
                batch, weight = _batch(solution, region, case), solution.problem.cases[case].weight
                terms.append(stated_term(solution, SHARE * integrand, batch, constants, case, weight))
        return sum_of_terms(solution, terms, "its measure")


def as_response(given: Any, argument: str) -> Response:
    """Return the response that a user gave as this argument. A form becomes one, and anything else is refused."""
    if isinstance(given, Response):
        return given
    if not isinstance(given, ufl.Form):
        raise InputError(
            f"{argument} is no response. Give one such as Compliance() or Integral(u**2), or a form such as u**2 * dx."
        )
    if any(nodes_of(integrand, TestSymbol) for _, integrand in integrals_of(given)):
        raise InputError(f"{argument} holds a test function, so it is no number. Write the unknown in its place.")
    return Functional(given)
