"""The error of a solution's figures, estimated as their change when every element is split into four.

If a split at least halves the error, as it does even at the tip of a crack, the error lies between once and twice that
change. Largest stresses are taken away from singular points, where they would not converge.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

from bimat_iga.accuracy.singular import POINT_FORCE, POINT_SUPPORT, Singularities, find_singularities
from bimat_iga.analysis.modes import buckling_modes, natural_modes
from bimat_iga.analysis.solution import Model, Solution
from bimat_iga.problem.rules import Point
from bimat_iga.problem.tables.heat import coldest
from bimat_iga.problem.tables.objective import TRACTIONS
from bimat_iga.responses.basic import Compliance
from bimat_iga.responses.displacement import Displacement, MaxDisplacement
from bimat_iga.responses.stress import StressNorm
from bimat_iga.responses.temperature import MaxTemperature, MeanTemperature

Key = tuple[str, ...]
"""The way to a figure in result.json, such as ("stress", "matrix", "max")."""
LISTS = "frequencies", "buckling_factors"
"""The figures that are rising lists."""
_LEAST_SCALE = 0.1
"""A traction or a probe may be zero. Its error counts against at least this share of the largest of its kind."""


class Reading(NamedTuple):
    value: float | None
    least_scale: float = 0.0
    at: Point | None = None
    """Where a largest stress lies."""
    converges: bool = True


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
        tables: dict[str, Any] = {"elements": self.elements, "compliance": None, "probes": {}}
        tables |= nested(self.changes)
        return tables | {name: list(tables[name].values()) for name in LISTS if name in tables}


def nested(figures: Mapping[Key, float | None]) -> dict[str, Any]:
    """The figures as the tables of result.json."""
    tables: dict[str, Any] = {}
    for (*path, name), value in figures.items():
        reduce(lambda table, step: table.setdefault(step, {}), path, tables)[name] = value
    return tables


def peak_measures(solution: Solution) -> dict[Key, StressNorm | None]:
    """What each largest stress and traction of result.json is the peak of. Only a bond carries tractions."""
    measures: dict[Key, StressNorm | None] = {
        ("stress", name, key): StressNorm(measure, name)
        for name in solution.problem.materials.names
        for key, measure in (("max", "domain"), ("interface_max", "interface"))
    }
    bonded = len(solution.mesh.connectivity.bonded) > 0
    measures |= {(f"max_{name}",): StressNorm(quantity=name) if bonded else None for name in TRACTIONS}
    return dict.fromkeys(measures) if solution.problem.only_heat else measures


def _peaks(solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
    measures = peak_measures(solution).items()
    peaks = {key: measure.largest(solution, singular.left_out) if measure else None for key, measure in measures}
    on_interface = max((peak.value for key, peak in peaks.items() if peak and key[-1] == "interface_max"), default=0)
    for key, peak in peaks.items():
        least_scale = 0.0 if key[0] == "stress" else _LEAST_SCALE * on_interface
        yield key, Reading(peak.value, least_scale, peak.at) if peak else Reading(None)


def _mechanical(solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
    # Under a concentrated force the displacement grows as a logarithm. At a support, that moves the whole part.
    causes = {point.cause for point in singular.points}
    spread = causes.isdisjoint((POINT_FORCE, POINT_SUPPORT))
    yield ("compliance",), Reading(Compliance().linearize(solution).value, converges=spread)

    largest = MaxDisplacement().linearize(solution).value
    yield ("max_displacement",), Reading(largest, converges=spread)
    forced = replace(singular, points=[point for point in singular.points if point.cause == POINT_FORCE])
    for probe in solution.problem.probes:
        converges = POINT_SUPPORT not in causes and not (probe.point and forced.touch(probe.point))
        value = Displacement(probe.name).linearize(solution).value
        yield ("probes", probe.name), Reading(value, _LEAST_SCALE * largest, converges=converges)

    # A mode pushes on a point support, even if the loads do not.
    on_edges = not any(support.point and not support.stiffness for support in solution.problem.supports)
    for number, mode in enumerate(natural_modes(solution)):
        yield ("frequencies", str(number)), Reading(mode.frequency, converges=on_edges)
    for number, mode in enumerate(buckling_modes(solution)):
        yield ("buckling_factors", str(number)), Reading(mode.factor, converges=on_edges and spread)


def _thermal(solution: Solution) -> Iterator[tuple[Key, Reading]]:
    largest, mean = (response.linearize(solution).value for response in (MaxTemperature(), MeanTemperature()))
    rise = largest - coldest(solution.problem.heat)
    yield ("temperature", "max"), Reading(largest, rise)
    yield ("temperature", "mean"), Reading(mean, rise)


def _readings(solution: Solution, singular: Singularities) -> Iterator[tuple[Key, Reading]]:
    yield from _peaks(solution, singular)
    if not solution.problem.only_heat:
        yield from _mechanical(solution, singular)
    if solution.problem.heat:
        yield from _thermal(solution)


def _change(coarse: Reading, fine: Reading) -> float | None:
    if coarse.value is None or fine.value is None or not (coarse.value or coarse.least_scale):
        return None
    scale = coarse.value if abs(coarse.value) > coarse.least_scale else coarse.least_scale
    return (fine.value - coarse.value) / scale


def solve_finer(solution: Solution) -> Solution:
    """The same design, with every element split into four."""
    model = solution.model
    return Model(model.problem, model.hot_spots, model.splits + 1).solve(solution.coefficients)


def estimate_error(solution: Solution, finer: Solution) -> Estimate:
    """All ranks call this together."""
    singular = find_singularities(solution)
    coarse, fine = dict(_readings(solution, singular)), dict(_readings(finer, singular))
    changes = {key: _change(reading, fine.get(key, Reading(None))) for key, reading in coarse.items()}
    return Estimate(len(finer.mesh.materials), coarse, changes)
