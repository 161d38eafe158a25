"""Vibration and buckling as a study: the class through which the rest of the package uses this physics.

It solves no field, since the modes are found from the elastic solution when they are first asked for. It offers the
lowest frequency and buckling factor as objectives, limits and figures. `Study` documents each method.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from bimat_iga.analysis.solution import Solution
from bimat_iga.problem.problem import Problem
from bimat_iga.responses.algebra import AT_LEAST, Limit, Response
from bimat_iga.responses.of_mixtures import Relaxation
from bimat_iga.responses.singularities import Singularities
from bimat_iga.responses.views import View
from bimat_iga.runtime.arrays import Floats
from bimat_iga.runtime.errors import LoadPathError
from bimat_iga.studies.elasticity.figures import ELASTIC_ENERGY, has_only_spread_forces
from bimat_iga.studies.elasticity.statics import statics_of
from bimat_iga.studies.modes.faded import FadedBuckling
from bimat_iga.studies.modes.responses import BucklingFactor, Frequency, SmoothMinimum
from bimat_iga.studies.modes.search import Mode, buckling_modes, natural_modes, strains
from bimat_iga.studies.modes.views import chosen_buckling, chosen_vibration, mode_point_data, mode_views
from bimat_iga.studies.study import Caption, Key, Reading, Study

_LARGE_STRAIN = 0.2  # At twice this strain, the linear equations let the material itself buckle.


def _rests_on_edges(problem: Problem) -> bool:
    """Tell whether no rigid support acts at a point. A mode pushes on such a support, even if the loads do not."""
    return not any(support.point and not support.stiffness for support in problem.supports)


def buckling_converges(problem: Problem, singular: Singularities) -> bool:
    return _rests_on_edges(problem) and has_only_spread_forces(singular)


def warn_of_large_strain(solution: Solution, lowest: Mode, figure: str) -> Iterator[str]:
    """Warn if the mode may be that of the material at one stressed corner, and not that of the part."""
    if (strain := lowest.factor * strains(solution, lowest.case).compression) > _LARGE_STRAIN:
        yield (
            f"At the lowest {figure}, the most compressed spot has a strain of {strain:.2g}. A linear analysis does "
            "not hold there, and the factor may depend on the mesh: the part is too stocky to buckle in that way."
        )


class Modes(Study):
    position = 2
    captions = {
        "frequencies": Caption("Natural frequency", "frequency", "Of a free vibration, in cycles per unit of time."),
        "buckling_factors": Caption(
            "Buckling factor", "", "The part buckles at this multiple of the loads: in its plane, unless it is a plate."
        ),
    }
    limited_figures = {"min_frequency": "frequencies", "min_buckling_factor": "buckling_factors"}

    def applies(self, problem: Problem) -> bool:
        """Any elastic part has modes, and a script may ask for them although the problem does not."""
        return problem.solves_elasticity

    def objectives(self, problem: Problem) -> dict[str, Response]:
        return {"frequency": Frequency(), "buckling_factor": BucklingFactor()}

    def limits(self, problem: Problem) -> Iterator[Limit]:
        stated = problem.constraints
        if stated.min_frequency:
            yield Limit(Frequency(), stated.min_frequency, AT_LEAST, "min_frequency")
        if stated.min_buckling_factor:
            yield Limit(BucklingFactor(), stated.min_buckling_factor, AT_LEAST, "min_buckling_factor")

    def worst_figures(self, problem: Problem) -> Iterator[Limit]:
        if problem.buckling_modes:
            yield BucklingFactor() >= 0

    def require_whole(self, solution: Solution, figure: Response) -> None:
        """Refuse a design that falls apart into stubs on the supports. They vibrate faster than any whole part."""
        problem = solution.problem
        unsmoothed = figure.lowest if isinstance(figure, SmoothMinimum) else figure
        is_frequency = isinstance(unsmoothed, Frequency)
        unloaded = problem.natural_modes and not (problem.is_loaded or problem.masses)
        if (is_frequency or unloaded) and not statics_of(solution).supports.joins_supports:
            raise LoadPathError(
                "design has no piece of solid that joins all supports, as a run for a frequency needs. Join them."
            )
        if (is_frequency or unloaded) and not problem.supports and solution.body.islands:
            raise LoadPathError("design falls into several pieces, and a run for a frequency needs one. Join them.")

    def drives_mixture(self, problem: Problem) -> bool:
        return bool(problem.natural_modes)

    def surrogate(self, response: Response, relaxation: Relaxation) -> Response | None:
        if isinstance(response, BucklingFactor):
            response = response.smoothed(relaxation.exponent)
        if isinstance(response, SmoothMinimum) and isinstance(response.lowest, BucklingFactor):
            return FadedBuckling(relaxation.mixture, response)
        return None

    def blank_figures(self, problem: Problem) -> dict[str, Any]:
        return dict.fromkeys(("frequencies", "buckling_factors", "buckling_cases"))

    def figures(self, solution: Solution) -> dict[str, Any]:
        problem = solution.problem
        figures: dict[str, Any] = {}
        if problem.natural_modes:
            figures["frequencies"] = [mode.frequency for mode in natural_modes(solution)]
        if problem.buckling_modes:
            figures["buckling_factors"] = [mode.factor for mode in buckling_modes(solution)]
            figures["buckling_cases"] = [problem.cases[mode.case] for mode in buckling_modes(solution)]
        return figures

    def headline(self, summary: Mapping[str, Any]) -> dict[str, float | None]:
        return {
            "lowest frequency": min(summary["frequencies"] or (), default=None),
            "lowest buckling factor": min(summary["buckling_factors"] or (), default=None),
        }

    def further_gradients(self, solution: Solution) -> dict[str, Response]:
        found = {"frequency": natural_modes(solution), "buckling_factor": buckling_modes(solution)}
        return {name: response for name, response in self.objectives(solution.problem).items() if found[name]}

    def cautions(self, solution: Solution) -> Iterator[str]:
        problem = solution.problem
        if solution.mesh.measure.revolved and (problem.natural_modes or problem.buckling_modes):
            yield (
                "Only the modes that are the same all round the axis are found. Those that bend, twist or wave around "
                "it are not, and are often lower."
            )
        for mode in buckling_modes(solution)[:1]:
            yield from warn_of_large_strain(solution, mode, "buckling factor")
            if any(load.pressure and load.acts_in(problem.cases[mode.case]) for load in problem.loads):
                yield (
                    "Buckling takes each pressure to keep its direction. One that turns with a curved wall, as a "
                    "fluid's does, can buckle it at three quarters of the factor."
                )

    def notes(self, problem: Problem) -> Iterator[str]:
        if problem.natural_modes and problem.is_loaded:
            yield "The loads do not count in the natural frequencies: no prestress or spin stiffens or softens a mode."
        if (problem.natural_modes or problem.buckling_modes) and any(support.pin for support in problem.supports):
            yield (
                "In a mode each pin stays in contact where the loads press it, or all around if it carries nothing, "
                "and its hole may turn."
            )

    def readings(self, solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
        on_edges = _rests_on_edges(solution.problem)
        for number, mode in enumerate(natural_modes(solution)):
            yield ("frequencies", str(number)), Reading(mode.frequency, ELASTIC_ENERGY, converges=on_edges)
        converges = buckling_converges(solution.problem, singular)
        for number, mode in enumerate(buckling_modes(solution)):
            yield ("buckling_factors", str(number)), Reading(mode.factor, ELASTIC_ENERGY, converges=converges)

    def views(self, solution: Solution) -> Iterable[View]:
        return mode_views(solution)

    def plots(self, problem: Problem) -> Mapping[str, Callable[..., View | None]]:
        return {"vibration": chosen_vibration, "buckling": chosen_buckling}

    def point_data(self, solution: Solution) -> dict[str, Floats]:
        vibration = mode_point_data(solution, "vibration", natural_modes(solution))
        return vibration | mode_point_data(solution, "buckling", buckling_modes(solution))
