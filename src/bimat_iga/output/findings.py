"""This module answers what a reviewer asks of a result, for the warnings, result.json and the report.

Which limits does the design meet? Is the stress higher somewhere that a limit does not look? And which of the largest
stresses lie at a singular point, so that they depend on the mesh?
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from bimat_iga.accuracy.estimate import judge_peaks, nested
from bimat_iga.analysis.solution import Solution
from bimat_iga.output.limits import LimitCheck
from bimat_iga.problem import wording
from bimat_iga.problem.material_names import ALL
from bimat_iga.problem.problem import Problem
from bimat_iga.problem.tables.stress import INTERFACE
from bimat_iga.responses.peaks import Peak
from bimat_iga.responses.singularities import Singularities
from bimat_iga.studies.elasticity.responses.stress import StressNorm
from bimat_iga.studies.registry import peak_searches, studies_of
from bimat_iga.studies.study import Key

_MOST_PLACES = 4  # The note names so many singular points for each cause.
_SAME_PEAK = 1.005  # A peak just off the interface may be this many times the one on it, and is the same finding.


class Excess(NamedTuple):
    """An excess is a stress above a limit, in a place where that limit does not apply."""

    text: str
    is_intended: bool
    """The place may be left out on purpose: by the user, or since no mesh can give its stress."""


@dataclass(frozen=True)
class Findings:
    limits: Sequence[LimitCheck]
    excesses: Sequence[Excess]
    singular: Singularities
    away: dict[Key, float | None]
    """For each largest stress that lies at a singular point, this holds the largest away from all such points."""
    note: str
    """This text lists the singular points. It is empty if there are none."""
    alarms: dict[str, str]
    """Each failure that no limit need state, such as lateral buckling, has a sentence for the verdict and a warning."""

    @property
    def warnings(self) -> list[str]:
        """List what the user must act on. Nearly every part has singular points, so they count only under a peak."""
        warnings = list(self.alarms.values())
        warnings += [excess.text for excess in self.excesses if not excess.is_intended]
        if self.away:
            warnings.append(self.note)
        return warnings

    def as_tables(self) -> dict[str, Any]:
        """Return `limits` and `singular` of result.json."""
        points = [point.as_table() for point in self.singular.points]
        return {
            "limits": {check.name: check.as_table() for check in self.limits},
            "singular": {"points": points, "radius": self.singular.radius, "away": nested(self.away)},
        }


def limited_material(problem: Problem, limit: str) -> str:
    """Name the material whose stress a limit such as "max_stress.steel" bounds, as [materials] spells it, or "all"."""
    name = limit.partition(".")[2] or problem.stress.material
    return name if name == ALL else problem.materials.names[problem.materials.number(name)]


def _excesses(solution: Solution, limit: LimitCheck, singular: Singularities) -> Iterator[Excess]:
    """Find, in each material, a stress that is above this limit on stress where the limit does not look."""
    problem = solution.problem
    units, limited = wording.Units(problem.domain.units), limited_material(problem, limit.name)
    the_limit = f"The limit {limit.name} = {units.text(limit.bound, 'stress')}"

    def describe(name: str, peak: Peak | None) -> str | None:
        """Say where a material's peak lies, if it is above both the bound and the value that the limit sees."""
        if peak is None or peak.value <= _SAME_PEAK * max(limit.bound, limit.value or 0):
            return None
        value, place = units.text(peak.value, "stress", 4), wording.place(peak.at, solution.outline.size)
        text = f"the stress in {name} reaches {value} at {place}"
        return f"{text}, a singular point" if singular.touch(peak.at) else text

    names_one_material = "." in limit.name
    for name in [limited] if names_one_material else problem.materials.names:
        search = StressNorm("domain", name)
        excess = describe(name, search.largest(solution))
        if limited not in (name, ALL):
            if excess:
                yield Excess(f"{the_limit} applies to {limited} alone, and {excess}.", is_intended=True)
        elif excess and limit.where == INTERFACE:
            cure = 'To limit it everywhere, set stress.where = "everywhere".'
            yield Excess(f"{the_limit} applies on the interface alone, and {excess}. {cure}", is_intended=False)
        elif excess and limit.left_out:
            discs = f"{units.text(singular.radius, 'length', 3)} around the singular points of supports and loads"
            yield Excess(f"{the_limit} leaves out {discs}, where {excess}.", is_intended=True)
        elif problem.stress.ignore and (ignored := describe(name, search.largest(solution, outside=()))):
            yield Excess(f"{the_limit} leaves out the shapes of stress.ignore, where {ignored}.", is_intended=True)


def _name_peaks(keys: Sequence[Key]) -> str:
    """Name some peaks in words. A material's peak on the interface goes without saying beside its largest of all."""
    everywhere = [key[1] for key in keys if key[-1] == "max"]
    on_interface = [key[1] for key in keys if key[-1] == "interface_max" and key[1] not in everywhere]
    names = []
    if everywhere:
        names.append(f"the largest stress in {', '.join(everywhere)}")
    if on_interface:
        names.append(f"the interface's largest stress in {', '.join(on_interface)}")
    tractions = [key[0] for key in keys if key[0] != "stress"]
    names += [traction.replace("max_", "the largest ").replace("_", " ") for traction in tractions]
    return "; ".join(names)


def _list_points(singular: Singularities, size: float) -> str:
    """List the singular points in words, grouped by their causes."""
    places_by_cause: dict[str, list[str]] = {}
    for point in singular.points:
        places_by_cause.setdefault(point.cause, []).append(wording.place(point.at, size))
    groups = []
    for cause, places in places_by_cause.items():
        text = f"{cause} at {', '.join(places[:_MOST_PLACES])}"
        if len(places) > _MOST_PLACES:
            text += f" and {len(places) - _MOST_PLACES} more"
        groups.append(text)
    return "; ".join(groups)


def _note(singular: Singularities, size: float) -> str:
    if not singular.points:
        return ""
    points = f"The exact stress may be unbounded at singular points: {_list_points(singular, size)}."
    if not singular.mesh_dependent:
        return f"{points} The stress computed there is mesh-dependent. On this mesh no largest stress lies at one."
    return (
        f"{points} These figures lie at one, so they are mesh-dependent: {_name_peaks(singular.mesh_dependent)}. "
        "Round the corner, or leave the place out with stress.ignore."
    )


def examine(solution: Solution, limits: Sequence[LimitCheck]) -> Findings:
    """Gather the findings on a solution and its checked limits. All ranks call this together."""
    singular = solution.once(judge_peaks)
    away = {}
    for key in singular.mesh_dependent:
        peak = peak_searches(solution)[key].largest(solution, singular.left_out)
        away[key] = peak.value if peak else None
    on_stress = [limit for limit in limits if limit.name.startswith("max_stress")]
    excesses = [excess for limit in on_stress for excess in _excesses(solution, limit, singular)]
    alarms = dict(alarm for study in studies_of(solution.problem) for alarm in study.alarms(solution))
    return Findings(limits, excesses, singular, away, _note(singular, solution.outline.size), alarms)
