"""The error of a solution's figures, estimated as their change when every element is split into four.

If a split at least halves the error, as it does even at the tip of a crack, the error lies between once and twice that
change. Largest stresses are taken away from singular points, where they would not converge.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

from bimat_iga.analysis.solution import Solution
from bimat_iga.responses.singularities import Singularities
from bimat_iga.studies.registry import STUDIES, find_singularities, model_of, studies_of
from bimat_iga.studies.study import Key, Reading

LISTS = "frequencies", "buckling_factors"
"""The figures that are rising lists."""


@dataclass(frozen=True)
class Estimate:
    elements: int
    """Of the finer mesh."""
    readings: dict[Key, Reading]
    """On the solution's own mesh."""
    changes: dict[Key, float | None]
    """Relative; None where there is no such figure."""

    def above(self, largest: float) -> dict[Key, float]:
        """The sizes of the changes that exceed this one, and that refinement can lessen."""
        sizes = {key: abs(change or 0) for key, change in self.changes.items() if self.readings[key].converges}
        return {key: size for key, size in sizes.items() if size > largest}

    def as_tables(self) -> dict[str, Any]:
        tables: dict[str, Any] = {"elements": self.elements, "probes": {}}
        tables |= nested(self.changes)
        return tables | {name: list(tables[name].values()) for name in LISTS if name in tables}


def nested(figures: Mapping[Key, float | None]) -> dict[str, Any]:
    """The figures as the tables of result.json."""
    tables: dict[str, Any] = {}
    for (*path, name), value in figures.items():
        reduce(lambda table, step: table.setdefault(step, {}), path, tables)[name] = value
    return tables


def _readings(solution: Solution, singular: Singularities) -> dict[Key, Reading]:
    problem = solution.problem
    readings = {key: Reading(None) for study in STUDIES for key in study.blank_estimates(problem)}
    for study in studies_of(problem):
        readings.update(study.readings(solution, singular))
    return readings


def _change(coarse: Reading, fine: Reading) -> float | None:
    if coarse.value is None or fine.value is None or not (coarse.value or coarse.least_scale):
        return None
    scale = coarse.value if abs(coarse.value) > coarse.least_scale else coarse.least_scale
    return (fine.value - coarse.value) / scale


def solve_finer(solution: Solution) -> Solution:
    """The same design, with every element split into four."""
    model = solution.model
    return model_of(model.problem, model.hot_spots, model.splits + 1).solve(solution.coefficients)


def estimate_error(solution: Solution, finer: Solution) -> Estimate:
    """All ranks call this together."""
    singular = find_singularities(solution)
    coarse, fine = _readings(solution, singular), _readings(finer, singular)
    changes = {key: _change(reading, fine.get(key, Reading(None))) for key, reading in coarse.items()}
    return Estimate(len(finer.mesh.materials), coarse, changes)
