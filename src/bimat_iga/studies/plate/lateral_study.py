"""Lateral buckling as a study. `Study` documents each method.

A plane-stress part that states its thickness is checked without being asked. That check runs only when a result is
reported, and if its search fails it says so and leaves the rest of the result alone.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.wording import number
from bimat_iga.responses.algebra import AT_LEAST, Limit, Response
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import ComputationError
from bimat_iga.studies.elasticity.figures import ELASTIC_ENERGY
from bimat_iga.studies.modes.responses import mode_number
from bimat_iga.studies.modes.search import Mode
from bimat_iga.studies.modes.study import buckling_converges, warn_of_large_strain
from bimat_iga.studies.modes.views import MOST_VIEWS, buckling_view, chosen, mode_point_data
from bimat_iga.studies.plate.lateral import LateralBucklingFactor, guided, lateral_modes
from bimat_iga.studies.study import Caption, Key, Reading, Study

USUAL_LEAST_FACTOR = 1.5
"""A lower factor draws a warning. A real part is not flat, and buckles before the perfect one does."""
_LIMIT = "min_lateral_buckling_factor"
_TITLE = "Lateral buckling"
_MOST_ELEMENTS = 30_000  # The check then takes about ten seconds.
_ROUNDING = 1e-4  # A run meets its limits to within this share.


class _Checked(NamedTuple):
    solution: Solution
    """The modes belong to this solution, whose mesh may be coarser than the result's."""
    modes: list[Mode]
    failure: str = ""
    """If the search failed, this says why."""


def _affordable(solution: Solution) -> Solution:
    """Solve a very large mesh again with fewer subdivisions, for a check that nobody asked for."""
    model, problem = solution.model, solution.problem
    levels = math.ceil(math.log(len(solution.mesh.materials) / _MOST_ELEMENTS, 4))
    levels = min(levels, model.boundary.mesher.refine - 1)
    if levels <= 0 or problem.asks_for_lateral_modes or not problem.lateral_modes:
        return solution
    return Model(problem, model.studies, model.hot_spots, model.splits - levels).solve(solution.coefficients)


def _check(solution: Solution) -> _Checked:
    try:
        checked = _affordable(solution)
        return _Checked(checked, lateral_modes(checked))
    except ComputationError as error:
        if solution.problem.steers_lateral_buckling:
            raise
        return _Checked(solution, [], str(error))


def _reported_modes(solution: Solution) -> list[Mode]:
    return solution.once(_check).modes


def _least_factor(problem: Problem) -> tuple[float, str]:
    """Return the factor below which the result warns, with its name. A limit of its own replaces the usual one."""
    stated = {name: getattr(problem.constraints, name) for name in (_LIMIT, "min_buckling_factor")}
    bounds = [(bound, f"{name} = {bound:g}") for name, bound in stated.items() if bound]
    if not stated[_LIMIT]:
        bounds.append((USUAL_LEAST_FACTOR, f"{USUAL_LEAST_FACTOR:g}"))
    return max(bounds)


def _chosen_view(solution: Solution, mode: int = 1) -> View:
    return buckling_view(solution, chosen(lateral_modes(solution, mode_number(mode)), mode), mode, _TITLE)


class LateralBuckling(Study):
    position = 2
    captions = {
        "lateral_buckling_factors": Caption(
            "Lateral buckling factor", "", "The part buckles out of its plane at this multiple of the loads."
        )
    }
    limited_figures = {_LIMIT: "lateral_buckling_factors"}

    def applies(self, problem: Problem) -> bool:
        return problem.solves_elasticity

    def objectives(self, problem: Problem) -> dict[str, Response]:
        return {"lateral_buckling_factor": LateralBucklingFactor()}

    def limits(self, problem: Problem) -> Iterator[Limit]:
        if bound := problem.constraints.min_lateral_buckling_factor:
            yield Limit(LateralBucklingFactor(), bound, AT_LEAST, _LIMIT)

    def worst_figures(self, problem: Problem) -> Iterator[Limit]:
        if problem.asks_for_lateral_modes:
            yield LateralBucklingFactor() >= 0

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        return dict.fromkeys(("lateral_buckling_factors", "lateral_buckling_cases"))

    def figures(self, solution: Solution) -> dict[str, Any]:
        _, modes, failure = solution.once(_check)
        if failure or not solution.problem.lateral_modes:
            return {}
        return {
            "lateral_buckling_factors": [mode.factor for mode in modes],
            "lateral_buckling_cases": [solution.problem.cases[mode.case] for mode in modes],
        }

    def headline(self, summary: Mapping[str, Any]) -> dict[str, float | None]:
        return {"lowest lateral buckling factor": min(summary.get("lateral_buckling_factors") or (), default=None)}

    def further_gradients(self, solution: Solution) -> dict[str, Response]:
        is_asked = solution.problem.asks_for_lateral_modes
        return self.objectives(solution.problem) if is_asked and _reported_modes(solution) else {}

    def checked_responses(self, problem: Problem) -> dict[str, Response]:
        if not problem.asks_for_lateral_modes or problem.steers_lateral_buckling:
            return {}  # A goal is checked in any case.
        return {"lateral_buckling_factor": LateralBucklingFactor().smoothed(problem.stress.p)}

    def alarms(self, solution: Solution) -> Iterator[tuple[str, str]]:
        problem = solution.problem
        _, modes, failure = solution.once(_check)
        if failure:
            yield (
                "Buckling out of the plane could not be checked.",
                f"The lateral buckling factor was not found. {failure} To do without it, set buckling.lateral = false.",
            )
        if not modes:
            return
        factor, (least, its_name) = number(modes[0].factor, 3), _least_factor(problem)
        if modes[0].factor < least * (1 - _ROUNDING):
            loads = f"the loads of case {problem.cases[modes[0].case]!r}" if len(problem.cases) > 1 else "the loads"
            cure = "" if problem.steers_lateral_buckling else f" A run takes it into account with constraints.{_LIMIT}."
            yield (
                f"The part buckles out of its plane at {factor} times its loads.",
                f"The lateral buckling factor is {factor}, which is below {its_name}: the part buckles out of its "
                f"plane at that multiple of {loads}. Thicken it, or brace it with supports.out_of_plane.{cure}",
            )
        if not problem.domain.is_plate and solution.once(guided).tips:
            yield (
                "The supports leave the part free to tip out of its plane.",
                f"The loads would tip the part out of its plane. The lateral buckling factor of {factor} takes it to "
                "be hinged where they act. State what guides it with supports.out_of_plane.",
            )

    def cautions(self, solution: Solution) -> Iterator[str]:
        problem = solution.problem
        checked, modes, _ = solution.once(_check)
        least, _ = _least_factor(problem)
        # A high factor that nobody asked for is no cause for concern, however it comes about.
        if modes and (problem.asks_for_lateral_modes or modes[0].factor < least):
            yield from warn_of_large_strain(checked, modes[0], "lateral buckling factor")

    def notes(self, problem: Problem) -> Iterator[str]:
        if problem.lateral_modes and not problem.domain.is_plate:
            across = ", ".join(f"S{tag} {support.across}" for tag, support in enumerate(problem.supports, 1)) or "none"
            yield (
                f"Lateral buckling is that of a perfectly flat part, with the supports out of the plane: {across}. "
                "Where these leave it free to tip, it is hinged under its loads too."
            )

    def readings(self, solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
        problem = solution.problem
        if problem.mesh.tolerance and not problem.asks_for_lateral_modes:
            return  # A check that nobody asked for is not repeated on every mesh of a refinement.
        converges = buckling_converges(problem, singular)
        for index, mode in enumerate(_reported_modes(solution)):
            yield ("lateral_buckling_factors", str(index)), Reading(mode.factor, ELASTIC_ENERGY, converges=converges)

    def views(self, solution: Solution) -> Iterator[View]:
        checked, modes, _ = solution.once(_check)
        for count, mode in enumerate(modes[:MOST_VIEWS], 1):
            yield replace(buckling_view(checked, mode, count, _TITLE), main=count == 1)

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {"lateral_buckling": _chosen_view}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        checked, modes, _ = solution.once(_check)
        return mode_point_data(solution, "lateral_buckling", modes) if checked is solution else {}
