"""What a reviewer asks: which limits it meets, what they leave out, and which stresses depend on the mesh."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bimat_iga.accuracy.estimate import nested
from bimat_iga.analysis.solution import Solution
from bimat_iga.output.limits import LimitCheck
from bimat_iga.problem import wording
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.stress import INTERFACE
from bimat_iga.responses.peaks import Peak
from bimat_iga.responses.singularities import Singularities
from bimat_iga.studies.elasticity.responses.stress import StressNorm
from bimat_iga.studies.registry import find_singularities, peak_searches
from bimat_iga.studies.study import Key

_MOST_PLACES = 4  # named for each cause of singular points
_EXCEEDS = 1.005  # A peak just off the interface may be this much above the one on it, and is the same finding.


class Excess(NamedTuple):
    """A stress that is above a limit, where that limit does not apply."""

    text: str
    chosen: bool
    """Whether that place is left out on purpose: by the user, or since no mesh can give its stress."""


@dataclass(frozen=True)
class Findings:
    limits: Sequence[LimitCheck]
    excesses: Sequence[Excess]
    singular: Singularities
    away: dict[Key, float | None]
    """For each largest stress that lies at a singular point, the largest away from all of them."""
    note: str
    """On the singular points; empty if there are none."""

    @property
    def warnings(self) -> list[str]:
        """Nearly every part has singular points. They are worth a warning only where a reported stress lies at one."""
        return [*(excess.text for excess in self.excesses if not excess.chosen), *[self.note] * bool(self.away)]

    def as_tables(self) -> dict[str, Any]:
        points = [point.as_table() for point in self.singular.points]
        return {
            "limits": {check.name: check.as_table() for check in self.limits},
            "singular": {"points": points, "radius": self.singular.radius, "away": nested(self.away)},
        }


def limited_material(problem: Problem, limit: str) -> str:
    """Whose stress a limit of this name bounds: a material's name as [materials] spells it, or "all"."""
    name, materials = limit.partition(".")[2] or problem.stress.material, problem.materials
    return name if name == ALL else materials.names[materials.number(name)]


def _excesses(solution: Solution, limit: LimitCheck, singular: Singularities) -> Iterator[Excess]:
    problem, size = solution.problem, solution.outline.size
    units, limited = wording.Units(problem.domain.units), limited_material(problem, limit.name)
    stated = f"The limit {limit.name} = {units.text(limit.bound, 'stress')}"

    def exceeds(peak: Peak | None) -> bool:
        return peak is not None and peak.value > _EXCEEDS * max(limit.bound, limit.value or 0)

    def reaches(name: str, peak: Any) -> str:
        value, at = units.text(peak.value, "stress", 4), wording.place(peak.at, size)
        return f"the stress in {name} reaches {value} at {at}{', a singular point' * singular.touch(peak.at)}"

    for name in [limited] if "." in limit.name else problem.materials.names:
        measure = StressNorm("domain", name)
        peak = measure.largest(solution)
        if limited not in (name, "all"):
            if exceeds(peak):
                yield Excess(f"{stated} applies to {limited} alone, and {reaches(name, peak)}.", chosen=True)
        elif limit.where == INTERFACE and exceeds(peak):
            cure = 'To limit it everywhere, set stress.where = "everywhere".'
            yield Excess(f"{stated} applies on the interface alone, and {reaches(name, peak)}. {cure}", chosen=False)
        elif limit.left_out and exceeds(peak):
            near = f"{units.text(singular.radius, 'length', 3)} around the singular points of supports and loads"
            yield Excess(f"{stated} leaves out {near}, where {reaches(name, peak)}.", chosen=True)
        elif problem.stress.ignore and exceeds(inside := measure.largest(solution, outside=())):
            yield Excess(
                f"{stated} leaves out the shapes of stress.ignore, where {reaches(name, inside)}.", chosen=True
            )


def _figure_names(keys: Sequence[Key]) -> str:
    """A material's peak on the interface goes without saying if its largest stress of all is named."""
    everywhere = [key[1] for key in keys if key[-1] == "max"]
    on_interface = [key[1] for key in keys if key[-1] == "interface_max" and key[1] not in everywhere]
    names = [f"the largest stress in {', '.join(everywhere)}"] * bool(everywhere)
    names += [f"the interface's largest stress in {', '.join(on_interface)}"] * bool(on_interface)
    names += [f"the largest {key[0].removeprefix('max_').replace('_', ' ')}" for key in keys if key[0] != "stress"]
    return "; ".join(names)


def _note(solution: Solution, singular: Singularities, affected: Sequence[Key]) -> str:
    if not singular.points:
        return ""
    size = solution.outline.size
    by_cause: dict[str, list[str]] = {}
    for point in singular.points:
        by_cause.setdefault(point.cause, []).append(wording.place(point.at, size))
    listed = "; ".join(
        f"{cause} at {', '.join(places[:_MOST_PLACES])}"
        + f" and {len(places) - _MOST_PLACES} more" * (len(places) > _MOST_PLACES)
        for cause, places in by_cause.items()
    )
    points = f"The exact stress may be unbounded at singular points: {listed}."
    if not affected:
        return f"{points} The stress computed there is mesh-dependent. On this mesh no largest stress lies at one."
    return (
        f"{points} These figures lie at one, so they are mesh-dependent: {_figure_names(affected)}. "
        "Round the corner, or leave the place out with stress.ignore."
    )


def examine(solution: Solution, limits: Sequence[LimitCheck]) -> Findings:
    """All ranks call this together."""
    singular, away = solution.once(find_singularities), {}
    for key, measure in peak_searches(solution).items() if singular.points else ():
        if (peak := measure.largest(solution)) and peak.value and singular.touch(peak.at):
            rest = measure.largest(solution, singular.left_out)
            away[key] = rest.value if rest else None
    on_stress = [limit for limit in limits if limit.name.startswith("max_stress")]
    excesses = [excess for limit in on_stress for excess in _excesses(solution, limit, singular)]
    return Findings(limits, excesses, singular, away, _note(solution, singular, list(away)))
