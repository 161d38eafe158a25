"""A UFL form without a test function, such as `u**2 * dx`, as a response."""

from dataclasses import dataclass, replace
from typing import Any

from bimat_iga.analysis.constants import MaterialConstant, Mixing, mixing_of
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.batch import ElementBatch
from bimat_iga.forms.by_material import material_constants
from bimat_iga.forms.language import nodes_of, ufl
from bimat_iga.forms.quadrature import AREA, FINE_LENGTH
from bimat_iga.geometry.edges import select_place
from bimat_iga.problem.places import on_outline
from bimat_iga.responses.algebra import Linearization, Response, Term
from bimat_iga.responses.integral import sum_of_terms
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
            stated = material_constants(integrand, materials)
            by_material = {name: MaterialConstant(values, Mixing.RATIO) for name, values in stated.items()}
            by_material[SHARE.name] = MaterialConstant(indicator(region, materials), mixing_of(integrand))
            constants = solution.per_element(by_material)
            for case in solution.cases:
                weight = solution.problem.cases[case].weight
                batch = _batch(solution, region, case)
                batch = replace(batch, constants={**constants, **batch.constants})
                rule = FINE_LENGTH if batch.on_sides else AREA
                terms.append(Term(SHARE * integrand, rule, batch, case, weight / solution.mesh.measure.thickness))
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
