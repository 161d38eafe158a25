"""This module estimates the error of a solution's figures, as their change when every element is split into four.

If a split at least halves the error, as it does even at the tip of a crack, the error lies between once and twice that
change. A largest stress that lies at a singular point would not converge, so the largest away from such points takes
its place. A figure is named by its `Key`, which is its path in result.json, such as ("stress", "matrix", "max").
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from bimat_iga.analysis.solution import Solution
from bimat_iga.responses.singularities import Singularities
from bimat_iga.studies.registry import STUDIES, find_singularities, model_of, peak_searches, studies_of
from bimat_iga.studies.study import Key, Reading

LISTS = "frequencies", "buckling_factors", "lateral_buckling_factors"
"""These figures of result.json are lists. The key of one entry ends in its index."""
_ERRATIC = 0.1  # Rounding noise changes by more than this share from one mesh to the next, and a true figure by less.
_LAST_DIGITS = 1e-5  # A change below this share of a reading's `rounding` lies in the last digits of the arithmetic.


@dataclass(frozen=True)
class Estimate:
    elements: int
    """The finer mesh has so many elements."""
    readings: dict[Key, Reading]
    """These are the figures on the solution's own mesh."""
    changes: dict[Key, float | None]
    """Each figure changes by this share on the finer mesh. It is None where there is no such figure."""

    def above(self, largest: float) -> dict[Key, float]:
        """Return the sizes of the changes that exceed this one, among those that refinement can lessen."""
        sizes = {key: abs(change or 0) for key, change in self.changes.items() if self.readings[key].converges}
        return {key: size for key, size in sizes.items() if size > largest}

    def as_tables(self) -> dict[str, Any]:
        """Return `error_estimate` of result.json."""
        tables: dict[str, Any] = {"elements": self.elements, "probes": {}, **nested(self.changes)}
        for name in LISTS:
            if name in tables:
                tables[name] = list(tables[name].values())
        return tables


def nested(figures: Mapping[Key, float | None]) -> dict[str, Any]:
    """Arrange figures in nested tables, as result.json has them."""
    tables: dict[str, Any] = {}
    for (*path, name), value in figures.items():
        table = tables
        for step in path:
            table = table.setdefault(step, {})
        table[name] = value
    return tables


def judge_peaks(solution: Solution) -> Singularities:
    """Find the singular points, and which of the reported peaks lie at one. All ranks call this together."""
    singular = solution.once(find_singularities)
    if not singular.points:
        return singular
    peaks = {key: search.largest(solution) for key, search in peak_searches(solution).items()}
    at_points = tuple(key for key, peak in peaks.items() if peak and peak.value and singular.touch(peak.at))
    return replace(singular, mesh_dependent=at_points)


def _readings(solution: Solution, singular: Singularities) -> dict[Key, Reading]:
    """Read all figures. Those of the studies that the problem does not ask for are blank."""
    problem = solution.problem
    readings = {key: Reading(None) for study in STUDIES for key in study.blank_estimates(problem)}
    for study in studies_of(problem):
        readings.update(study.readings(solution, singular))
    return readings


def _relative_change(coarse: Reading, fine: Reading) -> float | None:
    if coarse.value is None or fine.value is None or not (coarse.value or coarse.least_scale):
        return None
    change = fine.value - coarse.value
    is_tiny = max(abs(coarse.value), abs(fine.value)) < coarse.rounding
    is_noise = abs(change) > _ERRATIC * abs(coarse.value) or abs(change) < _LAST_DIGITS * coarse.rounding
    if is_tiny and is_noise:
        return 0.0  # The figure is zero on both meshes, and refinement would only add to its noise.
    scale = coarse.value if abs(coarse.value) > coarse.least_scale else coarse.least_scale
    return change / scale


def solve_finer(solution: Solution) -> Solution:
    """Solve the same design with every element split into four."""
    model = solution.model
    return model_of(model.problem, model.hot_spots, model.splits + 1).solve(solution.coefficients)


def estimate_error(solution: Solution, finer: Solution) -> Estimate:
    """Compare the figures of a solution with those on its finer mesh. All ranks call this together."""
    singular = solution.once(judge_peaks)  # Both meshes leave out the same places.
    coarse, fine = _readings(solution, singular), _readings(finer, singular)
    changes = {key: _relative_change(reading, fine.get(key, Reading(None))) for key, reading in coarse.items()}
    return Estimate(len(finer.mesh.materials), coarse, changes)
