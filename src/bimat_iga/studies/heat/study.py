"""Steady heat conduction as a study: the class through which the rest of the package uses this physics.

It solves the temperature of a problem that has [[heat]] entries, once for all load cases. It offers the mean and the
largest temperature as objectives, limits and figures, and the field for pictures. `Study` documents each method.

A run's first stage works on a mixture, in which each element holds a share of every material, and holes have no walls.
Convection on those walls then acts inside the holes, within `wall_depth`. A surrogate replaces a response there.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from bimat_iga.analysis.body import Loaded
from bimat_iga.analysis.chain import Chain
from bimat_iga.analysis.conditions import DIRICHLET_GRADING, NEUMANN_GRADING, Boundary, Place, Places, Placing
from bimat_iga.analysis.solution import Solution
from bimat_iga.forms.language import ufl
from bimat_iga.meshing.boundary import Ranges
from bimat_iga.problem.places import on_outline
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.domain import INTERFACE
from bimat_iga.problem.tables.heat import Heat, coldest
from bimat_iga.problem.wording import Units, heat_text
from bimat_iga.responses.algebra import AT_MOST, Limit, Response
from bimat_iga.responses.fields import AT
from bimat_iga.responses.integral import Integral
from bimat_iga.responses.of_mixtures import Relaxation, SharedIntegral
from bimat_iga.responses.sampling import InterfaceCurve, at_element_nodes, in_space
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats, Ints
from bimat_iga.splines.mesh import SplineMesh
from bimat_iga.studies.heat.conduction import heated_pieces, refuse_trapped_heat, state_conduction
from bimat_iga.studies.heat.materials import thermal_constants
from bimat_iga.studies.heat.responses import MaxTemperature, MeanTemperature, TemperatureNorm
from bimat_iga.studies.study import Caption, EdgeMark, Key, Reading, Study

_THERMAL_ENERGY = ufl.as_vector([*AT.heat_flux, *ufl.grad(AT.temperature)])
"""The flux and the gradient, whose product is the energy. Adaptive refinement seeks where that errs most."""


def _place(placing: Placing, entry: Heat) -> Place:
    """Locate an entry on the outline. A source, or an entry on the walls of holes, has no fixed place."""
    grading = NEUMANN_GRADING if entry.temperature is None else DIRICHLET_GRADING
    return placing.on_face(entry, grading) if on_outline(entry) else ()


def _temperature_view(solution: Solution) -> View:
    peak = MaxTemperature().largest(solution)
    return View(
        name="Temperature",
        case=None,
        label="temperature",
        quantity="temperature",
        explanation="The steady temperature, on the scale in which the problem states its own.",
        value=AT.temperature,
        batches=[solution.everywhere(0)],
        peak=peak.value,
        at=peak.at,
        top=peak.value,
    )


class Conduction(Study):
    position = 0  # Heat is solved first, since the other studies read the temperature.
    captions = {
        "temperature.max": Caption("Largest temperature", "temperature", "Anywhere in the solid."),
        "temperature.mean": Caption("Mean temperature", "temperature", "Over the volume of the solid."),
    }
    limited_figures = {"max_temperature": "temperature.max"}

    def applies(self, problem: Problem) -> bool:
        return bool(problem.heat)

    def place(self, problem: Problem, placing: Placing) -> Places:
        return placing.each("heat", problem.heat, _place)

    def loaded_pieces(self, problem: Problem, boundary: Boundary, whole: SplineMesh, pieces: Ints) -> Loaded:
        """Name the connected pieces of solid that take in heat."""
        return dict(heated_pieces(problem, boundary, whole, pieces))

    def solve(self, chain: Chain) -> None:
        """Add the temperature to the fields that are solved on this mesh."""
        problem, boundary, mesh = chain.problem, chain.boundary, chain.mesh
        if not chain.is_mixture:  # In a mixture even the holes conduct a little, so heat always finds a sink.
            refuse_trapped_heat(problem, boundary, mesh)
        constants = chain.per_element(thermal_constants(problem, chain.wall_depth))
        chain.solve(state_conduction(problem, boundary, mesh, constants))

    def standard_responses(self, problem: Problem) -> dict[str, Response]:
        return {**super().standard_responses(problem), "mean_temperature": MeanTemperature()}

    def objectives(self, problem: Problem) -> dict[str, Response]:
        return {"mean_temperature": MeanTemperature(), "max_temperature": MaxTemperature()}

    def limits(self, problem: Problem) -> Iterator[Limit]:
        if problem.constraints.max_temperature is not None:
            yield Limit(MaxTemperature(), problem.constraints.max_temperature, AT_MOST, "max_temperature")

    def needs_solid(self, problem: Problem, boundary: Boundary) -> Iterator[tuple[str, Ranges]]:
        """List the edges with a flux, which a hole must not take away."""
        for index, (entry, ranges) in enumerate(zip(problem.heat, boundary.ranges_of("heat"), strict=True)):
            if entry.flux and ranges:
                yield f"heat[{index}]", ranges

    def drives_mixture(self, problem: Problem) -> bool:
        return True

    def stiffnesses(self, problem: Problem) -> list[float]:
        """Rank the materials of a mixture by their conductivity."""
        return [max(material.conductivities) for material in problem.materials.listed]

    def surrogate(self, response: Response, relaxation: Relaxation) -> Response | None:
        if isinstance(response, MeanTemperature):  # Each element counts with its share of the material.
            heat = SharedIntegral(relaxation.mixture, Integral(AT.temperature, response.material))
            return heat / SharedIntegral(relaxation.mixture, Integral(lambda _: 1, response.material))
        if isinstance(response, MaxTemperature | TemperatureNorm):
            return replace(response, material="all")  # A hole is no warmer than the solid around it.
        return None

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        return {"temperature": dict.fromkeys(("max", "mean", "at"))}

    def figures(self, solution: Solution) -> dict[str, Any]:
        hottest, mean = MaxTemperature().largest(solution), MeanTemperature().linearize(solution).value
        return {"temperature": {"max": hottest.value, "mean": mean, "at": list(hottest.at)}}

    def headline(self, summary: Mapping[str, Any]) -> dict[str, float | None]:
        return {"largest temperature": summary["temperature"]["max"]}

    def notes(self, problem: Problem) -> Iterable[str]:
        return ["Heat conduction is steady, and meets no contact resistance between materials."]

    def readings(self, solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
        """List the figures whose error is estimated. It counts as a share of at least the rise in temperature."""
        temperature = self.figures(solution)["temperature"]
        rise = temperature["max"] - coldest(solution.problem.heat)
        for name in ("max", "mean"):
            yield ("temperature", name), Reading(temperature[name], _THERMAL_ENERGY, least_scale=rise)

    def edge_marks(self, problem: Problem, boundary: Boundary) -> Iterator[EdgeMark]:
        units = Units(problem.domain.units)
        for number, (entry, ranges) in enumerate(zip(problem.heat, boundary.ranges_of("heat"), strict=True), 1):
            yield EdgeMark(f"H{number}", heat_text(entry, units), ranges, on_walls=entry.edge == INTERFACE)

    def views(self, solution: Solution) -> Iterable[View]:
        return [_temperature_view(solution)]

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {"temperature": _temperature_view}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        (temperature,) = at_element_nodes(solution, AT.temperature, 0)
        return {"temperature": temperature, "heat_flux": in_space(*at_element_nodes(solution, AT.heat_flux, 0))}

    def blank_interface_columns(self, problem: Problem) -> Iterable[str]:
        return ["temperature"] if self.applies(problem) else []

    def interface_columns(self, curve: InterfaceCurve) -> dict[str, Floats]:
        return {"temperature": curve.sample(AT.temperature, curve.solids[-1], 0)[0]}
